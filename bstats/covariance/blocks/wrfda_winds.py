"""Winds from ψ and χ as WRFDA takes them."""

from dataclasses import dataclass

import numpy as np

from bstats.covariance.core.filters import plane_for
from bstats.covariance.core.sample import Sample
from bstats.geometry.plane.axes import like
from bstats.variables import Array, Fields

from .winds import Winds

# The row and column of each corner, and of the points next to it.
_CORNERS = [(j, i, j + dj, i + di) for j, dj in ((0, 1), (-1, -1)) for i, di in ((0, 1), (-1, -1))]


@dataclass(frozen=True, eq=False)
class WrfdaWinds(Winds):
    """Three-point differences. An edge repeats those across the line next to it, and the wind at a
    corner is the mean of its two neighbours.
    """

    def forward(self, fields: Fields) -> Fields:
        rest = dict(fields)
        psi, chi = rest.pop("psi"), rest.pop("chi")
        by_y, by_x = self._factors(psi)
        u = by_x * _difference(chi, 2) - by_y * _difference(psi, 1)
        v = by_x * _difference(psi, 2) + by_y * _difference(chi, 1)
        for wind in u, v:
            for j, i, row, column in _CORNERS:
                wind[:, j, i] = (wind[:, row, i] + wind[:, j, column]) / 2
        return {"u": u, "v": v} | rest

    def adjoint(self, fields: Fields) -> Fields:
        rest = dict(fields)
        u, v = rest.pop("u").copy(), rest.pop("v").copy()
        for wind in u, v:
            for j, i, row, column in _CORNERS:
                wind[:, row, i] += wind[:, j, i] / 2
                wind[:, j, column] += wind[:, j, i] / 2
                wind[:, j, i] = 0
        by_y, by_x = self._factors(u)
        psi = _difference_adjoint(by_x * v, 2) - _difference_adjoint(by_y * u, 1)
        chi = _difference_adjoint(by_x * u, 2) + _difference_adjoint(by_y * v, 1)
        return {"psi": psi, "chi": chi} | rest

    def as_sample(self, fields: Fields) -> Sample:
        return Sample(self.space, fields | self.forward(fields))

    def _factors(self, field: Array) -> tuple[Array, Array]:
        dy, dx = plane_for(self.space.geometry, "wind of WRFDA").local_spacing
        return like(0.5 / dy, field), like(0.5 / dx, field)


def _difference(field: Array, axis: int) -> Array:
    result = np.empty_like(field)
    lines, across = np.moveaxis(field, axis, 0), np.moveaxis(result, axis, 0)
    across[1:-1] = lines[2:] - lines[:-2]
    across[0], across[-1] = across[1], across[-2]
    return result


def _difference_adjoint(field: Array, axis: int) -> Array:
    result = np.zeros_like(field)
    across, lines = np.moveaxis(field, axis, 0), np.moveaxis(result, axis, 0)
    inner = across[1:-1].copy(order="K")
    inner[0] += across[0]
    inner[-1] += across[-1]
    lines[2:] += inner
    lines[:-2] -= inner
    return result
