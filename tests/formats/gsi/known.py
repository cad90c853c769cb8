"""Samples of a known B of GSI's form, made without its blocks. Levels are lowest first."""

import numpy as np
from scipy.ndimage import gaussian_filter

from bstats.covariance.core.sample import Sample
from bstats.covariance.models import gsi
from bstats.formats.b_file import to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.support import fitted_as_estimated

SIGMA = np.array([0.95, 0.6, 0.2])
MEAN_T, MEAN_Q = np.array([300.0, 263, 210]), np.array([0.018, 2e-3, 0])
# t is virtual, and rh is over ice in the cold.
STD = {
    "psi": np.array([1e6, 1.5e6, 3e6]),
    "chi": np.array([6e5, 4e5, 2e5]),
    "t": np.array([0.9, 0.5, 0.3]),
    "rh": np.array([0.2, 0.1, 0.05]),
    "ps": np.array([60.0]),
}
V = np.array([1.2, 1.2, 1.9])
C = np.array([-0.3, -0.1, 0.05])
G = 1e-7 * np.array([[-6.0, 4, 0], [-1, -2, 3], [0, 0.5, -1]])
W = 1e-5 * np.array([9.0, -2, 0.5])
# Long enough for T27 to hold all of their Laplacian.
SOUTH_LENGTH, NORTH_LENGTH = 9e5, 1.2e6
DX, GRID_LENGTHS = 3e4, {"psi": 3.0, "chi": 2.5, "t": 2.0, "rh": 2.0, "ps": 4.0}


def vertical_root(v):
    position = np.cumsum(v)
    once = np.exp(-(np.subtract.outer(position, position) ** 2) / 2)
    return once / np.sqrt(np.diag(once @ once))[:, None]


def saturation(t, pressure, ice):
    """Murphy and Koop's (2005) formula for ice, and Bolton's for water."""
    vapour = 611.2 * np.exp(17.67 * (t - 273.15) / (t - 29.65))
    if ice:
        frozen = np.exp(9.550426 - 5723.265 / t + 3.53068 * np.log(t) - 0.00728332 * t)
        vapour += np.clip((273.16 - t) / 20, 0, 1) * (frozen - vapour)
    return 0.622 * vapour / (pressure - 0.378 * vapour)


def fitted_b(samples, **options):
    chain = gsi.build(samples[0].space, gsi.Options(**options))
    return to_dataset(fitted_as_estimated(chain, samples), {}, model="gsi", settings={})


def _samples(geometry, count, noise, tilt, spread=1.0, c=C):
    """`tilt` multiplies the regressions in each row, and `spread` the standard deviations."""
    ones = np.ones(geometry.shape[0])
    mean = {"t": np.outer(MEAN_T[::-1], ones), "q": np.outer(MEAN_Q[::-1], ones)}
    wind = geometry.wind_variables
    space = Space(
        geometry,
        Levels("sigma", tuple(SIGMA[::-1].tolist())),
        (*wind, "t", "rh", "ps", "q"),
        mean_state=mean | {"ps": 1e5 * ones[None]},
        pseudo_rh=True,
    )
    t, q, pressure = (values[:, None, None] for values in (MEAN_T, MEAN_Q, 1e5 * SIGMA))
    for index in range(count):
        fields = {}
        for name, std in STD.items():
            root = std[:, None] * vertical_root(V[: std.size])
            fields[name] = spread * np.tensordot(root, noise(name, std.size), 1)
        for name, matrix in ("chi", np.diag(c)), ("t", G), ("ps", W[None]):
            fields[name] += tilt[:, None] * np.tensordot(matrix, fields["psi"], 1)
        fields["q"] = fields["rh"] * saturation(t, pressure, ice=True)
        fields["rh"] = fields["q"] / saturation(t, pressure, ice=False)
        fields["t"] = (fields["t"] - 0.608 * t * fields["q"]) / (1 + 0.608 * q)
        if "u" in wind:
            fields["u"], fields["v"] = geometry.winds(fields.pop("psi"), fields.pop("chi"))
        top_first = {name: values[::-1].copy() for name, values in fields.items()}
        yield Sample(space, top_first, 1.0, index * 4 // count, index)


def spread(latitudes):
    return 1 + 0.3 * np.sin(np.radians(latitudes))


def global_samples(count):
    rng, sphere = np.random.default_rng(0), Sphere(27, 28)
    sine = np.sin(np.radians(sphere.row_latitudes))
    n = np.repeat(np.arange(28), 2 * np.arange(28) + 1)
    north = np.clip(0.5 + 2 * sine, 0, 1)[:, None]

    def noise(name, levels):
        white, parts = rng.standard_normal((levels, n.size)), []
        for length in SOUTH_LENGTH, NORTH_LENGTH:
            amplitudes = np.exp(-n * (n + 1) * (length / 6.371e6) ** 2 / 4)
            parts.append(sphere.to_grid(white * amplitudes / np.linalg.norm(amplitudes)))
        return (1 - north) * parts[0] + north * parts[1]

    return list(_samples(sphere, count, noise, sine, spread(sphere.row_latitudes)[:, None]))


def regional_samples(count, plane=None, tilt=None):
    """They hold u and v, as a store does. χ is balanced on the lowest level alone."""
    rng, plane = np.random.default_rng(0), plane or Plane.cartesian(56, 64, DX)
    rows, columns = plane.shape

    def noise(name, levels):
        width = GRID_LENGTHS[name] / np.sqrt(2)
        white = rng.standard_normal((levels, rows + 16, columns + 16))
        smooth = gaussian_filter(white, width, mode="wrap", axes=(1, 2))
        return 2 * np.sqrt(np.pi) * width * smooth[:, :rows, :columns]

    tilt = np.ones(rows) if tilt is None else tilt
    return list(_samples(plane, count, noise, tilt, c=C * (SIGMA > 0.8)))
