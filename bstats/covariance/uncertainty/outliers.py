"""Samples whose size sets them apart from the rest: a failed run, a wrong unit, a copied file."""

import numpy as np

from bstats.covariance.core.matrices import divide
from bstats.variables import Array

FEWEST_SAMPLES = 8
# A sample must be both this many robust standard deviations out, and this much too large or small.
_DEVIATIONS = 6.0
_TOO_LARGE, _TOO_SMALL = 1.5, 0.5
_MAD_TO_STD = 1.4826
# Weather alone changes the size of an extra variable far more than that of the wind.
_FAR_TOO_LARGE, _PATCHY_DEVIATIONS = 20.0, 5.0
_WETTEST = 0.9


def relative_rms(mean_squares: Array) -> Array:
    """Each sample's RMS over the median of all, from mean squares (samples, levels)."""
    variances = mean_squares.mean(axis=0)
    rms = np.sqrt(divide(mean_squares, variances).sum(axis=1))
    return divide(rms, np.median(rms) or rms.mean())


def outlying_ratios(mean_squares: Array) -> Array:
    """RMS over the median sample's, (samples, levels), where that is outlying; elsewhere 1."""
    ratios = np.ones_like(mean_squares)
    typical = np.median(mean_squares, axis=0)
    varying = typical > 0
    if len(mean_squares) < FEWEST_SAMPLES or not varying.any():
        return ratios
    found = np.sqrt(mean_squares[:, varying] / typical[varying])
    distances = np.abs(np.log(found.clip(1e-6)))
    spread = _MAD_TO_STD * np.median(distances, axis=0)
    # Among many levels, some have a small spread by chance.
    unlikely = distances > _DEVIATIONS * np.maximum(spread, np.median(spread))
    ratios[:, varying] = np.where(
        unlikely & ((found > _TOO_LARGE) | (found < _TOO_SMALL)), found, 1
    )
    return ratios


def patchy_ratios(sketches: Array, groups: Array, trace: float) -> Array:
    """The same, (samples, 1), for a variable that may be absent: only far too large is outlying.

    About their mean, K samples with one wet among them look like K with one in the wrong unit: it
    is K − 1 times the rest. So sizes are taken about the median of each of the `groups` that may
    share a mean, and only samples above `trace` are compared.
    """
    sizes = np.zeros(len(sketches))
    for own in (groups == group for group in np.unique(groups)):
        sizes[own] = np.linalg.norm(sketches[own] - np.median(sketches[own], axis=0), axis=1)
    present = sizes[sizes > trace]
    if present.size < FEWEST_SAMPLES:
        return np.ones((sizes.size, 1))
    typical = np.median(present)
    spread = _MAD_TO_STD * np.median(np.abs(np.log(present / typical)))
    large = (
        typical if present.size == sizes.size else np.quantile(present, _WETTEST, method="lower")
    )
    unlikely = np.log(sizes.clip(typical) / typical) > _PATCHY_DEVIATIONS * spread
    return np.where(unlikely & (sizes > _FAR_TOO_LARGE * large), sizes / typical, 1)[:, None]
