"""Which type of level, and which levels, to use."""

from collections import Counter
from collections.abc import Iterable

from bstats.errors import BstatsError

from .records import Level, Scan, Stack, as_levels
from .routes import HUMIDITIES, WIND_PAIRS, wanted_variables
from .spelling import level_choice

# With as many fields on each, a model's own levels come first.
_PREFERENCE = ("hybrid", "sigma", "model", "pressure", "height")


def level_type(stacks: Iterable[Stack], context: Scan) -> str:
    """The user's, else the one with the most fields."""
    settings, wanted = context.settings, wanted_variables(context.settings.variables)
    useful = {"t", "theta", "moist_theta"} if "t" in wanted else set()
    useful |= {name for pair in WIND_PAIRS for name in pair} if "u" in wanted else set()
    useful |= set(HUMIDITIES) if wanted & set(HUMIDITIES) else set()
    fields = {
        (stack.quantity, level.kind, level.value) for stack in stacks for level in stack.levels
    }
    counts: Counter[str] = Counter(kind for quantity, kind, _ in fields if quantity in useful)
    if not counts:
        return next((kind for kind in _PREFERENCE if any(kind == f[1] for f in fields)), "model")
    if settings.level_type and settings.level_type not in counts:
        raise BstatsError(
            f"The forecasts have no {settings.level_type} levels. "
            f"Choose --level-type from: {', '.join(counts)}."
        )
    kind = settings.level_type or max(_PREFERENCE, key=counts.__getitem__)
    by_pressure = settings.levels and all(level_choice(one).is_pressure for one in settings.levels)
    if by_pressure and "pressure" in counts and not settings.level_type:
        kind = "pressure"
    if (others := sorted(set(counts) - {kind})) and not settings.level_type:
        context.note(
            f"The {kind} levels are used, and fields on {' and '.join(others)} levels left out. "
            "Choose with --level-type."
        )
    return kind


def chosen_levels(levels: list[Level], context: Scan) -> set[float]:
    """The labels of those that --levels names. `levels` are all that there are, top first."""
    if not context.settings.levels or not levels:
        return {level.value for level in levels}
    described, chosen = as_levels(levels), set()
    for choice in map(level_choice, context.settings.levels):
        places = list(described.pressure() / 100) if choice.is_pressure else list(described.values)
        slack = 1e-5 * choice.high
        inside = [
            i for i, at in enumerate(places) if choice.low - slack <= at <= choice.high + slack
        ]
        if (
            not inside
            and choice.is_pressure
            and described.kind != "pressure"
            and choice.low == choice.high
        ):
            inside = [min(range(len(places)), key=lambda i: abs(places[i] - choice.low))]
            context.note(f"For {choice}, the nearest level is used: {levels[inside[0]]}.")
        if not inside:
            raise BstatsError(
                f"The forecasts have no level {choice}; they have {described}. "
                "Choose --levels from those."
            )
        chosen |= {levels[index].value for index in inside}
    return chosen
