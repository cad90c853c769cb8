"""The grid of a GRIB message, and the order of its points."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bstats.constants import EARTH_RADIUS
from bstats.geometry.grids import Grid, SpectralGrid
from bstats.geometry.sphere.harmonics import gaussian_latitudes
from bstats.variables import Array

from ..horizontal import (
    Order,
    UnsupportedGrid,
    geographic_grid,
    map_grid,
    project,
    reduced_gaussian,
    rotated_pole,
)

# Gives the value of a GRIB key, or None.
Keys = Callable[[str], Any]

_REFUSED = {
    "unstructured_grid": "an unstructured grid (as ICON's native one is)",
    "healpix": "a HEALPix grid",
}


@dataclass(frozen=True)
class Points:
    """How a message's values become a field."""

    shape: tuple[int, ...]
    order: Order = field(default_factory=Order)
    by_column: bool = False
    zigzag: bool = False
    spectral: bool = False

    def arrange(self, values: Array) -> Array:
        if self.spectral:
            return values.view(np.result_type(values.dtype, np.complex64)).reshape(self.shape)
        values = values.reshape(self.shape[::-1] if self.by_column else self.shape)
        if self.zigzag:
            values[1::2] = values[1::2, ::-1].copy()
        return self.order.apply(values.T if self.by_column else values)


def grid_of(key: Keys) -> tuple[Grid, Points]:
    kind = key("gridType")
    if kind == "sh":
        if not key("J") == key("K") == key("M"):
            raise UnsupportedGrid("spherical harmonics whose truncation is not triangular")
        spectral = SpectralGrid(key("J"))
        return spectral, Points(spectral.shape, spectral=True)
    if kind == "reduced_gg":
        return _reduced_gaussian(key)
    if kind in ("regular_ll", "regular_gg"):
        grid, order = geographic_grid(_latitudes(key), _longitudes(key))
    elif kind == "rotated_ll":
        grid, order = map_grid(projection_of(key), _longitudes(key), _latitudes(key))
    else:
        grid, order = _projected(key)
    flags = bool(key("jPointsAreConsecutive")), bool(key("alternativeRowScanning"))
    return grid, Points((key("Nj"), key("Ni")), order, *flags)


def projection_of(key: Keys) -> str:
    kind = key("gridType")
    if kind == "rotated_ll" and not key("angleOfRotationInDegrees"):
        south_pole = key("latitudeOfSouthernPoleInDegrees"), key("longitudeOfSouthernPoleInDegrees")
        return rotated_pole(-south_pole[0], south_pole[1] + 180)
    if kind in ("lambert", "lambert_lam"):
        first, second = key("Latin1InDegrees"), key("Latin2InDegrees")
        centre = _signed(key("LoVInDegrees"))
        shape = f"lcc +lat_1={first:.8g} +lat_2={second:.8g} +lat_0={first:.8g} +lon_0={centre:.8g}"
    elif kind == "polar_stereographic":
        sign = -1 if key("southPoleOnProjectionPlane") else 1
        true, centre = abs(key("LaDInDegrees")), _signed(key("orientationOfTheGridInDegrees"))
        shape = f"stere +lat_0={90 * sign} +lat_ts={true * sign:.8g} +lon_0={centre:.8g}"
    elif kind == "mercator":
        west, east = _longitudes(key)[[0, -1]]
        shape = f"merc +lat_ts={key('LaDInDegrees'):.8g} +lon_0={_signed((west + east) / 2):.0f}"
    else:
        raise UnsupportedGrid(_REFUSED.get(kind, f"a GRIB grid of type {kind}"))
    if key("earthIsOblate") and key("earthMajorAxisInMetres"):
        axes = key("earthMajorAxisInMetres"), key("earthMinorAxisInMetres")
        return f"+proj={shape} +a={axes[0]:.10g} +b={axes[1]:.10g}"
    return f"+proj={shape} +R={key('radius') or EARTH_RADIUS:.10g}"


def _signed(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _latitudes(key: Keys) -> Array:
    first, last = key("latitudeOfFirstGridPointInDegrees"), key("latitudeOfLastGridPointInDegrees")
    if key("gridType") != "regular_gg":
        return np.linspace(first, last, key("Nj"))
    rows = gaussian_latitudes(2 * key("N"))
    ends = [np.abs(rows - end).argmin() for end in (first, last)]
    return rows[np.linspace(ends[0], ends[1], key("Nj")).round().astype(int)]


def _longitudes(key: Keys) -> Array:
    first = key("longitudeOfFirstGridPointInDegrees")
    sign = -1 if key("iScansNegatively") else 1
    span = (sign * (key("longitudeOfLastGridPointInDegrees") - first)) % 360 or 360
    return first + sign * np.linspace(0, span, key("Ni"))


def _projected(key: Keys) -> tuple[Grid, Order]:
    projection = projection_of(key)
    first = key("latitudeOfFirstGridPointInDegrees"), key("longitudeOfFirstGridPointInDegrees")
    x, y = project(projection, *map(np.array, first))
    dx = (key("DxInMetres") or key("DiInMetres") or 0) * (-1 if key("iScansNegatively") else 1)
    dy = (key("DyInMetres") or key("DjInMetres") or 0) * (1 if key("jScansPositively") else -1)
    return map_grid(projection, x + dx * np.arange(key("Ni")), y + dy * np.arange(key("Nj")))


def _reduced_gaussian(key: Keys) -> tuple[Grid, Points]:
    counts = tuple(key("pl").tolist())
    if len(counts) != 2 * key("N") or sum(counts) != key("numberOfDataPoints"):
        raise UnsupportedGrid("part of a reduced Gaussian grid")
    if key("iScansNegatively"):
        raise UnsupportedGrid("a reduced Gaussian grid whose rows run westwards")
    north_first = key("latitudeOfFirstGridPointInDegrees") > 0
    grid, order = reduced_gaussian(counts, north_first, key("longitudeOfFirstGridPointInDegrees"))
    return grid, Points(grid.shape, order)
