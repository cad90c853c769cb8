"""Derivatives on a rectangle, and their inverse, with no assumption about what lies beyond it.

Everything here is a product of one matrix along the rows and one along the columns, so nothing
iterates and every adjoint is a transpose.
"""

from functools import cached_property
from math import comb

import numpy as np

from bstats.variables import Array

from .axes import Blocked, Constant, Modes

# Centred differences this wide are within 1% down to waves of three grid lengths.
HALF_WIDTH = 20
# Near an edge they reach into a cubic through the last four points.
_EDGE_POINTS = 4


def _stencil() -> dict[int, float]:
    """The weight of f(x + step) − f(x − step) in the derivative."""
    width, centre = 2 * HALF_WIDTH, HALF_WIDTH
    return {
        step: (-1) ** (step + 1) * comb(width, centre + step) / (comb(width, centre) * step)
        for step in range(1, HALF_WIDTH + 1)
    }


def derivative_response(wavenumber: Array) -> Array:
    """The factor that the derivative gives a wave away from the edges, in grid lengths."""
    return np.sum([2 * w * np.sin(step * wavenumber) for step, w in _stencil().items()], axis=0)


def derivative_matrix(count: int, *, mirrored: bool = False) -> Array:
    """The derivative along `count` points one unit apart. It is exact for cubics.

    If `mirrored`, the points beyond each end are instead the mirror image of those within.
    """
    reach = np.arange(1, HALF_WIDTH + 1)
    beyond = np.zeros((HALF_WIDTH, count))
    fit = np.linalg.inv(np.vander(np.arange(_EDGE_POINTS)))
    beyond[:, :_EDGE_POINTS] = np.vander(-reach[::-1], _EDGE_POINTS) @ fit
    if mirrored:
        beyond = np.eye(HALF_WIDTH, count)[::-1]
    extended = np.concatenate([beyond, np.eye(count), beyond[::-1, ::-1]])
    matrix = np.zeros((count, count))
    for step, weight in _stencil().items():
        ahead, behind = extended[HALF_WIDTH + step :], extended[HALF_WIDTH - step :]
        matrix += weight * (ahead[:count] - behind[:count])
    return matrix


def _quadrature(count: int) -> Array:
    """Gregory's weights: the trapezium rule with its ends corrected."""
    weights = np.ones(count)
    for end in weights, weights[::-1]:
        end[:3] += -5 / 8, 1 / 6, -1 / 24
    return weights


class _Poisson:
    """Solves the normal equations of a gradient, in the eigenvectors of each axis."""

    def __init__(self, calculus: "Calculus", part: slice) -> None:
        aspect, d_dy, d_dx = calculus.aspect[:, 0], calculus.d_dy, calculus.d_dx
        rows, columns = calculus.row_quadrature, calculus.column_quadrature
        self.y = Modes(d_dy.T * (rows / aspect) @ d_dy, rows * aspect, part, -2)
        self.x = Modes(d_dx.T * columns @ d_dx, columns, part, -1)
        values = self.y.values[:, None] + self.x.values
        if part == slice(None):
            values[0, 0] = np.inf  # The constant has no gradient.
        self.inverse = Constant(1 / values)

    def amplitudes(self, source: Array) -> Array:
        """Those of the solution."""
        result = self.x.project(self.y.project(source))
        result *= self.inverse.like(result)
        return result

    def field(self, amplitudes: Array) -> Array:
        return self.y.add(self.x.add(amplitudes))

    def __call__(self, source: Array) -> Array:
        return self.field(self.amplitudes(source))


class _Overlap:
    """What the wind of a ψ adds to the source of χ, from and to the amplitudes of their modes.

    With A the derivative times the quadrature, that is Ay ψ Ax − Ayᵀ ψ Axᵀ. A is antisymmetric but
    for the points at the ends, so with E = A + Aᵀ of low rank it is Ay ψ Ex − Ey ψ Axᵀ.
    """

    def __init__(self, calculus: "Calculus", psi: _Poisson, chi: _Poisson) -> None:
        y = calculus.row_quadrature[:, None] * calculus.d_dy
        x = calculus.column_quadrature[:, None] * calculus.d_dx
        (y_left, y_right), (x_left, x_right) = _end_factors(y + y.T), _end_factors(x + x.T)
        to_y, from_y, to_x, from_x = chi.y.vectors.T, psi.y.vectors, chi.x.vectors, psi.x.vectors.T
        first = to_y @ y @ from_y, from_x @ x_left, x_right @ to_x
        second = to_y @ y_left, y_right @ from_y, from_x @ x.T @ to_x
        self._factors = [Constant(factor) for factor in (*first, *second)]

    def __call__(self, psi: Array) -> Array:
        y, x_in, x_out, y_out, y_in, x = (factor.like(psi) for factor in self._factors)
        return y @ (psi @ x_in) @ x_out - y_out @ (y_in @ psi @ x)

    def adjoint(self, chi: Array) -> Array:
        y, x_in, x_out, y_out, y_in, x = (factor.like(chi).T for factor in self._factors)
        return y @ (chi @ x_out) @ x_in - y_in @ (y_out @ chi @ x)


def _end_factors(matrix: Array) -> tuple[Array, Array]:
    """Two thin factors of a matrix that is zero but in the rows and columns of the end points."""
    count = len(matrix)
    is_end = np.minimum(np.arange(count), np.arange(count)[::-1]) < _EDGE_POINTS
    ends = np.eye(count)[is_end]
    left = np.hstack([ends.T, matrix[:, is_end] * ~is_end[:, None]])
    return left, np.vstack([matrix[is_end], ends])


class Calculus:
    """Gradients per row spacing, on cells whose height is `aspect`, (rows, 1), times their width.

    Dividing such a gradient by the true distance between rows gives the true gradient.
    """

    def __init__(self, shape: tuple[int, int], aspect: Array) -> None:
        self.aspect = aspect
        self.d_dy, self.d_dx = derivative_matrix(shape[0]), derivative_matrix(shape[1])
        self.row_quadrature, self.column_quadrature = _quadrature(shape[0]), _quadrature(shape[1])
        self._aspect = Constant(np.broadcast_to(aspect, shape))
        self._weights = Constant(self.row_quadrature[:, None] * self.column_quadrature / aspect)
        self._y, self._y_adjoint = (Blocked.banded(d, -2) for d in (self.d_dy, self.d_dy.T))
        self._x, self._x_adjoint = (Blocked.banded(d, -1) for d in (self.d_dx, self.d_dx.T))

    @cached_property
    def _free_edges(self) -> _Poisson:
        return _Poisson(self, slice(None))

    @cached_property
    def _zero_edges(self) -> _Poisson:
        return _Poisson(self, slice(1, -1))

    @cached_property
    def _overlap(self) -> _Overlap:
        return _Overlap(self, self._free_edges, self._zero_edges)

    def gradient(self, field: Array) -> tuple[Array, Array]:
        x = self._x(field)
        x *= self._aspect.like(x)
        return x, self._y(field)

    def gradient_adjoint(self, x: Array, y: Array) -> Array:
        return self._x_adjoint(x * self._aspect.like(x)) + self._y_adjoint(y)

    def laplacian(self, field: Array) -> Array:
        x, y = self.gradient(field)
        aspect = self._aspect.like(field)
        return aspect * (self._x(x) + self._y(y / aspect))

    def integrate(self, x: Array, y: Array) -> Array:
        """The field, up to a constant, whose gradient is nearest to (x, y)."""
        return self._free_edges(self._source(x, y))

    def integrate_adjoint(self, field: Array) -> tuple[Array, Array]:
        x, y = self.gradient(self._free_edges(field))
        return x * self._weights.like(x), y * self._weights.like(y)

    def _source(self, x: Array, y: Array) -> Array:
        return self.gradient_adjoint(x * self._weights.like(x), y * self._weights.like(y))

    def split(self, u: Array, v: Array) -> tuple[Array, Array]:
        """ψ and χ of a wind. χ is zero along the edge, and ψ is zero there on average.

        Wind with neither vorticity nor divergence could belong to either. All of it goes to ψ,
        which leaves χ the least wind that has the right divergence.
        """
        free, zero = self._free_edges, self._zero_edges
        psi, chi = free.amplitudes(self._source(v, -u)), zero.amplitudes(self._source(u, v))
        # The two parts are orthogonal but for the quadrature's error, which a second fit removes.
        chi += self._overlap(psi) * zero.inverse.like(chi)
        psi += self._overlap.adjoint(chi) * free.inverse.like(psi)
        psi = free.field(psi)
        edge = np.concatenate([psi[:, 0], psi[:, -1], psi[:, 1:-1, 0], psi[:, 1:-1, -1]], axis=1)
        psi -= edge.mean(axis=1)[:, None, None]
        return psi, zero.field(chi)
