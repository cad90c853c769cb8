"""The step after planning: test the headers on the first forecast, and mend the plan."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bstats.errors import BstatsError

from ...planning.pairing import Pairing, Run
from ...planning.plan import plan
from ...planning.recipe import Plan
from ...readers.records import Check, Entry, Scan, Stack, level_at
from . import changes, grid, level_order, level_units, packing, spectral_winds, units, wind_axes
from .level_order import Relabel
from .probe import NoValues, Probe

Test = tuple[Check, Callable[[Probe], Any]]

# These may give other levels, for which the archive is planned again.
_OF_LEVELS: tuple[Test, ...] = (("units", level_units.check), ("level_order", level_order.check))
# These give the recipe, mended or not.
_OF_FIELDS: tuple[Test, ...] = (
    ("grid", grid.check),
    ("wind_axes", wind_axes.check),
    ("spectral_winds", spectral_winds.check),
    ("units", units.check),
    ("units", packing.check),
)
# A forecast that cannot be read gives way to the next; but not all through a ruined archive.
_MOST_FORECASTS = 12


def checked_plan(pairing: Pairing, *, levels_only: bool = False, refuse: bool = True) -> Plan:
    """The plan, with the findings in the survey's context.

    It depends only on the archive and the settings, so all parts of a job array decide alike.
    """
    context = pairing.survey.context
    before = dict(context.notes)
    planned = plan(pairing)
    of_planning = context.notes.keys() - before.keys()
    probes = _probes(planned, context)
    for test in _OF_LEVELS:
        if relabel := _on_first_readable(test, probes):
            for note in of_planning:
                context.notes.pop(note, None)
            pairing = _relabelled(pairing, relabel)
            planned = plan(pairing)
            probes = _probes(planned, context)
    for test in () if levels_only else _OF_FIELDS:
        planned = planned._replace(recipe=_on_first_readable(test, probes) or planned.recipe)
        for probe in probes:
            probe.recipe = planned.recipe
    if not levels_only:
        changes.check(probes[0])
    if refuse and (refusals := [one for one in context.findings if one.outcome == "refused"]):
        raise BstatsError(refusals[0].text)
    return planned


def _probes(planned: Plan, context: Scan) -> list[Probe]:
    forecasts = [one for group in planned.held for one in group]
    # Spread out, since damage comes in runs.
    step = max(1, len(forecasts) // _MOST_FORECASTS)
    return [
        Probe(one, planned.recipe, context, forecasts, only_chosen)
        for one in forecasts[::step][:_MOST_FORECASTS]
        for only_chosen in (False, True)
    ]


def _on_first_readable(test: Test, probes: list[Probe]) -> Any:
    name, check = test
    reasons = []
    for probe in probes:
        try:
            with np.errstate(all="ignore"):
                return check(probe)
        except NoValues as reason:
            reasons.append(f"{probe.held.run}: {reason}")
    probes[0].context.report(name, "not_run", f"No forecast could be tested. {reasons[0]}.")
    return None


def _relabelled(pairing: Pairing, relabel: Relabel) -> Pairing:
    stacks: dict[Stack, Stack] = {}

    def entries(old: list[Entry]) -> list[Entry]:
        for stack in (stack for entry in old for stack in entry.stacks if stack not in stacks):
            stacks[stack] = replace(stack, levels=tuple(map(relabel, stack.levels)))
        return [
            entry._replace(stacks=tuple(map(stacks.__getitem__, entry.stacks))) for entry in old
        ]

    context = pairing.survey.context
    context.witnesses = {moment: entries(old) for moment, old in context.witnesses.items()}
    if context.settings.level_type == "hybrid" and relabel(level_at("hybrid", 1)).kind != "hybrid":
        context.settings = context.settings.model_copy(update={"level_type": "model"})
    groups = [[Run(run.moment, entries(run.entries)) for run in group] for group in pairing.groups]
    return pairing._replace(groups=groups)
