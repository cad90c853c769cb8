"""What the stations' means take from a background error that lasts from one time to the next.

Let errors k times apart correlate at ρᵏ. The covariance about the means then falls short by the
mean of that over all pairs of times. Half the covariance of the changes between successive times
is 1 − ρ of the true one, whatever the means. The ratio of the two gives ρ.
"""

from typing import NamedTuple

import numpy as np

from bstats.variables import Array

from .curves import FEWEST_PAIRS
from .pairs import Sums

# Beyond the last, an error cannot be told from a bias.
_CORRELATIONS = np.linspace(0, 0.8, 41)
# With fewer, noise in ρ alone would raise the variance.
_FEWEST_TIMES = 6


class Persistence(NamedTuple):
    """ρ, and the share of the covariance that the means leave."""

    correlation: float = 0.0
    kept: float = 1.0


def measure_persistence(sums: Sums, weights: Array, times: int) -> Persistence:
    """From the bins that have `weights`."""
    followed, whole = weights @ sums.followed, weights @ sums.products_followed
    if times < _FEWEST_TIMES or sums.followed[weights > 0].sum() < FEWEST_PAIRS or not whole > 0:
        return Persistence()
    ratio = (weights @ sums.changes / followed) / (whole / (weights @ sums.kept_followed))
    # For each ρ and time: the correlation with the mean, and what is kept beside white errors.
    earlier = np.cumsum(_CORRELATIONS[:, None] ** np.arange(times), axis=1)
    with_mean = (earlier + earlier[:, ::-1] - 1) / times
    kept = (1 - 2 * with_mean + with_mean.mean(axis=1, keepdims=True)) / (1 - 1 / times)
    # The first and last times are in one change each, and the others in two.
    ratios = (1 - _CORRELATIONS) / kept[:, 1:].mean(axis=1)
    correlation = float(np.interp(-ratio, -ratios, _CORRELATIONS))
    lost = 1 - np.interp(correlation, _CORRELATIONS, kept.mean(axis=1))
    # Places that report once have no mean.
    with_means = 1 - weights @ sums.lone_pairs / (weights @ sums.pairs)
    return Persistence(correlation, float(1 - with_means * lost))
