"""A last factor on the standard deviations that the rest of the chain implies."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from bstats.covariance.core.binning import pool_rows
from bstats.covariance.core.block import Block, for_each, parameter
from bstats.covariance.core.fitting import Gather, Pass
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import variance
from bstats.covariance.core.sums import Moments
from bstats.variables import WINDS, Array, Fields

# One ratio of smoothed σ falls short where the factor changes fast, as it does in the subtropics.
_CORRECTIONS = 3


@dataclass(frozen=True, eq=False)
class Rescaling(Block):
    """Multiplies each variable by a factor (level, row), which leaves its correlations alone.

    Fitted, it makes the σ of the inner blocks agree with the samples', once both are smoothed over
    `smoothing` degrees of latitude. Those blocks see the samples as they are. With the `bins`
    "domain" there is one factor a level, which u and v share: ψ's wind stays without divergence.
    σ is brought only to within the share `tolerance`.
    """

    variables: tuple[str, ...]
    smoothing: float = 0.0
    bins: Literal["latitude", "domain"] = "latitude"
    tolerance: float = 0.0

    def forward(self, fields: Fields) -> Fields:
        return for_each(self.variables, lambda name, grid: _scale(grid, self.factors(name)), fields)

    def adjoint(self, fields: Fields) -> Fields:
        return self.forward(fields)

    def factors(self, name: str) -> Array:
        return self.values(f"rescaling_{name}")

    def wants(self) -> list[Statistic]:
        return [variance(name, "latitude") for name in self.variables]

    def fit(self, moments: Moments) -> Self:
        """Keeps the samples' σ for `finish`, and until then does nothing."""
        stds = {n: self._smoothed_std(self._variances(moments, n)) for n in self.variables}
        wanted = {f"wanted_{n}": v for n, v in self.with_factors(stds).parameters.items()}
        neutral = self.with_factors(dict.fromkeys(self.variables, np.ones(())))
        return replace(self, parameters=neutral.parameters | wanted)

    def finish(self, draws: Gather) -> Self:
        sums = draws(Pass((), dict.fromkeys(self.wants(), False)))
        factors: Fields = {}
        for name in self.variables:
            implied, factor = self._variances(sums, name), np.ones(())
            wanted = self.values(f"wanted_rescaling_{name}")
            for _ in range(_CORRECTIONS):
                std = self._smoothed_std(factor**2 * implied)
                factor = factor * np.where(std > 0, divide(wanted, std), 1)
            factors[name] = factor / factor.clip(1 / (1 + self.tolerance), 1 + self.tolerance)
        return self.with_factors(factors)

    def with_factors(self, factors: Fields) -> Self:
        """The block with given factors, which broadcast to (levels, rows)."""
        parameters = {
            f"rescaling_{name}": parameter(
                (self.space.level_dim(name), self.space.geometry.dims[0]),
                np.broadcast_to(values, self.space.shape(name)[:2]),
                f"factor on the standard deviation of {self.space.describe(name).long_name}",
                "1",
            )
            for name, values in factors.items()
        }
        return replace(self, parameters=parameters)

    def _variances(self, moments: Moments, name: str) -> Array:
        names = WINDS if self.bins == "domain" and name in WINDS else (name,)
        return np.mean([moments.mean(variance(n, "latitude")).T for n in names], axis=0)

    def _smoothed_std(self, variances: Array) -> Array:
        if self.bins == "domain":
            return np.sqrt(variances @ self.space.row_weights)[:, None]
        return np.sqrt(pool_rows(self.space, variances, self.smoothing, axis=1))


def _scale(grid: Array, factors: Array) -> Array:
    return grid * factors[:, :, None].astype(np.result_type(grid, np.float32))
