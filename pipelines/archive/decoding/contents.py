"""An archive as a list of cases to decode, from its headers and the checks of them."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from bstats.errors import BstatsError
from bstats.geometry.space import Space

from ...settings.schema import Settings
from ...settings.spelling import counted, lead_text
from ..planning.holdings import Held
from ..planning.pairing import Pairing, pair, why_none
from ..planning.recipe import Plan, Recipe, space_of
from ..planning.survey import Survey, survey
from . import duplicates
from .checks.run import checked_plan
from .forecast import SKIP_HINT, Forecast


@dataclass(frozen=True, eq=False)
class Case:
    """The unit of decoding: one pair, all members at one time, or one ready-made difference.

    `time` is the valid time, or a running number for differences without one. `members` has a
    label for each sample that the case yields. No two samples have the same time and label.
    """

    time: str
    members: tuple[str, ...]
    fingerprint: str
    files: tuple[str, ...]
    method: str
    recipe: Recipe
    forecasts: tuple[Forecast, ...]
    # The fingerprint leaves out the extra variables, and each has its own.
    extra_fingerprints: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Archive:
    """`unpaired` has a line for each forecast that is in no case; `notes` say what else is left."""

    space: Space
    cases: tuple[Case, ...]
    unpaired: list[str]
    notes: list[str]
    paths: tuple[Path, ...]
    # Those of the notes that put the result in doubt.
    warnings: tuple[str, ...] = ()
    # The valid times at which WRF's initial states were left out.
    initial_times: frozenset[str] = frozenset()


def open_archive(settings: Settings, dataset: xr.Dataset | None = None) -> Archive:
    found = survey(settings, dataset)
    refuse_damage(found)
    pairing = pair(found)
    if not pairing.groups:
        raise BstatsError(why_none(found))
    return assemble(pairing, checked_plan(pairing))


def refuse_damage(found: Survey) -> None:
    if found.settings.skip_bad:
        for line in found.damaged:
            found.context.note(f"Skipped: {line}")
    elif found.damaged:
        more = len(found.damaged) - 1
        others = f" `bstats inspect` lists {counted(more, 'more such file')}." if more else ""
        raise BstatsError(f"{found.damaged[0]} Fetch it again, or {SKIP_HINT}.{others}")


def assemble(pairing: Pairing, planned: Plan) -> Archive:
    found, (recipe, held, left_out) = pairing.survey, planned
    space = space_of(recipe, found.settings)
    # Where runs share a valid time, all but the latest have their lead added to their labels.
    shortest: dict[tuple[str, str], int] = {}
    for key, lead in map(_identity, held):
        shortest[key] = min(lead, shortest.get(key, lead))
    cases = tuple(
        _case(found, recipe, group, lead > shortest[key])
        for group, (key, lead) in zip(held, map(_identity, held), strict=True)
    )
    notes, warnings = list(found.context.notes), tuple(found.context.warnings)
    unpaired, initial = pairing.unpaired + left_out, frozenset(found.context.initial_times)
    return Archive(space, cases, unpaired, notes, tuple(found.paths), warnings, initial)


def _identity(group: list[Held]) -> tuple[tuple[str, str], int]:
    moment = group[0].run.moment
    return (moment.time, moment.member if len(group) == 1 else ""), moment.lead or 0


def _case(found: Survey, recipe: Recipe, group: list[Held], shares_time: bool) -> Case:
    method = found.settings.method
    forecasts = tuple(duplicates.resolve(one, recipe, found.context) for one in group)
    moment = forecasts[0].moment
    members = [one.moment.member for one in (forecasts if method == "ensemble" else forecasts[:1])]
    if shares_time:
        members = [f"{member} +{lead_text(moment.lead or 0)}".strip() for member in members]
    time = moment.time
    if moment.valid is None:
        time, members = moment.member.zfill(6), [""]
    files = tuple(dict.fromkeys(path for one in forecasts for path in one.paths()))
    treatment = (method, recipe.routes, recipe.wind_axes, *recipe.corrections)
    fingerprint = _fingerprint(treatment, recipe.routes.core_inputs, forecasts)
    extras = {row.name: _fingerprint((), (row.name,), forecasts) for row in recipe.routes.extras}
    return Case(time, tuple(members), fingerprint, files, method, recipe, forecasts, extras)


def _fingerprint(treatment: tuple, names: tuple[str, ...], forecasts: tuple[Forecast, ...]) -> str:
    digest = hashlib.sha256(repr(treatment).encode())
    for forecast in forecasts:
        for quantity in names:
            places = forecast.places[quantity]
            digest.update(repr((quantity, [place.level for place in places.values()])).encode())
            for stack, position in dict.fromkeys(place[:2] for place in places.values()):
                identity = stack.file.identity(stack.locator, position)
                digest.update(repr((identity, stack.locator, position, stack.wind_axes)).encode())
    return digest.hexdigest()[:32]
