"""What can be measured on one sample and added over many."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from bstats.cores import parts_of
from bstats.geometry.base import Geometry, GradientTerms
from bstats.pointwise import slabs
from bstats.variables import Array

from .sample import Sample

Bins = Literal["domain", "latitude", "wavenumber"]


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
        first, second = (sample.grid(name).swapaxes(0, 1) for name in self.variables)
        # A matrix times its own transpose takes half the work, so each side has half the weight.
        is_square = self.column and self.first == self.second
        factors = _along_rows(sample.space.geometry, first.dtype, is_square)

        def of(rows: slice) -> Array:
            one = first[rows] * factors[rows] if self.weighted and factors.size else first[rows]
            other = one if is_square else second[rows]
            return _outer(one, other) if self.column else np.vecdot(one, other)

        sums = list(map(of, slabs(len(first), first[0].size)))
        return np.concatenate(sums, dtype=float) / first.shape[2]

    def _by_band(self, sample: Sample) -> Array:
        compact = sample.compact(*self.variables)
        first, second = (sample.compacted(name, compact) for name in self.variables)
        bands = (compact or sample.space.geometry).bands
        if self.column:
            ones = [first[:, band] for band in bands]
            others = ones if second is first else [second[:, band] for band in bands]
            return np.array(list(map(_outer, ones, others)))
        starts = [band.start for band in bands]
        parts = (first[levels] * second[levels] for levels in slabs(len(first), first.shape[1]))
        return np.concatenate([np.add.reduceat(p, starts, axis=1, dtype=float) for p in parts]).T


@lru_cache(maxsize=4)
def _along_rows(geometry: Geometry, dtype: np.dtype, root: bool) -> Array:
    """Each point's weight over its row's mean, (rows, 1, columns); empty if all are one."""
    weights = geometry.weights[:, None]
    if not np.ptp(weights, axis=2).any():
        return np.empty(0)
    factors = weights / weights.mean(axis=2, keepdims=True)
    return (np.sqrt(factors) if root else factors).astype(dtype)


def _outer(first: Array, second: Array) -> Array:
    # Nearly collinear levels would magnify single-precision rounding in this matrix.
    double = first.astype(float, copy=False)
    return double @ (double if second is first else second.astype(float, copy=False)).mT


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
        if not self.of_gradient and sample.field(self.name).ndim == 3:
            return sample.measure(variance(self.name))[0]
        if not self.of_gradient:
            return geometry.mean_square(sample.field(self.name))
        if (compact := sample.compact(self.name)) and compact.gradient_terms:
            grid, cosines = sample.field(self.name), sample.compacted(self.name, compact)
            parts = parts_of(len(grid), grid[0].size)
            terms = (compact.gradient_terms(grid[levels], cosines[levels]) for levels in parts)
            return np.concatenate(list(map(_weighted_squares, terms)))
        # A geometry that stores spectra differentiates them, and the sample keeps the transform.
        form = sample.spectral if len(geometry.stored_shape) == 1 else sample.field
        return geometry.mean_square_gradient(form(self.name))


def _weighted_squares(terms: GradientTerms) -> Array:
    squares = [weight * np.vecdot(values, values).astype(float) for weight, values in terms]
    return np.sum(squares, axis=0).clip(0)
