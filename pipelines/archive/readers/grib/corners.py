"""A map grid's position, against the corners that the header and ecCodes give it."""

from functools import partial
from typing import Any

import numpy as np

from bstats.geometry.grids import MapGrid
from bstats.variables import Array

from . import handles
from .grids import Findings, Layout
from .handles import Keys
from .maps import spacing

# ecCodes places a copy of the grid with this many points a side: all would take a second.
_POINTS = 9
# In grid lengths, or as a share of the domain: headers round, and differ on the Earth's radius.
_TOLERANCE, _SHARE = 0.5, 2e-3
_PLACED = (
    "rotated_ll",
    "lambert",
    "lambert_azimuthal_equal_area",
    "polar_stereographic",
    "mercator",
)


def findings(layout: Layout, message: bytes) -> Findings:
    """Those of the header's own parts, and of the corners. `message` need hold no data."""
    grid = layout.grid
    in_doubt = any(outcome == "warning" or "first_row" in text for outcome, text in layout.findings)
    if not isinstance(grid, MapGrid) or in_doubt:
        return layout.findings
    with handles.opened(message) as handle:
        key = partial(handles.value, handle)
        if key("gridType") not in _PLACED:
            return layout.findings
        found = _last_point(layout, grid, key) if key("gridType") == "mercator" else []
        return layout.findings + found + _by_eccodes(grid, handle, key)


def _limit(grid: MapGrid) -> float:
    return max(_TOLERANCE, _SHARE * max(grid.shape))


def _in_grid_lengths(grid: MapGrid, latitude: Array, longitude: Array) -> tuple[Array, Array]:
    x, y = grid.to_map(latitude, longitude)
    return (x - grid.x[0]) / (grid.x[1] - grid.x[0]), (y - grid.y[0]) / (grid.y[1] - grid.y[0])


def _last_point(layout: Layout, grid: MapGrid, key: Keys) -> Findings:
    last = (np.array(key(f"{name}OfLastGridPointInDegrees")) for name in ("latitude", "longitude"))
    column, row = _in_grid_lengths(grid, *last)
    order, (rows, columns) = layout.points.order, grid.shape
    misfit = np.hypot(
        column - (0 if order.flip_columns else columns - 1),
        row - (0 if order.flip_rows else rows - 1),
    )
    if misfit <= 2 * _limit(grid):
        return [("passed", "The GRIB grid's last point agrees with its spacing.")]
    text = (
        f"its last point is {misfit:.3g} grid lengths from where its first point and spacing put "
        "it. The spacing is believed; if it is wrong, so are B's distances, and the header needs "
        "mending, as with ecCodes' grib_set."
    )
    return [("warning", text)]


def _by_eccodes(grid: MapGrid, handle: Any, key: Keys) -> Findings:
    import eccodes

    kind = key("gridType")
    is_plain = key("jScansPositively") and not key("iScansNegatively")
    try:
        # It would say so on the terminal.
        if kind == "polar_stereographic" and key("earthIsOblate"):
            raise ValueError("an ellipsoid")
        latitude, longitude = _thinned_points(handle, key)
    except (eccodes.CodesInternalError, ValueError):
        return [("not_run", "ecCodes cannot place this GRIB grid, so its corners are not checked.")]
    column, row = _in_grid_lengths(grid, latitude, longitude)
    ends = np.array([column.min(), column.max(), row.min(), row.max()])
    misfit = np.abs(ends - [0, grid.shape[1] - 1, 0, grid.shape[0] - 1]).max()
    if misfit <= _limit(grid):
        return [
            ("passed", f"The GRIB grid's corners lie within {misfit:.2f} grid lengths of ecCodes'.")
        ]
    ours = grid.points()[0]
    text = (
        f"ecCodes puts the grid's corners up to {misfit:.3g} grid lengths from where they are "
        f"taken to be: at latitudes {latitude.min():.1f} to {latitude.max():.1f}, against "
        f"{ours.min():.1f} to {ours.max():.1f}."
    )
    if is_plain or kind == "rotated_ll":
        return [("warning", f"{text} Check which is right before using B.")]
    reason = "On this map it ignores the scanning flags, which are followed here."
    return [("corrected", f"{text} {reason}")]


def _thinned_points(handle: Any, key: Keys) -> tuple[Array, Array]:
    import eccodes

    factors = [(key(name) - 1) / (_POINTS - 1) for name in ("Ni", "Nj")]
    if key("gridType") == "rotated_ll":
        # Without increments it goes by the corners, which are not rounded as often.
        eccodes.codes_set(handle, "ijDirectionIncrementGiven", 0)
        for axis in "ij":
            eccodes.codes_set_missing(handle, f"{axis}DirectionIncrement")
    else:
        names = ("Di", "Dj") if key("gridType") == "mercator" else ("Dx", "Dy")
        for name, step, factor in zip(names, spacing(key), factors, strict=True):
            eccodes.codes_set(handle, f"{name}InMetres", float(round(step * factor)))
    for name in "Ni", "Nj":
        eccodes.codes_set(handle, name, _POINTS)
    eccodes.codes_set_values(handle, np.zeros(_POINTS**2))
    latitude, longitude = (
        eccodes.codes_get_array(handle, name) for name in ("latitudes", "longitudes")
    )
    return latitude, longitude
