"""The scales with which B best analyses its own samples at a scatter of stations.

A scale as long as the domain feels every edge, so one place's correlations no longer tell how it
analyses: a long mode of ψ turns the whole domain as much as it shifts it. So each station is
analysed from the others, and the scales are moved until the error of that is least.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bstats.covariance.core.sample import Sample
from bstats.geometry.space import Space
from bstats.variables import Array

from . import lengths, line

_MOST_STATIONS, _POINTS_FOR_EACH = 48, 25
# Steps along the two axes that scatter any number of points evenly: powers of the plastic number.
_STRIDES = 1.324717957244746 ** -np.array([1.0, 2.0])
_TABULATED, _ITERATIONS = 64, 100
# The variance of a station's error, over that of the field.
_NOISE = 0.25
# In the logarithm of a level's mean square error: what the square of an e-fold in a mode's scale
# costs, and the least that a level must gain on average for any scale to move.
_PRICE, _LEAST_GAIN = 0.02, 0.02
# No scale shrinks by more than this factor: the stations do not see what lies between them.
_MOST_SHRINKAGE = 3.0
# A second search starts with the leading scale this much longer.
_LEAP = 2.5
# Decimals kept of the logarithm of a change, so that rounding in the sums does not reach B.
_DECIMALS = 2
_CATMULL_ROM = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


def places(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The stations' rows and columns. None is on an edge, where the wind is only a copy."""
    count = min(_MOST_STATIONS, 1 + shape[0] * shape[1] // _POINTS_FOR_EACH)
    shares = (0.5 + np.outer(np.arange(count), _STRIDES)) % 1
    rows, columns = np.unique(1 + (shares * np.subtract(shape, 2)).astype(int), axis=0).T
    return rows, columns


@dataclass(frozen=True)
class StationProducts:
    """Between the stations of each variable in turn: (levels, values, values)."""

    variables: tuple[str, ...]

    def size_in(self, space: Space) -> int:
        values = len(places(space.geometry.shape)[0]) * len(self.variables)
        return space.count(self.variables[0]) * values**2

    def measure(self, sample: Sample) -> Array:
        rows, columns = places(sample.space.geometry.shape)
        values = np.hstack([sample.grid(name)[:, rows, columns] for name in self.variables])
        return np.multiply(values[:, :, None], values[:, None], dtype=float)


def scales(shape: tuple[int, int]) -> Array:
    """Those of the tables."""
    return np.geomspace(*lengths.bounds(shape), _TABULATED)


@lru_cache(maxsize=2)
def _along_axes(shape: tuple[int, int]) -> list[Array]:
    """Covariances of a value (0) or a slope (1) with another: (2, 2, scales, stations, stations).

    The middle of the line is added as the last station.
    """
    found = []
    for points, own in zip(shape, places(shape), strict=True):
        unit, at = np.eye(points), np.r_[own, points // 2]
        taken = np.array([unit[at], np.gradient(unit, axis=0)[at]]).transpose(2, 0, 1)
        lines = np.repeat(taken[:, :, None], _TABULATED, axis=2)
        line.smooth_adjoint(lines, scales(shape)[:, None])
        roots = np.moveaxis(lines, 0, -1)
        found.append(roots[:, None] @ roots.mT)
    return found


def of_scalar(shape: tuple[int, int]) -> Array:
    """(scales, values, values), for a variance of one in the middle."""
    y, x = _along_axes(shape)
    whole = y[0, 0] * x[0, 0]
    return whole[:, :-1, :-1] / whole[:, -1:, -1:]


def of_winds(shape: tuple[int, int], spacing: tuple[float, float]) -> tuple[Array, Array]:
    """The same for u and v, whose variances sum to one: from ψ, and from χ."""
    y, x = _along_axes(shape)
    dy, dx = spacing
    parts = np.array([y[1, 1] * x[0, 0] / dy**2, y[0, 0] * x[1, 1] / dx**2])
    middle = parts[:, :, -1:, -1:].sum(axis=0)
    by_y, by_x = parts[:, :, :-1, :-1] / middle
    cross = (y[1, 0] * x[0, 1])[:, :-1, :-1] / (dy * dx * middle)
    return np.block([[by_y, -cross], [-cross.mT, by_x]]), np.block(
        [[by_x, cross.mT], [cross, by_y]]
    )


class Range(NamedTuple):
    """`mixing` (any, modes) times the modes' `values` (modes, scales) should keep within two ends.

    The square of what lies beyond them costs `weight`.
    """

    mixing: Array
    values: Array
    least: Array | float
    most: Array | float
    weight: float


def refined(
    shape: tuple[int, int],
    steps: Array,
    shares: Array,
    tables: Sequence[Array],
    sampled: Array,
    free: int,
    ranges: Sequence[Range] = (),
) -> Array:
    """`steps` with the first `free` of them moved.

    Each mode has one of `tables`, and a column of `shares` (levels, modes) of the variance.
    `sampled` are the `StationProducts` over that variance.
    """
    from scipy.optimize import minimize

    known, modes = np.log(scales(shape)), np.arange(len(steps))
    start, stride = np.log(steps).clip(known[0], known[-1]), known[1] - known[0]
    # A wind's variance is that of two values at each station.
    noise = _NOISE * len(places(shape)[0]) / sampled.shape[1]
    # A mode that these levels hardly see may matter at others, and must not drift for nothing.
    weight_of_modes = shares.sum(axis=0) + _PRICE
    prices = _PRICE * weight_of_modes

    def cost(logs: Array) -> tuple[float, Array]:
        nodes, weights = _cubic((logs - known[0]) / stride)
        parts = zip(weights, tables, nodes, strict=True)
        each, rise = np.stack([np.tensordot(w, table[at], 1) for w, table, at in parts], axis=1)
        total, by_value = _left_out(np.tensordot(shares, each, 1), sampled, noise)
        slope = (np.tensordot(shares.T, by_value, 1) * rise).sum(axis=(1, 2))
        for mixing, values, least, most, weight in ranges:
            each, rise = np.vecdot(weights, values[modes[:, None], nodes][:, None]).T
            found = mixing @ each
            over = found - found.clip(least, most)
            total, slope = total + weight * over @ over, slope + 2 * weight * (over @ mixing) * rise
        moved = logs - start
        return total + prices @ moved**2, slope / stride + 2 * prices * moved

    ends = np.c_[(start - np.log(_MOST_SHRINKAGE)).clip(known[0]), np.full(len(start), known[-1])]
    ends[free:] = start[free:, None]
    # In these units every mode weighs alike, or the search would crawl.
    unit = np.sqrt(weight_of_modes)

    def in_units(values: Array) -> tuple[float, Array]:
        total, slope = cost(values / unit)
        return total, slope / unit

    # The cost has several hollows, which differ most in the leading mode.
    far, leading = start.copy(), shares[:, :free].sum(axis=0).argmax()
    far[leading] = min(far[leading] + np.log(_LEAP), known[-1])
    options: dict[str, Any] = {"bounds": ends * unit[:, None], "options": {"maxfun": _ITERATIONS}}
    searches = (
        minimize(in_units, first * unit, jac=True, method="L-BFGS-B", **options)
        for first in (start, far)
    )
    best = min(searches, key=lambda search: search.fun)
    if cost(start)[0] - best.fun < _LEAST_GAIN * len(shares):
        return steps
    return (steps * np.exp((best.x / unit - start).round(_DECIMALS))).clip(*lengths.bounds(shape))


def _cubic(places: Array) -> tuple[Array, Array]:
    """Four entries of a table round each place, and their weights in the value and in its slope.

    Straight lines would give the cost kinks, at which rounding decides where a search ends.
    """
    below = places.astype(int).clip(0, _TABULATED - 2)
    x = (places - below)[:, None]
    powers = np.arange(4)
    terms = np.stack([x**powers, powers * x ** (powers - 1).clip(0)], axis=1)
    return (below[:, None] + powers - 1).clip(0, _TABULATED - 1), terms @ _CATMULL_ROM


def _left_out(modelled: Array, sampled: Array, noise: float) -> tuple[float, Array]:
    """The sum over levels of ln(mean square error of a value that is analysed from the others).

    With it is its gradient in `modelled`. With P = (B + R)⁻¹, value i is off by (P y)ᵢ / Pᵢᵢ.
    """
    errors = noise * np.eye(sampled.shape[1])
    inverse = np.linalg.inv(modelled + errors)
    spread = inverse @ (sampled + errors) @ inverse
    own, squares = (np.diagonal(each, axis1=1, axis2=2)[:, None] for each in (inverse, spread))
    error = (squares / own**2).mean(axis=2, keepdims=True) - noise
    gradient = (inverse * (squares / own**3)) @ inverse - (inverse / own**2) @ spread
    return np.log(error).sum(), 2 * gradient / (len(errors) * error)
