"""Linear balance, Ekman coupling and non-separable correlations (Gauthier, Buehner and Fillion)."""

from typing import Literal

from pydantic import Field

from ...geometry.space import Space
from ...variables import SURFACE
from ..block import Block
from ..blocks.regression import Regression
from ..blocks.spectral_correlation import SpectralCorrelation
from ..blocks.standard_deviation import StandardDeviation
from ..blocks.winds import Winds
from ..chain import Chain
from . import ModelOptions, control_variables, state_variables


class Options(ModelOptions):
    balance: bool = Field(True, description="couple χ, T and surface pressure to ψ")
    winds: Literal["potentials", "components"] = Field(
        "potentials", description="model ψ and χ, or u and v with no balance"
    )
    bins: Literal["latitude", "domain"] = Field(
        "latitude", description="where σ and the Ekman coupling are constant: a row, or the domain"
    )
    separable: bool = Field(False, description="the same vertical correlations at all scales")
    smoothing: float = Field(
        0, ge=0, description="smooth σ and the Ekman coupling over this many degrees of latitude"
    )
    localisation: float = Field(
        0, ge=0, description="damp vertical correlations by a Gaussian of this width in ln p"
    )


def build(space: Space, options: Options) -> Chain:
    state = control = state_variables(space)
    blocks: list[Block] = []
    if space.has_winds and options.winds == "potentials":
        control = control_variables(state)
        blocks += [Winds(space), *(_balance(space, state, options) if options.balance else ())]
    blocks += [
        StandardDeviation(space, control, options.bins, options.smoothing),
        SpectralCorrelation(space, control, options.separable, options.localisation),
    ]
    return Chain(space, state, tuple(blocks))


def _balance(space: Space, state: tuple[str, ...], options: Options) -> list[Block]:
    ekman = Regression(
        space,
        ("chi",),
        ("psi",),
        column=False,
        bins=options.bins,
        smoothing=options.smoothing,
        regularisation="none",
    )
    mass = tuple(name for name in state if name in ("t", *SURFACE))
    return [ekman, Regression(space, mass, ("balanced_mass",))] if mass else [ekman]
