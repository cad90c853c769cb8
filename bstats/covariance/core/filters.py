"""What the horizontal filters share: the shapes of their spectra, and the fit of a scale."""

from typing import Literal

import numpy as np
import xarray as xr

from bstats.errors import BstatsError
from bstats.geometry.base import Geometry
from bstats.geometry.plane import Plane, as_plane
from bstats.geometry.space import Space
from bstats.variables import Array, Fields

from .binning import band_sizes
from .block import parameter
from .matrices import divide
from .sample import Statistic
from .statistics import MeanSquare
from .sums import Moments

Shape = Literal["soar", "gaussian"]

_BISECTIONS = 50
# The scales searched, as multiples of the shortest and the longest 1 / wavenumber.
_SHORTEST, _LONGEST = 1e-3, 1e2


def mode_dim(name: str) -> str:
    """The axis in a file of a variable's vertical modes, or of whatever a filter acts on."""
    return f"mode_{name}"


def density(shape: Shape, scaled_wavenumber: Array) -> Array:
    """The two-dimensional spectrum at ks of (1 + r/s) exp(−r/s), or of exp(−r²/2s²)."""
    squared = scaled_wavenumber**2
    return (1 + squared) ** -2.5 if shape == "soar" else np.exp(-squared / 2)


def band_shares(geometry: Geometry, shape: Shape, scales: Array) -> Array:
    """The share of the variance in each band, (bands, modes), for scales in metres."""
    spectra = band_sizes(geometry)[:, None] * density(shape, np.outer(geometry.wavenumbers, scales))
    return spectra / spectra.sum(axis=0)


def roughness_statistics(names: tuple[str, ...]) -> list[Statistic]:
    return [MeanSquare(name, of_gradient) for name in names for of_gradient in (False, True)]


def roughness(moments: Moments, name: str) -> Array:
    """The mean square gradient over the mean square: 2 / L², where L is Daley's length."""
    return divide(moments.mean(MeanSquare(name, True)), moments.mean(MeanSquare(name)))


def mean_square_wavenumber(geometry: Geometry, spectra: Array) -> Array:
    """The roughness of band variances, (bands, modes)."""
    return divide(geometry.wavenumbers**2 @ spectra, spectra.sum(axis=0))


def scales_for(geometry: Geometry, shape: Shape, target: Array) -> Array:
    """The scales that give a target roughness, at the geometry's resolution.

    That makes the variance of the wind right when the field is ψ. The scale is the length itself
    only where the bands reach far into the spectrum's tail, which for SOAR they seldom do.
    """
    low = np.full(target.shape, _SHORTEST / geometry.wavenumbers[-1])
    high = np.full(target.shape, _LONGEST / geometry.wavenumbers[1])
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        rough = mean_square_wavenumber(geometry, band_shares(geometry, shape, middle)) > target
        low, high = np.where(rough, middle, low), np.where(rough, high, middle)
    return middle


def scale_parameters(space: Space, scales: Fields) -> dict[str, xr.Variable]:
    """Scales in metres, (modes,) or (modes, rows, columns), as a block keeps them."""
    return {f"filter_scale_{n}": _scale_parameter(space, n, scales[n]) for n in scales}


def _scale_parameter(space: Space, name: str, scales: Array) -> xr.Variable:
    scales = np.asarray(scales, float)
    if not (np.isfinite(scales) & (scales > 0)).all():
        raise BstatsError(f"A horizontal scale of {name} is not a positive number. Correct it.")
    long_name = f"scale of the horizontal filter of each mode of {space.describe(name).long_name}"
    dims = (mode_dim(name), *space.geometry.dims)[: scales.ndim]
    return parameter(dims, scales, long_name, "m")


def plane_for(geometry: Geometry, what: str) -> Plane:
    return as_plane(
        geometry,
        f"The {what} needs a limited area, and this is {geometry}. "
        "Cut one out with --box, or choose a spectral filter.",
    )
