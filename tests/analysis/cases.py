"""Small chains, backgrounds and networks that the tests of the analysis share."""

from dataclasses import replace

import numpy as np

from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise_about
from bstats.analysis.state import Alignment, State
from bstats.atmosphere import saturation_humidity
from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.core.chain import Chain
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.geometry.grids import MapGrid
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from tests.support import small_space

ERRORS = {"u": 1.0, "v": 1.0, "t": 0.5, "q": 2e-4, "rh": 0.05, "ps": 60.0}
_STDS = {"u": 2, "v": 2, "t": 0.8, "q": 1e-4, "lnq": 0.2, "rh": 0.05, "ps": 90, "lnps": 1e-3}


def lambert(rows=12, columns=14, spacing=2e5, meridian=-40):
    """Centred near 45°N, 0°E, where its axes are turned by almost 30°."""
    projection = f"+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0={meridian} +R=6371000"
    x, y = MapGrid(projection, (0, 1), (0, 1)).to_map(np.array(45.0), np.array(0.0))
    axes = (c + (np.arange(n) - (n - 1) / 2) * spacing for c, n in ((x, columns), (y, rows)))
    return MapGrid(projection, *(tuple(axis.tolist()) for axis in axes))


def sphere_chain(truncation=10, **options):
    return synthetic_chain(small_space(truncation, **options), 1500e3)


def plane_chain():
    return synthetic_chain(small_space(geometry=Plane(lambert())), 500e3)


def univariate_chain(geometry, levels, variables, humidity_levels=None, length=1500e3):
    """A chain of any variables, with no balance between them."""
    space = Space(geometry, levels, variables, humidity_levels)
    sizes = np.array([band.stop - band.start for band in geometry.bands])
    spectrum = sizes * np.exp(-0.5 * (geometry.wavenumbers * length) ** 2)
    covariances = {}
    for name in variables:
        index = np.arange(space.count(name))
        covariances[name] = spectrum[:, None, None] * 0.6 ** np.abs(index[:, None] - index)
    blocks = (
        StandardDeviation(space, variables).with_std({n: np.array(_STDS[n]) for n in variables}),
        SpectralCorrelation(space, variables).with_covariances(covariances),
    )
    return Chain(space, variables, blocks)


def atmosphere(name, latitude, longitude, pressure=None):
    """A smooth atmosphere in closed form. Its wind blows straight across the poles."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    wave = np.cos(phi) * np.cos(lam - 0.5)
    if name == "ps":
        return 1e5 + 2000 * wave + 500 * np.sin(phi)
    height = -np.log(pressure / 1e5)
    t = 285 - 35 * height + 8 * wave
    rh = 0.6 - 0.1 * height + 0.1 * wave
    return {
        "u": (5 + 10 * height) * (np.cos(phi) + np.sin(phi) * np.cos(lam)),
        "v": -(5 + 10 * height) * np.sin(lam),
        "t": t,
        "rh": rh,
        "q": rh * saturation_humidity(t, pressure),
    }[name]


def background(grid, levels, humidity="q"):
    latitude, longitude = grid.points()
    ps = atmosphere("ps", latitude, longitude)
    pressure = levels.pressure(ps)
    fields = {n: atmosphere(n, latitude, longitude, pressure) for n in ("u", "v", "t", humidity)}
    if isinstance(grid, MapGrid):
        angle = Plane(grid).rotation(latitude, longitude)
        u, v, cos, sin = fields["u"], fields["v"], np.cos(angle), np.sin(angle)
        fields |= {"u": u * cos + v * sin, "v": v * cos - u * sin}
    return State(grid, levels, fields | {"ps": ps[None]})


def background_for(chain, humidity="q"):
    return background(chain.space.geometry.grid, chain.space.levels, humidity)


def network(chain, count, variables=tuple(ERRORS), seed=0, pressures=(3e4, 9e4)):
    """Observations between points and levels, all over B's domain."""
    rng = np.random.default_rng(seed)
    grid = chain.space.geometry.grid
    if isinstance(grid, MapGrid):
        x, y = (rng.uniform(axis[1], axis[-2], count) for axis in (grid.x, grid.y))
        latitude, longitude = grid.to_earth(x, y)
    else:
        latitude, longitude = rng.uniform(-90, 90, count), rng.uniform(-180, 360, count)
    names = np.resize(variables, count)
    pressure = np.where(names == "ps", np.nan, rng.uniform(*pressures, count))
    error = [ERRORS[name] for name in names]
    return Observations.of(names, latitude, longitude, pressure=pressure, error=error)


def operator_of(chain, state, observations):
    return linearise_about(Alignment(chain, state), state, observations)


def noisy(chain, state, observations, seed=1):
    """The observations, one error away from a state."""
    noise = np.random.default_rng(seed).standard_normal(len(observations))
    values = operator_of(chain, state, observations).values
    return replace(observations, value=values + observations.error * noise)
