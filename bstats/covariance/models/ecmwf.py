"""Balance by wavenumber, and non-separable correlations (Bouttier, Derber and Fisher)."""

from typing import Literal

from pydantic import Field

from bstats.covariance.balance import with_regressions
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.core.chain import Chain
from bstats.geometry.space import Space
from bstats.variables import HUMIDITIES, SURFACE_PRESSURES

from . import cmc
from .parts import AreaOptions, TaperOptions, needs_rows, rescaled


class Options(AreaOptions, TaperOptions):
    humidity_balance: bool = Field(
        False, description="couple humidity to mass, divergence, T and surface pressure (Berre)"
    )
    regularisation: Literal["ridge", "eof", "none"] = Field(
        "ridge", description="of the regressions, at strengths chosen on held-out dates"
    )
    bins: Literal["latitude", "domain"] | None = Field(
        None,
        description="whether σ varies by latitude (the default on the globe) or holds over the "
        "domain (the default for a limited area, and there always so for ψ and χ)",
    )
    smoothing: float = Field(0, ge=0, description="smooth σ over this many degrees of latitude")
    localisation: float = Field(
        0, ge=0, description="damp vertical correlations by a Gaussian of this width in ln p"
    )
    rescale: bool | None = Field(
        None,
        description="fit the implied σ to the samples' at the end (default: in a limited area)",
    )


def build(space: Space, options: Options) -> Chain:
    shared = options.model_dump(include=set(cmc.Options.model_fields) - {"rescale"})
    chain = cmc.build(space, cmc.Options(balance=False, rescale=False, **shared))
    mass = tuple(name for name in chain.variables if name in ("t", *SURFACE_PRESSURES))
    wind: tuple[str, ...] = ("balanced_mass", "chi") if space.has_winds else ()
    steps = [(wind[1:], wind[:1]), (mass, wind)]
    if options.humidity_balance:
        steps.append((tuple(name for name in chain.variables if name in HUMIDITIES), wind + mass))
    regressions = [
        Regression(
            space,
            *step,
            bins="wavenumber",
            regularisation=options.regularisation,
            tapered=options.taper,
        )
        for step in steps
        if all(step)
    ]
    chain = with_regressions(chain, regressions)
    # The longest bands of a limited area's samples are not those of B's waves.
    is_global = space.geometry.is_global
    if options.rescale is False or (options.rescale is None and is_global):
        return chain
    by_row = is_global or needs_rows(space, options.bins)
    return rescaled(chain, "latitude" if by_row else "domain", options.smoothing)
