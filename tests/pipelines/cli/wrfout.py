"""Files shaped as WRF writes them, whose 48 h − 24 h differences come from a known B.

ψ, χ and the unbalanced fields are Gaussian random fields that take no notice of the edges. The
winds are their exact derivatives at the staggered points, times the map factor.
"""

from datetime import datetime, timedelta

import netCDF4
import numpy as np
import pyproj

from tests.geometry.plane.support import gaussian_fields

ROWS, COLUMNS, SPACING = 56, 64, 30e3
ETA = np.array([0.95, 0.75, 0.5, 0.25])
TOP = 5000.0
# In grid lengths. Balanced and unbalanced T share a length, so that the whole has it too.
LENGTHS = {"psi": 4.0, "chi": 3.0, "t": 4.0, "ps": 4.0}
PSI_STD, CHI_STD = 3e5, 1e5
T_STD, T_EXPLAINED = 0.8, 0.5

_MAP = pyproj.Proj("+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=10 +R=6370000")
_ATTRIBUTES = {
    "TITLE": " OUTPUT FROM WRF V4.4 MODEL",
    "DX": SPACING,
    "DY": SPACING,
    "MAP_PROJ": 1,
    "TRUELAT1": 30.0,
    "TRUELAT2": 60.0,
    "STAND_LON": 10.0,
    "CEN_LAT": 45.0,
    "CEN_LON": 10.0,
    "MOAD_CEN_LAT": 45.0,
    "POLE_LAT": 90.0,
    "POLE_LON": 0.0,
    "USE_THETA_M": 0,
}
# Fields are made on a grid of half the spacing, which holds the points of all three kinds.
_MASS, _U, _V = np.s_[..., 1::2, 1::2], np.s_[..., 1::2, ::2], np.s_[..., ::2, 1::2]
_SURFACE = ("south_north", "west_east")
_VOLUME = ("bottom_top", *_SURFACE)
_STAMP = "%Y-%m-%d_%H:%M:%S"


def write_archive(folder, pairs, seed=0):
    rng = np.random.default_rng(seed)
    y, x = (np.arange(-n, n + 1) * SPACING / 2 for n in (ROWS, COLUMNS))
    longitude, latitude = _MAP(*np.meshgrid(x, y), inverse=True)
    map_factor = _MAP.get_factors(longitude, latitude).meridional_scale
    for day in range(pairs):
        valid = datetime(2020, 1, 3) + timedelta(days=day)
        error = _draw(rng, map_factor)
        for lead, share in (24, 0), (48, 1):
            start = valid - timedelta(hours=lead)
            path = folder / f"{start:%Y%m%d%H}" / f"wrfout_d01_{valid:{_STAMP}}"
            fields = _forecast({name: share * field for name, field in error.items()})
            fields["XLAT"] = _SURFACE, "degree_north", latitude[_MASS]
            fields["XLONG"] = _SURFACE, "degree_east", longitude[_MASS]
            _write(path, start, valid, fields)


def _draw(rng, map_factor):
    height = np.arange(ETA.size)
    mixing = np.linalg.cholesky(np.exp(-np.abs(height[:, None] - height) / 2))

    def columns(name):
        parts = gaussian_fields(rng, ETA.size, map_factor.shape, 2 * LENGTHS[name])
        return [np.tensordot(mixing, part, 1) for part in parts]

    (psi, psi_x, psi_y), (_, chi_x, chi_y) = columns("psi"), columns("chi")
    per_metre = map_factor * 2 / SPACING
    t = T_STD * (T_EXPLAINED**0.5 * psi + (1 - T_EXPLAINED) ** 0.5 * columns("t")[0])
    return {
        "u": (per_metre * (CHI_STD * chi_x - PSI_STD * psi_y))[_U],
        "v": (per_metre * (CHI_STD * chi_y + PSI_STD * psi_x))[_V],
        "t": t[_MASS],
        "ps": (40 * psi[0] + 30 * columns("ps")[0][0])[_MASS],
        "lnq": 0.1 * columns("chi")[0][_MASS],
    }


def _forecast(error):
    eta = ETA[:, None, None]
    base, pressure = (TOP + eta * (ps - TOP) for ps in (1e5, 1e5 + error["ps"]))
    theta = (220 + 68 * eta + error["t"]) * (1e5 / pressure) ** (2 / 7)
    return {
        "U": (("bottom_top", "south_north", "west_east_stag"), "m s-1", 10 + error["u"]),
        "V": (("bottom_top", "south_north_stag", "west_east"), "m s-1", error["v"]),
        "T": (_VOLUME, "K", theta - 300),
        "P": (_VOLUME, "Pa", pressure - base),
        "PB": (_VOLUME, "Pa", np.broadcast_to(base, pressure.shape)),
        "QVAPOR": (_VOLUME, "kg kg-1", 6e-3 * eta**3 * np.exp(error["lnq"])),
        "PSFC": (_SURFACE, "Pa", 1e5 + error["ps"]),
        "ZNU": (("bottom_top",), "", ETA),
        "P_TOP": ((), "Pa", TOP),
    }


def _write(path, start, valid, fields):
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        starts = dict.fromkeys(("START_DATE", "SIMULATION_START_DATE"), f"{start:{_STAMP}}")
        file.setncatts(_ATTRIBUTES | starts)
        file.createDimension("Time", None)
        file.createDimension("DateStrLen", 19)
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))[0] = list(f"{valid:{_STAMP}}")
        for name, (dims, units, values) in fields.items():
            for dim, size in zip(dims, np.shape(values), strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            variable = file.createVariable(name, "f4", ("Time", *dims))
            variable.setncatts({"units": units, "stagger": {"U": "X", "V": "Y"}.get(name, "")})
            variable[0] = values
