"""A last factor on the standard deviations that the rest of the chain implies."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...variables import Array, Fields, describe
from ..binning import pool_rows
from ..block import Block, parameter
from ..fitting import Gather, Pass
from ..matrices import divide
from ..statistics import Statistic, variance
from ..sums import Moments


@dataclass(frozen=True, eq=False)
class Rescaling(Block):
    """Multiplies each variable by a factor (level, row), which leaves its correlations alone.

    Fitted, the factor is the samples' σ over that of the inner blocks, both smoothed over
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
        return self.with_factors(self._stds(moments))

    def finish(self, draws: Gather) -> Self:
        implied = self._stds(draws(Pass((), dict.fromkeys(self.wants(), False))))
        return self.with_factors(
            {n: np.where(std > 0, divide(self.factors(n), std), 1) for n, std in implied.items()}
        )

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

    def _stds(self, moments: Moments) -> Fields:
        return {
            name: np.sqrt(pool_rows(self.space, moments.mean(statistic), self.smoothing)).T
            for name, statistic in zip(self.variables, self.wants(), strict=True)
        }
