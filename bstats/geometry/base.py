"""What a block may ask of the sphere or the plane.

A field always has a leading level axis, of length one at the surface. It is in one of two forms:
*grid*, (levels, rows, columns) with the southern row first, or *spectral*, (levels, coefficients).
Spectral coefficients are real, sorted into bands of total wavenumber, and scaled so that their
squares sum to the field's mean square. Methods keep single precision where they are given it.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bstats.variables import Array, Fields

from .grids import GlobalGrid, Grid, MapGrid


class Synthesis(Protocol):
    """From spectral fields to the grid."""

    def to_grid(self, field: Array) -> Array: ...

    def to_grid_adjoint(self, grid: Array) -> Array: ...


# Weights and values, (levels, values). The weighted products of two fields' add up to the area mean
# of the product of their gradients. With the weights in them, small values would underflow.
GradientTerms = list[tuple[float, Array]]


class Compact(NamedTuple):
    """The spectral form of a grid without the coefficients that are always zero.

    `places` says where among all the coefficients the others lie. `gradient_terms` takes a grid and
    this form of it, and is given where that costs less than the gradient does.
    """

    analysis: Callable[[Array], Array]
    bands: tuple[slice, ...]
    places: NDArray[np.intp]
    gradient_terms: Callable[[Array, Array], GradientTerms] | None = None


class Geometry(Protocol):
    kind: ClassVar[str]
    # Whether it covers the globe, with its axes east and north.
    is_global: ClassVar[bool]
    # The names of the two axes of the grid in a file.
    dims: ClassVar[tuple[str, str]]
    # The form in which a sample store holds the wind.
    wind_variables: ClassVar[tuple[str, str]]
    # Where the statistics of ψ and χ may vary: on a plane their edge rows are a convention.
    default_bins: ClassVar[Literal["latitude", "domain"]]

    def __hash__(self) -> int: ...

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of the grid."""

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """The shape of one level as `truncate` returns it."""

    @property
    def grid(self) -> GlobalGrid | MapGrid:
        """The geometry's own grid."""

    @property
    def weights(self) -> Array:
        """Each point's share of the area, (rows, columns)."""

    @property
    def area(self) -> float:
        """In m²."""

    @property
    def flat(self) -> bool:
        """Whether the grid has a spacing but no real place on the Earth."""

    @property
    def regions(self) -> Fields:
        """A few named runs of rows, as masks, that statistics are compared over."""

    @property
    def row_latitudes(self) -> Array:
        """The mean latitude of each row in degrees."""

    @property
    def bands(self) -> tuple[slice, ...]:
        """Where each band of total wavenumber lies among the coefficients."""

    @property
    def wavenumbers(self) -> Array:
        """The root of minus the Laplacian's eigenvalue in each band, in 1/m."""

    def to_grid(self, field: Array) -> Array:
        """The grid form of a field in either form."""

    def to_grid_adjoint(self, grid: Array) -> Array: ...

    def in_true_distance(self, variances: Array) -> Synthesis:
        """A `to_grid` that keeps correlations round where the shape of the cells changes.

        It is for coefficients with these band variances, (bands, levels).
        """

    def to_spectral(self, field: Array) -> Array:
        """The spectral form of a field in either form."""

    @property
    def compact(self) -> Compact | None:
        """None where a grid can fill every coefficient."""

    def to_spectral_adjoint(self, spectral: Array) -> Array: ...

    def winds(self, psi: Array, chi: Array) -> tuple[Array, Array]:
        """u and v on the grid and along its axes, from potentials in either form."""

    def winds_adjoint(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The adjoint of `winds` for potentials on the grid."""

    def potentials(self, u: Array, v: Array) -> tuple[Array, Array]:
        """ψ and χ, in either form, that `winds` turns back into u and v."""

    def linear_balance(self, psi: Array) -> Array:
        """P with ∇²P = ∇·(f∇ψ), from and to either form."""

    def linear_balance_adjoint(self, mass: Array) -> Array:
        """The adjoint of `linear_balance` from grid to grid."""

    def laplacian(self, field: Array) -> Array:
        """∇² of a field, from and to either form."""

    def unfold_spectrum(self, variances: Array, roughness: Array) -> Array:
        """Band variances, (bands, levels), of the homogeneous field whose samples show these.

        `roughness` is the samples' mean square gradient over their mean square, at each level.
        """

    def mean_square(self, field: Array) -> Array:
        """The area mean of the square at each level, in double precision."""

    def mean_square_gradient(self, field: Array) -> Array:
        """The area mean of |∇ field|² at each level, in double precision."""

    def locate(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """Fractional row and column of points; NaN outside the domain."""

    def rotation(self, latitude: Array, longitude: Array) -> Array:
        """The angle from east to the grid's x axis, anticlockwise in radians."""

    def coarsened(self, truncation: int) -> "Geometry | None":
        """The geometry whose stored fields are the start of these, if that truncation has one."""

    def window(self, grid: Grid) -> tuple[Any, ...]:
        """The index of the part of an archive's grid that is used."""

    def truncate(self, grid: Grid, values: Array) -> Array:
        """Fields on an archive's grid, (levels, *grid.shape), in the form that a store holds."""

    def truncate_winds(self, grid: Grid, u: Array, v: Array) -> Fields:
        """The same for winds along the axes of that grid; the keys are `wind_variables`."""

    def archive_mean_square(self, grid: Grid, values: Array) -> Array:
        """The area mean over the domain of the square of fields before truncation."""

    def archive_wind_square(self, grid: Grid, psi: Array, chi: Array) -> Array:
        """The same of u² + v², for the wind of potentials on an archive's grid."""

    def archive_row_means(self, grid: Grid, values: Array) -> Array:
        """Means of fields on an archive's grid along this geometry's rows, (levels, rows)."""

    def to_dataset(self) -> xr.Dataset:
        """The coordinates of the grid, with the attributes that `geometry_of` rebuilds it from."""
