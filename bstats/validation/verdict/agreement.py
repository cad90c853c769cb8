"""Whether B gives back the standard deviations and length scales of its samples."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bstats.formats.b_file import figures_of
from bstats.geometry.space import Space
from bstats.variables import (
    FAMILIES,
    POTENTIALS,
    Array,
    describe,
)

from .finding import Finding, Rule
from .sampling import NO_SAMPLES

_DOMAIN_STD = Rule(
    "implied_std",
    "σ over the domain",
    "at most",
    1.2,
    "within a factor of {:g} of the sample's",
    "Unless you calibrated B, estimate it with less smoothing, more vertical modes or another "
    "model: σ sets the weight of observations.",
)
_REGIONAL_STD = Rule(
    "regional_std",
    "σ by region",
    "at most",
    1.33,
    "within a factor of {:g} of the sample's",
    "If observations in that region matter to you, try `--model waveband`, which fits σ by "
    "latitude, or a smaller domain.",
)
_LENGTH_SCALE = Rule(
    "length_scale",
    "Length scales",
    "at most",
    1.33,
    "within a factor of {:g} of the sample's",
    "Try another model, or more vertical modes; `bstats compare` says whether the analysis gains.",
)
_SCALING = Rule(
    "scaling",
    "Scaling of the variances",
    "at most",
    1.5,
    "from 0.2 to 1.5",
    "Check `--scaling`, which multiplies the variance and not σ. Centres use 0.25 to 0.75, and "
    "`bstats calibrate` finds a value from innovations.",
)
_LEAST_SCALING = replace(_SCALING, side="at least", bound=0.2)
_STANDARD_ERRORS = 3
_FAR = 1.5


@dataclass(frozen=True)
class _Ratio:
    """Implied over sample, and the standard error that the draws leave in its logarithm."""

    value: float
    noise: float
    where: str

    @property
    def factor(self) -> float:
        """How far from one it surely is, either way."""
        if self.value <= 0:
            return np.inf
        return float(np.exp(max(abs(np.log(self.value)) - _STANDARD_ERRORS * self.noise, 0)))


def agreement(dataset: xr.Dataset, space: Space) -> Iterator[Finding]:
    regions = {f" in {name}": rows for name, rows in space.geometry.regions.items()}
    everywhere = {"": np.ones(space.geometry.shape[0], bool)}
    yield _worst(_DOMAIN_STD, "σ", list(_std_ratios(dataset, space, everywhere)))
    yield _worst(_REGIONAL_STD, "σ", list(_std_ratios(dataset, space, regions)))
    if any(block["kind"] == "wrfda_sweeps" for block in json.loads(dataset.attrs["blocks"])):
        yield _LENGTH_SCALE.skip(
            "WRFDA's lengths are fitted to correlations at a distance, not to gradients"
        )
    else:
        yield _worst(_LENGTH_SCALE, "L", list(_length_ratios(dataset, space)))
    yield _scaling(dataset)


def std_gaps(dataset: xr.Dataset, space: Space) -> list[str]:
    """A warning if σ over the domain is surely far from the samples' on any level."""
    everywhere = {"": np.ones(space.geometry.shape[0], bool)}
    far = [ratio for ratio in _std_ratios(dataset, space, everywhere) if ratio.factor > _FAR]
    if not far:
        return []
    worst = max(far, key=lambda ratio: ratio.factor)
    others = f", and {len(far) - 1} more are beyond a factor of {_FAR:g}" * (len(far) > 1)
    return [
        f"B does not give back the σ of its samples: that of {worst.where} is {worst.value:.3g} "
        f"times theirs{others}. `bstats show` gives each level; try another --model, or other "
        "options of this one."
    ]


def _scaling(dataset: xr.Dataset) -> Finding:
    """The ratios above leave the scaling out, so a strange one is caught here."""
    scaling = float(dataset.attrs["scaling"])
    if not figures_of(dataset, "sample_std"):
        return _SCALING.skip(NO_SAMPLES)
    found = f"{scaling:.3g}, which makes every σ {scaling**0.5:.2f} times the sample's"
    rule = _LEAST_SCALING if scaling < 1 else _SCALING
    return rule.judge(scaling, "1: the variances are not scaled" if scaling == 1 else found)


def _worst(rule: Rule, quantity: str, ratios: list[_Ratio]) -> Finding:
    if not ratios:
        return rule.skip(NO_SAMPLES)
    worst = max(ratios, key=lambda ratio: (ratio.factor, -ratio.noise))
    found = f"at worst, {quantity} of {worst.where} is {worst.value:.2f} times the sample's"
    if worst.factor <= rule.bound < max(worst.value, 1 / worst.value):
        found += ", which the noise of the draws may explain"
    return rule.judge(worst.factor, found)


def _std_ratios(
    dataset: xr.Dataset, space: Space, regions: dict[str, np.ndarray]
) -> Iterator[_Ratio]:
    sample, implied = (figures_of(dataset, f"{s}_row_std") for s in ("sample", "implied"))
    # ψ and χ are not observed, and on a limited area the winds do not determine them.
    for name in [name for name in sample if name in implied and not describe(name).is_potential]:
        for region, rows in regions.items():
            weights = space.row_weights * rows
            wanted, given = (stds[name].values ** 2 @ weights for stds in (sample, implied))
            noise = _noise(dataset, space, name, weights.sum())
            for level in _filled(np.sqrt(wanted)):
                value = np.sqrt(given[level] / wanted[level] / dataset.attrs["scaling"])
                yield _Ratio(value, float(noise[level]), _where(space, name, level) + region)


def _length_ratios(dataset: xr.Dataset, space: Space) -> Iterator[_Ratio]:
    sample, implied = (figures_of(dataset, f"{s}_length_scale") for s in ("sample", "implied"))
    undetermined = set(POTENTIALS) - set(space.geometry.wind_variables)
    for name in [name for name in sample if name in implied and name not in undetermined]:
        noise = _noise(dataset, space, name, 1.0)
        for level in np.intersect1d(_filled(sample[name].values), _filled(implied[name].values)):
            value = implied[name].values[level] / sample[name].values[level]
            yield _Ratio(value, float(noise[level]), _where(space, name, level))


def _noise(dataset: xr.Dataset, space: Space, name: str, share: float) -> Array:
    """The relative standard error of an implied σ over a share of the domain, by level.

    For Gaussian correlations its square is π L² / (2 × area × draws).
    """
    lengths = figures_of(dataset, "implied_length_scale")
    row = describe(name)
    length = next(
        (lengths[form] for form in (name, *FAMILIES[row.family]) if form in lengths), None
    )
    draws = dataset[f"implied_std_{name}"].attrs.get("draws")
    if length is None or not draws:
        return np.zeros(space.count(name))
    # The wind of a Gaussian ψ has this length.
    metres = 1e3 * length.values / (np.sqrt(2) if row.is_component and name not in lengths else 1)
    return np.sqrt(np.minimum(np.pi * metres**2 / (share * space.geometry.area), 1) / (2 * draws))


def _filled(values: Array) -> np.ndarray:
    return np.flatnonzero(values > 1e-10 * values.max())


def _where(space: Space, name: str, level: int) -> str:
    levels = space.levels_of(name)
    return name if levels is None else f"{name} at {levels.label(level)}"
