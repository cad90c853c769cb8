"""The variables that bstats knows, with their SI units."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

# Fields are in single or double precision, and complex where GRIB holds them as spectra.
Array = NDArray[Any]
Fields = dict[str, Array]


class Variable(NamedTuple):
    long_name: str
    units: str


VARIABLES = {
    "u": Variable("zonal wind", "m s-1"),
    "v": Variable("meridional wind", "m s-1"),
    "t": Variable("temperature", "K"),
    "q": Variable("specific humidity", "kg kg-1"),
    "ps": Variable("surface pressure", "Pa"),
    "psi": Variable("streamfunction", "m2 s-1"),
    "chi": Variable("velocity potential", "m2 s-1"),
    "lnq": Variable("logarithm of specific humidity", "1"),
    "rh": Variable("relative humidity", "1"),
    "lnps": Variable("logarithm of surface pressure", "1"),
}

# Variables that exist only inside a chain of blocks.
INNER_VARIABLES = {
    "balanced_mass": Variable("mass in linear balance with the streamfunction", "m2 s-2"),
    "mass": Variable("mass variable, geopotential plus R T ln ps", "m2 s-2"),
    "mass_kernel": Variable("zigzag in temperature that the mass variable does not hold", "K"),
}

WINDS = ("u", "v")
POTENTIALS = ("psi", "chi")
HUMIDITIES = ("lnq", "rh", "q")
SURFACE = ("lnps", "ps")


def describe(name: str) -> Variable:
    return VARIABLES.get(name) or INNER_VARIABLES[name]
