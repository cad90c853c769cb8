"""How a B ties mass and divergence to vorticity, measured so that physics makes each positive.

- `surface_pressure`: geostrophy puts low pressure under a cyclone at the lowest level.
- `temperature`: the thermal wind makes a layer cold where the cyclone strengthens with height.
- `convergence`: friction draws air into a cyclone at the lowest level.

Each is a correlation between gradients, as between a wind and the geostrophic wind, and is found
apart for the extratropics of each hemisphere.
"""

from dataclasses import dataclass

import numpy as np

from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample
from bstats.geometry.base import Geometry
from bstats.geometry.grids import SpectralGrid
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.variables import SURFACE_PRESSURES, Array

TROPICS = 20.0  # degrees
# The lowest level speaks for the surface, and feels its friction, only below these heights.
_NEAR_SURFACE, _BOUNDARY_LAYER = 0.7, 0.9  # of the surface pressure
# The temperatures at the top and bottom of a deeper layer say little of its thickness.
_DEEPEST_LAYER = 2.5  # ratio of pressures
_FEWEST_POINTS = 16

# By kind and hemisphere: the sums of a b, a² and b² for each layer.
Products = dict[tuple[str, str], Array]


@dataclass(frozen=True)
class Coupling:
    kind: str
    hemisphere: str
    correlation: float
    noise: float  # the standard error that the draws leave


def grid_points(geometry: Geometry) -> tuple[Array, Array]:
    """The latitude and longitude of each of a geometry's points."""
    assert not isinstance(geometry.grid, SpectralGrid)
    return geometry.grid.points()


def width_of(geometry: Geometry) -> float:
    """The shorter side of a limited area in metres. The globe has no edge."""
    if isinstance(geometry, Plane):
        return float(np.multiply(geometry.shape, geometry.spacing).min())
    return np.inf


def coupling_products(sample: Sample, variables: tuple[str, ...]) -> Products:
    if "u" not in variables:
        return {}
    geometry = sample.space.geometry
    latitude = grid_points(geometry)[0]
    pairs = _pairs(sample, variables, np.sign(latitude))
    products = {}
    for hemisphere, inside in ("northern", latitude >= TROPICS), ("southern", latitude <= -TROPICS):
        if inside.sum() < _FEWEST_POINTS:
            continue
        weights = (geometry.weights * inside).ravel()
        for kind, (a, b) in pairs.items():
            terms = (a * b, a * a, b * b)
            products[kind, hemisphere] = np.stack([(t @ weights).sum(axis=1) for t in terms])
    return products


def _pairs(
    sample: Sample, variables: tuple[str, ...], sign: Array
) -> dict[str, tuple[Array, Array]]:
    space, geometry = sample.space, sample.space.geometry

    def gradient(name: str, levels: slice = slice(None)) -> Array:
        """(levels, 2, points)"""
        field = sample.field(name)[levels]
        parts = np.stack(geometry.winds(np.zeros_like(field), field), axis=1)
        return parts.reshape(len(field), 2, -1)

    cyclonic, pairs = sign.ravel() * gradient("psi"), {}
    for name in set(SURFACE_PRESSURES) & set(variables):
        if _reaches(space, _NEAR_SURFACE):
            pairs["surface_pressure"] = cyclonic[-1:], gradient(name)
    if "t" in variables and (layers := _thin_layers(space)).size:
        t = gradient("t")
        pairs["temperature"] = cyclonic[layers] - cyclonic[layers + 1], t[layers] + t[layers + 1]
    if _reaches(space, _BOUNDARY_LAYER):
        pairs["convergence"] = cyclonic[-1:], -gradient("chi", slice(-1, None))
    return pairs


def _reaches(space: Space, fraction: float) -> bool:
    """Model levels of unknown pressure are taken to end at the ground."""
    if not space.levels.has_pressure:
        return True
    return bool(space.mean_pressure()[-1] >= fraction * space.mean_pressure("ps")[0])


def _thin_layers(space: Space) -> np.ndarray:
    if not space.levels.has_pressure:
        return np.arange(len(space.levels) - 1)
    pressure = space.mean_pressure()
    return np.flatnonzero(pressure[1:] <= _DEEPEST_LAYER * pressure[:-1])


def couplings_from(draws: list[Products]) -> tuple[Coupling, ...]:
    """Each correlation, averaged over the layers that have variance."""
    couplings = []
    for key in draws[0]:
        cross, first, second = np.stack([draw[key] for draw in draws], axis=1)
        scale = np.sqrt(first.mean(axis=0) * second.mean(axis=0))
        if (scale > 0).any():
            each = divide(cross, scale)[:, scale > 0].mean(axis=1)
            noise = each.std(ddof=1) / np.sqrt(len(each))
            couplings.append(Coupling(*key, float(each.mean()), float(noise)))
    return tuple(couplings)
