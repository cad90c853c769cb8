"""Gaussian horizontal correlations whose length varies with level and latitude."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from bstats.covariance.core.binning import band_sizes, pool_rows
from bstats.covariance.core.block import Block, Shapes, parameter
from bstats.covariance.core.filters import band_shares
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import variance
from bstats.covariance.core.sums import Moments
from bstats.variables import Array, Fields, describe

Derivative = Literal["laplacian", "gradient"]

# The spectra of a level's rows are sums of a few shapes, found from this many lengths.
_REFERENCE_LENGTHS = 16
# A shape with less than this share of the first one's amplitude is not worth its transform.
_NEGLIGIBLE = 5e-3


@dataclass(frozen=True)
class RowRoughness:
    """The mean square along each row of a variable's Laplacian or gradient, (rows, levels)."""

    name: str
    derivative: Derivative

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        geometry, field = sample.space.geometry, sample.field(self.name)
        if self.derivative == "gradient":
            parts = list(geometry.winds(np.zeros_like(field), field))
        else:
            parts = [geometry.to_grid(geometry.laplacian(field))]
        return np.sum([np.square(part, dtype=float).mean(axis=2).T for part in parts], axis=0)


@dataclass(frozen=True, eq=False)
class HorizontalGaussian(Block):
    """Spectral control fields to grid fields of unit variance, correlated as exp(−r²/2L²).

    Each row is filtered with its own L, which is fitted to the variance of the `derivative`.
    `smoothing` is in degrees of latitude. With several `stretches` the correlation is the sum of
    Gaussians that many times as long, with `weights`.
    """

    variables: tuple[str, ...]
    derivative: Derivative = "laplacian"
    smoothing: float = 0.0
    stretches: tuple[float, ...] = (1.0,)
    weights: tuple[float, ...] = (1.0,)

    def forward(self, fields: Fields) -> Fields:
        geometry, result = self.space.geometry, dict(fields)
        for name, terms in self._terms.items():
            control = fields[name]
            result[name] = np.zeros(self.space.shape(name), control.dtype)
            for by_row, by_band in terms:
                result[name] += by_row * geometry.to_grid(self._times(control, by_band))
        return result

    def adjoint(self, fields: Fields) -> Fields:
        geometry, result = self.space.geometry, dict(fields)
        for name, terms in self._terms.items():
            grid = fields[name]
            result[name] = np.zeros((len(grid), geometry.bands[-1].stop), grid.dtype)
            for by_row, by_band in terms:
                result[name] += self._times(geometry.to_grid_adjoint(by_row * grid), by_band)
        return result

    def inner_shapes(self, outer: Shapes) -> Shapes:
        coefficients = self.space.geometry.bands[-1].stop
        return outer | {name: (outer[name][0], coefficients) for name in self.variables}

    def _times(self, spectral: Array, by_band: Array) -> Array:
        sizes = band_sizes(self.space.geometry)
        factors = (by_band / np.sqrt(sizes)).astype(spectral.dtype)
        return spectral * np.repeat(factors, sizes.astype(int), axis=1)

    def lengths(self, name: str) -> Array:
        """(levels, rows), in metres."""
        return self.values(f"horizontal_length_{name}")

    def gradient_variance(self, name: str) -> Array:
        """The mean square gradient of the fields that `forward` gives, (levels, rows)."""
        return self._amplitudes(self.lengths(name)) ** 2 @ self.space.geometry.wavenumbers**2

    @cached_property
    def _terms(self) -> dict[str, list[tuple[Array, Array]]]:
        return {name: self._separate(self.lengths(name)) for name in self.variables}

    def _separate(self, lengths: Array) -> list[tuple[Array, Array]]:
        """Amplitudes by row and band, as a sum of (levels, rows, 1) times (levels, bands)."""
        references = np.geomspace(lengths.min(1), lengths.max(1), _REFERENCE_LENGTHS, axis=1)
        _, sizes, shapes = np.linalg.svd(self._amplitudes(references), full_matrices=False)
        shapes = shapes[:, : (sizes > _NEGLIGIBLE * sizes[:, :1]).sum(axis=1).max()]
        by_row = self._amplitudes(lengths) @ shapes.mT
        by_row /= np.linalg.norm(by_row, axis=2, keepdims=True)
        return [(by_row[:, :, [term]], shapes[:, term]) for term in range(shapes.shape[1])]

    def _amplitudes(self, lengths: Array) -> Array:
        shares = [
            band_shares(self.space.geometry, "gaussian", stretch * lengths.ravel()).T
            for stretch in self.stretches
        ]
        return np.sqrt(np.average(shares, 0, self.weights)).reshape(*lengths.shape, -1)

    def wants(self) -> list[Statistic]:
        return [
            statistic
            for name in self.variables
            for statistic in (variance(name, "latitude"), RowRoughness(name, self.derivative))
        ]

    def fit(self, moments: Moments) -> Self:
        lengths = {}
        for name in self.variables:
            whole, rough = (
                pool_rows(self.space, moments.mean(statistic), self.smoothing).T
                for statistic in (variance(name, "latitude"), RowRoughness(name, self.derivative))
            )
            ratio = divide(whole, rough)
            found = (8 * ratio) ** 0.25 if self.derivative == "laplacian" else np.sqrt(2 * ratio)
            # Where there is no variance any length will do.
            lengths[name] = np.where(found > 0, found, 1 / self.space.geometry.wavenumbers[-1])
        return self.with_lengths(lengths)

    def with_lengths(self, lengths: Fields) -> Self:
        """The block with given L in metres, which broadcast to (levels, rows)."""
        parameters = {
            f"horizontal_length_{name}": parameter(
                (self.space.level_dim(name), self.space.geometry.dims[0]),
                np.broadcast_to(values, self.space.shape(name)[:2]),
                f"length of the Gaussian correlations of unbalanced {describe(name).long_name}",
                "m",
            )
            for name, values in lengths.items()
        }
        return replace(self, parameters=parameters)
