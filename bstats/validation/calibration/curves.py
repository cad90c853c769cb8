"""Hollingsworth and Lönnberg's split of the innovations' variance, by the distance between them.

Observation errors are independent from one station to the next, and background errors are not. So
the covariance of two innovations, taken towards zero separation, is the background's variance.
What it reaches depends on the curve, so many are fitted and each counts by its likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bstats.geometry.interpolation import Mask
from bstats.variables import Array

from .pairs import EDGES, Covariances

FEWEST_PAIRS = 100
_FEWEST_IN_A_BIN = 5
_FEWEST_BINS = 4
# The covariance must stand this many standard errors above zero, since many lengths are tried.
_SIGNIFICANT = 4.5


class Shape(NamedTuple):
    """A correlation by r / L, and the weight that it has before the data are seen."""

    correlation: Callable[[Array], Array]
    prior: float = 1.0


# L is Daley's length. The exponential has none, and falls to a half where the second order does.
SHAPES = {
    "gaussian": Shape(lambda x: np.exp(-(x**2) / 2)),
    "third order autoregressive": Shape(lambda x: (1 + 3**0.5 * x + x**2) * np.exp(-(3**0.5) * x)),
    "second order autoregressive": Shape(lambda x: (1 + x) * np.exp(-x)),
    "gradient of a gaussian": Shape(lambda x: (1 - x**2 / 4) * np.exp(-(x**2) / 4)),
    "rational quadratic": Shape(lambda x: 1 / (1 + x**2 / 2)),
    # A model's fields are smooth, so a cusp needs more evidence.
    "exponential": Shape(lambda x: 0.5 ** (x / 1.678), 0.05),
}

# All these are in units of the scale: the length of a first, Gaussian fit.
_NEAREST, _FURTHEST = 0.1, 2.0
_LENGTHS = np.geomspace(0.2, 3, 140)
_PEAKS = {
    "gaussian": (0.04, 0.06, 0.085, 0.12, 0.16),
    "second order autoregressive": (0.04, 0.06, 0.085),
}
_PEAK_PRIOR = 0.004
# No shape is right to better than this share of the variance, and it grows beyond the scale.
_SHAPE_ERROR = 0.015

# In km. What is narrow only beside a greater scale than this is no peak, but weather.
_SYNOPTIC = 500.0
_TRIAL_SCALES = np.geomspace(1, 5000, 215)
# Where a fit's curve is kept, in km.
CURVE_DISTANCES = np.r_[0, EDGES]


class Window(NamedTuple):
    """The bins that a fit uses and their weights, with a scale in km."""

    used: Mask
    weights: Array
    scale: float


class Fit(NamedTuple):
    """The mean of the curves. The `doubts` are standard deviations between kinds of curve.

    `peak` is the mean of the narrow peaks beside the curves, NaN nearer than any fitted pair.
    `shares` add to 1, and say how much each bin's own variances count in the fit.
    """

    variance: float
    length: float
    variance_doubt: float
    length_doubt: float
    shape: str
    curve: Array
    peak: Array
    shares: Array

    def at_pairs(self, variances: Array) -> Array:
        """What the fit would reach, were the background's variance in each bin (last axis) this."""
        own = variances[..., self.shares != 0]
        # The furthest bins have shares below zero.
        return np.clip(own @ self.shares[self.shares != 0], own.min(axis=-1), own.max(axis=-1))


def find_window(found: Covariances) -> Window | None:
    """None unless the pairs show a covariance, and show it falling."""
    filled = (found.pairs >= _FEWEST_IN_A_BIN) & (found.error > 0)
    enough = np.flatnonzero(filled & (np.cumsum(found.pairs) >= FEWEST_PAIRS))
    if enough.size < _FEWEST_BINS:
        return None
    distance, least_reach = found.distance, found.distance[enough[_FEWEST_BINS - 1]]
    # At first a bin counts by its width, however many pairs it has, so that a narrow peak does not
    # set the scale. Far ones count alike, so that a faint error over the whole network does not.
    typical = np.median(found.variance[filled])
    weights = distance.clip(max=_SYNOPTIC / 2) / (found.error**2 + (0.1 * typical) ** 2)
    used = filled
    for _ in range(3):
        curves = np.exp(-((distance[used] / _TRIAL_SCALES[:, None]) ** 2) / 2)
        sizes = (curves**2 @ weights[used]).clip(1e-300)
        variances = (curves @ (weights * found.covariance)[used] / sizes).clip(0, typical)
        errors = np.sqrt(curves**2 @ (weights * found.error)[used] ** 2) / sizes
        gains = variances * (2 * curves @ (weights * found.covariance)[used] - variances * sizes)
        gains[variances <= _SIGNIFICANT * errors] = 0
        if not gains.max() > 0:
            return None
        variance, scale = variances[gains.argmax()], _TRIAL_SCALES[gains.argmax()]
        used = filled & (distance <= max(_FURTHEST * scale, least_reach))
        used &= distance >= min(_NEAREST * min(scale, _SYNOPTIC), distance[used][-_FEWEST_BINS])
    # What the curve reaches is a guess unless some pairs lie well within its length.
    if not distance[enough[0]] < scale < _TRIAL_SCALES[-1]:
        return None
    weights = 1 / (found.error**2 + (_SHAPE_ERROR * variance * (distance / scale).clip(1)) ** 2)
    return Window(used, np.where(used, weights, 0), float(scale))


def fit_curves(found: Covariances, window: Window) -> Fit | None:
    """Every shape at every length, alone and with a narrow peak that is no part of the result."""
    used = window.used & np.isfinite(found.covariance)
    if used.sum() < _FEWEST_BINS:
        return None
    distance, root = found.distance[used], np.sqrt(window.weights[used])
    lengths = window.scale * _LENGTHS
    curves = _correlations(distance, lengths)
    peaks = _peaks(distance, window.scale)
    target, ceiling = root * found.covariance[used], found.variance[used].max()
    fits = [_amplitudes(root * curves, root * p, target, ceiling) for p in (0 * distance, *peaks)]
    # Each is (peaks, shapes, lengths).
    variances, heights, misfits = map(np.array, zip(*fits, strict=True))
    # Where even the best curve misses, the errors are larger than was thought.
    excess = max(1.0, misfits.min() / (used.sum() - 2))
    priors = np.outer([1, *[_PEAK_PRIOR] * len(peaks)], [s.prior for s in SHAPES.values()])
    odds = priors[..., None] * np.exp((misfits.min() - misfits) / (2 * excess))
    odds /= odds.sum()
    variance, variance_doubt = _mean_and_doubt(variances, odds)
    if not variance > 0:
        return None
    length, length_doubt = _mean_and_doubt(lengths, odds)
    parts = (odds * variances).sum(axis=0)
    curve = np.tensordot(parts, _correlations(CURVE_DISTANCES, lengths), 2)
    peak = (odds * heights).sum(axis=(1, 2))[1:] @ _peaks(CURVE_DISTANCES, window.scale)
    peak[distance[0] > CURVE_DISTANCES] = np.nan
    shares = np.zeros(used.size)
    shares[used] = _shares(distance, root, np.tensordot(parts, curves, 2))
    shape = [*SHAPES][odds.sum(axis=(0, 2)).argmax()]
    return Fit(variance, length, variance_doubt, length_doubt, shape, curve, peak, shares)


def length_of(distance: Array, correlation: Array) -> float:
    """The length that the same fit finds in correlations that have next to no noise."""
    known = np.where(np.isfinite(correlation), 1.0, np.nan)
    pairs = FEWEST_PAIRS * np.nan_to_num(known)
    found = Covariances(pairs, distance, correlation, known, _SHAPE_ERROR * known)
    window = find_window(found)
    fit = window and fit_curves(found, window)
    return fit.length if fit else np.nan


def _correlations(distance: Array, lengths: Array) -> Array:
    return np.array([shape.correlation(distance / lengths[:, None]) for shape in SHAPES.values()])


def _peaks(distance: Array, scale: float) -> Array:
    return np.array(
        [
            SHAPES[name].correlation(distance / (width * min(scale, _SYNOPTIC)))
            for name, widths in _PEAKS.items()
            for width in widths
        ]
    )


def _amplitudes(curves: Array, peak: Array, target: Array, ceiling: float) -> tuple[Array, ...]:
    """Least-squares sizes of each curve and of a peak beside it, not below zero; and the misfit."""
    norm = max(float(np.linalg.norm(peak)), 1e-100)
    unit = peak / norm

    def size(shapes: Array) -> Array:
        return shapes @ target / np.vecdot(shapes, shapes).clip(1e-200)

    beside = size(curves - (curves @ unit)[..., None] * unit)
    sizes = np.where(target @ unit > beside * (curves @ unit), beside, size(curves))
    sizes = sizes.clip(0, ceiling)
    rest = target - sizes[..., None] * curves
    in_peak = (rest @ unit).clip(0)
    return sizes, in_peak / norm, np.vecdot(rest, rest) - in_peak**2


def _mean_and_doubt(values: Array, odds: Array) -> tuple[float, float]:
    mean, kinds = np.sum(odds * values), odds.sum(axis=-1)
    departures = np.sum(odds * (values - mean), axis=-1) / kinds.clip(1e-300)
    return float(mean), float(np.sqrt(np.sum(kinds * departures**2)))


def _shares(distance: Array, root: Array, curve: Array) -> Array:
    """From the response of the curve's size to each bin, with its length free too."""
    slopes = np.stack([curve, np.gradient(curve, np.log(distance))], axis=1) * root[:, None]
    return np.linalg.pinv(slopes)[0] * slopes[:, 0]
