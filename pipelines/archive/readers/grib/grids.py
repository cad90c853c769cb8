"""The grid of a GRIB message, and the order of its points."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bstats.geometry.grids import GlobalGrid, Grid, SpectralGrid
from bstats.geometry.sphere.harmonics import gaussian_latitudes
from bstats.variables import Array

from ..horizontal import (
    Order,
    UnsupportedGrid,
    geographic_grid,
    map_grid,
    project,
    reduced_gaussian,
)
from ..records import Outcome
from .handles import Keys
from .maps import projection_of, spacing

_CPTEC, _METEO_FRANCE = 46, 85
_GRID_RELATIVE = 0x08
_NORTHWARDS, _BY_COLUMN = 0x40, 0x20
# Edition 1 keeps an increment to a thousandth of a degree.
_ROUNDING = 1.1e-3

Findings = list[tuple[Outcome, str]]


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


class Contradiction(Exception):
    """A header that no reading makes sense of."""


class Layout(NamedTuple):
    grid: Grid
    points: Points
    wind_axes: str
    # What came of holding the parts of the header against each other.
    findings: Findings


def layout_of(key: Keys, first_row: str | None = None) -> Layout:
    """`first_row` settles the order of the rows where the header leaves it in doubt."""
    # ecCodes names this flag for some templates only.
    axes = "grid" if (key("resolutionAndComponentFlags", int) or 0) & _GRID_RELATIVE else "earth"
    kind, header = key("gridType"), _Header(key, first_row)
    if kind == "sh":
        if not key("J") == key("K") == key("M"):
            raise UnsupportedGrid("spherical harmonics whose truncation is not triangular")
        spectral = SpectralGrid(key("J"))
        return Layout(spectral, Points(spectral.shape, spectral=True), axes, [])
    if kind == "reduced_gg":
        return Layout(*header.reduced_gaussian(), axes, header.findings)
    if kind in ("regular_ll", "regular_gg"):
        grid, order = geographic_grid(header.latitudes(), header.longitudes())
    else:
        projection = projection_of(key)
        grid, order = map_grid(projection, *header.map_axes(projection))
    if key("Ni") * key("Nj") != (count := key("numberOfDataPoints")):
        raise Contradiction(f"its header has {key('Ni')} × {key('Nj')} points for {count} values")
    flags = _is_set(key, _BY_COLUMN), bool(key("alternativeRowScanning"))
    header.judge_increments(isinstance(grid, GlobalGrid))
    return Layout(grid, Points((key("Nj"), key("Ni")), order, *flags), axes, header.findings)


class _Header:
    """The axes in the file's order of points."""

    def __init__(self, key: Keys, first_row: str | None) -> None:
        self.key, self.first_row = key, first_row
        self.findings: Findings = []
        self._misfits: list[str] = []

    def _ends(self, name: str) -> tuple[float, float]:
        first, last = (self.key(f"{name}Of{end}GridPointInDegrees") for end in ("First", "Last"))
        return first, last

    def _row_ends(self, first: float, last: float) -> tuple[float, float]:
        """Producers that contradict themselves mean the corners, but for CPTEC."""
        flagged = _is_set(self.key, _NORTHWARDS)
        if first == last or flagged == (last > first):
            return first, last
        usual = flagged if self.key("centre", int) == _CPTEC else last > first
        northwards = self._settle(
            usual,
            f"its first and last points run from {_side(last > first)} to {_side(last < first)}, "
            "but its scanning flag says the opposite, and producers differ in which they mean.",
        )
        return (first, last) if northwards == (last > first) else (last, first)

    def _settle(self, northwards: bool, doubt: str) -> bool:
        """Whether the rows run northwards."""
        if self.first_row:
            text = f"The first row is in the {self.first_row}, as 'first_row' says."
            self.findings.append(("passed", text))
            return self.first_row == "south"
        text = (
            f"{doubt} The first row is taken to be in the {_side(northwards)}. If it is not, the "
            f"fields are upside down on the map: give 'first_row: {_side(not northwards)}' in a "
            f"manifest. 'first_row: {_side(northwards)}' ends this warning."
        )
        self.findings.append(("warning", text))
        return northwards

    def _increment(self, axis: str) -> float | None:
        step = self.key(f"{axis}DirectionIncrementInDegrees")
        return (
            step if self.key(f"{axis}DirectionIncrementGiven") and step and 0 < step < 360 else None
        )

    def _hold_to_increment(self, axis: str, span: float, what: str) -> None:
        count, step = self.key(f"N{axis}"), self._increment(axis)
        if step is None or count < 2:
            return
        if _fits(span, count, step):
            self.findings.append(("passed", "The GRIB grid's corners agree with its increments."))
        else:
            self._misfits.append(
                f"by its first and last points the {what} are {span / (count - 1):.6g}° apart, but "
                f"its increment is {step:.6g}°"
            )

    def judge_increments(self, is_global: bool) -> None:
        misfits = "; ".join(self._misfits)
        if misfits and is_global:
            text = f"{misfits}. The points span the globe, so they are believed."
            self.findings.append(("corrected", text))
        elif misfits:
            text = (
                f"{misfits}. The points are believed; if they are wrong, so are B's distances, and "
                "the header needs mending, as with ecCodes' grib_set."
            )
            self.findings.append(("warning", text))

    def latitudes(self) -> Array:
        key = self.key
        first, last = self._row_ends(*self._ends("latitude"))
        if key("gridType") != "regular_gg":
            self._hold_to_increment("j", abs(last - first), "rows")
            return np.linspace(first, last, key("Nj"))
        rows = gaussian_latitudes(2 * key("N"))
        ends = [np.abs(rows - end).argmin() for end in (first, last)]
        return rows[np.linspace(ends[0], ends[1], key("Nj")).round().astype(int)]

    def longitudes(self) -> Array:
        (first, last), count = self._ends("longitude"), self.key("Ni")
        sign = -1 if self.key("iScansNegatively") else 1
        span, step = (sign * (last - first)) % 360 or 360, self._increment("i")
        if step and not _fits(span, count, step) and _fits(360 - span, count, step):
            sign, span = -sign, 360 - span
            text = (
                f"its corners and increment put the first column in the "
                f"{'west' if sign > 0 else 'east'}, but its scanning flag says the opposite. The "
                "corners are believed; if they are wrong, the fields are mirrored, and the header "
                "needs mending, as with ecCodes' grib_set."
            )
            self.findings.append(("warning", text))
        self._hold_to_increment("i", span, "columns")
        return first + sign * np.linspace(0, span, count)

    def map_axes(self, projection: str) -> tuple[Array, Array]:
        key, kind = self.key, self.key("gridType")
        if kind == "rotated_ll":
            return self.longitudes(), self.latitudes()
        if kind == "ncep_32769":
            return self._between_corners(projection)
        if kind == "transverse_mercator":
            x = np.linspace(key("X1") / 100, key("X2") / 100, key("Ni"))
            return x, np.linspace(*self._row_ends(key("Y1") / 100, key("Y2") / 100), key("Nj"))
        first = key("latitudeOfFirstGridPointInDegrees"), key("longitudeOfFirstGridPointInDegrees")
        x, y = project(projection, *map(np.array, first))
        dx, dy = spacing(key)
        columns, rows = dx * np.arange(key("Ni")), dy * np.arange(key("Nj"))
        x = x - columns if key("iScansNegatively") else x + columns
        if key("jScansPositively"):
            return x, y + rows
        return x, self._southwards(projection, y, rows) if kind.startswith("lambert") else y - rows

    def _southwards(self, projection: str, y: Array, rows: Array) -> Array:
        """Météo-France gives the south-west corner, with a flag that says it is the north-west.

        The sign of it is a domain that misses the map's own parallel, which the other would span.
        """
        key = self.key
        if key("Latin1InDegrees") is None:
            return y - rows
        parallel = (key("Latin1InDegrees") + key("Latin2InDegrees")) / 2
        middle = project(projection, np.array(parallel), np.array(key("LoVInDegrees")))[1]
        if not y + 0.05 * rows[-1] < middle < y + rows[-1]:
            return y - rows
        is_known = key("centre", int) == _METEO_FRANCE
        northwards = self._settle(
            is_known,
            "by its scanning flag the grid lies south of its first point, and away from the map's "
            "standard parallel; ecCodes puts it north of that point, about the parallel.",
        )
        if northwards:
            return y + rows
        return (y + rows)[::-1] if is_known else y - rows

    def _between_corners(self, projection: str) -> tuple[Array, Array]:
        """NCEP gives the corners on the Earth, and increments in units that vary."""
        key = self.key
        latitude = key("latitudeOfFirstGridPoint"), key("latitudeOfGridPoints")
        longitude = key("longitudeOfFirstGridPoint"), key("longitudeOfGridPoints")
        x, y = project(projection, np.array(latitude) / 1e6, np.array(longitude) / 1e6)
        steps = np.abs([np.ptp(x) / (key("Ni") - 1), np.ptp(y) / (key("Nj") - 1)])
        stated = np.array([key("Di"), key("Dj")], float)
        if any(np.allclose(steps, stated / unit, 0.01) for unit in (1e6, 1e9)):
            self.findings.append(("passed", "The GRIB grid's corners agree with its increments."))
        else:
            text = (
                f"by its corners the points are {steps[0]:.6g}° and {steps[1]:.6g}° apart, which "
                "its increments do not confirm. The corners are believed."
            )
            self.findings.append(("warning", text))
        return np.linspace(x[0], x[1], key("Ni")), np.linspace(*self._row_ends(*y), key("Nj"))

    def reduced_gaussian(self) -> tuple[Grid, Points]:
        key = self.key
        counts = tuple(key("pl").tolist())
        if len(counts) != 2 * key("N") or sum(counts) != key("numberOfDataPoints"):
            raise UnsupportedGrid("part of a reduced Gaussian grid")
        if key("iScansNegatively"):
            raise UnsupportedGrid("a reduced Gaussian grid whose rows run westwards")
        north_first = self._row_ends(*self._ends("latitude"))[0] > 0
        grid, order = reduced_gaussian(counts, north_first, self._ends("longitude")[0])
        return grid, Points(grid.shape, order)


def _is_set(key: Keys, flag: int) -> bool:
    """ecCodes does not name the scanning flags of NCEP's own templates."""
    return bool(key("scanningMode", int) & flag)


def _side(south: bool) -> str:
    return "south" if south else "north"


def _fits(span: float, count: int, step: float) -> bool:
    return abs(span - step * (count - 1)) <= max(_ROUNDING, 0.01 * step) * (count - 1)
