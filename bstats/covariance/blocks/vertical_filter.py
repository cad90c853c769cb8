"""GSI's vertical correlations: a Gaussian filter, sampled at the levels and applied twice."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bstats.covariance.core.matrices import (
    diagonal,
    eofs,
    mix_levels_by_row,
    symmetric_root,
    to_correlation,
)
from bstats.covariance.core.statistics import Bins
from bstats.covariance.core.sums import Moments
from bstats.variables import Array, Fields

from .horizontal_gaussian.pooling import pooled
from .vertical_gaussian import TRIED, VerticalGaussian, best_gaussians

_STEPS = 12
# Of the logarithm of v: the largest step, and the weights on a step and on a change with height.
_LARGEST_STEP, _DAMPING, _SMOOTHNESS = 0.5, 1e-3, 1e-3
# A correlation C at the distance d falls at C d / 2 where levels are close, and C d where far.
_SLOPE = 0.75
# Rows are fitted in slabs that stay in the cache.
_CACHED_VALUES = 2**16


@dataclass(frozen=True, eq=False)
class VerticalFilter(VerticalGaussian):
    """Correlations F F scaled to a unit diagonal, where F = exp(−d²/2).

    A level's v / stretch is its distance d from the level below. F spans all the levels, those
    without the variable too, as it does in GSI.
    """

    bins: Bins = "latitude"

    def adjoint(self, fields: Fields) -> Fields:
        return fields | {n: mix_levels_by_row(r.mT, fields[n]) for n, r in self._roots.items()}

    def correlations(self, name: str) -> Array:
        root = self._filter(name)
        return root @ root.mT

    def root(self, name: str) -> Array:
        root = self._filter(name)
        is_square = root.shape[1] == root.shape[2]
        return root if is_square else symmetric_root(*eofs(root @ root.mT))

    def on_all_levels(self, name: str) -> Array:
        """v, (all levels, rows)."""
        return self.inverse_lengths(name)[self._owners(name)]

    def _owners(self, name: str) -> Array:
        """For each level, the variable's own level whose v it has."""
        own, every = self.space.level_indices(name), np.arange(len(self.space.levels))
        return (np.searchsorted(own, every, "right") - 1).clip(0)

    def _filter(self, name: str) -> Array:
        distances = _distances(self.on_all_levels(name).T / self.stretch)
        return _unit_rows(distances)[:, self.space.level_indices(name)]

    def fit(self, moments: Moments) -> Self:
        found = {}
        for name, rows in zip(self.variables, map(moments.mean, self.wants()), strict=True):
            measured = to_correlation(pooled(self.space, name, rows, self.bins, self.smoothing))
            own, owners = np.array(self.space.level_indices(name)), self._owners(name)
            step = max(1, _CACHED_VALUES // owners.size**2)
            slabs = (measured[start : start + step] for start in range(0, len(measured), step))
            found[name] = np.concatenate([_fitted(slab, own, owners) for slab in slabs]).T
        return self.with_inverse_lengths(found)


def _distances(v: Array) -> Array:
    position = v.cumsum(axis=1) - v
    return np.abs(position[:, :, None] - position[:, None])


def _unit_rows(distances: Array) -> Array:
    # Far tails would be subnormal numbers, which slow every product.
    weights = np.exp(-(distances**2).clip(max=80) / 2) * (distances**2 < 80)
    return weights / np.linalg.norm(weights, axis=2, keepdims=True)


def _fitted(measured: Array, own: Array, owners: Array) -> Array:
    """The v, (rows, own levels), nearest in least squares to these correlations.

    They are Gauss-Newton steps from each level's Gaussian, in which the slopes are approximate.
    """
    count = owners.size
    wanted, varies = np.zeros((len(measured), count, count)), np.zeros((len(measured), count))
    wanted[:, own[:, None], own], varies[:, own] = measured, diagonal(measured) > 0
    counted = np.triu(varies[:, :, None] * varies[:, None], 1)
    ties, changes = np.eye(own.size)[owners], np.diff(np.eye(own.size), axis=0)
    roughness = _SMOOTHNESS * changes.T @ changes
    logs = np.log(best_gaussians(measured, own).T)
    logs[:, :-1] = (logs[:, :-1] + logs[:, 1:]) / 2
    for _ in range(_STEPS):
        v = np.exp(logs)[:, owners]
        root = _unit_rows(distances := _distances(v))
        implied = root @ root.mT
        slopes = _SLOPE * implied * distances * counted
        descent = (v * diagonal(_across(slopes * (implied - wanted)))) @ ties - logs @ roughness
        upper = np.triu(_across(slopes**2)) * v[:, :, None] * v[:, None]
        curvature = upper + np.triu(upper, 1).mT
        if own.size < count:
            curvature = ties.T @ curvature @ ties
        curvature += roughness + _DAMPING * np.eye(own.size)
        step = np.linalg.solve(curvature, descent[..., None])[..., 0]
        logs = (logs + step.clip(-_LARGEST_STEP, _LARGEST_STEP)).clip(*np.log(TRIED[[0, -1]]))
    if own[-1] == count - 1 and own.size > 1:
        logs[:, -1] = logs[:, -2]  # The lowest level has none below it.
    return np.exp(logs)


def _across(values: Array) -> Array:
    """At (i, j), the sum over the pairs of a level at or above i and one below j."""
    above = values.cumsum(axis=1)
    return above[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] - above
