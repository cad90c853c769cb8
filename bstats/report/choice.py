"""Which variables and levels the figures show, and how many share a figure."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from bstats.covariance.diagnostics.maps import TYPICAL_PRESSURES, levels_near
from bstats.covariance.uncertainty.patchiness import has_variance
from bstats.geometry.space import Space
from bstats.variables import Array

# Up to the first number of extras, each gets every figure. Of more, the second number do.
_MOST_DETAILED, _DETAILED_OF_MANY = 8, 4
MOST_PANELS = 12
# An extra's levels count as typical of it from this share of its largest σ.
_STRONG = 0.25


def detailed_extras(space: Space) -> tuple[str, ...]:
    """Spread through the list, as like species stand together in it."""
    extras = space.extra_variables
    if len(extras) <= _MOST_DETAILED:
        return extras
    return tuple(extras[round(i)] for i in np.linspace(0, len(extras) - 1, _DETAILED_OF_MANY))


def detailed(space: Space, names: Iterable[str]) -> list[str]:
    left_out = set(space.extra_variables) - set(detailed_extras(space))
    return [name for name in names if name not in left_out]


def groups(space: Space, names: Iterable[str], most: int = 8) -> list[list[str]]:
    """The variables of each figure. If they are too many for one, the extras go apart."""
    names = list(names)
    if len(names) <= most:
        return [names] if names else []
    extras = [name for name in names if name in space.extra_variables]
    parts = [[name for name in names if name not in extras]]
    if extras:
        parts += [part.tolist() for part in np.array_split(extras, -(-len(extras) // most))]
    return [part for part in parts if part]


def lines(space: Space, names: Iterable[str]) -> list[list[str]]:
    """The `groups` of a figure that has a line for each variable."""
    return groups(space, detailed(space, names), _MOST_DETAILED)


def varying(space: Space, dataset: xr.Dataset, names: Iterable[str]) -> list[str]:
    """Without the extras that have no variance."""
    ones = {name: np.ones(space.count(name)) for name in names}
    return [name for name in ones if np.any(blanked(space, dataset, name, ones[name]) > 0)]


def titled(title: str, space: Space, names: list[str]) -> str:
    """The title of the figure of one of the `groups`."""
    if not set(names) <= set(space.extra_variables):
        return title
    return f"{title}: {', '.join(names) if len(names) < 4 else f'{names[0]} to {names[-1]}'}"


def where_varying(space: Space, name: str, std: Array, values: Array) -> Array:
    """Values (levels, ...), and NaN on the levels whose `std` is negligible."""
    counted = has_variance(space.describe(name), std)
    return np.where(
        counted.reshape(counted.shape + (1,) * (values.ndim - std.ndim)), values, np.nan
    )


def blanked(
    space: Space, dataset: xr.Dataset | None, name: str, values: Array, axis: int = 0
) -> Array:
    """NaN on the levels, along `axis`, on which a file gives an extra next to no variance."""
    stored = (f"{source}_std_{name}" for source in ("sample", "implied"))
    std = next((dataset[key].values for key in stored if dataset and key in dataset), None)
    if std is None or name not in space.extra_variables or values.shape[axis] != std.size:
        return values
    return where_varying(space, name, std, values.swapaxes(0, axis)).swapaxes(0, axis)


def nearest_level(space: Space, name: str, pressure: float, std: Array | None = None) -> int:
    """The level nearest to a pressure in hPa among those that vary; an extra's most varying."""
    order = levels_near(space, name, pressure)
    if std is None:
        return int(order[0])
    if name in space.extra_variables:
        return int(std.argmax())
    return int(order[has_variance(space.describe(name), std)[order].argmax()])


def typical_levels(space: Space, name: str, std: Array | None = None) -> list[int]:
    """Up to three levels: the jet, the middle troposphere and the low levels.

    For an extra they are the top, the peak and the bottom of the layer in which it varies.
    """
    if space.count(name) <= 3:
        counted = std is None or has_variance(space.describe(name), std)
        return np.flatnonzero(np.broadcast_to(counted, space.count(name))).tolist()
    if std is not None and name in space.extra_variables:
        strong = np.flatnonzero(std >= _STRONG * std.max())
        peak = int(std.argmax())
        ends = (int(end) for end in strong[[0, -1]] if abs(end - peak) > len(std) // 20)
        return sorted({peak, *ends})
    return sorted({nearest_level(space, name, pressure, std) for pressure in TYPICAL_PRESSURES})
