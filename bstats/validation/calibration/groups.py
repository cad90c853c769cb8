"""The innovations that B can use, in groups of one variable and level."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstats.analysis.observations import Observations
from bstats.analysis.operators import NOT_IN_B, linearise
from bstats.analysis.suspects import in_other_unit, other_unit, repeats
from bstats.analysis.vertical import Column, bracket_labels
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.geometry.grids import ANGLE_TOLERANCE
from bstats.geometry.interpolation import Indices, Mask
from bstats.geometry.plane.maps import Box
from bstats.geometry.space import Space
from bstats.variables import Array, Variable

from .innovations import Innovations
from .pairs import Network, station_numbers

# A level with this many reports, and this share of its variable's, is a standard one. Others join
# the nearest level of B.
_FEWEST_ON_OWN_LEVEL, _LEAST_SHARE = 300, 0.02
# Reports further apart in the vertical share too little to be paired: in ln p, and in B's levels.
_LAYER, _LAYER_IN_LEVELS = 0.04, 0.25
# An innovation this many times the RMS of its group is a gross error.
_GROSS = 6.0
_FEWEST_FOR_UNITS = 10


@dataclass(frozen=True, eq=False)
class Group:
    """`position` is its place among B's levels. `layers` has each report's."""

    variable: str
    position: float
    innovations: Innovations
    layers: Indices

    def select(self, which: Mask) -> "Group":
        own = self.innovations.select(which), self.layers[which]
        return Group(self.variable, self.position, *own)

    @cached_property
    def paired(self) -> Indices:
        """Of a station's reports in one cycle, the nearest to its time."""
        seen, times = self.innovations.observations, self.innovations.times
        order = np.argsort(np.abs(self.innovations.delays), kind="stable")
        stations = station_numbers(seen.latitude, seen.longitude, self.layers)
        return np.sort(order[~repeats([stations[order], times[order]])])

    def network(self) -> Network:
        """Of the `paired` reports."""
        seen = self.innovations.observations
        columns = seen.latitude, seen.longitude, self.layers, self.innovations.times
        return Network.of(*(c[self.paired] for c in (*columns, self.innovations.platforms)))


def checked_box(box: Sequence[float]) -> Box:
    try:
        south, north, west, east = map(float, () if isinstance(box, str) else box)
    except (TypeError, ValueError):
        south = north = west = east = np.nan
    if not (-90 <= south < north <= 90 and np.isfinite(east - west) and west != east):
        raise BstatsError(
            "The box must be four numbers in degrees: south, north, west and east, with south "
            "below north and west not east. North of 20°N is 20 90 0 360."
        )
    return south, north, west, east


def _inside(seen: Observations, box: Box) -> Mask:
    south, north, west, east = np.array(box) + ANGLE_TOLERANCE * np.array([-1, 1, -1, 1])
    width = 360 if east - west >= 360 else (east - west) % 360
    return (
        (seen.latitude >= south)
        & (seen.latitude <= north)
        & ((seen.longitude - west) % 360 <= width)
    )


def usable_groups(
    chain: Chain, innovations: Innovations, box: Box | None
) -> tuple[list[Group], list[str]]:
    """With notes on what is left out."""
    left_out: Counter[str] = Counter()
    if box:
        inside = _inside(innovations.observations, box)
        left_out["outside the box"] = int(np.sum(~inside))
        innovations = innovations.select(inside)
    known = np.isin(innovations.observations.variable, list(chain.space.table))
    left_out[NOT_IN_B], innovations = int(np.sum(~known)), innovations.select(known)
    positions = _level_positions(chain.space, innovations.observations)
    left_out["outside B's levels"] = int(np.isnan(positions).sum())
    groups, repeated = [], 0
    for group in _grouped(chain.space, innovations, positions):
        reasons = linearise(chain, group.innovations.observations).reasons
        left_out.update(reasons[reasons != ""].tolist())
        if (reasons == "").any():
            usable = group.select(reasons == "")
            groups.append(_without_gross_errors(usable))
            left_out[f"over {_GROSS:g} times the RMS"] += (
                usable.layers.size - groups[-1].layers.size
            )
            repeated += _repeats_in_tables(usable.innovations)
    reasons_text = ", ".join(f"{count} {reason}" for reason, count in (+left_out).items())
    if not groups:
        raise BstatsError(
            f"B can use none of the innovations: {reasons_text}. Give those of its variables, "
            "area and levels."
        )
    if repeated > len(innovations) / 2:
        raise BstatsError(
            "Most innovations repeat a place and level within one time, so several times seem to "
            "be mixed. Add a `time` column, or give one file for each time."
        )
    notes = [f"Innovations left out: {reasons_text}."] if reasons_text else []
    if unpaired := sum(len(group.innovations) - group.paired.size for group in groups):
        notes.append(
            f"{unpaired} innovations are counted but not paired, since their station has another "
            "at that time and level."
        )
    return groups, notes


def _without_gross_errors(group: Group) -> Group:
    """Those far from the group's mean, and then those far from their station's."""
    values = group.innovations.observations.value
    group = group.select(np.abs(values - values.mean()) <= _GROSS * values.std())
    network = group.network()
    anomalies = network.anomalies(group.innovations.observations.value[group.paired])
    sizes = np.abs(anomalies) / np.sqrt(1 - network.shares)
    gross = group.paired[sizes > _GROSS * np.sqrt(np.mean(sizes**2))]
    return group.select(~np.isin(np.arange(group.layers.size), gross))


def _repeats_in_tables(innovations: Innovations) -> int:
    seen = innovations.observations
    heights = np.nan_to_num(np.fmax(seen.level, seen.pressure))
    again = repeats([seen.latitude, seen.longitude, heights, innovations.times])
    return int(np.sum(again & np.isnan(innovations.delays)))


def _level_positions(space: Space, observations: Observations) -> Array:
    """Each observation's place among B's levels, from 0 at the top; 0 for ps, NaN outside them."""
    by_pressure = np.isfinite(observations.pressure)
    brackets = [(~by_pressure, bracket_labels(space.levels, np.nan_to_num(observations.level)))]
    if by_pressure.any():
        ps = space.mean_pressure("ps")
        target = np.log(np.where(by_pressure, observations.pressure, ps))
        # Levels of unknown pressure refuse here, where `Column.of` would stand in for them.
        brackets.append((by_pressure, Column(*space.levels.coefficients()).bracket(target, ps)))
    positions = np.zeros(len(observations))
    for which, where in brackets:
        positions[which] = np.where(where.inside, where.blend(where.levels * 1.0), np.nan)[which]
    at_surface = [name for name, row in space.table.items() if row.at_surface]
    return np.where(np.isin(observations.variable, at_surface), 0, positions)


def _grouped(space: Space, innovations: Innovations, positions: Array) -> Iterator[Group]:
    """Each variable from the top down."""
    seen = innovations.observations
    by_pressure = np.rint(np.log(seen.pressure) / _LAYER)
    layers = np.where(np.isnan(by_pressure), -np.rint(positions / _LAYER_IN_LEVELS), by_pressure)
    for name in space.table.by_family:
        rows = np.flatnonzero((seen.variable == name) & np.isfinite(positions))
        own = positions[rows].round(4)
        _, inverse, counts = np.unique(own, return_inverse=True, return_counts=True)
        standard = counts >= max(_FEWEST_ON_OWN_LEVEL, _LEAST_SHARE * rows.size)
        own = np.where(standard[inverse], own, own.round())
        for position in np.unique(own):
            chosen = rows[own == position]
            yield Group(
                name, float(position), innovations.select(chosen), layers[chosen].astype(int)
            )


def refuse_other_unit(row: Variable, group: Group, implied_std: float) -> None:
    """Each time is judged too, since one file of many may be in another unit."""
    name, values = group.variable, group.innovations.observations.value
    times = group.innovations.times
    for part in [values, *(values[times == time] for time in np.unique(times))]:
        if part.size >= _FEWEST_FOR_UNITS and in_other_unit(row, part.std(), np.array(implied_std)):
            which = "The innovations" if part is values else "At one time, the innovations"
            unit, si = other_unit(row), row.units
            raise BstatsError(
                f"{which} of {name} have a σ of {part.std():.3g}, and B's error there is "
                f"{implied_std:.3g} {si}. They seem to be in {unit}: give them in SI units, or add "
                f"a column `units` that says {unit} in their rows."
            )
