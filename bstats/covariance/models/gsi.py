"""GSI's global B: regression on ψ, σ, and horizontal and vertical lengths, all by latitude."""

import logging
from typing import Literal

from pydantic import Field

from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.vertical_gaussian import VerticalGaussian
from bstats.covariance.blocks.virtual_temperature import VirtualTemperature
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import (
    HUMIDITIES,
    SURFACE_PRESSURES,
    describe,
)

from . import RelativeHumidityOptions, control_variables, state_variables
from .gsi_matching import Matching


class Options(RelativeHumidityOptions):
    surface_forms = ("ps", *SURFACE_PRESSURES)

    smoothing: float = Field(
        4, ge=0, description="smooth every statistic over this many degrees of latitude"
    )
    lengths: Literal["laplacian", "gradient"] = Field(
        "laplacian",
        description="fit horizontal lengths to the Laplacian, as NMC_Bkerror does, or to the "
        "gradient, which keeps the variance of the wind",
    )
    regularisation: Literal["ridge", "eof", "none"] = Field(
        "ridge", description="of the regression of T and ps, at a strength chosen on held-out dates"
    )
    rescale: bool = Field(
        True,
        description="adjust the lengths of ψ and χ, and σ of unbalanced T and ps, so that B gives "
        "back the samples' σ of u, v, T and ps",
    )


def build(space: Space, options: Options) -> Chain:
    if not space.geometry.is_global:
        raise BstatsError(
            f"The gsi model is GSI's global B, and this is {space.geometry}. "
            "For a limited area use --model wrfda or cmc."
        )
    state = state_variables(space, options)
    control, smoothing = control_variables(state), options.smoothing
    blocks: list[Block] = [Winds(space)] if space.has_winds else []
    if options.rescale:
        blocks.append(Matching.of(space, control, smoothing))
    blocks += _virtual_temperature(space, state)
    if space.has_winds:
        blocks.append(
            Regression(
                space, ("chi",), ("psi",), False, "latitude", smoothing, regularisation="none"
            )
        )
        if mass := tuple(name for name in state if name in ("t", *SURFACE_PRESSURES)):
            how = options.regularisation
            blocks.append(
                Regression(space, mass, ("psi",), True, "latitude", smoothing, regularisation=how)
            )
    blocks.append(StandardDeviation(space, control, "latitude", smoothing))
    if aloft := tuple(name for name in control if not describe(name).at_surface):
        blocks.append(VerticalGaussian(space, aloft, smoothing))
    blocks.append(HorizontalGaussian(space, control, options.lengths, smoothing))
    return Chain(space, state, tuple(blocks))


def _virtual_temperature(space: Space, state: tuple[str, ...]) -> list[Block]:
    humidity = [name for name in state if name in HUMIDITIES]
    if "t" not in state or not humidity:
        return []
    if not space.levels.has_pressure:
        logging.getLogger("bstats").warning(
            "The pressure of the levels is not known, so T stands in for virtual temperature."
        )
        return []
    return [VirtualTemperature(space, humidity[0])]
