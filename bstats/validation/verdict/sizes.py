"""Whether B's standard deviations are possible, and usual. The bounds are in `variables.py`."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.geometry.space import Space
from bstats.validation.couplings import TROPICS, width_of
from bstats.variables import Array, ErrorSizes, Variable

from .finding import Finding, Reading, Rule, filled, where
from .origin import Origin

_UNITS = "Check its units in the archive or file"
_ALLOWED = Rule(
    "possible_std",
    "σ against the atmosphere's",
    "at most",
    1,
    "below that of the difference between two unrelated days",
    f"No forecast is that wrong. {_UNITS}, and that the forecasts are of one model and valid time.",
    "fail",
)
_USUAL = Rule(
    "usual_std",
    "σ against the usual",
    "at most",
    4,
    "within a factor of {:g} of what is usual",
    f"{_UNITS}, and that the forecasts are those that you meant. Innovations can tell whether "
    "errors of this size are real.",
)
_STEPS = Rule(
    "std_steps",
    "σ from level to level",
    "at most",
    4,
    "within a factor of {:g} of that on the next level",
    "Errors of wind and T change little between levels of the troposphere. Look at those two "
    "levels in the archive or file: one may be in other units, or not from the same forecasts.",
)
# One storm can fill a narrower domain, at any latitude and from the ground to the jet.
_STORM_WIDTH = 1e6  # m
_LEAST_AREA = 0.2
_TROPOSPHERE = 1e4  # Pa
# Errors of forecasts double in about this time, over their first days.
_DOUBLING_HOURS = 72.0
# The spread of an ensemble of analyses, over the σ of 48 h − 24 h differences.
_INITIAL_SPREAD = 0.4


def sizes(dataset: xr.Dataset, chain: Chain, origin: Origin) -> Iterator[Finding]:
    """`dataset` has fresh implied figures."""
    known = {name: chain.space.describe(name).error_sizes for name in chain.variables}
    possible = {
        name: list(_against_climate(dataset, chain.space, name, row)) if row else []
        for name, row in known.items()
    }
    usual = {
        name: list(_against_usual(dataset, chain.space, name, row.usual, origin))
        if row and row.usual
        else []
        for name, row in known.items()
    }
    yield _judge(_ALLOWED, chain.space, possible)
    if origin.calibrated:
        rule = replace(_USUAL, advice=f"{_UNITS}, and in the innovations.")
        yield _judge(rule, chain.space, usual)
    else:
        yield _judge(_USUAL, chain.space, usual)
    smooth = [n for n in chain.variables if chain.space.describe(n).role in ("wind", "mass")]
    steps = (step for name in smooth for step in _steps(dataset, chain.space, name))
    yield _STEPS.judge_each(steps, "B has no wind or T on two levels of the troposphere")


def _judge(rule: Rule, space: Space, readings: dict[str, list[Reading]]) -> Finding:
    unjudged = [name for name in readings if not readings[name]]
    usual = ", ".join(name for name in unjudged if name not in space.extra_variables)
    parts = [f"{usual} on these levels"] * bool(usual)
    parts += ["extra variables"] * any(name in space.extra_variables for name in unjudged)
    aside = f"no bound is known for {', nor for '.join(parts)}" * bool(unjudged)
    return rule.judge_each((each for own in readings.values() for each in own), aside, aside)


def _against_climate(
    dataset: xr.Dataset, space: Space, name: str, bounds: ErrorSizes
) -> Iterator[Reading]:
    """Two unrelated states differ by √2 times the σ of the climate, and no forecasts do more."""
    row, variances = space.describe(name), dataset[f"implied_row_std_{name}"].values ** 2
    for region, rows, climate in _climates(space, name, bounds):
        stds = np.sqrt(np.average(variances, axis=1, weights=space.row_weights * rows))
        limits = np.sqrt(2) * climate
        for level in np.flatnonzero(np.isfinite(limits)).tolist():
            found = (
                f"σ of {where(space, name, level)}{region} is {_size(stds[level], row)}, and "
                f"unrelated days differ by up to {_size(limits[level], row)}"
            )
            yield Reading(name, float(stds[level] / limits[level]), found)


def _climates(space: Space, name: str, bounds: ErrorSizes) -> Iterator[tuple[str, Array, Array]]:
    """Each region's name, rows, and σ of the climate by level: NaN where that is not known."""
    hpa, *profiles = np.array(bounds.climate, float).T
    geometry = space.geometry

    def by_level(profile: Array) -> Array:
        if space.describe(name).at_surface or not space.levels.has_pressure:
            return np.full(space.count(name), profile.max())
        return np.interp(np.log(space.mean_pressure(name) / 100), np.log(hpa), profile, left=np.nan)

    tropical, elsewhere = map(by_level, profiles)
    if width_of(geometry) < _STORM_WIDTH:
        stormiest = profiles[1][hpa >= _TROPOSPHERE / 100].max(initial=0)
        yield "", np.ones(geometry.shape[0], bool), np.maximum(elsewhere, stormiest)
        return
    tropics = np.abs(geometry.row_latitudes) < TROPICS
    regions = (" in the tropics", tropics, tropical), (" outside the tropics", ~tropics, elsewhere)
    for region, rows, climate in regions:
        if space.row_weights @ rows >= _LEAST_AREA:
            yield region * (not rows.all()), rows, climate


def _against_usual(
    dataset: xr.Dataset, space: Space, name: str, usual: float, origin: Origin
) -> Iterator[Reading]:
    """At the median level of the troposphere, before truncation and scaling."""
    stds = dataset[f"implied_std_{name}"].values / np.sqrt(dataset.attrs["scaling"])
    if f"kept_share_{name}" in dataset:
        kept = dataset[f"kept_share_{name}"].values
        stds = stds / np.sqrt(np.where(kept > 0, kept, 1))
    levels = np.intersect1d(filled(space, name, stds), _troposphere(space, name))
    if not levels.size:
        return
    std, (least, most, source) = float(np.median(stds[levels])), _expected(origin)
    row, least, most = space.describe(name), usual * least, usual * most
    span = _size(most, row) if least == most else f"{least:.2g} to {_size(most, row)}"
    found = f"σ of {name} is about {_size(std, row)}, and {span} is usual for {source}"
    yield Reading(name, max(std / most, least / std, 1), found)


def _steps(dataset: xr.Dataset, space: Space, name: str) -> Iterator[Reading]:
    """The median level hides a faulty one. Those under a model's lid may have no variance."""
    row, stds = space.describe(name), dataset[f"implied_std_{name}"].values
    top = filled(space, name, stds).min(initial=len(stds))
    for pair in pairwise(level for level in _troposphere(space, name).tolist() if level >= top):
        least, most = sorted(stds[list(pair)])
        upper, lower = (f"{where(space, name, k)} is {_size(stds[k], row)}" for k in pair)
        if most > 0:
            factor = float(most / least) if least > 0 else np.inf
            yield Reading(name, factor, f"σ of {upper}, and that of {lower}")


def _troposphere(space: Space, name: str) -> Array:
    if space.describe(name).at_surface or not space.levels.has_pressure:
        return np.arange(space.count(name) // 2, space.count(name))
    return np.flatnonzero(space.mean_pressure(name) >= _TROPOSPHERE)


def _expected(origin: Origin) -> tuple[float, float, str]:
    """The least and the greatest usual σ, over that of 48 h − 24 h differences, and what of."""
    method, leads = origin.settings.get("method"), sorted(origin.settings.get("leads") or ())

    def growth(hours: float) -> float:
        # Beyond a week, errors are near the climate's.
        return 2 ** (min(hours, 168) / _DOUBLING_HOURS)

    if origin.calibrated or method not in ("nmc", "ensemble"):
        return _INITIAL_SPREAD, 1.0, "background errors"
    if method == "nmc" and len(leads) == 2:
        # The analyses between the two starts each add their own change.
        shorter, longer = leads
        factor = np.sqrt(min(longer - shorter, 168) / 24) * growth(shorter) / growth(24)
        return factor, factor, f"{longer:g} h − {shorter:g} h differences"
    if method == "nmc":
        return 1.0, 1.0, "48 h − 24 h differences"
    if not leads:
        return _INITIAL_SPREAD, 1.0, "ensembles of short range"
    hours = " to ".join(dict.fromkeys(f"{lead:g}" for lead in (leads[0], leads[-1])))
    least, most = (_INITIAL_SPREAD * growth(lead) for lead in (leads[0], leads[-1]))
    return least, most, f"ensembles at {hours} h"


def _size(value: float, row: Variable) -> str:
    units = row.units
    number = f"{value:.0f}" if value >= 10 else f"{value:.2g}"
    return (
        number
        if units == "1"
        else f"{number} {units.replace(' s-1', '/s').replace(' kg-1', '/kg')}"
    )
