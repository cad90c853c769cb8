"""The error of any figure made from sums, by leaving out one block of dates at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.sums import Moments
from bstats.variables import Array, Fields

CONFIDENCE = 0.9
_NORMAL_QUANTILE = 1.6448536269514722


@dataclass(frozen=True)
class Subset:
    """The moments of some blocks of dates. `sums` gives a statistic in any one block."""

    sums: Callable[[Statistic, int], Array]
    all_dof: Array
    kept: Array

    @property
    def dof(self) -> Array:
        return self.all_dof[self.kept > 0]

    def mean(self, statistic: Statistic) -> Array:
        parts = (self.of_dates(statistic, index) for index in range(self.dof.size))
        return sum(parts, np.zeros(())) / self.dof.sum()

    def by_dates(self, statistic: Statistic) -> Array:
        return np.array([self.of_dates(statistic, index) for index in range(self.dof.size)])

    def of_dates(self, statistic: Statistic, index: int) -> Array:
        return self.sums(statistic, int(np.flatnonzero(self.kept)[index]))


def leave_one_out(moments: Moments) -> Iterator[Moments]:
    sums: Callable[..., Array] = cache(moments.of_dates)
    return (Subset(sums, moments.dof, kept) for kept in 1 - np.eye(moments.dof.size))


def standard_errors(estimate: Callable[..., Fields], *moments: Moments) -> Fields:
    """The standard errors of `estimate(*moments)`, were the blocks of dates independent."""
    subsets = zip(*map(leave_one_out, moments), strict=True)
    return spread(estimate(*moments), (estimate(*parts) for parts in subsets), moments[0].dof)


def standard_errors_of_sum(
    estimate: Callable[[Array], Fields], sums: Array, sizes: Array
) -> Fields:
    """The same for `estimate` of one array, given its `sums` in blocks of these `sizes`."""
    total = sums.sum(axis=0)
    return spread(estimate(total), (estimate(total - block) for block in sums), sizes)


def block_weights(sizes: Array) -> Array:
    """The weights that make the variance of a mean unbiased for blocks of any sizes."""
    return 1 - sizes / sizes.sum()


def spread(whole: Fields, parts: Iterable[Fields], sizes: Array) -> Fields:
    """Standard errors, given the estimates from all the dates and without each block."""
    variances = {name: np.zeros(np.shape(value)) for name, value in whole.items()}
    for weight, part in zip(block_weights(sizes), parts, strict=True):
        for name in whole:
            variances[name] += weight * (part.get(name, np.nan) - whole[name]) ** 2
    return {name: np.sqrt(variance) for name, variance in variances.items()}


def student_factor(dof: float) -> float:
    """Standard errors in half a 90% interval: Student's t, within 1% from 2 degrees of freedom.

    This is the Cornish–Fisher series. Importing scipy for it would take longer than the error bars.
    """
    z = _NORMAL_QUANTILE
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / dof**power for power, term in enumerate(terms, 1))
