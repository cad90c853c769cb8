"""Observations of an extra variable x, where B holds a power or the logarithm of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bstats.extras import slope_of
from bstats.geometry.interpolation import Indices, Stencil, stencil
from bstats.variables import Array, Variable

from .state import Alignment, State

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Term(NamedTuple):
    """For each observation: a level of the state, one of B that acts on it, and their weight."""

    level: Indices
    b_level: Indices
    weight: Array


def tangent_matrix(
    alignment: Alignment, state: State, row: Variable, along: Stencil, terms: Sequence[Term]
) -> "csr_array":
    """From a change of the transform on B's grid to that of x at the places of the stencil.

    It goes by way of the state's points, since the slope of a patchy field can differ a
    thousandfold between neighbours.
    """
    from scipy.sparse import csr_array

    points, columns = np.unique(along.points, return_inverse=True)
    from_b, (count, width) = _from_b(alignment, points), along.points.shape
    size, starts = from_b.shape[1], np.arange(count + 1) * width
    total = csr_array((count, alignment.space.count(row.name) * size))
    for level, b_level, weight in (term for term in terms if term.weight.any()):
        first, now = (
            one.fields[row.of].reshape(-1, along.grid_size)[level[:, None], along.points]
            for one in (alignment.background, state)
        )
        weights = weight[:, None] * along.weights
        weights = np.where(weights != 0, weights * _slope(row, first, now), 0)
        part = csr_array((weights.ravel(), columns.ravel(), starts), (count, points.size)) @ from_b
        places = part.indices + np.repeat(b_level * size, np.diff(part.indptr))
        total += csr_array((part.data, places, part.indptr), total.shape)
    return total


def _slope(row: Variable, first: Array, now: Array) -> Array:
    """That of `changed_by`, which starts from the floor at least, and may then go under it."""
    moved = now + (row.floor - first).clip(0)
    return np.where(moved > 0, slope_of(replace(row, floor=0.0), moved), 0)


def _from_b(alignment: Alignment, points: Indices) -> "csr_array":
    """From one level of B to these points of the background."""
    grid = alignment.background.grid
    if grid == alignment.b_grid:
        alone = np.ones((points.size, 1))
        size = int(np.prod(grid.shape))
        return Stencil(points[:, None], alone, alone[:, 0] > 0, size).level_matrix()
    places = (angle[np.unravel_index(points, grid.shape)] for angle in grid.points())
    return stencil(alignment.b_grid, *places).level_matrix()
