"""What an archive holds and what it would give, from headers alone unless it is checked."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

import xarray as xr

from bstats.covariance.models import parse_options
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import (
    FAMILIES,
)

from ..archive.decoding.checks import bounds
from ..archive.decoding.checks.run import checked_plan
from ..archive.decoding.contents import assemble
from ..archive.planning import pairing
from ..archive.planning.plan import plan
from ..archive.planning.recipe import Plan, Recipe, space_of
from ..archive.planning.survey import Survey, survey
from ..archive.readers.extras import known_as
from ..archive.readers.files import natural_order
from ..archive.readers.records import Check, Finding
from ..compute.resources import needs, with_fit
from ..settings.extras import extra_name
from ..settings.schema import PathLike, Settings
from ..store.store import Store
from ..store.view import select
from .estimate import build_chain
from .humidity import space_as_asked
from .source import resolve_source, store_among


def inspect(
    source: PathLike | Iterable[PathLike] | xr.Dataset, *, check: bool = False, **options: Any
) -> dict[str, Any]:
    """Describe an archive or a sample store. `options` are the keys of a manifest.

    `samples` counts what an estimate would use, and `variables` gives each one's number of
    levels. `problems` lists what would stop an estimate; docs/archives.md has all the keys.
    `check` tests the headers against the first forecast's data, as an estimate would, and lists
    the findings under `checks`.
    """
    settings, dataset = resolve_source(source, options)
    if store := store_among(settings.sources):
        reason = "A sample store keeps no forecasts; they were checked as it was filled."
        checks = _checks([], reason) if check else None
        return _blank(settings) | _store(store, settings) | {"checks": checks}
    found = survey(settings, dataset, lists_offers=True)
    summary: dict[str, Any] = _blank(settings) | {
        "files": found.file_count,
        "leads_present": sorted(lead / 3600 for lead in found.leads if lead is not None),
        "members": sorted(found.members - {""}, key=natural_order),
        "grid": "; ".join(found.context.unused_grids) or None,
        "extras": _offers(found),
        "problems": [] if settings.skip_bad else list(found.damaged),
    }
    paired = pairing.pair(found)
    summary["unpaired"] = paired.unpaired
    try:
        if paired.groups:
            archive = assemble(paired, _plan(paired, check))
            summary |= _contents(archive.cases[0].recipe) | _levels(archive.space)
            summary |= _samples(archive.space, archive.cases, settings)
            summary["unpaired"] = archive.unpaired
        else:
            summary["why_no_samples"] = pairing.why_none(found)
    except BstatsError as error:
        summary["problems"].append(str(error))
    if not summary["samples"] and found.leads:
        summary |= _one_forecast(found, check and not paired.groups)
    skipped = [f"Skipped: {line}" for line in found.damaged] if settings.skip_bad else []
    if check:
        results = list(found.context.findings)
        summary["checks"] = _checks(results, "No forecast could be planned.")
        summary["problems"] += [one.text for one in results if one.outcome == "refused"]
    notes, warnings = found.context.notes, found.context.warnings
    return summary | {"notes": [*notes, *skipped], "warnings": list(warnings)}


def _offers(found: Survey) -> dict[str, dict[str, str]]:
    """By the name that `extra` takes: the known ones first."""
    rows = {name: known_as(offer) for name, offer in found.context.offers.items()}
    listed = {}
    for name in sorted(rows, key=lambda name: rows[name] is None):
        offer, row = found.context.offers[name], rows[name]
        title = row.long_name if row else offer.long_name
        key = row.name if row and row.name not in listed else name
        with suppress(ValueError):
            listed[extra_name(key)] = {
                "name_in_files": name,
                "units": offer.units,
                "long_name": title,
            }
    return listed


def _plan(paired: pairing.Pairing, check: bool) -> Plan:
    context = paired.survey.context
    if check:
        planned = checked_plan(paired, refuse=False)
        bounds.check(planned, context)
        return planned
    planned = plan(paired)
    recipe, first = planned.recipe, planned.held[0][0]
    if recipe.levels[0].kind == "model" and len(recipe.levels) > 1:
        is_stated = first.stacks(recipe.routes.main[0])[0].states_level_order
        if not (is_stated or context.settings.first_level):
            context.note(
                "The headers do not settle which way the levels run. An estimate takes that from "
                "the data, as --check does, or from 'first_level' in a manifest."
            )
    return planned


def _checks(results: list[Finding], why_not: str) -> list[dict[str, str]]:
    """At least one line for each check."""
    return [
        finding._asdict()
        for name in get_args(Check)
        for finding in [one for one in results if one.check == name]
        or [Finding(name, "not_run", why_not)]
    ]


def _blank(settings: Settings) -> dict[str, Any]:
    return {
        "method": settings.method,
        "leads": list(settings.leads or ()),
        "samples": 0,
        "times": [],
        "variables": {},
        "extras": {},
        "grid": None,
        "domain": None,
        "level_kind": None,
        "levels": [],
        "files": 0,
        "leads_present": [],
        "members": [],
        "unpaired": [],
        "why_no_samples": None,
        "problems": [],
        "notes": [],
        "warnings": [],
        "checks": None,
        "needs_bytes": None,
    }


def _one_forecast(found: Survey, check: bool) -> dict[str, Any]:
    """Without samples, the fullest forecast stands for the archive."""
    run, described = pairing.fullest_run(found), {}
    try:
        recipe = _plan(pairing.Pairing(found, [[run]], []), check).recipe
        described = _contents(recipe)
        return described | _levels(space_of(recipe, found.settings))
    except BstatsError as error:
        found.context.note(str(error))
        return described or {"grid": str(run.entries[0].stacks[0].grid)}


def _contents(recipe: Recipe) -> dict[str, Any]:
    """The variables by the names that observations have, and humidity as the files hold it."""
    routes, count = recipe.routes, len(recipe.levels)
    wind = ("u", "v") if routes.wind[:1] == ("vorticity",) else routes.wind
    variables = dict.fromkeys(wind + ("t",) * ("t" in routes.scalars), count)
    for name in routes.humidity:
        variables["q" if name == "mixing_ratio" else name] = len(recipe.humid)
    variables |= dict.fromkeys([name for name in FAMILIES["ps"] if name in routes.scalars][:1], 1)
    variables |= {row.name: len(recipe.indices(row.name)) for row in routes.extras}
    levels = recipe.described_levels
    return {
        "variables": variables,
        "grid": " and ".join(map(str, recipe.own_grids)),
        "level_kind": levels.kind,
        "levels": list(levels.values),
    }


def _levels(space: Space) -> dict[str, Any]:
    levels = space.levels
    return {"domain": str(space.geometry), "level_kind": levels.kind, "levels": list(levels.values)}


def _samples(space: Space, cases: Sequence[Any], settings: Settings) -> dict[str, Any]:
    times = [case.time for case in cases for _ in case.members]
    need = needs(space, len(times), max(len(case.members) for case in cases))
    parse_options(settings.model, settings.options)
    # An archive that does not suit the model, or whose balance is still to come, can be ingested.
    with suppress(BstatsError):
        chain = build_chain(space_as_asked(space, settings), settings)
        need = with_fit(need, chain, times, settings.mean_by_cycle)
    return {
        "samples": len(times),
        "times": list(dict.fromkeys(times)),
        "needs_bytes": need._asdict(),
    }


def _store(path: Path, settings: Settings) -> dict[str, Any]:

    store = Store.open(path)
    space, entries = store.space, store.entries()
    described: dict[str, Any] = {
        "why_no_samples": "The store is empty. Fill it with bstats ingest."
    }
    if entries:
        view, entries, gaps = select(store, settings)
        space, described = view.space, _samples(view.space, entries, settings)
        described |= {"notes": gaps, "warnings": gaps}
    members = {member for entry in entries for member in entry.members} - {""}
    return {
        "method": store.decoding.method,
        "leads": list(store.decoding.leads or ()),
        "variables": {name: space.count(name) for name in space.variables},
        "members": sorted(members, key=natural_order),
        **_levels(space),
        **described,
    }
