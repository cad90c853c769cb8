"""A limited area. `Geometry` documents the methods."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bstats.constants import EARTH_RADIUS, EARTH_ROTATION
from bstats.errors import BstatsError
from bstats.geometry.base import Compact
from bstats.geometry.grids import Grid, MapGrid
from bstats.variables import Array, Fields

from . import maps
from .calculus import Calculus
from .cosine_gradients import REACH, CosineGradients
from .operators import Operators
from .stretch import StretchedWaves
from .trends import Trends
from .waves import Waves, tilted, wave_gradients, wave_means

# A derivative at the edge needs four points.
_FEWEST_POINTS = 4
# A point this far outside, in grid lengths, is on the edge but for rounding.
_EDGE_TOLERANCE = 1e-3
# Cells whose aspect varies by less than this share count as having one shape.
_SAME_SHAPE = 0.01


@dataclass(frozen=True)
class Plane:
    """Fields on a rectangle of a map, or as Fourier waves on a larger one (see `Waves`).

    `truncation` keeps the wavelengths that it would on the sphere; None keeps all. A `flat` plane
    has unit map factors, one Coriolis parameter, and its x axis pointing east everywhere.
    """

    grid: MapGrid
    truncation: int | None = None
    flat: bool = False

    kind: ClassVar[str] = "plane"
    is_global: ClassVar[bool] = False
    dims: ClassVar[tuple[str, str]] = ("y", "x")
    wind_variables: ClassVar[tuple[str, str]] = ("u", "v")
    # By row, the variances of ψ and χ would show the conditions at the edge, not the weather.
    default_bins: ClassVar[Literal["latitude", "domain"]] = "domain"

    def __post_init__(self) -> None:
        if min(self.shape) < _FEWEST_POINTS:
            raise BstatsError(
                f"The domain has {self.shape[1]} × {self.shape[0]} points, and needs at least "
                f"{_FEWEST_POINTS} each way. Use a larger --box or a smaller --rim."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker builds the tables once, however many tasks bring it this plane.
        return _shared, (self.grid, self.truncation, self.flat)

    def __str__(self) -> str:
        dy, dx = self.spacing
        step = f"{dx / 1e3:.3g}" + f" by {dy / 1e3:.3g}" * (abs(dy / dx - 1) > 0.01)
        truncation = f", at T{self.truncation}" if self.truncation else ""
        return (
            f"a limited area of {self.shape[1]} × {self.shape[0]} points about {step} km apart"
            + truncation
        )

    @classmethod
    def for_grid(
        cls,
        grid: Grid,
        *,
        truncation: int | None = None,
        rim: int = 0,
        box: maps.Box | None = None,
    ) -> "Plane":
        """The plane for an archive's grid, less `rim` points at each edge.

        `box` is south, north, west and east in degrees. The largest rectangle of the grid that
        lies inside it is kept.
        """
        plane = cls(maps.cut(grid, rim, box), truncation)
        extents = np.multiply(plane.shape, plane.spacing)
        coarsest = int(np.ceil(2 * np.pi * EARTH_RADIUS / extents.min()))
        if truncation is not None and truncation < coarsest:
            raise BstatsError(
                f"T{truncation} keeps only waves longer than the domain ({plane}). "
                f"Use --truncation {coarsest} or more, or leave it out."
            )
        return plane

    @classmethod
    def cartesian(
        cls, rows: int, columns: int, spacing: float, latitude: float = 45.0, longitude: float = 0.0
    ) -> "Plane":
        """A flat plane of points `spacing` metres apart, centred on a latitude and longitude."""
        if not (spacing > 0 and abs(latitude) <= 90):
            raise BstatsError(
                f"A grid cannot have a spacing of {spacing:g} m and latitude {latitude:g}. "
                "Give a positive spacing and a latitude from −90 to 90."
            )
        y, x = (tuple(((np.arange(n) - (n - 1) / 2) * spacing).tolist()) for n in (rows, columns))
        centre = f"+lat_0={latitude:.10g} +lon_0={longitude:.10g}"
        return cls(MapGrid(f"+proj=stere {centre} +R={EARTH_RADIUS:.0f}", x, y), flat=True)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.grid.y), len(self.grid.x)

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return self.shape

    @cached_property
    def _metric(self) -> tuple[Array, Array]:
        if self.flat:
            return np.full(self.shape, self.grid.y[1] - self.grid.y[0]), np.ones((self.shape[0], 1))
        return maps.true_spacing(self.grid)

    @property
    def local_spacing(self) -> tuple[Array, Array]:
        """The true distance in metres between rows, and between columns, at each point."""
        dy, aspect = self._metric
        return dy, dy / aspect

    @cached_property
    def spacing(self) -> tuple[float, float]:
        """The distances between rows and between columns that give gradients their mean square."""
        dy, dx = (float(np.sum(self.weights / step**2) ** -0.5) for step in self.local_spacing)
        return dy, dx

    @cached_property
    def weights(self) -> Array:
        area = np.multiply(*self.local_spacing)
        return area / area.sum()

    @property
    def area(self) -> float:
        return float(np.prod(self.shape) * np.prod(self.spacing))

    @property
    def regions(self) -> Fields:
        third, names = np.arange(self.shape[0]) * 3 // self.shape[0], ("first", "middle", "last")
        return {f"the {name} third of the rows": third == i for i, name in enumerate(names)}

    @cached_property
    def _latitudes(self) -> Array:
        return self.grid.points()[0]

    @property
    def row_latitudes(self) -> Array:
        return self._latitudes.mean(axis=1)

    @cached_property
    def coriolis(self) -> Array:
        """The Coriolis parameter at each point."""
        origin = np.zeros((1, 1))
        latitude = self.grid.to_earth(origin, origin)[0] if self.flat else self._latitudes
        return np.broadcast_to(2 * EARTH_ROTATION * np.sin(np.radians(latitude)), self.shape)

    @cached_property
    def waves(self) -> Waves:
        limit = np.inf if self.truncation is None else (self.truncation + 0.5) / EARTH_RADIUS
        return Waves(self.shape, self.spacing, limit)

    @cached_property
    def _calculus(self) -> Calculus:
        return Calculus(self.shape, self._metric[1])

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self._calculus, self._metric[0], self.weights, self.coriolis)

    @cached_property
    def trends(self) -> Trends:
        return Trends(self.weights, self.local_spacing, self._calculus)

    @property
    def bands(self) -> tuple[slice, ...]:
        return self.waves.bands

    @property
    def wavenumbers(self) -> Array:
        return self.waves.wavenumbers

    def to_grid(self, field: Array) -> Array:
        return field if field.ndim == 3 else self.waves.synthesis(field)

    def to_grid_adjoint(self, grid: Array) -> Array:
        return self.waves.synthesis_adjoint(grid)

    def in_true_distance(self, variances: Array) -> "Plane | StretchedWaves":
        (dy, dx), aspect = self.spacing, self._metric[1][:, 0]
        if np.ptp(aspect) < _SAME_SHAPE * aspect.min():
            return self
        return StretchedWaves.of(self.waves, variances, aspect * dx / dy)

    def to_spectral(self, field: Array) -> Array:
        return field if field.ndim == 2 else self.waves.analysis(field)

    @cached_property
    def compact(self) -> Compact:
        if self.truncation is not None or np.ptp(self._metric[1]) or min(self.shape) < REACH:
            return self.waves.compact
        y, x = (float(np.mean(self.weights / step**2)) for step in self.local_spacing)
        gradients = CosineGradients(self.shape, (y, x), self.waves.cosine_order)
        return self.waves.compact._replace(gradient_terms=gradients.terms)

    def to_spectral_adjoint(self, spectral: Array) -> Array:
        return self.waves.analysis_adjoint(spectral)

    def unfold_spectrum(self, variances: Array, roughness: Array) -> Array:
        spectrum = self.waves.unfold(variances)
        shares = tilted(spectrum, self.wavenumbers, self.band_gradients, roughness)
        return shares * variances.sum(axis=0)

    @cached_property
    def band_gradients(self) -> Array:
        """What `mean_square_gradient` finds in a homogeneous field of unit variance in each band.

        It departs from the squared wavenumber for the shortest waves, most of all at the edges.
        """
        dy, dx = self.local_spacing
        y = wave_gradients(self._calculus.d_dy, np.sum(self.weights / dy**2, axis=1))
        x = wave_gradients(self._calculus.d_dx, np.sum(self.weights / dx**2, axis=0))
        return self.waves.band_means(np.add.outer(y, x))

    @cached_property
    def band_trends(self) -> Array:
        """The variance of the amplitude of each trend in such a field, (trends, bands)."""
        mean_y, slope_y = wave_means(self._calculus.d_dy / self.spacing[0])
        mean_x, slope_x = wave_means(self._calculus.d_dx / self.spacing[1])
        squares = np.outer(mean_y, mean_x), np.outer(mean_y, slope_x), np.outer(slope_y, mean_x)
        units = np.r_[1, self.mean_square_gradient(self.trends.patterns[1:])]
        return np.array([self.waves.band_means(each) for each in squares]) / units[:, None]

    def gradient(self, field: Array) -> tuple[Array, Array]:
        """Along x and y, in true distance."""
        return self._operators.gradient(self.to_grid(field))

    def winds(self, psi: Array, chi: Array) -> tuple[Array, Array]:
        return self._operators.winds(self.to_grid(psi), self.to_grid(chi))

    def winds_adjoint(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self._operators.winds_adjoint(u, v)

    def potentials(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self._operators.potentials(u, v)

    def linear_balance(self, psi: Array) -> Array:
        return self._operators.linear_balance(self.to_grid(psi))

    def linear_balance_adjoint(self, mass: Array) -> Array:
        return self._operators.linear_balance_adjoint(mass)

    def laplacian(self, field: Array) -> Array:
        return self._operators.laplacian(self.to_grid(field))

    def mean_square(self, field: Array) -> Array:
        return self._operators.mean_square(self.to_grid(field))

    def mean_square_gradient(self, field: Array) -> Array:
        return self._operators.mean_square_gradient(self.to_grid(field))

    def locate(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        x, y = self.grid.to_map(np.asarray(latitude, float), np.asarray(longitude, float))
        row, column = _index(y, self.grid.y), _index(x, self.grid.x)
        outside = np.isnan(row + column)
        return np.where(outside, np.nan, row), np.where(outside, np.nan, column)

    def rotation(self, latitude: Array, longitude: Array) -> Array:
        if self.flat:
            return np.zeros(np.shape(latitude))
        return maps.rotation_at(self.grid, latitude, longitude)

    def coarsened(self, truncation: int) -> "Plane | None":
        return self if truncation == self.truncation else None

    def window(self, grid: Grid) -> maps.Window:
        """Rows and columns such that `values[..., rows, columns]` are this plane's points."""
        return maps.window(self.grid, grid)

    def _inside(self, grid: Grid, values: Array) -> Array:
        rows, columns = self.window(grid)
        return values[..., rows, columns]

    def truncate(self, grid: Grid, values: Array) -> Array:
        inside = np.ascontiguousarray(self._inside(grid, values))
        return inside if self.truncation is None else self.waves.smooth(inside)

    def truncate_winds(self, grid: Grid, u: Array, v: Array) -> Fields:
        return {"u": self.truncate(grid, u), "v": self.truncate(grid, v)}

    def archive_mean_square(self, grid: Grid, values: Array) -> Array:
        return self.mean_square(self._inside(grid, values))

    def archive_wind_square(self, grid: Grid, psi: Array, chi: Array) -> Array:
        u, v = self.winds(self._inside(grid, psi), self._inside(grid, chi))
        return self.mean_square(u) + self.mean_square(v)

    def archive_row_means(self, grid: Grid, values: Array) -> Array:
        return self._operators.row_means(self._inside(grid, values))

    def to_dataset(self) -> xr.Dataset:

        latitude, longitude = self.grid.points()
        units = "degrees" if self.grid.is_angular else "m"
        north = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
        east = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
        attrs: dict[str, Any] = {"geometry": self.kind, "projection": self.grid.projection}
        if self.truncation is not None:
            attrs["truncation"] = self.truncation
        if self.flat:
            attrs["flat"] = 1
        return xr.Dataset(
            coords={
                "y": ("y", np.array(self.grid.y), {"long_name": "y on the map", "units": units}),
                "x": ("x", np.array(self.grid.x), {"long_name": "x on the map", "units": units}),
                "latitude": (self.dims, latitude, north),
                "longitude": (self.dims, longitude, east),
            },
            attrs=attrs,
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Plane":
        x, y = (tuple(dataset[name].values.tolist()) for name in ("x", "y"))
        attrs = dataset.attrs
        truncation = int(attrs["truncation"]) if "truncation" in attrs else None
        return _shared(MapGrid(attrs["projection"], x, y), truncation, bool(attrs.get("flat")))


def as_plane(geometry: object, refusal: str) -> Plane:
    """For what only a limited area can do."""
    if not isinstance(geometry, Plane):
        raise BstatsError(refusal)
    return geometry


@lru_cache(maxsize=4)
def _shared(grid: MapGrid, truncation: int | None, flat: bool) -> Plane:
    return Plane(grid, truncation, flat)


def _index(position: Array, axis: tuple[float, ...]) -> Array:
    margin = _EDGE_TOLERANCE * (axis[1] - axis[0])
    inside = (position >= axis[0] - margin) & (position <= axis[-1] + margin)
    return np.where(inside, np.interp(position, axis, np.arange(len(axis))), np.nan)
