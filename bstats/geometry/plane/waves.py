"""Fourier waves on a domain twice as long and twice as wide as the grid.

Independent coefficients give a field with the same variance and correlations everywhere, and
opposite edges are as far apart round the back as across the grid, so nothing wraps.

A field on the grid is continued by its mirror images, which need only the cosines. Of all
continuations that one keeps the mean square of both the field and its gradient. Its fault is a
kink at each edge, whose known effect on a spectrum `unfold` takes off.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from ducc0 import fft
from numpy.typing import NDArray

from bstats.geometry.base import Compact
from bstats.variables import Array

from .axes import like

# The longest waves get narrower bands, since a red spectrum changes much from one to the next.
_WIDEST_BAND_SHARE = 0.1
_UNFOLDING_STEPS = 20
# The mean, and about one and two half waves along each axis.
_LONGEST_BANDS = 6
_ORTHONORMAL = 1
_ROUNDING = 1e-20


class Waves:
    """`spacing` is that of the rows and of the columns in metres; `limit` is a wavenumber in 1/m.

    Along an axis of n points lie the cosines of 0 to n − 1 half waves, then the sines of 1 to n.
    """

    def __init__(self, shape: tuple[int, int], spacing: tuple[float, float], limit: float) -> None:
        self.shape = shape
        steps = np.pi / np.multiply(shape, spacing)
        # The last sine has no cosine of its own, and shares the band of the one before.
        y, x = (np.minimum(np.r_[0:n, 1 : n + 1], n - 1) for n in shape)
        self._along = x
        total = np.hypot(steps[0] * y[:, None], steps[1] * x)
        band = _number_bands(total[: shape[0], : shape[1]] / steps.max())[np.ix_(y, x)]
        counts = np.bincount(band.ravel())
        wavenumbers = np.sqrt(np.bincount(band.ravel(), total.ravel() ** 2) / counts)
        self.wavenumbers = wavenumbers[wavenumbers <= limit]
        self._counts = counts[: self.wavenumbers.size]
        edges = [0, *np.cumsum(self._counts).tolist()]
        self.bands = tuple(slice(*pair) for pair in pairwise(edges))
        self.size = edges[-1]
        self._band = band[: shape[0], : shape[1]].copy()
        self._order = np.argsort(band.ravel(), kind="stable")[: self.size]
        row, column = np.divmod(self._order, 2 * shape[1])
        self._cosines = np.flatnonzero((row < shape[0]) & (column < shape[1]))
        # Where each coefficient of the compact form lies among the cosines, (rows, columns).
        self.cosine_order = (row * shape[1] + column)[self._cosines]
        self._scale = (shape[0] * shape[1]) ** 0.5

    def analysis(self, grid: Array) -> Array:
        spectral = np.zeros((len(grid), self.size), grid.dtype)
        for level, cosines in zip(spectral, self._compacted(grid), strict=True):
            level[self._cosines] = cosines
        return spectral

    @cached_property
    def compact(self) -> Compact:
        edges = np.searchsorted(self._cosines, [0, *(band.stop for band in self.bands)]).tolist()
        return Compact(
            self._compacted, tuple(slice(*pair) for pair in pairwise(edges)), self._cosines
        )

    def _compacted(self, grid: Array) -> Array:
        compacted = np.empty((len(grid), self._cosines.size), grid.dtype)
        cosines = np.empty(self.shape, grid.dtype)
        # Roughly the means, whose rounding would otherwise spill into the shortest waves.
        offsets = grid[:, self.shape[0] // 2].mean(axis=1)
        for level, field, offset in zip(compacted, grid, offsets, strict=True):
            _cosines(np.subtract(field, offset, out=cosines), 2, cosines)
            # With the default mode, numpy would buffer the result to check the indices.
            cosines.take(self.cosine_order, out=level, mode="wrap")
            level /= self._scale
        compacted[:, 0] += offsets
        return compacted

    def analysis_adjoint(self, spectral: Array) -> Array:
        cosines = np.zeros((len(spectral), self._band.size), spectral.dtype)
        cosines[:, self.cosine_order] = spectral[:, self._cosines] / self._scale
        return _cosines(cosines.reshape(-1, *self.shape), 3)

    def synthesis(self, spectral: Array, gains: Array | None = None) -> Array:
        """`gains`, (levels, rows, columns), multiply each wavenumber along each row."""
        rows, columns = self.shape
        grid = np.empty((len(spectral), rows, columns), spectral.dtype)
        waves = np.zeros((2 * rows, 2 * columns), spectral.dtype)
        for index, level in enumerate(spectral):
            waves.ravel()[self._order] = level
            if gains is None:
                grid[index] = _sum_waves(_sum_waves(waves, 1), 0) * self._scale
            else:
                along_rows = _sum_waves(waves, 0) * gains[index][:, self._along]
                grid[index] = _sum_waves(along_rows, 1) * self._scale
        return grid

    def synthesis_adjoint(self, grid: Array, gains: Array | None = None) -> Array:
        spectral = np.empty((len(grid), self.size), grid.dtype)
        for index, field in enumerate(grid):
            if gains is None:
                waves = _project(_project(field * self._scale, 0), 1)
            else:
                waves = _project(_project(field * self._scale, 1) * gains[index][:, self._along], 0)
            spectral[index] = waves.ravel()[self._order]
        return spectral

    def along_rows(self, variances: Array) -> Array:
        """Band variances, (bands, levels), as those of each wavenumber along a row."""
        bands = np.repeat(np.arange(len(self.bands)), self._counts)
        shares = np.zeros((self.shape[1], len(self.bands)))
        along = self._along[self._order % (2 * self.shape[1])]
        np.add.at(shares, (along, bands), 1 / self._counts[bands])
        return shares @ variances

    def smooth(self, grid: Array) -> Array:
        """A field without the bands beyond the limit."""
        return _cosines(_cosines(grid, 2) * like(self._band < len(self.bands), grid), 3)

    def band_means(self, values: Array) -> Array:
        """The mean in each band of what has a value for each cosine, (rows, columns)."""
        pairs = np.outer(*(1 + (np.arange(count) > 0) for count in self.shape)).ravel()
        sums = np.bincount(self._band.ravel(), pairs * values.ravel())
        return (sums / np.bincount(self._band.ravel(), pairs))[: len(self.bands)]

    def unfold(self, seen: Array) -> Array:
        """Band variances, (bands, levels), of a homogeneous field whose mirror shows these."""
        return (self._taper @ _deconvolved(seen, self._leakage, seen)).clip(0)

    def unfold_beside_mean(self, seen: Array) -> Array:
        """The same where the first band, the domain's mean, holds something else as well."""
        spectrum = np.zeros(seen.shape)
        spectrum[1:] = _deconvolved(seen[1:], self._leakage[1:, 1:], seen[1:])
        # Where the longest waves hold much, the whole taper would flatten them and cut holes.
        whole = seen.sum(axis=0) + np.finfo(float).tiny
        kept = (seen[:_LONGEST_BANDS].sum(axis=0) / whole).clip(max=0.5)
        return kept * spectrum + (1 - kept) * (self._taper @ spectrum).clip(0)

    def unfold_longest(self, seen: Array) -> Array:
        """The longest waves of a field that is nothing but waves, and zero in the other bands.

        They fade out where shorter waves could have given the field half its mean.
        """
        spectrum = np.zeros(seen.shape)
        spectrum[1:] = _deconvolved(seen, self._leakage[:, 1:], seen[1:])
        leaked = self._leakage[0, _LONGEST_BANDS:] @ spectrum[_LONGEST_BANDS:]
        own = seen[0] - leaked
        spectrum[_LONGEST_BANDS:] = 0
        return spectrum * np.divide(own - leaked, own, out=np.zeros(own.shape), where=own > leaked)

    @cached_property
    def _leakage(self) -> Array:
        """The share of each band's variance (columns) that the mirror shows in each band (rows)."""
        return self._between_bands(_mirroring)

    @cached_property
    def _taper(self) -> Array:
        """Smooths a spectrum so that its correlation falls to zero at the width of the domain.

        Few pairs of points lie that far apart, so the measured value is noise, and would look like
        an increment that wraps.
        """
        return self._between_bands(_tapering)

    def _between_bands(self, along: Callable[[int], Array]) -> Array:
        """What moving variance between the wavenumbers of each axis does to the bands."""
        y, x = (_add_by_band(band, along(band.shape[1])) for band in (self._band.T, self._band))
        return (x @ y)[: len(self.bands), : len(self.bands)]


def _deconvolved(seen: Array, leakage: Array, start: Array) -> Array:
    """By Richardson and Lucy's method, which keeps every band positive."""
    spectrum = start.astype(float)
    for _ in range(_UNFOLDING_STEPS):
        expected = leakage @ spectrum
        ratio = np.divide(seen, expected, out=np.zeros(seen.shape), where=expected > 0)
        spectrum *= leakage.T @ ratio / leakage.sum(axis=0)[:, None]
    return spectrum


def _number_bands(wavenumber: Array) -> NDArray[np.intp]:
    """Bands one unit wide, or narrower near zero, numbered with no gaps."""
    turn = 1 / _WIDEST_BAND_SHARE
    with np.errstate(divide="ignore"):
        stretched = np.where(wavenumber < turn, turn * (1 + np.log(wavenumber / turn)), wavenumber)
    return np.unique(np.round(stretched), return_inverse=True)[1].reshape(wavenumber.shape)


def _cosines(field: Array, kind: int, out: Array | None = None) -> Array:
    return fft.dct(field, kind, (field.ndim - 1, field.ndim - 2), _ORTHONORMAL, out)


def _sum_waves(waves: Array, axis: int) -> Array:
    cosines, sines = np.split(waves, 2, axis)
    return fft.dct(cosines, 3, (axis,), _ORTHONORMAL) + fft.dst(sines, 3, (axis,), _ORTHONORMAL)


def _project(field: Array, axis: int) -> Array:
    parts = [transform(field, 2, (axis,), _ORTHONORMAL) for transform in (fft.dct, fft.dst)]
    return np.concatenate(parts, axis)


def _mirroring(count: int) -> Array:
    """What the cosine and the sine of each wavenumber (columns) put on each cosine (rows)."""
    sines = fft.dst(np.eye(count, k=1), 3, (0,), _ORTHONORMAL)
    return np.eye(count) + fft.dct(sines, 2, (0,), _ORTHONORMAL) ** 2


def _tapering(count: int) -> Array:
    """The same for multiplying the correlation by 1 − sin⁴(πr / 2 width), which keeps L."""
    spread, source = np.zeros((count, count)), np.arange(count)
    for shift, share in zip(range(-2, 3), np.array([-1, 4, 10, 4, -1]) / 16, strict=True):
        spread[np.abs(source + shift).clip(max=count - 1), source] += share * (1 + (source > 0))
    return spread


def _add_by_band(band: NDArray[np.intp], spread: Array) -> Array:
    """Shares from band to band, given each cosine's band and the `spread` along the last axis."""
    count = band.max() + 1
    moved = np.zeros((count, count))
    targets, sources = np.nonzero(np.abs(spread) > _ROUNDING)
    amounts = spread[targets, sources]
    for number, line in enumerate(band):
        # Every line but the first stands for a cosine and a sine along the other axis.
        places = (line * count)[targets] + line[sources]
        np.add.at(moved.ravel(), places, amounts if number else amounts / 2)
    return moved / moved.sum(axis=0)


def tilted(spectrum: Array, wavenumbers: Array, gradients: Array, roughness: Array) -> Array:
    """Shares of variance, (bands, levels), tilted to give `gradients` the mean `roughness`."""
    tiny = np.finfo(float).tiny
    squares = wavenumbers[:, None] ** 2
    lever, tilt = squares / (squares + roughness + tiny), np.zeros_like(roughness)
    for step in 8 * 0.5 ** np.arange(30):
        result = spectrum * np.exp(tilt * lever)
        tilt += np.where(gradients @ result < roughness * result.sum(axis=0), step, -step)
    return result / (result.sum(axis=0) + tiny)


def wave_gradients(derivative: Array, weights: Array) -> Array:
    """The weighted sum of the squared derivative of each wave of unit variance and random phase."""
    index = np.arange(weights.size)
    return (
        weights @ np.abs(derivative @ np.exp(1j * np.pi * np.outer(index, index) / index.size)) ** 2
    )


def wave_means(derivative: Array) -> tuple[Array, Array]:
    """The variance of the mean of each such wave along its axis, and of its mean derivative."""
    index = np.arange(len(derivative))
    waves = np.exp(1j * np.pi * np.outer(index, index) / index.size)
    return np.abs(waves.mean(axis=0)) ** 2, np.abs(derivative.mean(axis=0) @ waves) ** 2
