"""The part of a sample store that a run asks for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import (
    Array,
    Fields,
    describe,
)

from ..archive.decoding.humidity import PSEUDO_RH
from ..archive.planning import selection
from ..archive.planning.routes import wanted_variables
from ..archive.readers.records import Scan
from ..settings.schema import Settings
from .store import Entry, Store

# These shape the samples as they are decoded, so a store cannot honour them afterwards.
_READING_KEYS = (
    "level_type", "path_template", "names", "units", "grib_keys", "projection", "wind_axes",
    "first_level", "first_row", "spectral_winds",
)  # fmt: skip


@dataclass(frozen=True)
class View:
    """A store seen in `space`, which may have fewer variables, levels or waves than its own.

    With `pseudo_rh`, the store's array of that is read as rh.
    """

    store: Store
    space: Space
    pseudo_rh: bool = False

    def array(self, name: str) -> str:
        return PSEUDO_RH if name == "rh" and self.pseudo_rh else name

    def level_indices(self, name: str) -> list[int]:
        """Where the levels of a variable lie among the stored ones."""
        held, wanted = self.store.space.levels_of(name), self.space.levels_of(name)
        return [held.values.index(value) for value in wanted.values] if held and wanted else [0]

    def read(self, entry: Entry, member: int, name: str, levels: slice = slice(None)) -> Array:
        values = self.store.read(entry, member, self.array(name), self.level_indices(name)[levels])
        if describe(name).is_potential and self.space.geometry.is_global:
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


def select(store: Store, settings: Settings) -> tuple[View, list[Entry]]:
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
    return View(store, _chosen_space(store, settings)), entries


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
        if not wanted_variables([name]) & set(variables):
            raise BstatsError(
                f"The samples have no {name} on these levels; they have "
                f"{', '.join(space.variables)}. Choose --variables from those."
            )
    humidity_levels = levels.select(humid) if 0 < len(humid) < len(levels) else None
    return replace(space, levels=levels, variables=variables, humidity_levels=humidity_levels)
