"""The rows of extra variables, as a file's attribute `extras` records them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from bstats.variables import VARIABLES, Table, Variable, table

from .known import KNOWN

# The others follow from `known`, or matter only while an archive is read.
_STORED = (
    "name", "long_name", "units", "known", "levels", "own_levels", "is_amount", "trace",
    "where_present", "transform", "of", "power", "floor", "needs_double",
)  # fmt: skip
_PLAIN = Variable("", "", "", "extra")


def extras_attrs(rows: Iterable[Variable]) -> dict[str, str]:
    records = [{key: getattr(row, key) for key in _STORED} for row in rows]
    return {"extras": json.dumps(records)} if records else {}


def extras_of(attrs: Mapping[Any, Any]) -> tuple[Variable, ...]:
    return tuple(map(_restored, json.loads(attrs.get("extras", "[]"))))


def _restored(record: dict[str, Any]) -> Variable:
    row = replace(KNOWN.get(record["known"], _PLAIN), **record)
    return replace(row, own_levels=tuple(row.own_levels))


def table_with(extras: Iterable[Variable]) -> Table:
    return table(*VARIABLES.values(), *extras)


def table_of(attrs: Mapping[Any, Any]) -> Table:
    """That of a file with these attributes."""
    return table_with(extras_of(attrs))


def with_bases(extras: Iterable[Variable], names: Iterable[str]) -> tuple[Variable, ...]:
    """The rows of the named ones, and of those that they are transforms of."""
    rows, names = table(*extras), set(names)
    kept = names | {rows[name].of for name in names & rows.keys()}
    return tuple(row for row in rows.values() if row.name in kept)
