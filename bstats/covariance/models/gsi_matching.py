"""Adjusts a fitted `gsi` chain to give back its samples' σ, in numbers that GSI's file holds.

Gaussians fitted one by one do not keep the variances of derivatives: the wind is ψ's gradient, and
balanced T is near enough its change with height. The regressions stay as they were fitted.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from bstats.constants import EARTH_RADIUS
from bstats.covariance.balance import regressions_of
from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.horizontal_gaussian.pooling import pooled
from bstats.covariance.blocks.ice_saturation import IceSaturation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.vertical_filter import VerticalFilter
from bstats.covariance.blocks.virtual_temperature import VirtualTemperature
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import Bins, MeanSquare, variance
from bstats.covariance.diagnostics import Probe
from bstats.geometry.space import Space
from bstats.variables import POTENTIALS, SURFACE_PRESSURES, Array

Kind = TypeVar("Kind", bound=Block)

_MASS = ("t", *SURFACE_PRESSURES)
_STEPS = 6
# No length changes by more than this factor, and no unbalanced σ shrinks by more.
_MOST = 2.0
# σ of T and ps is brought within this factor, and no further: the last few per cent in moist air
# are the price of GSI's independent T_v and humidity, and taking them from T_u worsens analyses.
_NEAR_ENOUGH = 1.07


@dataclass(frozen=True, eq=False)
class Matching(Probe):
    """Keeps the variances of the samples while the chain is fitted."""

    bins: Bins = "latitude"
    smoothing: float = 0.0

    @classmethod
    def of(cls, space: Space, control: tuple[str, ...], bins: Bins, smoothing: float) -> "Matching":
        wanted: list[Statistic] = [MeanSquare(n, True) for n in control if n in POTENTIALS]
        wanted += [variance(name, "latitude") for name in control if name in _MASS]
        return cls(space, "matching", tuple(wanted), bins=bins, smoothing=smoothing)

    def adjust(self, chain: Chain) -> Chain:
        mass = [name for name in chain.variables if name in _MASS and _on_psi_alone(chain, name)]
        if "t" in mass and chain.has_winds and len(chain.space.levels) > 1:
            chain = _with_depths(chain, self._wanted(chain, "t"))
        for name in mass:
            chain = _with_unbalanced_std(chain, name, self._wanted(chain, name))
        for name in POTENTIALS if chain.has_winds else ():
            if _on_psi_alone(chain, name):
                chain = _with_lengths(chain, name, self.moments.mean(MeanSquare(name, True)))
        return chain

    def _wanted(self, chain: Chain, name: str) -> Array:
        """The least and the most variance inside virtual temperature, each (levels, rows)."""
        rows = self.moments.mean(variance(name, "latitude"))
        sampled = np.broadcast_to(
            pooled(self.space, name, rows, self.bins, self.smoothing), rows.shape
        ).T
        ends = [sampled / _NEAR_ENOUGH**2, sampled * _NEAR_ENOUGH**2]
        for block in chain.blocks:
            if name == "t" and isinstance(block, VirtualTemperature):
                humidity = _outer_std(chain, block.humidity) ** 2
                ends = [block.inner_variance(end, humidity) for end in ends]
        if self.bins == "domain":
            return (np.array(ends) @ self.space.row_weights)[..., None] * np.ones(len(rows))
        return np.array(ends)


def _only(chain: Chain, kind: type[Kind]) -> Kind:
    return next(block for block in chain.blocks if isinstance(block, kind))


def control_std(chain: Chain, name: str) -> Array:
    """(levels, rows), from whichever block has it."""
    blocks = (block for block in chain.blocks if isinstance(block, StandardDeviation))
    return next(block.std(name) for block in blocks if name in block.variables)


def _outer_std(chain: Chain, humidity: str) -> Array:
    ratios = (block.ratios for block in chain.blocks if isinstance(block, IceSaturation))
    return control_std(chain, humidity) * next(ratios, 1)


def _with(chain: Chain, changed: Block) -> Chain:
    """The chain with the parameters of `changed` in place of those of their names."""
    blocks = (
        replace(block, parameters=block.parameters | changed.parameters)
        if changed.parameters.keys() <= block.parameters.keys()
        else block
        for block in chain.blocks
    )
    return replace(chain, blocks=tuple(blocks))


def _on_psi_alone(chain: Chain, name: str) -> bool:
    """A balance from a file may have other terms, which GSI has no place for."""
    return all(
        block.predictors == ("psi",)
        and block.bins != "wavenumber"
        and "psi" not in block.targets
        and not (name == "chi" and block.has_matrices)
        for block in regressions_of(chain)
        if {name, "psi"} & set(block.targets)
    )


def _on_psi(chain: Chain, name: str) -> Array | None:
    blocks = (block for block in regressions_of(chain) if name in block.targets)
    return next((block.coefficients(name, "psi") for block in blocks), None)


def _balanced_variance(chain: Chain, name: str) -> Array:
    coefficients = _on_psi(chain, name)
    if coefficients is None:
        return np.zeros(())
    std = control_std(chain, "psi").T
    if coefficients.ndim == 2:
        return ((coefficients * std) ** 2).T
    scaled = coefficients * std[:, None]
    return np.vecdot(scaled @ _only(chain, VerticalFilter).correlations("psi"), scaled).T


def _step(factors: Array, ratios: Array) -> Array:
    """Where either variance is zero there is nothing to match."""
    return (factors * np.where(ratios > 0, np.sqrt(ratios.clip(0)), 1)).clip(1 / _MOST, _MOST)


def _with_depths(chain: Chain, wanted: Array) -> Chain:
    """With a factor on each level's vertical length of ψ, for the variance of T there."""
    vertical, weights = _only(chain, VerticalFilter), chain.space.row_weights
    unbalanced, factors = control_std(chain, "t") ** 2, np.ones(wanted.shape[1])
    for _ in range(_STEPS if _on_psi(chain, "t") is not None else 0):
        implied = (_balanced_variance(chain, "t") + unbalanced) @ weights
        factors = _step(factors, divide(implied.clip(*wanted @ weights), implied))
        # A level's v is that of the layer below it, which the next level shares.
        layers = np.sqrt(factors * np.r_[factors[1:], factors[-2]])
        inverse = {"psi": vertical.inverse_lengths("psi") * layers[:, None]}
        chain = _with(chain, vertical.with_inverse_lengths(inverse))
    return chain


def _with_unbalanced_std(chain: Chain, name: str, wanted: Array) -> Chain:
    block = _only(chain, StandardDeviation)
    fitted = control_std(chain, name) ** 2
    left = np.maximum(fitted.clip(*wanted - _balanced_variance(chain, name)), fitted / _MOST**2)
    return _with(chain, block.with_std({name: np.sqrt(left)}))


def _with_lengths(chain: Chain, name: str, wanted: Array) -> Chain:
    """With a factor on each level's horizontal length of ψ or χ, for the variance of its wind."""
    horizontal, weights = _only(chain, HorizontalGaussian), chain.space.row_weights
    std, factors = partial(control_std, chain), np.ones(len(wanted))
    balanced = np.zeros(())
    if (coefficients := _on_psi(chain, name)) is not None:
        balanced = _gradient_variance(chain, "psi", coefficients.T * std("psi"))
    for _ in range(_STEPS):
        implied = balanced + _gradient_variance(chain, name, std(name))
        factors = _step(factors, divide(implied @ weights, wanted))
        lengths = {name: horizontal.lengths(name) * factors[:, None]}
        chain = _with(chain, horizontal.with_lengths(lengths))
    return chain


def _gradient_variance(chain: Chain, name: str, amplitude: Array) -> Array:
    """That of a variable's correlated noise times `amplitude`, both (levels, rows)."""
    own = _only(chain, HorizontalGaussian).gradient_variance(name)
    mixed = np.vecdot(_only(chain, VerticalFilter).root(name) ** 2, own.T[:, None]).T
    if not chain.space.geometry.is_global:
        return amplitude**2 * mixed
    northward = EARTH_RADIUS * np.radians(chain.space.geometry.row_latitudes)
    return amplitude**2 * mixed + np.gradient(amplitude, northward, axis=1) ** 2
