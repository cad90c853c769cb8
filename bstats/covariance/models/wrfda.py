"""WRFDA's cv_options 5, 6 and 7: regression on ψ, vertical EOFs and a length for each mode."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bstats.covariance.blocks.gen_be_modes import GenBeModes
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.spectral_filter import SpectralFilter
from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps
from bstats.covariance.blocks.wrfda_winds import WrfdaWinds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.filters import plane_for
from bstats.geometry.space import Space
from bstats.variables import HUMIDITIES, POTENTIALS, SURFACE_PRESSURES

from . import RelativeHumidityOptions, control_variables, state_variables
from .wrfda_matching import Matching

# Degrees of latitude. Balance changes its sign at the equator, so one regression is wrong in a
# domain that reaches this far on both sides. Its rows' are then smoothed over the second.
_OUT_OF_THE_TROPICS, _SMOOTHING = 15.0, 4.0


class Options(RelativeHumidityOptions):
    surface_forms = ("ps", *SURFACE_PRESSURES)

    cv_options: int = Field(
        5,
        ge=5,
        le=7,
        description="5: χ, T and ps regressed on ψ; 6: also on unbalanced χ, and humidity on all; "
        "7: u and v, with no balance",
    )
    estimator: Literal["bstats", "gen_be"] = Field(
        "bstats", description="gen_be follows that program's stages 1 to 4 and gives its numbers"
    )
    bins: Literal["domain", "latitude"] | None = Field(
        None,
        description="one regression for the domain (bin_type 5) or each row (bin_type 1); by "
        "default the second where the domain reaches far into both hemispheres",
    )
    smoothing: float = Field(
        0, ge=0, description="smooth the regressions of rows over this many degrees of latitude"
    )
    n_smth_sl: int = Field(
        2, ge=0, le=1000, description="passes of gen_be's smoothing of lengths across modes"
    )

    @property
    def fits_plain_rh(self) -> bool:
        return self.estimator == "gen_be" and self.humidity is None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        exact = self.estimator == "gen_be"
        if exact and (self.cv_options == 6 or self.smoothing):
            raise ValueError("estimator=gen_be takes cv_options 5 or 7, and no smoothing")
        if not exact and self.n_smth_sl != type(self).model_fields["n_smth_sl"].default:
            raise ValueError("n_smth_sl needs estimator=gen_be")
        if self.smoothing and self.bins != "latitude":
            raise ValueError("smoothing needs bins=latitude")
        return self


def build(space: Space, options: Options) -> Chain:
    state = control = state_variables(space, options)
    regional, exact = not space.geometry.is_global, options.estimator == "gen_be"
    if exact:
        plane_for(space.geometry, "gen_be estimator")
    has_psi = space.has_winds and options.cv_options != 7
    blocks: list[Block] = [Matching.of(space, state, has_psi)] if regional and not exact else []
    if has_psi:
        control = control_variables(state)
        blocks += [(WrfdaWinds if regional else Winds)(space), *_balance(space, state, options)]
    blocks.append((GenBeModes if exact else VerticalModes)(space, control, mass_weighted=False))
    if regional:
        blocks.append(WrfdaSweeps(space, control, options.estimator, options.n_smth_sl))
    else:
        blocks.append(SpectralFilter(space, control, "gaussian"))
    return Chain(space, state, tuple(blocks))


def _balance(space: Space, state: tuple[str, ...], options: Options) -> list[Block]:
    exact, rows = options.estimator == "gen_be", space.geometry.row_latitudes
    bins, smoothing = options.bins or "domain", options.smoothing
    if not (options.bins or exact) and min(rows.max(), -rows.min()) > _OUT_OF_THE_TROPICS:
        bins, smoothing = "latitude", _SMOOTHING

    def regression(targets: tuple[str, ...], predictors: tuple[str, ...]) -> Regression:
        column = targets != ("chi",)
        return Regression(
            space,
            targets,
            predictors,
            column,
            bins,
            smoothing,
            regularisation="none" if not column else "gen_be" if exact else "ridge",
            weighted=not exact,
        )

    mass = tuple(name for name in state if name in ("t", *SURFACE_PRESSURES))
    humidity = tuple(name for name in state if name in HUMIDITIES)
    wind = POTENTIALS if options.cv_options == 6 else ("psi",)
    steps = [(("chi",), ("psi",)), (mass, wind)]
    moist = [(humidity, wind + mass)] if options.cv_options == 6 else []
    return [regression(targets, predictors) for targets, predictors in (*steps, *moist) if targets]
