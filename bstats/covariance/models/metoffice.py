"""Unbalanced mass, vertical EOFs, and a horizontal filter for each mode (Lorenc)."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bstats.covariance.blocks.balance_factor import BalanceFactor
from bstats.covariance.blocks.mass import Mass
from bstats.covariance.blocks.recursive_filter import RecursiveFilter
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.sine_filter import SineFilter
from bstats.covariance.blocks.spectral_filter import SpectralFilter
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.geometry.space import Space
from bstats.variables import HUMIDITIES, POTENTIALS, SURFACE_PRESSURES

from . import RelativeHumidityOptions, bins_of, by_bins, control_variables, state_variables
from .parts import AreaOptions, large_scales, needs_rows, rescaled


class Options(RelativeHumidityOptions, AreaOptions):
    balance: Literal["factor", "column", "none"] = Field(
        "factor",
        description="balanced mass is the linear balance of ψ times a factor for each vertical "
        "mode, or a regression on its whole column, or there is none",
    )
    winds: Literal["potentials", "components"] = Field(
        "potentials", description="model ψ and χ, or u and v with no balance"
    )
    bins: Literal["latitude", "domain"] | None = Field(
        None,
        description="whether the modes' variances vary by latitude (the default on the globe) or "
        "hold over the domain (the default for a limited area, and there always so for ψ and χ)",
    )
    smoothing: float = Field(
        0, ge=0, description="smooth those variances over this many degrees of latitude"
    )
    kept_variance: float = Field(
        1, gt=0, le=1, description="keep the leading vertical modes that reach this share"
    )
    filter: Literal["measured", "soar", "gaussian", "sine", "recursive"] = Field(
        "measured",
        description="the horizontal spectrum of each mode; sine and recursive need a limited area",
    )
    scale_smoothing: float = Field(
        0, ge=0, description="let the recursive filter's scale vary, smoothed over this many km"
    )
    rescale: bool = Field(
        True, description="fit the implied σ of each level to the samples' at the end"
    )

    @model_validator(mode="after")
    def _only_the_recursive_filter_varies(self) -> Self:
        if self.scale_smoothing and self.filter != "recursive":
            raise ValueError("scale_smoothing needs filter=recursive")
        return self


def build(space: Space, options: Options) -> Chain:
    state = control = state_variables(space, options)
    blocks: list[Block] = []
    if space.has_winds and options.winds == "potentials":
        balance, control = _balance(space, control_variables(state), options)
        blocks += [Winds(space), *balance]
    if uneven := tuple(name for name in control if name in HUMIDITIES + space.extra_variables):
        # Their σ spans orders of magnitude, and the modes would lose the driest levels.
        bins = bins_of(space, uneven[0], options.bins)
        blocks.append(StandardDeviation(space, uneven, bins, options.smoothing))
    for kind, names in by_bins(space, control, options.bins).items():
        blocks.append(_modes(space, names, kind, options))
    large = large_scales(space, control, options)
    chain = Chain(space, state, (*blocks, *large, _filter(space, control, options, bool(large))))
    if not options.rescale:
        return chain
    by_row = needs_rows(space, options.bins)
    return rescaled(chain, "latitude" if by_row else "domain", options.smoothing)


def _balance(
    space: Space, names: tuple[str, ...], options: Options
) -> tuple[list[Block], tuple[str, ...]]:
    """The blocks that couple mass to ψ, and the variables inside them."""
    targets = tuple(name for name in names if name in ("t", *SURFACE_PRESSURES))
    if options.balance == "none" or not targets:
        return [], names
    if "t" not in names or len(space.levels) < 2 or not space.levels.has_pressure:
        # There is no column to integrate, and so no mass variable.
        return [Regression(space, targets, ("balanced_mass",))], names
    mass = Mass(space, "lnps" if "lnps" in names else "ps" if "ps" in names else None)
    regression = Regression(space, ("mass",), ("balanced_mass",))
    if options.balance == "factor":
        regression = BalanceFactor(space)
    others = tuple(name for name in names if name not in mass.outer_variables)
    return [mass, regression], others + mass.inner_variables


def _modes(
    space: Space, names: tuple[str, ...], bins: Literal["domain", "latitude"], options: Options
) -> Block:
    return VerticalModes(
        space,
        names,
        bins=bins,
        smoothing=options.smoothing,
        kept_variance=options.kept_variance,
        by_gradient=tuple(name for name in names if name in POTENTIALS),
    )


def _filter(space: Space, names: tuple[str, ...], options: Options, unfolded: bool) -> Block:
    if options.filter == "recursive":
        return RecursiveFilter(space, names, scale_smoothing=options.scale_smoothing)
    if options.filter == "sine":
        return SineFilter(space, names)
    return SpectralFilter(space, names, options.filter, not space.geometry.is_global, unfolded)
