"""JEDI's IODA files: a group for each kind of figure, with the same variables in each."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bstats.errors import BstatsError
from bstats.units import to_si
from bstats.variables import Array, describe

from .rows import (
    MISSING,
    OTHER_QUANTITY,
    UNUSED_BY_GSI,
    by_ncep_type,
    damaged,
    flagged,
    leave_out,
    numbers,
    rows_of,
    words,
)

# Names are compared in lower case, without underscores and without the height of a screen.
_VARIABLES = {
    **dict.fromkeys(("airtemperature", "virtualtemperature"), "t"),
    **dict.fromkeys(("windeastward", "eastwardwind"), "u"),
    **dict.fromkeys(("windnorthward", "northwardwind"), "v"),
    **dict.fromkeys(("stationpressure", "surfacepressure"), "ps"),
    "specifichumidity": "q",
    "relativehumidity": "rh",
}
_SCREEN = re.compile(r"at(2|10)m$")
# In order of preference. A variational run numbers its outer loops from 0.
_BACKGROUNDS = ("hofx0", "hofx", "hofx_y_mean_xb0", "GsiHofXBc")
_FLAGS = ("EffectiveQC0", "EffectiveQC", "GsiEffectiveQC")
# JEDI's missing value is near −3.4e38, and not every file declares it.
_NO_VALUE = 1e30
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}

Groups = dict[str, dict[str, Any]]


def knows(file: Any) -> bool:
    return "MetaData" in _groups(file)


def _groups(file: Any) -> Groups:
    groups = {name: dict(group.variables) for name, group in file.groups.items()}
    # The first layout has no groups, but names such as latitude@MetaData.
    for key, variable in file.variables.items():
        name, _, group = key.partition("@")
        groups.setdefault(group, {})[name] = variable
    return groups


def read(path: Path, file: Any) -> pd.DataFrame:
    groups = _groups(file)
    if not groups.keys() & {"ombg", *_BACKGROUNDS}:
        raise BstatsError(
            f"{path} has observations but no background: no group ombg or hofx. Give the file "
            "that JEDI wrote (obsdataout), not the one that it read."
        )
    place, parts = _place(path, groups["MetaData"]), []
    observed = groups.get("ObsValue", {}) | groups.get("DerivedObsValue", {})
    for name, variable in (groups.get("ombg", {}) | observed).items():
        if any(name in groups.get(group, {}) for group in ("ombg", *_BACKGROUNDS)):
            parts.append(_variable(groups, name, variable, place))
        else:
            parts.append(rows_of(variable.size, type=name, reason="that JEDI did not simulate"))
    return pd.concat(parts or [rows_of(0)], ignore_index=True)


def _numbers(variable: Any) -> Array:
    values = numbers(variable)
    return np.where(np.abs(values) < _NO_VALUE, values, np.nan)


def _scale(variable: Any, si: str) -> float:
    return (to_si(si, str(getattr(variable, "units", ""))) or (1.0, 0.0))[0]


def _place(path: Path, metadata: dict[str, Any]) -> dict[str, Array]:
    if lacking := {"latitude", "longitude"} - metadata.keys():
        raise damaged(path, "IODA file", f"its MetaData has no {min(lacking)}")
    place = {name: _numbers(metadata[name]) for name in ("latitude", "longitude")}
    for name, key, si in (
        ("pressure", "air_pressure", "Pa"),
        ("pressure", "pressure", "Pa"),
        ("height", "height", "m"),
    ):
        if key in metadata:
            place[name] = _numbers(metadata[key]) * _scale(metadata[key], si)
    for key in "station_id", "stationIdentification":
        if key in metadata:
            place["platform"] = words(metadata[key])
    try:
        return place | _times(metadata)
    except (KeyError, ValueError) as error:
        raise damaged(path, "IODA file", f"its times cannot be read ({error})") from error


def _times(metadata: dict[str, Any]) -> dict[str, Array]:
    if "dateTime" in metadata:
        units = getattr(metadata["dateTime"], "units", "seconds since 1970-01-01")
        step, _, epoch = units.partition(" since ")
        start = pd.to_datetime(epoch, utc=True).timestamp()
        return {"time": start + _SECONDS[step] * _numbers(metadata["dateTime"])}
    if "datetime" in metadata:
        dates = pd.to_datetime(words(metadata["datetime"]), utc=True)
        return {"time": (dates - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()}
    return {}


def _variable(groups: Groups, name: str, variable: Any, place: dict[str, Array]) -> pd.DataFrame:
    def first(*names: str) -> Array | None:
        held = (groups[group][name] for group in names if name in groups.get(group, {}))
        return next(map(_numbers, held), None)

    def last_loop(stem: str) -> list[str]:
        return sorted(group for group in groups if re.fullmatch(rf"{stem}[1-9]", group))[-1:]

    plain, is_screen = _SCREEN.subn("", name.lower().replace("_", ""))
    if plain not in _VARIABLES or variable.shape != place["latitude"].shape:
        return rows_of(variable.size, type=name, reason=OTHER_QUANTITY)
    unknown = np.full(variable.size, np.nan)
    observed = _or(first("DerivedObsValue", "ObsValue"), unknown)
    formed = observed - _or(first(*_BACKGROUNDS), unknown)
    innovation = _or(first("ombg"), formed)
    # JEDI's cost function works with H(x) − y, and some versions store that.
    sign = -1 if np.nansum(innovation * formed) < 0 else 1
    residual = _or(first("oman"), sign * (observed - _or(first(*last_loop("hofx")), unknown)))
    unit, flags = _scale(variable, describe(_VARIABLES[plain]).units), first(*_FLAGS)
    # A file converted from GSI's, which JEDI has not run on, has only GSI's word.
    used = first("GsiUseFlag") if flags is None else None
    rows = rows_of(
        variable.size,
        type=name,
        variable=_VARIABLES[plain],
        **place,
        observed=unit * observed,
        innovation=unit * sign * innovation,
        residual=unit * sign * residual,
        near_ground=bool(is_screen),
        virtual=plain == "virtualtemperature",
        unscreened=flags is None and used is None,
    )
    if (final := first(*last_loop("EffectiveQC"))) is not None:
        rows.loc[final != 0, "residual"] = np.nan
    leave_out(rows, np.isnan(innovation), MISSING)
    if flags is not None:
        leave_out(rows, flags != 0, flagged("EffectiveQC", flags))
    if used is not None:
        leave_out(rows, used != 1, UNUSED_BY_GSI)
    if (codes := first("ObsType")) is not None:
        by_ncep_type(rows, codes)
    return rows


def _or(values: Array | None, otherwise: Array) -> Array:
    return otherwise if values is None else values
