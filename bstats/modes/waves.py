"""The Rossby and gravity waves of one equivalent depth, in spectral ψ, χ and P.

Of all the rotations, in the energy norm, that turn pure vorticity into the Rossby modes and
divergence and mass into the others, one moves states least. Only that rotation is kept, never the
modes: unlike those, it depends on no sign or basis that an eigensolver happens to choose.

Fields here are stacked as (3, vertical modes, coefficients) and scaled to k ψ, k χ and P/√(gh).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bstats.variables import Array

from .hough import Family, HoughModes


class Weights(NamedTuple):
    """Factors on the amplitude of each kind of wave."""

    rossby: float = 1.0
    fast: float = 1.0
    promoted: float = 1.0


@dataclass(frozen=True, eq=False)
class _Rotation:
    """One family's rotation: negate the vorticity, then reflect by 1 − V Vᵀ with V the `mirror`.

    `promoted` holds the modes that are counted as slow, as they are before the rotation.
    """

    rows: slice
    mirror: Array
    promoted: Array

    def reflect(self, state: Array) -> Array:
        return state - self.mirror @ (self.mirror.T @ state)

    def weigh(self, control: Array, weights: Weights) -> Array:
        """Also negates the vorticity."""
        result = weights.fast * control
        result += self.promoted @ ((weights.promoted - weights.fast) * self.promoted.T @ control)
        count = self.mirror.shape[1]
        result[:count] = -weights.rossby * control[:count]
        return result


@dataclass(frozen=True)
class Waves:
    """The *control* holds the Rossby waves as a vorticity, and the rest as divergence and mass.

    The *slow* waves are the Rossby and mixed modes and the *promoted* ones: the Kelvin modes of a
    frequency under `kelvin_frequency`, and all modes up to the degree `slow_wavenumber`. The others
    are *fast*. Global means pass through unchanged.
    """

    truncation: int
    depth: float
    kelvin_frequency: float = 0.0
    slow_wavenumber: int = 0

    def from_control(self, control: Array, weights: Weights) -> Array:
        state = self._gather(control)
        for family in self._rotations:
            state[family.rows] = family.reflect(family.weigh(state[family.rows], weights))
        return self._scatter(state, control)

    def to_control(self, fields: Array, weights: Weights) -> Array:
        """The adjoint of `from_control`, and its inverse if given the reciprocal weights."""
        state = self._gather(fields)
        for family in self._rotations:
            state[family.rows] = family.weigh(family.reflect(state[family.rows]), weights)
        return self._scatter(state, fields)

    def energies(self, fields: Array) -> Array:
        """The mean of |v|² + P²/gh in slow and in fast waves, (2, vertical modes, bands)."""
        slow = self.from_control(self.to_control(fields, Weights(fast=0)), Weights())
        squares = np.square([slow, fields - slow]).sum(axis=1)
        # The global mean of P is no wave.
        squares[..., 0] = 0
        return np.add.reduceat(squares, np.arange(self.truncation + 1) ** 2, axis=-1)

    @cached_property
    def _rotations(self) -> tuple[_Rotation, ...]:
        families = _families(self.truncation)
        ends = np.cumsum([family.size for family in families])
        return tuple(map(self._rotation, families, ends.tolist()))

    def _rotation(self, family: Family, end: int) -> _Rotation:
        modes, count = HoughModes.of(family, self.depth), family.rotational.size
        rossby = modes.vectors[:, modes.rotational]
        # The mirror bisects the principal angles between pure vorticity and the Rossby modes.
        left, cosines, right = np.linalg.svd(rossby[:count])
        mirror = (np.eye(family.size, count) @ left + rossby @ right.T) / np.sqrt(1 + cosines)
        large = ~modes.rotational & (modes.degrees <= self.slow_wavenumber)
        kelvin = (modes.kinds == "kelvin") & (modes.frequencies < self.kelvin_frequency)
        promoted = modes.vectors[:, large | kelvin]
        rows = slice(end - family.size, end)
        return _Rotation(rows, mirror, promoted - mirror @ (mirror.T @ promoted))

    def _gather(self, fields: Array) -> Array:
        """To the families' rows, with real and imaginary parts side by side."""
        sources, signs = _rows(self.truncation)
        modes = fields.shape[1]
        flat = np.vstack([fields.transpose(0, 2, 1).reshape(-1, modes), np.zeros(modes)])
        return (flat[sources] * signs[..., None]).reshape(len(sources), -1)

    def _scatter(self, state: Array, means: Array) -> Array:
        sources, signs = _rows(self.truncation)
        _, modes, count = means.shape
        flat = np.empty((3 * count + 1, modes))
        flat[sources] = state.reshape(-1, 2, modes) * signs[..., None]
        fields = flat[:-1].reshape(3, count, modes).transpose(0, 2, 1)
        fields[..., 0] = means[..., 0]
        return fields


def _families(truncation: int) -> list[Family]:
    orders = range(truncation + 1)
    return [Family(truncation, m, symmetric) for m in orders for symmetric in (True, False)]


@lru_cache(maxsize=4)
def _rows(truncation: int) -> tuple[Any, Array]:
    """Where the real and imaginary part of each row lie in ψ, χ and P end to end, and their signs.

    The imaginary part at m = 0 lies one past the end.
    """
    count = (truncation + 1) ** 2
    sources, signs = [], []
    for family in _families(truncation):
        m = family.order
        for variable, n in enumerate((family.rotational, family.divergent, family.divergent)):
            last = variable * count + n**2 + 2 * m
            parts = [last - 1, last] if m else [last, np.full(n.size, 3 * count)]
            # χ enters as −i χ.
            sources.append(np.column_stack(parts[::-1] if variable == 1 else parts))
            signs.append(np.tile([1.0, -1.0 if variable == 1 else 1.0], (n.size, 1)))
    return np.vstack(sources), np.vstack(signs)
