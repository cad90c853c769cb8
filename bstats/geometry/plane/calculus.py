"""Derivatives on a rectangle, and their inverse, with no assumption about what lies beyond it.

Everything here is a product of one matrix along the rows and one along the columns, so nothing
iterates and every adjoint is a transpose.
"""

from functools import cached_property
from math import comb

import numpy as np

from bstats.variables import Array

# Centred differences this wide are within 1% down to waves of three grid lengths.
_HALF_WIDTH = 20
# Near an edge they reach into a cubic through the last four points.
_EDGE_POINTS = 4


def _stencil() -> dict[int, float]:
    """The weight of f(x + step) − f(x − step) in the derivative."""
    width, centre = 2 * _HALF_WIDTH, _HALF_WIDTH
    return {
        step: (-1) ** (step + 1) * comb(width, centre + step) / (comb(width, centre) * step)
        for step in range(1, _HALF_WIDTH + 1)
    }


def derivative_response(wavenumber: Array) -> Array:
    """The factor that the derivative gives a wave away from the edges, in grid lengths."""
    return np.sum([2 * w * np.sin(step * wavenumber) for step, w in _stencil().items()], axis=0)


def derivative_matrix(count: int) -> Array:
    """The derivative along `count` points one unit apart. It is exact for cubics."""
    reach = np.arange(1, _HALF_WIDTH + 1)
    beyond = np.zeros((_HALF_WIDTH, count))
    fit = np.linalg.inv(np.vander(np.arange(_EDGE_POINTS)))
    beyond[:, :_EDGE_POINTS] = np.vander(-reach[::-1], _EDGE_POINTS) @ fit
    extended = np.concatenate([beyond, np.eye(count), beyond[::-1, ::-1]])
    matrix = np.zeros((count, count))
    for step, weight in _stencil().items():
        ahead, behind = extended[_HALF_WIDTH + step :], extended[_HALF_WIDTH - step :]
        matrix += weight * (ahead[:count] - behind[:count])
    return matrix


def like(factor: Array, field: Array) -> Array:
    """A factor in the precision of the field that it will multiply."""
    return factor.astype(field.dtype if field.dtype.kind == "f" else float, copy=False)


def _quadrature(count: int) -> Array:
    """Gregory's weights: the trapezium rule with its ends corrected."""
    weights = np.ones(count)
    for end in weights, weights[::-1]:
        end[:3] += -5 / 8, 1 / 6, -1 / 24
    return weights


class _Poisson:
    """Solves the normal equations of a gradient, in the eigenvectors of each axis."""

    def __init__(self, calculus: "Calculus", part: slice) -> None:
        aspect = calculus.aspect[:, 0]
        rows, columns = calculus.row_quadrature, calculus.column_quadrature
        y_values, self.y_modes = self._modes(calculus.d_dy, rows / aspect, rows * aspect, part)
        x_values, self.x_modes = self._modes(calculus.d_dx, columns, columns, part)
        values = y_values[:, None] + x_values
        if part == slice(None):
            values[0, 0] = np.inf  # The constant has no gradient.
        self.inverse = 1 / values

    @staticmethod
    def _modes(derivative: Array, weights: Array, mass: Array, part: slice) -> tuple[Array, Array]:
        scale = mass[part] ** -0.5
        scaled = derivative[:, part] * scale
        values, vectors = np.linalg.eigh(scaled.T * weights @ scaled)
        modes = np.zeros((mass.size, values.size))
        modes[part] = scale[:, None] * vectors
        return values, modes

    def __call__(self, source: Array) -> Array:
        y, x = like(self.y_modes, source), like(self.x_modes, source)
        return y @ (y.T @ source @ x * like(self.inverse, source)) @ x.T


class Calculus:
    """Gradients per row spacing, on cells whose height is `aspect`, (rows, 1), times their width.

    Dividing such a gradient by the true distance between rows gives the true gradient.
    """

    def __init__(self, shape: tuple[int, int], aspect: Array) -> None:
        self.aspect = aspect
        self.d_dy, self.d_dx = derivative_matrix(shape[0]), derivative_matrix(shape[1])
        self.row_quadrature, self.column_quadrature = _quadrature(shape[0]), _quadrature(shape[1])
        self._weights = self.row_quadrature[:, None] * self.column_quadrature / aspect

    @cached_property
    def _free_edges(self) -> _Poisson:
        return _Poisson(self, slice(None))

    @cached_property
    def _zero_edges(self) -> _Poisson:
        return _Poisson(self, slice(1, -1))

    def gradient(self, field: Array) -> tuple[Array, Array]:
        x = field @ like(self.d_dx, field).T
        return x * like(self.aspect, field), like(self.d_dy, field) @ field

    def gradient_adjoint(self, x: Array, y: Array) -> Array:
        return (x * like(self.aspect, x)) @ like(self.d_dx, x) + like(self.d_dy, y).T @ y

    def laplacian(self, field: Array) -> Array:
        x, y = self.gradient(field)
        aspect = like(self.aspect, field)
        return aspect * (x @ like(self.d_dx, x).T + like(self.d_dy, y) @ (y / aspect))

    def integrate(self, x: Array, y: Array) -> Array:
        """The field, up to a constant, whose gradient is nearest to (x, y)."""
        return self._free_edges(self._source(x, y))

    def integrate_adjoint(self, field: Array) -> tuple[Array, Array]:
        x, y = self.gradient(self._free_edges(field))
        return x * like(self._weights, x), y * like(self._weights, y)

    def _source(self, x: Array, y: Array) -> Array:
        return self.gradient_adjoint(x * like(self._weights, x), y * like(self._weights, y))

    def split(self, u: Array, v: Array) -> tuple[Array, Array]:
        """ψ and χ of a wind. χ is zero along the edge, and ψ is zero there on average.

        Wind with neither vorticity nor divergence could belong to either. All of it goes to ψ,
        which leaves χ the least wind that has the right divergence.
        """
        # The two parts are orthogonal but for the quadrature's error, which a second fit removes.
        psi_x, psi_y = self.gradient(self.integrate(v, -u))
        chi = self._zero_edges(self._source(u + psi_y, v - psi_x))
        chi_x, chi_y = self.gradient(chi)
        psi = self.integrate(v - chi_y, chi_x - u)
        edge = np.concatenate([psi[:, 0], psi[:, -1], psi[:, 1:-1, 0], psi[:, 1:-1, -1]], axis=1)
        return psi - edge.mean(axis=1)[:, None, None], chi
