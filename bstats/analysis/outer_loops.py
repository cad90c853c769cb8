"""Incremental 3D-Var: linear analyses about better and better guesses."""

import logging
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..covariance.chain import Chain
from ..errors import BstatsError
from ..variables import Array
from .cost import Cost, Step
from .coverage import coverage_notes
from .minimisers import Minimiser, Solution
from .observations import Observations
from .operators import linearise_about
from .quality import FAILED_CHECK, background_errors, refuse_other_units
from .state import Alignment, State, form_of
from .update import add_increment

OUTER_LOOPS = 5
BACKGROUND_CHECK = 5.0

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
    `problems` says in what way the analysis has not converged, if any.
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


class _Guess(NamedTuple):
    control: Array
    state: State
    # Linearised about the state, so that its misfits at `control` are the nonlinear ones.
    cost: Cost
    misfits: Array
    value: float


def analyse_state(
    chain: Chain, background: State, observations: Observations, settings: Settings | None = None
) -> Analysis:
    settings = settings or Settings()
    alignment = Alignment(chain, background)
    operator = linearise_about(alignment, background, observations)
    refuse_other_units(observations, operator.values)
    o_minus_b = observations.value - operator.values
    spread = np.where(operator.usable, background_errors(chain, operator), np.nan)
    reasons = operator.reasons.copy()
    if settings.background_check:
        limit = settings.background_check * np.hypot(spread, observations.error)
        reasons[np.abs(o_minus_b) > limit] = FAILED_CHECK
    cost = Cost(chain, operator, o_minus_b, (reasons == "") / observations.error, settings.huber)

    guess, loops, problems = _outer_loops(alignment, observations, cost, settings)
    state, notes = _without_new_negative_humidity(background, guess.state)
    if notes:
        guess = _guess_at(alignment, observations, cost, guess.control, state)
    return Analysis(
        state,
        o_minus_b,
        np.where(np.isnan(o_minus_b), np.nan, observations.value - guess.cost.operator.values),
        spread,
        np.where(reasons == "", cost.weights(guess.misfits), 0),
        reasons,
        loops,
        float(guess.control @ guess.control) / 2,
        cost.observation_cost(guess.misfits),
        problems,
        notes + coverage_notes(alignment),
    )


def _outer_loops(
    alignment: Alignment, observations: Observations, cost: Cost, settings: Settings
) -> tuple[_Guess, list[list[Step]], list[str]]:
    control = np.zeros(cost.chain.control.size)
    misfits = cost.misfits(control)
    guess = _Guess(control, alignment.background, cost, misfits, cost.value(control, misfits))
    loops: list[list[Step]] = []
    solution, mismatch = None, 0.0
    while len(loops) < settings.outer_loops:
        start = solution and replace(solution, control=guess.control)
        solution = settings.minimiser.minimise(guess.cost, start)
        loops.append(solution.steps)
        if not solution.iterations:
            mismatch = 0.0
            break
        before, (guess, mismatch) = guess, _advance(alignment, observations, guess, solution)
        _log.info(f"outer loop {len(loops)}: {solution.iterations} iterations, J {guess.value:.6g}")
        settled = mismatch <= _MISMATCH_PER_TOLERANCE * settings.minimiser.tolerance
        if settled or guess is before:
            break
    assert solution is not None
    return guess, loops, _problems(solution, loops[0][0], mismatch, settings)


def _advance(
    alignment: Alignment, observations: Observations, guess: _Guess, solution: Solution
) -> tuple[_Guess, float]:
    """The next guess, and how far H there is from what the linear analysis aimed at.

    A step that raises J is halved: exp(δ ln q) can overshoot by far.
    """
    aimed = guess.cost.misfits(solution.control)
    used = np.count_nonzero(guess.cost.inverse_errors)
    for share in 0.5 ** np.arange(_HALVINGS + 1):
        control = guess.control + share * (solution.control - guess.control)
        trial = _guess_at(alignment, observations, guess.cost, control)
        if trial.value <= guess.value * (1 + 1e-12):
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
    misfits = np.where(cost.inverse_errors > 0, departures * cost.inverse_errors, 0)
    cost = replace(cost, operator=operator, innovations=departures + operator.forward(increment))
    return _Guess(control, state, cost, misfits, cost.value(control, misfits))


def _problems(solution: Solution, first: Step, mismatch: float, settings: Settings) -> list[str]:
    problems = []
    if not solution.converged:
        left = solution.steps[-1].gradient_norm / first.gradient_norm
        stalled = solution.iterations < settings.minimiser.max_iterations
        cure = "Use --minimiser cg" if stalled else "Raise --max-iterations"
        problems.append(
            f"The minimisation has NOT CONVERGED: after {solution.iterations} iterations the "
            f"gradient is {left:.2g} of its first size, and the tolerance is "
            f"{settings.minimiser.tolerance:g}. {cure}, or look for very small observation errors."
        )
    if mismatch > _LARGEST_MISMATCH:
        problems.append(
            f"The outer loops have NOT CONVERGED: the analysis ends {mismatch:.2g} observation "
            "errors (root mean square) from where the last one aimed. Raise --outer-loops, or look "
            "for very small observation errors or a background coarser than B."
        )
    return problems


def _without_new_negative_humidity(background: State, state: State) -> tuple[State, list[str]]:
    held = form_of("q", state.fields)
    if held is None:
        return state, []
    floor = np.minimum(background.fields[held], 0)
    count = np.count_nonzero(state.fields[held] < floor)
    if not count:
        return state, []
    note = f"The increment would have made {held} negative at {count} points, and was cut there."
    return replace(state, fields=state.fields | {held: state.fields[held].clip(floor)}), [note]
