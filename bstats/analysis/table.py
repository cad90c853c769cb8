"""The observation table: variable,latitude,longitude,level,value,error."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bstats.errors import BstatsError, unknown
from bstats.output import PathLike
from bstats.variables import (
    OBSERVED,
    Array,
    Fields,
    describe,
)

from .observations import Observations, parse_level
from .table_text import MAX_ROWS, Cells, column_name, read_cells

TableLike: TypeAlias = "PathLike | pd.DataFrame | xr.Dataset"

_PLACE = ("variable", "latitude", "longitude", "level")
_NO_LEVEL = {"", "-", "surface", "sfc", "nan", "na", "n/a", "<na>", "none", "null"}
_RANGES = {"latitude": (-90, 90), "longitude": (-360, 360), "error": (1e-15, 1e15)}
_ANY_NUMBER = (-1e30, 1e30)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}(?P<decimals>(?!(?P=mark))[.,]\d+)?(?![\deE])"
)
_SPELLING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


class Table(NamedTuple):
    """`rows` are the lines of the file, from 1, and `numbers` its numeric columns."""

    observations: Observations
    rows: NDArray[np.integer]
    numbers: Fields
    labels: dict[str, list[str]]


def read_table(
    table: TableLike, numbers: Sequence[str] = ("value", "error"), labels: Sequence[str] = ()
) -> Table:
    """A CSV file, or a data frame or dataset with the same columns.

    `numbers` are the columns wanted beside the variable and its place, and `labels` columns of
    text that the table may have.
    """
    wanted = (*_PLACE, *numbers)
    if hasattr(table, "keys"):
        cells = _cells_in_memory(table, wanted, labels)
    else:
        cells = read_cells(table, (*wanted, *labels), optional=("level", *labels))
    cells.columns.setdefault("level", [""] * len(cells.rows))
    _use_decimal_points(cells, wanted[1:])
    variables = _variables(cells)
    level, pressure = _levels(cells, variables)
    columns = {name: _numbers(cells, name) for name in ("latitude", "longitude", *numbers)}
    texts = {name: _labels(cells, name) for name in labels if name in cells.columns}
    observations = Observations.of(
        variables,
        columns["latitude"],
        columns["longitude"],
        level=level,
        pressure=pressure,
        value=columns.get("value", math.nan),
        error=columns.get("error", math.nan),
    )
    return Table(
        observations, np.array(cells.rows), {name: columns[name] for name in numbers}, texts
    )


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
                raise cells.error(
                    index,
                    f"the '{grouped['mark']}' in the {name} {_quoted(cell)} may mark thousands or "
                    "decimals. Use one decimal mark throughout, and no thousands separator.",
                )
            column[index] = cell.replace(",", ".")


def _quoted(cell: str) -> str:
    return repr(cell[:40])


def _variables(cells: Cells) -> list[str]:
    names = [cell.lower() for cell in cells.columns["variable"]]
    for index, name in enumerate(names):
        if name not in OBSERVED:
            raise cells.error(index, str(unknown("variable", _quoted(name)[1:-1], OBSERVED)))
    return names


def _labels(cells: Cells, name: str) -> list[str]:
    column = cells.columns[name]
    if "" in column:
        raise cells.error(column.index(""), f"the {name} is empty. Give every row one.")
    return column


def _levels(cells: Cells, variables: list[str]) -> tuple[Array, Array]:
    parsed: dict[str, tuple[float, float]] = {}
    levels = []
    for index, (name, cell) in enumerate(zip(variables, cells.columns["level"], strict=True)):
        empty = cell.lower() in _NO_LEVEL
        at_surface = describe(name).at_surface
        if at_surface and not empty:
            raise cells.error(
                index, f"{name} has the level {_quoted(cell)}. Leave its level empty."
            )
        if empty and not at_surface:
            raise cells.error(index, f"{name} has no level. Give one, such as 500hPa.")
        if cell not in parsed:
            try:
                parsed[cell] = (math.nan, math.nan) if empty else parse_level(cell)
            except BstatsError as error:
                raise cells.error(index, str(error)) from None
        levels.append(parsed[cell])
    level, pressure = np.array(levels).T
    return level, pressure


def _numbers(cells: Cells, name: str) -> Array:
    column = cells.columns[name]
    values = np.array([float(cell) if _NUMBER.fullmatch(cell) else math.nan for cell in column])
    low, high = _RANGES.get(name, _ANY_NUMBER)
    for index in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
        if np.isnan(values[index]):
            problem = "is not a number. Give a plain number, or remove the row"
        elif name == "error":
            problem = "cannot be a standard deviation. Give one above zero"
        else:
            problem = f"is out of range. Give one from {low:g} to {high:g}"
        raise cells.error(index, f"the {name} {_quoted(column[index])} {problem}.")
    return values
