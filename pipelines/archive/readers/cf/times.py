"""The start, lead, valid time and member of each field of a CF variable."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bstats.errors import BstatsError

from ....settings.spelling import member_label, seconds_in
from ....settings.times import NEAR_THE_HOUR, Moment, calendar_name, origin_of, seconds_at
from ..headers import Contents, Header
from ..records import Position

_STANDARD_NAMES = {
    "forecast_reference_time": "start",
    "forecast_period": "lead",
    "realization": "member",
}
_NAMES = {
    "start": r"ref_?time\d*|(forecast_)?reference_time|init(ial|ialization)?(_?time\w*)?|"
    r"analysis_time|start_?time|base_?time",
    "lead": r"step|prediction_timedelta|lead(_?time)?|forecast_(period|hour|time\d*)|fhr|"
    r"timeoffset\d*|frtime",
    "valid": r"valid_?time",
    "member": r"number|mem(ber)?(_id)?|realization|ens(emble)?(_member)?\d*",
}
# A forecast whose times lie further than this from the origin of their units did not start there.
_LONGEST_LEAD = 46 * 86400
# The error of a day that is written with four decimals.
_INEXACT_SECONDS = 5
# Enough places of a lead that is not wanted to show which leads would give samples.
_GLIMPSE = 3


class Dimensions(NamedTuple):
    """The dimensions that are neither vertical nor horizontal, and the variables along them."""

    sizes: tuple[tuple[str, int], ...]
    roles: tuple[tuple[str, str], ...]


def dimensions(contents: Contents, header: Header, dims: tuple[str, ...]) -> Dimensions:
    listed = header.text("coordinates").split()
    names = [name for name, other in contents.headers.items() if set(other.dims) <= set(dims)]
    # Where several variables could play a role, the one that is tied to this variable does.
    names.sort(key=lambda name: (not contents.role(name), name not in dims, name not in listed))
    roles: dict[str, str] = {}
    for name in names:
        if role := _role(contents, name):
            roles.setdefault(role, name)
    for dim in dims:
        if contents.role(dim) == "member" or re.fullmatch(_NAMES["member"], dim.lower()):
            roles.setdefault("member", dim)
    if time := roles.pop("time", None):
        roles.setdefault(_role_of_plain_time(contents, time, roles), time)
    sizes = tuple((dim, header.shape[header.dims.index(dim)]) for dim in dims)
    return Dimensions(sizes, tuple(roles.items()))


def _role(contents: Contents, name: str) -> str | None:
    header = contents.headers[name]
    if role := contents.role(name):
        return role if role in _NAMES else None
    role = _STANDARD_NAMES.get(header.text("standard_name"))
    role = role or next((key for key in _NAMES if re.fullmatch(_NAMES[key], name.lower())), None)
    units = header.text("units").lower()
    is_date = " since " in units or units.startswith(("yyyymmdd", "day as %y%m%d"))
    if role == "member" or (role == "lead" and not is_date):
        return role
    if not is_date:
        return None
    return role if role in ("start", "valid") else "time"


def _role_of_plain_time(contents: Contents, time: str, roles: dict[str, str]) -> str:
    """CF means the valid time by `time`; WeatherBench and cfgrib mean the start."""
    if "valid" in roles and contents.headers[time].text("standard_name") != "time":
        return "start"
    if "start" in roles or "valid" in roles or "lead" not in roles:
        return "valid"
    lead, header = roles["lead"], contents.headers[time]
    if lead == "prediction_timedelta":
        return "start"
    apart = not set(contents.headers[lead].dims) <= set(header.dims)
    if header.text("standard_name") == "time" and not apart:
        return "valid"
    is_start = header.text("standard_name") != "time" and (apart or lead == "step")
    role, other = ("start", "valid") if is_start else ("valid", "start")
    contents.context.note(
        f"Beside {lead}, {time} is taken as the {role} time. If it is the {other} time, give "
        f"'names: {{{other}: {time}}}' in a manifest."
    )
    return role


def moments(contents: Contents, found: Dimensions) -> Iterator[tuple[Moment, Position]]:
    sizes, roles = dict(found.sizes), dict(found.roles)
    dates = [contents.headers[roles[role]] for role in ("valid", "start") if role in roles]
    calendar = calendar_name(dates[0].text("calendar") or "standard") if dates else "standard"
    values = {role: _values(contents, role, name, sizes) for role, name in roles.items()}
    spans = {
        role: contents.headers[name].dims if name in contents.headers else (name,)
        for role, name in roles.items()
    }
    if set(values) - {"member"} == {"valid"} and contents.context.settings.method != "differences":
        values |= _start_from_units(contents, roles["valid"], values["valid"])
        spans["start"] = ()
    spare = _spare_dimensions(contents, sizes, {dim for span in spans.values() for dim in span})
    for place in _places(contents, sizes, values.get("lead"), spans.get("lead", ())):
        known = {role: values[role][tuple(place[dim] for dim in spans[role])] for role in values}
        member = [known.pop("member")] if "member" in known else []
        member += [str(place[dim] + 1) for dim in spare]
        if any(np.isnan(value) for value in known.values()):
            contents.context.note(
                f"{contents.file.path} has fields without a time; they are left out."
            )
            continue
        start, lead, valid = (
            round(known[role]) if role in known else None for role in ("start", "lead", "valid")
        )
        moment = Moment(start, lead, valid, "/".join(member), calendar)
        yield moment.completed(), tuple(place.items())


def _places(
    contents: Contents, sizes: dict[str, int], leads: Any, span: tuple[str, ...]
) -> Iterator[dict[str, int]]:
    """Every place; but only a few of each lead that is not wanted, as a store has millions."""
    settings = contents.context.settings
    ranges: dict[str, Any] = {dim: range(size) for dim, size in sizes.items()}
    if settings.leads and len(span) == 1 and not settings.path_template:
        gaps = np.abs(leads[:, None] - 3600 * np.array(settings.leads))
        wanted = gaps.min(axis=1) < NEAR_THE_HOUR
        few = {dim: ranges[dim][:_GLIMPSE] for dim in sizes}
        few[span[0]], ranges[span[0]] = (np.flatnonzero(one).tolist() for one in (~wanted, wanted))
        for indices in itertools.product(*few.values()):
            yield dict(zip(sizes, indices, strict=True))
    for indices in itertools.product(*ranges.values()):
        yield dict(zip(sizes, indices, strict=True))


def _spare_dimensions(contents: Contents, sizes: dict[str, int], used: set[str]) -> list[str]:
    spare = [dim for dim, size in sizes.items() if dim not in used and size > 1]
    if spare and contents.context.settings.method != "differences":
        dim = spare[0]
        units = contents.headers[dim].text("units") if dim in contents.headers else ""
        others = ["level"] * (dim in contents.headers) + ["lead"] * bool(seconds_in(units))
        instead = f", or with {' or '.join(others)} in place of member" if others else ""
        raise BstatsError(
            f"{contents.file.path}: it is not clear what the dimension '{dim}' is. Say so in a "
            f"manifest, as 'names: {{member: {dim}}}'{instead}. If it is time, the file needs a "
            f"variable {dim} with units such as 'hours since 2024-01-31'."
        )
    return spare


def _start_from_units(contents: Contents, name: str, valid: Any) -> dict[str, Any]:
    """THREDDS and UFS give the start only as the origin of the time's units."""
    header = contents.headers[name]
    if " since " not in header.text("units").lower() or not np.isfinite(valid).any():
        return {}
    origin = _origin(header)
    if not 0 <= np.nanmin(valid) - origin <= np.nanmax(valid) - origin <= _LONGEST_LEAD:
        return {}
    if contents.context.settings.path_template is None and np.nanmax(valid) > origin:
        contents.context.note(
            "The files name no start time, so it is taken from the origin of their time units."
        )
        note_one_run(contents, valid, origin)
    return {"start": np.array(float(origin))}


def note_one_run(contents: Contents, valid: Any, start: float) -> None:
    """Joining files along time keeps the start of the first, though each be of another run."""
    if np.size(valid) > 1 and contents.context.settings.path_template is None:
        contents.context.assumed_runs[contents.file.path] = round(np.nanmin(valid) - start)


def _origin(header: Header) -> int:
    text = re.split(" since ", header.text("units"), flags=re.IGNORECASE)[1]
    return origin_of(text.strip(), header.text("calendar") or "standard")


def seconds_of(contents: Contents, name: str) -> Any:
    """The dates in a variable, as seconds since 1970."""
    return _values(contents, "valid", name, {})


def _values(contents: Contents, role: str, name: str, sizes: dict[str, int]) -> Any:
    if role == "member":
        stored = contents.arrays.read(name) if name in contents.headers else range(sizes[name])
        return np.vectorize(member_label, otypes=[object])(np.asarray(stored))
    header = contents.headers[name]
    given = contents.context.settings.units.get("lead") if role == "lead" else None
    units = (given or header.text("units")).lower()
    if role == "lead" and not units and "hour" in name.lower().replace("fhr", "hour"):
        units = "hours"
    try:
        if units.startswith(("yyyymmdd", "day as ")):
            return _digits(contents.values(name), units, header.text("calendar") or "standard")
        if (factor := seconds_in(units.partition(" since ")[0])) is None:
            raise ValueError("they are not days, hours, minutes or seconds")
        seconds = contents.values(name) * factor + (0 if role == "lead" else _origin(header))
    except (ValueError, IndexError) as error:
        cure = (
            "Give 'units: {lead: hours}' in a manifest"
            if role == "lead"
            else f"Correct them, as with ncatted -a 'units,{name},o,c,hours since 2024-01-31'"
        )
        raise BstatsError(
            f"{contents.file.path}: the units of {name}, '{units}', cannot be read: {error}. "
            f"{cure}."
        ) from None
    # Fractions of a day are seldom exact. NaT and fill values lie beyond any calendar.
    if factor > 60:
        precision = np.finfo(header.dtype).eps if np.dtype(header.dtype).kind == "f" else 0
        slack = np.maximum(_INEXACT_SECONDS, precision * factor * np.abs(contents.values(name)))
        minutes = (seconds / 60).round() * 60
        seconds = np.where(np.abs(seconds - minutes) <= slack, minutes, seconds)
    is_fill = (np.abs(seconds) > 2e11) | (contents.values(name) < -9e18)
    return np.where(is_fill, np.nan, seconds)


def _digits(values: Any, units: str, calendar: str) -> Any:
    """Dates that are written as numbers: 2020010112, or CDO's 20200101.5."""

    def seconds(number: float) -> float:
        digits = str(int(number)).ljust(14, "0")
        parts = int(digits[:4]), *(int(digits[place : place + 2]) for place in range(4, 14, 2))
        fraction = round(number % 1 * 1440) * 60 if units.startswith("day") else 0
        return seconds_at(parts, calendar_name(calendar)) + fraction

    return np.vectorize(seconds, otypes=[float])(values)
