"""Vertical EOFs as gen_be's stage 3 finds them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bstats.covariance.core.matrices import eofs
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.sums import Moments
from bstats.variables import Array

from .vertical_modes import VerticalModes

# Under this share of the leading variance, a mode of an extra variable is taken to have none. Its
# empty levels leave modes of mere rounding, whose lengths would be smoothed into the others'.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class SpatialCovariance:
    """The covariance between levels over the grid's points, about each level's own mean."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        grid = sample.grid(self.name)
        return np.atleast_2d(np.cov(grid.reshape(len(grid), -1), bias=True, dtype=float))


@dataclass(frozen=True)
class Count:
    """One for each sample."""

    variables: tuple[str, ...] = ()

    def measure(self, sample: Sample) -> Array:
        return np.ones(())


@dataclass(frozen=True, eq=False)
class GenBeModes(VerticalModes):
    """No weights, each sample less its domain mean, and sums divided by the number of samples."""

    mass_weighted: bool = False

    def wants(self) -> list[Statistic]:
        return [Count(), *map(SpatialCovariance, self.variables)]

    def fit(self, moments: Moments) -> Self:
        vectors, variances = {}, {}
        for name in self.variables:
            covariance = moments.mean(SpatialCovariance(name)) / moments.mean(Count())
            variances[name], vectors[name] = eofs(covariance)
            if name in self.space.extra_variables:
                variances[name] *= variances[name] > _NEGLIGIBLE * variances[name][0]
        return self.with_modes(vectors, variances)
