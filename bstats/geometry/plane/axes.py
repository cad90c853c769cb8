"""Matrices that act along one axis of a grid, in fewer operations than a dense product takes."""

import math
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, Literal, TypeVar, cast

import numpy as np

from bstats.pointwise import slabs
from bstats.variables import Array

# Along the columns of a grid, from row to row; or along its rows.
Axis = Literal[-2, -1]
Method = TypeVar("Method", bound=Callable[..., Any])

# Few enough rows of a band to leave out most zeros, and enough for a fast product.
_BLOCK = 32


def like(factor: Array, field: Array) -> Array:
    """A factor in the precision of the field that it will multiply."""
    return factor.astype(precision(field), copy=False)


def precision(field: Array) -> np.dtype:
    return field.dtype if field.dtype.kind == "f" else np.dtype(float)


class Constant:
    """An array that is rounded once to each precision in which it is used."""

    def __init__(self, values: Array) -> None:
        self._rounded = cache(partial(np.ascontiguousarray, values))

    def like(self, field: Array) -> Array:
        return self._rounded(precision(field))


def by_levels(method: Method) -> Method:
    """Gives a method that treats each level alone a few at a time, to keep temporaries small."""

    @wraps(method)
    def sliced(self: object, *fields: Array) -> Any:
        count = len(fields[0])
        runs = slabs(count, math.prod(fields[0].shape[1:]))
        if len(runs) <= 1:
            return method(self, *fields)
        results: list[Array] = []
        for levels in runs:
            found = method(self, *(field[levels] for field in fields))
            parts = found if isinstance(found, tuple) else (found,)
            results = results or [np.empty((count, *p.shape[1:]), p.dtype) for p in parts]
            for result, part in zip(results, parts, strict=True):
                result[levels] = part
        return tuple(results) if isinstance(found, tuple) else results[0]

    return cast(Method, sliced)


class Blocked:
    """A matrix that is zero but for some blocks, which together cover each of its rows once."""

    def __init__(self, blocks: list[tuple[slice, slice, Array]], axis: Axis) -> None:
        self._axis, self._size = axis, max(rows.stop for rows, _, _ in blocks)
        self._blocks = [
            (
                _along(rows, axis),
                _along(columns, axis),
                Constant(values.T if axis == -1 else values),
            )
            for rows, columns, values in blocks
        ]

    @classmethod
    def banded(cls, matrix: Array, axis: Axis) -> "Blocked":
        blocks = []
        for start in range(0, len(matrix), _BLOCK):
            rows = slice(start, min(start + _BLOCK, len(matrix)))
            used = np.flatnonzero(matrix[rows].any(axis=0))
            columns = slice(used[0], used[-1] + 1)
            blocks.append((rows, columns, matrix[rows, columns]))
        return cls(blocks, axis)

    @classmethod
    def diagonal(cls, matrices: list[Array], axis: Axis) -> "Blocked":
        ends = np.cumsum([(0, 0), *(matrix.shape for matrix in matrices)], axis=0)
        spans = zip(ends[:-1], ends[1:], matrices, strict=True)
        return cls([(slice(a[0], b[0]), slice(a[1], b[1]), m) for a, b, m in spans], axis)

    def __call__(self, field: Array) -> Array:
        shape = list(field.shape)
        shape[self._axis] = self._size
        result = np.empty(shape, precision(field))
        for rows, columns, values in self._blocks:
            if self._axis == -1:
                np.matmul(field[columns], values.like(field), out=result[rows])
            else:
                np.matmul(values.like(field), field[columns], out=result[rows])
        return result


class Modes:
    """Those of `stiffness` v = λ `mass` v that are zero outside `part`, orthonormal under `mass`.

    Where both ends of the axis are alike, every mode is even or odd. It then needs only the sum or
    the difference of a field's two halves, which halves the work.
    """

    def __init__(self, stiffness: Array, mass: Array, part: slice, axis: Axis) -> None:
        count, self._axis = len(mass), axis
        self._folds = _is_mirrored(stiffness) and _is_mirrored(mass)
        self._half = count // 2
        basis = _fold(np.eye(count), -1) if self._folds else np.eye(count)
        halves = np.hsplit(basis, [count - self._half]) if self._folds else [basis]
        found = [_eigenmodes(stiffness, mass, half, part) for half in halves]
        self.values = np.concatenate([values for values, _ in found])
        self.vectors = np.hstack([half @ v for half, (_, v) in zip(halves, found, strict=True)])
        self._project = Blocked.diagonal([vectors.T for _, vectors in found], axis)
        self._add = Blocked.diagonal([vectors for _, vectors in found], axis)

    def project(self, field: Array) -> Array:
        """The transpose of `vectors` times the field."""
        return self._project(_fold(field, self._axis) if self._folds else field)

    def add(self, amplitudes: Array) -> Array:
        """`vectors` times the amplitudes."""
        field = self._add(amplitudes)
        return _unfold(field, self._axis) if self._folds else field


def _eigenmodes(stiffness: Array, mass: Array, basis: Array, part: slice) -> tuple[Array, Array]:
    """Among the combinations of `basis`, whose columns share no point."""
    used = basis[part].any(axis=0)
    scale = (mass @ basis[:, used] ** 2) ** -0.5
    scaled = basis[:, used] * scale
    values, vectors = np.linalg.eigh(scaled.T @ stiffness @ scaled)
    modes = np.zeros((used.size, values.size))
    modes[used] = scale[:, None] * vectors
    return values, modes


def _is_mirrored(values: Array) -> bool:
    return bool(np.abs(values - np.flip(values)).max() <= 1e-13 * np.abs(values).max())


def _along(part: slice, axis: Axis) -> tuple:
    return (..., part) if axis == -1 else (..., part, slice(None))


def _parts(field: Array, axis: Axis) -> tuple[Array, Array, Array]:
    """The first half, the middle point if there is one, and the second half."""
    half, count = field.shape[axis] // 2, field.shape[axis]
    spans = slice(half), slice(half, count - half), slice(count - half, None)
    first, middle, second = (field[_along(span, axis)] for span in spans)
    return first, middle, second


def _fold(field: Array, axis: Axis) -> Array:
    """The sums of mirrored points, the middle point, and their differences."""
    result = np.empty(field.shape, precision(field))
    (first, middle, second), (sums, centre, differences) = _parts(field, axis), _parts(result, axis)
    mirrored = second[_along(slice(None, None, -1), axis)].copy()
    np.add(first, mirrored, out=sums)
    np.subtract(first, mirrored, out=differences)
    centre[...] = middle
    return result


def _unfold(field: Array, axis: Axis) -> Array:
    """The transpose of `_fold`."""
    result = np.empty_like(field)
    (even, middle, odd), (first, centre, second) = _parts(field, axis), _parts(result, axis)
    np.add(even, odd, out=first)
    second[...] = (even - odd)[_along(slice(None, None, -1), axis)]
    centre[...] = middle
    return result
