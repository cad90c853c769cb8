"""The wavebands, latitudes and vertical modes on which local covariances are measured."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from bstats.covariance.core.binning import band_sizes, pool_rows
from bstats.covariance.core.matrices import mix_levels
from bstats.covariance.core.sample import Sample
from bstats.geometry.base import Geometry
from bstats.variables import Array

# A peak this near the truncation gives way to the one at the truncation.
_LAST_PEAK_SHARE = 0.75


@dataclass(frozen=True)
class WavebandBasis:
    """For variables of these level `counts`. Without `smoothing` one matrix serves all rows."""

    geometry: Geometry = field(repr=False)
    counts: tuple[int, ...]
    modes: int
    smoothing: float | None

    @cached_property
    def _degrees(self) -> Array:
        """n on the sphere, and for any band the n that has as many coefficients up to it."""
        return np.sqrt([band.stop for band in self.geometry.bands]) - 1

    @cached_property
    def peaks(self) -> Array:
        """0, 3, 7, 15, ... and the truncation: octaves."""
        first, last = self._degrees[[0, -1]]
        octaves = 2.0 ** np.arange(2, 16) - 1
        between = octaves[(octaves > first) & (octaves < _LAST_PEAK_SHARE * last)]
        return np.unique([first, *between, last])

    @cached_property
    def shares(self) -> Array:
        """The square of each waveband's window, (wavebands, coefficients). They sum to one."""
        hats = [np.interp(self._degrees, self.peaks, unit) for unit in np.eye(self.peaks.size)]
        return np.repeat(hats, band_sizes(self.geometry), axis=1)

    @cached_property
    def node_rows(self) -> NDArray[np.integer]:
        """The rows that have a matrix of their own: about one every `smoothing` degrees."""
        latitudes = self.geometry.row_latitudes
        if self.smoothing is None:
            return np.array([latitudes.size // 2])
        count = min(latitudes.size, 1 + np.ceil(np.ptp(latitudes) / self.smoothing))
        return np.linspace(0, latitudes.size - 1, int(count)).round().astype(int)

    @cached_property
    def interpolation(self) -> Array:
        """From the nodes to all rows, (rows, nodes)."""
        rows, units = np.arange(self.geometry.shape[0]), np.eye(self.node_rows.size)
        return np.array([np.interp(rows, self.node_rows, unit) for unit in units]).T

    @cached_property
    def node_weights(self) -> Array:
        return self.geometry.weights.sum(axis=1) @ self.interpolation

    @cached_property
    def owners(self) -> NDArray[np.integer]:
        """The variable that each mode belongs to."""
        return np.repeat(np.arange(len(self.counts)), np.minimum(self.counts, self.modes))

    def project(self, fields: list[Array]) -> Array:
        """The smoothest vertical modes of each variable's spectral field, stacked."""
        return np.concatenate([mix_levels(_modes(len(f), self.modes), f) for f in fields])

    def project_adjoint(self, stack: Array) -> list[Array]:
        return [
            mix_levels(_modes(count, self.modes).T, stack[self.owners == index])
            for index, count in enumerate(self.counts)
        ]


@lru_cache
def _modes(levels: int, most: int) -> Array:
    """Orthonormal rows (modes, levels): the levels themselves if they are few, else cosines."""
    if levels <= most:
        return np.eye(levels)
    cosines = np.cos(np.pi * np.outer(np.arange(most), np.arange(levels) + 0.5) / levels)
    return cosines / np.linalg.norm(cosines, axis=1, keepdims=True)


# A worker builds the tables once for all its samples.
shared_basis: Callable[..., WavebandBasis] = lru_cache(maxsize=2)(WavebandBasis)


@dataclass(frozen=True)
class WavebandProducts:
    """Products of all modes of all variables, (wavebands, nodes, modes, modes)."""

    variables: tuple[str, ...]
    modes: int
    smoothing: float | None

    def measure(self, sample: Sample) -> Array:
        space, geometry = sample.space, sample.space.geometry
        counts = tuple(map(space.count, self.variables))
        basis = shared_basis(geometry, counts, self.modes, self.smoothing)
        stack = basis.project([sample.spectral(name) for name in self.variables])
        pooling = pool_rows(space, np.eye(geometry.shape[0]), self.smoothing or 0)[basis.node_rows]
        products = []
        for share in basis.shares:
            part = stack * np.sqrt(share, dtype=stack.dtype)
            if self.smoothing is None:
                products.append((part @ part.T)[None])
            else:
                rows = geometry.to_grid(part).swapaxes(0, 1)
                products.append(np.tensordot(pooling, rows @ rows.mT, 1) / geometry.shape[1])
        return np.array(products, float)
