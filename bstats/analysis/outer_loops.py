"""Incremental 3D-Var: linear analyses about better and better guesses."""

import logging
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import divide
from bstats.errors import BstatsError
from bstats.variables import Array

from .amounts import not_negative, overshoots
from .cost import Cost, Step
from .coverage import coverage_notes
from .curvature import reach_of, stiffening
from .humidity import within_limits
from .minimisers import Minimiser, Solution
from .observations import Observations
from .operators import linearise_about
from .quality import FAILED_CHECK, background_errors, refuse_other_units
from .state import Alignment, State
from .update import add_increment

OUTER_LOOPS = 5
BACKGROUND_CHECK = 5.0
NOTHING_USED = "No observation could be used, so the analysis is the background: NOT CONVERGED."

# In observation errors, root mean square: H and its tangent-linear may end this far apart.
_LARGEST_MISMATCH = 0.1
# Outer loops stop once that mismatch is this many times the minimiser's tolerance.
_MISMATCH_PER_TOLERANCE = 100
_HALVINGS = 5

_log = logging.getLogger("bstats")


@dataclass(frozen=True)
class Settings:
    """`background_check` and `huber` are in standard deviations; 0 and None turn them off."""

    minimiser: Minimiser = field(default_factory=Minimiser)
    outer_loops: int = OUTER_LOOPS
    background_check: float = BACKGROUND_CHECK
    huber: float | None = None

    def __post_init__(self) -> None:
        if self.outer_loops < 1:
            raise BstatsError(f"There are {self.outer_loops} outer loops; give 1 or more.")
        if not 0 <= self.background_check < math.inf:
            raise BstatsError(
                f"The background check is {self.background_check:g}. Give a number of standard "
                "deviations, or 0 for no check."
            )
        if self.huber is not None and not 0 < self.huber < math.inf:
            raise BstatsError(f"The Huber threshold is {self.huber:g}; give one above 0, like 1.5.")


@dataclass(frozen=True, eq=False)
class Analysis:
    """The arrays have one entry an observation, and `reasons` is "" for those that were used.

    `loops` holds the steps of each outer loop. The two costs are those of the nonlinear H.
    `problems` says in what way the analysis has not converged, and `doubts` what else is amiss.
    """

    state: State
    o_minus_b: Array
    o_minus_a: Array
    background_errors: Array
    weights: Array
    reasons: NDArray[np.object_]
    loops: list[list[Step]]
    background_cost: float
    observation_cost: float
    problems: list[str]
    notes: list[str]
    doubts: list[str]


class _Guess(NamedTuple):
    control: Array
    state: State
    # Linearised about the state, so that its misfits at `control` are the nonlinear ones.
    cost: Cost
    departures: Array

    @property
    def misfits(self) -> Array:
        inverse = self.cost.inverse_errors
        return np.where(inverse > 0, self.departures * inverse, 0)

    @property
    def value(self) -> float:
        return self.cost.value(self.control, self.misfits)

    def damped(self) -> Cost:
        """With the same gradient here, but curved so that no step overshoots an observation.

        Huber's weights need the true misfits.
        """
        cost = self.cost
        factors = stiffening(cost.chain, cost.operator, self.departures)
        if cost.huber or (factors == 1).all():
            return cost
        innovations = cost.innovations - self.departures * (1 - 1 / factors)
        inverse_errors = cost.inverse_errors * np.sqrt(factors)
        return replace(cost, innovations=innovations, inverse_errors=inverse_errors)


def analyse_state(
    chain: Chain,
    background: State,
    observations: Observations,
    settings: Settings | None = None,
    left_out: NDArray[np.object_] | None = None,
) -> Analysis:
    """`left_out` has the reason for each observation that must not be used, and else ""."""
    left_out = np.full(len(observations), "", object) if left_out is None else left_out
    settings = settings or Settings()
    # H is a third faster if neighbours in the list are neighbours in memory.
    order = np.lexsort((observations.latitude, observations.variable))
    observations, left_out, back = observations.select(order), left_out[order], np.argsort(order)
    alignment = Alignment(chain, background)
    operator = linearise_about(alignment, background, observations)
    wanted = left_out == ""
    refuse_other_units(chain.space.table, observations.select(wanted), operator.values[wanted])
    o_minus_b = observations.value - operator.values
    spread = np.where(operator.usable, background_errors(chain, operator), np.nan)
    reach = reach_of(chain, operator, o_minus_b, spread, settings.background_check)
    # NaN for the observations that cannot be used, which therefore never pass.
    limits = (settings.background_check or np.inf) * np.hypot(reach, observations.error)
    limits[~wanted] = np.nan
    passed = np.abs(o_minus_b) <= limits
    cost = Cost(chain, operator, o_minus_b, passed / observations.error, settings.huber)

    guess, loops, problems = _outer_loops(alignment, observations, cost, limits, settings)
    reasons = np.where(
        operator.usable & (guess.cost.inverse_errors == 0), FAILED_CHECK, operator.reasons
    )
    reasons = np.where(wanted, reasons, left_out)
    if (reasons != "").all():
        problems = [NOTHING_USED]
    state, notes = within_limits(alignment, guess.state)
    state, held = not_negative(alignment, state)
    if state is not guess.state:
        guess = _guess_at(alignment, observations, guess.cost, guess.control, state)
    return Analysis(
        state,
        o_minus_b[back],
        np.where(np.isnan(o_minus_b), np.nan, guess.departures)[back],
        spread[back],
        np.where(reasons == "", cost.weights(guess.misfits), 0)[back],
        reasons[back],
        loops,
        float(guess.control @ guess.control) / 2,
        cost.observation_cost(guess.misfits),
        problems,
        notes + held + coverage_notes(alignment),
        overshoots(alignment, state, observations.select(reasons == "")),
    )


def _outer_loops(
    alignment: Alignment, observations: Observations, cost: Cost, limits: Array, settings: Settings
) -> tuple[_Guess, list[list[Step]], list[str]]:
    guess = _Guess(np.zeros(cost.chain.control.size), alignment.background, cost, cost.innovations)
    loops: list[list[Step]] = []
    solution, mismatch = None, 0.0
    while len(loops) < settings.outer_loops:
        start = solution and replace(solution, control=guess.control)
        solution = settings.minimiser.minimise(guess.damped(), start)
        loops.append(solution.steps)
        if not solution.iterations:
            mismatch = 0.0
            break
        before, (guess, mismatch) = guess, _advance(alignment, observations, guess, solution)
        _log.info(f"outer loop {len(loops)}: {solution.iterations} iterations, J {guess.value:.6g}")
        settled = mismatch <= _MISMATCH_PER_TOLERANCE * settings.minimiser.tolerance
        # A large departure that its neighbours bear out is weather, and no gross error.
        borne_out = (guess.cost.inverse_errors == 0) & (np.abs(guess.departures) <= limits)
        if borne_out.any() and len(loops) < settings.outer_loops:
            inverse = guess.cost.inverse_errors + borne_out / observations.error
            guess = guess._replace(cost=replace(guess.cost, inverse_errors=inverse))
        elif settled or guess is before:
            break
    assert solution is not None
    return guess, loops, _problems(solution, loops[0][0], mismatch, settings)


def _advance(
    alignment: Alignment, observations: Observations, guess: _Guess, solution: Solution
) -> tuple[_Guess, float]:
    """The next guess, and how far H there is from what the linear analysis aimed at.

    A step that raises J is halved: exp(δ ln q) can overshoot by far.
    """
    true, damped = guess.cost.inverse_errors, solution.cost.inverse_errors
    aimed = solution.cost.misfits(solution.control) * divide(damped, true)
    used = np.count_nonzero(guess.cost.inverse_errors)
    for share in 0.5 ** np.arange(_HALVINGS + 1):
        control = guess.control + share * (solution.control - guess.control)
        # A step that overflows has no finite J, and is shortened like any other.
        with np.errstate(all="ignore"):
            trial = _guess_at(alignment, observations, guess.cost, control)
            is_better = trial.value <= guess.value * (1 + 1e-12)
        if is_better:
            guess = trial
            break
    return guess, float(np.linalg.norm(guess.misfits - aimed) / math.sqrt(used))


def _guess_at(
    alignment: Alignment,
    observations: Observations,
    cost: Cost,
    control: Array,
    state: State | None = None,
) -> _Guess:
    increment = cost.increment(control)
    state = state or add_increment(alignment, increment)
    operator = linearise_about(alignment, state, observations, "guess")
    departures = observations.value - operator.values
    cost = replace(cost, operator=operator, innovations=departures + operator.forward(increment))
    return _Guess(control, state, cost, departures)


def _problems(solution: Solution, first: Step, mismatch: float, settings: Settings) -> list[str]:
    problems = []
    if not solution.converged:
        left = solution.steps[-1].gradient_norm / first.gradient_norm
        stalled = solution.iterations < settings.minimiser.max_iterations
        cure = "Use --minimiser cg" if stalled else "Raise --max-iterations"
        needed = f"the tolerance is {settings.minimiser.tolerance:g}"
        if solution.steps[-1].gradient_norm <= solution.target:
            needed = "that is still large beside the increment"
        problems.append(
            f"The minimisation has NOT CONVERGED: after {solution.iterations} iterations the "
            f"gradient is {left:.2g} of its first size, and {needed}. {cure}, or look for very "
            "small observation errors."
        )
    if mismatch > _LARGEST_MISMATCH:
        problems.append(
            f"The outer loops have NOT CONVERGED: the analysis ends {mismatch:.2g} observation "
            "errors (root mean square) from where the last one aimed. Raise --outer-loops, or look "
            "for gross errors, very small observation errors or a background coarser than B."
        )
    return problems
