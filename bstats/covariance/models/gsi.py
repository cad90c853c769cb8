"""GSI's B: regression on ψ, σ, and horizontal and vertical lengths, all by latitude."""

import logging
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from pydantic import Field

from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.ice_saturation import IceSaturation
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.vertical_filter import VerticalFilter
from bstats.covariance.blocks.virtual_temperature import VirtualTemperature
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.sums import Moments
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import HUMIDITIES, SURFACE_PRESSURES, Array

from . import RelativeHumidityOptions, RowBins, by_bins, control_variables, state_variables
from .gsi_matching import Matching
from .parts import TaperOptions, needs_rows

# Of the surface pressure: regional GSI has no balanced χ above it.
_LOWEST_SHARE = 0.8
# Of the latitudes that the rows span: as much as those of one row may differ.
_MOST_BEND = 0.5


class Options(RelativeHumidityOptions, TaperOptions):
    surface_forms = ("ps", *SURFACE_PRESSURES)

    smoothing: float = Field(
        4, ge=0, description="smooth every statistic over this many degrees of latitude"
    )
    bins: RowBins | None = Field(
        None,
        description="statistics for each latitude or for the whole domain; by default the first "
        "on the globe and in a tall limited area",
    )
    lengths: Literal["laplacian", "gradient", "distance"] | None = Field(
        None,
        description="fit horizontal lengths to the Laplacian, as NMC_Bkerror does (the default on "
        "the globe); to the gradient, which keeps the variance of the wind; or, but for ψ and χ, "
        "to the correlation at a distance (the default in a limited area)",
    )
    regularisation: Literal["ridge", "eof", "none"] = Field(
        "ridge", description="of the regression of T and ps, at a strength chosen on held-out dates"
    )
    rescale: bool = Field(
        True,
        description="adjust the lengths of ψ and χ, and σ of unbalanced T and ps, so that B gives "
        "back the samples' σ of u, v, T and ps",
    )


@dataclass(frozen=True, eq=False)
class _LowRegression(Regression):
    """That of χ on ψ in a limited area. Once fitted, it is an ordinary one with zeros aloft."""

    def fit(self, moments: Moments) -> Any:
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        block = Regression(**settings).fit(moments)
        values = block.coefficients("chi", "psi") * has_balanced_chi(self.space)
        return block.with_coefficients({("chi", "psi"): values})


def has_balanced_chi(space: Space) -> Array:
    """The levels on which regional GSI regresses χ on ψ, as a mask."""
    mask = space.mean_pressure() >= _LOWEST_SHARE * space.mean_pressure("ps")
    mask[0] = False
    return mask


def rows_follow_latitude(space: Space) -> bool:
    """Whether a statistic of each row can be given to GSI as one of latitude."""
    geometry = space.geometry
    rows = geometry.row_latitudes
    if geometry.is_global:
        return True
    along = np.ptp(np.asarray(geometry.to_dataset()["latitude"]), axis=1).max()
    return bool((np.diff(rows) > 0).all() and along < _MOST_BEND * np.ptp(rows))


def build(space: Space, options: Options) -> Chain:
    is_global, bins = space.geometry.is_global, _bins(space, options.bins)
    lengths = options.lengths or ("laplacian" if is_global else "distance")
    if is_global and lengths == "distance":
        raise BstatsError("lengths=distance is for a limited area. Give laplacian or gradient.")
    state = state_variables(space, options)
    control, smoothing = control_variables(state), options.smoothing
    blocks: list[Block] = [Winds(space)] if space.has_winds else []
    if options.rescale:
        blocks.append(Matching.of(space, control, bins, smoothing))
    blocks += _virtual_temperature(space, state)
    if space.has_winds:
        blocks += _balance(space, state, bins, options)
    if "rh" in state and space.levels.has_pressure:
        blocks.append(IceSaturation.of(space))
    for kind, names in by_bins(space, control, bins).items():
        blocks.append(StandardDeviation(space, names, kind, smoothing))
    if aloft := tuple(name for name in control if not space.describe(name).at_surface):
        blocks.append(VerticalFilter(space, aloft, smoothing, bins=bins))
    blocks.append(
        HorizontalGaussian(space, control, lengths, smoothing, bins=bins, polar_patches=is_global)
    )
    return Chain(space, state, tuple(blocks))


def _bins(space: Space, asked: RowBins | None) -> RowBins:
    if space.geometry.is_global:
        return asked or "latitude"
    if asked == "latitude" and not rows_follow_latitude(space):
        raise BstatsError(
            "GSI's statistics vary with latitude alone, and the rows of this domain do not follow "
            "it. Give --option bins=domain."
        )
    return asked or (
        "latitude" if needs_rows(space, None) and rows_follow_latitude(space) else "domain"
    )


def _balance(space: Space, state: tuple[str, ...], bins: RowBins, options: Options) -> list[Block]:
    smoothing = options.smoothing if bins == "latitude" else 0.0
    is_low = not space.geometry.is_global and space.levels.has_pressure
    kind = _LowRegression if is_low else Regression
    blocks: list[Block] = [
        kind(space, ("chi",), ("psi",), False, bins, smoothing, regularisation="none")
    ]
    if mass := tuple(name for name in state if name in ("t", *SURFACE_PRESSURES)):
        how = options.regularisation
        blocks.append(
            Regression(
                space,
                mass,
                ("psi",),
                True,
                bins,
                smoothing,
                regularisation=how,
                tapered=options.taper,
            )
        )
    return blocks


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
