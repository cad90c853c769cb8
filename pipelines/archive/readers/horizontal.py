"""Grids from a file's axes, and the way from the file's order of points to ours."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bstats.constants import EARTH_RADIUS
from bstats.geometry.grids import ANGLE_TOLERANCE, GlobalGrid, Grid, MapGrid, SpectralGrid
from bstats.geometry.sphere.harmonics import gaussian_latitudes
from bstats.variables import Array

LATITUDE_LONGITUDE = f"+proj=longlat +R={EARTH_RADIUS:.0f}"
# As a share of the spacing: enough for rounded coordinates and for part of a Gaussian grid.
_UNEVENNESS = 0.03
_REGRID = (
    "Regrid it to a lat-lon, Gaussian or conformal grid, for example with 'cdo remapdis,r360x181' "
    "for the globe (add -setgrid,MESH.nc if the file lacks its coordinates)."
)
GIVE_PROJECTION = "Give the map's PROJ string as 'projection' in a manifest."


class UnsupportedGrid(Exception):
    """Says what the grid is. The caller adds the file, and the cure."""

    def __init__(self, grid: str, cure: str = _REGRID) -> None:
        super().__init__(grid)
        self.cure = cure


@dataclass(frozen=True)
class Order:
    """Steps that turn a file's (…, rows, columns) into south first, west to east."""

    flip_rows: bool = False
    flip_columns: bool = False
    repeats_column: bool = False
    roll: int = 0
    # The lengths of a reduced grid's rows, in the file's order. Its fields are (…, points).
    counts: tuple[int, ...] = ()

    def apply(self, values: Array) -> Array:
        if self.counts:
            return values[..., _rows_reversed(self.counts)] if self.flip_rows else values
        values = values[..., :: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]
        values = values[..., :-1] if self.repeats_column else values
        return np.roll(values, -self.roll, axis=-1) if self.roll else values

    def undo(self, values: Array) -> Array:
        if self.counts:
            return replace(self, counts=self.counts[::-1]).apply(values)
        values = np.roll(values, self.roll, axis=-1)
        if self.repeats_column:
            values = np.concatenate([values, values[..., :1]], axis=-1)
        return values[..., :: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]


@lru_cache(maxsize=4)
def _rows_reversed(counts: tuple[int, ...]) -> Any:
    rows = np.split(np.arange(sum(counts), dtype=np.int32), np.cumsum(counts)[:-1])
    return np.concatenate(rows[::-1])


def reduced_gaussian(counts: tuple[int, ...], north_first: bool, west: float) -> tuple[Grid, Order]:
    latitudes = tuple(gaussian_latitudes(len(counts)).tolist())
    grid = GlobalGrid(latitudes, counts[::-1] if north_first else counts, west)
    return grid, Order(north_first, counts=counts if grid.is_reduced else ())


def grid_of_points(latitude: Array, longitude: Array) -> tuple[Grid, Order]:
    """A list of points, if it runs along the rows of a reduced Gaussian grid."""
    firsts = np.flatnonzero(np.diff(latitude, prepend=np.inf))
    if 4 <= firsts.size <= latitude.size / 4 and np.isfinite([latitude, longitude]).all():
        counts = tuple(np.diff(firsts, append=latitude.size).tolist())
        grid, order = reduced_gaussian(counts, bool(latitude[0] > 0), float(longitude[0]))
        if order.counts and isinstance(grid, GlobalGrid):
            north, east = grid.points()
            misfit = (
                order.apply(latitude) - north,
                (order.apply(longitude) - east + 180) % 360 - 180,
            )
            if np.abs(misfit).max() < 10 * ANGLE_TOLERANCE:
                return grid, order
    raise UnsupportedGrid("an unstructured grid (as those of ICON and MPAS are)")


def geographic_grid(latitude: Array, longitude: Array) -> tuple[Grid, Order]:
    """The globe where the axes cover it, else a box."""
    _need_area(longitude, latitude)
    latitude, flip_rows = _rising(np.asarray(latitude, float))
    longitude, flip_columns = _rising(np.unwrap(np.asarray(longitude, float), period=360))
    if np.abs(latitude).max() > 90 + ANGLE_TOLERANCE or (np.diff(latitude) <= 0).any():
        raise UnsupportedGrid("a grid whose latitudes are out of order or beyond the poles")
    longitude = _even(longitude, "longitudes")
    step = longitude[1] - longitude[0]
    repeats = bool(abs(longitude[-1] - longitude[0] - 360) < 0.1 * step)
    columns = longitude.size - repeats
    gap = max(90 - latitude[-1], 90 + latitude[0])
    if abs(columns * step - 360) > 0.1 * step or gap > 1.6 * np.diff(latitude).max():
        west = (longitude[0] + 180) % 360 - 180
        axes = _tuple(longitude - longitude[0] + west), _tuple(_even(latitude, "latitudes"))
        return MapGrid(LATITUDE_LONGITUDE, *axes), Order(flip_rows, flip_columns)
    # Starting at Greenwich makes grids equal that differ only in their first longitude.
    east = (longitude[0] + np.arange(columns) * 360 / columns + ANGLE_TOLERANCE) % 360
    roll = int(east.argmin())
    first = round(float(east[roll]) - ANGLE_TOLERANCE, 6)
    grid = GlobalGrid(_tuple(latitude), (columns,) * latitude.size, first + 0.0)
    if grid.is_gaussian:
        grid = GlobalGrid(tuple(gaussian_latitudes(latitude.size).tolist()), grid.counts, first)
    return grid, Order(flip_rows, flip_columns, repeats, roll)


def map_grid(projection: str, x: Array, y: Array) -> tuple[Grid, Order]:
    _need_area(x, y)
    x = np.asarray(x, float)
    if "longlat" in projection:
        x = np.unwrap(x, period=360)
        x = x - 360 * np.floor((x.min() + 180) / 360)
    (x, flip_columns), (y, flip_rows) = _rising(x), _rising(np.asarray(y, float))
    grid = MapGrid(projection, _tuple(_even(x, "columns")), _tuple(_even(y, "rows")))
    return grid, Order(flip_rows, flip_columns)


@lru_cache(maxsize=16)
def in_metres(projection: str) -> tuple[str, float]:
    """The same map with the metre as its unit, and the metres in the unit that it had."""
    if projection.startswith("+") and not re.search(r"\+(units=(?!m\b)|to_meter|init)", projection):
        return projection, 1.0
    import pyproj

    try:
        crs = pyproj.CRS(projection)
    except pyproj.exceptions.CRSError:
        raise UnsupportedGrid(
            f"a projection that PROJ does not know ({projection})", GIVE_PROJECTION
        ) from None
    metres = crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
    if metres == 1:
        return projection, 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        words = re.sub(r" \+(units|to_meter|no_defs|type)\S*", "", crs.to_proj4())
    return f"{words} +units=m", metres


def project(projection: str, latitude: Array, longitude: Array) -> tuple[Array, Array]:
    """Map coordinates x and y."""
    import pyproj

    try:
        return MapGrid(projection, (0.0,), (0.0,)).to_map(latitude, longitude)
    except pyproj.exceptions.ProjError:
        raise UnsupportedGrid(
            f"a projection that PROJ does not know ({projection})", GIVE_PROJECTION
        ) from None


def grid_through(projection: str, latitude: Array, longitude: Array) -> tuple[Grid, Order]:
    """The grid on this map that has these points, (rows, columns)."""
    x, y = project(projection, np.asarray(latitude, float), np.asarray(longitude, float))
    if "longlat" in projection:
        x = np.unwrap(np.unwrap(x, period=360, axis=1), period=360, axis=0)
    _need_area(x[0], y[:, 0])
    slant = max(np.ptp(x, axis=0).max(), np.ptp(y, axis=1).max())
    if not slant < 0.25 * abs(x[0, 1] - x[0, 0]):
        raise UnsupportedGrid(f"a grid that is no rectangle on the map '{projection}'")
    return map_grid(projection, x.mean(axis=0), y.mean(axis=1))


def rotated_pole(latitude: float, longitude: float, turn: float = 0.0) -> str:
    """The projection whose north pole lies at this point."""
    centre = longitude % 360 - 180
    return (
        f"+proj=ob_tran +o_proj=longlat +o_lat_p={latitude:.8g} +o_lon_p={turn:.8g} "
        f"+lon_0={centre:.8g} +R={EARTH_RADIUS:.0f}"
    )


def tangent_grid(shape: tuple[int, ...], dx: float, dy: float, latitude: float) -> Grid:
    """For a grid that has only a spacing: centred on a map that is true to scale there."""
    x, y = ((np.arange(n) - (n - 1) / 2) * step for n, step in ((shape[1], dx), (shape[0], dy)))
    return map_grid(f"+proj=stere +lat_0={latitude:.4f} +lon_0=0 +R={EARTH_RADIUS:.0f}", x, y)[0]


def same_grid(first: Grid, second: Grid) -> bool:
    """Equal but for the rounding of coordinates."""
    return first is second or first == second or _close(first, second)


@lru_cache(maxsize=256)
def _close(first: Grid, second: Grid) -> bool:
    if type(first) is not type(second) or first.shape != second.shape:
        return False
    if isinstance(first, GlobalGrid) and isinstance(second, GlobalGrid):
        one, other = ((*grid.latitudes, grid.first_longitude) for grid in (first, second))
        return first.counts == second.counts and np.allclose(one, other, 0, ANGLE_TOLERANCE)
    if isinstance(first, MapGrid) and isinstance(second, MapGrid):
        x, y = np.meshgrid(*(_outline(axis) for axis in (first.x, first.y)))
        others = np.meshgrid(*(_outline(axis) for axis in (second.x, second.y)))
        other_x, other_y = first.to_map(*second.to_earth(*others))
        distance = np.hypot(x - other_x, y - other_y).max()
        return bool(distance < 0.1 * (first.x[1] - first.x[0]))
    return isinstance(first, SpectralGrid)


def _outline(axis: tuple[float, ...]) -> list[float]:
    return [axis[0], axis[len(axis) // 2], axis[-1]]


def _need_area(x: Array, y: Array) -> None:
    if min(np.size(x), np.size(y)) < 2:
        raise UnsupportedGrid("a single row, column or point", "Name only files that hold an area.")
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise UnsupportedGrid("a grid with missing coordinates")


def _rising(axis: Array) -> tuple[Array, bool]:
    falls = bool(axis[0] > axis[-1])
    return (axis[::-1] if falls else axis), falls


def _even(axis: Array, what: str) -> Array:
    even = np.linspace(axis[0], axis[-1], axis.size)
    if not np.abs(axis - even).max() < _UNEVENNESS * (even[1] - even[0]):
        raise UnsupportedGrid(f"a grid with unevenly spaced {what}")
    return even


def _tuple(axis: Array) -> tuple[float, ...]:
    return tuple(np.round(axis, 7).tolist())
