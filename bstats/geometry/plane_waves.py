"""Fourier waves on a domain twice as long and twice as wide as the grid.

Independent coefficients give a field with the same variance and correlations everywhere, and
opposite edges are as far apart round the back as across the grid, so nothing wraps.

A field on the grid is continued by its mirror images, which need only the cosines. Of all
continuations that one keeps the mean square of both the field and its gradient. Its fault is a
kink at each edge, whose known effect on a spectrum `unfold` takes off.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from ducc0 import fft

from ..variables import Array
from .plane_calculus import like

# The longest waves get narrower bands, since a red spectrum changes much from one to the next.
_WIDEST_BAND_SHARE = 0.1
_UNFOLDING_STEPS = 20
_ORTHONORMAL = 1


class Waves:
    """`spacing` is that of the rows and of the columns in metres; `limit` is a wavenumber in 1/m.

    Along an axis of n points lie the cosines of 0 to n − 1 half waves, then the sines of 1 to n.
    """

    def __init__(self, shape: tuple[int, int], spacing: tuple[float, float], limit: float) -> None:
        self.shape = shape
        steps = np.pi / np.multiply(shape, spacing)
        # The last sine has no cosine of its own, and shares the band of the one before.
        y, x = (np.minimum(np.r_[0:n, 1 : n + 1], n - 1) for n in shape)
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
        self._cosine_order = (row * shape[1] + column)[self._cosines]
        self._scale = (shape[0] * shape[1]) ** 0.5

    def analysis(self, grid: Array) -> Array:
        spectral = np.zeros((len(grid), self.size), grid.dtype)
        for level, field in zip(spectral, grid, strict=True):
            level[self._cosines] = _cosines(field, 2).ravel()[self._cosine_order] / self._scale
        return spectral

    def analysis_adjoint(self, spectral: Array) -> Array:
        cosines = np.zeros((len(spectral), self._band.size), spectral.dtype)
        cosines[:, self._cosine_order] = spectral[:, self._cosines] / self._scale
        return _cosines(cosines.reshape(-1, *self.shape), 3)

    def synthesis(self, spectral: Array) -> Array:
        rows, columns = self.shape
        grid = np.empty((len(spectral), rows, columns), spectral.dtype)
        waves = np.zeros((2 * rows, 2 * columns), spectral.dtype)
        for field, level in zip(grid, spectral, strict=True):
            waves.ravel()[self._order] = level
            field[:] = _sum_waves(_sum_waves(waves, 1), 0) * self._scale
        return grid

    def synthesis_adjoint(self, grid: Array) -> Array:
        spectral = np.empty((len(grid), self.size), grid.dtype)
        for level, field in zip(spectral, grid, strict=True):
            level[:] = _project(_project(field * self._scale, 0), 1).ravel()[self._order]
        return spectral

    def smooth(self, grid: Array) -> Array:
        """A field without the bands beyond the limit."""
        return _cosines(_cosines(grid, 2) * like(self._band < len(self.bands), grid), 3)

    def unfold(self, measured: Array) -> Array:
        """Band variances, (bands, ...), of the homogeneous field whose mirror images have these."""
        seen = measured.reshape(len(self.bands), -1)
        spectrum = seen.astype(float)
        for _ in range(_UNFOLDING_STEPS):
            expected = self._leakage @ spectrum
            spectrum *= np.divide(seen, expected, out=np.zeros(seen.shape), where=expected > 0)
        return _with_moments_of(seen, spectrum, self.wavenumbers**2).reshape(measured.shape)

    @cached_property
    def _leakage(self) -> Array:
        """The share of each band's variance (columns) that the mirror shows in each band (rows)."""
        count = self._band.max() + 1
        moved = np.zeros((count, count))
        for band in self._band, self._band.T:
            spread = _leakage_along(band.shape[1])
            spread[:, 1:] *= 2  # A cosine and a sine.
            for number, line in enumerate(band):
                met, starts = np.unique(line, return_index=True)
                sums = np.add.reduceat(np.add.reduceat(spread, starts, axis=1), starts, axis=0)
                moved[np.ix_(met, met)] += sums * (2 if number else 1)
        kept = len(self.bands)
        shares = moved[:, :kept] / self._counts
        return shares[:kept] + np.diag(1 - shares.sum(axis=0))


def _number_bands(wavenumber: Array) -> Array:
    """Bands one unit wide, or narrower near zero, numbered with no gaps."""
    turn = 1 / _WIDEST_BAND_SHARE
    with np.errstate(divide="ignore"):
        stretched = np.where(wavenumber < turn, turn * (1 + np.log(wavenumber / turn)), wavenumber)
    return np.unique(np.round(stretched), return_inverse=True)[1].reshape(wavenumber.shape)


def _cosines(field: Array, kind: int) -> Array:
    return fft.dct(field, kind, (field.ndim - 2, field.ndim - 1), _ORTHONORMAL)


def _sum_waves(waves: Array, axis: int) -> Array:
    cosines, sines = np.split(waves, 2, axis)
    return fft.dct(cosines, 3, (axis,), _ORTHONORMAL) + fft.dst(sines, 3, (axis,), _ORTHONORMAL)


def _project(field: Array, axis: int) -> Array:
    parts = [transform(field, 2, (axis,), _ORTHONORMAL) for transform in (fft.dct, fft.dst)]
    return np.concatenate(parts, axis)


def _leakage_along(count: int) -> Array:
    """The share of a wave of random phase (columns) that falls on each distant cosine (rows).

    What falls on its neighbours only blurs the spectrum, and undoing that would add noise.
    """
    sines = fft.dst(np.eye(count, k=1), 3, (0,), _ORTHONORMAL)
    shares = fft.dct(sines, 2, (0,), _ORTHONORMAL) ** 2 / 2
    return np.triu(shares, 2) + np.tril(shares, -2)


def _with_moments_of(seen: Array, spectrum: Array, squares: Array) -> Array:
    """`spectrum`, tilted to the variance and the mean square gradient of `seen`."""
    tiny = np.finfo(float).tiny
    variance = seen.sum(axis=0)
    target = squares @ seen / (variance + tiny)
    lever = squares[:, None] / (squares[:, None] + target + tiny)
    tilt = np.zeros_like(target)
    for step in 8 * 0.5 ** np.arange(40):
        tilted = spectrum * np.exp(tilt * lever)
        tilt += np.where(squares @ tilted < target * tilted.sum(axis=0), step, -step)
    return tilted / (tilted.sum(axis=0) + tiny) * variance
