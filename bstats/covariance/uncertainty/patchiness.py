"""Extra variables may be zero on most levels, points and dates. What carries their variance?"""

from dataclasses import dataclass

import numpy as np

from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample
from bstats.variables import Array, Variable

# Shares of the largest σ. Vertical modes cannot hold a level under a millionth of it, nor hold
# well one that is a little above that.
_ROUNDING, NEGLIGIBLE = 1e-10, 1e-4
_GAUSSIAN_KURTOSIS = 3.0


def has_variance(row: Variable, std: Array, peak: float | None = None) -> Array:
    """Where σ is enough to judge or draw. `peak` is the variable's, if `std` may not hold it."""
    share = NEGLIGIBLE if row.role == "extra" else _ROUNDING
    return std > share * (np.nanmax(std, initial=0) if peak is None else peak)


@dataclass(frozen=True)
class MeanFourthPower:
    """Over the area, by level."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        weights = sample.space.geometry.weights
        squares = (np.square(level, dtype=float) for level in sample.grid(self.name))
        return np.array([np.vdot(weights * square, square) for square in squares])


def carrying_samples(mean_squares: Array) -> float:
    """How many samples of one size would share the variance as these (samples, levels) do."""
    sizes = mean_squares.sum(axis=1) / mean_squares.max()
    return float(sizes.sum() ** 2 / np.sum(sizes**2))


def carrying_share(mean_squares: Array, fourth_powers: Array) -> float:
    """The share of the area that a Gaussian field with the same moments would fill.

    Samples and levels count by their variance.
    """
    shares = divide(_GAUSSIAN_KURTOSIS * np.sum(mean_squares**2, axis=0), fourth_powers.sum(axis=0))
    return float(min(np.average(shares, weights=mean_squares.sum(axis=0)), 1))
