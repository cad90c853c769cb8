"""cmc with covariances that vary with latitude and scale, and σ fitted to the samples'."""

from dataclasses import replace

from pydantic import Field

from bstats.covariance.blocks.wavebands import Wavebands
from bstats.covariance.core.chain import Chain
from bstats.geometry.space import Space

from . import cmc, control_variables
from .parts import AreaOptions, TaperOptions, rescaled


class Options(AreaOptions, TaperOptions):
    smoothing: float = Field(
        4, gt=0, description="smooth all that varies with latitude over this many degrees"
    )
    modes: int = Field(
        20, ge=1, description="the vertical modes of each variable that vary with latitude"
    )
    shrinkage: float | None = Field(
        None,
        ge=0,
        le=1,
        description="from 0 for the samples' local covariances to 1 for cmc's; by default it is "
        "chosen for each waveband on held-out dates",
    )
    rescale: bool = Field(True, description="fit the implied σ to the samples' at the end")


def build(space: Space, options: Options) -> Chain:
    shared = options.model_dump(include={"smoothing", "taper", *AreaOptions.model_fields})
    chain = cmc.build(space, cmc.Options(rescale=False, **shared))
    # In a limited area the edges, and not the weather, set how ψ and χ vary from row to row.
    smoothing = options.smoothing if space.geometry.default_bins == "latitude" else None
    # The wavebands link all their variables, and extra ones are univariate.
    usual = tuple(name for name in chain.variables if name not in space.extra_variables)
    if control := control_variables(usual):
        wavebands = Wavebands(space, control, options.modes, smoothing, options.shrinkage)
        chain = replace(chain, blocks=(*chain.blocks, wavebands))
    return rescaled(chain, "latitude", options.smoothing) if options.rescale else chain
