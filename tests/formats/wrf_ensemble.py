"""Ensembles of wrfout files with extra variables of known σ. Levels here are lowest first."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.stats import norm

ETA = np.array([0.9, 0.7, 0.5, 0.3, 0.1])
MASS = "bottom_top", "south_north", "west_east"
# The correlation of neighbouring levels, and the horizontal smoothing in grid lengths.
NEXT, WIDTH = 0.6, 1.0
# A hydrometeor is the excess of a Gaussian field over this, and so is zero at 84% of the points.
THRESHOLD = 1.0
CLOUD_STD = {
    "qcloud": [1e-4, 3e-4, 2e-4, 0, 0],
    "qrain": [8e-4, 5e-4, 1e-7, 0, 0],
    "qice": [0, 0, 1e-5, 4e-5, 2e-5],
    "qsnow": [0, 1e-4, 5e-4, 2e-4, 1e-29],
    "qgraup": [0, 6e-4, 1.4e-3, 7e-4, 1e-10],
}
FACE_STD = np.array([0, 1.0, 2.5, 3.0, 1.5, 0.2])
_BELOW, _ABOVE = FACE_STD[:-1], FACE_STD[1:]
W_STD = np.sqrt(_BELOW**2 + _ABOVE**2 + 2 * NEXT * _BELOW * _ABOVE) / 2


def gaussian(rng, levels, rows, columns):
    """Of unit variance."""
    white = rng.standard_normal((levels, rows + 8, columns + 8))
    smooth = gaussian_filter(white, WIDTH, mode="wrap", axes=(1, 2))[:, :rows, :columns]
    root = np.linalg.cholesky(NEXT ** np.abs(np.subtract.outer(range(levels), range(levels))))
    return 2 * np.sqrt(np.pi) * WIDTH * np.tensordot(root, smooth, 1)


def patchy(rng, std, *shape):
    tail, density = norm.sf(THRESHOLD), norm.pdf(THRESHOLD)
    mean, square = density - THRESHOLD * tail, (1 + THRESHOLD**2) * tail - THRESHOLD * density
    excess = (gaussian(rng, len(std), *shape) - THRESHOLD).clip(0)
    return np.reshape(std, (-1, 1, 1)) * excess / np.sqrt(square - mean**2)


def clouds(rng, shape):
    found = {
        name.upper(): (MASS, patchy(rng, std, *shape), {"units": "kg kg-1"})
        for name, std in CLOUD_STD.items()
    }
    w = FACE_STD[:, None, None] * gaussian(rng, len(FACE_STD), *shape)
    return found | {"W": (("bottom_top_stag", *MASS[1:]), w, {"units": "m s-1"})}


def write(folder, members, shape, extras):
    """`extras(rng, shape)` gives the extra variables of one member."""
    rng, (rows, columns), count = np.random.default_rng(0), shape, len(ETA)
    for member in range(members):
        ps = 1e5 + 50 * gaussian(rng, 1, *shape)[0]
        pressure = 5e3 + ETA[:, None, None] * (ps - 5e3)
        variables = {
            "U": ((*MASS[:2], "west_east_stag"), 2 * gaussian(rng, count, rows, columns + 1)),
            "V": (
                (MASS[0], "south_north_stag", MASS[2]),
                2 * gaussian(rng, count, rows + 1, columns),
            ),
            "T": (MASS, 120 * (1 - ETA[:, None, None]) ** 3 + gaussian(rng, count, *shape)),
            "P": (MASS, 0.1 * pressure),
            "PB": (MASS, 0.9 * pressure),
            "QVAPOR": (
                MASS,
                0.01 * ETA[:, None, None] ** 4 * (1 + gaussian(rng, count, *shape) / 9),
            ),
            "PSFC": (MASS[1:], ps),
            "XLAT": (MASS[1:], np.zeros(shape)),
            "XLONG": (MASS[1:], np.zeros(shape)),
            "ZNU": (MASS[0], ETA),
            "P_TOP": ((), 5e3),
        }
        dataset = xr.Dataset(variables | extras(rng, shape)).astype("f4").expand_dims("Time")
        dataset["Times"] = "Time", np.array(["2024-05-01_01:00:00"], "S19")
        dataset["Times"].encoding["char_dim_name"] = "DateStrLen"
        dataset.attrs = {"SIMULATION_START_DATE": "2024-05-01_00:00:00", "MAP_PROJ": 0}
        dataset.attrs |= {"DX": 3e3, "DY": 3e3}
        (folder / f"mem{member:02}").mkdir()
        dataset.to_netcdf(folder / f"mem{member:02}" / "wrfout_d01_2024-05-01_01:00:00")
    return sorted(folder.glob("mem*"))
