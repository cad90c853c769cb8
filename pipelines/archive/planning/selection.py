"""Which times, variables and levels the settings choose."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space

from ...settings.quantities import FAMILIES
from ...settings.spelling import level_choice
from ..readers.records import Scan, Stack
from .routes import HUMIDITIES, WIND_PAIRS, wanted_variables

if TYPE_CHECKING:
    from ...settings.schema import Settings

# With as many fields on each, a model's own levels come first.
_PREFERENCE = ("hybrid", "sigma", "model", "pressure", "height")
_HIGHEST_MAST_METRES = 100


def is_aloft(stack: Stack) -> bool:
    """False for a diagnostic such as the 2 m temperature, whether or not it names its height."""
    if [level[:2] for level in stack.levels] == [("model", 1)]:
        return False
    return any(one.kind != "height" or one.value > _HIGHEST_MAST_METRES for one in stack.levels)


def level_type(stacks: Iterable[Stack], context: Scan) -> str:
    """The user's, else the one with the most fields."""
    settings, wanted = context.settings, wanted_variables(context.settings.variables)
    useful = {"t", "theta", "moist_theta"} if "t" in wanted else set()
    useful |= {name for pair in WIND_PAIRS for name in pair} if "u" in wanted else set()
    useful |= set(HUMIDITIES) if wanted & set(HUMIDITIES) else set()
    fields = {(stack.quantity, level): stack for stack in stacks for level in stack.levels}
    counts: dict[str, float] = defaultdict(float)
    for (quantity, level), stack in fields.items():
        if quantity in useful:
            counts[level.kind] += 1 if is_aloft(stack) else 1e-3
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


def chosen_levels(levels: Levels, context: Scan) -> list[int]:
    """The indices of those that the settings name; of all, if they name none."""
    chosen: set[int] = set()
    for choice in map(level_choice, context.settings.levels or ()):
        places = list(levels.pressure() / 100) if choice.is_pressure else list(levels.values)
        low, high = choice.low * (1 - 1e-5), choice.high * (1 + 1e-5)
        inside = [index for index, place in enumerate(places) if low <= place <= high]
        is_nominal = choice.is_pressure and levels.kind != "pressure"
        if not inside and is_nominal and choice.low == choice.high:
            inside = [min(range(len(places)), key=lambda index: abs(places[index] - low))]
            context.note(f"For {choice}, the nearest level is used: {levels.label(inside[0])}.")
        if not inside:
            raise BstatsError(
                f"There is no level {choice} that all the variables have; there are {levels}. "
                "Choose --levels from those."
            )
        chosen |= set(inside)
    return sorted(chosen or range(len(levels)))


def time_is_chosen(time: str, settings: "Settings") -> bool:
    """`time` is a valid time. A sample without one passes only where no dates are chosen."""
    if not (settings.start or settings.end or settings.months or settings.cycles):
        return True
    return bool(
        "T" in time
        and (settings.start or time) <= time <= (settings.end or time)
        and (not settings.months or int(time[5:7]) in settings.months)
        and (not settings.cycles or int(time[11:13]) in settings.cycles)
    )


def chosen_space(space: Space, settings: "Settings") -> Space:
    """A store's space, cut down to the variables and levels that the settings name."""
    levels = space.levels.select(chosen_levels(space.levels, Scan(settings)))
    moist = (space.humidity_levels or space.levels).values
    humid = [index for index, value in enumerate(levels.values) if value in moist]
    wanted = wanted_variables(settings.variables) - set(() if humid else FAMILIES["humidity"])
    variables = tuple(name for name in space.variables if name in wanted)
    for name in settings.variables or ():
        if not wanted_variables([name]) & set(variables):
            raise BstatsError(
                f"The samples have no {name} on these levels; they have "
                f"{', '.join(space.variables)}. Choose --variables from those."
            )
    humidity_levels = levels.select(humid) if 0 < len(humid) < len(levels) else None
    return replace(space, levels=levels, variables=variables, humidity_levels=humidity_levels)
