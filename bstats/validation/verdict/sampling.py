"""Whether the samples were enough, and sound."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.core.sums import FEWEST_DEGREES_OF_FREEDOM
from bstats.covariance.uncertainty.error_bars import outlier_name
from bstats.covariance.uncertainty.jackknife import CONFIDENCE
from bstats.covariance.uncertainty.outliers import FEWEST_SAMPLES
from bstats.covariance.uncertainty.patchiness import has_variance
from bstats.formats.b_file import figures_of
from bstats.geometry.space import Space
from bstats.summary import ENOUGH_FOR_ERROR_BARS, fewest_carrying, summarise

from .finding import NO_SAMPLES, Finding, Reading, Rule, filled, where
from .origin import Origin

_MOST_NAMED = 3
_MORE_MEMBERS = "Add members, or the ensembles of other cases"


def sampling(dataset: xr.Dataset, space: Space, origin: Origin) -> Iterator[Finding]:
    summary = summarise(dataset)
    too_few = f"error bars need {ENOUGH_FOR_ERROR_BARS}" if summary["samples"] else NO_SAMPLES
    yield _sample_size(summary, origin)
    yield _effective_size(summary, origin, too_few)
    yield _sampling_error(dataset, space, origin, too_few)
    yield _outliers(dataset, space, summary, origin)
    yield _kept_share(dataset, space)
    if summary["carrying_samples"]:
        yield _carrying_samples(summary, origin)


def _sample_size(summary: dict[str, Any], origin: Origin) -> Finding:
    advice = (
        f"{_MORE_MEMBERS}: one ensemble shows the errors of its own weather, not the usual ones."
        if origin.one_ensemble
        else "Add dates, a month at least: a few samples show the weather of their days, and not "
        "its usual errors."
    )
    title, wanted = "Number of samples", "{:g} degrees of freedom or more"
    rule = Rule("sample_size", title, "at least", FEWEST_DEGREES_OF_FREEDOM, wanted, advice)
    samples, dof = summary["samples"], summary["degrees_of_freedom"]
    found = f"{samples} samples, with {dof} degree{'s' * (dof != 1)} of freedom"
    return rule.judge(dof, found) if samples else rule.skip(NO_SAMPLES)


def _effective_size(summary: dict[str, Any], origin: Origin, too_few: str) -> Finding:
    advice = (
        f"{_MORE_MEMBERS}."
        if origin.one_ensemble
        else "Lengthen the period: more samples from the same days would add little."
    )
    title, wanted = "Independent samples", "worth {:g} or more"
    rule = Rule("effective_samples", title, "at least", 10, wanted, advice)
    sizes, correlations = summary["effective_samples"], summary["serial_correlation"]
    if origin.one_ensemble and sizes:
        found = f"{summary['samples']} members of one date, which are taken as independent"
        return rule.judge(summary["samples"], found)
    readings = (
        Reading(
            name,
            size,
            f"{size:.0f} for {name}, whose successive samples correlate at "
            f"{correlations[name]:z.2f}",
        )
        for name, size in sizes.items()
        if name in summary["variables"]
    )
    return rule.judge_each(readings, too_few)


def _carrying_samples(summary: dict[str, Any], origin: Origin) -> Finding:
    more = _MORE_MEMBERS if origin.one_ensemble else "Add dates on which it is present"
    advice = f"The variable's σ and correlations are those of a few events. {more}."
    title, least = "Samples that carry the extra variables", fewest_carrying(summary)
    rule = Rule("carrying_samples", title, "at least", least, "{:g} or more", advice)
    readings = (
        Reading(
            name,
            count,
            f"{count:.1f} of {summary['samples']} for {name}, on "
            f"{100 * summary['carrying_share'][name]:.3g}% of the area",
        )
        for name, count in summary["carrying_samples"].items()
    )
    return rule.judge_each(readings, NO_SAMPLES)


def _sampling_error(dataset: xr.Dataset, space: Space, origin: Origin, too_few: str) -> Finding:
    dated = "sampled_days" in dataset
    advice = "Add dates; `bstats show` says how many." if dated else "Add samples."
    rule = Rule(
        "sampling_error",
        "Sampling error of σ",
        "at most",
        0.15,
        f"within {{:.0%}} over the domain, with {CONFIDENCE:.0%} confidence",
        f"{_MORE_MEMBERS}." if origin.one_ensemble else advice,
    )
    readings = []
    for name, lower in figures_of(dataset, "sample_std_lower").items():
        std, upper = (dataset[f"sample_std_{side}{name}"].values for side in ("", "upper_"))
        levels = filled(space, name, std)
        if name in dataset.attrs["state_variables"].split() and levels.size:
            ends = np.stack([lower.values, upper])[:, levels] / std[levels]
            error = float(np.median(np.abs(ends - 1).max(axis=0)))
            median = " at its median level" * (levels.size > 1)
            readings.append(Reading(name, error, f"{error:.1%} for {name}{median}"))
    return rule.judge_each(readings, too_few)


def _outliers(
    dataset: xr.Dataset, space: Space, summary: dict[str, Any], origin: Origin
) -> Finding:
    what = "members" if origin.one_ensemble else "dates"
    advice = (
        f"Look at the forecasts of those {what}. If they are faulty, leave them out and estimate "
        "again."
    )
    rule = Rule("outlying_dates", f"Outlying {what}", "at most", 0, "none", advice)
    if not summary["samples"]:
        return rule.skip(NO_SAMPLES)
    if "outlying" not in dataset or summary["samples"] < FEWEST_SAMPLES:
        return rule.skip(f"it takes {FEWEST_SAMPLES} samples to tell an outlier")
    outliers = summary["outlying_dates"]
    named = [_outlier(space, item) for item in outliers[:_MOST_NAMED]]
    if rest := outliers[_MOST_NAMED:]:
        variables = dict.fromkeys(name for item in rest for name in item["variables"])
        named.append(f"and {len(rest)} more, in {', '.join(variables)}")
    found = "; ".join(named) or f"none of {summary['samples']} samples stands out in size"
    return rule.judge(len(outliers), found)


def _outlier(space: Space, item: dict[str, Any]) -> str:
    name, levels = item["variable"], space.levels_of(item["variable"])
    known = levels and item["level"] in levels.values
    place = where(space, name, levels.values.index(item["level"])) if levels and known else name
    others = ", ".join(other for other in item["variables"] if other != name)
    also = f", and it stands out in {others} too" * bool(others)
    ratio = float(f"{item['rms_ratio']:.2g}")
    size = f"{ratio:g} times its usual size"
    return f"in the sample {outlier_name(item)}, {place} is {size}{also}"


def _kept_share(dataset: xr.Dataset, space: Space) -> Finding:
    advice = (
        "Raise the truncation if the archive's grid allows, or count the scales that B leaves out "
        "as error of representativeness in the observations."
    )
    title = "Variance kept by the truncation"
    rule = Rule("kept_share", title, "at least", 0.5, "{:.0%} or more", advice)
    stds, readings = figures_of(dataset, "sample_std"), []
    for name, shares in figures_of(dataset, "kept_share").items():
        varying = np.isfinite(shares.values) & (stds[name].values > 0 if name in stds else True)
        if name in space.extra_variables and name in stds:
            varying &= has_variance(space.describe(name), stds[name].values)
        if name in dataset.attrs["state_variables"].split() and varying.any():
            share = float(shares.values[varying].mean())
            mean = " on average over its levels" * int(varying.sum() > 1)
            readings.append(Reading(name, share, f"{share:.0%} for {name}{mean}"))
    return rule.judge_each(readings, NO_SAMPLES)
