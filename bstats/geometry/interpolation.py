"""Lagrange interpolation from any grid of points to any places."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bstats.variables import Array

from .grids import GlobalGrid, MapGrid

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]

# A linear Gaussian grid holds waves of two grid lengths, which a narrower stencil would damp.
_GLOBAL_WIDTH = 8
# At the edge of a map the stencil is one-sided, and a wider one would amplify short waves.
_MAP_WIDTH = 4
# In grid lengths: a place this near a grid line is on it, and this far outside a map on its edge.
_ON_A_LINE, _ON_THE_EDGE = 1e-6, 1e-3


@dataclass(frozen=True, eq=False)
class Stencil:
    """The grid points that each place draws on and their weights, both (places, width²).

    The weights of a place that is not `inside` the grid are zero.
    """

    points: Indices
    weights: Array
    inside: Mask
    grid_size: int

    def sample(self, field: Array, levels: Indices | int = 0) -> Array:
        """A field (levels, *grid.shape) at each place, on that place's own level."""
        values = field.reshape(len(field), -1)[np.reshape(levels, (-1, 1)), self.points]
        # A missing value matters only where it has weight.
        return np.vecdot(self.weights, np.where(self.weights != 0, values, 0))

    def matrix(self, places: Indices, levels: Indices, count: int) -> "csr_array":
        """From a flattened field of `count` levels to its values at these places and levels."""
        from scipy.sparse import csr_array

        size, width = count * self.grid_size, self.points.shape[1]
        kind = np.int32 if max(size, places.size * width) < 2**31 else np.int64
        offsets = np.multiply(levels, self.grid_size, dtype=kind)
        columns = np.add(self.points[places], offsets[:, None], dtype=kind)
        starts = np.arange(places.size + 1, dtype=kind) * width
        parts = self.weights[places].ravel(), columns.ravel(), starts
        matrix = csr_array(parts, shape=(places.size, size))
        matrix.eliminate_zeros()
        return matrix

    def level_matrix(self) -> "csr_array":
        """From one flattened level to every place."""
        places = np.arange(len(self.points))
        return self.matrix(places, np.zeros_like(places), 1)


def stencil(
    grid: GlobalGrid | MapGrid, latitude: Array, longitude: Array, *, vector: bool = False
) -> Stencil:
    """For places in degrees. `vector` is for a wind component, which turns round across a pole."""
    if isinstance(grid, MapGrid):
        return _on_map(grid, latitude, longitude)
    return _on_globe(grid, latitude, longitude, vector)


def _on_globe(grid: GlobalGrid, latitude: Array, longitude: Array, vector: bool) -> Stencil:
    """First along each row, then along the great circle through the place and both poles."""
    latitudes, counts = np.array(grid.latitudes), np.array(grid.counts)
    far_side = np.flatnonzero(np.abs(latitudes) < 90 - 1e-3)[::-1]
    circle = np.concatenate([latitudes, 180 - latitudes[far_side]])
    offsets = np.arange(_GLOBAL_WIDTH) - _GLOBAL_WIDTH // 2
    turns, node = np.divmod(np.searchsorted(circle, latitude)[:, None] + offsets, circle.size)
    across = _lagrange(circle[node] + 360 * turns, latitude)
    beyond = node >= latitudes.size
    if vector:
        across = np.where(beyond, -across, across)

    row = np.concatenate([np.arange(latitudes.size), far_side])[node]
    east = (longitude[:, None] - grid.first_longitude + 180 * beyond) % 360 * counts[row] / 360
    west = np.floor(east)
    along = _lagrange(offsets + 1.0, east - west)
    columns = (west.astype(int)[..., None] + offsets + 1) % counts[row][..., None]
    points = (np.cumsum(counts) - counts)[row][..., None] + columns
    return _joined(points, across[..., None] * along, np.ones(latitude.size, bool), counts.sum())


def _on_map(grid: MapGrid, latitude: Array, longitude: Array) -> Stencil:
    x, y = grid.to_map(latitude, longitude)
    rows, across, between_rows = _on_axis(np.array(grid.y), y)
    columns, along, between_columns = _on_axis(np.array(grid.x), x)
    inside = between_rows & between_columns
    points = rows[:, :, None] * len(grid.x) + columns[:, None]
    weights = (across * inside[:, None])[:, :, None] * along[:, None]
    return _joined(points, weights, inside, len(grid.x) * len(grid.y))


def _on_axis(axis: Array, position: Array) -> tuple[Indices, Array, Mask]:
    margin = _ON_THE_EDGE * (axis[1] - axis[0])
    inside = (position >= axis[0] - margin) & (position <= axis[-1] + margin)
    position = np.where(inside, position, axis[0]).clip(axis[0], axis[-1])
    width = min(_MAP_WIDTH, axis.size)
    first = (np.searchsorted(axis, position) - width // 2).clip(0, axis.size - width)
    nodes = first[:, None] + np.arange(width)
    return nodes, _lagrange(axis[nodes], position), inside


def _lagrange(nodes: Array, position: Array) -> Array:
    """Weights, (..., width), by the barycentric formula. `nodes` broadcasts to that shape."""
    width = nodes.shape[-1]
    spans = np.prod(nodes[..., None] - nodes[..., None, :] + np.eye(width), axis=-1)
    distance = position[..., None] - nodes
    on_line = np.abs(distance) < _ON_A_LINE * (nodes[..., -1:] - nodes[..., :1]) / (width - 1)
    weights = 1 / (spans * np.where(on_line, 1, distance))
    weights = np.where(on_line.any(axis=-1, keepdims=True), on_line, weights)
    return weights / weights.sum(axis=-1, keepdims=True)


def _joined(points: Indices, weights: Array, inside: Mask, size: int) -> Stencil:
    shape = len(points), points.shape[1] * points.shape[2]
    return Stencil(points.reshape(shape), weights.reshape(shape), inside, int(size))
