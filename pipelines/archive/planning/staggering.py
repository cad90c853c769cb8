"""Winds that lie half a step from the mass points, as on Arakawa's grids."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bstats.geometry.grids import GlobalGrid, Grid, MapGrid
from bstats.variables import Array


def _axes(grid: Grid) -> tuple[Array, Array] | None:
    if isinstance(grid, MapGrid):
        return np.array(grid.y), np.array(grid.x)
    if isinstance(grid, GlobalGrid) and not grid.is_reduced:
        columns = grid.counts[0]
        return np.array(grid.latitudes), grid.first_longitude + np.arange(columns) * 360 / columns
    return None


@lru_cache(maxsize=64)
def is_staggered(grid: Grid, mass: Grid) -> bool:
    """Whether each axis is the mass grid's, or lies half a step from it."""
    own, others = _axes(grid), _axes(mass)
    if own is None or others is None or type(grid) is not type(mass):
        return False
    if getattr(grid, "projection", "") != getattr(mass, "projection", ""):
        return False
    shifts = []
    for axis, other in zip(own, others, strict=True):
        step, common = np.diff(other).mean(), min(axis.size, other.size)
        halves = 2 * (axis[:common] - other[:common]) / step
        shift = round(float(halves.mean()))
        if abs(shift) > 1 or abs(axis.size - other.size) > abs(shift):
            return False
        if np.abs(halves - shift).max() > 0.1:
            return False
        shifts.append(shift)
    return any(shifts)


def between(u: Grid, v: Grid) -> Grid:
    """The mass grid of a C grid of which only the winds are at hand; else u's own grid."""
    mass: Grid = u
    if isinstance(u, MapGrid) and isinstance(v, MapGrid):
        mass = MapGrid(u.projection, v.x, u.y)
    elif isinstance(u, GlobalGrid) and isinstance(v, GlobalGrid):
        mass = GlobalGrid(u.latitudes, u.counts, v.first_longitude)
    return mass if is_staggered(u, mass) and is_staggered(v, mass) else u


def move(values: Array, source: Grid, target: Grid) -> Array:
    """Linear interpolation between staggered grids; the outermost value holds beyond an edge."""
    own, others = _axes(source), _axes(target)
    assert own is not None
    assert others is not None
    for axis, old, new in zip((-2, -1), own, others, strict=True):
        step = old[1] - old[0]
        if old.size == new.size and np.abs(old - new).max() < 0.1 * step:
            continue
        if axis == -1 and isinstance(source, GlobalGrid):
            place = (new - old[0]) / step
        else:
            place = np.interp(new, old, np.arange(old.size))
        lower, upper = np.floor(place).astype(int), np.ceil(place).astype(int)
        weight = (place - lower).astype(values.dtype).reshape(-1, *[1] * (-1 - axis))
        below, above = (_at(values, index % old.size, axis) for index in (lower, upper))
        values = above - below
        values *= weight
        values += below
    return values


def _at(values: Array, indices: NDArray[np.intp], axis: int) -> Array:
    """A view, where the indices are a run."""
    if (np.diff(indices) != 1).any():
        return np.take(values, indices, axis)
    run = slice(indices[0], indices[-1] + 1)
    return values[..., run] if axis == -1 else values[..., run, :]
