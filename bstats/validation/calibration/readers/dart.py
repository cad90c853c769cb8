"""DART's `obs_seq.final`, as text or as Fortran records."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bstats.atmosphere import standard_pressure
from bstats.constants import STANDARD_PRESSURE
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

_MARK = b"obs_sequence"
_QUANTITIES = {
    "t": "TEMPERATURE|TEMPERATURE_2_METER|TEMPERATURE_2M",
    "u": "U_WIND_COMPONENT|U_10_METER_WIND|U_WIND_10M",
    "v": "V_WIND_COMPONENT|V_10_METER_WIND|V_WIND_10M",
    "q": "SPECIFIC_HUMIDITY|SPECIFIC_HUMIDITY_2_METER|SPECIFIC_HUMIDITY_2M",
    "rh": "RELATIVE_HUMIDITY|RELATIVE_HUMIDITY_2_METER",
    "ps": "SURFACE_PRESSURE|PRESSURE|SURFACE_ALTIMETER|ALTIMETER",
}
# Platforms are listed, since the sea and the soil have temperatures too.
_AIRCRAFT = "AIRCRAFT|ACARS|AIREP|AMDAR|TAMDAR"
_ALOFT = f"RADIOSONDE|DROPSONDE|PILOT|PROFILER|VADWND|{_AIRCRAFT}|EVAL"
_NEAR_GROUND = "LAND_SFC|MARINE_SFC|METAR|MESONET|SYNOP|SHIP|BUOY|QKSWND"
_SATELLITE = "SAT|CIMMS_AMV|QKSWND|AIRS|ATOV|INSAT3D|DWL"
_SURFACE, _PRESSURE, _HEIGHT = -1, 2, 3
# Assimilated; evaluated only; and those two where only the posterior failed.
_ASSIMILATED, _GOOD_PRIOR = 0, (0, 1, 2, 3)
_NO_VALUE = -888888
_DAYS_TO_1970 = 134774
# The change of a station's pressure with its altimeter setting is their ratio to this power.
_ALTIMETER_POWER = 0.81


class _Sequence(NamedTuple):
    """A row of `values` has the `copies`, then longitude, latitude, the vertical value and its
    kind, the type, and seconds and days."""

    types: dict[int, str]
    copies: list[str]
    stated_count: int
    values: list[list[float]]


def knows(head: bytes) -> bool:
    return head.lstrip().startswith(_MARK) or head[4:].startswith(_MARK)


def read(path: Path) -> pd.DataFrame:
    data = contents(path)
    try:
        found = _text(path, data) if data.lstrip().startswith(_MARK) else _binary(path, data)
        if len(found.values) != found.stated_count:
            raise ValueError(f"it has {len(found.values)} of its {found.stated_count} observations")
        values = np.array(found.values, float).reshape(found.stated_count, len(found.copies) + 7)
    except (ValueError, IndexError, StopIteration, struct.error) as error:
        problem = error if isinstance(error, ValueError) else "it ends too soon"
        raise damaged(path, "obs_seq.final", problem) from error
    return _rows(path, found, np.where(values == _NO_VALUE, np.nan, values))


def _not_on_the_globe(path: Path) -> BstatsError:
    return BstatsError(
        f"{path} has no latitudes, longitudes and heights (loc3d). Give the obs_seq.final of a "
        "model of the atmosphere."
    )


def _text(path: Path, data: bytes) -> _Sequence:
    header, *reports = re.split(rb"\n *OBS +\d+ *\r?(?=\n)", data)
    lines = iter([line for line in header.decode("latin-1").splitlines() if line.strip()][2:])
    table = [next(lines).split() for _ in range(int(next(lines)))]
    copies, flags, count, _ = map(int, re.findall(r"\d+", f"{next(lines)} {next(lines)}"))
    names = [next(lines) for _ in range(copies + flags)]
    values: list[list[float]] = []
    for report in reports:
        cells = report.replace(b",", b" ").split()
        # After the copies come three links, "obdef", "loc3d", the place, "kind" and the type.
        rest = cells[len(names) + 4 :]
        if rest[0] != b"loc3d":
            raise _not_on_the_globe(path)
        # Some types add lines before the time and the error variance.
        if rest[5] != b"kind" or not (rest[7:][-3].isdigit() and rest[-2].isdigit()):
            raise ValueError(f"observation {len(values) + 1} is cut short")
        wanted = *cells[: len(names)], *rest[1:5], rest[6], *rest[-3:-1]
        values.append([float(cell.replace(b"D", b"E")) for cell in wanted])
    return _Sequence({int(number): name for number, name in table}, names, count, values)


def _records(data: bytes, order: str) -> Iterator[bytes]:
    start = 0
    while start < len(data):
        (size,) = struct.unpack_from(f"{order}I", data, start)
        if struct.unpack_from(f"{order}I", data, start + 4 + size) != (size,):
            raise ValueError("the two lengths of a record differ")
        yield data[start + 4 : start + 4 + size]
        start += size + 8


def _binary(path: Path, data: bytes) -> _Sequence:
    order = "<" if data[0] else ">"

    def integers(record: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{order}{len(record) // 4}i", record)

    records = _records(data, order)
    *_, (type_count,) = next(records), next(records), integers(next(records))
    table = [next(records) for _ in range(type_count)]
    types = {integers(entry[:4])[0]: entry[4:].decode("latin-1").strip() for entry in table}
    copies, flags, count, _ = integers(next(records))
    names = [next(records).decode("latin-1") for _ in range(copies + flags)]
    _, *body = records
    real = "f" if body and len(body[0]) == 4 else "d"
    # Some types add records, so an observation is found by its links, place and type.
    sizes, place = np.array([len(record) for record in body]), f"{order}3{real}i"
    is_links = (sizes[:-2] == 12) & (sizes[1:-1] == struct.calcsize(place)) & (sizes[2:] == 4)
    links = np.flatnonzero(is_links).tolist()
    if body and not links:
        raise _not_on_the_globe(path)
    ends = [at - len(names) for at in links[1:]] + [len(body)]
    values = [
        [
            *struct.unpack(f"{order}{len(names)}{real}", b"".join(body[at - len(names) : at])),
            *struct.unpack(place, body[at + 1]),
            *integers(body[at + 2]),
            *struct.unpack(f"{order}2i", body[at + 3 : end][-2]),
        ]
        for at, end in zip(links, ends, strict=False)
    ]
    return _Sequence(types, names, count, values)


def _variable(kind: str) -> str:
    platform = f"(({_ALOFT}|{_NEAR_GROUND}|{_SATELLITE})_)?"
    # A pressure is the surface's only if it was measured there.
    if kind.endswith("PRESSURE") and not re.search("SFC|SURFACE", kind):
        return ""
    names = (
        name for name, ends in _QUANTITIES.items() if re.fullmatch(f"{platform}({ends})", kind)
    )
    return next(names, "")


def _rows(path: Path, found: _Sequence, values: Array) -> pd.DataFrame:
    def copy(pattern: str) -> Array | None:
        matches = (re.search(pattern, name, re.IGNORECASE) for name in found.copies)
        return next((values[:, index] for index, match in enumerate(matches) if match), None)

    observed, prior = copy("observation"), copy("prior ensemble mean")
    if observed is None or prior is None:
        raise BstatsError(
            f"{path} lacks the copy 'observation' or 'prior ensemble mean'. Give the "
            "obs_seq.final that filter wrote."
        )
    posterior, flags = copy("posterior ensemble mean"), copy("DART quality control")
    longitude, latitude, vertical, vertical_kind, numbers, seconds, days = values[:, -7:].T
    kinds = pd.Series([found.types.get(int(number), "IDENTITY") for number in numbers], dtype=str)
    # An altimeter setting is in hPa, and at sea level.
    thinning = standard_pressure(np.nan_to_num(vertical) * (vertical_kind == _SURFACE))
    of_altimeter = 100 * (thinning / STANDARD_PRESSURE) ** _ALTIMETER_POWER
    unit = np.where(kinds.str.endswith("ALTIMETER"), of_altimeter, 1)
    rows = rows_of(
        len(kinds),
        type=kinds,
        variable=kinds.map({kind: _variable(kind) for kind in set(kinds)}),
        latitude=np.degrees(latitude),
        longitude=np.degrees(longitude),
        pressure=np.where(vertical_kind == _PRESSURE, vertical, np.nan),
        height=np.where(vertical_kind == _HEIGHT, vertical, np.nan),
        time=(days - _DAYS_TO_1970) * 86400 + seconds,
        observed=unit * observed,
        innovation=unit * (observed - prior),
        residual=np.nan if posterior is None else unit * (observed - posterior),
        near_ground=(vertical_kind == _SURFACE) | kinds.str.match(f"({_NEAR_GROUND})_"),
        satellite=kinds.str.match(f"({_SATELLITE})_"),
        aircraft=kinds.str.match(f"({_AIRCRAFT})_"),
        unscreened=flags is None,
    )
    leave_out(rows, kinds.str.startswith("BOGUS"), BOGUS)
    leave_out(rows, rows["variable"] == "", OTHER_QUANTITY)
    if flags is not None:
        leave_out(rows, ~np.isin(flags, _GOOD_PRIOR), flagged("DART quality control", flags))
        rows.loc[flags != _ASSIMILATED, "residual"] = np.nan
    leave_out(rows, rows["innovation"].isna(), MISSING)
    return rows
