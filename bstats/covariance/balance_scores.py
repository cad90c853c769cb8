"""How much a fitted balance explains, on its own dates and on others, and what it leaves."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import xarray as xr

from bstats.variables import Array, Fields

from .blocks.regression import Regression
from .core.binning import bin_dims, bin_weights
from .core.block import Block, Lookup, parameter
from .core.chain import Chain
from .core.fitting import Gather, fit_blocks
from .core.matrices import divide
from .core.statistics import Product, variance
from .core.sums import Moments
from .diagnostics import Figures, Probe
from .uncertainty.jackknife import leave_one_out


def score_balance(chain: Chain, gather: Gather) -> Figures:
    """The figures of a chain of fitted balance blocks; docs/balance.md lists them."""
    space, blocks = chain.space, list[Block]()
    for block in chain.blocks:
        if isinstance(block, Regression):
            variances = (block.precursors(block.variance(name)) or [] for name in block.targets)
            wanted = (*block.wants(), *(term for terms in variances for term in terms))
            blocks.append(Probe(space, "", wanted, by_dates=True))
        blocks.append(block)
    pairs = _pairs_left(chain)
    left = [Product(a, b, column=True) for a, b in pairs]
    left += [variance(name) for pair in pairs for name in pair]
    fitted = fit_blocks([*blocks, Probe(space, "", tuple(left))], gather)
    *before, after = (block.moments for block in fitted if isinstance(block, Probe))
    figures: Figures = {}
    regressions = (block for block in chain.blocks if isinstance(block, Regression))
    for block, moments in zip(regressions, before, strict=True):
        figures |= _explained(block, moments)
    return figures | {
        f"correlation_{a}_with_{b}": _correlation(chain, after, a, b) for a, b in pairs
    }


def _explained(block: Regression, moments: Moments) -> Figures:
    """A predictor's share is what it adds to those listed before it."""
    steps = [
        replace(block, predictors=block.predictors[: count + 1])
        for count in range(len(block.predictors))
    ]
    whole = {name: moments.mean(block.variance(name)) for name in block.targets}
    left = {"": [_left(step.fit(moments), moments.mean) for step in steps]}
    if moments.dof.size > 1:
        left["held_out_"] = [_left_held_out(step, moments) for step in steps]
    figures: Figures = {}
    for kind, after in left.items():
        for name in block.targets:
            series = [whole[name], *(variances[name] for variances in after)]
            gains = dict(zip(block.predictors, -np.diff(series, axis=0), strict=True))
            for predictor, gain in (gains | {"": series[0] - series[-1]}).items():
                figures |= _shares(block, kind, name, predictor, gain, whole[name])
    return figures


def _left(block: Regression, lookup: Lookup) -> Fields:
    return {name: block.derive(block.variance(name), lookup) for name in block.targets}


def _left_held_out(block: Regression, moments: Moments) -> Fields:
    """The variance left in each block of dates by a fit to the others."""
    total = dict.fromkeys(block.targets, np.zeros(()))
    for fold, others in enumerate(leave_one_out(moments)):
        own = partial(moments.of_dates, index=fold)
        total = {name: total[name] + sums for name, sums in _left(block.fit(others), own).items()}
    return {name: sums / moments.dof.sum() for name, sums in total.items()}


def _shares(
    block: Regression, kind: str, name: str, predictor: str, gain: Array, whole: Array
) -> Figures:
    space, weights = block.space, bin_weights(block.space, block.bins)
    stored = f"{kind}explained_variance_{name}" + (f"_by_{predictor}" if predictor else "")
    how = f"explained by {space.describe(predictor).long_name}" if predictor else "that is balanced"
    where = ", on held-out dates" if kind else ""
    title, level = (
        f"share of the variance of {space.describe(name).long_name} {how}{where}",
        space.level_dim(name),
    )
    figures = {stored: parameter((level,), divide(weights @ gain, weights @ whole), title, "1")}
    if block.bins != "domain":
        dims, shares = (level, *bin_dims(space, block.bins)), divide(gain, whole).T
        figures[f"binned_{stored}"] = parameter(dims, shares, f"{title}, in each bin", "1")
    return figures


def _pairs_left(chain: Chain) -> list[tuple[str, str]]:
    # A correlation with ψ changes sign at the equator and cancels; one with its mass does not.
    names = list(chain.control.shapes)
    pairs = [(second, first) for first, second in combinations(names, 2)]
    mass = [(name, "balanced_mass") for name in names if "psi" in names and name != "psi"]
    return mass + pairs


def _correlation(chain: Chain, moments: Moments, first: str, second: str) -> xr.Variable:
    stds = [np.sqrt(moments.mean(variance(name))[0].clip(0)) for name in (first, second)]
    return parameter(
        (chain.space.level_dim(first), f"other_{chain.space.level_dim(second)}"),
        divide(moments.mean(Product(first, second, column=True))[0], np.outer(*stds)),
        f"correlation over the domain of {chain.space.long_name(first)} with "
        f"{chain.space.long_name(second)}, each less any balanced part",
        "1",
    )


def correlations_left(dataset: xr.Dataset) -> dict[tuple[str, str], Array]:
    """Those of a balance file, by pair of variables."""
    stored = (str(name) for name in dataset if str(name).startswith("correlation_"))
    parts = {name: name.removeprefix("correlation_").partition("_with_") for name in stored}
    return {(first, second): dataset[name].values for name, (first, _, second) in parts.items()}
