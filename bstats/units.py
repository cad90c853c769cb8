"""Units as files and tables spell them."""

import math
import re

_TO_SI: dict[str, dict[str, float]] = {
    "m s-1": {
        **dict.fromkeys(("ms-1", "msec-1", "meters-1", "metersecond-1", "meterssecond-1"), 1.0),
        **dict.fromkeys(("metresecond-1", "metressecond-1", "mps"), 1.0),
        **dict.fromkeys(("kn", "kt", "kts", "knot", "knots"), 1852 / 3600),
        **{"kmh-1": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "cms-1": 0.01},
    },
    "K": {
        **dict.fromkeys(("k", "kelvin", "kelvins", "degk", "degreek", "degreesk"), 1.0),
        **dict.fromkeys(("degreekelvin", "degreeskelvin"), 1.0),
    },
    "kg kg-1": {
        **dict.fromkeys(("kgkg-1", "1", "gg-1", "fraction", "dimensionless"), 1.0),
        **dict.fromkeys(("gkg-1", "gramskg-1", "1e-3", "0.001"), 1e-3),
        "mgkg-1": 1e-6,
    },
    "1": {
        **dict.fromkeys(("1", "fraction", "(0-1)", "0-1", "~", "-", "numeric"), 1.0),
        **dict.fromkeys(("dimensionless", "none", "ln(pa)", "ln(kgkg-1)"), 1.0),
        **dict.fromkeys(("%", "percent", "percentage"), 0.01),
    },
    "Pa": {
        **dict.fromkeys(("pa", "pascal", "pascals", "nm-2"), 1.0),
        **dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars", "hectopascal"), 100.0),
        **{"hectopascals": 100.0, "hectopa": 100.0, "kpa": 1e3, "cb": 1e3, "bar": 1e5},
    },
    "Pa s-1": {"pas-1": 1.0, "pascals-1": 1.0, "pasec-1": 1.0, "hpas-1": 100.0, "mbs-1": 100.0},
    "s-1": {"s-1": 1.0, "1s-1": 1.0},
    "m2 s-1": {"m2s-1": 1.0, "km2s-1": 1e6},
    "m2 s-2": {"m2s-2": 1.0, "m2/s2": 1.0, "jkg-1": 1.0},
    "degree": {
        **dict.fromkeys(("degree", "degrees", "deg", "°", "degreetrue", "degreestrue"), 1.0),
        **dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    },
    "m": {
        **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "gpm"), 1.0),
        **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1e3),
        **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
        **{"ussurveyfoot": 1200 / 3937, "geopotentialmeters": 1.0},
    },
}
_CELSIUS = re.compile(r"(°|deg|degrees?)?(c|celsius)|℃")


# Those of an extra variable whose file states none.
UNKNOWN_UNITS = "unknown"
_AIR_MOLAR_MASS = 28.9647
# Shares of the air by mass, beside those of "kg kg-1"; and by volume.
_BY_MASS = {"ugkg-1": 1e-9, "microgramkg-1": 1e-9, "ngkg-1": 1e-12, "ppmm": 1e-6, "ppbm": 1e-9}
_BY_VOLUME = {
    **dict.fromkeys(("molmol-1", "molemole-1", "v/v", "vv-1", "ppv"), 1.0),
    **dict.fromkeys(("ppmv", "ppm", "umolmol-1"), 1e-6),
    **dict.fromkeys(("ppbv", "ppb", "nmolmol-1"), 1e-9),
    **dict.fromkeys(("pptv", "ppt", "pmolmol-1"), 1e-12),
}
_CONCENTRATIONS = {"kgm-3": 1.0, "gm-3": 1e-3, "mgm-3": 1e-6, "ugm-3": 1e-9, "ngm-3": 1e-12}
_AMOUNT = re.compile(r"([kmun]?g|mol(e?s?|ec|ecules?)|#|1|)(k?g-1|c?m-[23])|du|dobson(units?)?")


def _plain(units: str) -> str:
    text = units.replace("µ", "u").replace("μ", "u").lower().replace("⁻¹", "-1").replace("²", "2")
    text = re.sub(r"[\s_(-]*dry[\s_-]*(air)?\)?$", "", text.replace(" per ", "/").strip())
    text = re.sub(r"/\s*(c?m)[\^*]*([23])$", r"\1-\2", re.sub(r"\((-\d)\)", r"\1", text))
    text = re.sub(r"/\s*([a-z]+)$", r"\1-1", text)
    return re.sub(r"[\s_*^·{}]|(?<=[a-z])\.", "", text)


def factor_between(units: str, target: str, molar_mass: float = 0.0) -> float | None:
    """What takes a difference from these units to the target's; None where nothing does.

    Between a share of the air's mass and one of its volume, that needs the gas's molar mass.
    """
    if (one := _plain(units)) == (other := _plain(target)):
        return 1.0
    by_volume = {key: size * molar_mass / _AIR_MOLAR_MASS for key, size in _BY_VOLUME.items()}
    by_mass = _TO_SI["kg kg-1"] | _BY_MASS
    if molar_mass:
        # For a gas, a bare number may be either share.
        by_mass = {key: size for key, size in by_mass.items() if "g" in key or "pp" in key}
        by_mass |= by_volume
    others = (sizes for si, sizes in _TO_SI.items() if si != "kg kg-1")
    for sizes in by_mass, _BY_VOLUME, _CONCENTRATIONS, *others:
        if one in sizes and other in sizes:
            return sizes[one] / sizes[other]
    return None


def is_amount(units: str) -> bool:
    """Whether they are those of a mass or a number, in a mass, a volume or a column of air."""
    text = _plain(units)
    return text in _BY_VOLUME | _BY_MASS or bool(_AMOUNT.fullmatch(text))


def to_si(target: str, units: str) -> tuple[float, float] | None:
    """Scale and offset to the SI units `target`, or None for units of something else."""
    text = _plain(units)
    if target == "K" and _CELSIUS.fullmatch(text):
        return 1.0, 273.15
    scale = _TO_SI[target].get(text)
    return None if scale is None else (scale, 0.0)
