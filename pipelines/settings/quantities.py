"""The quantities that readers look for: their names in files, their units and their bounds."""

import re
from typing import NamedTuple

COORDINATES = ("start", "valid", "lead", "member", "level", "latitude", "longitude")


class Quantity(NamedTuple):
    """`bounds` hold for a forecast and `largest_difference` for a perturbation, in `units`."""

    units: str
    bounds: tuple[float, float]
    largest_difference: float
    standard_names: str
    names: str


_WIND = ("m s-1", (-500.0, 500.0), 500.0)
_MOISTURE = ("kg kg-1", (-0.02, 0.1), 0.1)
_THETA = ("K", (150.0, 1e5), 1e4)
_SPIN = ("s-1", (-1.0, 1.0), 1.0)
_POTENTIAL = ("m2 s-1", (-1e11, 1e11), 1e11)

QUANTITIES = {
    "u": Quantity(
        *_WIND,
        "eastward_wind x_wind grid_eastward_wind",
        "u ua ugrd uwnd uwind u_wind u_component_of_wind u-component_of_wind x_wind eastward_wind",
    ),
    "v": Quantity(
        *_WIND,
        "northward_wind y_wind grid_northward_wind",
        "v va vgrd vwnd vwind v_wind v_component_of_wind v-component_of_wind y_wind northward_wind",
    ),
    "t": Quantity(
        "K",
        (80.0, 400.0),
        100.0,
        "air_temperature",
        "t ta tmp temp air temperature air_temperature",
    ),
    "q": Quantity(*_MOISTURE, "specific_humidity", "q hus spfh shum sphum qv specific_humidity"),
    "rh": Quantity("1", (-0.5, 3.0), 3.0, "relative_humidity", "rh r hur rhum relative_humidity"),
    "ps": Quantity(
        "Pa",
        (2.5e4, 1.2e5),
        2e4,
        "surface_air_pressure",
        "ps sp psfc pressfc pres_surface pressure_surface surface_pressure surface_air_pressure",
    ),
    "lnps": Quantity("1", (10.1, 11.7), 1.0, "", "lnps lnsp log_surface_pressure"),
    "lnq": Quantity("1", (-100.0, 0.0), 100.0, "", "lnq"),
    "psi": Quantity(*_POTENTIAL, "atmosphere_horizontal_streamfunction", "psi strf streamfunction"),
    "chi": Quantity(
        *_POTENTIAL, "atmosphere_horizontal_velocity_potential", "chi vpot velocity_potential"
    ),
    "vorticity": Quantity(
        *_SPIN, "atmosphere_relative_vorticity atmosphere_upward_relative_vorticity", "vo vorticity"
    ),
    "divergence": Quantity(*_SPIN, "divergence_of_wind", "d divergence"),
    "theta": Quantity(*_THETA, "air_potential_temperature", "theta potential_temperature"),
    "moist_theta": Quantity(*_THETA, "", ""),
    "mixing_ratio": Quantity(*_MOISTURE, "humidity_mixing_ratio", "mixing_ratio qvapor"),
    "p": Quantity("Pa", (0.0, 1.2e5), 2e4, "air_pressure", "p pres pressure air_pressure"),
}
AT_SURFACE = ("ps", "lnps")
# The variables that stand for one another.
FAMILIES = {
    "wind": ("u", "v", "psi", "chi"),
    "t": ("t",),
    "humidity": ("q", "lnq", "rh"),
    "ps": AT_SURFACE,
}

_TO_SI: dict[str, dict[str, float]] = {
    "m s-1": {
        **dict.fromkeys(("ms-1", "msec-1", "meters-1", "metersecond-1", "meterssecond-1"), 1.0),
        **dict.fromkeys(("metresecond-1", "metressecond-1", "mps"), 1.0),
        **dict.fromkeys(("kt", "kts", "knot", "knots"), 1852 / 3600),
        **{"kmh-1": 1 / 3.6, "cms-1": 0.01},
    },
    "K": dict.fromkeys(("k", "kelvin", "kelvins", "degk", "degreek", "degreesk"), 1.0),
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
        **{"hectopascals": 100.0, "kpa": 1e3, "cb": 1e3, "bar": 1e5},
    },
    "s-1": {"s-1": 1.0, "1s-1": 1.0},
    "m2 s-1": {"m2s-1": 1.0, "km2s-1": 1e6},
    "m": {
        **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "gpm"), 1.0),
        **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1e3),
    },
}
_CELSIUS = re.compile(r"(°|deg|degrees?)?(c|celsius)|℃")


def conversion(quantity: str, units: str) -> tuple[float, float] | None:
    """Scale and offset to SI units, or None for units that this quantity cannot have."""
    target = "m" if quantity == "height" else QUANTITIES[quantity].units
    text = units.lower().replace("⁻¹", "-1").replace("²", "2").replace(" per ", "/")
    text = re.sub(r"/\s*([a-z]+)$", r"\1-1", text.strip())
    text = re.sub(r"[\s_*^·]|(?<=[a-z])\.", "", text)
    if target == "K" and _CELSIUS.fullmatch(text):
        return 1.0, 273.15
    scale = _TO_SI[target].get(text)
    return None if scale is None else (scale, 0.0)
