"""Hollingsworth and Lönnberg's split of the innovations' variance, by the distance between them.

Observation errors are independent from one station to the next, and background errors are not. So
the covariance of two innovations, taken towards zero separation, is the background's variance.
That covariance is measured here as the variance less half the mean square difference, which is far
less noisy at short range than the mean product.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bstats.constants import EARTH_RADIUS
from bstats.variables import Array

# In km. Reports nearer than the first edge are from one station, and share its errors.
EDGES = np.geomspace(0.5, 8000, 85)
# A larger set is split at random, so that the cost grows only as the number of observations.
_MOST_PAIRED = 1500
FEWEST_PAIRS = 100
_FEWEST_BINS = 4
# The fit reaches this many length scales: further out, the tail would decide the intercept.
_REACH = 2.0
_TRIAL_LENGTHS = np.geomspace(1, 5000, 430)

# Correlations by r / L, each with Daley's length L.
SHAPES: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda x: np.exp(-(x**2) / 2),
    "third order autoregressive": lambda x: (1 + 3**0.5 * x + x**2) * np.exp(-(3**0.5) * x),
    "second order autoregressive": lambda x: (1 + x) * np.exp(-x),
    "gradient of a gaussian": lambda x: (1 - x**2 / 4) * np.exp(-(x**2) / 4),
}


class Variogram(NamedTuple):
    """Sums in each bin of distance. The first bin pairs each observation with itself.

    There `squares` holds the values' squares, and elsewhere half those of their differences.
    """

    pairs: Array
    distances: Array
    squares: Array

    @property
    def variance(self) -> float:
        return float(self.squares[0] / self.pairs[0])

    def means(self) -> tuple[Array, Array]:
        """The distance and the covariance in each bin but the first; NaN in an empty one."""
        pairs = np.where(self.pairs[1:] > 0, self.pairs[1:], np.nan)
        return self.distances[1:] / pairs, self.variance - self.squares[1:] / pairs


class Fit(NamedTuple):
    background_variance: float
    observation_variance: float
    length: float
    shape: str


def measure_variogram(latitude: Array, longitude: Array, values: Array) -> Array:
    """A `Variogram`, as an array that adds, of `values` (realisations, places) at one time."""
    from scipy.spatial.distance import pdist

    north, east = np.radians(latitude), np.radians(longitude)
    points = np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1
    )
    sums, step = np.zeros((3, EDGES.size)), np.log(EDGES[1] / EDGES[0])
    order = np.random.default_rng(0).permutation(len(points))
    for part in np.array_split(order, -(-order.size // _MOST_PAIRED)):
        distance = 2e-3 * EARTH_RADIUS * np.arcsin((pdist(points[part]) / 2).clip(max=1))
        near = (distance > EDGES[0]) & (distance < EDGES[-1])
        bins = 1 + (np.log(distance[near] / EDGES[0]) / step).astype(int).clip(max=EDGES.size - 2)
        squares = pdist(values.T[part], "sqeuclidean")[near] / (2 * len(values))
        sums += [np.bincount(bins, w, EDGES.size) for w in (None, distance[near], squares)]
    sums[:, 0] = len(points), 0, np.sum(values**2) / len(values)
    return sums


def fit_variogram(variogram: Variogram, correlated_only: bool = False) -> Fit | None:
    """The best of the `SHAPES`; None if the pairs do not show the covariance falling.

    With `correlated_only` the values are known to hold no observation error.
    """
    distance, covariance = variogram.means()
    filled = np.isfinite(distance)
    pairs, distance, covariance = variogram.pairs[1:][filled], distance[filled], covariance[filled]
    enough = np.flatnonzero(np.cumsum(pairs) >= FEWEST_PAIRS)
    if enough.size < _FEWEST_BINS or not variogram.variance > 0:
        return None
    # Pairs grow in number with distance, but those of a wide bin share their errors.
    weights, fit, reach = pairs / distance, None, np.inf
    for _ in range(3):
        used = distance <= max(reach, distance[enough[_FEWEST_BINS - 1]])
        points = distance[used], covariance[used], weights[used]
        fit = _best_fit(*points, variogram.variance, correlated_only)
        reach = _REACH * fit.length
    # The intercept is a guess unless some pairs lie well within the length scale.
    if fit is None or not distance[enough[0]] < fit.length < _TRIAL_LENGTHS[-1]:
        return None
    return fit if fit.background_variance > 0 else None


def _best_fit(
    distance: Array, covariance: Array, weights: Array, variance: float, correlated_only: bool
) -> Fit:
    curves = np.array([shape(distance / _TRIAL_LENGTHS[:, None]) for shape in SHAPES.values()])
    amplitudes = curves @ (weights * covariance) / (curves**2 @ weights).clip(1e-300)
    amplitudes = amplitudes.clip(variance if correlated_only else 0, variance)
    misfits = (amplitudes[..., None] * curves - covariance) ** 2 @ weights
    shape, length = np.unravel_index(misfits.argmin(), misfits.shape)
    background = float(amplitudes[shape, length])
    return Fit(background, variance - background, float(_TRIAL_LENGTHS[length]), [*SHAPES][shape])
