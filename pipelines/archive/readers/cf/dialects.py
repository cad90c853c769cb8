"""GRIB as wgrib2 and NCL convert it. What they keep in names and attributes is restated as CF."""

import re
from typing import Any

import numpy as np

from ....settings.quantities import READABLE
from ....settings.spelling import seconds_in
from ....settings.times import seconds_at
from ..headers import Contents, Header
from .times import note_one_run

# The attribute that is given to a variable which one of them wrote: its quantity, or nothing.
QUANTITY = "converted quantity"

# NCEP's abbreviations for both editions, and ECMWF's.
_ABBREVIATIONS = {
    "u": "UGRD U_GRD U",
    "v": "VGRD V_GRD V",
    "t": "TMP T",
    "q": "SPFH SPF_H Q",
    "rh": "RH R_H R",
    "p": "PRES",
    "ps": "SP",
    "lnps": "LNSP NLPRES",
    "theta": "POT PT",
    "mixing_ratio": "MIXR",
    "vorticity": "RELV REL_V VO",
    "divergence": "RELD REL_D D",
    "psi": "STRM",
    "chi": "VPOT V_POT",
    "wind_speed": "WIND",
    "wind_from_direction": "WDIR",
    "height": "HGT GH",
    "geopotential": "GP Z",
}
_QUANTITIES = {name: key for key, names in _ABBREVIATIONS.items() for name in names.split()}
_ANY = "|".join(_QUANTITIES)
# TMP_500mb, TMP_0D4mb, TMP_12hybridlevel, PRES_surface.
_WGRIB2 = re.compile(
    rf"(?P<name>{_ANY})_(?P<level>\d+(?:[D_]\d+)?(?=mb$|hybrid|sigma|mabove))?"
    r"(?P<kind>mb|hybridlevel|sigmalevel|maboveground|surface)"
)
# TMP_P0_L100_GLL0 and TMP_GDS0_ISBL_10. Other templates and further endings mark statistics.
_NCL = re.compile(
    rf"(?P<name>{_ANY})_(?:P[01]_L(?P<code>\d+)_G[A-Z]+\d+|"
    r"(?:GDS)?\d+_(?P<kind>[A-Z]{3,4})(?:_10?)?)"
)
_KINDS = {
    "pressure": "mb 100 ISBL",
    "hybrid": "hybridlevel 105 HYBL",
    "sigma": "sigmalevel 104 SIGL",
    "height": "maboveground 103 HTGL",
    "surface": "surface 1 SFC",
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in words.split()}
_LEVEL_ATTRS = {
    "pressure": {"units": "hPa", "standard_name": "air_pressure"},
    "hybrid": {"standard_name": "atmosphere_hybrid_sigma_pressure_coordinate"},
    "sigma": {"standard_name": "atmosphere_sigma_coordinate"},
    "height": {"units": "m", "axis": "Z"},
}
_EPOCH = "seconds since 1970-01-01"


def restate(contents: Contents) -> None:
    for name, header in list(contents.headers.items()):
        if "reference_time_type" in header.attrs and "reference_time" in header.attrs:
            _add_wgrib2_start(contents, name, header)
        if len(header.dims) < 2:
            continue
        links, attrs = _ncl_times(contents, header), {}
        if match := _WGRIB2.fullmatch(name) or _NCL.fullmatch(name):
            parts = match.groupdict()
            kind = _KIND_OF.get(parts.get("code") or parts["kind"])
            attrs[QUANTITY] = _quantity(_QUANTITIES[parts["name"]], kind)
            if kind in _LEVEL_ATTRS and (value := _level(parts, header, kind)) is not None:
                links.append(f"{kind} level {value:g}".replace(" ", "_"))
                contents.add(links[-1], value, (), **_LEVEL_ATTRS[kind])
        if links or attrs:
            attrs["coordinates"] = " ".join([*links, *header.text("coordinates").split()])
            contents.headers[name] = header._replace(attrs=header.attrs | attrs)


def _quantity(quantity: str, kind: str | None) -> str:
    """Nothing for the tropopause, the soil and the like, or the temperature of the ground."""
    if kind == "surface" and quantity == "p":
        return "ps"
    if READABLE[quantity].at_surface:
        return quantity
    return quantity if kind in _LEVEL_ATTRS else ""


def _level(parts: dict[str, Any], header: Header, kind: str) -> float | None:
    """The one level of a variable that has no dimension for it."""
    if parts.get("level"):
        return float(re.sub("[D_]", ".", parts["level"]))
    if "level" not in header.attrs or any(dim.startswith("lv_") for dim in header.dims):
        return None
    try:
        value = float(np.ravel(header.attrs["level"])[0])
    except ValueError:
        return None
    # Edition 2 has pressures in Pa; edition 1 has them in hPa, and sigma in ten-thousandths.
    is_second = bool(parts.get("code"))
    return value / {("pressure", True): 100, ("sigma", False): 1e4}.get((kind, is_second), 1)


def _add_wgrib2_start(contents: Contents, time: str, header: Header) -> None:
    """Its types are 1 for an analysis, 2 for several, 3 for one run, and 0 for a mixture."""
    kind, attrs = int(np.ravel(header.attrs["reference_time_type"])[0]), {"units": _EPOCH}
    if kind in (1, 3):
        start = float(np.ravel(header.attrs["reference_time"])[0])
        contents.add("reference_time", start, (), **attrs)
        if header.text("units").startswith(_EPOCH):
            note_one_run(contents, contents.values(time), start)
    elif kind == 2:
        contents.add("reference_time", contents.values(time), header.dims, **header.attrs)


def _ncl_times(contents: Contents, header: Header) -> list[str]:
    """A start or a lead that all of a variable's fields share is an attribute of it."""
    links = []
    if date := re.fullmatch(r"(\d+)/(\d+)/(\d+) \((\d+):(\d+)\)", header.text("initial_time")):
        month, day, year, hour, minute = map(int, date.groups())
        start = seconds_at((year, month, day, hour, minute))
        links.append(f"start_{start}")
        contents.add(links[-1], start, units=_EPOCH, standard_name="forecast_reference_time")
    has_start = links or any(dim.startswith("initial_time") for dim in header.dims)
    unit = seconds_in(header.text("forecast_time_units") or "hours")
    if has_start and unit and "forecast_time" in header.attrs:
        lead = float(np.ravel(header.attrs["forecast_time"])[0]) * unit
        links.append(f"lead_{lead:.0f}")
        contents.add(links[-1], lead, units="seconds", standard_name="forecast_period")
    return links
