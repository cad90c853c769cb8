"""The observation table: variable,latitude,longitude,level,value,error."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bstats.errors import BstatsError, unknown
from bstats.extras import KNOWN, table_with
from bstats.output import PathLike
from bstats.units import factor_between, to_si
from bstats.variables import Array, Fields, Variable

from .names import spellings
from .observations import Observations, parse_level
from .suspects import MISSING_CODE, REPEAT, is_code, missing_codes, repeats
from .table_text import MAX_ROWS, Cells, column_name, read_cells

TableLike: TypeAlias = "PathLike | pd.DataFrame | xr.Dataset"
_Rows: TypeAlias = dict[str, Variable]

_PLACE = ("variable", "latitude", "longitude", "level")
_NO_LEVEL = {"", "-", "surface", "sfc", "nan", "na", "n/a", "<na>", "none", "null"}
_NO_UNITS = _NO_LEVEL - {"surface", "sfc"}
_TIMES = ("date", "time", "hour")
_ROWS_LISTED = 10
_RANGES = {"latitude": (-90, 90), "longitude": (-360, 360), "error": (1e-15, 1e15)}
_EXTRA_ERRORS = (1e-30, 1e18)
_ANY_NUMBER = (-1e30, 1e30)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}(?P<decimals>(?!(?P=mark))[.,]\d+)?(?![\deE])"
)
_SPELLING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


class Table(NamedTuple):
    """`rows` are the lines of the file, from 1, and `numbers` its numeric columns in B's units.

    `reasons` says why a row must not be used, and is "" for the others. `labels` has the time, if
    the table has any. `skipped` has a warning if there were rows that could not be read.
    """

    observations: Observations
    rows: NDArray[np.integer]
    numbers: Fields
    labels: dict[str, list[str]]
    reasons: NDArray[np.object_]
    skipped: list[str]


def read_table(
    table: TableLike,
    numbers: Sequence[str] = ("value", "error"),
    labels: Sequence[str] = (),
    *,
    skip_bad: bool = False,
    extras: Sequence[Variable] = (),
) -> Table:
    """A CSV file, or a data frame or dataset with the same columns.

    `numbers` are the columns wanted beside the variable and its place. If `labels` has "time", a
    table with a time must give one in every row. `skip_bad` leaves out rows that cannot be read.
    `extras` are B's. Their transforms may be named in a table that has no values.
    """
    wanted, timed = (*_PLACE, *numbers), "time" in labels
    if hasattr(table, "keys"):
        cells = replace(_cells_in_memory(table, wanted, ("units", *_TIMES)), skip_bad=skip_bad)
    else:
        texts, hints = (("units", *_TIMES), ()) if timed else (("units",), _TIMES)
        cells = read_cells(
            table, (*wanted, *texts), ("level", *texts), hints=hints, skip_bad=skip_bad
        )
    cells.columns.setdefault("level", [""] * len(cells.rows))
    _use_decimal_points(cells, wanted[1:])
    every = table_with(extras)
    transforms = [row.name for row in extras if row.transform and "value" not in numbers]
    rows = {name: every[name] for name in (*every.observed, *transforms)}
    variables = _variables(cells, rows)
    level, pressure = _levels(cells, variables, rows)
    is_extra = np.isin(variables, [row.name for row in extras])
    written = {n: _numbers(cells, n, is_extra) for n in ("latitude", "longitude", *numbers)}
    scale, offset = _units(cells, variables, rows)
    columns = {name: written[name] * scale + offset * (name == "value") for name in numbers}
    times = _times(cells, timed)

    kept, skipped = ~np.isin(cells.rows, list(cells.skipped)), _skipped(cells)
    observations = Observations.of(
        variables,
        written["latitude"],
        written["longitude"],
        level=level,
        pressure=pressure,
        value=columns.get("value", math.nan),
        error=columns.get("error", math.nan),
    ).select(kept)
    columns = {name: column[kept] for name, column in columns.items()}
    times = times and list(compress(times, kept))
    reasons = _reasons(observations, columns, {n: written[n][kept] for n in numbers}, times, rows)
    found = {"time": times} if times else {}
    return Table(observations, np.array(cells.rows)[kept], columns, found, reasons, skipped)


def _skipped(cells: Cells) -> list[str]:
    if not cells.skipped:
        return []
    rows = sorted(cells.skipped)
    first = f"Row {rows[0]}: {cells.skipped[rows[0]]}"
    if not set(cells.rows) - set(rows):
        raise BstatsError(f"{cells.source}: no row can be read. {first}")
    listed = ", ".join(map(str, rows[:_ROWS_LISTED])) + ", ..." * (len(rows) > _ROWS_LISTED)
    count = f"{len(rows)} unreadable row{'s' * (len(rows) > 1)}"
    return [f"{cells.source}: skipped {count} ({listed}). {first}"]


def _reasons(
    seen: Observations, columns: Fields, written: Fields, times: list[str] | None, known: _Rows
) -> NDArray[np.object_]:
    place = [seen.variable, seen.latitude, seen.longitude % 360, seen.level, seen.pressure]
    reasons = np.full(len(seen), "", object)
    reasons[repeats([*place, *columns.values(), *([np.array(times)] if times else [])])] = REPEAT
    for column, name in product(columns.keys() - {"error"}, set(seen.variable.tolist())):
        rows, archived = np.flatnonzero(seen.variable == name), known[name].archived
        largest, values = archived.largest_difference, columns[column][rows]
        low, high = archived.bounds if column == "value" else (-largest, largest)
        low = max(low, 0) if known[name].is_amount and column == "value" else low
        coded = missing_codes(written[column][rows], (low <= values) & (values <= high))
        reasons[rows[coded]] = MISSING_CODE
    return reasons


def _cells_in_memory(table: Any, wanted: Sequence[str], labels: Sequence[str]) -> Cells:
    headings = {column_name(key): key for key in getattr(table, "variables", table)}
    if missing := [name for name in wanted if name not in headings and name != "level"]:
        raise BstatsError(
            f"The observations lack {', '.join(missing)}. They need the columns {','.join(wanted)}."
        )
    arrays = {
        name: np.asarray(table[headings[name]]) for name in (*wanted, *labels) if name in headings
    }
    count = arrays["variable"].size
    if not 0 < count <= MAX_ROWS or any(array.shape != (count,) for array in arrays.values()):
        raise BstatsError(
            f"Give the observations as columns of one length, from 1 to {MAX_ROWS:,}."
        )
    columns = {name: [str(x).strip() for x in array.tolist()] for name, array in arrays.items()}
    return Cells("The observations", list(range(1, count + 1)), columns)


def _use_decimal_points(cells: Cells, names: Sequence[str]) -> None:
    """A number like 101,325 is read only where the others show its mark to be the decimal one."""
    marks = set()
    for name in set(names) - {"level"}:
        plain = name in ("latitude", "longitude")
        for mark in ",.":
            cases = (cell for cell in cells.columns[name] if mark in cell)
            if any(plain or not _GROUPED.match(cell) for cell in cases):
                marks.add(mark)
    decimal = "".join(marks) or "."
    for name in names:
        column = cells.columns[name]
        for index, cell in enumerate(column):
            if decimal == "." and cell.isascii() and "," not in cell:
                continue
            cell = cell.translate(_SPELLING)
            grouped = _GROUPED.match(cell) if name not in ("latitude", "longitude") else None
            if grouped and grouped["decimals"]:
                cell = cell.replace(grouped["mark"], "")
            elif grouped and grouped["mark"] != decimal:
                cells.reject(
                    index,
                    f"the '{grouped['mark']}' in the {name} {_quoted(cell)} may mark thousands or "
                    "decimals. Use one decimal mark throughout, and no thousands separator.",
                )
            column[index] = cell.replace(",", ".")


def _quoted(cell: str) -> str:
    return repr(cell[:40])


def _variables(cells: Cells, rows: _Rows) -> list[str]:
    known, given = spellings(rows.values()), cells.columns["variable"]
    names = [known.get(cell) or known.get(cell.lower()) for cell in given]
    for index in (index for index, name in enumerate(names) if not name):
        word = given[index].lower()
        cure = f" B would have {word} if estimated with --extra {word}." * (word in KNOWN)
        cells.reject(index, f"{unknown('variable', _quoted(word)[1:-1], rows)}{cure}")
    # Any variable will do for a row that is skipped.
    return [name or next(iter(rows)) for name in names]


def _conversion(row: Variable, units: str) -> tuple[float, float] | None:
    # An extra variable that keeps its archive's units may not be in SI.
    is_si = row.role != "extra" or bool(row.known and KNOWN[row.known].units and not row.transform)
    if units.lower() in _NO_UNITS or (is_si and units.lower() == "si"):
        return 1.0, 0.0
    if is_si:
        return to_si(row.units, units)
    factor = factor_between(units, row.units, row.molar_mass)
    return (factor, 0.0) if factor else None


def _units(cells: Cells, variables: list[str], rows: _Rows) -> tuple[Array, Array]:
    """Each row's scale and offset to B's units, which an empty cell stands for."""
    if "units" not in cells.columns:
        return np.ones(len(variables)), np.zeros(len(variables))
    pairs = list(zip(variables, cells.columns["units"], strict=True))
    known = {(name, cell): _conversion(rows[name], cell) for name, cell in set(pairs)}
    for index, (name, cell) in enumerate(pairs):
        if known[name, cell] is None:
            cure = f"Give its numbers in {rows[name].units}, and say so there."
            cells.reject(index, f"the units {_quoted(cell)} are not known for {name}. {cure}")
    scale, offset = np.reshape([known[pair] or (1.0, 0.0) for pair in pairs], (-1, 2)).T
    return scale, offset


def _times(cells: Cells, needed: bool) -> list[str] | None:
    """A date and a time of day are one label."""
    parts = {name: cells.columns[name] for name in _TIMES if name in cells.columns}
    for column in parts.values() if needed else ():
        for index in (index for index, cell in enumerate(column) if not cell):
            cells.reject(index, "the time is empty. Give every row one.")
    return list(map(" ".join, zip(*parts.values(), strict=True))) if parts else None


def _levels(cells: Cells, variables: list[str], rows: _Rows) -> tuple[Array, Array]:
    parsed: dict[str, tuple[float, float]] = {}
    levels = []
    for index, (name, cell) in enumerate(zip(variables, cells.columns["level"], strict=True)):
        empty = cell.lower() in _NO_LEVEL
        at_surface = rows[name].at_surface
        if at_surface and not empty:
            cells.reject(index, f"{name} has the level {_quoted(cell)}. Leave its level empty.")
        if empty and not at_surface:
            cells.reject(index, f"{name} has no level. Give one, such as 500hPa.")
        if not empty and cell not in parsed:
            try:
                parsed[cell] = parse_level(cell)
            except BstatsError as error:
                cells.reject(index, str(error))
        levels.append(parsed.get(cell, (math.nan, math.nan)))
    level, pressure = np.reshape(levels, (-1, 2)).T
    return level, pressure


def _numbers(cells: Cells, name: str, is_extra: Array) -> Array:
    column = cells.columns[name]
    values = np.array([float(cell) if _NUMBER.fullmatch(cell) else math.nan for cell in column])
    low, high = _RANGES.get(name, _ANY_NUMBER)
    inside = (values >= low) & (values <= high)
    if name == "error":
        inside |= is_extra & (values >= _EXTRA_ERRORS[0]) & (values <= _EXTRA_ERRORS[1])
    for index in np.flatnonzero(~inside).tolist():
        if np.isnan(values[index]):
            problem = "is not a number. Give a plain number, or remove the row"
        elif is_code(values[index]) or abs(values[index]) > _ANY_NUMBER[1]:
            problem = f"is out of range, like a {MISSING_CODE}. Give a true one, or remove the row"
        elif name == "error":
            problem = "cannot be a standard deviation. Give one above zero"
        else:
            problem = f"is out of range. Give one from {low:g} to {high:g}"
        cells.reject(index, f"the {name} {_quoted(column[index])} {problem}.")
    return values
