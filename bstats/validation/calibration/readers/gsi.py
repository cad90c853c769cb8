"""GSI's NetCDF diagnostics of conventional data, such as `diag_conv_t_ges.2024010100.nc4`."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bstats.variables import Array

from .rows import (
    BOGUS,
    OTHER_QUANTITY,
    UNUSED_BY_GSI,
    by_ncep_type,
    damaged,
    leave_out,
    numbers,
    rows_of,
    words,
)

_INNOVATION = "Obs_Minus_Forecast_adjusted"
# Each class's variables, and what their names start with.
_CLASSES = {"t": {"t": ""}, "q": {"q": ""}, "ps": {"ps": ""}, "uv": {"u": "u_", "v": "v_"}}
# Nothing in a file says whether it is of the first guess or of the analysis.
_ANALYSIS = re.compile(r"(?<![a-z])anl(?![a-z])")
_LATER_LOOP = re.compile(r"conv_[a-z]+_0[2-9](?!\d)")
_NO_VALUE = 9e8
# GSI writes hPa, and some of its offshoots Pa.
_MOST_HECTOPASCALS = 1200
_PSEUDO_SUBTYPE = -1


def knows(file: Any) -> bool:
    return _INNOVATION in file.variables or f"u_{_INNOVATION}" in file.variables


def read(path: Path, file: Any) -> pd.DataFrame:
    def column(name: str, default: float | None = None) -> Array:
        if name in file.variables:
            values = numbers(file[name])
            return np.where(np.abs(values) < _NO_VALUE, values, np.nan)
        if default is None:
            raise damaged(path, "diagnostic file of GSI", f"it has no {name}")
        return np.full(count, default)

    is_wind = _INNOVATION not in file.variables
    count = len(file["u_" * is_wind + _INNOVATION])
    kind = _class(path, file, is_wind) if count else ""
    if kind not in _CLASSES:
        return rows_of(count, type=kind, reason=OTHER_QUANTITY)
    cycle, pressure, parts = _cycle(path, file), column("Pressure"), []
    platforms = words(file["Station_ID"]) if "Station_ID" in file.variables else ""
    for name, prefix in _CLASSES[kind].items():
        observed = column(f"{prefix}Observation")
        unit = _pascals(observed) if name == "ps" else 1
        rows = rows_of(
            count,
            variable=name,
            platform=platforms,
            latitude=column("Latitude"),
            longitude=column("Longitude"),
            pressure=pressure * _pascals(pressure),
            cycle=cycle,
            time=cycle + 3600 * column("Time", 0),
            observed=unit * observed,
            innovation=unit * column(prefix + _INNOVATION),
            virtual=(column("Setup_QC_Mark", 1) == 0) & (name == "t"),
            of_analysis=bool(_ANALYSIS.search(path.name.lower())),
            later_loop=bool(_LATER_LOOP.search(path.name)),
        )
        leave_out(rows, column("Analysis_Use_Flag") != 1, UNUSED_BY_GSI)
        leave_out(rows, column("Errinv_Final", 1) == 0, "that GSI gave no weight")
        leave_out(rows, column("Observation_Subtype", 0) == _PSEUDO_SUBTYPE, BOGUS)
        by_ncep_type(rows, column("Observation_Type", 0))
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def _class(path: Path, file: Any, is_wind: bool) -> str:
    if "Observation_Class" in file.variables:
        return str(words(file["Observation_Class"])[0])
    if is_wind:
        return "uv"
    if named := re.search(r"conv_([a-z]+)", path.name):
        return named[1]
    raise damaged(path, "diagnostic file of GSI", "it has no Observation_Class")


def _cycle(path: Path, file: Any) -> float:
    text = str(getattr(file, "date_time", "missing"))
    try:
        return datetime.strptime(text[:10], "%Y%m%d%H").replace(tzinfo=UTC).timestamp()
    except ValueError:
        problem = f"its date_time is {text[:20]}, and should be YYYYMMDDHH"
        raise damaged(path, "diagnostic file of GSI", problem) from None


def _pascals(pressures: Array) -> int:
    return 1 if np.mean(pressures > _MOST_HECTOPASCALS) > 0.5 else 100
