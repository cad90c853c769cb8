"""wrfout files as WRF writes them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.grids import Grid, MapGrid

from ...settings.quantities import QUANTITIES
from ...settings.times import Moment, seconds_at
from .arrays import ArrayLocator, Contents, Header, Packing, level_chunk
from .cf.grids import flat_note
from .horizontal import (
    Order,
    UnsupportedGrid,
    geographic_grid,
    grid_through,
    map_grid,
    project,
    rotated_pole,
    tangent_grid,
)
from .records import Entry, Level, Stack, Unreadable, level_at

_EARTH = "+R=6370000"
_BASE_THETA = 300.0
_LAMBERT, _POLAR, _MERCATOR, _LATITUDE_LONGITUDE = 1, 2, 3, 6


def recognises(headers: dict[str, Header], attrs: dict[str, Any]) -> bool:
    return "Times" in headers and any("west_east" in header.dims for header in headers.values())


def scan(contents: Contents) -> Iterator[Entry]:
    variables = _variables(contents)
    if not variables:
        return
    texts = np.asarray(contents.arrays.read("Times"))
    rows = texts.reshape(-1, texts.shape[-1]) if texts.dtype.itemsize == 1 else texts.reshape(-1, 1)
    times = [_seconds(contents, b"".join(row.astype("S")).decode()) for row in rows]
    if not times:
        return
    grid, flat = _grid(contents)
    levels = _levels(contents)
    stacks = tuple(
        _stack(contents, quantity, names, grid, levels, flat)
        for quantity, names in variables.items()
    )
    # START_DATE moves on with each restart; the simulation's start does not.
    began = contents.attrs.get("SIMULATION_START_DATE") or contents.attrs.get("START_DATE")
    start = _seconds(contents, str(began)) if began else None
    for index, valid in enumerate(times):
        yield Entry(Moment(start, None, valid).completed(), stacks, (("Time", index),))


def _seconds(contents: Contents, text: str) -> int:
    try:
        return seconds_at(tuple(map(int, re.findall(r"\d+", text))))
    except ValueError:
        raise Unreadable(f"the time '{text}' in it is no date; was WRF still writing?") from None


def _variables(contents: Contents) -> dict[str, tuple[str, ...]]:
    """For each quantity, the variables that sum to it."""
    headers = contents.headers
    wanted = {name: row.archived.wrf for name, row in QUANTITIES.items() if row.archived.wrf}
    # From version 4 on, T is dry whatever the model carries, and THM is what it carries.
    if "T" in headers:
        description = headers["T"].text("description").lower()
        is_moist = "moist" in description and ("dry" not in description or _carries_moist(contents))
        wanted["moist_theta" if is_moist else "theta"] = ("T",)
    else:
        wanted["moist_theta" if _carries_moist(contents) else "theta"] = ("THM",)
    if "P" not in headers or "PB" not in headers:
        wanted["p"] = ("P_HYD",)
    for quantity, name in contents.context.settings.names.items():
        if isinstance(name, str) and len(headers.get(name, Header((), (), {})).dims) > 2:
            wanted[quantity] = (name,)
    return {key: names for key, names in wanted.items() if set(names) <= set(headers)}


def _carries_moist(contents: Contents) -> bool:
    return contents.number("USE_THETA_M") == 1


def _stack(
    contents: Contents,
    quantity: str,
    names: tuple[str, ...],
    grid: Grid,
    levels: tuple[Level, ...],
    flat: bool,
) -> Stack:
    header = contents.headers[names[0]]
    level = "bottom_top" if "bottom_top" in header.dims else None
    is_theta = names[0] in ("T", "THM") and contents.context.settings.method != "differences"
    terms = tuple(
        (name, Packing.of(contents.headers[name], offset=_BASE_THETA * is_theta)) for name in names
    )
    rows, columns = header.dims[-2:]
    locator = ArrayLocator(
        terms, header.dims, (level, rows, columns), Order(), level_chunk(header, level)
    )
    if isinstance(grid, MapGrid):
        x = _edges(grid.x) if columns.endswith("_stag") else grid.x
        grid = replace(grid, x=x, y=_edges(grid.y) if rows.endswith("_stag") else grid.y)
    name = "+".join(names)
    return Stack(
        contents.file, name, quantity, grid, levels if level else (), locator, "grid", flat
    )


def _edges(centres: tuple[float, ...]) -> tuple[float, ...]:
    half = (centres[1] - centres[0]) / 2
    return (*(centre - half for centre in centres), centres[-1] + half)


def _first_time(contents: Contents, name: str, time: int = 0) -> Any:
    dims = contents.headers[name].dims
    index = tuple(time if dim == "Time" else slice(None) for dim in dims)
    if len(dims) < 3:
        return contents.values(name)[index]
    return np.asarray(contents.arrays.read(name, index), float)


def _levels(contents: Contents) -> tuple[Level, ...]:
    """Eta, as the hybrid levels that it is in dry air."""
    headers = contents.headers
    if "ZNU" not in headers or not _first_time(contents, "ZNU").any():
        count = _size(contents, "bottom_top")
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


def _size(contents: Contents, dim: str) -> int:
    headers = contents.headers.values()
    return next((one.shape[one.dims.index(dim)] for one in headers if dim in one.dims), 0)


def _grid(contents: Contents) -> tuple[Grid, bool]:
    shape = _size(contents, "south_north"), _size(contents, "west_east")
    kind, dx = round(contents.number("MAP_PROJ")), contents.number("DX")
    dy = contents.number("DY", dx)
    has_points = "XLAT" in contents.headers and "XLONG" in contents.headers
    if kind == _LATITUDE_LONGITUDE and has_points:
        return _latitude_longitude(contents, *_points(contents)), False
    if not dx > 0:
        raise UnsupportedGrid("a WRF grid without the attribute DX")
    if kind == 0:
        contents.context.note(flat_note(dx, contents.number("CEN_LAT")))
        return tangent_grid(shape, dx, dy, contents.number("CEN_LAT")), True
    meridian = contents.number("STAND_LON")
    # WRF does not use STAND_LON for Mercator, and users often leave it at 0.
    meridian = round(contents.number("CEN_LON", meridian)) if kind == _MERCATOR else meridian
    projection = _projection(contents, kind, meridian)
    rows, columns = (
        step * (np.arange(n) - (n - 1) / 2) for n, step in zip(shape, (dy, dx), strict=True)
    )
    x, y = project(projection, *(np.array(contents.number(f"CEN_{n}")) for n in ("LAT", "LON")))
    if has_points:
        # A file cut from a domain keeps its CEN_LAT, and a two-way nest overwrites XLAT inside.
        corners = np.ix_([0, -1], [0, -1])
        x, y = project(projection, *(values[corners] for values in _points(contents)))
        x, y = x - columns[corners[1]], y - rows[corners[0]]
        if max(np.ptp(x), np.ptp(y)) > dx:
            contents.context.note("XLAT and XLONG do not fit the attributes' map, which is used.")
    centre = np.round([np.mean(x), np.mean(y)])
    return map_grid(projection, centre[0] + columns, centre[1] + rows)[0], False


def _points(contents: Contents) -> tuple[Any, Any]:
    for name in "XLAT", "XLONG":
        if "Time" in contents.headers[name].dims:
            corners = np.asarray(contents.arrays.read(name, (slice(None), 0, 0)))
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
