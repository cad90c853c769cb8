"""Mean products of gradients from a field's cosines, at a fifth of the cost of the gradient.

Were the field mirrored at its edges, the derivative would only multiply each cosine by a factor.
`Calculus` continues it by a cubic instead, which changes the sum of squares along a line by a form
of low rank in the points near each end. So the result is that of `Calculus`, to rounding.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from bstats.geometry.base import GradientTerms
from bstats.variables import Array

from .axes import Constant
from .calculus import HALF_WIDTH, derivative_matrix, derivative_response

# The points at each end of a line that the derivatives there depend on.
REACH = 2 * HALF_WIDTH
_NEGLIGIBLE = 1e-12


class CosineGradients:
    """For cells of one shape, where the mean of |∇ field|² is a sum along y plus one along x.

    `weights` are those of the two sums, and `order` says which cosine each coefficient is.
    """

    def __init__(
        self, shape: tuple[int, int], weights: tuple[float, float], order: NDArray[np.intp]
    ) -> None:
        self._weight, weights = weights[0], (1.0, weights[1] / weights[0])
        y, x = (
            weight * derivative_response(np.pi * np.arange(count) / count) ** 2
            for count, weight in zip(shape, weights, strict=True)
        )
        self._scales = Constant(np.sqrt(np.prod(shape) * np.add.outer(y, x)).ravel()[order])
        factors, self._rising = _end_factors()
        self._y = [Constant(end.T * weights[0] ** 0.5) for end in (factors, factors[::-1])]
        self._x = [Constant(end.T * weights[1] ** 0.5) for end in (factors, factors[::-1])]

    def terms(self, grid: Array, cosines: Array) -> GradientTerms:
        ends = np.concatenate(
            [
                end.like(grid) @ lines[:, points]
                for factors, lines in ((self._y, grid), (self._x, grid.mT))
                for end, points in zip(factors, (np.s_[:REACH], np.s_[-REACH:]), strict=True)
            ],
            axis=2,
        )
        added, taken = (part.reshape(len(grid), -1) for part in np.hsplit(ends, [self._rising]))
        inside = cosines * self._scales.like(cosines)
        return [(self._weight, inside), (self._weight, added), (-self._weight, taken)]


@cache
def _end_factors() -> tuple[Array, int]:
    """Those of the form at the first end, (points, factors), and how many count as positive."""
    own, mirrored = (derivative_matrix(2 * REACH, mirrored=m)[:HALF_WIDTH] for m in (False, True))
    values, vectors = np.linalg.eigh((own.T @ own - mirrored.T @ mirrored)[:REACH, :REACH])
    kept = np.flatnonzero(np.abs(values) > _NEGLIGIBLE * np.abs(values).max())[::-1]
    return vectors[:, kept] * np.sqrt(np.abs(values[kept])), int(np.sum(values[kept] > 0))
