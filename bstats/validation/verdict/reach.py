"""Whether an observation acts as far in B as errors are correlated in the samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.covariance.uncertainty.jackknife import student_factor
from bstats.geometry.space import Space
from bstats.variables import Array, describe

from .finding import NO_SAMPLES, STANDARD_ERRORS, Finding, Reading, Rule, signed, where
from .origin import Origin, either

# Between Gaussians, lengths that differ by a factor of 1.5 leave a gap of 0.29.
_WIDEST_GAP = 0.3
# A correlation above this is no reversal.
_NO_REVERSAL = -0.1


@dataclass(frozen=True)
class _Curves:
    """Correlations (levels, distances), and what noise may add to their difference."""

    variable: str
    way: str
    sample: Array
    implied: Array
    margin: Array


def reach(dataset: xr.Dataset, chain: Chain, origin: Origin) -> Iterator[Finding]:
    """`dataset` has fresh implied figures."""
    cures = origin.other_options(large_scales=True) if not chain.space.geometry.is_global else []
    cures += origin.other_options(kept_variance=1, filter="measured", separable=False)
    cure = (
        "If the file was edited, go back to the one that bstats wrote; otherwise try "
        f"{either(cures + origin.other_models('cmc', 'waveband'))}."
    )
    gap = Rule(
        "reach",
        "Correlation against distance",
        "at most",
        _WIDEST_GAP,
        "within {:g} of the samples' at every distance",
        f"Observations would act too far, or not far enough. {cure}",
    )
    reversal = Rule(
        "wind_reversal",
        "Reversal of the wind with distance",
        "at most",
        0.15,
        "a correlation not below −{:g} where the samples' wind does not reverse",
        f"An observation of wind would push the wind there the wrong way. {cure}",
    )
    names = [n for n in chain.variables if chain.space.describe(n).role in ("wind", "mass")]
    curves = [each for name in names for each in _curves(dataset, name)]
    winds = [each for each in curves if each.way]
    why = (
        NO_SAMPLES
        if not origin.estimated
        else "B has neither wind nor T"
        if not names
        else "the file lacks the samples' correlation against distance: estimate it again"
        if not curves
        else "the samples are too few to give a correlation"
    )
    gaps = (_worst(dataset, chain.space, c, np.abs(c.implied - c.sample)) for c in curves)
    yield gap.judge_each(filter(None, gaps), why)
    depths = (_worst(dataset, chain.space, c, _reversal(c)) for c in winds)
    yield reversal.judge_each(filter(None, depths), why if chain.has_winds else "B has no wind")


def _reversal(curves: _Curves) -> Array:
    """How far B's correlation is below both zero and the samples', where theirs has not turned."""
    depth = np.minimum(curves.sample, 0) - curves.implied
    return np.where(curves.sample > _NO_REVERSAL, depth.clip(0), 0)


def _curves(dataset: xr.Dataset, name: str) -> Iterator[_Curves]:
    count = dataset.attrs.get("samples", 0)
    worth = min(float(dataset.get(f"effective_samples_{name}", count)), count)
    persistence = np.sqrt(count / worth) if worth else 1.0
    for way in ("_along", "_across") if describe(name).is_component else ("",):
        if f"sample_correlation{way}_{name}" not in dataset:
            continue
        sample, implied, of_samples, of_draws = (
            dataset[f"{source}_correlation{way}{part}_{name}"]
            for part in ("", "_noise")
            for source in ("sample", "implied")
        )
        dof = dataset.attrs.get("degrees_of_freedom", np.inf)
        margin = np.hypot(
            _standard_errors(dof / persistence**2) * persistence * of_samples.values,
            _standard_errors(implied.attrs.get("draws", np.inf)) * of_draws.values,
        )
        # A noise of 1 marks what could not be measured.
        known = (of_samples.values < 1) & (of_draws.values < 1)
        yield _Curves(name, way[1:], sample.values, implied.values, np.where(known, margin, np.inf))


def _standard_errors(count: float) -> float:
    """More are allowed where the error itself comes from few values."""
    return STANDARD_ERRORS * student_factor(max(count - 1, 1)) / student_factor(np.inf)


def _worst(dataset: xr.Dataset, space: Space, curves: _Curves, gaps: Array) -> Reading | None:
    sure = (gaps - curves.margin)[:, 1:]
    if not np.isfinite(sure).any():
        return None
    level, step = np.unravel_index(sure.argmax(), sure.shape)
    at, way = (level, step + 1), f" {curves.way} its direction" * bool(curves.way)
    found = (
        f"{where(space, curves.variable, int(level))} correlates at {signed(curves.implied[at])} "
        f"over {dataset['distance'].values[at[1]]:.0f} km{way}, and in the samples at "
        f"{signed(curves.sample[at])}"
    )
    return Reading(curves.variable, max(float(sure.max()), 0), found)
