"""Linear balance, Ekman coupling and non-separable correlations (Gauthier, Buehner and Fillion)."""

from typing import Literal

from pydantic import Field

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.geometry.space import Space
from bstats.variables import SURFACE_PRESSURES

from . import bins_of, by_bins, control_variables, state_variables
from .parts import TALL, AreaOptions, TaperOptions, large_scales, needs_rows, rescaled


class Options(AreaOptions, TaperOptions):
    balance: bool = Field(True, description="couple χ, T and surface pressure to ψ")
    winds: Literal["potentials", "components"] = Field(
        "potentials", description="model ψ and χ, or u and v with no balance"
    )
    bins: Literal["latitude", "domain"] | None = Field(
        None,
        description="whether σ and the Ekman coupling vary by latitude (the default on the globe) "
        "or hold over the domain (the default for a limited area, and there always so for ψ and χ)",
    )
    separable: bool = Field(False, description="the same vertical correlations at all scales")
    smoothing: float = Field(
        0, ge=0, description="smooth σ and the Ekman coupling over this many degrees of latitude"
    )
    localisation: float = Field(
        0, ge=0, description="damp vertical correlations by a Gaussian of this width in ln p"
    )
    rescale: bool | None = Field(
        None,
        description="fit the implied σ to the samples' by latitude at the end (default: in a "
        f"limited area that spans over {TALL:g}° of latitude)",
    )


def build(space: Space, options: Options) -> Chain:
    state = control = state_variables(space, options)
    blocks: list[Block] = []
    if space.has_winds and options.winds == "potentials":
        control = control_variables(state)
        blocks.append(Winds(space))
        if options.balance:
            blocks += _balance(space, state, options)
    for kind, names in by_bins(space, control, options.bins).items():
        blocks.append(StandardDeviation(space, names, kind, options.smoothing))
    large = large_scales(space, control, options)
    correlation = SpectralCorrelation(
        space,
        control,
        options.separable,
        options.localisation,
        true_distance=not space.geometry.is_global,
        unfolded=bool(large),
        tapered=options.taper,
    )
    chain = Chain(space, state, (*blocks, *large, correlation))
    rescale = needs_rows(space, options.bins) if options.rescale is None else options.rescale
    return rescaled(chain, "latitude", options.smoothing) if rescale else chain


def _balance(space: Space, state: tuple[str, ...], options: Options) -> list[Block]:
    ekman = Regression(
        space,
        ("chi",),
        ("psi",),
        column=False,
        bins=bins_of(space, "chi", options.bins),
        smoothing=options.smoothing,
        regularisation="none",
    )
    mass = tuple(name for name in state if name in ("t", *SURFACE_PRESSURES))
    linear = Regression(space, mass, ("balanced_mass",), tapered=options.taper)
    return [ekman, linear] if mass else [ekman]
