"""Step 6: the extra variables, each on those of the plan's levels that it has."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bstats.errors import BstatsError
from bstats.extras import KNOWN, SETS
from bstats.geometry.grids import GlobalGrid, SpectralGrid
from bstats.units import factor_between
from bstats.variables import Variable

from ...settings.spelling import counted, some
from ..readers.arrays import ArrayLocator
from ..readers.extras import known_as
from ..readers.horizontal import same_grid
from ..readers.records import Level, Position, Scan, Stack, as_levels
from . import staggering
from .holdings import Held, Place, without_faulty
from .recipe import Plan, Recipe

# For each level's label, or None for a field without levels, every copy.
_Copies = dict[float | None, list[Place]]


def choose_extras(plan: Plan, context: Scan) -> Plan:
    forecasts, recipe = [one for group in plan.held for one in group], plan.recipe
    rows, lacking = [], {}
    for name in context.extras:
        copies = [_copies(one, name, recipe, context) for one in forecasts]
        if not any(copies):
            continue
        rows.append(_row(name, list(zip(forecasts, copies, strict=True)), recipe, context))
        wanted = set(_labels(rows[-1], recipe))
        for one, own in zip(forecasts, copies, strict=True):
            one.holdings[name] = own
            if not wanted <= own.keys():
                lacking[id(one)] = f"lacks {name}" + " on some levels" * bool(own)
    _account_for_absent({row.name for row in rows}, forecasts, context)
    held, lines = without_faulty(plan.held, lacking, context.settings.method)
    if not held:
        raise BstatsError(f"No sample has all its variables: {lines[0]}. Choose with --extra.")
    routes = replace(recipe.routes, extras=tuple(rows))
    return Plan(replace(recipe, routes=routes), held, plan.left_out + lines)


def _labels(row: Variable, recipe: Recipe) -> list[float | None]:
    return [None] if row.at_surface else [*row.own_levels] or [one.value for one in recipe.levels]


def stacks_of(one: Held, name: str) -> list[tuple[Stack, Position]]:
    """Of several variables that would do, the one that has the very name."""
    found = [(s, e.position) for e in one.run.entries for s in e.stacks if s.quantity == name]
    exact = [pair for pair in found if pair[0].name == name]
    return exact or [pair for pair in found if pair[0].name.lower() == name.lower()] or found


def _copies(one: Held, name: str, recipe: Recipe, context: Scan) -> _Copies:
    kind, copies = recipe.levels[0].kind, dict[float | None, list[Place]]()
    places = [
        Place(s, at, i) for s, at in stacks_of(one, name) for i in range(len(s.levels)) or (0,)
    ]
    levels = {place: place.stack.levels[place.level] for place in places if place.stack.levels}
    for place, level in levels.items():
        if level.kind == kind and recipe.routes.main:
            copies.setdefault(level.value, []).append(place)
    if copies or not places:
        return copies
    if len(others := set(levels.values())) > 1:
        raise BstatsError(
            f"{name} lies on {some(sorted({level.kind for level in others}))} levels in {one.run}, "
            f"and the other variables on {kind} levels. Interpolate it, or estimate it apart with "
            f"--variables {name} --extra {name}."
        )
    if without := [place for place in places if place not in levels]:
        return {None: without}
    context.note(f"{name} lies at {others.pop()} alone, and is taken as a surface field.")
    return {None: places}


def _row(name: str, found: list[tuple[Held, _Copies]], recipe: Recipe, context: Scan) -> Variable:
    """On the levels that most forecasts have it on."""
    found = [(one, copies) for one, copies in found if copies]
    stacks = {place.stack: None for _, own in found for at in own.values() for place in at}
    first = _alike(name, list(stacks), recipe)
    assert first.extra is not None
    if first.name.lower() != name.lower():
        context.note(f"{name} is read from {some({stack.name: None for stack in stacks})}.")
    usual = Counter(frozenset(copies) for _, copies in found).most_common(1)[0][0]
    if None in usual:
        return replace(first.extra, levels="surface")
    one, copies = next(pair for pair in found if frozenset(pair[1]) == usual)
    own = {label: at[0].stack.levels[at[0].level] for label, at in copies.items()}
    stack = next(iter(copies.values()))[0].stack
    if fault := _misplacement(stack, list(own.values()), one, recipe, context):
        raise BstatsError(
            f"{name} is not on the levels of the other variables in {one.run}: {fault}.\n"
            f"  {name}: {as_levels(list(own.values()))}\n  the others: {recipe.described_levels}\n"
            f"Put it on theirs, or estimate it apart with --variables {name} --extra {name}."
        )
    shared = tuple(level.value for level in recipe.levels if level.value in own)
    if len(shared) == len(recipe.levels):
        return first.extra
    context.note(f"{name} lies on {len(shared)} of the {len(recipe.levels)} levels.")
    return replace(first.extra, own_levels=shared)


def _alike(name: str, stacks: list[Stack], recipe: Recipe) -> Stack:
    first = stacks[0]
    for stack in stacks:
        units = [one.extra.units for one in (first, stack) if one.extra]
        if factor_between(*units) != 1:  # type: ignore[arg-type]
            raise BstatsError(
                f"The units of {name} differ: {units[0]} in {first.file.path}, and {units[1]} in "
                f"{stack.file.path}. Name only the files of one kind; or, if only their headers "
                f"differ, give 'units: {{{name}: ...}}' in a manifest."
            )
    for grid, stack in {stack.grid: stack for stack in stacks}.items():
        if isinstance(grid, SpectralGrid):
            fits = isinstance(recipe.grid, GlobalGrid)
        else:
            fits = any(same_grid(grid, one) for one in (recipe.grid, *recipe.own_grids))
        if not (fits or staggering.is_staggered(grid, recipe.grid)):
            raise BstatsError(
                f"The grids of the variables differ.\n  {stack.file.path}, {stack.name}: {grid}\n"
                f"  the others: {recipe.grid}\nRegrid it, or estimate it apart with --variables "
                f"{name} --extra {name}."
            )
    return first


def _misplacement(stack: Stack, own: list[Level], one: Held, recipe: Recipe, context: Scan) -> str:
    """Half levels, and the soil's, have the same numbers as the model's."""
    main = recipe.routes.main[0]
    theirs, axis = (
        {level.value: level for level in one.levels(main)},
        one.stacks(main)[0].level_axis,
    )
    shared = [level for level in own if level.value in theirs]
    if {level.value for level in recipe.levels}.isdisjoint(level.value for level in own):
        return "it has none of those that are chosen"
    is_moved = not np.allclose(
        [level.depth for level in shared], [theirs[level.value].depth for level in shared], 1e-4
    )
    if own[0].kind != "model":
        return "its levels lie at other pressures" * is_moved
    is_twin = len(shared) == len(theirs) == len(own) and isinstance(stack.locator, ArrayLocator)
    if stack.level_axis != axis and not is_twin:
        return f"its are numbered along {stack.level_axis}, and theirs along {axis}"
    if len(shared) == len(theirs) == len(own) - 1:
        return "it has one more, as half levels do"
    if is_moved and not context.settings.first_level:
        return "the headers number them from opposite ends ('first_level' overrules both)"
    return ""


def _account_for_absent(found: set[str], forecasts: list[Held], context: Scan) -> None:
    if context.extras_are_optional:
        return
    for name, is_named in context.extras.items():
        if is_named and name not in found:
            raise BstatsError(why_absent(name, forecasts, context))
    for name in (name for name in context.settings.extra_names if name in SETS):
        absent = [member for member in SETS[name] if member not in found]
        if len(absent) == len(SETS[name]):
            raise BstatsError(why_absent(name, forecasts, context))
        for member in context.misfits.keys() & absent:
            raise BstatsError(why_absent(member, forecasts, context))
        if absent:
            context.warn(
                f"The forecasts lack {counted(len(absent), 'variable')} of the set {name}, which "
                f"B goes without: {some(absent, 40)}."
            )


def why_absent(name: str, forecasts: Iterable[Held], context: Scan) -> str:
    """And what the user can do about it."""
    where = next((f" in {one.run}" for one in forecasts), "")
    if offer := context.misfits.get(name):
        other = known_as(offer)
        instead = f"It is {other.long_name}: ask for --extra {other.name}. Or, " if other else ""
        has = f"is in '{offer.units}'" if offer.units else "has no units"
        return (
            f"{offer.name} {has}{where}, and {name} must be in units like {KNOWN[name].units}. "
            f"{instead}{'if' if other else 'If'} the files misstate them, give 'units: "
            f"{{{name}: ...}}' in a manifest."
        )
    known = {row.name: None for offer in context.offers.values() if (row := known_as(offer))}
    others = [name for name, offer in context.offers.items() if not known_as(offer)]
    held = some([*known, *others], 20) or "nothing else that could be added"
    passed = "".join(f" {note}" for note in context.notes if note.startswith(f"Passed over {name}"))
    return (
        f"There is no {name}{where}, nor in the other forecasts. They hold {held}; `bstats "
        f"inspect` lists all.{passed} Choose --extra from those, or give its name under 'names' in "
        "a manifest."
    )
