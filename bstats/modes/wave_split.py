"""Split the leading vertical modes of spectral ψ, χ and P into Rossby and gravity waves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bstats.constants import GRAVITY
from bstats.geometry.sphere import Sphere
from bstats.variables import Array

from .waves import Waves, Weights


@dataclass(frozen=True)
class Split:
    """`Waves` for each of `depths`, on fields (ψ χ P, vertical modes, coefficients) in SI units.

    Vertical modes beyond those depths pass through. To bound the cost with many levels, Hough
    modes are found only for depths up to `depth_ratio` apart, and the modes between those take a
    blend of their neighbours' rotations. Giving them the nearest one's would be a step from mode
    to mode, which spreads tropospheric variance into the stratosphere.
    """

    truncation: int
    depths: tuple[float, ...]
    depth_ratio: float = 1.0
    kelvin_frequency: float = 0.0
    slow_wavenumber: int = 0

    def from_control(self, control: Array, weights: Weights) -> Array:
        return self._rotate(Waves.from_control, control, weights, self._energy_roots())

    def from_control_adjoint(self, fields: Array, weights: Weights) -> Array:
        return self._rotate(Waves.to_control, fields, weights, 1 / self._energy_roots())

    def to_control(self, fields: Array, weights: Weights) -> Array:
        """With reciprocal weights, the inverse of `from_control`: to 2% where modes are blended."""
        return self._rotate(Waves.to_control, fields, weights, self._energy_roots())

    def energies(self, fields: Array) -> Array:
        """The mean of |v|² + P²/gh in slow and in fast waves, (2, split modes, bands)."""
        scaled = fields[:, : len(self.depths)] * self._energy_roots()
        total = np.zeros((2, len(self.depths), self.truncation + 1))
        for waves, modes, shares in self._blends():
            total[:, modes] += shares * waves.energies(scaled[:, modes])
        return total

    @property
    def solved_depths(self) -> list[float]:
        depths = np.unique(self.depths)[::-1]
        chosen = [0]
        while chosen[-1] < depths.size - 1:
            within = np.count_nonzero(depths >= depths[chosen[-1]] / self.depth_ratio)
            chosen.append(max(int(within) - 1, chosen[-1] + 1))
        return depths[chosen].tolist()

    def _blends(self) -> Iterator[tuple[Waves, slice, Array]]:
        """The waves of each solved depth, the modes that use them, and their share in each."""
        solved = self.solved_depths
        for waves, unit in zip(_waves(self), np.eye(len(solved)), strict=True):
            shares = np.interp(-np.log(self.depths), -np.log(solved), unit)
            used = np.flatnonzero(shares)
            yield waves, slice(used[0], used[-1] + 1), shares[used, None]

    def _rotate(
        self,
        rotate: Callable[[Waves, Array, Weights], Array],
        fields: Array,
        weights: Weights,
        scales: Array,
    ) -> Array:
        count = len(self.depths)
        scaled, result = fields[:, :count] * scales, fields.astype(float)
        result[:, :count] = 0
        for waves, modes, shares in self._blends():
            result[:, modes] += shares * rotate(waves, scaled[:, modes], weights)
        result[:, :count] /= scales
        return result

    def _energy_roots(self) -> Array:
        sphere = Sphere(self.truncation)
        wind = sphere.wavenumbers[sphere.packing.degree]
        # The global means are not rotated, so any scale will do for them.
        wind[0] = 1.0
        mass = (GRAVITY * np.array(self.depths)[:, None]) ** -0.5
        return np.array(np.broadcast_arrays(wind, wind, mass))


@lru_cache(maxsize=4)
def _waves(split: Split) -> tuple[Waves, ...]:
    """Kept by the process: a `Split` would carry their tables to a worker with every task."""
    slow = split.kelvin_frequency, split.slow_wavenumber
    return tuple(Waves(split.truncation, depth, *slow) for depth in split.solved_depths)
