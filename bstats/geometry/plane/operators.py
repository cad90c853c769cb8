"""Winds, balance and mean squares of fields on a grid, in true distance."""

import numpy as np

from bstats.variables import Array

from .axes import Constant, by_levels
from .calculus import Calculus


class Operators:
    """`step` is the true distance between rows, and `weights` each point's share of the area."""

    def __init__(self, calculus: Calculus, step: Array, weights: Array, coriolis: Array) -> None:
        self._calculus = calculus
        self._step, self._weights, self._coriolis = map(Constant, (step, weights, coriolis))
        self._along_rows = weights / weights.sum(axis=1, keepdims=True)
        # Near one, so that single precision holds the smallest squares that it can.
        self._relative = Constant(weights * weights.size)
        # A cell's area over its squared height depends only on its shape, and so on its row.
        self._gradient_weights = np.mean(weights / step**2, axis=1)

    @by_levels
    def gradient(self, grid: Array) -> tuple[Array, Array]:
        x, y = self._calculus.gradient(grid)
        return x / self._step.like(x), y / self._step.like(y)

    @by_levels
    def winds(self, psi: Array, chi: Array) -> tuple[Array, Array]:
        (psi_x, psi_y), (chi_x, chi_y) = map(self._calculus.gradient, (psi, chi))
        step = self._step.like(psi_x)
        return (chi_x - psi_y) / step, (psi_x + chi_y) / step

    @by_levels
    def winds_adjoint(self, u: Array, v: Array) -> tuple[Array, Array]:
        step = self._step.like(u)
        u, v = u / step, v / step
        return self._calculus.gradient_adjoint(v, -u), self._calculus.gradient_adjoint(u, v)

    @by_levels
    def potentials(self, u: Array, v: Array) -> tuple[Array, Array]:
        step = self._step.like(u)
        return self._calculus.split(u * step, v * step)

    @by_levels
    def linear_balance(self, psi: Array) -> Array:
        """At the edge the normal gradient of P is that of ψ times f, and P has the mean of fψ."""
        f = self._coriolis.like(psi)
        x, y = self._calculus.gradient(psi)
        mass = self._calculus.integrate(f * x, f * y)
        return mass + np.sum((f * psi - mass) * self._weights.like(psi), (1, 2), keepdims=True)

    @by_levels
    def linear_balance_adjoint(self, mass: Array) -> Array:
        f = self._coriolis.like(mass)
        mean = mass.sum(axis=(1, 2), keepdims=True) * self._weights.like(mass)
        x, y = self._calculus.integrate_adjoint(mass - mean)
        return self._calculus.gradient_adjoint(f * x, f * y) + f * mean

    @by_levels
    def laplacian(self, grid: Array) -> Array:
        return self._calculus.laplacian(grid) / self._step.like(grid) ** 2

    @by_levels
    def mean_square(self, grid: Array) -> Array:
        rows = np.vecdot(grid * self._relative.like(grid), grid)
        return rows.mean(axis=1, dtype=float) / grid.shape[2]

    @by_levels
    def mean_square_gradient(self, grid: Array) -> Array:
        x, y = self._calculus.gradient(grid)
        return (np.vecdot(x, x) + np.vecdot(y, y)) @ self._gradient_weights

    def row_means(self, grid: Array) -> Array:
        return np.einsum("lyx,yx->ly", grid, self._along_rows)
