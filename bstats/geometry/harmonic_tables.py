"""Small scalar transforms in single precision, as matrix products.

At low truncations ducc0 spends most of a transform on recurrences that are the same for every
level. Tabulating them once, from ducc0 itself, lets BLAS do all the levels together in under half
the time. In double precision, and for vectors, there is nothing to gain.
"""

import ducc0
import numpy as np

from ..variables import Array

# Harmonics fall far below this near the poles, where their products would be slow subnormals.
_NEGLIGIBLE = 1e-18


class Tables:
    """Between real coefficients (levels, coefficients) and a grid (levels, rows, columns)."""

    def __init__(self, truncation: int, colatitudes: Array, longitudes: Array) -> None:
        waves = np.arange(truncation + 1)
        angles = np.outer(waves, longitudes)
        scale = np.sqrt(4 * np.pi * np.where(waves > 0, 2, 1))[:, None, None]
        fourier = scale * np.stack([np.cos(angles), -np.sin(angles)], axis=1)
        self._fourier = fourier.reshape(-1, longitudes.size).astype(np.float32)

        # The coefficients, padded to a block of (m, real or imaginary part, n).
        m, imaginary, n = np.ogrid[: waves.size, :2, : waves.size]
        exists = (n >= m) & ((m > 0) | (imaginary == 0))
        self._sources = np.where(exists, n**2 + np.maximum(2 * m - 1 + imaginary, 0), 0)
        self._places = np.flatnonzero(exists)[np.argsort(self._sources[exists])]
        legendre = _legendre(truncation, colatitudes)[:, None]
        legendre = np.where(exists[..., None] & (np.abs(legendre) > _NEGLIGIBLE), legendre, 0)
        self._legendre = legendre.astype(np.float32)
        self._transposed = np.ascontiguousarray(self._legendre.mT)

    def synthesis(self, spectral: Array) -> Array:
        by_order = np.take(spectral, self._sources, axis=1, mode="clip").transpose(1, 2, 0, 3)
        waves = np.matmul(by_order, self._legendre, order="C").reshape(len(self._fourier), -1)
        return (waves.T @ self._fourier).reshape(len(spectral), -1, self._fourier.shape[1])

    def synthesis_adjoint(self, values: Array, row_weights: Array | None) -> Array:
        levels, rows, columns = values.shape
        waves = (self._fourier @ values.reshape(-1, columns).T).reshape(-1, 2, levels, rows)
        if row_weights is not None:
            waves *= row_weights.astype(np.float32)
        padded = np.empty((levels, *self._sources.shape), np.float32)
        np.matmul(waves, self._transposed, out=padded.transpose(1, 2, 0, 3))
        return np.take(padded.reshape(levels, -1), self._places, axis=1, mode="clip")


def _legendre(truncation: int, colatitudes: Array) -> Array:
    """ducc0's associated Legendre functions, (m, n, rows)."""
    waves = np.arange(truncation + 1)
    starts = waves * (2 * truncation + 1 - waves) // 2
    table = np.zeros((waves.size, waves.size, colatitudes.size))
    for n in waves:
        alm = np.zeros((1, starts[-1] + waves.size), complex)
        alm[0, starts[: n + 1] + n] = 1
        table[:, n] = ducc0.sht.alm2leg(alm=alm, lmax=truncation, theta=colatitudes)[0].real.T
    return table
