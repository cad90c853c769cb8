"""The observation table: variable,latitude,longitude,level,value,error."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import BstatsError, unknown
from ..output import PathLike
from ..variables import Array, Fields
from .observations import OBSERVED, Observations, parse_level
from .table_text import MAX_ROWS, Cells, column_name, read_cells

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

TableLike: TypeAlias = "PathLike | pd.DataFrame | xr.Dataset"

_PLACE = ("variable", "latitude", "longitude", "level")
_NO_LEVEL = {"", "-", "surface", "sfc", "nan", "na", "n/a", "<na>", "none", "null"}
_RANGES = {"latitude": (-90, 90), "longitude": (-360, 360), "error": (1e-15, 1e15)}
_ANY_NUMBER = (-1e30, 1e30)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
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
    """One table has one decimal mark: 1,500 beside 1.5 could mean either of two numbers."""
    first: dict[str, tuple[int, str]] = {}
    for name in names:
        column = cells.columns[name]
        for mark in ",.":
            index = next((i for i, cell in enumerate(column) if mark in cell), None)
            if index is not None and (mark not in first or index < first[mark][0]):
                first[mark] = index, f"the {name} '{column[index][:40]}'"
    if len(first) == 2:
        (other, earlier), (index, later) = sorted(first.values())
        raise cells.error(
            index,
            f"{later} and {earlier} in row {cells.rows[other]} mix commas and points. Use one "
            "decimal mark throughout, and no thousands separator.",
        )
    if "," in first:
        _refuse_thousands(cells, names)
    for name in names:
        column = cells.columns[name]
        if "," in first or not all(map(str.isascii, column)):
            column[:] = [cell.translate(_SPELLING).replace(",", ".") for cell in column]


def _refuse_thousands(cells: Cells, names: Sequence[str]) -> None:
    grouped = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}(?!\d)")
    commas = [(i, cell) for n in names for i, cell in enumerate(cells.columns[n]) if "," in cell]
    if all(grouped.match(cell) for _, cell in commas):
        index, cell = commas[0]
        raise cells.error(
            index,
            f"the comma in '{cell[:40]}' may mark thousands or decimals. Write it with a decimal "
            "point and no thousands separator.",
        )


def _variables(cells: Cells) -> list[str]:
    names = [cell.lower() for cell in cells.columns["variable"]]
    for index, name in enumerate(names):
        if name not in OBSERVED:
            raise cells.error(index, str(unknown("variable", name[:40], OBSERVED)))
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
        if name == "ps" and not empty:
            raise cells.error(index, f"ps has the level '{cell[:40]}'. Leave its level empty.")
        if name != "ps" and empty:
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
        raise cells.error(index, f"the {name} '{column[index][:40]}' {problem}.")
    return values
