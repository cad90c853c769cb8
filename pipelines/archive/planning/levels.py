"""Step 4: the levels that every variable and forecast has, from the top down."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from bstats.errors import BstatsError

from ...settings.spelling import counted, some
from ..readers.records import Level, Scan, as_levels, level_at
from . import selection
from .holdings import Held, without_faulty
from .routes import Routes
from .variables import ChosenVariables


@dataclass(frozen=True)
class ChosenLevels:
    """`variables` has lost the forecasts on other levels, and humidity if no level has it."""

    variables: ChosenVariables
    levels: tuple[Level, ...]
    # The indices of the levels that have humidity.
    humid: tuple[int, ...]


def choose_levels(variables: ChosenVariables) -> ChosenLevels:
    context = variables.context
    levels, humid, odd = _common_levels(variables.forecasts, variables.routes, context)
    held, lines = without_faulty(variables.held, odd, context.settings.method)
    variables = replace(variables, held=held, left_out=variables.left_out + lines)
    if not held:
        raise BstatsError(
            f"No sample is left: {variables.left_out[0]}. Choose levels with --levels."
        )
    if variables.routes.humidity and not humid:
        context.note("Humidity is left out: it is on none of the levels that are used.")
        variables = variables.without_humidity()
    return ChosenLevels(variables, levels, humid)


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
    if levels and levels[0].kind == "model" and (first := context.settings.first_level):
        turned = (level_at("model", level.value, upwards=first == "bottom") for level in levels)
        levels = tuple(sorted(turned, key=lambda level: level.depth))
    odd = {}
    for one, own in zip(forecasts, signatures, strict=True):
        if own != usual and context.settings.skip_bad:
            odd[id(one)] = "is not on the levels of the others"
        elif own != usual:
            raise _levels_differ(model, one, chosen)
        elif levels and levels[0].kind == "hybrid":
            _check_coefficients(model, one, chosen.main[0], levels)
        elif len(levels) > 1 and levels[0].kind == "model" and not context.settings.first_level:
            _check_direction(model, one, chosen.main[0], levels[-1])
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


def _check_direction(first: Held, second: Held, name: str, level: Level) -> None:
    places = [one.holdings[name][level.value][0] for one in (first, second)]
    depths = {stack.levels[index].depth for stack, _, index in places}
    if len(depths) > 1 and all(place.stack.states_level_order for place in places):
        raise BstatsError(
            f"The levels are numbered from opposite ends in these.\n  {first.run}\n  {second.run}\n"
            "Name only the files of one kind; or, if only their headers differ, give "
            "'first_level' in a manifest."
        )


def _note_levels(model: Held, chosen: Routes, used: frozenset[float | None], context: Scan) -> None:
    for name in dict.fromkeys(chosen.main + chosen.humidity):
        if extra := [level for level in model.levels(name) if level.value not in used]:
            context.note(
                f"{name} is left out on {counted(len(extra), 'level')} that other variables lack: "
                f"{some(extra)}."
            )
