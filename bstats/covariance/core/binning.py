"""The bins that statistics are gathered in."""

import numpy as np

from bstats.geometry.base import Geometry
from bstats.geometry.space import Space
from bstats.variables import Array

from .statistics import Bins


def bin_dims(space: Space, bins: Bins) -> tuple[str, ...]:
    """The axis that the bins have in a file: none for the domain."""
    return {"domain": (), "latitude": space.geometry.dims[:1], "wavenumber": ("band",)}[bins]


def band_sizes(geometry: Geometry) -> Array:
    """The number of coefficients in each band."""
    return np.array([band.stop - band.start for band in geometry.bands])


def bin_weights(space: Space, bins: Bins) -> Array:
    """The weights that add the bins of a `Product` up to the domain's."""
    if bins == "latitude":
        return space.row_weights
    return np.ones(1 if bins == "domain" else len(space.geometry.bands))


def pool_rows(
    space: Space, means: Array, smoothing: float = 0.0, band_width: float = 0.0, axis: int = 0
) -> Array:
    """Average row statistics, by area, in latitude bands and then under a Gaussian.

    Both widths are in degrees; `smoothing` is the Gaussian's standard deviation.
    """
    latitudes = space.geometry.row_latitudes
    kernels = []
    if band_width:
        band = np.floor((latitudes + 90) / band_width)
        kernels.append(band[:, None] == band)
    if smoothing:
        kernels.append(np.exp(-0.5 * ((latitudes[:, None] - latitudes) / smoothing) ** 2))
    for kernel in kernels:
        weights = kernel * space.row_weights
        weights /= weights.sum(axis=1, keepdims=True)
        means = np.moveaxis(np.tensordot(weights, means, (1, axis)), 0, axis)
    return means
