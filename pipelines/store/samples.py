"""The samples of a run, each about its mean."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bstats.covariance.core.fitting import Pass
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample
from bstats.covariance.core.sums import DATE_BLOCKS, Sums
from bstats.covariance.uncertainty.persistence import is_one_date
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import (
    POTENTIALS,
    WINDS,
    Array,
    Fields,
)

from ..compute.runner import Runner
from ..settings.schema import Settings
from .presence import with_sizes
from .store import Entry
from .view import View

# The mean is summed in slabs of levels of about this many values, so a task's memory is fixed.
_SLAB_VALUES = 2**21


class Place(NamedTuple):
    """Where a sample is stored, and the group of samples whose mean it is taken about."""

    entry: Entry
    member: int
    group: str


@dataclass(frozen=True)
class SampleSet:
    """`means` has each group's mean, unless the store took that off already, as for ensembles.

    `kept_share` is the share of each variable's mean square, by level, that truncation keeps.
    `gains` multiply the levels of variables whose statistics are those of where they are present.
    """

    view: View
    places: tuple[Place, ...]
    means: dict[str, Fields]
    kept_share: Fields
    date_blocks: tuple[int, ...]
    group_sizes: dict[str, int]
    gains: Fields = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def space(self) -> Space:
        return self.view.space

    @property
    def times(self) -> list[str]:
        return [place.entry.time for place in self.places]

    @property
    def members(self) -> list[str]:
        return [place.entry.members[place.member] for place in self.places]

    @property
    def dof(self) -> int:
        return len(self) - len(self.group_sizes)

    def load(self, index: int, derived: Fields | None = None) -> Sample:
        """Each field is read when it is first used."""
        fields = {name: partial(self._read, index, name) for name in self.space.variables}
        dof = 1 - 1 / self.group_sizes[self.places[index].group]
        return Sample(
            self.space, {**fields, **(derived or {})}, dof, self.date_blocks[index], index
        )

    def _read(self, index: int, name: str) -> Array:
        entry, member, group = self.places[index]
        stored, precision = self.view.read(entry, member, name), self.view.precision(name)
        if self.means:
            values = np.subtract(stored, self.means[group][name], dtype=precision, order="C")
        else:
            values = stored.astype(precision, "C", copy=False)
        if name in self.gains:
            values *= self.gains[name].astype(precision).reshape(-1, *[1] * (values.ndim - 1))
        return values

    def measure(self, walk: Pass, index: int) -> Sums:
        return walk.measure(self.load(index))


def place_samples(entries: Sequence[Entry], method: str, mean_by_cycle: bool) -> tuple[Place, ...]:
    """Refuses samples that are too few to have a variance."""

    def group(entry: Entry) -> str:
        if method == "ensemble":
            return entry.name
        if mean_by_cycle and "T" not in entry.time:
            raise BstatsError("--mean-by-cycle needs dates, which these differences do not have.")
        return entry.time.partition("T")[2] if mean_by_cycle else ""

    places = tuple(Place(e, m, group(e)) for e in entries for m in range(len(e.members)))
    means = len({place.group for place in places})
    if len(places) <= means:
        cure = "Leave out --mean-by-cycle, or give" if mean_by_cycle and means > 1 else "Give"
        raise BstatsError(
            f"Too few samples: {len(places)} usable, and removing the mean takes up {means or 1}. "
            f"{cure} more dates; a B that can be trusted needs 30 or more."
        )
    return places


def centre(view: View, entries: Sequence[Entry], settings: Settings, runner: Runner) -> SampleSet:
    """One read of the store finds the means, and what the truncation kept."""
    places = place_samples(entries, view.store.decoding.method, settings.mean_by_cycle)
    view = replace(view, space=replace(view.space, mean_state=view.mean_state(entries)))
    view, gains = with_sizes(view, entries, settings.where_present)
    means, shares = _means_and_shares(view, places, runner)
    sizes = dict(Counter(place.group for place in places))
    return SampleSet(view, places, means, shares, _date_blocks(view, places), sizes, gains)


def _means_and_shares(
    view: View, places: tuple[Place, ...], runner: Runner
) -> tuple[dict[str, Fields], Fields]:
    names = view.space.variables
    slabs = [(name, levels) for name in names for levels in _slabs(view.space, name)]
    results = runner.map(partial(_sum_slab, view, places), slabs, "Removing the mean")
    means: dict[str, Fields] = {}
    kept: Fields = {}
    for name in names:
        own = [result for slab, result in zip(slabs, results, strict=True) if slab[0] == name]
        kept[name] = np.concatenate([squares for _, squares in own])
        for group in own[0][0]:
            parts = [slab_means[group] for slab_means, _ in own]
            means.setdefault(group, {})[name] = np.concatenate(parts)
    return means, _kept_share(view, list(dict.fromkeys(place.entry for place in places)), kept)


def _slabs(space: Space, name: str) -> list[slice]:
    step = max(1, _SLAB_VALUES // math.prod(space.geometry.stored_shape))
    return [slice(start, start + step) for start in range(0, space.count(name), step)]


def _sum_slab(
    view: View, places: tuple[Place, ...], slab: tuple[str, slice]
) -> tuple[Fields, Array]:
    """Each group's mean of some levels of a variable, and the sum of their mean squares."""
    name, levels = slab
    geometry = view.space.geometry
    as_wind = view.space.describe(name).is_potential and name in geometry.wind_variables
    mean_square = geometry.mean_square_gradient if as_wind else geometry.mean_square
    totals: Fields = {}
    squares = np.zeros(())
    for entry, member, group in places:
        values = view.read(entry, member, name, levels)
        squares = squares + mean_square(values.astype(float) if name in view.in_double else values)
        if view.store.decoding.method != "ensemble":
            if group not in totals:
                totals[group] = np.zeros(values.shape)
            totals[group] += values
    sizes, precision = Counter(place.group for place in places), view.precision(name)
    return {key: (total / sizes[key]).astype(precision) for key, total in totals.items()}, squares


def _kept_share(view: View, entries: Sequence[Entry], kept: Fields) -> Fields:
    """The wind's share stands under both u and v."""
    wholes: Fields = {}
    for entry in entries:
        for squares in view.mean_squares(entry):
            wholes |= {name: wholes.get(name, 0) + np.array(squares[name]) for name in squares}
    first, second = view.space.geometry.wind_variables
    if first in kept and "wind" in wholes:
        wind = kept[first] + kept[second]
        kept = {name: kept[name] for name in kept if name not in (first, second)}
        kept |= dict.fromkeys(WINDS, wind)
        wholes |= dict.fromkeys(WINDS, wholes["wind"])
    shares = {}
    for name in (name for name in kept if view.array(name) in wholes):
        whole = wholes[view.array(name)][view.level_indices(name)]
        shares[name] = np.divide(kept[name], whole, out=np.ones_like(whole), where=whole > 0)
    return dict(sorted(shares.items()))


def _date_blocks(view: View, places: tuple[Place, ...]) -> tuple[int, ...]:
    """Runs of consecutive dates or of undated differences, or groups of one date's members."""
    times = {time: rank for rank, time in enumerate(sorted({p.entry.time for p in places}))}
    ranks = [times[p.entry.time] for p in places] if len(times) > 1 else list(range(len(places)))
    if is_one_date(times):
        ranks = _shuffled_by_content(view, places)
    count = max(ranks) + 1
    return tuple(rank * min(count, DATE_BLOCKS) // count for rank in ranks)


def _shuffled_by_content(view: View, places: tuple[Place, ...]) -> list[int]:
    """A rank for each member that its name and place have no part in.

    The order of size is shuffled, since blocks of like members would differ more than by chance.
    """
    # Only what is read counts, since a store may hold more. So do extra variables only where there
    # is no other, so that they move no other's figures.
    names = [name for name in view.space.variables if name not in view.extras] or [*view.extras]
    keys = {"wind" if name in WINDS + POTENTIALS else view.array(name): name for name in names}
    records = {entry: view.mean_squares(entry) for entry in {place.entry for place in places}}
    rows = (
        [
            np.take(records[entry][member][key], view.level_indices(keys[key]))
            for key in sorted(keys)
        ]
        for entry, member, _ in places
    )
    table = np.array(list(map(np.concatenate, rows)))
    sizes = divide(table, table.mean(axis=0)).sum(axis=1)
    return np.random.default_rng(0).permutation(len(places))[sizes.argsort().argsort()].tolist()
