"""WRFDA's `gts_omb_oma_01`: text in fixed columns, with a section for each type of report."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bstats.errors import BstatsError
from bstats.variables import Array

from .rows import (
    BOGUS,
    MISSING,
    OTHER_QUANTITY,
    contents,
    damaged,
    flagged,
    leave_out,
    rows_of,
)

_HEADING = re.compile(rb"(?=.{28}\s*$) *([a-zA-Z]\w*) +(\d+)\s*")
_LATER_LOOP = re.compile(r"gts_omb_oma(_\d\d)?_0[2-9](?!\d|_\d\d\b)")
_ONE_PROCESSOR = re.compile(r"gts_omb_oma_\d\d\.\d{3,4}(\.gz)?")
_NEAR_GROUND = ("synop", "metar", "ships", "buoy", "sonde_sfc", "tamdar_sfc")
_VARIABLES = {
    **dict.fromkeys(_NEAR_GROUND, ("u", "v", "t", "ps", "q")),
    **dict.fromkeys(("sound", "airep", "tamdar"), ("u", "v", "t", "q")),
    **dict.fromkeys(("pilot", "profiler", "geoamv", "polaramv", "qscat"), ("u", "v")),
    "airsr": ("t", "q"),
}
_SATELLITE = ("geoamv", "polaramv", "qscat", "airsr")
# Since 2014 these have a height where the others have a pressure.
_BY_HEIGHT, _HIGHEST = ("pilot", "profiler"), 45e3
# Where the place's fields lie, and those of a variable within its own columns.
_PLACE = {"latitude": (21, 30), "longitude": (30, 39), "pressure": (39, 56)}
_STATION = slice(16, 21)
_FIELDS = {"observed": (0, 17), "innovation": (17, 34), "flag": (34, 42), "residual": (59, 76)}
_START, _WIDTH = 56, 76
_NO_VALUE, _NO_VALUE_FLAG = -888888, -88
# In m/s. A larger v is a direction.
_FASTEST = 150


def knows(head: bytes) -> bool:
    return bool(_HEADING.fullmatch(head.partition(b"\n")[0]))


def read(path: Path) -> pd.DataFrame:
    if _ONE_PROCESSOR.fullmatch(path.name):
        raise BstatsError(
            f"By its name, {path} is one processor's part of a cycle, and would pass for a time of "
            "its own. Give only each cycle's gts_omb_oma_01."
        )
    parts = [rows_of(0)]
    for kind, lines in _sections(path):
        if kind in _VARIABLES and lines:
            parts += _section(path, kind, lines)
        else:
            reason = BOGUS if kind == "bogus" else OTHER_QUANTITY
            parts.append(rows_of(len(lines), type=kind, reason=reason))
    rows = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    _pair_winds(rows)
    return rows.assign(later_loop=bool(_LATER_LOOP.search(path.name)))


def _sections(path: Path) -> Iterator[tuple[str, list[bytes]]]:
    """Each type with the lines of all its levels."""
    lines = iter(contents(path).rstrip().splitlines())
    for line in lines:
        if not (heading := _HEADING.fullmatch(line)):
            raise damaged(path, "gts_omb_oma", f"a type should stand where {line[:40]!r} does")
        kind, levels = heading[1].decode().lower(), []
        try:
            # A bogus report has a part for the surface and one for the air.
            for _ in range(int(heading[2]) * (2 if kind == "bogus" else 1)):
                levels += [next(lines) for _ in range(int(next(lines)[:8]))]
        except (StopIteration, ValueError):
            problem = f"{kind} lacks some of its {int(heading[2])} reports"
            raise damaged(path, "gts_omb_oma", problem) from None
        yield kind, levels


def _section(path: Path, kind: str, lines: list[bytes]) -> Iterator[pd.DataFrame]:
    names = _VARIABLES[kind]
    if kind == "airep" and len(lines[0]) < _START + len(names) * _WIDTH:
        # Older versions have no humidity from aircraft.
        names = names[:-1]
    if min(map(len, lines)) < _START + len(names) * _WIDTH:
        raise damaged(path, "gts_omb_oma", f"a line of {kind} is cut short")
    place = {name: _column(lines, *span) for name, span in _PLACE.items()}
    if kind in _BY_HEIGHT and not (place["pressure"] > _HIGHEST).any():
        place["height"] = place.pop("pressure")
    platforms = [line[_STATION].decode("latin-1").strip() for line in lines]
    for start, name in zip(range(_START, len(lines[0]), _WIDTH), names, strict=False):
        fields = {key: _column(lines, start + a, start + b) for key, (a, b) in _FIELDS.items()}
        flags = fields.pop("flag")
        rows = rows_of(len(lines), type=kind, variable=name, platform=platforms, **place, **fields)
        rows["near_ground"] = kind in (*_NEAR_GROUND, "qscat")
        rows["satellite"] = kind in _SATELLITE
        rows["aircraft"] = kind in ("airep", "tamdar")
        leave_out(rows, rows["observed"].isna() | rows["innovation"].isna(), MISSING)
        leave_out(rows, flags == _NO_VALUE_FLAG, "that WRFDA did not use (flag -88)")
        leave_out(rows, ~(flags >= 0), flagged("WRFDA's flag", flags))
        yield rows


def _column(lines: list[bytes], start: int, end: int) -> Array:
    """Fortran writes stars for a number that does not fit."""
    cells = [line[start:end].decode("latin-1") for line in lines]
    values = pd.to_numeric(np.array(cells, object), errors="coerce").astype(float)
    return np.where(values == _NO_VALUE, np.nan, values)


def _pair_winds(rows: pd.DataFrame) -> None:
    """Make components of speeds and directions, and give each component the other."""
    at_u, at_v = (np.flatnonzero(rows["variable"] == name) for name in "uv")
    columns = ["observed", "innovation", "residual"]
    u, v = (rows.loc[at, columns].to_numpy(float) for at in (at_u, at_v))
    good_u, good_v = (rows.loc[at, "reason"].to_numpy() == "" for at in (at_u, at_v))
    both = good_u & good_v
    if (v[both, 0] > _FASTEST).any() and (u[both, 0] >= 0).all() and (v[both, 0] >= 0).all():
        # With `wind_stats_sd`. Each of O, B and A has its own direction.
        speed, direction = (np.column_stack([x[:, 0], x[:, :1] - x[:, 1:]]) for x in (u, v))
        winds = (-speed * part(np.radians(direction)) for part in (np.sin, np.cos))
        u, v = (np.column_stack([x[:, 0], x[:, :1] - x[:, 1:]]) for x in winds)
        alone = np.isin(rows.index, np.r_[at_u[~both], at_v[~both]])
        leave_out(rows, alone, "with only a speed or only a direction")
    for at, own, other in (at_u, u, v), (at_v, v, u):
        rows.loc[at, columns] = own
        rows.loc[at[both], ["other_innovation", "other_residual"]] = other[both, 1:]
        rows.loc[at, "along_grid"] = True
