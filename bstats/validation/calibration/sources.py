"""Innovations from tables, from the output of `analyse`, and from other systems' files."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bstats.analysis.names import counterpart
from bstats.analysis.observations import Observations
from bstats.analysis.table import TableLike, read_table
from bstats.errors import BstatsError
from bstats.extras import extras_of
from bstats.formats.b_file import load_netcdf
from bstats.geometry.space import Space
from bstats.units import factor_between
from bstats.variables import Array

from .innovations import Innovations
from .readers import is_netcdf, read_rows
from .systems import FEWEST_TO_BE_A_COPY, as_innovations, choose_types, describe_types, gather

_PLACE = ("variable", "latitude", "longitude", "level", "pressure")


class Reading(NamedTuple):
    """`types` describes what the systems' files hold, and `notes` what is left out."""

    innovations: Innovations
    types: list[dict[str, Any]]
    notes: list[str]


class _Part(NamedTuple):
    """Without `labels` of time it is one time."""

    name: str
    innovations: Innovations
    labels: list[str]


def read_innovations(
    sources: Sequence[TableLike], space: Space, skip_bad: bool = False, types: Sequence[str] = ()
) -> Reading:
    if not sources:
        raise BstatsError("There are no innovations. Give a table, or the output of `analyse`.")
    parts, files, described = [], [], []
    notes: list[str] = []
    for number, source in enumerate(sources):
        in_memory = hasattr(source, "keys")
        name = f"Table {number + 1}" if in_memory else str(source)
        if not in_memory and (rows := read_rows(Path(source))) is not None:
            files.append((number, name, rows))
        else:
            parts.append(_Part(name, *_read_our_own(source, space, skip_bad, notes)))
    if types and parts:
        raise BstatsError(
            f"{parts[0].name} has no types of observation, as the files of WRFDA, GSI, JEDI and "
            "DART have. Leave out --types, or that file."
        )
    if files:
        rows = gather(files)
        if types:
            choose_types(rows, types)
        described = describe_types(rows)
        innovations, used, remarks = as_innovations(rows, space)
        notes += remarks
        for number, name, _ in files:
            own = used["source"].to_numpy() == number
            parts.append(_Part(name, innovations.select(own), _labels(used["cycle"][own])))
    _refuse_copies(parts)
    return Reading(_in_order_of_time(parts), described, notes)


def _labels(cycles: pd.Series) -> list[str]:
    if cycles.isna().all():
        return []
    return cycles.to_numpy(float).astype("datetime64[s]").astype(str).tolist()


def _refuse_copies(parts: list[_Part]) -> None:
    """A file given twice would pass for two times, and be taken for the stations' means."""
    seen: dict[bytes, _Part] = {}
    for part in parts:
        if not part.labels and len(part.innovations) >= FEWEST_TO_BE_A_COPY:
            first = seen.setdefault(part.innovations.observations.value.tobytes(), part)
            if first is not part:
                raise BstatsError(
                    f"{part.name} has the same innovations as {first.name}. Give each time once."
                )


def _in_order_of_time(parts: list[_Part]) -> Innovations:
    """Labels sort with their digits as numbers. Parts without any follow as they were given."""

    def natural(label: str) -> list[Any]:
        pieces = re.split(r"(\d{1,18})", label)
        return [[int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], label]

    labels = sorted({label for part in parts for label in part.labels}, key=natural)
    ranks, timed = {label: rank for rank, label in enumerate(labels)}, []
    for number, (_, innovations, own) in enumerate(parts, len(ranks)):
        times = [ranks[label] for label in own] or [number] * len(innovations)
        timed.append(replace(innovations, times=np.array(times, int)))
    return Innovations.joined(timed)


def _untimed(observations: Observations, residuals: Array | float) -> Innovations:
    zeros = np.zeros(len(observations))
    times = zeros.astype(int)
    return Innovations(observations, zeros + residuals, times, zeros + np.nan, times - 1)


def _read_our_own(
    source: TableLike, space: Space, skip_bad: bool, notes: list[str]
) -> tuple[Innovations, list[str]]:
    where = "The table" if hasattr(source, "keys") else source
    if not hasattr(source, "keys") and is_netcdf(Path(source)):
        source = load_netcdf(source)
        if "o_minus_a" not in source:
            raise BstatsError(
                f"{where} holds no innovations. Give a CSV table, the output of `bstats analyse`, "
                "or a file of WRFDA, GSI, JEDI or DART."
            )
    if isinstance(source, xr.Dataset) and "o_minus_a" in source:
        return _from_analysis(source, space, where, notes), []
    table = read_table(
        source, numbers=("innovation",), labels=("time",), skip_bad=skip_bad, extras=space.extras
    )
    observations = replace(table.observations, value=table.numbers["innovation"])
    usable = table.reasons == ""
    notes += table.skipped
    for reason, count in Counter(table.reasons[~usable].tolist()).items():
        first = np.flatnonzero(table.reasons == reason)[0]
        notes.append(
            f"{where}: {count} of {usable.size} innovations not used: {reason} (the first in row "
            f"{table.rows[first]}, which has {observations.value[first]:.10g})."
        )
    times = list(compress(table.labels.get("time", ()), usable))
    return _untimed(observations.select(usable), np.nan), times


def _from_analysis(
    analysis: xr.Dataset, space: Space, where: object, notes: list[str]
) -> Innovations:
    place = {name: analysis[f"observation_{name}"].values for name in _PLACE}
    place["variable"], factors = _in_terms_of(space, analysis, where)
    observations = Observations.of(**place, value=factors * analysis["o_minus_b"].values)
    used = analysis["observation_rejection"].values.astype(str) == ""
    if not used.all():
        notes.append(f"{where}: the analysis rejected {np.sum(~used)} of {used.size} observations.")
    return _untimed(observations, factors * analysis["o_minus_a"].values).select(used)


def _in_terms_of(space: Space, analysis: xr.Dataset, where: object) -> tuple[Array, Array]:
    """Each observation's name here, and its factor: the analysis may have had another B."""
    names = analysis["observation_variable"].values.astype(object)
    factors, theirs = np.ones(names.size), extras_of(analysis.attrs)
    for row, which in [(row, names == row.name) for row in theirs]:
        if which.any() and (own := counterpart(row, theirs, space.extras)):
            factor = factor_between(row.units, own.units, own.molar_mass)
            if not factor:
                raise BstatsError(
                    f"{where} has {row.name} in {row.units}, and B in {own.units}. Give analyses "
                    "that were made with this B."
                )
            names[which], factors[which] = own.name, factor
    return names.astype(str), factors
