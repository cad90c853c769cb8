"""Rossby and gravity waves from Hough modes, with a balance in the tropics (Heckley et al.)."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bstats.covariance.blocks.hough_balance import SHALLOWEST_SPLIT, HoughBalance
from bstats.covariance.blocks.mass import Mass
from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.geometry.space import Space

from . import control_variables, state_variables
from .parts import TaperOptions, rescaled


class Options(TaperOptions):
    gravity_share: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="ε, the share of the energy in gravity waves (default: the samples')",
    )
    split_modes: int | None = Field(
        None,
        ge=1,
        description="how many vertical modes are split into Rossby and gravity waves; the rest "
        f"are univariate (default: those deeper than {SHALLOWEST_SPLIT:g} m)",
    )
    slow_kelvin: bool = Field(False, description="weight Kelvin modes as Rossby modes")
    kelvin_period: float = Field(
        HoughBalance.kelvin_period,
        ge=0,
        description="with slow_kelvin, only those of a longer period, in hours; no Rossby mode has "
        "one under 24",
    )
    slow_wavenumber: int = Field(
        0, ge=0, description="weight gravity modes up to this total wavenumber as Rossby modes"
    )
    least_depth: float = Field(
        0, ge=0, le=1e8, description="no vertical mode takes an equivalent depth under this many m"
    )
    kernel: Literal["fitted", "smooth"] = Field(
        "fitted",
        description="the zigzag in T that the mass variable leaves open has statistics of its own, "
        "or is that of the smoothest profile",
    )
    bins: Literal["latitude", "domain"] = Field(
        "latitude", description="whether σ varies by latitude or holds over the globe"
    )
    separable: bool = Field(False, description="the same vertical correlations at all scales")
    smoothing: float = Field(0, ge=0, description="smooth σ over this many degrees of latitude")
    rescale: bool = Field(
        True, description="fit the implied σ of each level to the samples' at the end"
    )

    @model_validator(mode="after")
    def _the_period_needs_slow_kelvin_modes(self) -> Self:
        if self.kelvin_period != HoughBalance.kelvin_period and not self.slow_kelvin:
            raise ValueError("kelvin_period needs slow_kelvin=true")
        return self


def build(space: Space, options: Options) -> Chain:
    if not space.geometry.is_global:
        raise BstatsError(
            f"The hough model needs the whole globe, and this is {space.geometry}. "
            "Use --model metoffice or --model cmc for a limited area."
        )
    state = state_variables(space, options)
    control = control_variables(state)
    blocks: list[Block] = [Winds(space)] if space.has_winds else []
    if space.has_winds and "t" in state:
        mass, waves = balance(space, options)
        blocks += [mass, waves]
        control = tuple(name for name in control if name not in mass.outer_variables)
        control += mass.inner_variables
    blocks += [
        StandardDeviation(space, control, options.bins, options.smoothing),
        SpectralCorrelation(space, control, options.separable, tapered=options.taper),
    ]
    chain = Chain(space, state, tuple(blocks))
    return rescaled(chain, "domain") if options.rescale else chain


def balance(space: Space, options: Options) -> tuple[Mass, HoughBalance]:
    if (options.split_modes or 0) > len(space.levels):
        raise BstatsError(
            f"split_modes is {options.split_modes}, and there is only one vertical mode for each "
            f"of the {space.levels}. Give {len(space.levels)} or fewer."
        )
    waves = HoughBalance(
        space,
        split_modes=options.split_modes,
        least_depth=options.least_depth,
        slow_kelvin=options.slow_kelvin,
        kelvin_period=options.kelvin_period,
        slow_wavenumber=options.slow_wavenumber,
        gravity_share=options.gravity_share,
    )
    held = space.available
    mass = Mass(space, "lnps" if "lnps" in held else "ps" if "ps" in held else None, options.kernel)
    return mass, waves
