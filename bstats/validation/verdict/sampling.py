"""Whether the samples were enough, and sound."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.core.sums import FEWEST_BLOCKS, FEWEST_DEGREES_OF_FREEDOM
from bstats.covariance.uncertainty.jackknife import CONFIDENCE
from bstats.covariance.uncertainty.outliers import FEWEST_SAMPLES
from bstats.formats.b_file import figures_of
from bstats.summary import summarise

from .finding import Finding, Rule

_MOST_NAMED = 3

_SAMPLE_SIZE = Rule(
    "sample_size",
    "Number of samples",
    "at least",
    FEWEST_DEGREES_OF_FREEDOM,
    "{:g} degrees of freedom or more",
    "Add dates, a month at least: a few samples show the weather of their days, and not its usual "
    "errors.",
)
_EFFECTIVE_SIZE = Rule(
    "effective_samples",
    "Independent samples",
    "at least",
    10,
    "worth {:g} or more",
    "Lengthen the period: more samples from the same days would add little.",
)
_SAMPLING_ERROR = Rule(
    "sampling_error",
    "Sampling error of σ",
    "at most",
    0.15,
    f"within {{:.0%}} over the domain, with {CONFIDENCE:.0%} confidence",
    "Add dates; `bstats show` says how many.",
)
_OUTLIERS = Rule(
    "outlying_dates",
    "Outlying dates",
    "at most",
    0,
    "none",
    "Look at the forecasts of those dates. If they are faulty, leave them out and estimate again.",
)
_KEPT_SHARE = Rule(
    "kept_share",
    "Variance kept by the truncation",
    "at least",
    0.5,
    "{:.0%} or more",
    "Raise `--truncation`, or count the scales that B leaves out as error of representativeness "
    "in the observations.",
)
NO_SAMPLES = "the file holds no figures of samples"


def sampling(dataset: xr.Dataset) -> Iterator[Finding]:
    summary = summarise(dataset)
    samples, dof = summary["samples"], summary["degrees_of_freedom"]
    found = f"{samples} samples, with {dof} degree{'s' * (dof != 1)} of freedom"
    yield _SAMPLE_SIZE.judge(dof, found) if samples else _SAMPLE_SIZE.skip(NO_SAMPLES)
    too_few = f"error bars need {FEWEST_BLOCKS} dates or more" if samples else NO_SAMPLES
    yield _effective_size(summary) or _EFFECTIVE_SIZE.skip(too_few)
    yield _sampling_error(dataset) or _SAMPLING_ERROR.skip(too_few)
    yield _outliers(dataset, summary)
    yield _kept_share(dataset) or _KEPT_SHARE.skip(NO_SAMPLES)


def _effective_size(summary: dict[str, Any]) -> Finding | None:
    sizes = {
        n: size for n, size in summary["effective_samples"].items() if n in summary["variables"]
    }
    if not sizes:
        return None
    name = min(sizes, key=lambda name: sizes[name])
    found = (
        f"at worst {sizes[name]:.0f}, for {name}, whose successive samples correlate at "
        f"{summary['serial_correlation'][name]:z.2f}"
    )
    return _EFFECTIVE_SIZE.judge(sizes[name], found)


def _sampling_error(dataset: xr.Dataset) -> Finding | None:
    errors = {}
    for name, lower in figures_of(dataset, "sample_std_lower").items():
        std, upper = (dataset[f"sample_std_{side}{name}"].values for side in ("", "upper_"))
        filled = std > 1e-10 * std.max()
        if name in dataset.attrs["state_variables"].split() and filled.any():
            ends = np.stack([lower.values, upper])[:, filled] / std[filled]
            errors[name] = float(np.median(np.abs(ends - 1).max(axis=0)))
    if not errors:
        return None
    name = max(errors, key=lambda name: errors[name])
    found = f"at worst {errors[name]:.1%}, for {name} at its median level"
    return _SAMPLING_ERROR.judge(errors[name], found)


def _outliers(dataset: xr.Dataset, summary: dict[str, Any]) -> Finding:
    if not summary["samples"]:
        return _OUTLIERS.skip(NO_SAMPLES)
    if "outlying" not in dataset or summary["samples"] < FEWEST_SAMPLES:
        return _OUTLIERS.skip(f"it takes {FEWEST_SAMPLES} samples to tell an outlier")
    outliers = summary["outlying_dates"]
    named = [
        (item["time"] or f"number {item['sample'] + 1}")
        + f" ({item['variable']} is {item['rms_ratio']:.2g} times its usual size)"
        for item in outliers[:_MOST_NAMED]
    ]
    more = [f"and {len(outliers) - len(named)} more"] * (len(outliers) > len(named))
    found = ", ".join(named + more) or f"none of {summary['samples']} samples stands out in size"
    return _OUTLIERS.judge(len(outliers), found)


def _kept_share(dataset: xr.Dataset) -> Finding | None:
    stds, shares = figures_of(dataset, "sample_std"), {}
    for name, share in figures_of(dataset, "kept_share").items():
        filled = np.isfinite(share.values) & (stds[name].values > 0 if name in stds else True)
        if name in dataset.attrs["state_variables"].split() and filled.any():
            shares[name] = float(share.values[filled].mean())
    if not shares:
        return None
    name = min(shares, key=lambda name: shares[name])
    found = f"at worst {shares[name]:.0%}, for {name} on average over its levels"
    return _KEPT_SHARE.judge(shares[name], found)
