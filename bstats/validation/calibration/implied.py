"""B where the innovations were measured: draws from it, seen at the same pairs of reports."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bstats.analysis.observations import Observations
from bstats.analysis.operators import Operator, linearise
from bstats.covariance.core.chain import Chain
from bstats.covariance.diagnostics import default_draws, draw_sample, in_whole_rounds
from bstats.covariance.uncertainty.jackknife import student_factor
from bstats.geometry.interpolation import Indices
from bstats.variables import Array, Fields

from .curves import Fit, length_of
from .pairs import BINS, Network

# B is measured at so many pairs in each bin at most, and so many reports where there is no fit.
_MOST_PAIRS, _MOST_PLACES = 120, 600
# Beyond the usual draws, more are made until every σ has this relative standard error.
_FEWEST_DRAWS, _MOST_DRAWS, _PRECISION = 20, 200, 0.02


@dataclass(frozen=True, eq=False)
class Probe:
    """H at some of a group's reports. `first` and `second` are the pairs' rows of it.

    After the pairs' bins comes one more, which pairs reports of the whole network with themselves.
    """

    operator: Operator
    first: Indices
    second: Indices
    bins: Indices
    distance: Array
    fit: Fit | None
    is_humidity: bool

    @classmethod
    def of(cls, chain: Chain, seen: Observations, network: Network, fit: Fit | None) -> Self:
        pairs = network.pairs
        # Even steps through the pairs from south to north keep each region's share of them.
        order = np.lexsort((network.station_pairs(pairs), pairs.bins))
        parts = np.split(order, np.cumsum(np.bincount(pairs.bins, minlength=BINS))[:-1])
        pairs = pairs.select(np.concatenate([_evenly(part, _MOST_PAIRS) for part in parts]))
        alone = _evenly(np.argsort(network.stations), _MOST_PLACES)
        rows = np.r_[pairs.first, alone, pairs.second, alone]
        _, chosen, ends = np.unique(network.stations[rows], return_index=True, return_inverse=True)
        bins = np.r_[pairs.bins, np.full(alone.size, BINS)]
        distance = _means(bins, np.r_[pairs.distance, np.zeros(alone.size)])
        operator, (first, second) = linearise(chain, seen.select(rows[chosen])), np.split(ends, 2)
        is_humidity = chain.space.describe(seen.variable[0]).role == "humidity"
        return cls(operator, first, second, bins, distance, fit, is_humidity)

    def measure(self, draw: Fields) -> Array:
        """In each bin: the variance, the covariance, and the variance that T alone gives."""
        values, of_t = self.operator.forward(draw), self.operator.matrices.get("t")
        from_t = 0 * values if of_t is None else of_t @ draw["t"].ravel()
        ends = np.stack([self.first, self.second])
        own = np.mean(values[ends] ** 2, 0), np.prod(values[ends], 0), np.mean(from_t[ends] ** 2, 0)
        return np.array([_means(self.bins, products) for products in own])

    def at_pairs(self, variances: Array) -> Array:
        """The bins count as they do in the fit to the innovations."""
        return self.fit.at_pairs(variances[..., :BINS]) if self.fit else variances[..., BINS]

    def relative_error(self, drawn: Array) -> float:
        """That of σ, given what `measure` found in each draw."""
        variances = self.at_pairs(drawn[:, 0])
        if not variances.mean() > 0:
            return 0.0
        return float(variances.std(ddof=1) / len(drawn) ** 0.5 / (2 * variances.mean()))

    def figures(self, drawn: Array) -> dict[str, Any]:
        variance, covariance, from_t = drawn.mean(axis=0)
        std = float(self.at_pairs(variance)) ** 0.5
        correlation = (covariance / np.where(variance > 0, variance, np.nan))[:BINS]
        return {
            "implied_std": std,
            "implied_std_margin": student_factor(len(drawn) - 1) * self.relative_error(drawn) * std,
            "implied_std_from_t": self.at_pairs(from_t) ** 0.5 if self.is_humidity else np.nan,
            "implied_length_scale_km": length_of(self.distance[:BINS], correlation),
            # The variance at a few pairs would be noisy.
            "implied_covariance": std**2 * correlation,
        }


def _evenly(rows: Indices, most: int) -> Indices:
    return rows if rows.size <= most else rows[(2 * np.arange(most) + 1) * rows.size // (2 * most)]


def _means(bins: Indices, values: Array) -> Array:
    counts = np.bincount(bins, minlength=BINS + 1)
    return np.bincount(bins, values, BINS + 1) / np.where(counts > 0, counts, np.nan)


def measure_b(chain: Chain, probes: list[Probe]) -> list[dict[str, Any]]:
    drawn: list[list[Array]] = [[] for _ in probes]
    step = in_whole_rounds(chain, _FEWEST_DRAWS)
    count, wanted = 0, max(step, default_draws(chain))
    while count < wanted:
        for seed in range(count, wanted):
            sample = draw_sample(chain, seed)
            fields = {name: sample.grid(name) for name in chain.variables}
            for probe, own in zip(probes, drawn, strict=True):
                own.append(probe.measure(fields))
        count = wanted
        errors = (
            p.relative_error(np.array(d)) for p, d in zip(probes, drawn, strict=True) if p.fit
        )
        if count < _MOST_DRAWS and max(errors, default=0) > _PRECISION:
            wanted += step
    return [probe.figures(np.array(own)) for probe, own in zip(probes, drawn, strict=True)]
