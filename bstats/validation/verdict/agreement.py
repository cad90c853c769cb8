"""Whether B gives back the standard deviations and length scales of its samples."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import xarray as xr

from bstats.covariance.core.matrices import divide
from bstats.covariance.uncertainty.patchiness import has_variance
from bstats.formats.b_file import figures_of
from bstats.geometry.space import Space
from bstats.variables import POTENTIALS, Array

from .finding import NO_SAMPLES, STANDARD_ERRORS, Finding, Reading, Rule, filled, where
from .origin import Origin, either

_WITHIN = "within a factor of {:g} of the sample's"
_FAR, _GROSS = 1.5, 3.0
# Under this share of an extra's largest σ, a level holds a few patches, which no region is sure of.
_FAINT = 0.1


@dataclass(frozen=True)
class _Ratio:
    """Implied over sample, and the standard error that the draws leave in its logarithm."""

    variable: str
    value: float
    noise: float
    where: str

    @property
    def factor(self) -> float:
        """How far from one it surely is, either way."""
        if self.value <= 0:
            return np.inf
        return float(np.exp(max(abs(np.log(self.value)) - STANDARD_ERRORS * self.noise, 0)))


def agreement(dataset: xr.Dataset, space: Space, origin: Origin) -> Iterator[Finding]:
    regions = {f" in {name}": rows for name, rows in space.geometry.regions.items()}
    yield _judge(_domain_rule(origin), "σ", _std_ratios(dataset, space, _everywhere(space)))
    yield _judge(_regional_rule(origin), "σ", _std_ratios(dataset, space, regions))
    lengths = _length_rule(origin)
    if any(block["kind"] == "wrfda_sweeps" for block in json.loads(dataset.attrs["blocks"])):
        yield lengths.skip(
            "WRFDA's lengths are fitted to correlations at a distance, not to gradients"
        )
    else:
        yield _judge(lengths, "L", _length_ratios(dataset, space))
    yield _scaling(dataset, origin)


def std_gaps(dataset: xr.Dataset, space: Space) -> list[str]:
    """A warning if σ over the domain is surely far from the samples' on any level."""
    far = [r for r in _std_ratios(dataset, space, _everywhere(space)) if r.factor > _FAR]
    if not far:
        return []
    worst = max(far, key=lambda ratio: ratio.factor)
    others = f", and {len(far) - 1} more are beyond a factor of {_FAR:g}" * (len(far) > 1)
    return [
        f"B does not give back the σ of its samples: that of {worst.where} is {worst.value:.3g} "
        f"times theirs{others}. `bstats show` gives each level; try another --model, or other "
        "options of this one."
    ]


def _domain_rule(origin: Origin) -> Rule:
    cures = origin.other_options(rescale=True, smoothing=0, kept_variance=1)
    advice = (
        "σ sets the weight of observations. If the file was edited, go back to the one that "
        f"bstats wrote; otherwise try {either(cures + origin.other_models('waveband'))}."
    )
    rule = Rule("implied_std", "σ over the domain", "at most", 1.2, _WITHIN, advice)
    if origin.calibrated:
        return replace(rule, advice="B was calibrated, so its σ is meant to differ from theirs.")
    return replace(rule, wanted=f"{_WITHIN}; a factor of {_GROSS:g} fails", gross=_GROSS)


def _regional_rule(origin: Origin) -> Rule:
    cures = [*origin.other_models("waveband"), *origin.other_options(rescale=True, smoothing=0)]
    advice = (
        "If observations in that region matter to you, try "
        f"{either([*cures, 'a smaller domain'])}, so that σ follows the samples' by latitude."
    )
    # It never fails: one σ for each level is what some systems use, however much errors vary.
    return Rule("regional_std", "σ by region", "at most", 1.33, _WITHIN, advice)


def _length_rule(origin: Origin) -> Rule:
    cures = origin.other_options(kept_variance=1, filter="measured")
    advice = (
        "Daley's length says how rough increments are, and not how far they reach. Try "
        f"{either(cures + origin.other_models('cmc', 'waveband'))}; `bstats compare` says whether "
        "the analysis gains."
    )
    return Rule("length_scale", "Length scales at short range", "at most", 1.33, _WITHIN, advice)


def _scaling(dataset: xr.Dataset, origin: Origin) -> Finding:
    """The ratios above leave the scaling out, so a strange one is caught here."""
    advice = (
        "The innovations gave this factor: check their units, and that they are of this model."
        if origin.calibrated
        else "The factor multiplies the variance and not σ. Centres use 0.25 to 0.75, and "
        "`bstats calibrate` finds a value from innovations."
    )
    rule = Rule("scaling", "Scaling of the variances", "at most", 1.5, "from 0.2 to 1.5", advice)
    if not origin.estimated:
        return rule.skip(NO_SAMPLES)
    scaling = float(dataset.attrs["scaling"])
    if scaling < 1:
        rule = replace(rule, side="at least", bound=0.2)
    found = f"{scaling:.3g}, which makes every σ {scaling**0.5:.2f} times the sample's"
    return rule.judge(scaling, "1: the variances are not scaled" if scaling == 1 else found)


def _judge(rule: Rule, quantity: str, ratios: Iterable[_Ratio]) -> Finding:
    def reading(ratio: _Ratio) -> Reading:
        size = f"{ratio.value:.2f}" if ratio.value >= 0.1 else f"{ratio.value:.2g}"
        found = f"{quantity} of {ratio.where} is {size} times the sample's"
        if rule.holds(ratio.factor) and not rule.holds(replace(ratio, noise=0).factor):
            found += ", which the noise of the draws may explain"
        return Reading(ratio.variable, ratio.factor, found)

    # Of those that noise may wholly explain, the surest is named.
    return rule.judge_each(map(reading, sorted(ratios, key=lambda r: r.noise)), NO_SAMPLES)


def _everywhere(space: Space) -> dict[str, np.ndarray]:
    return {"": np.ones(space.geometry.shape[0], bool)}


def _std_ratios(
    dataset: xr.Dataset, space: Space, regions: dict[str, np.ndarray]
) -> Iterator[_Ratio]:
    sample, implied = (figures_of(dataset, f"{s}_row_std") for s in ("sample", "implied"))
    # ψ and χ are not observed, and on a limited area the winds do not determine them.
    for name in [
        name for name in sample if name in implied and not space.describe(name).is_potential
    ]:
        row = space.describe(name)
        whole = np.sqrt(sample[name].values ** 2 @ space.row_weights)
        peak = whole.max()
        for region, rows in regions.items():
            weights = space.row_weights * rows
            wanted, given = (stds[name].values ** 2 @ weights for stds in (sample, implied))
            share, counted = weights.sum(), has_variance(row, np.sqrt(wanted))
            if name in space.extra_variables:
                # A few rows may hold all its variance, and then the draws average over no more.
                share = divide(given**2, implied[name].values ** 4 @ weights).clip(1e-9)
                counted = has_variance(row, np.sqrt(wanted / weights.sum()), peak)
                if not rows.all():
                    counted &= whole >= _FAINT * peak
            noise = _noise(dataset, space, name, share)
            for level in np.flatnonzero(counted).tolist():
                value = np.sqrt(given[level] / wanted[level] / dataset.attrs["scaling"])
                yield _Ratio(name, value, float(noise[level]), where(space, name, level) + region)


def _length_ratios(dataset: xr.Dataset, space: Space) -> Iterator[_Ratio]:
    sample, implied = (figures_of(dataset, f"{s}_length_scale") for s in ("sample", "implied"))
    undetermined = set(POTENTIALS) - set(space.geometry.wind_variables)
    for name in [name for name in sample if name in implied and name not in undetermined]:
        noise = _noise(dataset, space, name, 1.0)
        needed = [sample[name], implied[name]]
        if name in space.extra_variables:
            needed.append(dataset[f"sample_std_{name}"])
        for level in reduce(np.intersect1d, (filled(space, name, x.values) for x in needed)):
            value = implied[name].values[level] / sample[name].values[level]
            yield _Ratio(name, value, float(noise[level]), where(space, name, level))


def _noise(dataset: xr.Dataset, space: Space, name: str, share: Array | float) -> Array:
    """The relative standard error of an implied σ over a share of the domain, by level.

    For Gaussian correlations its square is π L² / (2 × area × draws).
    """
    lengths = figures_of(dataset, "implied_length_scale")
    row = space.describe(name)
    length = next(
        (lengths[form] for form in (name, *space.table.families[row.family]) if form in lengths),
        None,
    )
    draws = dataset[f"implied_std_{name}"].attrs.get("draws")
    if length is None or not draws:
        return np.zeros(space.count(name))
    # The wind of a Gaussian ψ has this length.
    metres = 1e3 * length.values / (np.sqrt(2) if row.is_component and name not in lengths else 1)
    return np.sqrt(np.minimum(np.pi * metres**2 / (share * space.geometry.area), 1) / (2 * draws))
