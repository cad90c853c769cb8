"""From groups of forecasts to what is read of each, after checking that they agree."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.grids import GlobalGrid, Grid, MapGrid, SpectralGrid
from bstats.geometry.levels import Levels

from ...settings.quantities import AT_SURFACE
from ...settings.spelling import counted, some
from ..decoding import regridding
from ..readers.horizontal import same_grid
from ..readers.records import Level, Position, Scan, Stack, as_levels
from . import routes, selection
from .pairing import Group, Run
from .routes import Routes
from .staggering import is_staggered


class Place(NamedTuple):
    """Where one field lies."""

    stack: Stack
    position: Position
    level: int


# For each quantity and each level's label (None at the surface), every copy of the field.
Holdings = dict[str, dict[float | None, list[Place]]]


@dataclass(frozen=True)
class Recipe:
    """What is read of every forecast, and how it is treated."""

    routes: Routes
    # Top first, and the indices of those that have humidity.
    levels: tuple[Level, ...]
    humid: tuple[int, ...]
    # The grid that all fields are brought to; but those in `spectral` stay as they are.
    grid: Grid
    spectral: tuple[tuple[str, SpectralGrid], ...]
    # That of the coarsest spectral field, or 0.
    truncation: int
    flat: bool
    # The files' grids, for a description.
    own_grids: tuple[Grid, ...]
    wind_axes: str | None
    are_differences: bool

    @property
    def described_levels(self) -> Levels:
        return as_levels(self.levels)

    def grid_of(self, quantity: str) -> Grid:
        return dict(self.spectral).get(quantity, self.grid)

    def indices(self, quantity: str) -> tuple[int, ...]:
        if quantity in AT_SURFACE:
            return (0,)
        return tuple(range(len(self.levels))) if quantity in self.routes.main else self.humid


class Held(NamedTuple):
    run: Run
    holdings: Holdings

    def stacks(self, quantity: str) -> list[Stack]:
        copies = self.holdings[quantity].values()
        return list(dict.fromkeys(place.stack for places in copies for place in places))

    def levels(self, quantity: str) -> list[Level]:
        firsts = (places[0] for places in self.holdings[quantity].values())
        return sorted((stack.levels[at] for stack, _, at in firsts), key=lambda one: one.depth)


def plan(groups: list[Group], context: Scan) -> tuple[Recipe, list[list[Held]], list[str]]:
    """The recipe, the groups that can follow it, and a line for each forecast that cannot."""
    settings = context.settings
    stacks = {
        stack: None for runs in groups for run in runs for e in run.entries for stack in e.stacks
    }
    kind = selection.level_type(stacks, context)
    held = [[Held(run, _holdings(run, kind)) for run in runs] for runs in groups]
    if not settings.skip_bad:
        _refuse_other_kinds([run for runs in groups for run in runs], kind)
    chosen = _routes(held, kind, context)
    lacking = {
        id(one): f"lacks {some(missing)}"
        for members in held
        for one in members
        if (missing := [name for name in chosen.inputs if name not in one.holdings])
    }
    held, dropped = _without(held, lacking, settings.method)
    if not held:
        raise BstatsError(
            f"No sample has all its variables: {dropped[0]}. Choose with --variables."
        )
    forecasts = [one for members in held for one in members]
    grids = {name: _common_grid(forecasts, name) for name in chosen.inputs}
    levels, humid, odd = _common_levels(forecasts, chosen, context)
    held, more = _without(held, odd, settings.method)
    if chosen.humidity and not humid:
        context.note("Humidity is left out: it is on none of the levels that are used.")
        chosen = _routes(held, kind, context, without=routes.HUMIDITIES)
    grid, spectral = regridding.working_grids(grids, forecasts[0].run, context)
    first = forecasts[0].stacks(chosen.inputs[0])[0]
    axes = _wind_axes(forecasts[0], chosen, grid, context)
    are_differences = settings.method == "differences"
    own = tuple(dict.fromkeys(one for one in grids.values() if not is_staggered(one, grid))) or (
        grid,
    )
    waves = min(
        (one.truncation for one in grids.values() if isinstance(one, SpectralGrid)), default=0
    )
    recipe = Recipe(
        chosen, levels, humid, grid, spectral, waves, first.flat, own, axes, are_differences
    )
    _note_pressure(recipe, context)
    return recipe, held, dropped + more


def _refuse_other_kinds(runs: list[Run], kind: str) -> None:
    examples: dict[bool, tuple[Run, Stack]] = {}
    for run in runs:
        aloft = [one for entry in run.entries for one in entry.stacks if selection.is_aloft(one)]
        own = [stack for stack in aloft if stack.levels[0].kind == kind]
        if aloft:
            examples.setdefault(bool(own), (run, (own or aloft)[0]))
    if len(examples) == 2:
        lines = "".join(f"\n  {run}: {as_levels(stack.levels)}" for run, stack in examples.values())
        raise BstatsError(
            f"The levels are of different types.{lines}\nName only the files of one type, or "
            "leave out the odd forecasts with --skip-bad."
        )


def _holdings(run: Run, kind: str) -> Holdings:
    holdings: Holdings = defaultdict(lambda: defaultdict(list))
    for _, stacks, position in run.entries:
        for stack in stacks:
            if not stack.levels:
                holdings[stack.quantity][None].append(Place(stack, position, 0))
            for index, level in enumerate(stack.levels):
                if level.kind == kind:
                    holdings[stack.quantity][level.value].append(Place(stack, position, index))
    return dict(holdings)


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
    routes.require(chosen, settings.variables, f"{at_hand or 'nothing'} on {kind} levels")
    if not settings.variables and not without:
        for name in sorted(set(among(0).inputs) - set(chosen.inputs)):
            example = next((one for one in forecasts if name not in one.holdings), None)
            if example:
                context.note(f"{name} is left out: most samples lack it, such as {example.run}.")
        if missing := routes.missing_families(chosen, None):
            context.note(f"The samples have no {' and no '.join(missing)}.")
    return chosen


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
    return pairs


def _without(
    held: list[list[Held]], faults: dict[int, str], method: str
) -> tuple[list[list[Held]], list[str]]:
    kept, lines = [], []
    for members in held:
        sound = [one for one in members if id(one) not in faults]
        lines += [f"{one.run} {faults[id(one)]}" for one in members if id(one) in faults]
        if len(sound) == len(members) or (method == "ensemble" and len(sound) > 1):
            kept.append(sound)
        else:
            lines += [f"{one.run} has no complete partner" for one in sound]
    return kept, lines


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


def _common_levels(
    forecasts: list[Held], chosen: Routes, context: Scan
) -> tuple[tuple[Level, ...], tuple[int, ...], dict[int, str]]:
    """The levels, those with humidity, and with skip_bad the forecasts that have others."""
    if not chosen.main:
        return (Level("model", 1.0, 1.0),), (), {}
    fullest = max(forecasts, key=lambda one: len(_labels(one, chosen.main)))
    shared = [
        one for one in fullest.levels(chosen.main[0]) if one.value in _labels(fullest, chosen.main)
    ]
    if not shared:
        each = "; ".join(f"{name} on {as_levels(fullest.levels(name))}" for name in chosen.main)
        raise BstatsError(f"The variables share no level: {each}. Choose with --variables.")
    selected = None
    if context.settings.levels:
        selected = {shared[i].value for i in selection.chosen_levels(as_levels(shared), context)}

    def signature(one: Held) -> tuple[frozenset[float | None], ...]:
        main = _labels(one, chosen.main)
        main = main if selected is None else main & selected
        return main, main & _labels(one, chosen.humidity)

    signatures = [signature(one) for one in forecasts]
    votes = Counter(signatures)
    usual = max(votes, key=lambda key: (votes[key], sum(map(len, key))))
    model = forecasts[signatures.index(usual)]
    levels = tuple(level for level in model.levels(chosen.main[0]) if level.value in usual[0])
    odd = {}
    for one, own in zip(forecasts, signatures, strict=True):
        if own != usual and context.settings.skip_bad:
            odd[id(one)] = "is not on the levels of the others"
        elif own != usual:
            raise _levels_differ(model, one, chosen)
        elif levels and levels[0].kind == "hybrid":
            _check_coefficients(model, one, chosen.main[0], levels)
    if not levels:
        raise _levels_differ(fullest, model, chosen)
    if selected is None:
        _note_levels(model, chosen, usual[0], context)
    return levels, tuple(i for i, level in enumerate(levels) if level.value in usual[1]), odd


def _labels(one: Held, quantities: tuple[str, ...]) -> frozenset[float | None]:
    sets = [frozenset(one.holdings[name]) for name in quantities]
    return frozenset.intersection(*sets) if sets else frozenset()


def _levels_differ(first: Held, second: Held, chosen: Routes) -> BstatsError:
    name = next(
        name
        for name in chosen.main + chosen.humidity
        if set(first.holdings[name]) != set(second.holdings[name])
    )
    lines = "".join(f"\n  {one.run}: {as_levels(one.levels(name))}" for one in (first, second))
    return BstatsError(
        f"The levels of {name} differ.{lines}\nChoose levels that all have with --levels, or leave "
        "out the odd forecasts with --skip-bad."
    )


def _check_coefficients(first: Held, second: Held, name: str, levels: tuple[Level, ...]) -> None:
    for level in levels:
        stack, _, index = second.holdings[name][level.value][0]
        other = stack.levels[index]
        if other != level and not np.isclose(other.depth, level.depth, rtol=1e-4, atol=1e-3):
            lines = "".join(
                f"\n  {one.run}: a = {at.a:g} Pa, b = {at.b:g}"
                for one, at in ((first, level), (second, other))
            )
            raise BstatsError(
                f"The levels differ: {level} lies at two pressures.{lines}\nKeep to the dates of "
                "one set of levels with --start and --end."
            )


def _note_levels(model: Held, chosen: Routes, used: frozenset[float | None], context: Scan) -> None:
    for name in dict.fromkeys(chosen.main + chosen.humidity):
        if extra := [level for level in model.levels(name) if level.value not in used]:
            context.note(
                f"{name} is left out on {counted(len(extra), 'level')} that other variables lack: "
                f"{some(extra)}."
            )


def _wind_axes(first: Held, chosen: Routes, grid: Grid, context: Scan) -> str | None:
    """The axes to assume for winds whose files do not say, or the user's for all."""
    if chosen.wind != ("u", "v") or isinstance(grid, GlobalGrid | SpectralGrid):
        return None
    stack = first.stacks("u")[0]
    is_turned = not (grid.projection.startswith(("+proj=longlat", "+proj=merc")) or stack.flat)
    if is_turned and not context.settings.wind_axes and stack.wind_axes is None:
        context.note(
            "The files do not say which axes the winds follow; they are taken as the grid's. "
            "If they point east and north, give 'wind_axes: earth' in a manifest."
        )
    return context.settings.wind_axes if is_turned else "grid"


def _note_pressure(recipe: Recipe, context: Scan) -> None:
    chosen, kind = recipe.routes, recipe.levels[0].kind
    if recipe.are_differences or not chosen.temperature:
        return
    from_rh = chosen.humidity == ("rh",) and "q" in chosen.scalars
    if from_rh:
        context.note("The files hold relative humidity; q is formed from it, over water.")
    needs_pressure = from_rh or "rh" in chosen.scalars or chosen.temperature != ("t",)
    is_exact = chosen.pressure or kind == "pressure" or (chosen.surface and kind != "height")
    if needs_pressure and not is_exact:
        context.note("Conversions that need the pressure use that of the standard atmosphere.")
