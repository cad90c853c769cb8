"""The grids that archives hold fields on.

Readers hand fields over in one order whatever the file's: rows from south to north, and within a
row from west to east.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from bstats.variables import Array

if TYPE_CHECKING:
    import pyproj

# GRIB 1 keeps angles to a thousandth of a degree.
ANGLE_TOLERANCE = 2e-3
_FIRST_BESSEL_ZERO = 2.404825557695773


@dataclass(frozen=True)
class GlobalGrid:
    """Latitude circles that cover the globe, each evenly divided from `first_longitude`.

    A field has shape (rows, columns) where every row has as many points, else (points,).
    """

    latitudes: tuple[float, ...]
    counts: tuple[int, ...]
    first_longitude: float = 0.0

    @cached_property
    def is_reduced(self) -> bool:
        return len(set(self.counts)) > 1

    @cached_property
    def is_gaussian(self) -> bool:
        gaussian = _nearly_gaussian(len(self.latitudes))
        # Some models write their Gaussian latitudes with only a digit or two.
        return bool(np.abs(self.latitudes - gaussian).max() < 0.02 * 180 / gaussian.size)

    @property
    def shape(self) -> tuple[int, ...]:
        return (sum(self.counts),) if self.is_reduced else (len(self.counts), self.counts[0])

    def points(self) -> tuple[Array, Array]:
        """Latitude and longitude of every point in degrees, shaped as a field."""
        latitude = np.repeat(self.latitudes, self.counts)
        longitude = np.concatenate([np.arange(count) * 360 / count for count in self.counts])
        return latitude.reshape(self.shape), (self.first_longitude + longitude).reshape(self.shape)

    def __str__(self) -> str:
        rows = len(self.latitudes)
        if self.is_reduced:
            octahedral = self.counts[:3] == (20, 24, 28)
            kind = "Gaussian" if self.is_gaussian else "lat-lon"
            shape = "octahedral" if octahedral else "reduced"
            return f"global {shape} {kind} grid, {rows} rows and {sum(self.counts)} points"
        kind = "regular Gaussian" if self.is_gaussian else "lat-lon"
        return (
            f"global {kind} grid, {self.counts[0]} × {rows}, latitudes {self.latitudes[0]:g} to "
            f"{self.latitudes[-1]:g}, first longitude {self.first_longitude:g}"
        )


@dataclass(frozen=True)
class SpectralGrid:
    """A triangular truncation, as GRIB holds it.

    A field is complex, of shape ((T + 1)(T + 2) / 2,), with n running fastest from m to T. The
    first coefficient is the global mean, and there is no Condon–Shortley phase.
    """

    truncation: int

    @property
    def shape(self) -> tuple[int, ...]:
        return ((self.truncation + 1) * (self.truncation + 2) // 2,)

    def __str__(self) -> str:
        return f"spherical harmonics, T{self.truncation}"


@dataclass(frozen=True)
class MapGrid:
    """An evenly spaced rectangle on a map. A field has shape (rows, columns).

    `projection` is a PROJ string. `x` and `y` rise, and are in metres, or in degrees for the
    projections `longlat` and `ob_tran` (a rotated pole).
    """

    projection: str
    x: tuple[float, ...]
    y: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.y), len(self.x)

    @property
    def is_angular(self) -> bool:
        return "longlat" in self.projection

    def points(self) -> tuple[Array, Array]:
        """Latitude and longitude of every point in degrees, shaped as a field."""
        return self.to_earth(*np.meshgrid(self.x, self.y))

    def to_earth(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Latitude and longitude at map coordinates."""
        longitude, latitude = _transform(self.projection, x, y, "FORWARD")
        return latitude, longitude

    def to_map(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """Map coordinates x and y at latitudes and longitudes."""
        x, y = _transform(self.projection, longitude, latitude, "INVERSE")
        if self.is_angular:
            centre = (self.x[0] + self.x[-1]) / 2
            x = centre + (x - centre + 180) % 360 - 180
        return x, y

    def __str__(self) -> str:
        unit, factor = ("°", 1.0) if self.is_angular else (" km", 1e-3)
        step = (self.x[-1] - self.x[0]) / max(len(self.x) - 1, 1) * factor
        latitude, longitude = self.to_earth(np.array(self.x[0]), np.array(self.y[0]))
        return (
            f"limited-area grid, {len(self.x)} × {len(self.y)} points {step:.6g}{unit} apart, "
            f"first point at latitude {latitude:.3f}, longitude {longitude:.3f} ({self.projection})"
        )


Grid = GlobalGrid | SpectralGrid | MapGrid


def _nearly_gaussian(rows: int) -> Array:
    """Gaussian latitudes by Olver's expansion about the zeros of the Bessel function J₀."""
    index = np.arange(rows)
    beta = np.pi * (np.minimum(index, index[::-1]) + 0.75)
    zeros = np.where(beta < np.pi, _FIRST_BESSEL_ZERO, beta + 1 / (8 * beta) - 31 / (384 * beta**3))
    angle = zeros / (rows + 0.5)
    angle += (1 / np.tan(angle) - 1 / angle) / (8 * (rows + 0.5) ** 2)
    return np.sign(index - index[::-1]) * (90 - np.degrees(angle))


def _transform(projection: str, x: Array, y: Array, direction: str) -> tuple[Array, Array]:
    first, second = _transformer(projection).transform(x, y, direction=direction)
    return np.asarray(first), np.asarray(second)


@cache
def _transformer(projection: str) -> "pyproj.Transformer":
    import pyproj

    crs = pyproj.CRS(projection)
    earth = crs.source_crs if crs.is_derived and crs.is_geographic else crs.geodetic_crs
    return pyproj.Transformer.from_crs(crs, earth, always_xy=True)
