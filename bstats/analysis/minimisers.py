"""Conjugate gradients and L-BFGS, and the linear analysis that they solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstats.cores import in_parallel, parts_of
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError, unknown
from bstats.variables import Array, Fields

from .cost import Cost, Step
from .operators import Operator

TOLERANCE = 1e-4
MAX_ITERATIONS = 300

# Huber weights are renewed each time the gradient has fallen by this factor.
_REWEIGHT_AFTER = 0.2
_LBFGS_MEMORY = 8


@dataclass(frozen=True, eq=False)
class Solution:
    """`steps` starts with the first guess. `target` is `tolerance` times the first gradient."""

    cost: Cost
    control: Array
    steps: list[Step]
    target: float
    tolerance: float = TOLERANCE

    @cached_property
    def increment(self) -> Fields:
        return self.cost.increment(self.control)

    @property
    def iterations(self) -> int:
        return len(self.steps) - 1

    @property
    def small_gradient(self) -> float:
        """The norm that convergence needs, at the latest step.

        One precise observation can make up nearly all of the first gradient, so its fall proves
        little. But J curves at least as much as ½ χᵀχ, so χ is within the gradient's norm of the
        minimum. That must be a small share of χ itself: the root of the tolerance.
        """
        return min(self.target, (2 * self.steps[-1].background_cost * self.tolerance) ** 0.5)

    @property
    def converged(self) -> bool:
        return self.steps[-1].gradient_norm <= self.small_gradient


@dataclass(frozen=True)
class Minimiser:
    """Stops at the solution's `small_gradient`, or after `max_iterations`."""

    method: str = "cg"
    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS

    def __post_init__(self) -> None:
        if self.method not in _METHODS:
            raise unknown("minimiser", self.method, _METHODS)
        if not 0 < self.tolerance < 1:
            raise BstatsError(f"The tolerance is {self.tolerance:g}; give one between 0 and 1.")
        if self.max_iterations < 1:
            raise BstatsError(f"The iteration limit is {self.max_iterations}; give 1 or more.")

    def minimise(self, cost: Cost, previous: Solution | None = None) -> Solution:
        """From χ = 0, or from an earlier solution and towards the same gradient norm."""
        control = previous.control.copy() if previous else np.zeros(cost.chain.control.size)
        misfits = cost.misfits(control)
        gradient = cost.gradient(control, misfits)
        steps = [cost.step(control, misfits, gradient)]
        target = previous.target if previous else self.tolerance * steps[0].gradient_norm
        solution = Solution(cost, control, steps, target, self.tolerance)
        if not solution.converged:
            _METHODS[self.method](solution, misfits, gradient, self.max_iterations)
        return solution


def solve(
    chain: Chain,
    operator: Operator,
    innovations: Array,
    errors: Array,
    minimiser: Minimiser | None = None,
) -> Solution:
    """The linear analysis B Hᵀ (H B Hᵀ + R)⁻¹ d of the usable observations."""
    cost = Cost(chain, operator, innovations, operator.usable / errors)
    return (minimiser or Minimiser()).minimise(cost)


def _conjugate_gradients(solution: Solution, misfits: Array, gradient: Array, limit: int) -> None:
    """Advance `solution` in place. A Huber cost is a series of reweighted quadratic ones."""
    cost, control = solution.cost, solution.control
    while not solution.converged and solution.iterations < limit:
        weights, square = cost.weights(misfits), float(gradient @ gradient)
        enough = _REWEIGHT_AFTER * square**0.5 if cost.huber else 0
        direction = -gradient
        while square**0.5 > max(enough, solution.small_gradient) and solution.iterations < limit:
            image = cost.observe(direction)
            length = square / (direction @ direction + image @ (weights * image))
            misfits = misfits - length * image
            pull = cost.observe_adjoint(weights * image)
            square, before = _advance(control, gradient, direction, pull, length), square
            _turn(direction, gradient, square / before)
            solution.steps.append(cost.step(control, misfits, gradient))
        if not np.isfinite(square):
            raise BstatsError("The cost function is not finite. Run `bstats check` on this B.")
        # After so steep a fall the running gradient may be mostly its own rounding.
        if cost.huber or solution.small_gradient < solution.target:
            misfits = cost.misfits(control)
            gradient = cost.gradient(control, misfits)
            solution.steps[-1] = cost.step(control, misfits, gradient)


def _advance(
    control: Array, gradient: Array, direction: Array, pull: Array, length: float
) -> float:
    """A step in place, and the gradient's new square. `pull` is Uᵀ Hᵀ R⁻¹ H U of the direction."""

    def advance(part: slice) -> float:
        control[part] += length * direction[part]
        gradient[part] += length * (direction[part] + pull[part])
        return float(gradient[part] @ gradient[part])

    return sum(in_parallel(advance, parts_of(control.size, 4)))


def _turn(direction: Array, gradient: Array, kept: float) -> None:
    def turn(part: slice) -> None:
        direction[part] *= kept
        direction[part] -= gradient[part]

    in_parallel(turn, parts_of(direction.size, 2))


def _lbfgs(solution: Solution, misfits: Array, gradient: Array, limit: int) -> None:
    from scipy.optimize import minimize

    cost, latest = solution.cost, solution.steps[0]

    def evaluate(control: Array) -> tuple[float, Array]:
        nonlocal latest
        misfits = cost.misfits(control)
        gradient = cost.gradient(control, misfits)
        latest = cost.step(control, misfits, gradient)
        return latest.cost, gradient

    def record(control: Array) -> None:
        solution.control[:] = control
        solution.steps.append(latest)
        if solution.converged:
            raise StopIteration

    options = {"maxiter": limit, "maxcor": _LBFGS_MEMORY, "ftol": 0, "gtol": 0}
    start = solution.control.copy()
    minimize(evaluate, start, jac=True, method="L-BFGS-B", callback=record, options=options)


_METHODS = {"cg": _conjugate_gradients, "lbfgs": _lbfgs}
