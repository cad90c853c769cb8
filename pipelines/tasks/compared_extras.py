"""The options that read from a SOURCE the extra variables that several B's share."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import xarray as xr

from bstats.analysis.names import counterpart
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.units import factor_between
from bstats.variables import Variable

from ..archive.decoding.b_extras import asking_for, extras_in, matched, own_extra
from ..archive.planning.survey import survey
from ..compute.options import Compute
from ..settings.extras import members_of
from ..settings.schema import Settings, resolve_settings
from ..store.extras import chosen_extras
from ..store.store import Store
from .source import Source, store_among


def with_extras(options: dict[str, Any], source: Source, spaces: Sequence[Space]) -> dict[str, Any]:
    """What the user says wins: `variables` or `extra` choose, and a `transform` stays."""
    first, keys = spaces[0], Compute.split(options)[1]
    shared = [
        row
        for row in first.extras
        if all(counterpart(row, first.extras, other.extras) for other in spaces[1:])
    ]
    if not shared:
        return options
    settings, own = asking_for(shared, source, keys), own_extra(source, keys)
    # A transform's row follows the plain one.
    forms = {row.family: row for row in shared}
    held = _held(settings, source if isinstance(source, xr.Dataset) else None, list(forms.values()))
    if named := [name.lower() for name in members_of([*own, *(settings.variables or ())])]:
        held = {name: row for name, row in held.items() if name.lower() in named}
    found, transforms = matched(shared, list(held.values())), dict(settings.transform)
    for name, plain in found.items() if settings.method != "differences" else ():
        if (row := forms[plain.name]).transform and not settings.transform_of(name):
            factor = factor_between(plain.units, held[name].units, plain.molar_mass) or 1.0
            transforms[name] = f"{row.power!r}:{factor * row.floor!r}"
    added: dict[str, Any] = {"extra": own or list(found), "transform": transforms}
    for key in "names", "units":
        said = {name: value for name, value in getattr(settings, key).items() if name in found}
        added[key] = (options.get(key) or {}) | said
    if "where_present" not in settings.model_fields_set:
        added["where_present"] = all(any(x.where_present for x in one.extras) for one in spaces)
    return options | {key: value for key, value in added.items() if value}


def _held(
    settings: Settings, dataset: xr.Dataset | None, forms: list[Variable]
) -> dict[str, Variable]:
    """The plain rows that the source has, of those that are asked for."""
    if not (path := store_among(settings.sources)):
        return extras_in(survey(settings, dataset).forecasts.values())
    store, held = Store.open(path), {}
    hows = {f"{row.power!r}:{row.floor!r}" for row in forms if row.transform}
    for name, how in product(members_of(settings.extra_names), ["", *hows]):
        # The store may lack it, or have it in several forms.
        with suppress(BstatsError):
            asked = resolve_settings((), {"extra": name, "transform": {name: how} if how else {}})
            (extra,) = chosen_extras(store, asked)
            held[extra.row.family] = extra.store.space.describe(extra.row.family)
    return held
