"""A map of the ground round one place, on the sphere or the plane."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.constants import EARTH_RADIUS
from bstats.geometry.base import Geometry
from bstats.geometry.grids import GlobalGrid, MapGrid
from bstats.geometry.interpolation import stencil
from bstats.validation.couplings import grid_points
from bstats.variables import Array

from . import coasts, style
from .drawing import MAP_POINTS, drawing_of

_ARROW_STRIDE = 4
# Not black, or coasts would be taken for arrows.
_COAST = "#3f7d4e"


@dataclass(frozen=True)
class View:
    """The points of `grid`, which lie `x` and `y` kilometres from the place at `origin`."""

    geometry: Geometry
    grid: MapGrid
    origin: tuple[float, float]
    kilometres: tuple[float, float]  # in a unit of the map's x and y

    @classmethod
    def around(cls, geometry: Geometry, latitude: float, longitude: float, radius: float) -> Self:
        """The square that reaches `radius` metres from a place, or to the domain's edge."""
        return cls(geometry, *drawing_of(geometry).map_around(latitude, longitude, radius))

    @property
    def x(self) -> Array:
        return (np.array(self.grid.x) - self.origin[0]) * self.kilometres[0]

    @property
    def y(self) -> Array:
        return (np.array(self.grid.y) - self.origin[1]) * self.kilometres[1]

    @property
    def directions(self) -> tuple[str, str]:
        """The names of x and y."""
        return drawing_of(self.geometry).directions

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        return self.grid.points()

    def _at(self, field: Array, latitude: Array, longitude: Array, vector: bool) -> Array:
        source = self.geometry.grid
        assert isinstance(source, GlobalGrid | MapGrid)
        weights = stencil(source, latitude.ravel(), longitude.ravel(), vector=vector)
        values = weights.level_matrix() @ field.reshape(len(field), -1).T
        return values.T.reshape(-1, *latitude.shape)

    def scalar(self, field: Array, x: Array, y: Array) -> Array:
        """A field (levels, rows, columns) at positions in km, as (levels, *x.shape)."""
        return self._at(field, *self._to_earth(x, y), vector=False)

    def winds(self, u: Array, v: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """The same for a wind, which is turned to this map's axes."""
        places = self._to_earth(x, y)
        u, v = (self._at(component, *places, vector=True) for component in (u, v))
        angle = drawing_of(self.geometry).turn(self.grid, *places)
        return u * np.cos(angle) + v * np.sin(angle), v * np.cos(angle) - u * np.sin(angle)

    def _to_earth(self, x: Array, y: Array) -> tuple[Array, Array]:
        (x0, y0), (across, along) = self.origin, self.kilometres
        return self.grid.to_earth(x0 + x / across, y0 + y / along)

    def frame(self, axes: Axes, placed: bool = True) -> None:
        """Distances along the sides, and coasts and a graticule where the place is real."""
        if placed and not self.geometry.flat:
            lines = coasts.on_map(self.grid)
            coasts.draw(axes, (lines - self.origin) * self.kilometres, _COAST)
            self._graticule(axes)
        axes.set(xlim=self.x[[0, -1]], ylim=self.y[[0, -1]], aspect="equal")
        axes.set_xlabel(f"distance {self.directions[0]} (km)")
        axes.set_ylabel(f"distance {self.directions[1]} (km)")
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])

    def arrows(self, axes: Axes, u: Array, v: Array, where: str = "") -> None:
        """The wind on one level, with an arrow of known length under the map."""
        start = _ARROW_STRIDE // 2
        x, y = np.meshgrid(self.x[start::_ARROW_STRIDE], self.y[start::_ARROW_STRIDE])
        (u,), (v,) = self.winds(u[None], v[None], x, y)
        speed = np.hypot(u, v)
        u, v = (np.ma.masked_where(speed < 0.04 * speed.max(), part) for part in (u, v))
        longest = 1.5 * min(x[0, 1] - x[0, 0], y[1, 0] - y[0, 0])
        scaling = {"scale": speed.max() / longest, "scale_units": "x", "width": 0.005}
        arrows = axes.quiver(x, y, u, v, color=style.INK, pivot="middle", **scaling)
        key = float(f"{speed.max():.1g}")
        label = f"{key:g} m s⁻¹{where}"
        axes.quiverkey(arrows, 0.99, 1.04, key, label, labelpos="W", fontproperties={"size": 7.5})

    def _graticule(self, axes: Axes) -> None:
        latitude, longitude = self._points
        middle = longitude[MAP_POINTS // 2, MAP_POINTS // 2]
        longitude = middle + (longitude - middle + 180) % 360 - 180
        along = np.linspace(0, 1, 200)
        south, north, west, east = latitude.min(), latitude.max(), longitude.min(), longitude.max()
        ticks = MaxNLocator(5, steps=[1, 1.5, 2, 3, 5, 6, 10])
        for value in ticks.tick_values(south, north):
            if south < value < min(north, 89):
                parallel = np.full(along.size, value), west + (east - west) * along
                self._line(axes, *parallel, style.latitude_name(value), side=0)
        round_a_pole = east - west > 300
        for value in range(-180, 180, 60) if round_a_pole else ticks.tick_values(west, east):
            meridian = south + (north - south) * along, np.full(along.size, value)
            self._line(axes, *meridian, style.longitude_name(value), side=1)

    def _line(self, axes: Axes, latitude: Array, longitude: Array, label: str, side: int) -> None:
        """A parallel, named at its left end (side 0), or a meridian, named at its lower (1)."""
        on_map = np.stack(self.grid.to_map(latitude, longitude), axis=1)
        points = (on_map - self.origin) * self.kilometres
        low, high = np.array([self.x[[0, -1]], self.y[[0, -1]]]).T
        shares = (points - low) / (high - low)
        points[~(np.abs(shares - 0.5) < 0.6).all(axis=1)] = np.nan
        axes.plot(*points.T, color=style.GREY, linewidth=0.4, alpha=0.7)
        margin = (0.49, 0.4) if side == 0 else (0.36, 0.49)
        inside = np.flatnonzero((np.abs(shares - 0.5) < margin).all(axis=1))
        if inside.size and shares[end := inside[shares[inside, side].argmin()], side] < 0.4:
            align = "left" if side == 0 else "center"
            x, y = points[end]
            axes.text(x, y, label, size=6.5, color="#5a6472", ha=align, va="bottom")


def reach(geometry: Geometry, latitude: float, longitude: float, field: Array) -> float:
    """A distance in metres from a place that takes in nearly all of a field (rows, columns)."""
    there, here = np.radians(grid_points(geometry)), np.radians([latitude, longitude])
    apart = np.sin((there[1] - here[1]) / 2) ** 2 * np.cos(there[0]) * np.cos(here[0])
    haversine = (np.sin((there[0] - here[0]) / 2) ** 2 + apart).clip(0, 1)
    distance = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine)).ravel()
    order = np.argsort(distance)
    # The fourth power discounts the faint noise that a sampled correlation has far away.
    size = field / (np.abs(field).max() or 1)
    held = np.cumsum((geometry.weights * size**4).ravel()[order])
    core = distance[order][np.searchsorted(held, 0.9 * held[-1])]
    shortest_wave = 2 * np.pi / geometry.wavenumbers[-1]
    return float(max(3 * core, 1.5 * shortest_wave))
