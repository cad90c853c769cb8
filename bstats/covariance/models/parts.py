"""What several models put around their own blocks: the largest scales, and a last fit of σ."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from bstats.covariance.blocks.large_scales import LargeScales
from bstats.covariance.blocks.rescaling import Rescaling
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.geometry.space import Space

from . import ModelOptions, RowBins

# In degrees of latitude. A taller domain reaches from one climate into another.
TALL = 25.0
# Single rows would keep the noise of the draws.
_SMOOTHING = 4.0
# A level's σ is known no better, and factors that differ from level to level bend the balance.
_TOLERANCE = 0.05


class AreaOptions(ModelOptions):
    """For the models that can hold what is larger than a limited area."""

    large_scales: bool = Field(
        True, description="in a limited area, fit the mean wind and the mean of each field apart"
    )


class TaperOptions(ModelOptions):
    """For the models that fit matrices between levels to single wavenumbers or rows."""

    taper: bool = Field(
        True, description="in a deep column, damp the sampling noise between distant levels"
    )


def large_scales(space: Space, names: tuple[str, ...], options: AreaOptions) -> list[Block]:
    """What goes just outside the horizontal correlations."""
    wanted = options.large_scales and not space.geometry.is_global
    return [LargeScales(space, names)] if wanted else []


def needs_rows(space: Space, asked: RowBins | None) -> bool:
    """Whether σ should follow latitude where that of ψ and χ cannot."""
    geometry = space.geometry
    is_tall = not geometry.flat and np.ptp(geometry.row_latitudes) > TALL
    return bool(is_tall) and geometry.default_bins == "domain" and asked != "domain"


def rescaled(chain: Chain, bins: RowBins, smoothing: float = 0.0) -> Chain:
    """The chain with a last factor that gives it the samples' σ."""
    if bins == "latitude":
        block = Rescaling(chain.space, chain.variables, smoothing or _SMOOTHING)
    else:
        block = Rescaling(chain.space, chain.variables, bins=bins, tolerance=_TOLERANCE)
    return replace(chain, blocks=(block, *chain.blocks))
