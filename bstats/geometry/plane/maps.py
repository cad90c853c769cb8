"""Where a map grid lies on the Earth: its spacing, the turn of its axes, and parts cut from it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bstats.constants import EARTH_RADIUS
from bstats.errors import BstatsError
from bstats.geometry.grids import ANGLE_TOLERANCE, GlobalGrid, Grid, MapGrid, SpectralGrid
from bstats.variables import Array

# South, north, west and east, in degrees.
Box = tuple[float, float, float, float]
Window = tuple[slice, slice | NDArray[np.intp]]

_LATITUDE_LONGITUDE = f"+proj=longlat +R={EARTH_RADIUS:.0f}"
# The share of a grid length over which the map is differenced.
_NUDGE = 1e-2
# The most that the shape of the cells may depart from a rectangle that is the same along a row.
_LARGEST_DISTORTION = 0.05
_ROUNDING = 1e-8


def grid_rotation(grid: MapGrid) -> Array:
    """The angle from east to the x axis at each point, anticlockwise in radians.

    Earth-relative winds are u cos − v sin and u sin + v cos of those along the grid.
    """
    return rotation_at(grid, *grid.points())


def rotation_at(grid: MapGrid, latitude: Array, longitude: Array) -> Array:
    x, y = grid.to_map(latitude, longitude)
    along = _tangent(grid, x, y, grid.x[1] - grid.x[0], 0.0)
    phi, lam = np.radians(latitude), np.radians(longitude)
    east = along[1] * np.cos(lam) - along[0] * np.sin(lam)
    outward = along[0] * np.cos(lam) + along[1] * np.sin(lam)
    return np.arctan2(along[2] * np.cos(phi) - outward * np.sin(phi), east)


@lru_cache(maxsize=4)
def true_spacing(grid: MapGrid) -> tuple[Array, Array]:
    """The distance in metres between rows at each point, and its ratio to that between columns.

    The ratio has one value a row: 1 on a conformal map, and 1 / cos(latitude) on a lat-lon one.
    """
    x, y = np.meshgrid(grid.x, grid.y)
    if grid.is_angular and np.abs(grid.y).max() > 90 - ANGLE_TOLERANCE:
        raise BstatsError(
            f"The domain ({grid}) has a row on a pole, where its points coincide. "
            "Leave that row out with --rim 1 or a smaller --box."
        )
    along = _tangent(grid, x, y, np.gradient(grid.x), 0.0)
    across = _tangent(grid, x, y, 0.0, np.gradient(grid.y)[:, None])
    dx, dy = np.linalg.norm(along, axis=0), np.linalg.norm(across, axis=0)
    aspect = (dy / dx).mean(axis=1, keepdims=True)
    skew = (along * across).sum(axis=0) / (dx * dy)
    distortion = np.maximum(np.abs(dy / dx / aspect - 1), np.abs(skew)).max()
    if not distortion < _LARGEST_DISTORTION:
        raise BstatsError(
            f"The map of the domain ({grid}) does not keep angles. Take a smaller --box, or regrid "
            "to a Lambert conformal, stereographic, Mercator or lat-lon grid."
        )
    if np.ptp(aspect) < _ROUNDING * aspect.min():
        aspect = np.full_like(aspect, aspect.mean())
    return np.sqrt(dx * dy * aspect), aspect


def _tangent(grid: MapGrid, x: Array, y: Array, dx: Array | float, dy: Array | float) -> Array:
    """The step in metres through space, (3, ...), that goes with a step on the map."""

    def position(share: float) -> Array:
        phi, lam = np.radians(grid.to_earth(x + share * dx, y + share * dy))
        return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])

    return (position(_NUDGE) - position(-_NUDGE)) * EARTH_RADIUS / (2 * _NUDGE)


def cut(grid: Grid, rim: int, box: Box | None) -> MapGrid:
    """An archive's grid without its rim, and of that the largest rectangle inside the box."""
    if rim < 0:
        raise BstatsError(f"The rim is {rim}; it is a number of points, 0 or more.")
    if box is not None and not (-90 <= box[0] < box[1] <= 90 and np.isfinite(box).all()):
        raise BstatsError(
            f"The box {' '.join(f'{edge:g}' for edge in box)} is not south, north, west and east "
            "in degrees, with south below north."
        )
    if not isinstance(grid, MapGrid):
        return _without_rim(_cut_globe(grid, box), rim)
    inner = _without_rim(grid, rim)
    if box is None or not (inner.x and inner.y):
        return inner
    latitude, longitude = inner.points()
    inside = _between_parallels(latitude, box) & (_east_of(longitude, box) <= _width(box))
    return _part(inner, *largest_rectangle(inside))


def _part(grid: MapGrid, rows: slice, columns: slice) -> MapGrid:
    return replace(grid, x=grid.x[columns], y=grid.y[rows])


def _without_rim(grid: MapGrid, rim: int) -> MapGrid:
    return _part(grid, slice(rim, -rim or None), slice(rim, -rim or None))


def _between_parallels(latitude: Array, box: Box) -> NDArray[np.bool_]:
    return (latitude >= box[0] - ANGLE_TOLERANCE) & (latitude <= box[1] + ANGLE_TOLERANCE)


def _east_of(longitude: Array, box: Box) -> Array:
    return (longitude - box[2] + ANGLE_TOLERANCE) % 360 - ANGLE_TOLERANCE


def _width(box: Box) -> float:
    west, east = box[2:]
    return (360 if east - west >= 360 else (east - west) % 360) + ANGLE_TOLERANCE


def _cut_globe(grid: GlobalGrid | SpectralGrid, box: Box | None) -> MapGrid:
    if box is None:
        raise BstatsError(f"The archive is global ({grid}). Choose a part of it with --box.")
    if isinstance(grid, SpectralGrid) or grid.is_reduced:
        raise BstatsError(
            f"A box cannot be cut from this archive ({grid}), whose points do not lie in columns. "
            "Retrieve or regrid it on a regular lat-lon or Gaussian grid."
        )
    latitude = np.array(grid.latitudes)
    east = np.sort(_east_of(grid.points()[1][0], box))
    x = (box[2] + 180) % 360 - 180 + east[east <= _width(box)]
    y = latitude[_between_parallels(latitude, box)]
    return MapGrid(_LATITUDE_LONGITUDE, tuple(x.round(9).tolist()), tuple(y.tolist()))


@lru_cache(maxsize=16)
def window(part: MapGrid, grid: Grid) -> Window:
    """The rows and columns of `grid` that `part` was cut from."""
    if isinstance(grid, MapGrid):
        return _run(part.y, grid.y), _run(part.x, grid.x)
    if isinstance(grid, SpectralGrid) or grid.is_reduced:
        raise TypeError(f"expected a grid of rows and columns, not {grid}")
    count = grid.counts[0]
    first = round((part.x[0] - grid.first_longitude) * count / 360)
    return _run(part.y, grid.latitudes), (first + np.arange(len(part.x))) % count


def _run(part: tuple[float, ...], whole: tuple[float, ...]) -> slice:
    first = int(np.abs(np.subtract(whole, part[0])).argmin())
    found = whole[first : first + len(part)]
    if len(found) < len(part) or not np.allclose(found, part, 0, 0.1 * (part[1] - part[0])):
        raise BstatsError("The domain is not a part of the archive's grid. Use files on one grid.")
    return slice(first, first + len(part))


def largest_rectangle(inside: NDArray[np.bool_]) -> tuple[slice, slice]:
    """The rows and columns of the largest rectangle that is all true; empty if there is none."""
    count = inside.shape[1]
    index = np.arange(count)
    height, left, right = np.zeros(count, int), np.zeros(count, int), np.full(count, count)
    best, found = 0, (slice(0, 0), slice(0, 0))
    for number, row in enumerate(inside):
        # Each point keeps the tallest rectangle that ends on it, made as wide as it can be.
        starts = np.maximum.accumulate(np.where(row, 0, index + 1))
        stops = np.minimum.accumulate(np.where(row, count, index)[::-1])[::-1]
        height = np.where(row, height + 1, 0)
        left = np.where(row, np.maximum(left, starts), 0)
        right = np.where(row, np.minimum(right, stops), count)
        area = height * (right - left)
        at = area.argmax()
        if area[at] > best:
            rows = slice(number + 1 - int(height[at]), number + 1)
            best, found = area[at], (rows, slice(int(left[at]), int(right[at])))
    return found
