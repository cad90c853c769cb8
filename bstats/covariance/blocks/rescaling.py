"""A last factor on the standard deviations that the rest of the chain implies."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bstats.covariance.core.binning import pool_rows
from bstats.covariance.core.block import Block, parameter
from bstats.covariance.core.fitting import Gather, Pass
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import variance
from bstats.covariance.core.sums import Moments
from bstats.variables import Array, Fields, describe

# One ratio of smoothed σ falls short where the factor changes fast, as it does in the subtropics.
_CORRECTIONS = 3


@dataclass(frozen=True, eq=False)
class Rescaling(Block):
    """Multiplies each variable by a factor (level, row), which leaves its correlations alone.

    Fitted, it makes the σ of the inner blocks agree with the samples', once both are smoothed over
    `smoothing` degrees of latitude. Those blocks see the samples as they are.
    """

    variables: tuple[str, ...]
    smoothing: float = 0.0

    def forward(self, fields: Fields) -> Fields:
        return fields | {n: fields[n] * self.factors(n)[:, :, None] for n in self.variables}

    def adjoint(self, fields: Fields) -> Fields:
        return self.forward(fields)

    def factors(self, name: str) -> Array:
        return self.values(f"rescaling_{name}")

    def wants(self) -> list[Statistic]:
        return [variance(name, "latitude") for name in self.variables]

    def fit(self, moments: Moments) -> Self:
        """Holds the samples' σ as its factors, until `finish` divides them."""
        return self.with_factors(
            {n: self._smoothed_std(moments.mean(variance(n, "latitude")).T) for n in self.variables}
        )

    def finish(self, draws: Gather) -> Self:
        sums = draws(Pass((), dict.fromkeys(self.wants(), False)))
        factors: Fields = {}
        for name in self.variables:
            implied, factor = sums.mean(variance(name, "latitude")).T, np.ones(())
            for _ in range(_CORRECTIONS):
                std = self._smoothed_std(factor**2 * implied)
                factor = factor * np.where(std > 0, divide(self.factors(name), std), 1)
            factors[name] = factor
        return self.with_factors(factors)

    def with_factors(self, factors: Fields) -> Self:
        """The block with given factors, which broadcast to (levels, rows)."""
        parameters = {
            f"rescaling_{name}": parameter(
                (self.space.level_dim(name), self.space.geometry.dims[0]),
                np.broadcast_to(values, self.space.shape(name)[:2]),
                f"factor on the standard deviation of {describe(name).long_name}",
                "1",
            )
            for name, values in factors.items()
        }
        return replace(self, parameters=parameters)

    def _smoothed_std(self, variances: Array) -> Array:
        return np.sqrt(pool_rows(self.space, variances, self.smoothing, axis=1))
