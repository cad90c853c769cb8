"""Standard deviations by level, and by latitude."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from bstats.covariance.core.binning import pool_rows
from bstats.covariance.core.block import Block, for_each, parameter
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import variance
from bstats.covariance.core.sums import Moments
from bstats.variables import Array, Fields

# Of a level's largest σ. Smoothing leaves the empty rows of a patchy field too little to divide by.
_LEAST_STD = 1e-12


@dataclass(frozen=True, eq=False)
class StandardDeviation(Block):
    """Multiplies each variable by σ(level, row). `smoothing` is in degrees of latitude."""

    variables: tuple[str, ...]
    bins: Literal["domain", "latitude"] = "latitude"
    smoothing: float = 0.0

    def forward(self, fields: Fields) -> Fields:
        return for_each(self.variables, lambda name, grid: _scale(grid, self.std(name)), fields)

    def adjoint(self, fields: Fields) -> Fields:
        return self.forward(fields)

    def remove(self, sample: Sample) -> Sample:
        return sample.replace(
            {n: _scale(sample.grid(n), divide(1.0, self.std(n))) for n in self.variables}
        )

    @property
    def changes(self) -> tuple[str, ...]:
        return self.variables

    def wants(self) -> list[Statistic]:
        return [variance(name, self.bins) for name in self.variables]

    def fit(self, moments: Moments) -> Self:
        stds = {}
        for name in self.variables:
            # A residual's variance is a difference of sums, which can round below zero.
            variances = moments.mean(variance(name, self.bins)).clip(0)
            if self.bins == "latitude":
                variances = pool_rows(self.space, variances, self.smoothing)
            stds[name] = np.sqrt(variances.T)
            if name in self.space.extra_variables:
                stds[name] *= stds[name] > _LEAST_STD * stds[name].max(axis=1, keepdims=True)
        return self.with_std(stds)

    def with_std(self, stds: Fields) -> Self:
        """The block with given σ, which broadcast to (levels, rows)."""
        parameters = {}
        for name, std in stds.items():
            long_name, units = self.space.describe(name).long_name, self.space.describe(name).units
            parameters[f"control_std_{name}"] = parameter(
                (self.space.level_dim(name), self.space.geometry.dims[0]),
                np.broadcast_to(std, self.space.shape(name)[:2]),
                f"standard deviation of {long_name}, less any balanced part",
                units,
            )
        return replace(self, parameters=parameters)

    def std(self, name: str) -> Array:
        return self.values(f"control_std_{name}")


def _scale(grid: Array, factors: Array) -> Array:
    return grid * factors[:, :, None].astype(grid.dtype)
