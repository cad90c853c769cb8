"""The errors that one variable's innovations show on one level, with their margins."""

from typing import Any, NamedTuple

import numpy as np

from bstats.covariance.core.sums import FEWEST_BLOCKS
from bstats.covariance.uncertainty.jackknife import standard_errors_of_sum, student_factor
from bstats.variables import Array, Fields

from .curves import CURVE_DISTANCES, FEWEST_PAIRS, Fit, Window, find_window, fit_curves
from .pairs import Covariances, Network, Sums, measure
from .persistence import measure_persistence

_TIME_BLOCKS = 20
# A peak is told of if it is this many standard errors high, and this share of the variance.
_PEAK_ERRORS, _PEAK_SHARE = 4.0, 0.1


class Estimate(NamedTuple):
    figures: dict[str, Any]
    fit: Fit | None


def estimate(network: Network, values: Array) -> Estimate:
    """Hollingsworth and Lönnberg's figures, and the curves behind them."""
    blocks = min(network.time_count, _TIME_BLOCKS)
    sums = measure(network, values, blocks)
    found = Covariances.of(sums.sum(axis=0))
    figures = {name: getattr(found, name) for name in ("distance", "pairs", "covariance")}
    figures["covariance_error"] = found.error
    window = find_window(found)
    fit = window and fit_curves(found, window)
    if not window or not fit:
        return Estimate(figures, None)
    variances = _variances(sums.sum(axis=0), window, fit, network.time_count)
    observation_std = np.sqrt(variances["observation"].clip(0))
    restored = float(variances["background"]) / fit.variance
    figures |= {
        "background_std": np.sqrt(variances["background"]),
        "observation_std": observation_std,
        "length_scale_km": fit.length,
        "peak_std": np.minimum(_peak(found, window, fit), observation_std),
        "shape": fit.shape,
        "persistence_factor": restored**0.5,
        "covariance": restored * found.covariance,
        "covariance_error": restored * found.error,
        "fitted_covariance": restored * fit.curve,
        "fitted_peak": restored * fit.peak,
        "in_fit": window.used * 1.0,
    }
    sums = sums[sums[:, 0, window.used].any(axis=1)]
    if len(sums) >= FEWEST_BLOCKS:
        figures |= _margins(sums, window, fit, network.time_count)
    return Estimate(figures, fit)


def _variances(added: Array, window: Window, fit: Fit, times: int) -> Fields:
    found = Covariances.of(added)
    curve = np.interp(np.nan_to_num(found.distance), CURVE_DISTANCES, fit.curve)
    weights = window.weights * curve.clip(0) / found.pairs.clip(1)
    persistence = measure_persistence(Sums(*added), weights, times)
    return {
        "background": np.array(fit.variance / persistence.kept),
        "persistence": np.array(persistence.correlation),
        "observation": fit.at_pairs(found.variance) - fit.variance,
        "length": np.array(fit.length),
    }


def _margins(sums: Array, window: Window, fit: Fit, times: int) -> dict[str, float]:
    """From leaving out each block of times, and from the doubt between the kinds of curve."""

    def refit(added: Array) -> Fields:
        again = fit_curves(Covariances.of(added), window)
        return _variances(added, window, again, times) if again else {}

    errors = standard_errors_of_sum(refit, sums, sums[:, 0, window.used].sum(axis=1))
    # The stations' means tie the times together, which hides one degree of freedom.
    hidden = (times - 1) / (times - 2)
    # Errors that last tie one block to the next. Their products correlate as the square.
    whole = refit(sums.sum(axis=0))
    lasting = whole["persistence"] ** 2
    hidden *= 1 + 2 * lasting / (1 - lasting) * len(sums) / times
    doubts = {"length": fit.length_doubt}
    margins = {
        name: student_factor(len(sums) - 1)
        * np.sqrt(hidden * error**2 + doubts.get(name, fit.variance_doubt) ** 2)
        for name, error in errors.items()
    }
    return {
        "background_std_margin": _of_root(whole["background"], margins["background"]),
        "observation_std_margin": _of_root(whole["observation"], margins["observation"]),
        "length_scale_km_margin": margins["length"],
    }


def _of_root(variance: Array, margin: Array) -> float:
    """The margin of σ from that of its square: the longer of the interval's two sides."""
    low, middle, high = np.sqrt((variance.clip(0) + np.array([-1, 0, 1]) * margin).clip(0))
    return float(np.maximum(middle - low, high - middle))


def _peak(found: Covariances, window: Window, fit: Fit) -> float:
    """The root of what the nearest pairs share beyond the curve; NaN if that may be chance."""
    near = (found.distance < window.scale / 3) & (found.error > 0)
    excess = found.covariance[near] - np.interp(found.distance[near], CURVE_DISTANCES, fit.curve)
    weights = np.cumsum(found.error[near] ** -2.0)
    means = np.cumsum(excess / found.error[near] ** 2) / weights
    high = (means > _PEAK_SHARE * fit.variance) & (np.cumsum(found.pairs[near]) >= FEWEST_PAIRS)
    scores = np.where(high, means * np.sqrt(weights), 0)
    return float(means[scores.argmax()] ** 0.5) if (scores > _PEAK_ERRORS).any() else np.nan
