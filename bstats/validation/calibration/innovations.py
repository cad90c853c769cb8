"""Innovations from tables or from the output of `analyse`, in groups of one variable and level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import xarray as xr

from bstats.analysis.observations import Observations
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
)

_NETCDF_MARKS = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
# A level with this many reports is a standard one. Others join the nearest level of B.
_FEWEST_ON_OWN_LEVEL = 300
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


def read_innovations(sources: Sequence[TableLike]) -> Innovations:
    """A source without a time column is one time."""
    if not sources:
        raise BstatsError("There are no innovations. Give a table, or the output of `analyse`.")
    parts = [_read(source) for source in sources]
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
    return Innovations(Observations(*columns), residuals, np.array(times, int))


def _read(source: TableLike) -> tuple[Observations, Array, list[str] | None]:
    if not hasattr(source, "keys") and _is_netcdf(Path(source)):
        name, source = str(source), load_netcdf(source)
        if "o_minus_a" not in source:
            raise BstatsError(f"{name} is neither a CSV table nor the output of `bstats analyse`.")
    if isinstance(source, xr.Dataset) and "o_minus_a" in source:
        return *_from_analysis(source), None
    table = read_table(source, numbers=("innovation",), labels=("time",))
    observations = replace(table.observations, value=table.numbers["innovation"])
    return observations, np.full(len(observations), np.nan), table.labels.get("time")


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
