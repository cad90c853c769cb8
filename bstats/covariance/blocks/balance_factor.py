"""Balanced mass as the linear balance of ψ times a fitted factor."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bstats.covariance.core.block import parameter
from bstats.covariance.core.matrices import diagonal, divide, eofs, scale_both_sides
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Moments

from . import regression
from .vertical_modes import layer_weights


@dataclass(frozen=True, eq=False)
class BalanceFactor(regression.Regression):
    """One least-squares factor for each mass-weighted EOF of the mass variable.

    T is a vertical difference of mass. One factor for a level, or for all, would pass the shallow
    structure of ψ, which is not balanced, into a T several times too large.
    """

    targets: tuple[str, ...] = ("mass",)
    predictors: tuple[str, ...] = ("balanced_mass",)

    def wants(self) -> list[Statistic]:
        (mass,), (balanced,) = self.targets, self.predictors
        pairs = (mass, mass), (mass, balanced), (balanced, balanced)
        return [Product(first, second, column=True) for first, second in pairs]

    @property
    def wants_dates(self) -> bool:
        return False

    def fit(self, moments: Moments) -> Self:
        root = np.sqrt(layer_weights(self.space, "mass"))
        whole, shared, balanced = (scale_both_sides(moments.mean(p)[0], root) for p in self.wants())
        modes = eofs(whole)[1]
        factors = divide(diagonal(modes.T @ shared @ modes), diagonal(modes.T @ balanced @ modes))
        matrix = (modes * factors) @ modes.T * root / root[:, None]
        block = self.with_coefficients({(self.targets[0], self.predictors[0]): matrix[None]})
        title = "factor on the linear balance in each vertical mode of the mass variable"
        stored = {"balance_factor": parameter(("balance_mode",), factors, title, "1")}
        return replace(block, parameters=block.parameters | stored)
