"""Innovations from tables or from the output of `analyse`, in groups of one variable and level."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain, compress
from pathlib import Path

import numpy as np
import xarray as xr

from bstats.analysis.observations import Observations
from bstats.analysis.suspects import in_other_unit, other_unit
from bstats.analysis.table import TableLike, read_table
from bstats.analysis.vertical import Column, bracket_labels
from bstats.errors import BstatsError
from bstats.formats.b_file import load_netcdf
from bstats.geometry.interpolation import Indices, Mask
from bstats.geometry.space import Space
from bstats.variables import (
    OBSERVED,
    VARIABLES,
    Array,
    describe,
)

_NETCDF_MARKS = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
# A level with this many reports is a standard one. Others join the nearest level of B.
_FEWEST_ON_OWN_LEVEL = 300
_FEWEST_FOR_UNITS = 10
_PLACE = ("variable", "latitude", "longitude", "level", "pressure")


@dataclass(frozen=True, eq=False)
class Innovations:
    """The observations' `value` is O − B. `residuals` is O − A, or NaN. `times` are ranks."""

    observations: Observations
    residuals: Array
    times: Indices

    def select(self, which: Mask | Indices) -> "Innovations":
        return Innovations(
            self.observations.select(which), self.residuals[which], self.times[which]
        )


def read_innovations(
    sources: Sequence[TableLike], skip_bad: bool = False
) -> tuple[Innovations, list[str]]:
    """With notes on the rows left out. A source without a time column is one time."""
    if not sources:
        raise BstatsError("There are no innovations. Give a table, or the output of `analyse`.")
    notes: list[str] = []
    parts = [_read(source, skip_bad, notes) for source in sources]
    columns = (
        np.concatenate([getattr(observations, field.name) for observations, _, _ in parts])
        for field in fields(Observations)
    )
    numbers: dict[tuple[int, str], int] = {}
    times = [
        numbers.setdefault((-1 if labels else index, label), len(numbers))
        for index, (observations, _, labels) in enumerate(parts)
        for label in labels or [""] * len(observations)
    ]
    residuals = np.concatenate([part[1] for part in parts])
    return Innovations(Observations(*columns), residuals, np.array(times, int)), notes


def _read(
    source: TableLike, skip_bad: bool, notes: list[str]
) -> tuple[Observations, Array, list[str] | None]:
    if not hasattr(source, "keys") and _is_netcdf(Path(source)):
        name, source = str(source), load_netcdf(source)
        if "o_minus_a" not in source:
            raise BstatsError(f"{name} is neither a CSV table nor the output of `bstats analyse`.")
    if isinstance(source, xr.Dataset) and "o_minus_a" in source:
        return *_from_analysis(source), None
    table = read_table(source, numbers=("innovation",), labels=("time",), skip_bad=skip_bad)
    observations = replace(table.observations, value=table.numbers["innovation"])
    usable, where = table.reasons == "", "The table" if hasattr(source, "keys") else source
    notes += table.skipped
    for reason, count in Counter(table.reasons[~usable].tolist()).items():
        first = np.flatnonzero(table.reasons == reason)[0]
        notes.append(
            f"{where}: {count} of {usable.size} innovations not used: {reason} (the first in row "
            f"{table.rows[first]}, which has {observations.value[first]:.10g})."
        )
    times = list(compress(table.labels.get("time", ()), usable))
    return observations.select(usable), np.full(usable.sum(), np.nan), times


def _is_netcdf(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in _NETCDF_MARKS
    except OSError:
        # The table reader says what is wrong with it.
        return False


def _from_analysis(analysis: xr.Dataset) -> tuple[Observations, Array]:
    place = {name: analysis[f"observation_{name}"].values for name in _PLACE}
    observations = Observations.of(**place, value=analysis["o_minus_b"].values)
    used = analysis["observation_rejection"].values.astype(str) == ""
    return observations.select(used), analysis["o_minus_a"].values[used]


def refuse_other_unit(name: str, group: Innovations, implied_std: float) -> None:
    """Each time is judged too, since one file of many may be in another unit."""
    values = group.observations.value
    times, counts = np.unique(group.times, return_counts=True)
    by_time = (values[group.times == time] for time in times[counts >= _FEWEST_FOR_UNITS])
    for part in chain([values] * (values.size >= _FEWEST_FOR_UNITS), by_time):
        if in_other_unit(name, part.std(), np.array(implied_std)):
            which = "The innovations" if part is values else "At one time, the innovations"
            unit, si = other_unit(name), describe(name).units
            raise BstatsError(
                f"{which} of {name} have a σ of {part.std():.3g}, and B's error there is "
                f"{implied_std:.3g} {si}. They seem to be in {unit}: give them in SI units, or add "
                f"a column `units` that says {unit} in their rows."
            )


def level_positions(space: Space, observations: Observations) -> Array:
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
    at_surface = [name for name, row in VARIABLES.items() if row.at_surface]
    return np.where(np.isin(observations.variable, at_surface), 0, positions)


def group_innovations(
    innovations: Innovations, positions: Array
) -> Iterator[tuple[str, float, Innovations]]:
    """Each variable and position with its innovations, from the top down."""
    for name in OBSERVED:
        rows = np.flatnonzero((innovations.observations.variable == name) & np.isfinite(positions))
        own = positions[rows].round(4)
        _, inverse, counts = np.unique(own, return_inverse=True, return_counts=True)
        own = np.where(counts[inverse] >= _FEWEST_ON_OWN_LEVEL, own, own.round())
        for position in np.unique(own):
            yield name, float(position), innovations.select(rows[own == position])
