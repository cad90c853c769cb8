"""What the length of a Gaussian is fitted to."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bstats.covariance.core.filters import plane_for
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample
from bstats.geometry.space import Space
from bstats.variables import Array

Derivative = Literal["laplacian", "gradient"]

_LAGS, _TRIED = 12, 300
# Of the side of the domain: the longest lag.
_REACH = 0.5


@dataclass(frozen=True)
class RowRoughness:
    """The mean square along each row of a variable's Laplacian or gradient, (rows, levels)."""

    name: str
    derivative: Derivative

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        geometry, field = sample.space.geometry, sample.field(self.name)
        if self.derivative == "gradient":
            parts = list(geometry.winds(np.zeros_like(field), field))
        else:
            parts = [geometry.to_grid(geometry.laplacian(field))]
        return np.sum([np.square(part, dtype=float).mean(axis=2).T for part in parts], axis=0)


@dataclass(frozen=True)
class RowLags:
    """The mean product and square of pairs of points on a plane, (rows, 2, levels, lags).

    The lags across the rows come first, and such a pair counts in the row midway.
    """

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        grid, parts = sample.grid(self.name), []
        rows, columns = grid.shape[1:]
        squares = np.vecdot(grid, grid)
        for lag in _lags(rows):
            sums = (
                np.vecdot(grid[:, lag:], grid[:, :-lag]),
                (squares[:, lag:] + squares[:, :-lag]) / 2,
            )
            parts.append(np.pad(sums, ((0, 0), (0, 0), (lag // 2, lag - lag // 2))))
        for lag in _lags(columns):
            east, west = grid[..., lag:], grid[..., :-lag]
            square = (np.vecdot(east, east) + np.vecdot(west, west)) / 2
            parts.append(np.array([np.vecdot(east, west), square]))
        return np.array(parts, float).transpose(3, 1, 2, 0) / columns


def _lags(points: int) -> Array:
    return np.unique(np.geomspace(1, _REACH * points, _LAGS).astype(int))


def lag_distances(space: Space) -> tuple[Array, Array]:
    """Those of `RowLags` in metres, (rows, lags), and the span of distance that each covers."""
    plane = plane_for(space.geometry, "fit of lengths at a distance")
    axes = [
        (_lags(n), step.mean(axis=1))
        for n, step in zip(plane.shape, plane.local_spacing, strict=True)
    ]
    distances = np.hstack([np.outer(step, lags) for lags, step in axes])
    return distances, np.hstack([np.outer(step, np.gradient(lags)) for lags, step in axes])


def lengths_at_a_distance(sums: Array, distances: Array, widths: Array) -> Array:
    """The L, (levels, rows), nearest in least squares to the correlations of pooled `RowLags`."""
    correlations, weights = divide(sums[:, 0], sums[:, 1]), widths[:, None] * (sums[:, 1] > 0)
    tried = np.geomspace(distances.min() / 4, 10 * distances.max(), _TRIED)
    curves = np.exp(-((distances[..., None] / tried) ** 2) / 2)
    return lowest_of(weights @ curves**2 - 2 * (weights * correlations) @ curves, tried).T


def filled(lengths: Array, known: Array) -> Array:
    """Both (levels, rows). An unknown length is that of the nearest row, or else level."""

    def nearest(mask: Array) -> Array:
        places = np.flatnonzero(mask)
        return places[np.abs(np.arange(mask.size)[:, None] - places).argmin(axis=1)]

    return np.array([lengths[level, nearest(known[level])] for level in nearest(known.max(axis=1))])


def lowest_of(misfit: Array, tried: Array) -> Array:
    """Where the misfit, along its last axis, is least. `tried` is a geometric series."""
    best = misfit.argmin(axis=-1).clip(1, tried.size - 2)
    around = np.take_along_axis(misfit, best[..., None] + np.arange(-1, 2), axis=-1)
    below, at, above = np.moveaxis(around, -1, 0)
    # The foot of the parabola through the best three.
    shift = (below - above) / np.maximum(2 * (below - 2 * at + above), 1e-12)
    return tried[best] * (tried[1] / tried[0]) ** shift.clip(-1, 1)
