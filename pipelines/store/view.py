"""The part of a sample store that a run asks for."""

from collections import ChainMap, Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import (
    VARIABLES,
    Array,
    Fields,
    describe,
)

from ..archive.decoding.humidity import PSEUDO_RH
from ..archive.planning import selection
from ..archive.planning.routes import wanted_variables
from ..archive.readers.records import Scan
from ..settings.schema import Settings
from ..settings.spelling import counted, some
from .extras import Extra, chosen_extras
from .store import Entry, Store

# These shape the samples as they are decoded, so a store cannot honour them afterwards.
_READING_KEYS = (
    "level_type", "path_template", "names", "units", "grib_keys", "projection", "wind_axes",
    "first_level", "first_row", "spectral_winds",
)  # fmt: skip


@dataclass(frozen=True)
class View:
    """A store seen in `space`, which may have fewer variables, levels or waves than its own.

    With `pseudo_rh`, the store's array of that is read as rh. `extras` are by the space's names.
    """

    store: Store
    space: Space
    pseudo_rh: bool = False
    extras: dict[str, Extra] = field(default_factory=dict)
    # Those with a level whose squares are beyond single precision.
    in_double: frozenset[str] = frozenset()

    def precision(self, name: str) -> type[np.floating]:
        return np.float64 if name in self.in_double else self.space.precision

    def locate(self, entry: Entry, name: str) -> tuple[Store, Entry]:
        """Where a variable of an entry is kept."""
        extra = self.extras.get(name)
        return (extra.store, extra.entries[entry.name]) if extra else (self.store, entry)

    def mean_squares(self, entry: Entry) -> list[dict[str, Any]]:
        """For each member, those of the archive by array and level."""
        places = (self.locate(entry, name) for name in ("", *self.extras))
        parts = [store.read_records(own)["archive_mean_square"] for store, own in places]
        return [dict(ChainMap(*member)) for member in zip(*parts, strict=True)]

    def array(self, name: str) -> str:
        return PSEUDO_RH if name == "rh" and self.pseudo_rh else name

    def level_indices(self, name: str) -> list[int]:
        """Where the levels of a variable lie among the stored ones."""
        store = self.extras[name].store if name in self.extras else self.store
        held, wanted = store.space.levels_of(name), self.space.levels_of(name)
        return [held.values.index(value) for value in wanted.values] if held and wanted else [0]

    def read(self, entry: Entry, member: int, name: str, levels: slice = slice(None)) -> Array:
        store, own = self.locate(entry, name)
        values = store.read(own, member, self.array(name), self.level_indices(name)[levels])
        if self.space.describe(name).is_potential and self.space.geometry.is_global:
            # The mean of ψ or χ is no wind. An archive's is arbitrary, or else rounding.
            values[:, 0] = 0
        return values[..., : self.space.geometry.stored_shape[-1]]

    def mean_state(self, entries: Sequence[Entry]) -> Fields:
        totals: Fields = {}
        counts: Counter[str] = Counter()
        for entry in entries:
            for name, means in self.store.read_mean_state(entry).items():
                totals[name] = totals.get(name, 0) + means[self.level_indices(name)]
                counts[name] += 1
        held, wanted = self.store.space.geometry, self.space.geometry
        if held.shape != wanted.shape:
            totals = {
                name: np.array([np.interp(wanted.row_latitudes, held.row_latitudes, x) for x in v])
                for name, v in totals.items()
            }
        return {name: total / counts[name] for name, total in totals.items()}


class Selection(NamedTuple):
    """`gaps` say which of the chosen entries are left out, since they lack an extra variable."""

    view: View
    entries: list[Entry]
    gaps: list[str]


def select(store: Store, settings: Settings) -> Selection:
    """What the settings choose from a store given as the source."""
    _check_decoding(store, settings)
    entries = [entry for entry in store.entries() if is_chosen(entry, settings)]
    if not entries:
        raise BstatsError(
            f"The store {store.path} has no samples of these dates and members. See what it has "
            "with `bstats inspect`, or fill it with `bstats ingest`."
        )
    places = Counter((entry.time, member) for entry in entries for member in entry.members)
    (time, _), count = places.most_common(1)[0]
    if count > 1:
        raise BstatsError(
            f"The store {store.path} has two versions of {time}, as an ingest was cut short or is "
            "still running. Run `bstats ingest` on the right files again."
        )
    extras = {extra.row.name: extra for extra in chosen_extras(store, settings)}
    space = _with_extras(_chosen_space(store, settings), extras.values(), settings)
    extras = {name: extras[name] for name in space.extra_variables}
    whole = [one for one in entries if all(one.name in x.entries for x in extras.values())]
    names = " ".join(extra.row.family for extra in extras.values())
    gaps = [_lacking(store, extra, entries, names) for extra in extras.values()]
    if not whole:
        raise BstatsError(next(filter(None, gaps)))
    return Selection(View(store, space, extras=extras), whole, list(filter(None, gaps)))


def _lacking(store: Store, extra: Extra, entries: Sequence[Entry], chosen: str) -> str:
    times = list(dict.fromkeys(one.time for one in entries if one.name not in extra.entries))
    name = extra.row.family
    return bool(times) * (
        f"The store {store.path} lacks {name} at {counted(len(times), 'time')} ({some(times, 4)}), "
        f"which cannot be used with it. Run `bstats ingest` on them with --extra {chosen}; or name "
        "the --variables, to do without it."
    )


def _with_extras(space: Space, extras: Iterable[Extra], settings: Settings) -> Space:
    """Each on those of the space's levels that it has."""
    for extra in extras:
        held = extra.row.own_levels or space.levels.values
        own = tuple(value for value in space.levels.values if value in held)
        if not own and settings.extra_names:
            raise BstatsError(
                f"The samples have no {extra.row.family} on these levels. Choose other --levels, "
                "or leave it out of --extra."
            )
        if own:
            own = own * (own != space.levels.values)
            rows = tuple(replace(row, own_levels=own) for row in extra.store.space.extras)
            variables = *space.variables, extra.row.name
            space = replace(space, variables=variables, extras=space.extras + rows)
    if not space.variables:
        raise BstatsError("The samples have no variable on these levels. Choose other --levels.")
    return space


def _check_decoding(store: Store, settings: Settings) -> None:
    given, held = settings.model_fields_set, store.decoding._asdict()
    refused = [key for key in _READING_KEYS if key in given]
    refused += [key for key in held if key in given and getattr(settings, key) != held[key]]
    if store.decoding.method == "ensemble" and settings.members:
        refused.append("members")
    if refused:
        key = refused[0]
        was = f" (as {held[key]})" if held.get(key) else ""
        raise BstatsError(
            f"--{key.replace('_', '-')} was settled{was} when the store {store.path} was made. "
            "Leave it out, or ingest the archive into a new store with it."
        )


def is_chosen(entry: Entry, settings: Settings) -> bool:
    members = not settings.members or set(entry.members) <= set(settings.members)
    return members and selection.time_is_chosen(entry.time, settings)


def _chosen_space(store: Store, settings: Settings) -> Space:
    space = _chosen_fields(store.space, settings)
    geometry = space.geometry
    if settings.truncation is None:
        return space
    if coarser := geometry.coarsened(settings.truncation):
        return replace(space, geometry=coarser)
    raise BstatsError(
        f"The store {store.path} holds {geometry}, so it cannot give T{settings.truncation}. "
        "Leave --truncation out, or ingest the archive into a new store with it."
    )


def _chosen_fields(space: Space, settings: Settings) -> Space:
    """A store's space, cut down to the variables and levels that the settings name."""
    levels = space.levels.select(selection.chosen_levels(space.levels, Scan(settings)))
    moist = (space.humidity_levels or space.levels).values
    humid = [index for index, value in enumerate(levels.values) if value in moist]
    wanted = wanted_variables(settings.variables)
    variables = tuple(
        name
        for name in space.variables
        if name in wanted and (humid or describe(name).levels != "humid")
    )
    for name in settings.variables or ():
        if name in VARIABLES and not wanted_variables([name]) & set(variables):
            raise BstatsError(
                f"The samples have no {name} on these levels; they have "
                f"{', '.join(space.variables)}. Choose --variables from those."
            )
    humidity_levels = levels.select(humid) if 0 < len(humid) < len(levels) else None
    return replace(space, levels=levels, variables=variables, humidity_levels=humidity_levels)
