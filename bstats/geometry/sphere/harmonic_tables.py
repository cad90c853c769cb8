"""Transforms of many levels at a modest truncation, as matrix products and an FFT.

There ducc0 spends most of a transform on recurrences that are the same for every level. Tabulating
them once, from ducc0 itself, lets BLAS do the levels together in about half the time.
"""

from typing import Any, NamedTuple

import ducc0
import numpy as np

from bstats.variables import Array

# Harmonics fall far below this near the poles, where their products would be slow subnormals.
_NEGLIGIBLE = 1e-18
# The orders m that share one product, and so are padded to the same number of degrees.
_RUN = 16


class _Run(NamedTuple):
    """Some orders, where their terms lie, and their table (symmetry, orders, terms, rows)."""

    orders: slice
    terms: slice
    table: Array


class Tables:
    """Between real coefficients and a grid, each with the leading axes (levels, components).

    The grid starts at longitude 0, has more than two columns a wave, and is its own mirror image
    in the equator. So the tables hold the northern rows alone, and give the symmetric and the
    antisymmetric half of each Fourier coefficient. The *terms* of those sums are the spectral
    coefficients in the order of the tables, (components, real or imaginary part, terms).
    """

    def __init__(
        self, truncation: int, colatitudes: Array, columns: int, components: int, dtype: Any
    ) -> None:
        self._columns, self._rows, self._dtype = columns, colatitudes.size, dtype
        self._half, self._waves = (self._rows + 1) // 2, truncation + 1
        functions = _legendre(truncation, colatitudes[-self._half :], components)
        self._runs: list[_Run] = []
        sources, signs = [], []
        for first in range(0, self._waves, _RUN):
            orders = slice(first, min(first + _RUN, self._waves))
            table, source, sign = _terms(functions, orders)
            start = self._runs[-1].terms.stop if self._runs else 0
            terms = slice(start, start + source.shape[-1])
            self._runs.append(_Run(orders, terms, table.astype(dtype)))
            sources.append(source)
            signs.append(sign)
        self._sources, sign = np.concatenate(sources, -1), np.concatenate(signs, -1)
        self._signs = sign.astype(dtype) if components > 1 else None
        # A coefficient is a term once for each component. In the transpose, one with m > 0 also
        # stands for that of −m.
        real = np.flatnonzero(sign)
        places = real[np.argsort(self._sources.flat[real], kind="stable")]
        self._places = places.reshape(-1, components).T.copy()

    def synthesis(self, spectral: Array, out: Array) -> None:
        levels = len(spectral)
        terms = np.take(spectral.reshape(levels, -1), self._sources, axis=1, mode="clip")
        if self._signs is not None:
            terms *= self._signs
        waves, along_rows = self._buffer(*spectral.shape[:2])
        for run in self._runs:
            south, north = waves[:, run.orders]
            even, odd = (_of(run, terms) @ run.table).reshape(2, *north.shape)
            np.add(even, odd, out=north)
            np.subtract(even, odd, out=south)
        along_rows[..., 2 * self._waves - 1 :] = 0
        along_rows[..., 0] = waves[:, 0, ..., 0, :]
        for fourier, values in zip(along_rows, self._hemispheres(out), strict=True):
            ducc0.fft.r2r_fftpack(fourier, (3,), False, False, out=values)

    def synthesis_adjoint(self, values: Array, row_weights: Array | None, out: Array) -> None:
        levels = len(values)
        waves, along_rows = self._buffer(*values.shape[:2])
        for fourier, half in zip(along_rows, self._hemispheres(values), strict=True):
            ducc0.fft.r2r_fftpack(half, (3,), True, True, out=fourier)
        # A wave with m > 0 also stands for that of −m, and the equator is in both hemispheres.
        waves[:, 0] = along_rows[..., :1].swapaxes(-1, -2) / 2
        waves[..., : self._rows % 2] /= 2
        weights = 2 * (np.ones(self._rows) if row_weights is None else row_weights)[-self._half :]
        terms = np.empty((levels, *self._sources.shape), self._dtype)
        for run in self._runs:
            south, north = waves[:, run.orders]
            halves = np.empty((2, *north.shape), self._dtype)
            np.add(north, south, out=halves[0])
            np.subtract(north, south, out=halves[1])
            halves *= weights.astype(self._dtype)
            flat = halves.reshape(2, len(north), -1, self._half)
            np.matmul(flat, run.table.mT, out=_of(run, terms))
        if self._signs is not None:
            terms *= self._signs
        terms, total = terms.reshape(levels, -1), out.reshape(levels, -1)
        np.take(terms, self._places[0], axis=1, mode="clip", out=total)
        for places in self._places[1:]:
            total += np.take(terms, places, axis=1, mode="clip")

    def _hemispheres(self, values: Array) -> tuple[Array, Array]:
        """South and north, each from the equator to its pole."""
        return values[:, :, self._half - 1 :: -1], values[:, :, -self._half :]

    def _buffer(self, levels: int, components: int) -> tuple[Array, Array]:
        """The same Fourier coefficients as the tables see them, and as the FFT does.

        Those are (hemisphere, m, levels, components, part, rows), and (hemisphere, levels,
        components, rows, columns). FFTPACK has the mean where the imaginary part of m = 0 would be.
        """
        size = levels * components * self._half
        # A stride of a power of two would send every column to the same lines of the cache.
        flat = np.empty((2, self._columns + 1, size + 16), self._dtype)[..., :size]
        buffer = flat.reshape(2, -1, levels, components, self._half)
        waves = buffer[:, : 2 * self._waves].reshape(2, -1, 2, *buffer.shape[2:])
        return np.moveaxis(waves, 2, 4), np.moveaxis(buffer[:, 1:], 1, 4)


def _of(run: _Run, terms: Array) -> Array:
    """A view of a run's terms, (symmetry, orders, levels × components × parts, terms)."""
    own = terms.reshape(-1, terms.shape[-1])[:, run.terms]
    return own.reshape(len(own), *run.table.shape[:3]).transpose(1, 2, 0, 3)


def _terms(functions: Array, orders: slice) -> tuple[Array, Array, Array]:
    """The table of these orders, and each term's place among the coefficients and its sign.

    A scalar's degrees alternate between the two symmetries. A vector's component has a term of
    every degree in both: in turn its own coefficient, and the other component's times ±i.
    """
    components, waves = functions.shape[:2]
    step = 2 // components
    count = -(-(waves - orders.start) // step)
    component, part, odd, m, term = np.ogrid[:components, :2, :2, orders, :count]
    n = m + step * term + odd * (step - 1)
    crossed = (n - m + odd + 1) % 2 * (components - 1)
    source_part = part ^ crossed
    exists = (n < waves) & (2 * m + source_part != 1)
    source = (component ^ crossed) * waves**2 + n**2 + np.maximum(2 * m + source_part - 1, 0)
    sign = np.where(crossed & (component ^ part), -1, 1) * exists
    table = (n < waves)[..., None] * functions[crossed, m, n.clip(max=waves - 1)]
    table *= np.sqrt(np.where(m > 0, 2, 4) * np.pi)[..., None]
    table[np.abs(table) < _NEGLIGIBLE] = 0
    shape = components, 2, -1
    return table[0, 0], (source * exists).reshape(shape), sign.reshape(shape)


def _legendre(truncation: int, colatitudes: Array, components: int) -> Array:
    """What ducc0 makes of a unit first coefficient, (components, m, n, rows).

    The second component of a vector is imaginary.
    """
    waves = np.arange(truncation + 1)
    table = np.zeros((components, waves.size, waves.size, colatitudes.size))
    for n in range(components - 1, truncation + 1):
        m = waves[: n + 1]
        starts = m * (2 * n + 1 - m) // 2
        alm = np.zeros((components, starts[-1] + n + 1), complex)
        alm[0, starts + n] = 1
        rows = ducc0.sht.alm2leg(alm=alm, lmax=n, theta=colatitudes, spin=components - 1)
        table[:, : n + 1, n] = (rows.real + rows.imag).mT
    return table
