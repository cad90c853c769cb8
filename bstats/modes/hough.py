"""Hough modes: the free waves of shallow water at rest on the rotating sphere.

A state is a vector of spherical-harmonic coefficients of one zonal wavenumber m: first k ψ, then
−i k χ, then P/√(gh), with k² = n(n + 1)/a². Its squared length is then its energy, |v|² + P²/gh,
and waves exp(i(mλ − ωt)) are the eigenvectors of a real symmetric matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bstats.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY
from bstats.variables import Array


@dataclass(frozen=True)
class Family:
    """The waves of zonal wavenumber `order` whose P is, or is not, symmetric about the equator.

    No other coefficients are coupled to theirs. The global mean of P belongs to no family.
    """

    truncation: int
    order: int
    symmetric: bool

    @cached_property
    def rotational(self) -> Any:
        """n of each coefficient of ψ."""
        return self._degrees(odd=self.symmetric)

    @cached_property
    def divergent(self) -> Any:
        """n of each coefficient of χ, and of P."""
        return self._degrees(odd=not self.symmetric)

    @property
    def size(self) -> int:
        return self.rotational.size + 2 * self.divergent.size

    def _degrees(self, odd: bool) -> Any:
        degrees = np.arange(self.order + odd, self.truncation + 1, 2)
        return degrees[degrees > 0]

    def matrix(self, depth: float) -> Array:
        """Laplace's tidal equations as ω x = A x, in 1/s."""
        m, psi, chi = self.order, self.rotational, self.divergent
        upper = np.maximum.outer(psi, chi).astype(float)
        factor = np.sqrt((upper**2 - 1) * (upper**2 - m**2) / (4 * upper**2 - 1)) / upper
        coriolis = 2 * EARTH_ROTATION * factor * (np.abs(np.subtract.outer(psi, chi)) == 1)
        pressure = np.diag(-np.sqrt(GRAVITY * depth * chi * (chi + 1)) / EARTH_RADIUS)

        def beta(n: Any) -> Array:
            return np.diag(-2 * EARTH_ROTATION * m / (n * (n + 1)))

        return np.block(
            [
                [beta(psi), coriolis, 0 * coriolis],
                [coriolis.T, beta(chi), pressure],
                [0 * coriolis.T, pressure, 0 * pressure],
            ]
        )


@dataclass(frozen=True, eq=False)
class HoughModes:
    """A family's modes for one equivalent depth, from the fastest westward to the fastest eastward.

    `frequencies` are in 1/s, positive eastward, and `vectors` (coefficient, mode) are orthonormal.
    `kinds` are "rossby", "mixed", "kelvin" or "gravity". `degrees` give the n that each mode has
    at great depth. At m = 0 the Rossby modes are all steady, so only their span is defined.
    """

    frequencies: Array
    vectors: Array
    kinds: Any
    degrees: Any

    @classmethod
    def of(cls, family: Family, depth: float) -> "HoughModes":
        frequencies, vectors = np.linalg.eigh(family.matrix(depth))
        # Frequencies of one family never cross as the depth falls, so their order names them.
        psi, chi = family.rotational, family.divergent
        kinds = np.repeat(["gravity", "rossby", "gravity"], [chi.size, psi.size, chi.size])
        if family.order and family.symmetric:
            kinds[chi.size + psi.size] = "kelvin"
        elif family.order:
            kinds[chi.size] = "mixed"
        return cls(frequencies, vectors, kinds, np.concatenate([chi[::-1], psi, chi]))

    @property
    def rotational(self) -> Any:
        """Which modes are Rossby or mixed: there is one for each coefficient of ψ."""
        return np.isin(self.kinds, ["rossby", "mixed"])
