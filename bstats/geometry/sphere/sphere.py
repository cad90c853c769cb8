"""The globe at a triangular truncation. `Geometry` documents the methods."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr
from ducc0.fft import good_size

from bstats.constants import EARTH_RADIUS, EARTH_ROTATION
from bstats.errors import BstatsError
from bstats.geometry.grids import GlobalGrid, Grid, MapGrid, SpectralGrid
from bstats.variables import Array, Fields

from . import harmonics
from .harmonics import gaussian_latitudes
from .packing import Packing, packing

# Above this, a global B costs much and gains little; --truncation overrides it.
_LARGEST_DEFAULT_TRUNCATION = 255
# Small truncations get the alias-free quadratic grid; larger ones the cheaper linear grid.
_LARGEST_QUADRATIC_ROWS = 64
_REGION_DEGREES = 30


@dataclass(frozen=True)
class Sphere:
    """Fields on a Gaussian grid of `rows` latitudes, or as real spherical harmonics.

    Band n holds the 2n + 1 coefficients of total wavenumber n.
    """

    truncation: int
    rows: int = 0

    kind: ClassVar[str] = "sphere"
    is_global: ClassVar[bool] = True
    dims: ClassVar[tuple[str, str]] = ("latitude", "longitude")
    wind_variables: ClassVar[tuple[str, str]] = ("psi", "chi")
    default_bins: ClassVar[Literal["latitude", "domain"]] = "latitude"

    def __post_init__(self) -> None:
        if self.truncation < 1:
            raise BstatsError(f"The truncation is {self.truncation}; it must be at least 1.")
        if not self.rows:
            quadratic = min((3 * self.truncation + 2) // 2, _LARGEST_QUADRATIC_ROWS)
            half = (max(self.truncation + 1, quadratic) + 1) // 2
            object.__setattr__(self, "rows", 2 * good_size(half, True))

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers rebuild the tables sooner than they would receive them.
        return Sphere, (self.truncation, self.rows)

    def __str__(self) -> str:
        return f"the globe at T{self.truncation}"

    @classmethod
    def for_grid(cls, grid: GlobalGrid | SpectralGrid, truncation: int | None = None) -> "Sphere":
        """The sphere for an archive's grid; by default at its quadratic truncation."""
        if isinstance(grid, SpectralGrid):
            finest = default = grid.truncation
        else:
            finest = harmonics.finest_truncation(grid)
            default = min(finest, (max(grid.counts) - 1) // 3, (2 * len(grid.counts) - 1) // 3)
        if truncation is None:
            return cls(min(default, _LARGEST_DEFAULT_TRUNCATION))
        if truncation > finest:
            raise BstatsError(
                f"T{truncation} is finer than the archive ({grid}). "
                f"Use --truncation {finest} or less."
            )
        return cls(truncation)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, 2 * self.rows

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return ((self.truncation + 1) ** 2,)

    @cached_property
    def grid(self) -> GlobalGrid:
        return GlobalGrid(tuple(self.row_latitudes.tolist()), (self.shape[1],) * self.rows)

    @cached_property
    def weights(self) -> Array:
        return np.broadcast_to(harmonics.area_weights(self.grid), self.shape)

    @property
    def area(self) -> float:
        return 4 * np.pi * EARTH_RADIUS**2

    @property
    def flat(self) -> bool:
        return False

    @property
    def regions(self) -> Fields:
        regions = {}
        for south in range(-90, 90, _REGION_DEGREES):
            north = south + _REGION_DEGREES
            low, high = sorted(map(abs, (south, north)))
            rows = (self.row_latitudes >= south) & (self.row_latitudes < north)
            if rows.any():
                regions[f"{low}–{high}°{'S' if south < 0 else 'N'}"] = rows
        return regions

    @property
    def row_latitudes(self) -> Array:
        return gaussian_latitudes(self.rows)

    @cached_property
    def bands(self) -> tuple[slice, ...]:
        return tuple(slice(n**2, (n + 1) ** 2) for n in range(self.truncation + 1))

    @cached_property
    def wavenumbers(self) -> Array:
        n = np.arange(self.truncation + 1)
        return np.sqrt(n * (n + 1)) / EARTH_RADIUS

    @property
    def packing(self) -> Packing:
        return packing(self.truncation)

    @cached_property
    def _transform(self) -> harmonics.Transform:
        return harmonics.transform(self.truncation, self.grid)

    @cached_property
    def _gradient(self) -> Array:
        return self.wavenumbers[self.packing.degree]

    @cached_property
    def _inverse_gradient(self) -> Array:
        return np.concatenate([[0.0], 1 / self._gradient[1:]])

    def to_grid(self, field: Array) -> Array:
        return field if field.ndim == 3 else self._transform.synthesis(field[:, None])[:, 0]

    def to_grid_adjoint(self, grid: Array) -> Array:
        return self._transform.synthesis_adjoint(grid[:, None])[:, 0]

    def in_true_distance(self, variances: Array) -> "Sphere":
        return self

    def to_spectral(self, field: Array) -> Array:
        return field if field.ndim == 2 else self._transform.analysis(field[:, None])[:, 0]

    @property
    def compact(self) -> None:
        return None

    def to_spectral_adjoint(self, spectral: Array) -> Array:
        weights = harmonics.area_weights(self.grid)[:, 0]
        return self._transform.synthesis(spectral[:, None], weights)[:, 0]

    def winds(self, psi: Array, chi: Array) -> tuple[Array, Array]:
        return self.evaluate_winds(self.grid, psi, chi)

    def winds_adjoint(self, u: Array, v: Array) -> tuple[Array, Array]:
        parts = self._transform.synthesis_adjoint(_southward_and_eastward(u, v))
        parts *= self._gradient.astype(parts.dtype)
        return self.to_spectral_adjoint(parts[:, 1]), self.to_spectral_adjoint(parts[:, 0])

    def potentials(self, u: Array, v: Array) -> tuple[Array, Array]:
        fields = self.truncate_winds(self.grid, u, v)
        return fields["psi"], fields["chi"]

    @cached_property
    def _balance(self) -> tuple[Array, Array]:
        """The factors of ∇⁻²∇·(f∇), which links a coefficient only to those of its m at n ± 1.

        They are from each coefficient below the truncation to its neighbour at n + 1, and back.
        """
        below = self.truncation**2
        n, m = self.packing.degree[:below], self.packing.order[:below]
        epsilon = 2 * EARTH_ROTATION * np.sqrt(((n + 1) ** 2 - m**2) / (4 * (n + 1) ** 2 - 1))
        return epsilon * n / (n + 1), np.where(n > 0, epsilon * (n + 2) / (n + 1), 0.0)

    @cached_property
    def _neighbours(self) -> tuple[Any, Any]:
        """Where each coefficient's neighbour lies at n + 1, and at n − 1 if it has one."""
        places, n = np.arange(self.packing.degree.size), self.packing.degree
        return (places + 2 * n + 1)[: self.truncation**2], places - 2 * n + 1

    def _couple(self, spectral: Array, up: Array, down: Array) -> Array:
        above, below = self._neighbours
        from_below = np.zeros(below.size, spectral.dtype)
        from_below[above] = up
        result = np.take(spectral, below, axis=1, mode="clip")
        result *= from_below
        result[:, : above.size] += _times(np.take(spectral, above, axis=1, mode="clip"), down)
        return result

    def linear_balance(self, psi: Array) -> Array:
        up, down = self._balance
        return self._couple(self.to_spectral(psi), up, down)

    def linear_balance_adjoint(self, mass: Array) -> Array:
        up, down = self._balance
        return self.to_spectral_adjoint(self._couple(self.to_grid_adjoint(mass), down, up))

    def laplacian(self, field: Array) -> Array:
        return _times(self.to_spectral(field), -(self._gradient**2))

    def potential_of(self, laplacian: Array) -> Array:
        """The spectral field of zero mean with this Laplacian: ψ from vorticity, for one."""
        return _times(self.to_spectral(laplacian), -(self._inverse_gradient**2))

    def unfold_spectrum(self, variances: Array, roughness: Array) -> Array:
        return variances

    def mean_square(self, field: Array) -> Array:
        if field.ndim == 2:
            return np.einsum("lk,lk->l", field, field, dtype=float)
        return self.archive_mean_square(self.grid, field)

    def mean_square_gradient(self, field: Array) -> Array:
        return np.square(self.to_spectral(field), dtype=float) @ self._gradient**2

    def locate(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """Poleward of the outer rows, the row runs on to −½ and rows − ½ at the poles."""
        latitudes = np.concatenate([[-90], self.row_latitudes, [90]])
        rows = np.concatenate([[-0.5], np.arange(self.rows), [self.rows - 0.5]])
        row = np.interp(latitude, latitudes, rows, left=np.nan, right=np.nan)
        return row, np.mod(longitude, 360) * self.shape[1] / 360

    def rotation(self, latitude: Array, longitude: Array) -> Array:
        return np.zeros(np.shape(latitude))

    def evaluate(self, grid: GlobalGrid, field: Array) -> Array:
        """A field in either form on any global grid, (levels, *grid.shape)."""
        synthesis = harmonics.transform(self.truncation, grid).synthesis
        return synthesis(self.to_spectral(field)[:, None])[:, 0]

    def evaluate_winds(self, grid: GlobalGrid, psi: Array, chi: Array) -> tuple[Array, Array]:
        parts = np.stack([self.to_spectral(chi), self.to_spectral(psi)], axis=1)
        parts *= self._gradient.astype(parts.dtype)
        vector = harmonics.transform(self.truncation, grid).synthesis(parts)
        return vector[:, 1], np.negative(vector[:, 0], out=vector[:, 0])

    def coarsened(self, truncation: int) -> "Sphere | None":
        if truncation == self.truncation:
            return self
        return Sphere(truncation) if truncation < self.truncation else None

    def window(self, grid: Grid) -> tuple[Any, ...]:
        return ()

    def truncate(self, grid: Grid, values: Array) -> Array:
        if isinstance(grid, SpectralGrid):
            parts = np.ascontiguousarray(values).view(values.real.dtype)
            phase = (-1.0) ** self.packing.order * np.sqrt(self.packing.multiplicity)
            return _times(parts[:, self.packing.positions(grid.truncation)], phase)
        return harmonics.transform(self.truncation, _rings(grid)).analysis(values[:, None])[:, 0]

    def truncate_winds(self, grid: Grid, u: Array, v: Array) -> Fields:
        analysis = harmonics.transform(self.truncation, _rings(grid)).analysis
        parts = _times(analysis(_southward_and_eastward(u, v)), self._inverse_gradient)
        return {"psi": parts[:, 1], "chi": parts[:, 0]}

    def archive_mean_square(self, grid: Grid, values: Array) -> Array:
        if isinstance(grid, SpectralGrid):
            power = np.square(np.abs(values), dtype=float)
            return 2 * power.sum(axis=1) - power[:, : grid.truncation + 1].sum(axis=1)
        rings = _rings(grid)
        if rings.is_reduced:
            return np.square(values, dtype=float) @ harmonics.area_weights(rings)
        return np.vecdot(values, values) @ harmonics.area_weights(rings)[:, 0]

    def archive_wind_square(self, grid: Grid, psi: Array, chi: Array) -> Array:
        finest = sphere_of(grid)
        first, second = (finest.mean_square_gradient(finest.truncate(grid, x)) for x in (psi, chi))
        return first + second

    def archive_row_means(self, grid: Grid, values: Array) -> Array:
        if isinstance(grid, SpectralGrid):
            zonal = values[:, : grid.truncation + 1].real
            scaled = zonal * np.sqrt(2 * np.arange(grid.truncation + 1) + 1)
            return np.polynomial.legendre.legval(np.sin(np.radians(self.row_latitudes)), scaled.T)
        rings = _rings(grid)
        starts = np.cumsum(rings.counts) - rings.counts
        means = np.add.reduceat(values.reshape(len(values), -1), starts, axis=1) / rings.counts
        return np.array([np.interp(self.row_latitudes, rings.latitudes, row) for row in means])

    def to_dataset(self) -> xr.Dataset:

        latitude, longitude = self.grid.points()
        north = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
        east = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
        return xr.Dataset(
            coords={
                "latitude": ("latitude", latitude[:, 0], north),
                "longitude": ("longitude", longitude[0], east),
            },
            attrs={"geometry": self.kind, "truncation": self.truncation},
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Sphere":
        return cls(int(dataset.attrs["truncation"]), dataset.sizes["latitude"])


@lru_cache(maxsize=4)
def sphere_of(grid: Grid) -> Sphere:
    """The sphere that keeps all that a global grid resolves."""
    assert not isinstance(grid, MapGrid)
    return Sphere(
        grid.truncation if isinstance(grid, SpectralGrid) else harmonics.finest_truncation(grid)
    )


def _times(field: Array, factor: Array) -> Array:
    """The product, in the precision of the field."""
    return field * factor.astype(field.dtype, copy=False)


def _southward_and_eastward(u: Array, v: Array) -> Array:
    vector = np.empty((len(u), 2, *u.shape[1:]), np.result_type(u, v))
    np.negative(v, out=vector[:, 0])
    vector[:, 1] = u
    return vector


def _rings(grid: Grid) -> GlobalGrid:
    if isinstance(grid, MapGrid | SpectralGrid):
        raise TypeError(f"expected a global grid of points, not {grid}")
    return grid
