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
        spectrum, leakage = seen.astype(float), self._leakage
        # Richardson and Lucy's deconvolution, which keeps every band positive.
        for _ in range(_UNFOLDING_STEPS):
            expected = leakage @ spectrum
            ratio = np.divide(seen, expected, out=np.zeros(seen.shape), where=expected > 0)
            spectrum *= leakage.T @ ratio / leakage.sum(axis=0)[:, None]
        spectrum = (self._taper @ spectrum).clip(0)
        return _with_moments_of(seen, spectrum, self.wavenumbers**2).reshape(measured.shape)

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


def _number_bands(wavenumber: Array) -> NDArray[np.intp]:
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
    moved = np.zeros((band.max() + 1,) * 2)
    for number, line in enumerate(band):
        met, starts = np.unique(line, return_index=True)
        sums = np.add.reduceat(np.add.reduceat(spread, starts, axis=1), starts, axis=0)
        # Every line but the first stands for a cosine and a sine along the other axis.
        moved[np.ix_(met, met)] += sums * (2 if number else 1)
    return moved / moved.sum(axis=0)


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
