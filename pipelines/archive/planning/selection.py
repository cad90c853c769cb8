"""Which times and levels the settings choose, of an archive or of a store."""

from bstats.errors import BstatsError
from bstats.geometry.levels import Levels

from ...settings.schema import Settings
from ...settings.spelling import level_choice
from ..readers.records import Scan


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


def time_is_chosen(time: str, settings: Settings) -> bool:
    """`time` is a valid time. A sample without one passes only where no dates are chosen."""
    if not (settings.start or settings.end or settings.months or settings.cycles):
        return True
    return bool(
        "T" in time
        and (settings.start or time) <= time <= (settings.end or time)
        and (not settings.months or int(time[5:7]) in settings.months)
        and (not settings.cycles or int(time[11:13]) in settings.cycles)
    )
