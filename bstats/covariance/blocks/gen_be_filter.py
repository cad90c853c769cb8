"""The scales that gen_be's stage 4 and its diagnostics find, and format 1's filter with them."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.sums import Moments
from bstats.variables import Array

from .wrfda_filter import WrfdaFilter

# Correlations count down to that of the Gaussian at three scales.
_LEAST_CORRELATION = np.exp(-9 / 8)
# In grid lengths: the scale at which a point's nearest neighbours fall to that correlation.
_UNRESOLVED = 1 / 3
_SPIKE = 1.5


@dataclass(frozen=True)
class Separations:
    """The pairs of points of a grid, in groups of one distance in grid lengths, nearest first."""

    distances: Array
    pairs: np.ndarray
    # The group of each lag of a transform twice as long and as wide as the grid.
    groups: np.ndarray


@lru_cache(maxsize=2)
def separations(rows: int, columns: int) -> Separations:
    y, x = (np.minimum(np.arange(2 * n), np.arange(2 * n, 0, -1)) for n in (rows, columns))
    pairs = np.outer(rows - y, columns - x).ravel()
    # The lag of a whole side has no pairs, and joins the first group with nothing to add.
    squares = np.where(pairs > 0, np.add.outer(y**2, x**2).ravel(), 0)
    distinct, groups = np.unique(squares, return_inverse=True)
    return Separations(np.sqrt(distinct), np.bincount(groups, pairs), groups)


@dataclass(frozen=True)
class ProductsByDistance:
    """The mean product over each group of `Separations`, (levels, groups)."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        rows, columns = sample.space.geometry.shape
        apart, padded = separations(rows, columns), (2 * rows, 2 * columns)
        sums = []
        for level in sample.grid(self.name):
            power = np.abs(np.fft.rfft2(level.astype(float), padded)) ** 2
            sums.append(np.bincount(apart.groups, np.fft.irfft2(power, padded).ravel()))
        return np.array(sums) / apart.pairs


@dataclass(frozen=True, eq=False)
class GenBeFilter(WrfdaFilter):
    """A Gaussian is fitted to each mode's correlations. `smoothing_passes` is n_smth_sl."""

    smoothing_passes: int = 2

    def wants(self) -> list[Statistic]:
        return list(map(ProductsByDistance, self.variables))

    def fit(self, moments: Moments) -> Self:
        shape, passes = self._plane.shape, self.smoothing_passes
        steps = {name: gen_be_scales(moments, name, shape, passes) for name in self.variables}
        return self.with_scales({name: self.grid_length * s for name, s in steps.items()})


def gen_be_scales(moments: Moments, name: str, shape: tuple[int, int], passes: int) -> Array:
    """Those of a variable's modes, in grid lengths, from its `ProductsByDistance`."""
    apart = separations(*shape)
    products = moments.mean(ProductsByDistance(name))
    found = np.array([_scale(c, apart) for c in products])
    if not found[0] and products.any():
        logging.getLogger("bstats").warning(
            f"gen_be's estimator finds no length for the first mode of {name}, and would "
            "write 0, which WRFDA cannot use. It is set to a third of a grid length."
        )
    found[0] = found[0] or _UNRESOLVED
    return _tidied(found, passes)


def _scale(products: Array, apart: Separations) -> float:
    """The s of exp(−r²/8s²) in grid lengths, or zero if no distance can tell."""
    near = np.logical_and.accumulate(products >= _LEAST_CORRELATION * products[0])
    used = near & (products < products[0])
    if not used.any():
        return 0.0
    distances, pairs = apart.distances[used], apart.pairs[used]
    scaled = np.sqrt(8 * np.log(products[0] / products[used]))
    return float(pairs @ distances**2 / (pairs @ (distances * scaled)))


def _tidied(scales: Array, passes: int) -> Array:
    """Fill the gaps, cut the spikes and smooth, each from the first mode on."""
    scales = scales.copy()
    for mode in range(1, len(scales)):
        scales[mode] = scales[mode] or scales[mode - 1]
    for mode in range(1, len(scales) - 1):
        around = (scales[mode - 1] + scales[mode + 1]) / 2
        if scales[mode] > _SPIKE * around:
            scales[mode] = around
    for _ in range(passes):
        scales[1:-1] = (scales[:-2] + 2 * scales[1:-1] + scales[2:]) / 4
    return scales
