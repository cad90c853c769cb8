"""Small made-up forecasts, known both as spherical harmonics and at any point.

The harmonics come from SciPy, so that nothing here shares code with the readers.
"""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import xarray as xr
from scipy.special import gammaln, lpmv

TRUNCATION = 7
RADIUS = 6.371e6
LEVELS = (250.0, 500.0, 850.0)
GAUSSIAN = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(12)[0]))
LONGITUDES = np.arange(24) * 15.0
FIRST = datetime(2020, 1, 3)

ORDER, DEGREE = np.array(
    [(m, n) for m in range(TRUNCATION + 1) for n in range(m, TRUNCATION + 1)]
).T
# The mean, and the size of each coefficient.
_SIZES = {
    "psi": (0, 6e5),
    "chi": (0, 2e5),
    "t": (260, 0.2),
    "q": (1e-3, 1e-5),
    "lnps": (11.5, 2e-4),
}


def runs(pairs=3, leads=(48, 24), hours=12):
    """The start and lead of each forecast of so many pairs."""
    valid = [FIRST + timedelta(hours=hours * index) for index in range(pairs)]
    return [(time - timedelta(hours=lead), lead) for time in valid for lead in leads]


@cache
def harmonics(start, lead, member=0):
    """Coefficients in GRIB's order and normalisation, (levels, coefficients)."""
    rng = np.random.default_rng([int(f"{start:%Y%m%d%H}"), lead, member])
    fields = {}
    for name, (mean, size) in _SIZES.items():
        shape = 1 if name == "lnps" else len(LEVELS), DEGREE.size
        fields[name] = size * (rng.normal(size=shape) + 1j * rng.normal(size=shape) * (ORDER > 0))
        fields[name][:, 0] += mean
    laplacian = -DEGREE * (DEGREE + 1) / RADIUS**2
    return fields | {"vo": laplacian * fields["psi"], "d": laplacian * fields["chi"]}


def evaluate(coefficients, latitude, longitude):
    norm = np.sqrt(
        (2 * DEGREE + 1) * np.exp(gammaln(DEGREE - ORDER + 1) - gammaln(DEGREE + ORDER + 1))
    )
    legendre = lpmv(ORDER, DEGREE, np.sin(np.radians(latitude))[..., None]) * (-1.0) ** ORDER
    waves = np.exp(1j * ORDER * np.radians(longitude)[..., None]) * np.where(ORDER > 0, 2, 1)
    return np.einsum("lk,...k->l...", coefficients, norm * legendre * waves).real


def at_points(start, lead, latitude, longitude, member=0):
    """u, v, t and q with levels, and ps without; the winds point east and north."""
    fields, step = harmonics(start, lead, member), 1e-3
    latitude = np.clip(latitude, -89.99, 89.99)

    def slope(name, north, east):
        ahead = evaluate(fields[name], latitude + north * step, longitude + east * step)
        behind = evaluate(fields[name], latitude - north * step, longitude - east * step)
        length = 2 * RADIUS * np.radians(step) * (np.cos(np.radians(latitude)) if east else 1)
        return (ahead - behind) / length

    return {
        "u": slope("chi", 0, 1) - slope("psi", 1, 0),
        "v": slope("psi", 0, 1) + slope("chi", 1, 0),
        "t": evaluate(fields["t"], latitude, longitude),
        "q": evaluate(fields["q"], latitude, longitude),
        "ps": np.exp(evaluate(fields["lnps"], latitude, longitude)[0]),
    }


ATTRS = {
    "u": {"standard_name": "eastward_wind", "units": "m s-1"},
    "v": {"standard_name": "northward_wind", "units": "m s-1"},
    "t": {"standard_name": "air_temperature", "units": "K"},
    "q": {"standard_name": "specific_humidity", "units": "kg kg-1"},
    "ps": {"standard_name": "surface_air_pressure", "units": "Pa"},
}


def forecast(start, lead, member=0, latitude=GAUSSIAN, longitude=LONGITUDES):
    """A CF dataset, which the caller may change."""
    return _forecast(start, lead, member, tuple(latitude), tuple(longitude)).copy(deep=True)


@cache
def _forecast(start, lead, member, latitude, longitude):
    points = np.meshgrid(latitude, longitude, indexing="ij")
    fields = at_points(start, lead, *points, member)
    return xr.Dataset(
        {
            name: (("level", "lat", "lon")[-values.ndim :], values, ATTRS[name])
            for name, values in fields.items()
        },
        {
            "level": ("level", list(LEVELS), {"units": "hPa"}),
            "lat": ("lat", list(latitude), {"units": "degrees_north"}),
            "lon": ("lon", list(longitude), {"units": "degrees_east"}),
            "time": ((), start + timedelta(hours=lead), {"standard_name": "time"}),
            "reftime": ((), start, {"standard_name": "forecast_reference_time"}),
        },
    )
