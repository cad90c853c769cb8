"""Step 3: the type of level, and which quantities are read on it to form which variables."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from bstats.errors import BstatsError
from bstats.geometry.grids import Grid, MapGrid, SpectralGrid

from ...settings.quantities import QUANTITIES
from ...settings.spelling import level_choice, some
from ..readers.horizontal import same_grid
from ..readers.records import Scan, Stack, as_levels
from . import routes
from .extras import stacks_of, why_absent
from .holdings import Held, Place, holdings_of, without_faulty
from .pairing import Pairing, Run
from .routes import HUMIDITIES, Routes, wanted_variables

# With as many fields on each, a model's own levels come first.
_PREFERENCE = ("hybrid", "sigma", "model", "pressure", "height")
_HIGHEST_MAST_METRES = 100


@dataclass(frozen=True)
class ChosenVariables:
    """`held` are the groups that have all the inputs; `left_out` has a line for each other run."""

    context: Scan
    held: list[list[Held]]
    left_out: list[str]
    level_type: str
    routes: Routes
    # The one grid that all forecasts have each quantity on.
    grids: dict[str, Grid]

    @property
    def forecasts(self) -> list[Held]:
        return [one for members in self.held for one in members]

    def without_humidity(self) -> "ChosenVariables":
        dry = _routes(self.held, self.level_type, self.context, without=HUMIDITIES)
        return replace(self, routes=dry)


def choose_variables(pairing: Pairing) -> ChosenVariables:
    context, settings = pairing.survey.context, pairing.survey.settings
    runs = [run for group in pairing.groups for run in group]
    stacks = {stack: None for run in runs for entry in run.entries for stack in entry.stacks}
    kind = _level_type(stacks, context)
    if not settings.skip_bad:
        _refuse_other_kinds(runs, kind)
    held = [[Held(run, holdings_of(run, kind)) for run in group] for group in pairing.groups]
    chosen = _routes(held, kind, context)
    lacking = {
        id(one): f"lacks {some(missing)}"
        for members in held
        for one in members
        if (missing := [name for name in chosen.inputs if name not in one.holdings])
    }
    held, left_out = without_faulty(held, lacking, settings.method)
    if not held:
        raise BstatsError(
            f"No sample has all its variables: {left_out[0]}. Choose with --variables."
        )
    forecasts = [one for members in held for one in members]
    grids = {name: _common_grid(forecasts, name) for name in chosen.inputs}
    return ChosenVariables(context, held, left_out, kind, chosen, grids)


def _is_aloft(stack: Stack) -> bool:
    """False for a diagnostic such as the 2 m temperature, whether or not it names its height."""
    if [level[:2] for level in stack.levels] == [("model", 1)]:
        return False
    return any(one.kind != "height" or one.value > _HIGHEST_MAST_METRES for one in stack.levels)


def _level_type(stacks: Iterable[Stack], context: Scan) -> str:
    """The user's, else the one with the most fields."""
    settings, wanted = context.settings, wanted_variables(context.settings.variables)
    families = {QUANTITIES[name].family for name in wanted}
    useful = {name for name, row in QUANTITIES.items() if row.family in families}
    fields = {(stack.quantity, level): stack for stack in stacks for level in stack.levels}
    if any(quantity == "u" and _is_aloft(stack) for (quantity, _), stack in fields.items()):
        useful -= {name for pair in routes.POLAR_PAIRS for name in pair}
    counts: dict[str, float] = defaultdict(float)
    for (quantity, level), stack in fields.items():
        if quantity in useful:
            counts[level.kind] += 1 if _is_aloft(stack) else 1e-3
    if max(counts.values(), default=0) < 1:
        for (_, level), stack in fields.items():
            if stack.extra and _is_aloft(stack):
                counts[level.kind] += 1
    if not counts:
        return next((level.kind for _, level in fields), "model")
    if settings.level_type and settings.level_type not in counts:
        raise BstatsError(
            f"The forecasts have no {settings.level_type} levels. "
            f"Choose --level-type from: {', '.join(counts)}."
        )
    kind = settings.level_type or max(_PREFERENCE, key=lambda one: counts.get(one, 0))
    by_pressure = settings.levels and all(level_choice(one).is_pressure for one in settings.levels)
    if by_pressure and "pressure" in counts and not settings.level_type:
        kind = "pressure"
    others = sorted(one for one in counts if one != kind and counts[one] >= 1)
    if others and not settings.level_type:
        context.note(
            f"The {kind} levels are used, and fields on {' and '.join(others)} levels left out. "
            "Choose with --level-type."
        )
    return kind


def _refuse_other_kinds(runs: list[Run], kind: str) -> None:
    examples: dict[bool, tuple[Run, Stack]] = {}
    for run in runs:
        stacks = (one for entry in run.entries for one in entry.stacks)
        aloft = [one for one in stacks if _is_aloft(one) and not one.extra]
        own = [stack for stack in aloft if stack.levels[0].kind == kind]
        if aloft:
            examples.setdefault(bool(own), (run, (own or aloft)[0]))
    if len(examples) == 2:
        lines = "".join(f"\n  {run}: {as_levels(stack.levels)}" for run, stack in examples.values())
        raise BstatsError(
            f"The levels are of different types.{lines}\nName only the files of one type, or "
            "leave out the odd forecasts with --skip-bad."
        )


def _routes(
    held: list[list[Held]], kind: str, context: Scan, without: tuple[str, ...] = ()
) -> Routes:
    """From the quantities that at least half of the samples have, or any if the user chose."""
    settings = context.settings
    forecasts = [one for members in held for one in members]
    units = held if settings.method == "nmc" else [[one] for one in forecasts]
    shares = Counter(
        name for unit in units for name in set.intersection(*(set(one.holdings) for one in unit))
    )
    examples = {name: one for one in reversed(forecasts) for name in one.holdings}
    examples = {name: one for name, one in examples.items() if name in QUANTITIES}
    grids = {name: one.stacks(name)[0].grid for name, one in examples.items()}
    are_differences = settings.method == "differences"

    def among(least: float) -> Routes:
        counts = {
            name: len(one.holdings[name])
            for name, one in examples.items()
            if shares[name] >= least and name not in without
        }
        pairs = _wind_pairs(grids, context)
        return routes.choose(counts, pairs, kind, settings.variables, are_differences)

    chosen = among(len(units) / 2)
    if settings.variables and routes.missing_families(chosen, settings.variables):
        chosen = among(1)
    at_hand = ", ".join(
        name + (" (in some only)" if shares[name] < len(units) else "") for name in examples
    )
    if not chosen.main and context.extras:
        chosen = _led_by_an_extra(chosen, forecasts, context)
    routes.require(chosen, settings.variables, f"{at_hand or 'nothing'} on {kind} levels")
    if not settings.variables and not without:
        for name in sorted(set(among(0).inputs) - set(chosen.inputs)):
            example = next((one for one in forecasts if name not in one.holdings), None)
            if example:
                context.note(f"{name} is left out: most samples lack it, such as {example.run}.")
        if missing := routes.missing_families(chosen, None):
            context.note(f"The samples have no {' and no '.join(missing)}.")
    return chosen


def _led_by_an_extra(chosen: Routes, forecasts: list[Held], context: Scan) -> Routes:
    """Where no other variable does, the fullest extra one gives the levels, and maybe the grid."""
    stacks: dict[Stack, Held] = {}
    for one in forecasts:
        stacks |= {s: one for entry in one.run.entries for s in entry.stacks if s.extra}
    aloft = {
        stack: len(one.holdings.get(stack.quantity, {}).keys() - {None}) * _is_aloft(stack)
        for stack, one in stacks.items()
    }
    if not stacks and not chosen.inputs:
        raise BstatsError(why_absent(context.settings.extra_names[0], forecasts, context))
    leader = max(aloft, key=aloft.__getitem__, default=None)
    if leader is None or leader.extra is None or (chosen.inputs and not aloft[leader]):
        return chosen
    if aloft[leader]:
        return replace(chosen, extras=(leader.extra,))
    for one in forecasts:
        if places := [Place(stack, at, 0) for stack, at in stacks_of(one, leader.quantity)]:
            one.holdings[leader.quantity] = {None: places}
    return replace(chosen, extras=(replace(leader.extra, levels="surface"),))


def _wind_pairs(grids: dict[str, Grid], context: Scan) -> list[tuple[str, str]]:
    """The forms of the wind that can be used, best first."""
    components, spin, potentials = routes.WIND_PAIRS
    pairs = [components, spin, potentials]
    if isinstance(grids.get("u"), SpectralGrid):
        pairs = [spin, components, potentials]
    if context.settings.method == "differences":
        pairs = [potentials, *pairs[:2]]
    on_points = not isinstance(grids.get("vorticity"), SpectralGrid)
    if isinstance(grids.get("vorticity"), MapGrid) or (on_points and context.settings.box):
        pairs.remove(spin)
    # Differences of a speed and of a direction give no difference of the wind.
    return pairs if context.settings.method == "differences" else [*pairs, *routes.POLAR_PAIRS]


def _common_grid(forecasts: list[Held], quantity: str) -> Grid:
    first = forecasts[0].stacks(quantity)[0]
    for one in forecasts:
        for stack in one.stacks(quantity):
            if not same_grid(first.grid, stack.grid):
                raise BstatsError(
                    f"The grids differ.\n  {first.file.path}, {first.name}: {first.grid}\n"
                    f"  {stack.file.path}, {stack.name}: {stack.grid}\n"
                    "Name only the files of one grid, or regrid the others to it."
                )
    return first.grid
