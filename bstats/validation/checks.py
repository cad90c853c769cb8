"""Checks that B is a covariance and that the 3D-Var solves the problem that it states."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bstats.analysis.cost import Cost
from bstats.analysis.minimisers import Minimiser, solve
from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise
from bstats.analysis.state import grid_of
from bstats.covariance.blocks import kind_of
from bstats.covariance.core.chain import Chain, Layout
from bstats.formats.b_file import BLike, not_finite, read_chain_as_it_is
from bstats.variables import Array, Fields

FORMAT = "bstats check"
FORMAT_VERSION = 1

Check = dict[str, Any]
Linear = Callable[[Fields], Fields]

_ROUNDING = 1e-12
_CLOSED_FORM = 1e-9
_GRADIENT_LIMIT = 1e-5
_LINEAR_DECADES = 4
_STEPS = 10.0 ** -np.arange(13)
_SITES = 12

_DAMAGED = "Estimate B again: its samples or its file are damaged."
_CODE = "Mend {} if the code is yours; otherwise report it with this B file."


def check(b: BLike) -> dict[str, Any]:
    """Run the adjoint, gradient and consistency checks on a B.

    Gives `passed`, `checks` and `gradient_test`. Each check has a `name`, a `description`, its
    `value` (None if not finite), a `bound`, a `relation` between the two that must hold ("<=",
    ">=" or ">"), `passed`, and `advice` on what to do if it fails.
    """
    return check_chain(read_chain_as_it_is(b))


def check_chain(chain: Chain, seed: int = 0) -> dict[str, Any]:
    """`check` for a chain."""
    rng = np.random.default_rng(seed)
    checks, table = [_finite(chain)], []
    if checks[0]["passed"]:
        with np.errstate(all="ignore"):
            checks += [*_adjoints(chain, rng), *_covariance(chain, rng)]
            cost = _network_cost(chain, rng)
            table = gradient_test(cost, rng.standard_normal(chain.control.size) * 1e-3)
            checks += [*_gradient(table), _single_observations(cost)]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "passed": all(entry["passed"] for entry in checks),
        "checks": checks,
        "gradient_test": [{"step": step, "ratio": _number(ratio)} for step, ratio in table],
    }


def gradient_test(cost: Cost, control: Array) -> list[tuple[float, float]]:
    """Thépaut and Courtier's (J(χ + α g) − J(χ)) / (α gᵀg), for steps α over twelve decades."""
    misfits = cost.misfits(control)
    start, gradient = cost.value(control, misfits), cost.gradient(control, misfits)

    def ratio(step: float) -> float:
        moved = control + step * gradient
        change = cost.value(moved, cost.misfits(moved)) - start
        return float(change / (step * (gradient @ gradient)))

    return [(float(step), ratio(step)) for step in _STEPS]


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _result(
    name: str, description: str, figure: float, relation: str, bound: float, advice: str
) -> Check:
    holds = {"<=": figure <= bound, ">=": figure >= bound, ">": figure > bound}[relation]
    return {
        "name": name,
        "description": description,
        "value": _number(figure),
        "relation": relation,
        "bound": bound,
        "passed": bool(holds and np.isfinite(figure)),
        "advice": advice,
    }


def _finite(chain: Chain) -> Check:
    counts = not_finite(chain)
    bad = ", ".join(counts)
    description = "parameters that are not finite" + f" (in {bad})" * bool(bad)
    return _result("finite parameters", description, sum(counts.values()), "<=", 0, _DAMAGED)


def _size(field: Array) -> float:
    return float(np.sqrt(np.mean(np.square(field))))


def _noise_like(fields: Fields, rng: np.random.Generator) -> Fields:
    """White noise of the size of real fields, so that no variable's units hide another."""
    return {
        n: (_size(field) or 1) * rng.standard_normal(field.shape) for n, field in fields.items()
    }


def _dot(left: Fields, right: Fields) -> float:
    return float(sum(np.vdot(left[name], right[name]) for name in left))


def _dot_test(
    forward: Linear, adjoint: Linear, x: Fields, outer: Layout, rng: np.random.Generator
) -> float:
    """|⟨Ax, y⟩ − ⟨x, Aᵀy⟩| over the typical size of either, with every output scaled alike."""
    image = forward(x)
    y = {name: noise / (_size(image[name]) or 1) for name, noise in outer.noise(rng).items()}
    y = {name: field / np.sqrt(field.size) for name, field in y.items()}
    return abs(_dot(image, y) - _dot(x, adjoint(y))) / np.sqrt(len(y))


def _adjoints(chain: Chain, rng: np.random.Generator) -> Iterator[Check]:
    description = "relative gap between ⟨Ax, y⟩ and ⟨x, Aᵀy⟩"
    fields, results = chain.control.noise(rng), []
    for index, block in reversed(list(enumerate(chain.blocks))):
        x = _noise_like(fields, rng)
        gap = _dot_test(block.forward, block.adjoint, x, chain.layouts[index], rng)
        name = f"adjoint of block {index + 1} ({kind_of(block)})"
        advice = _CODE.format("this block's `adjoint`")
        results.append(_result(name, description, gap, "<=", _ROUNDING, advice))
        fields = block.forward(fields)
    yield from reversed(results)
    gap = _dot_test(chain.forward, chain.adjoint, chain.control.noise(rng), chain.state, rng)
    advice = _CODE.format("the block that fails")
    yield _result("adjoint of the chain", description, gap, "<=", _ROUNDING, advice)


def _covariance(chain: Chain, rng: np.random.Generator) -> Iterator[Check]:
    """On states of one variable each, scaled by its standard deviation."""
    drawn = chain.draw(rng)
    # Blocks may give the variables in another order than the state's.
    draw = {name: drawn[name] for name in chain.state.shapes}
    states = [
        chain.state.zeros() | {name: noise / (_size(draw[name]) or 1)}
        for name, noise in chain.state.noise(rng).items()
    ]
    # Two states of every variable at once test the symmetry of a B that has only one.
    states.append({name: rng.permuted(s[name]) for name, s in zip(draw, states, strict=True)})
    products = np.array([[_dot(x, image) for x in states] for image in map(chain.multiply, states)])
    sizes = np.sqrt(np.abs(np.diag(products)))
    scaled = products / np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
    yield _result(
        "symmetry",
        "relative gap between ⟨x, By⟩ and ⟨Bx, y⟩",
        np.abs(scaled - scaled.T).max(),
        "<=",
        _ROUNDING,
        _CODE.format("the adjoint that fails"),
    )
    quotients = np.diag(products)[:-1] / [draw[name].size for name in draw]
    judged = dict(zip(draw, quotients, strict=True))
    # An extra may be absent from every sample, and still be needed to complete a set.
    absent = [name for name in chain.space.extra_variables if judged.get(name) == 0]
    if len(absent) == len(judged):
        absent = []
    judged = {name: quotient for name, quotient in judged.items() if name not in absent}
    out = [name for name, quotient in judged.items() if not quotient > 0]
    named = ", ".join(out) or min(judged, key=judged.__getitem__)
    but = f" but {', '.join(absent)}, which B gives no variance" * bool(absent)
    yield _result(
        "positivity",
        f"least ⟨x, Bx⟩ / σ²⟨x, x⟩ of any variable{but} ({named})",
        np.min(list(judged.values())),
        ">",
        0,
        "If it is zero, that variable does not vary in the samples: leave it out with "
        "--variables. If it is negative, an adjoint is wrong.",
    )


def _network(chain: Chain, rng: np.random.Generator) -> Observations:
    """Each of B's variables at a few places between grid points, on random levels."""
    space = chain.space
    latitude, longitude = grid_of(chain).points()
    rows, columns = (rng.integers(0, count - 1, _SITES) for count in space.geometry.shape)
    eastward = (longitude[rows, columns + 1] - longitude[rows, columns] + 180) % 360 - 180
    places = (
        0.7 * latitude[rows, columns] + 0.3 * latitude[rows + 1, columns],
        longitude[rows, columns] + 0.4 * eastward,
    )
    own = [space.levels_of(name) or space.levels for name in chain.variables]
    levels = [rng.choice(levels.values, _SITES) for levels in own]
    return Observations.of(np.array(chain.variables)[:, None], *places, level=levels)


def _network_cost(chain: Chain, rng: np.random.Generator) -> Cost:
    """Errors and innovations have the size of each variable's own spread."""
    network = _network(chain, rng)
    operator = linearise(chain, network)
    spread = {name: _size(field) or 1 for name, field in chain.draw(rng).items()}
    errors = np.array([spread[name] for name in network.variable])
    return Cost(
        chain, operator, errors * rng.standard_normal(errors.size), operator.usable / errors
    )


def _gradient(table: list[tuple[float, float]]) -> Iterator[Check]:
    residuals = np.abs([ratio - 1 for _, ratio in table])
    advice = _CODE.format("the adjoint that fails")
    description = "least |ratio − 1| of the change in J to that which its gradient predicts"
    yield _result("gradient", description, residuals.min(), "<=", _GRADIENT_LIMIT, advice)
    linear = np.abs(residuals[:-1] / residuals[1:] - 10) < 1
    longest = max(map(len, "".join("x" if tenfold else " " for tenfold in linear).split(" ")))
    description = "decades of step over which that residual falls linearly"
    yield _result("gradient residual", description, longest, ">=", _LINEAR_DECADES, advice)


def _single_observations(cost: Cost) -> Check:
    """One iteration on one observation of each variable, against d HBHᵀ / (HBHᵀ + R)."""
    chain, operator, gaps = cost.chain, cost.operator, [0.0]
    for row in range(0, operator.values.size, _SITES):
        alone = np.arange(operator.values.size) == row
        variance = np.sum(chain.control.flatten(chain.adjoint(operator.adjoint(1.0 * alone))) ** 2)
        if 0 < variance < np.inf:
            # With R = HBHᵀ the increment is half the innovation.
            errors = np.where(alone, np.sqrt(variance), np.inf)
            solution = solve(chain, operator, 1.0 * alone, errors, Minimiser(max_iterations=1))
            gaps.append(abs(2 * operator.forward(solution.increment)[row] - 1))
    return _result(
        "single observation",
        "relative gap between one iteration of the 3D-Var and d HBHᵀ / (HBHᵀ + R)",
        np.max(gaps),
        "<=",
        _CLOSED_FORM,
        _CODE.format("the adjoint that fails"),
    )
