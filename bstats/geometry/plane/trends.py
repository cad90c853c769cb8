"""The mean and the slopes of a field: what a limited area sees of scales larger than itself."""

import numpy as np

from bstats.variables import Array

from .axes import like
from .calculus import Calculus


class Trends:
    """A constant and a slope along each axis, orthonormal under the area `weights`.

    `spacing` is the true distance between rows, and between columns, at each point.
    """

    def __init__(self, weights: Array, spacing: tuple[Array, Array], calculus: Calculus) -> None:
        y, x = (_from_middle(steps, axis) for axis, steps in enumerate(spacing))
        shapes = np.array([np.ones_like(x), x / x.max(), y / y.max()])
        root = np.linalg.cholesky(_products(shapes * weights, shapes))
        self.patterns = np.tensordot(np.linalg.inv(root), shapes, 1)

        metric = weights / spacing[0] ** 2
        along, across = calculus.gradient(self.patterns[1:])
        sources = calculus.gradient_adjoint(along * metric, across * metric)
        inverse = np.linalg.inv(_products(sources, self.patterns[1:]))
        self._sources = np.array([weights, *np.tensordot(inverse, sources, 1)])

    def amplitudes(self, grid: Array) -> Array:
        """A field's mean, and the slopes that are nearest to its gradient, (levels, patterns)."""
        return _products(grid, like(self._sources, grid))

    def to_grid(self, amplitudes: Array) -> Array:
        return np.tensordot(amplitudes, like(self.patterns, amplitudes), 1)

    def to_grid_adjoint(self, grid: Array) -> Array:
        return _products(grid, like(self.patterns, grid))


def _from_middle(steps: Array, axis: int) -> Array:
    return np.cumsum(steps, axis) - (steps + steps.sum(axis, keepdims=True)) / 2


def _products(first: Array, second: Array) -> Array:
    return first.reshape(len(first), -1) @ second.reshape(len(second), -1).T
