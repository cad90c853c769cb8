"""How far from linear an observation of a transformed extra variable is, and what follows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bstats.covariance.core.chain import Chain
from bstats.extras import changed_by, transformed
from bstats.geometry.interpolation import Indices
from bstats.variables import Array, Variable

from .operators import Operator

_TINY = 1e-200


def reach_of(
    chain: Chain, operator: Operator, departures: Array, spread: Array, sigmas: float
) -> Array:
    """`spread`, but more where B reaches further: rain can grow tenfold within a σ of its log."""
    reach = spread.copy()
    for row, own, slope, start in _rising(chain, operator, departures) if sigmas else ():
        with np.errstate(over="ignore"):
            rise = changed_by(row, start, sigmas * spread[own] / slope) - start
        reach[own] = np.maximum(spread[own], rise / sigmas)
    return reach


def stiffening(chain: Chain, operator: Operator, departures: Array) -> Array:
    """How many times the tangent's way up to each observation is longer than the true way."""
    factors = np.ones(departures.size)
    for row, own, slope, start in _rising(chain, operator, departures):
        true = transformed(row, start + departures[own]) - transformed(row, start)
        # So short a way is lost in rounding, and straight anyway.
        is_long = departures[own] > 1e-3 * start
        tangent = departures[own] / slope
        factors[own] = np.divide(tangent, true, np.ones(own.size), where=is_long & (true > 0))
    return factors.clip(1)


def _rising(
    chain: Chain, operator: Operator, departures: Array
) -> Iterator[tuple[Variable, Indices, Array, Array]]:
    """The observations above the state, with the slope there and the value that has that slope."""
    for row in map(chain.space.describe, operator.matrices):
        if row.floor and row.power < 1:
            slope = abs(operator.matrices[row.name]).sum(axis=1)
            own = np.flatnonzero((slope > _TINY) & (departures > 0))
            start = (slope[own] ** (1 / (1 - row.power))).clip(_TINY)
            yield replace(row, floor=0.0), own, slope[own], start
