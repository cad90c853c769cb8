"""Whether B ties mass and divergence to the wind as physics does, in sign and in size."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.validation.couplings import TROPICS, Coupling, grid_points
from bstats.validation.geostrophy import Geostrophy, Link
from bstats.validation.structure import Structure
from bstats.variables import describe

from .finding import STANDARD_ERRORS, Finding, Reading, Rule, signed
from .origin import Origin, either

# With fewer degrees of freedom, a correlation down to the second figure may be chance.
_FEW_DEGREES_OF_FREEDOM, _BEYOND_CHANCE = 10, -0.25
_LEAST_CORRELATION = 0.05
# Friction and curvature change the wind by well under a factor of 3. But much of the shear of a B
# is tied to nothing, so less is expected of T: NCEP's regional B has as little as 0.16.
_GEOSTROPHIC_FACTOR, _SHARE_OF_SHEAR = 3.0, 0.375
_SIGNS = {
    "surface_pressure": "low pressure",
    "temperature": "a cold layer below",
    "convergence": "inflow",
}


def balance(
    dataset: xr.Dataset, chain: Chain, structure: Structure, origin: Origin
) -> Iterator[Finding]:
    couplings = structure.couplings
    mass = [coupling for coupling in couplings if coupling.kind != "convergence"]
    friction = [coupling for coupling in couplings if coupling.kind == "convergence"]
    latitudes = grid_points(chain.space.geometry)[0]
    why = (
        "B has no wind"
        if not chain.has_winds
        else f"the domain lies within {TROPICS:g}° of the equator"
        if not couplings and np.mean(np.abs(latitudes) < TROPICS) > 0.5
        else None
    )
    no_mass = why or "B has no surface pressure under its levels, nor T on levels close together"
    few = 0 < dataset.attrs.get("degrees_of_freedom", 0) < _FEW_DEGREES_OF_FREEDOM
    suspects = _suspects(origin, latitudes, chain.space.geometry.is_global)
    sign = Rule(
        "balance_sign",
        "Sign of the mass–wind balance",
        "at least",
        -0.05,
        "correlations not below {:g}",
        suspects,
        "fail",
    )
    inflow = Rule(
        "friction_sign",
        "Sign of the frictional inflow",
        "at least",
        -0.1,
        "a correlation not below {:g}",
        f"Friction draws air into cyclones. {suspects}",
        "fail",
    )
    yield _sign(sign, mass, few) if mass else sign.skip(no_mass)
    yield _strength(mass, no_mass, origin)
    yield _geostrophy(structure.geostrophy, few, origin, suspects)
    no_friction = why or "no level lies in the boundary layer"
    yield _sign(inflow, friction, few) if friction else inflow.skip(no_friction)


def _suspects(origin: Origin, latitudes: np.ndarray, is_global: bool) -> str:
    """What can turn a balance round."""
    if not origin.estimated:
        place = "" if is_global else ", and that B lies at the latitude that the file was made for"
        return f"Check the order of the file's levels and rows{place}."
    if latitudes.min() < -TROPICS and latitudes.max() > TROPICS:
        # The other models have the Coriolis parameter in their balance.
        cures = origin.other_options(bins="latitude") if origin.model in ("gsi", "wrfda") else []
        if cures:
            return f"One regression on ψ cannot suit both hemispheres: use {either(cures)}."
    return (
        "Check that the archive's latitudes, the order of its levels and the directions of u and v "
        "are as its metadata say."
    )


def _switches(origin: Origin) -> list[str]:
    """What would turn on a balance that an option turned off."""
    options = origin.options
    cures = origin.other_options(balance=True) if options.get("balance") is False else []
    cures += origin.other_options(balance="factor") if options.get("balance") == "none" else []
    cures += origin.other_options(cv_options=5) if options.get("cv_options") == 7 else []
    return cures + origin.other_options(winds="potentials")


def _strength(mass: Sequence[Coupling], why_none: str, origin: Origin) -> Finding:
    switches = _switches(origin)
    cure = f"estimate with {' and '.join(switches)}" if switches else "try levels closer together"
    advice = "Without it, observations of wind do not correct mass. That is usual at convective "
    advice += f"scales; at others, {cure}." if origin.estimated else "scales, and at no others."
    title, wanted = "Strength of the mass–wind balance", "a correlation of {:g} or more in size"
    rule = Rule("balance_strength", title, "at least", _LEAST_CORRELATION, wanted, advice)
    if not mass:
        return rule.skip(why_none)
    strongest = max(mass, key=lambda coupling: abs(coupling.correlation))
    return rule.judge(abs(strongest.correlation), f"at its strongest, {_says(strongest)}")


def _geostrophy(found: Geostrophy, few_samples: bool, origin: Origin, suspects: str) -> Finding:
    switches = _switches(origin)
    advice = "At these scales an observation of wind must correct mass. " + (
        f"Estimate with {' and '.join(switches)}."
        if switches
        else "Check the units of the wind and of the variable named, and that both are of the same "
        f"forecasts. {suspects}"
    )
    least = _SHARE_OF_SHEAR / _GEOSTROPHIC_FACTOR
    wanted = f"within a factor of {{:g}} of the geostrophic, or for T down to {least:g} of it"
    title = "Size of the mass–wind balance"
    rule = Rule("geostrophy", title, "at most", _GEOSTROPHIC_FACTOR, wanted, advice, "fail")
    if few_samples:
        advice += " So few samples can also give this by chance."
        rule = replace(rule, severity="warn", advice=advice)
    scale = f"in waves over {round(found.wavelength / 1e3, -1):.0f} km long"
    return rule.judge_each(map(_size, found.links), found.obstacle, scale)


def _size(link: Link) -> Reading:
    """The factor by which a link is surely too strong or too weak."""
    least, most = (link.size + side * STANDARD_ERRORS * link.noise for side in (-1, 1))
    expected = 1 if describe(link.variable).at_surface else _SHARE_OF_SHEAR
    factor = max(least, expected / most if most > 0 else np.inf, 1)
    size = f"{link.size:z.2f}".replace("-", "−")
    found = (
        f"the {link.variable} that goes with the wind is {size} times the geostrophic in the "
        f"{link.hemisphere} hemisphere"
    )
    return Reading(link.variable, factor, found)


def _sign(rule: Rule, couplings: Sequence[Coupling], few_samples: bool) -> Finding:
    if all(abs(coupling.correlation) < _LEAST_CORRELATION for coupling in couplings):
        return rule.skip("B has next to no such link")
    worst = min(couplings, key=lambda coupling: coupling.correlation + 4 * coupling.noise)
    # On a small domain the draws are noisy, and the bound gives way by that much.
    out = [c for c in couplings if c.correlation < min(rule.bound, round(-4 * c.noise, 2))]
    worst = min(out, key=lambda coupling: coupling.correlation, default=worst)
    rule = replace(rule, bound=min(rule.bound, round(-4 * worst.noise, 2)))
    if few_samples and _BEYOND_CHANCE < worst.correlation < rule.bound:
        advice = "So weak a wrong sign can come from so few samples by chance. Add samples."
        rule = replace(rule, severity="warn", advice=advice)
    return rule.judge(worst.correlation, "; ".join(map(_says, out)) or f"at worst, {_says(worst)}")


def _says(coupling: Coupling) -> str:
    return (
        f"cyclonic flow correlates at {signed(coupling.correlation)} with {_SIGNS[coupling.kind]} "
        f"in the {coupling.hemisphere} hemisphere"
    )
