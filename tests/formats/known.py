"""Samples of known statistics, made without the product's blocks. Levels here are lowest first."""

import numpy as np
from scipy.ndimage import gaussian_filter

from bstats.covariance.core.sample import Sample
from bstats.covariance.models import find_model, parse_options
from bstats.formats.b_file import to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.support import fitted_as_estimated

SIGMA = Levels("sigma", (0.2, 0.6, 0.95))
STD = {
    "psi": np.array([1e6, 1.5e6, 3e6]),
    "chi": np.array([6e5, 4e5, 2e5]),
    "t": np.array([0.9, 0.5, 0.3]),
    "rh": np.array([0.2, 0.1, 0.05]),
    "ps": np.array([60.0]),
}
# Levels m apart correlate as exp(−(V m)² / 4).
V = 1.6
VERTICAL = np.exp(-((V * np.subtract.outer(range(3), range(3))) ** 2) / 4)
C = np.array([-0.3, -0.1, 0.05])
G = 1e-7 * np.array([[-6.0, 4, 0], [-1, -2, 3], [0, 0.5, -1]])
W = 1e-5 * np.array([9.0, -2, 0.5])

DX, GRID_LENGTHS = 12e3, {"psi": 3.0, "chi": 2.5, "t": 2.0, "rh": 2.0, "ps": 2.5}
# Long enough for T27 to hold all of their Laplacian.
SOUTH_LENGTH, NORTH_LENGTH = 9e5, 1.2e6


def fitted_b(samples, model, settings=None, **options):
    chain = find_model(model).build(samples[0].space, parse_options(model, options))
    return to_dataset(fitted_as_estimated(chain, samples), {}, model=model, settings=settings or {})


def _balanced(noise, tilt, spread=1.0):
    """`tilt` multiplies the regressions in each row, and `spread` the standard deviations."""
    fields = {}
    for name, std in STD.items():
        root = np.linalg.cholesky(VERTICAL[: std.size, : std.size])
        fields[name] = spread * np.tensordot(std[:, None] * root, noise(name, std.size), 1)
    for name, matrix in ("chi", np.diag(C)), ("t", G), ("ps", W[None]):
        fields[name] += tilt[:, None] * np.tensordot(matrix, fields["psi"], 1)
    return fields


def _sample(space, fields, index, count):
    top_first = {name: values[::-1].copy() for name, values in fields.items()}
    return Sample(space, top_first, 1.0, index * 4 // count, index)


def regional_samples(count, tilt):
    rng, shape = np.random.default_rng(0), (tilt.size, 44)
    space = Space(Plane.cartesian(*shape, DX), SIGMA, tuple(STD), pseudo_rh=True)

    def noise(name, levels):
        width = GRID_LENGTHS[name] / np.sqrt(2)
        white = rng.standard_normal((levels, *np.add(shape, 16)))
        smooth = gaussian_filter(white, width, mode="wrap", axes=(1, 2))
        return 2 * np.sqrt(np.pi) * width * smooth[:, : shape[0], : shape[1]]

    return [_sample(space, _balanced(noise, tilt), index, count) for index in range(count)]


def spread(latitudes):
    return 1 + 0.3 * np.sin(np.radians(latitudes))


def global_samples(count):
    """The known temperature is the virtual one; the samples hold T, q and RH."""
    rng, sphere = np.random.default_rng(0), Sphere(27, 28)
    sine, ones = np.sin(np.radians(sphere.row_latitudes)), np.ones(28)
    mean = {"t": np.outer([220, 270, 300], ones), "q": np.outer([0, 3e-3, 0.018], ones)}
    space = Space(sphere, SIGMA, (*STD, "q"), None, mean | {"ps": 1e5 * ones[None]}, pseudo_rh=True)
    n = np.repeat(np.arange(28), 2 * np.arange(28) + 1)
    north = np.clip(0.5 + 2 * sine, 0, 1)[:, None]

    def noise(name, levels):
        white, parts = rng.standard_normal((levels, n.size)), []
        for length in SOUTH_LENGTH, NORTH_LENGTH:
            amplitudes = np.exp(-n * (n + 1) * (length / 6.371e6) ** 2 / 4)
            parts.append(sphere.to_grid(white * amplitudes / np.linalg.norm(amplitudes)))
        return (1 - north) * parts[0] + north * parts[1]

    samples = []
    for index in range(count):
        fields = _balanced(noise, sine, spread(sphere.row_latitudes)[:, None])
        fields["q"] = np.array([0.023, 0.005, 1e-4])[:, None, None] * fields["rh"]
        t, q = (mean[name][::-1, :, None] for name in ("t", "q"))
        fields["t"] = (fields["t"] - 0.608 * t * fields["q"]) / (1 + 0.608 * q)
        samples.append(_sample(space, fields, index, count))
    return samples
