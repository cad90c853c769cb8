"""How a field's variance is shared between its trends and the homogeneous field beside them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstats.covariance.core.block import Lookup
from bstats.covariance.core.matrices import diagonal, divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import MeanSquare, Product, variance
from bstats.geometry.plane import Plane, as_plane
from bstats.geometry.plane.waves import tilted
from bstats.geometry.space import Space
from bstats.variables import POTENTIALS, Array

# Part of the wind of the waves that χ hides is in ψ already.
_HIDDEN_SHARE = 0.6
# Below this share of the variance a trend fades: sampling noise gives a few per cent, and that
# would carry an increment across the whole domain.
_TRUSTED_SHARE = 0.2


def plane_of(space: Space) -> Plane:
    return as_plane(space.geometry, "No scale is larger than the globe. Use a limited area.")


@dataclass(frozen=True)
class TrendProducts:
    """Products between levels of the amplitude of each trend, (trends, levels, levels)."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        amplitudes = plane_of(sample.space).trends.amplitudes(sample.grid(self.name))
        columns = amplitudes.T.astype(float)
        return columns[:, :, None] * columns[:, None, :]


@dataclass(frozen=True)
class GradientBands:
    """Products between levels of the gradient in each band, (bands, levels, levels)."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        product = Product(self.name, self.name, "wavenumber", column=True)
        x, y = plane_of(sample.space).gradient(sample.grid(self.name))
        first, second = (product.measure(Sample(sample.space, {self.name: g})) for g in (x, y))
        return first + second


@dataclass(frozen=True)
class LaplacianBands:
    """The variance of the Laplacian in each band, (bands, levels)."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        laplacian = sample.space.geometry.laplacian(sample.grid(self.name))
        return variance(self.name, "wavenumber").measure(
            Sample(sample.space, {self.name: laplacian})
        )


class Shares(NamedTuple):
    """Variances of the trends, (trends, levels), and of the rest in each band, (bands, levels)."""

    trends: Array
    bands: Array


def statistics(name: str) -> list[Statistic]:
    own = [GradientBands(name)] if name in POTENTIALS else []
    squares = MeanSquare(name), MeanSquare(name, of_gradient=True)
    return [TrendProducts(name), variance(name, "wavenumber"), *squares, *own]


def share_out(plane: Plane, name: str, lookup: Lookup) -> Shares:
    """The waves explain all that they can, and the trends take what is left of the samples'."""
    sampled, gradients = diagonal(lookup(TrendProducts(name))), plane.band_gradients
    left, gradient = (lookup(MeanSquare(name, of_gradient)) for of_gradient in (False, True))
    shown, trends = lookup(variance(name, "wavenumber")), np.zeros_like(sampled)
    bands, most = plane.waves.unfold_beside_mean(shown), left
    if name in POTENTIALS:
        bands = _of_wind(plane, diagonal(lookup(GradientBands(name))), shown, left)
        trends[1:] = (sampled[1:] - plane.band_trends[1:] @ bands).clip(0)
        slopes = plane.mean_square_gradient(plane.trends.patterns)
        trends *= _trust(slopes @ trends, gradient)
        gradient = (gradient - slopes @ trends).clip(0)
        bands = bands * divide(gradient, gradients @ bands)
        left = (left - trends.sum(axis=0)).clip(0)
        # The samples' constant is a convention, so the waves' own mean does not count.
        most = left + plane.band_trends[0] @ bands
    total = bands.sum(axis=0).clip((left - sampled[0]).clip(0), most)
    mean = (left - total).clip(0)
    trends[0] = mean * _trust(mean, left)
    total = total + mean - trends[0]
    roughness = divide(gradient, total)
    return Shares(trends, total * tilted(bands, plane.wavenumbers, gradients, roughness))


def _trust(part: Array, whole: Array) -> Array:
    return divide(part, _TRUSTED_SHARE * whole).clip(max=1)


def with_hidden_waves(plane: Plane, bands: Array, divergence: Array) -> Array:
    """The spectrum of χ with the long waves that its zero edge hides, and its divergence shows."""
    gradients = plane.band_gradients[:, None]
    hidden = (divide(plane.waves.unfold_longest(divergence), gradients**2) - bands).clip(0)
    return bands + _HIDDEN_SHARE * hidden


def _of_wind(plane: Plane, wind: Array, own: Array, total: Array) -> Array:
    """A potential's spectrum from that of its wind. Its own is too steep to survive the mirror.

    In a large domain it is the wind's that leaks, into the longest waves. Those are therefore cut
    towards the potential's `own`, as far as it takes to keep to its `total` variance.
    """
    bands = divide(plane.waves.unfold_beside_mean(wind), plane.band_gradients[:, None])
    bands[0] = 0
    doubtful = (bands - own).clip(0)
    beside_mean = 1 - plane.band_trends[0]
    excess = beside_mean @ bands - total
    return bands - doubtful * divide(excess, beside_mean @ doubtful).clip(0, 1)
