"""Transforms by ducc0, which calls the rows of a grid its rings.

Like `Tables`, they go between real coefficients and a grid, each with the leading axes (levels,
components).
"""

from typing import Any

import ducc0
import numpy as np

from bstats.geometry.grids import GlobalGrid
from bstats.variables import Array

from .packing import Packing


class Rings:
    """On any grid."""

    def __init__(self, packing: Packing, grid: GlobalGrid, colatitudes: Array) -> None:
        counts = np.array(grid.counts, np.uint64)
        self._packing = packing
        self._layout: dict[str, Any] = {
            "lmax": packing.truncation,
            "theta": colatitudes,
            "nphi": counts,
            "phi0": np.full(counts.size, np.radians(grid.first_longitude)),
            "ringstart": np.cumsum(counts) - counts,
        }

    def synthesis(self, spectral: Array, out: Array) -> None:
        alm, flat = self._packing.unpack(spectral), out.reshape(*out.shape[:2], -1)
        ducc0.sht.synthesis(alm=alm, map=flat, spin=out.shape[1] - 1, **self._layout)

    def synthesis_adjoint(self, values: Array, row_weights: Array | None, out: Array) -> None:
        flat, spin = values.reshape(*values.shape[:2], -1), values.shape[1] - 1
        alm = ducc0.sht.adjoint_synthesis(
            map=flat, spin=spin, ringfactor=row_weights, **self._layout
        )
        out[:] = self._packing.pack_adjoint(alm)


class EvenRings:
    """On a grid that is not reduced, and has more than two columns a wave.

    There the FFT takes all rows at once, which is four times as fast as ducc0's one by one.
    """

    def __init__(self, packing: Packing, grid: GlobalGrid, colatitudes: Array) -> None:
        self._packing, self._waves = packing, packing.truncation + 1
        self._layout: dict[str, Any] = {"lmax": packing.truncation, "theta": colatitudes}
        first = np.radians(grid.first_longitude)
        self._turn = np.exp(1j * first * np.arange(self._waves)) if first else None

    def synthesis(self, spectral: Array, out: Array) -> None:
        components, rows, columns = out.shape[1:]
        precision = np.result_type(out.dtype, np.complex64)
        fourier = np.zeros((components, rows, columns // 2 + 1), precision)
        waves = fourier[..., : self._waves]
        for level, values in zip(spectral, out, strict=True):
            alm = self._packing.unpack(level)
            ducc0.sht.alm2leg(alm=alm, leg=waves, spin=components - 1, **self._layout)
            if self._turn is not None:
                waves *= self._turn
            ducc0.fft.c2r(fourier, (2,), columns, False, out=values)

    def synthesis_adjoint(self, values: Array, row_weights: Array | None, out: Array) -> None:
        for level, spectral in zip(values, out, strict=True):
            waves = ducc0.fft.r2c(level, (2,))[..., : self._waves]
            if row_weights is not None:
                waves *= row_weights[:, None].astype(level.dtype)
            if self._turn is not None:
                waves *= self._turn.conj()
            alm = ducc0.sht.leg2alm(leg=waves, spin=len(level) - 1, **self._layout)
            spectral[:] = self._packing.pack_adjoint(alm)
