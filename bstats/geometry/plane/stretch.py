"""Waves whose correlations along the rows are those of true distance, where cells change shape."""

from dataclasses import dataclass

import numpy as np

from bstats.variables import Array

from .waves import Waves

# A wavenumber with less than this share of the variance holds only rounding.
_NEGLIGIBLE = 1e-20


@dataclass(frozen=True, eq=False)
class StretchedWaves:
    """Synthesis with a gain, (levels, rows, columns), on each wavenumber along each row."""

    waves: Waves
    gains: Array

    @classmethod
    def of(cls, waves: Waves, variances: Array, narrowing: Array) -> "StretchedWaves":
        """For coefficients with these band variances, (bands, levels).

        `narrowing` is the spacing of the columns that the waves assume, over each row's own. A
        wave along a row is that much shorter than they take it to be, and is given the variance of
        waves that are so short. Every row keeps the variance of the whole.
        """
        count = waves.shape[1]
        edges = np.r_[0, np.arange(count) + 0.5]
        gains = np.zeros((variances.shape[1], *waves.shape), np.float32)
        for gain, spectrum in zip(gains, waves.along_rows(variances).T, strict=True):
            # Summed from the short end, so that a steep tail is not lost in rounding.
            beyond = np.r_[np.cumsum(spectrum[::-1])[::-1], 0]
            wanted = -np.diff(np.interp(np.outer(narrowing, edges), edges, beyond)).clip(max=0)
            held = spectrum > _NEGLIGIBLE * beyond[0]
            if held.any():
                wanted = wanted[:, held] * beyond[0] / wanted[:, held].sum(axis=1, keepdims=True)
                gain[:, held] = np.sqrt(wanted / spectrum[held])
        return cls(waves, gains)

    def to_grid(self, field: Array) -> Array:
        return self.waves.synthesis(field, self.gains)

    def to_grid_adjoint(self, grid: Array) -> Array:
        return self.waves.synthesis_adjoint(grid, self.gains)
