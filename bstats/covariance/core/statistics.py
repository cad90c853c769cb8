"""What can be measured on one sample and added over many."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bstats.variables import Array

from .sample import Sample

Bins = Literal["domain", "latitude", "wavenumber"]

# Rows are multiplied in slabs that stay in the cache.
_CACHED_VALUES = 2**15


@dataclass(frozen=True)
class Product:
    """Products of two variables: (bins, levels), or (bins, levels, levels) for a whole `column`.

    A bin holds the area mean over the domain or along one row of the grid, or the sum over the
    coefficients of one band. Unless `weighted`, every grid point counts alike whatever its area.
    """

    first: str
    second: str
    bins: Bins = "domain"
    column: bool = False
    weighted: bool = True

    @property
    def variables(self) -> tuple[str, ...]:
        return self.first, self.second

    def measure(self, sample: Sample) -> Array:
        if self.first > self.second:
            mirrored = sample.measure(replace(self, first=self.second, second=self.first))
            return mirrored.swapaxes(1, 2) if self.column else mirrored
        if self.bins == "domain":
            by_row = sample.measure(replace(self, bins="latitude"))
            if not self.weighted:
                return by_row.mean(axis=0, keepdims=True)
            return np.tensordot(sample.space.row_weights, by_row, 1)[None]
        return self._by_row(sample) if self.bins == "latitude" else self._by_band(sample)

    def _by_row(self, sample: Sample) -> Array:
        weights = sample.space.geometry.weights
        first, second = sample.grid(self.first), sample.grid(self.second)
        if self.weighted and np.ptp(weights, axis=1).any():
            first = first * (weights / weights.mean(axis=1, keepdims=True)).astype(first.dtype)
        if self.column:
            step = max(1, _CACHED_VALUES // first[:, 0].size)
            slabs = (slice(start, start + step) for start in range(0, len(weights), step))
            first, second = first.swapaxes(0, 1), second.swapaxes(0, 1)
            sums = np.concatenate([_outer(first[rows], second[rows]) for rows in slabs])
        else:
            sums = np.vecdot(first, second).T.astype(float)
        return sums / weights.shape[1]

    def _by_band(self, sample: Sample) -> Array:
        first, second = sample.spectral(self.first), sample.spectral(self.second)
        bands = sample.space.geometry.bands
        if self.column:
            return np.array([_outer(first[:, band], second[:, band]) for band in bands])
        starts = [band.start for band in bands]
        return np.add.reduceat(first * second, starts, axis=1, dtype=float).T


def _outer(first: Array, second: Array) -> Array:
    # Nearly collinear levels would magnify single-precision rounding in this matrix.
    return first.astype(float, copy=False) @ second.astype(float, copy=False).mT


def variance(name: str, bins: Bins = "domain") -> Product:
    return Product(name, name, bins)


@dataclass(frozen=True)
class MeanSquare:
    """The area mean by level of the square of a variable, or of its gradient.

    Unlike a `Product`, it needs no transform of a spectral field.
    """

    name: str
    of_gradient: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        geometry = sample.space.geometry
        if not self.of_gradient:
            return geometry.mean_square(sample.field(self.name))
        # A geometry that stores spectra differentiates them, and the sample keeps the transform.
        form = sample.spectral if len(geometry.stored_shape) == 1 else sample.field
        return geometry.mean_square_gradient(form(self.name))
