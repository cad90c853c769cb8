"""The block itself."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np

from bstats.covariance.core.binning import band_sizes
from bstats.covariance.core.block import Block, Shapes, parameter
from bstats.covariance.core.filters import band_shares
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import Bins, variance
from bstats.covariance.core.sums import Moments
from bstats.geometry.base import Synthesis
from bstats.variables import Array, Fields

from .lengths import RowLags, RowRoughness, filled, lag_distances, lengths_at_a_distance
from .patches import polar_angle, polar_turning
from .pooling import pooled

# The spectra of a level's rows are sums of a few shapes, found from this many lengths.
_REFERENCE_LENGTHS = 16
# A shape with less than this share of the first one's amplitude is not worth its transform.
_NEGLIGIBLE = 5e-3
# The shortest Gaussian that a grid resolves, times its largest wavenumber; and the longest that
# differs from a constant, times its smallest.
_RESOLVED, _LONGEST = 4, 16
# Of a level's largest variance: a row with less, once divided by its smoothed σ, is next to empty.
_LEAST_VARIANCE = 0.03


@dataclass(frozen=True, eq=False)
class HorizontalGaussian(Block):
    """Spectral control fields to grid fields of unit variance, correlated as exp(−r²/2L²).

    Each row is filtered with its own L, which is fitted to the variance of the `derivative`; or to
    the correlation at a "distance", but for ψ and χ, whose gradient is the wind. `smoothing` is in
    degrees of latitude. With several `stretches` the correlation is the sum of Gaussians that many
    times as long, with `weights`; ψ and χ have `potential_weights`, if there are any. With
    `polar_patches` the field is blended into an independent one near the poles, as in global GSI.
    """

    variables: tuple[str, ...]
    derivative: Literal["laplacian", "gradient", "distance"] = "laplacian"
    smoothing: float = 0.0
    stretches: tuple[float, ...] = (1.0,)
    weights: tuple[float, ...] = (1.0,)
    potential_weights: tuple[float, ...] = ()
    bins: Bins = "latitude"
    polar_patches: bool = False

    def forward(self, fields: Fields) -> Fields:
        result = dict(fields)
        for name, terms in self._terms.items():
            total, to_grid = (
                np.zeros(self.space.shape(name), fields[name].dtype),
                self._syntheses[name].to_grid,
            )
            for key, blend in self._patches(name).items():
                control = result.pop(key)
                for by_row, by_band in terms:
                    total += blend * by_row * to_grid(self._times(control, by_band))
            result[name] = total
        return result

    def adjoint(self, fields: Fields) -> Fields:
        geometry, result = self.space.geometry, dict(fields)
        for name, terms in self._terms.items():
            grid, to_grid_adjoint = fields[name], self._syntheses[name].to_grid_adjoint
            for key, blend in self._patches(name).items():
                result[key] = np.zeros((len(grid), geometry.bands[-1].stop), grid.dtype)
                for by_row, by_band in terms:
                    result[key] += self._times(to_grid_adjoint(blend * by_row * grid), by_band)
        return result

    def inner_shapes(self, outer: Shapes) -> Shapes:
        coefficients = self.space.geometry.bands[-1].stop
        return outer | {
            key: (outer[name][0], coefficients)
            for name in self.variables
            for key in self._patches(name)
        }

    def _patches(self, name: str) -> Fields:
        """Each control field of a variable, and its amplitude in each row."""
        if not self.polar_patches:
            return {name: np.ones(1)}
        angle = polar_angle(self.space.geometry.row_latitudes)[:, None]
        return {name: np.cos(angle), f"polar_{name}": np.sin(angle)}

    def _times(self, spectral: Array, by_band: Array) -> Array:
        sizes = band_sizes(self.space.geometry)
        factors = (by_band / np.sqrt(sizes)).astype(spectral.dtype)
        return spectral * np.repeat(factors, sizes.astype(int), axis=1)

    def lengths(self, name: str) -> Array:
        """(levels, rows), in metres."""
        return self.values(f"horizontal_length_{name}")

    def gradient_variance(self, name: str) -> Array:
        """The mean square gradient of the fields that `forward` gives, (levels, rows)."""
        geometry = self.space.geometry
        blending = polar_turning(geometry.row_latitudes) ** 2 if self.polar_patches else 0
        return self._spectra(name) @ geometry.wavenumbers**2 + blending

    def _spectra(self, name: str) -> Array:
        return self._amplitudes(name, self.lengths(name)) ** 2

    @cached_property
    def _syntheses(self) -> dict[str, Synthesis]:
        geometry = self.space.geometry
        if geometry.is_global:
            return dict.fromkeys(self.variables, geometry)
        return {n: geometry.in_true_distance(self._spectra(n).mean(1).T) for n in self.variables}

    @cached_property
    def _terms(self) -> dict[str, list[tuple[Array, Array]]]:
        return {name: self._separate(name) for name in self.variables}

    def _separate(self, name: str) -> list[tuple[Array, Array]]:
        """Amplitudes by row and band, as a sum of (levels, rows, 1) times (levels, bands)."""
        lengths = self.lengths(name)
        references = np.geomspace(lengths.min(1), lengths.max(1), _REFERENCE_LENGTHS, axis=1)
        _, sizes, shapes = np.linalg.svd(self._amplitudes(name, references), full_matrices=False)
        shapes = shapes[:, : (sizes > _NEGLIGIBLE * sizes[:, :1]).sum(axis=1).max()]
        by_row = self._amplitudes(name, lengths) @ shapes.mT
        by_row /= np.linalg.norm(by_row, axis=2, keepdims=True)
        return [(by_row[:, :, [term]], shapes[:, term]) for term in range(shapes.shape[1])]

    def _amplitudes(self, name: str, lengths: Array) -> Array:
        weights = (
            self.space.describe(name).is_potential and self.potential_weights
        ) or self.weights
        shares = [
            band_shares(self.space.geometry, "gaussian", stretch * lengths.ravel()).T
            for stretch in self.stretches
        ]
        return np.sqrt(np.average(shares, 0, weights)).reshape(*lengths.shape, -1)

    def _statistics(self, name: str) -> list[Statistic]:
        if self.derivative != "distance":
            return [variance(name, "latitude"), RowRoughness(name, self.derivative)]
        if self.space.describe(name).is_potential:
            return [variance(name, "latitude"), RowRoughness(name, "gradient")]
        return [RowLags(name)]

    def wants(self) -> list[Statistic]:
        return [statistic for name in self.variables for statistic in self._statistics(name)]

    def fit(self, moments: Moments) -> Self:
        return self.with_lengths({name: self._fitted(name, moments) for name in self.variables})

    def _fitted(self, name: str, moments: Moments) -> Array:
        means = [moments.mean(statistic) for statistic in self._statistics(name)]
        wavenumbers = self.space.geometry.wavenumbers
        if self.space.describe(name).role != "extra":
            found = self._lengths(name, means)
            # Where there is no variance any length will do.
            return np.where(found > 0, found, 1 / wavenumbers[-1])
        # It may be patchy. An empty row has the roughness that rings from others, and no variance.
        variances = means[0] if len(means) > 1 else means[0][:, 1, :, -1]
        varies = variances > _LEAST_VARIANCE * variances.max(axis=0)
        if self.bins == "latitude":
            means = [m * (varies if len(means) > 1 else varies[:, None, :, None]) for m in means]
        found = np.broadcast_to(self._lengths(name, means), varies.T.shape)
        if not (known := varies.T & (found > 0)).any():
            return np.full(found.shape, _RESOLVED / wavenumbers[-1])
        # A vertical filter mixes the noise of empty levels into the others, so their length counts.
        return filled(found, known).clip(1 / wavenumbers[-1], _LONGEST / wavenumbers[1])

    def _lengths(self, name: str, means: list[Array]) -> Array:
        pool = partial(pooled, self.space, name, bins=self.bins, smoothing=self.smoothing)
        if len(means) == 1:
            return lengths_at_a_distance(*map(pool, (*means, *lag_distances(self.space))))
        ratio = divide(*map(pool, means)).T
        return (8 * ratio) ** 0.25 if self.derivative == "laplacian" else np.sqrt(2 * ratio)

    def with_lengths(self, lengths: Fields) -> Self:
        """The block with given L in metres, which broadcast to (levels, rows)."""
        parameters = {
            f"horizontal_length_{name}": parameter(
                (self.space.level_dim(name), self.space.geometry.dims[0]),
                np.broadcast_to(values, self.space.shape(name)[:2]),
                f"length of the Gaussian correlations of unbalanced {self.space.long_name(name)}",
                "m",
            )
            for name, values in lengths.items()
        }
        return replace(self, parameters=parameters)
