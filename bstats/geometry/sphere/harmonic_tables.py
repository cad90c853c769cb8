"""Small scalar transforms in single precision, as an FFT and matrix products.

At low truncations ducc0 spends most of a transform on recurrences that are the same for every
level. Tabulating them once, from ducc0 itself, lets BLAS do all the levels together in under half
the time. In double precision, and for vectors, there is nothing to gain.
"""

import ducc0
import numpy as np

from bstats.variables import Array

# Harmonics fall far below this near the poles, where their products would be slow subnormals.
_NEGLIGIBLE = 1e-18


class Tables:
    """Between real coefficients (levels, coefficients) and a grid (levels, rows, columns).

    The grid starts at longitude 0 and has more than two columns a wave. Fourier coefficients are
    kept as (m, real or imaginary part, levels, rows). FFTPACK's order is that less its first entry,
    so the mean stands where the imaginary part of m = 0 would.
    """

    def __init__(self, truncation: int, colatitudes: Array, columns: int) -> None:
        self._columns, self._rows = columns, colatitudes.size
        m, part, n = np.ogrid[: truncation + 1, :2, : truncation + 1]
        exists = (n >= m) & (2 * m + part > 0)
        self._sources = np.where(exists, n**2 + 2 * m + part - 1, 0)
        self._places = np.flatnonzero(exists)[np.argsort(self._sources[exists])]
        multiplicity = np.where(m > 0, 2, 1)[..., None]
        table = np.sqrt(4 * np.pi * multiplicity) * _legendre(truncation, colatitudes)[:, None]
        table = np.where(exists[..., None] & (np.abs(table) > _NEGLIGIBLE), table, 0)
        self._to_rows = (table / multiplicity).astype(np.float32)
        self._from_rows = table.mT.astype(np.float32, "C")

    def synthesis(self, spectral: Array) -> Array:
        waves, along_rows = self._buffer(len(spectral))
        padded = np.take(spectral, self._sources, axis=1, mode="clip")
        np.matmul(padded.transpose(1, 2, 0, 3), self._to_rows, out=waves)
        values = np.empty(along_rows.shape, np.float32)
        return ducc0.fft.r2r_fftpack(along_rows, (2,), False, False, out=values)

    def synthesis_adjoint(self, values: Array, row_weights: Array | None) -> Array:
        waves, along_rows = self._buffer(len(values))
        ducc0.fft.r2r_fftpack(values, (2,), True, True, out=along_rows)
        if row_weights is not None:
            waves *= row_weights.astype(np.float32)
        padded = np.empty((len(values), *self._sources.shape), np.float32)
        np.matmul(waves, self._from_rows, out=padded.transpose(1, 2, 0, 3))
        return np.take(padded.reshape(len(values), -1), self._places, axis=1, mode="clip")

    def _buffer(self, levels: int) -> tuple[Array, Array]:
        """The same Fourier coefficients as the tables see them, and as the FFT does."""
        buffer = np.zeros((self._columns + 1, levels, self._rows), np.float32)
        waves = buffer[: 2 * len(self._sources)].reshape(-1, 2, levels, self._rows)
        return waves, buffer[1:].transpose(1, 2, 0)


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
