"""What figures do differently on the sphere and on the plane: one small object for each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.constants import EARTH_RADIUS
from bstats.geometry.base import Geometry
from bstats.geometry.grids import MapGrid
from bstats.geometry.plane import Plane
from bstats.geometry.plane.maps import rotation_at
from bstats.geometry.sphere import Sphere
from bstats.variables import Array

from . import coasts, style

MAP_POINTS = 69
# Beyond this, in metres, a flat map of the globe distorts too much.
_LARGEST_RADIUS = 6e6
_MID_LATITUDE = 45.0
# Height over width. A narrower domain is stretched, so that its map can be read.
_MAP_SHAPES = 0.25, 1.5

Place = tuple[float, float]


class LocalMap(NamedTuple):
    """A grid round a place at `origin`, and the kilometres in a unit of its x and y."""

    grid: MapGrid
    origin: tuple[float, float]
    kilometres: tuple[float, float]


@dataclass(frozen=True)
class SphereDrawing:
    geometry: Sphere

    row_word = "latitude"
    band_label = "total wavenumber n"
    directions = ("east", "north")

    @property
    def domain(self) -> str:
        rows, columns = self.geometry.shape
        return f"{self.geometry}, on a Gaussian grid of {columns} × {rows} points"

    @property
    def row_positions(self) -> Array:
        return self.geometry.row_latitudes

    def mark_rows(self, axes: Axes) -> None:
        axes.set_xticks([-60, -30, 0, 30, 60], ["60°S", "30°S", "0°", "30°N", "60°N"])

    @property
    def typical_row(self) -> tuple[int, str]:
        """The row that stands for all, and words that follow a title."""
        row = int(np.abs(self.row_positions - _MID_LATITUDE).argmin())
        return row, f" at {self.row_positions[row]:.0f}°N"

    @property
    def band_positions(self) -> Array:
        """NaN for the mean, which has no place on the axis."""
        return np.r_[np.nan, 1 : len(self.geometry.bands)]

    @property
    def resolved_band_positions(self) -> Array:
        return self.band_positions

    def bands_name(self, ends: list[float]) -> str:
        return "n = " + "–".join(f"{end:g}" for end in ends)

    def place_for(self, wanted: Place) -> Place | None:
        """Where a single observation goes that is wanted at this place."""
        return wanted

    def map_around(self, latitude: float, longitude: float, radius: float) -> LocalMap:
        axis = tuple(min(radius, _LARGEST_RADIUS) * np.linspace(-1, 1, MAP_POINTS))
        centre = f"+lat_0={latitude:.8f} +lon_0={longitude:.8f}"
        grid = MapGrid(f"+proj=aeqd {centre} +R={EARTH_RADIUS:.0f}", axis, axis)
        return LocalMap(grid, (0, 0), (1e-3, 1e-3))

    def whole_map(self, x: Array, y: Array, values: Array) -> tuple[Array, Array, Array]:
        """The x, y and values to draw, from values (y, x) at some of the grid's coordinates."""
        east = (x + 180) % 360 - 180
        order = np.argsort(east)
        # The outer columns and rows are repeated, to reach the date line and the poles.
        east = np.r_[east[order[-1]] - 360, east[order], east[order[0]] + 360]
        values = np.pad(values[:, np.r_[order[-1], order, order[0]]], [(1, 1), (0, 0)], "edge")
        return east, np.r_[-90, y, 90], values

    @property
    def map_shape(self) -> float:
        """The whole map's height over its width."""
        return 0.5

    def frame_whole_map(self, axes: Axes, placed: bool = True) -> None:
        if placed:
            coasts.draw(axes, coasts.of_the_globe())
        axes.set(xlim=(-180, 180), ylim=(-90, 90), aspect="equal")
        axes.set_xticks(ticks := [-120, 0, 120], map(style.longitude_name, ticks))
        axes.set_yticks(ticks := [-60, 0, 60], map(style.latitude_name, ticks))

    def turn(self, grid: MapGrid, latitude: Array, longitude: Array) -> Array:
        """The angle from the geometry's x axis to that of a map of `map_around`."""
        return rotation_at(grid, latitude, longitude)


@dataclass(frozen=True)
class PlaneDrawing:
    """Rows may curve round a pole, so they are placed in kilometres; bands go by wavelength."""

    geometry: Plane

    row_word = "row"
    band_label = "wavelength (km)"
    directions = ("along x", "along y")

    @property
    def domain(self) -> str:
        rows, columns = self.geometry.shape
        if self.geometry.flat:
            return f"{self.geometry}, flat and with no real place"
        centre = (values[rows // 2, columns // 2] for values in self.geometry.grid.points())
        return f"{self.geometry}, centred on {style.place(*centre)}"

    @property
    def row_positions(self) -> Array:
        return np.arange(self.geometry.shape[0]) * self.geometry.spacing[0] / 1e3

    def mark_rows(self, axes: Axes) -> None:
        axes.set_xlabel("distance along y (km)")
        axes.xaxis.set_major_locator(MaxNLocator(5))

    @property
    def typical_row(self) -> tuple[int, str]:
        return self.geometry.shape[0] // 2, ", middle row"

    @property
    def band_positions(self) -> Array:
        wavenumbers = self.geometry.wavenumbers
        return 2e-3 * np.pi / np.where(wavenumbers > 0, wavenumbers, np.nan)

    @property
    def resolved_band_positions(self) -> Array:
        """NaN for waves that fit only along the diagonals, where any spectrum falls away."""
        positions = self.band_positions
        return np.where(positions >= 2e-3 * min(self.geometry.spacing), positions, np.nan)

    def bands_name(self, ends: list[float]) -> str:
        return "–".join(dict.fromkeys(f"{float(f'{end:.2g}'):g}" for end in ends)) + " km waves"

    def place_for(self, wanted: Place) -> Place | None:
        """The centre; or the equator, if that is wanted and crosses the domain."""
        rows, columns = self.geometry.shape
        latitude, longitude = (values[:, columns // 2] for values in self.geometry.grid.points())
        row = rows // 2
        if wanted[0] == 0:
            row = int(np.abs(latitude).argmin())
            if not (0 < row < rows - 1 and latitude.min() < 0 < latitude.max()):
                return None
            # Next to the centre it would only repeat the observation there.
            row = rows // 2 if abs(row - rows // 2) <= rows // 10 else row
        return float(latitude[row]), float(longitude[row])

    def map_around(self, latitude: float, longitude: float, radius: float) -> LocalMap:
        own, place = self.geometry.grid, (np.array(latitude), np.array(longitude))
        point = tuple(round(float(index)) for index in self.geometry.locate(*place))
        steps = [float(step[point]) for step in self.geometry.local_spacing[::-1]]
        x, y = map(float, own.to_map(*place))
        across, along = steps[0] / (own.x[1] - own.x[0]), steps[1] / (own.y[1] - own.y[0])
        axes = _window(own.x, x, radius / across), _window(own.y, y, radius / along)
        return LocalMap(MapGrid(own.projection, *axes), (x, y), (across / 1e3, along / 1e3))

    def whole_map(self, x: Array, y: Array, values: Array) -> tuple[Array, Array, Array]:
        grid = self.geometry.grid
        # The outer values are repeated, as thinning may have left out the edges.
        x, y = np.r_[grid.x[0], x, grid.x[-1]], np.r_[grid.y[0], y, grid.y[-1]]
        return *self._from_the_corner(x, y), np.pad(values, 1, "edge")

    @property
    def map_shape(self) -> float:
        height, width = np.multiply(np.subtract(self.geometry.shape, 1), self.geometry.spacing)
        return float(np.clip(height / width, *_MAP_SHAPES))

    def frame_whole_map(self, axes: Axes, placed: bool = True) -> None:
        grid = self.geometry.grid
        if placed and not self.geometry.flat:
            coasts.draw(axes, np.stack(self._from_the_corner(*self._coasts.T), axis=1))
        x, y = self._from_the_corner(np.array(grid.x), np.array(grid.y))
        axes.set(xlim=(0, x[-1]), ylim=(0, y[-1]), xlabel="x (km)", ylabel="y (km)")
        axes.set_box_aspect(self.map_shape)
        axes.locator_params(nbins=4, steps=[1, 2, 5, 10])

    @cached_property
    def _coasts(self) -> Array:
        return coasts.on_map(self.geometry.grid)

    def _from_the_corner(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Map coordinates as kilometres, at the domain's mean spacing."""
        grid, (dy, dx) = self.geometry.grid, self.geometry.spacing
        columns, rows = ((a - own[0]) / (own[1] - own[0]) for a, own in ((x, grid.x), (y, grid.y)))
        return columns * dx / 1e3, rows * dy / 1e3

    def turn(self, grid: MapGrid, latitude: Array, longitude: Array) -> Array:
        return np.zeros(latitude.shape)


_DRAWINGS: dict[str, Any] = {Sphere.kind: SphereDrawing, Plane.kind: PlaneDrawing}


def drawing_of(geometry: Geometry) -> SphereDrawing | PlaneDrawing:
    return _DRAWINGS[geometry.kind](geometry)


def _window(axis: tuple[float, ...], centre: float, reach: float) -> tuple[float, ...]:
    return tuple(
        np.linspace(max(axis[0], centre - reach), min(axis[-1], centre + reach), MAP_POINTS)
    )
