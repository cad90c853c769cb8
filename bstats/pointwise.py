"""Formulas of many steps on large fields, worked out in runs that stay in the cache."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

Formula = TypeVar("Formula", bound=Callable[..., Any])

CACHED_VALUES = 2**16


def pointwise(formula: Formula) -> Formula:
    """For one that treats each point alone. Its first argument has the shape of its result."""

    @wraps(formula)
    def in_runs(field: Any, *others: Any) -> Any:
        if type(field) is not np.ndarray or field.size <= CACHED_VALUES:
            return formula(field, *others)
        result = None
        for run in _runs(field.shape):
            parts = (_part(other, run, field.ndim) for other in others)
            values = formula(field[run], *parts)
            result = np.empty(field.shape, values.dtype) if result is None else result
            result[run] = values
        return result

    return cast(Formula, in_runs)


def _runs(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Runs along one axis, for each index of the axes before it."""
    sizes = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    axis = next(axis for axis, size in enumerate(sizes) if size <= CACHED_VALUES)
    return [
        (*(slice(index, index + 1) for index in indices), run)
        for indices in np.ndindex(shape[:axis])
        for run in slabs(shape[axis], sizes[axis])
    ]


def _part(other: Any, run: tuple[slice, ...], ndim: int) -> Any:
    """What of an argument broadcasts against that run of a field."""
    if not np.ndim(other):
        return other
    own = zip(run[ndim - other.ndim :], other.shape, strict=False)
    return other[tuple(part if count > 1 else slice(None) for part, count in own)]


def slabs(count: int, size: int) -> list[slice]:
    """Runs of `count` parts of this `size` that stay in the cache."""
    step = max(1, CACHED_VALUES // size)
    return [slice(start, start + step) for start in range(0, count, step)]
