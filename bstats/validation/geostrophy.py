"""How much mass a B gives with its wind, over what geostrophy gives: ∇Φ = f ∇ψ.

Φ is R T ln ps at the lowest level, and R ∫ T d ln p across layers of the troposphere. The size is
the regression of ∇Φ on f ∇ψ, so mass that is not tied to the wind adds nothing to it. Only long
waves outside the tropics count, since only they have a small Rossby number.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bstats.constants import DRY_GAS_CONSTANT, EARTH_ROTATION
from bstats.covariance.core.binning import band_sizes
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.sample import Sample
from bstats.geometry.plane import Plane
from bstats.variables import Array, describe, form_of

from .couplings import Products, grid_points, width_of

LEAST_LATITUDE = 25.0  # degrees
# A wind of 10 m/s has a Rossby number of 0.6 in waves this long, at 45°. It grows as 1 / f.
_SHORTEST_WAVE = 1e6  # m
# A strip at the edge of a tropical domain does not decide the statistics of all of it.
_LEAST_AREA = 0.2
# With less of the rotational wind's variance in long waves, B is one of convective scales.
_LEAST_LONG_SHARE = 0.2
_NEAR_SURFACE = 0.8  # of the surface pressure
_SURFACE_T = 280.0  # K
_TOP = 1e4  # Pa
# In ln p. The shear across a thin layer is mostly not geostrophic. T at 850 and 500 hPa gives the
# thickness between them, but T at 1000 and 500 hPa does not.
_LAYER, _THINNEST_LAYER, _DEEPEST_STEP = 0.6, 0.5, 0.6


@dataclass(frozen=True)
class Link:
    variable: str
    hemisphere: str
    size: float
    noise: float  # the standard error that the draws leave


@dataclass(frozen=True)
class Geostrophy:
    """`obstacle` says why there are no `links`. `wavelength` is the shortest that counts, in m."""

    links: tuple[Link, ...] = ()
    wavelength: float = 0.0
    obstacle: str = ""


@dataclass(frozen=True, eq=False)
class GeostrophyMeter:
    chain: Chain

    def products(self, sample: Sample) -> Products:
        """For each mass variable, the sums of ∇Φ · f ∇ψ and of |f ∇ψ|²."""
        if self._obstacle:
            return {}
        psi, geometry = sample.spectral("psi"), self.chain.space.geometry
        products = {}
        for name, (of_mass, of_psi) in self._operators.items():
            mass = self._long_gradient(of_mass @ sample.spectral(name))
            wind = self._long_gradient(of_psi @ psi) * self._coriolis
            for hemisphere, inside in self._hemispheres.items():
                terms = mass * wind, wind * wind
                weights = geometry.weights * inside
                products[name, hemisphere] = np.array([np.sum(term * weights) for term in terms])
        levels = np.any([of_psi.any(axis=0) for _, of_psi in self._operators.values()], axis=0)
        energy = np.sum(psi[levels] ** 2, axis=0) * self._wavenumbers**2
        products["long waves", ""] = np.array([energy[self._is_long].sum(), energy.sum()])
        return products

    def result(self, draws: list[Products]) -> Geostrophy:
        if self._obstacle:
            return Geostrophy(obstacle=self._obstacle)
        sums = {key: np.array([draw[key] for draw in draws]).T for key in draws[0]}
        long, whole = sums.pop(("long waves", "")).sum(axis=1)
        if long <= _LEAST_LONG_SHARE * whole:
            return Geostrophy(obstacle=f"little of B's wind is in {self._long_waves}")
        links = []
        for key, (cross, square) in sums.items():
            if square.any():
                size = cross.sum() / square.sum()
                noise = np.std(cross - size * square, ddof=1) / square.mean() / len(draws) ** 0.5
                links.append(Link(*key, float(size), float(noise)))
        return Geostrophy(tuple(links), self._wavelength, "" if links else "B's wind has no shear")

    @cached_property
    def _obstacle(self) -> str:
        if not self.chain.has_winds:
            return "B has no wind"
        if not self._hemispheres:
            return f"most of the domain lies within {LEAST_LATITUDE:g}° of the equator"
        if (width := width_of(self.chain.space.geometry)) < self._wavelength:
            return f"a domain {width / 1e3:.0f} km wide cannot hold {self._long_waves}"
        if not self._operators:
            return "B has no surface pressure under its levels, nor T on close, known pressures"
        return ""

    @property
    def _long_waves(self) -> str:
        return f"geostrophic waves, which are over {round(self._wavelength / 1e3, -1):.0f} km long"

    @cached_property
    def _latitude(self) -> Array:
        return grid_points(self.chain.space.geometry)[0]

    @cached_property
    def _coriolis(self) -> Array:
        geometry = self.chain.space.geometry
        if isinstance(geometry, Plane):
            return geometry.coriolis
        return 2 * EARTH_ROTATION * np.sin(np.radians(self._latitude))

    @cached_property
    def _hemispheres(self) -> dict[str, Array]:
        weights = self.chain.space.geometry.weights
        sides = {"northern": self._latitude, "southern": -self._latitude}
        masks = {name: latitude >= LEAST_LATITUDE for name, latitude in sides.items()}
        return {name: mask for name, mask in masks.items() if weights[mask].sum() >= _LEAST_AREA}

    @cached_property
    def _wavelength(self) -> float:
        weights = self.chain.space.geometry.weights * sum(self._hemispheres.values())
        sine = np.average(np.abs(self._coriolis), weights=weights) / (2 * EARTH_ROTATION)
        return float(_SHORTEST_WAVE * np.sqrt(0.5) / sine)

    @cached_property
    def _wavenumbers(self) -> Array:
        geometry = self.chain.space.geometry
        return np.repeat(geometry.wavenumbers, band_sizes(geometry))

    @cached_property
    def _is_long(self) -> Array:
        return self._wavenumbers * self._wavelength <= 2 * np.pi

    def _long_gradient(self, spectral: Array) -> Array:
        long = spectral * self._is_long
        return np.stack(self.chain.space.geometry.winds(np.zeros_like(long), long))

    @cached_property
    def _operators(self) -> dict[str, tuple[Array, Array]]:
        """Matrices from a mass variable's levels to Φ in each layer, and from those of ψ to ψ."""
        space, operators = self.chain.space, {}
        known, levels = space.levels.has_pressure, np.eye(len(space.levels))
        ps = space.mean_pressure("ps")[0]
        name = form_of("ps", self.chain.variables)
        # Model levels of unknown pressure are taken to end at the ground.
        if name and (not known or space.mean_pressure()[-1] >= _NEAR_SURFACE * ps):
            unit = 1 if describe(name).is_logarithm else ps
            operators[name] = np.array([[DRY_GAS_CONSTANT * _SURFACE_T / unit]]), levels[-1:]
        if known and "t" in self.chain.variables and (layers := _layers(space.mean_pressure())):
            steps = np.diff(np.log(space.mean_pressure()))[:, None]
            thickness = DRY_GAS_CONSTANT * steps * (levels[1:] + levels[:-1]) / 2
            operators["t"] = (
                np.array([thickness[top:bottom].sum(axis=0) for top, bottom in layers]),
                np.array([levels[top] - levels[bottom] for top, bottom in layers]),
            )
        return operators


def _layers(pressure: Array) -> list[tuple[int, int]]:
    """The top and bottom level of each, from the ground up."""
    height, edges = -np.log(pressure), [len(pressure) - 1]
    levels = np.flatnonzero(pressure >= _TOP).tolist()
    for level in reversed(levels):
        if height[level] - height[edges[-1]] >= (_LAYER if level > levels[0] else _THINNEST_LAYER):
            edges.append(level)
    return [
        (top, bottom)
        for bottom, top in pairwise(edges)
        if np.max(-np.diff(height[top : bottom + 1])) <= _DEEPEST_STEP
    ]
