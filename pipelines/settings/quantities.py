"""The quantities that readers look for: the variables and their sources, and their units."""

from bstats.units import to_si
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


def conversion(quantity: str, units: str) -> tuple[float, float] | None:
    """Scale and offset to SI units, or None for units that this quantity cannot have."""
    return to_si(READABLE[quantity].units, units)
