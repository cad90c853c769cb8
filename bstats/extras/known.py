"""The extra variables that bstats knows by name: one row each. The names are WRFDA's.

A row with units is converted to them. One without keeps the archive's, since a gas comes as often
in ppmv as in kg/kg.
"""

from itertools import product
from typing import Any

from bstats.variables import InArchives, Variable, table

_NO_LIMIT = 1e18


def _row(name: str, long_name: str, units: str, archived: InArchives, **traits: Any) -> Variable:
    return Variable(name, long_name, units, "extra", known=name, archived=archived, **traits)


def _hydrometeor(name: str, long_name: str, gsi: str, names: str, **archived: Any) -> Variable:
    # Models leave small negative values. No cloud holds a tenth of the air's mass.
    in_archives = InArchives((-0.01, 0.1), 0.1, names=f"{name} {names}", **archived)
    return _row(name, long_name, "kg kg-1", in_archives, is_amount=True, trace=1e-6, gsi_names=gsi)


def _species(
    name: str, long_name: str, names: str = "", molar_mass: float = 0, gsi: str = "", **others: Any
) -> Variable:
    archived = InArchives((-_NO_LIMIT, _NO_LIMIT), _NO_LIMIT, names=f"{name} {names}", **others)
    traits = {"is_amount": True, "molar_mass": molar_mass, "gsi_names": gsi or name}
    return _row(name, long_name, "", archived, **traits)


def _gas(name: str, long_name: str, molar_mass: float, cf: str, names: str = "") -> Variable:
    standard_names = f"mass_fraction_of_{cf}_in_air mole_fraction_of_{cf}_in_air"
    gsi = "oz" if name == "o3" else name
    return _species(name, long_name, names, molar_mass, gsi, standard_names=standard_names)


# fmt: off
_MOSAIC = {
    "bc": "black carbon", "oc": "organic carbon", "so4": "sulphate", "no3": "nitrate",
    "nh4": "ammonium", "cl": "chloride", "na": "sodium", "oin": "other inorganic aerosol",
}
_MADE = {
    "so4a": "sulphate", "nh4a": "ammonium", "no3a": "nitrate", "naa": "sodium", "cla": "chloride",
    **{f"asoa{n}": f"anthropogenic secondary organic aerosol {n}" for n in range(1, 5)},
    **{f"bsoa{n}": f"biogenic secondary organic aerosol {n}" for n in range(1, 5)},
    "orgpa": "primary organic aerosol", "ec": "elemental carbon", "p25": "other primary PM2.5",
}
_CAMS = dict(enumerate(
    ["sea salt"] * 3 + ["dust"] * 3 + ["organic matter"] * 2 + ["black carbon"] * 2 + ["sulphate"],
    1,
))
_BINS = range(1, 5)

# `names` are those of NetCDF variables and of ecCodes, in lower case.
KNOWN = table(
    _hydrometeor(
        "qcloud", "cloud water", "ql", "clwmr clmr clwc liq_wat qc ql cldliq", grib2=(0, 1, 22),
        standard_names="mass_fraction_of_cloud_liquid_water_in_air cloud_liquid_water_mixing_ratio",
    ),
    _hydrometeor(
        "qrain", "rain", "qr", "rwmr crwc rainwat qr", grib2=(0, 1, 24),
        standard_names="mass_fraction_of_rain_in_air mass_fraction_of_liquid_precipitation_in_air",
    ),
    _hydrometeor(
        "qice", "cloud ice", "qi", "icmr ciwc ice_wat qi cldice", grib2=(0, 1, 82),
        standard_names="mass_fraction_of_cloud_ice_in_air cloud_ice_mixing_ratio",
    ),
    _hydrometeor(
        "qsnow", "snow", "qs", "snmr cswc snowwat qs", grib2=(0, 1, 25),
        standard_names="mass_fraction_of_snow_in_air",
    ),
    _hydrometeor(
        "qgraup", "graupel", "qg", "grle graupel qg", grib2=(0, 1, 32),
        standard_names="mass_fraction_of_graupel_in_air",
    ),
    _hydrometeor("qhail", "hail", "qh", "hailwat qh", grib2=(0, 1, 71)),
    _row(
        "w", "vertical wind", "m s-1",
        InArchives((-200, 200), 200, "upward_air_velocity", "w wz wa dzdt", grib2=(0, 2, 9)),
        gsi_names="w",
    ),
    _row(
        "omega", "vertical wind in pressure", "Pa s-1",
        InArchives(
            (-2e3, 2e3), 2e3, "lagrangian_tendency_of_air_pressure", "omega omga wap vvel w",
            grib2=(0, 2, 8),
        ),
    ),
    _gas("o3", "ozone", 47.997, "ozone", "o3mr go3 ozone"),
    _gas("so2", "sulphur dioxide", 64.066, "sulfur_dioxide"),
    _gas("no2", "nitrogen dioxide", 46.006, "nitrogen_dioxide"),
    _gas("co", "carbon monoxide", 28.010, "carbon_monoxide"),
    _species("pm2_5", "PM2.5", "pm2_5_dry pm2p5 pm25 pm25_tot", gsi="pm2_5 pm25"),
    _species("pm10", "PM10"),
    *(_species(f"dust_{n}", f"dust in bin {n}", f"dust{n}", gsi=f"dust{n}") for n in range(1, 6)),
    *(_species(f"seas_{n}", f"sea salt in bin {n}", f"seas{n}", gsi=f"seas{n}")
      for n in range(1, 6)),
    _species("oc1", "hydrophobic organic carbon"),
    _species("oc2", "hydrophilic organic carbon"),
    _species("bc1", "hydrophobic black carbon"),
    _species("bc2", "hydrophilic black carbon"),
    _species("sulf", "sulphate", "so4", 96.06),
    _species("p25", "other PM2.5"),
    _species("p10", "other PM10"),
    *(_species(f"{kind}_{n}", f"{_MOSAIC[kind]} in bin {n}", f"{kind}_a0{n}")
      for kind, n in product(_MOSAIC, _BINS)),
    *(_species(kind + letter, f"{_MADE[kind]} in the {mode} mode")
      for kind, (letter, mode) in product(_MADE, (("i", "Aitken"), ("j", "accumulation")))),
    _species("antha", "coarse anthropogenic aerosol"),
    _species("seas", "coarse marine aerosol"),
    _species("soila", "coarse soil aerosol"),
    *(_species(f"aermr{n:02}", f"{kind} (CAMS aerosol {n})") for n, kind in _CAMS.items()),
)

GASES = "so2", "no2", "o3", "co"
# The first four are what WRFDA's options for clouds and for chemistry read, in its order.
SETS = {
    "hydrometeors": ("qcloud", "qrain", "qice", "qsnow", "qgraup"),
    "gocart": (
        *(f"{kind}_{n}" for kind, n in product(("dust", "seas"), _BINS)),
        "oc1", "oc2", "bc1", "bc2", "sulf", "p25", "p10", *GASES,
    ),
    "mosaic": (*(f"{kind}_{n}" for kind, n in product(_MOSAIC, _BINS)), *GASES),
    "made_vbs": (*map("".join, product(_MADE, "ij")), "antha", "seas", "soila", *GASES),
    "cams_aerosols": tuple(f"aermr{n:02}" for n in _CAMS),
}
# fmt: on
