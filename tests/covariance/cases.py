"""Small spaces, and samples in which every variable bears on every other."""

import numpy as np

from bstats.covariance.core.chain import Layout
from bstats.covariance.core.sample import Sample
from bstats.geometry.grids import MapGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere

LEVELS = Levels("sigma", (0.3, 0.6, 0.9))
LAMBERT = MapGrid(
    "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=10 +R=6371000",
    tuple(np.arange(-4.0, 5) * 3e5),
    tuple(np.arange(-3.0, 4) * 3e5),
)
SIZES = {"psi": 1e6, "chi": 3e5, "t": 1.0, "rh": 0.1, "ps": 80.0}
SPACES = {
    kind: Space(geometry, LEVELS, tuple(SIZES), LEVELS.select([1, 2]))
    for kind, geometry in {"sphere": Sphere(5), "plane": Plane(LAMBERT)}.items()
}


def layout(space):
    return Layout({name: space.shape(name) for name in space.variables})


def mixed_samples(space, count=8, seed=0):
    """Smooth fields in the form that the geometry's store holds, two to a block of dates."""
    rng, geometry = np.random.default_rng(seed), space.geometry
    ends = np.cumsum([space.count(name) for name in space.variables])
    mixing = np.eye(ends[-1]) + 0.5 * rng.standard_normal((ends[-1], ends[-1]))
    samples = []
    for index in range(count):
        spectral = mixing @ rng.standard_normal((ends[-1], geometry.bands[-1].stop))
        stack = spectral if geometry.kind == "sphere" else geometry.to_grid(spectral)
        parts = zip(space.variables, np.split(stack, ends[:-1]), strict=True)
        fields = {name: SIZES[name] * part for name, part in parts}
        samples.append(Sample(space, fields, 1.0, index // 2, index))
    return samples
