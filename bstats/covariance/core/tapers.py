"""Tapers against sampling noise between the distant levels of a deep column.

A spurious correlation of 0.03 is harmless alone. A sounding has dozens of independent values, and
together they put an increment of noise on every level that is not observed.
"""

import numpy as np

from bstats.geometry.space import Space
from bstats.variables import Array

from .binning import band_sizes
from .matrices import diagonal, divide, eofs, scale_both_sides, to_correlation

# In ln p. A taper is one as far as its reach, and falls smoothly to zero at twice that.
_REACHES = (4.0, 2.8, 2.0)
# Successive dates are not independent, nor are the waves of a field whose σ varies in space.
_VALUES_PER_DEGREE_OF_FREEDOM = 2.0
# A taper is not positive definite, and could leave a mode of the samples without variance.
_UNTAPERED_SHARE = 0.1


def reaches(space: Space) -> tuple[float, ...]:
    """Zero, which stands for no taper, and then those whose taper ends within the column."""
    depth = np.ptp(np.log(space.mean_pressure())) if space.levels.has_pressure else 0
    return (0.0, *(reach for reach in _REACHES if 2 * reach < depth))


def taper(space: Space, first: str, second: str, reach: float) -> Array:
    """(levels of one variable, levels of the other)."""
    if not reach:
        return np.ones((space.count(first), space.count(second)))
    distance = np.abs(np.log(space.mean_pressure(first)[:, None] / space.mean_pressure(second)))
    return (1 + np.cos(np.pi * (distance / reach - 1).clip(0, 1))) / 2


def tapered_bands(space: Space, name: str, bands: Array, dof: float) -> Array:
    """Covariances (bands, levels, levels), each with the taper that leaves it the least error.

    What a taper takes away is worth keeping if its square is over twice the variance of the noise.
    """
    tapers = np.array([taper(space, name, name, reach) for reach in reaches(space)])
    if (tapers == 1).all():
        return bands
    sizes = band_sizes(space.geometry)
    # A limited area has more waves than grid points.
    values = dof * sizes * min(1, space.geometry.weights.size / sizes.sum())
    noise = _VALUES_PER_DEGREE_OF_FREEDOM / values
    result = bands.copy()
    for band, variance, cut in zip(bands, noise, result, strict=True):
        squares = to_correlation(band) ** 2
        errors = (1 - tapers) ** 2 * squares - 2 * (1 - tapers) * variance * (squares > 0)
        if best := errors.sum(axis=(1, 2)).argmin():
            cut += (1 - _UNTAPERED_SHARE) * (_positive(band * tapers[best]) - band)
    return result


def _positive(covariance: Array) -> Array:
    """Without negative eigenvalues, and with the same diagonal."""
    values, vectors = eofs(to_correlation(covariance))
    clipped = (vectors * values) @ vectors.T
    variances = diagonal(covariance).clip(0)
    return scale_both_sides(clipped, np.sqrt(divide(variances, diagonal(clipped))))
