"""WRF's grid and levels."""

from typing import Any

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.grids import Grid, MapGrid

from .. import placement
from ..cf.grids import flat_note
from ..headers import Contents
from ..horizontal import (
    Order,
    UnsupportedGrid,
    geographic_grid,
    grid_through,
    in_metres,
    map_grid,
    project,
    rotated_pole,
    tangent_grid,
)
from ..records import Level, level_at

_EARTH = "+R=6370000"
_LAMBERT, _POLAR, _MERCATOR, _LATITUDE_LONGITUDE = 1, 2, 3, 6
_POINTS = "XLAT", "XLONG"


def is_spatial(dim: str) -> bool:
    return dim.startswith(("bottom_top", "south_north", "west_east"))


def _first_time(contents: Contents, name: str) -> Any:
    dims = contents.headers[name].dims
    # Tools that rewrite a file may give ZNU a level dimension of their own.
    has_own = name in ("ZNU", "C3H", "C4H")
    index = tuple(slice(None) if is_spatial(dim) else 0 for dim in dims)
    index = (*index[:-1], slice(None)) if has_own else index
    if len(dims) < 3:
        return contents.values(name)[index]
    return np.asarray(contents.arrays.read(name, index), float)


def levels_of(contents: Contents) -> tuple[Level, ...]:
    """Eta, as the hybrid levels that it is in dry air."""
    headers = contents.headers
    if "ZNU" not in headers or not _first_time(contents, "ZNU").any():
        count = size_of(contents, "bottom_top")
        return tuple(level_at("model", number + 1, upwards=True) for number in range(count))
    eta = _first_time(contents, "ZNU")
    if "P_TOP" not in headers and "P_TOP" not in contents.attrs:
        return tuple(level_at("sigma", value) for value in eta)
    top = _first_time(contents, "P_TOP").item() if "P_TOP" in headers else contents.number("P_TOP")
    b, rest = eta, np.zeros_like(eta)
    if "C3H" in headers and "C4H" in headers and _first_time(contents, "C3H").any():
        b, rest = _first_time(contents, "C3H"), _first_time(contents, "C4H")
    a = rest + top * (1 - b)
    return tuple(level_at("hybrid", *numbers) for numbers in zip(eta, a, b, strict=True))


def size_of(contents: Contents, dim: str) -> int:
    headers = contents.headers.values()
    return next((one.shape[one.dims.index(dim)] for one in headers if dim in one.dims), 0)


def grid_of(contents: Contents) -> tuple[Grid, bool]:
    """The mass points, and whether their map is made up."""
    shape = size_of(contents, "south_north"), size_of(contents, "west_east")
    kind, dx = round(contents.number("MAP_PROJ")), contents.number("DX")
    dy = contents.number("DY", dx)
    has_points = all(name in contents.headers for name in _POINTS)
    if kind == _LATITUDE_LONGITUDE and has_points:
        return _latitude_longitude(contents, *_points(contents)), False
    if not dx > 0:
        raise UnsupportedGrid(
            "a WRF grid without the attribute DX",
            "Add it, in metres, as with 'ncatted -a DX,global,o,d,2000'.",
        )
    if kind == 0:
        contents.context.note(flat_note(dx, contents.number("CEN_LAT")))
        contents.context.report("grid", "not_run", placement.NO_POINTS)
        return tangent_grid(shape, dx, dy, contents.number("CEN_LAT")), True
    meridian = contents.number("STAND_LON")
    # WRF does not use STAND_LON for Mercator, and users often leave it at 0.
    meridian = round(contents.number("CEN_LON", meridian)) if kind == _MERCATOR else meridian
    given = contents.context.settings.projection
    projection = in_metres(given)[0] if given else _projection(contents, kind, meridian)
    rows, columns = (
        step * (np.arange(n) - (n - 1) / 2) for n, step in zip(shape, (dy, dx), strict=True)
    )
    if has_points:
        return _through_corners(contents, projection, columns, rows), False
    _report_untested(contents, shape)
    x, y = project(projection, *(np.array(contents.number(f"CEN_{n}")) for n in ("LAT", "LON")))
    return map_grid(projection, np.round(x) + columns, np.round(y) + rows)[0], False


def _report_untested(contents: Contents, shape: tuple[int, int]) -> None:
    names = "SOUTH-NORTH_GRID_DIMENSION", "WEST-EAST_GRID_DIMENSION"
    rows, columns = (contents.number(n, size + 1) - 1 for n, size in zip(names, shape, strict=True))
    if (rows, columns) == shape:
        contents.context.report("grid", "not_run", placement.NO_POINTS)
        return
    contents.context.report(
        "grid",
        "warning",
        f"The files hold {shape[1]} × {shape[0]} of the domain's {columns:g} × {rows:g} points, "
        "and no XLAT and XLONG to show which. They are taken as its middle, DX apart. Cut the "
        "files again, and keep XLAT and XLONG.",
    )


def _through_corners(contents: Contents, projection: str, columns: Any, rows: Any) -> Grid:
    """A file cut from a domain keeps its CEN_LAT, and a two-way nest overwrites XLAT inside."""
    corners = np.ix_([0, -1], [0, -1])
    latitude, longitude = (values[corners] for values in _points(contents))
    x, y = project(projection, latitude, longitude)
    centre = np.round([np.mean(x - columns[corners[1]]), np.mean(y - rows[corners[0]])])
    declared = map_grid(projection, centre[0] + columns, centre[1] + rows)[0]
    assert isinstance(declared, MapGrid)
    if not placement.disagrees(declared, latitude, longitude, contents.context, _POINTS):
        return declared
    # A file that was thinned keeps its DX. Whole metres make the grids of all such files equal.
    (west, east), (south, north) = x.mean(axis=0).round(), y.mean(axis=1).round()
    found, order = map_grid(
        projection, np.linspace(west, east, columns.size), np.linspace(south, north, rows.size)
    )
    assert isinstance(found, MapGrid)
    slant = max(np.ptp(x, axis=0).max(), np.ptp(y, axis=1).max())
    if order != Order() or not slant < 0.5 * (found.x[1] - found.x[0]):
        raise placement.no_rectangle(contents.file.path, declared, _POINTS)
    placement.report_correction(declared, found, contents.context, _POINTS, "DX and DY")
    return found


def _points(contents: Contents) -> tuple[Any, Any]:
    for name in "XLAT", "XLONG":
        if len(dims := contents.headers[name].dims) > 2:
            index = tuple(0 if is_spatial(dim) else slice(None) for dim in dims)
            corners = np.ravel(contents.arrays.read(name, index))
            if np.ptp(corners) > 1e-4:
                raise BstatsError(
                    f"{contents.file.path}: the grid changes with time, as that of a moving nest "
                    f"does ({name} at its corner goes from {corners[0]:.3f} to {corners[-1]:.3f}). "
                    "Use the output of a fixed domain, such as its parent."
                )
    return _first_time(contents, "XLAT"), _first_time(contents, "XLONG")


def _projection(contents: Contents, kind: int, meridian: float) -> str:
    first = contents.number("TRUELAT1")
    second = contents.number("TRUELAT2", first)
    second = first if abs(second) > 90 or abs(second - first) <= 0.1 else second
    shapes = {
        _LAMBERT: f"lcc +lat_1={first:.7g} +lat_2={second:.7g} +lat_0={first:.7g}",
        _POLAR: f"stere +lat_0={-90 if first < 0 else 90} +lat_ts={first:.7g}",
        _MERCATOR: f"merc +lat_ts={first:.7g}",
    }
    if kind not in shapes:
        raise UnsupportedGrid(f"WRF's MAP_PROJ {kind}, or it lacks XLAT and XLONG")
    return f"+proj={shapes[kind]} +lon_0={meridian:.7g} {_EARTH}"


def _latitude_longitude(contents: Contents, latitude: Any, longitude: Any) -> Grid:
    pole = contents.number("POLE_LAT", 90)
    if pole == 90:
        grid, order = geographic_grid(latitude[:, 0], longitude[0])
    else:
        projection = rotated_pole(pole, 180 - contents.number("STAND_LON"))
        grid, order = grid_through(projection, latitude, longitude)
    if not isinstance(grid, MapGrid) or order != Order():
        raise UnsupportedGrid("global WRF's own grid")
    return grid
