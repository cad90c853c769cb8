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


def to_si(target: str, units: str) -> tuple[float, float] | None:
    """Scale and offset to the SI units `target`, or None for units of something else."""
    text = units.lower().replace("⁻¹", "-1").replace("²", "2").replace(" per ", "/")
    text = re.sub(r"/\s*([a-z]+)$", r"\1-1", text.strip())
    text = re.sub(r"[\s_*^·]|(?<=[a-z])\.", "", text)
    if target == "K" and _CELSIUS.fullmatch(text):
        return 1.0, 273.15
    scale = _TO_SI[target].get(text)
    return None if scale is None else (scale, 0.0)
