"""The quantities that readers look for: the variables and their sources, and their units."""

import math
import re

from bstats.variables import VARIABLES, InArchives, Variable, table

COORDINATES = ("start", "valid", "lead", "member", "level", "latitude", "longitude")


_THETA = ((150.0, 1e5), 1e4)
_DIRECTION = ((-360.5, 360.5), 360.5)

# What files may hold in place of a variable, or beside it to convert it with.
# fmt: off
_SOURCES = table(
    Variable(
        "vorticity", "relative vorticity", "s-1", "wind",
        archived=InArchives(
            (-1.0, 1.0), 1.0,
            "atmosphere_relative_vorticity atmosphere_upward_relative_vorticity", "vo vorticity",
            grib2=(0, 2, 12), short_names="vo", is_linear=True,
        ),
    ),
    Variable(
        "divergence", "divergence", "s-1", "wind",
        archived=InArchives(
            (-1.0, 1.0), 1.0, "divergence_of_wind", "d divergence",
            grib2=(0, 2, 13), short_names="d", is_linear=True,
        ),
    ),
    Variable(
        "wind_speed", "wind speed", "m s-1", "wind",
        archived=InArchives(
            (-1.0, 500.0), 500.0, "wind_speed", "wind_speed wspd ws",
            grib2=(0, 2, 1), grib1=32, short_names="ws", unbounded_aloft=True,
        ),
    ),
    Variable(
        "wind_from_direction", "direction that the wind comes from", "degree", "wind",
        archived=InArchives(
            *_DIRECTION, "wind_from_direction", "wind_from_direction wind_direction wdir",
            grib2=(0, 2, 0), grib1=31, short_names="wdir",
        ),
    ),
    Variable(
        "wind_to_direction", "direction that the wind goes to", "degree", "wind",
        archived=InArchives(*_DIRECTION, "wind_to_direction", "wind_to_direction"),
    ),
    Variable(
        "theta", "potential temperature", "K", "mass", of="t",
        archived=InArchives(
            *_THETA, "air_potential_temperature", "theta potential_temperature",
            grib2=(0, 0, 2), grib1=13, short_names="pt", unbounded_aloft=True,
        ),
    ),
    Variable(
        "moist_theta", "moist potential temperature", "K", "mass", of="t",
        archived=InArchives(*_THETA),
    ),
    Variable(
        "mixing_ratio", "mixing ratio of water vapour", "kg kg-1", "humidity", levels="humid",
        of="q",
        archived=InArchives(
            (-0.02, 0.1), 0.1, "humidity_mixing_ratio", "mixing_ratio qvapor",
            grib2=(0, 1, 2), short_names="mixr", wrf=("QVAPOR",),
        ),
    ),
    Variable(
        "p", "pressure", "Pa", "mass",
        archived=InArchives(
            (0.0, 1.2e5), 2e4, "air_pressure", "p pres pressure air_pressure",
            grib2=(0, 3, 0), grib1=1, short_names="pres", wrf=("P", "PB"),
        ),
    ),
)

# What the headers are tested against. No sample needs them, so no fault in them stops a run.
WITNESSES = table(
    Variable(
        "height", "height of a level", "m", "mass",
        archived=InArchives(
            (-2e3, 1e6), 1e4, "geopotential_height altitude height height_above_mean_sea_level",
            "gh hgt zg ght geopotential_height height altitude",
            grib2=(0, 3, 5), grib1=7, short_names="gh",
        ),
    ),
    Variable(
        "geopotential", "geopotential", "m2 s-2", "mass",
        archived=InArchives(
            (-2e4, 1e7), 1e5, "geopotential", "z fi geopotential",
            grib2=(0, 3, 4), grib1=6, short_names="z",
        ),
    ),
)
# fmt: on
QUANTITIES = VARIABLES | _SOURCES
READABLE = QUANTITIES | WITNESSES

_TO_SI: dict[str, dict[str, float]] = {
    "m s-1": {
        **dict.fromkeys(("ms-1", "msec-1", "meters-1", "metersecond-1", "meterssecond-1"), 1.0),
        **dict.fromkeys(("metresecond-1", "metressecond-1", "mps"), 1.0),
        **dict.fromkeys(("kt", "kts", "knot", "knots"), 1852 / 3600),
        **{"kmh-1": 1 / 3.6, "cms-1": 0.01},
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


def conversion(quantity: str, units: str) -> tuple[float, float] | None:
    """Scale and offset to SI units, or None for units that this quantity cannot have."""
    target = READABLE[quantity].units
    text = units.lower().replace("⁻¹", "-1").replace("²", "2").replace(" per ", "/")
    text = re.sub(r"/\s*([a-z]+)$", r"\1-1", text.strip())
    text = re.sub(r"[\s_*^·]|(?<=[a-z])\.", "", text)
    if target == "K" and _CELSIUS.fullmatch(text):
        return 1.0, 273.15
    scale = _TO_SI[target].get(text)
    return None if scale is None else (scale, 0.0)
