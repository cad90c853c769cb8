"""The cost function J(χ) = ½ χᵀχ + Σ ρ((d − H U χ) / σ), in the control variable of B = U Uᵀ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstats.covariance.core.chain import Chain
from bstats.variables import Array, Fields

from .operators import Operator


class Step(NamedTuple):
    """The two terms of J at one iterate, and the norm of its gradient."""

    background_cost: float
    observation_cost: float
    gradient_norm: float

    @property
    def cost(self) -> float:
        return self.background_cost + self.observation_cost


@dataclass(frozen=True, eq=False)
class Cost:
    """`inverse_errors` is 1/σ, and zero for an observation that is left out.

    ρ(z) is z²/2, and grows only linearly beyond |z| = `huber`. A *misfit* is such a z.
    """

    chain: Chain
    operator: Operator
    innovations: Array
    inverse_errors: Array
    huber: float | None = None

    def increment(self, control: Array) -> Fields:
        return self.chain.forward(self.chain.control.split(control))

    def observe(self, control: Array) -> Array:
        """H U χ / σ."""
        return self.inverse_errors * self.operator.forward(self.increment(control))

    def observe_adjoint(self, misfits: Array) -> Array:
        fields = self.operator.adjoint(self.inverse_errors * misfits)
        return self.chain.control.flatten(self.chain.adjoint(fields))

    def misfits(self, control: Array) -> Array:
        scaled = np.where(self.inverse_errors > 0, self.innovations * self.inverse_errors, 0)
        return scaled - self.observe(control) if control.any() else scaled

    def weights(self, misfits: Array) -> Array:
        """ρ′(z)/z: the share of its Gaussian weight that each observation keeps."""
        if self.huber is None:
            return np.ones_like(misfits)
        return self.huber / np.maximum(np.abs(misfits), self.huber)

    def observation_cost(self, misfits: Array) -> float:
        pull = self.weights(misfits) * misfits
        return float(pull @ (misfits - pull / 2))

    def value(self, control: Array, misfits: Array) -> float:
        return float(control @ control) / 2 + self.observation_cost(misfits)

    def gradient(self, control: Array, misfits: Array) -> Array:
        return control - self.observe_adjoint(self.weights(misfits) * misfits)

    def step(self, control: Array, misfits: Array, gradient: Array) -> Step:
        norm = float(np.linalg.norm(gradient))
        return Step(float(control @ control) / 2, self.observation_cost(misfits), norm)
