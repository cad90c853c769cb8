"""The order and the scale of spectral coefficients."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bstats.variables import Array


@dataclass(frozen=True)
class Packing:
    """Between ducc0's complex coefficients and our real ones.

    The real coefficient n² holds (n, 0), and n² + 2m − 1 and n² + 2m the real and imaginary parts
    of (n, m). Their basis functions have unit mean square and carry the Condon–Shortley phase.
    """

    truncation: int

    @cached_property
    def degree(self) -> Any:
        """n of each real coefficient."""
        degrees = np.arange(self.truncation + 1)
        return np.repeat(degrees, 2 * degrees + 1)

    @cached_property
    def order(self) -> Any:
        """m of each real coefficient."""
        return (np.arange(self.degree.size) - self.degree**2 + 1) // 2

    def positions(self, truncation: int) -> Any:
        """Where each real coefficient lies in a complex array of `truncation`, seen as real."""
        n, m = self.degree, self.order
        imaginary = (m > 0) & ((np.arange(n.size) - n**2) % 2 == 0)
        return 2 * (m * (2 * truncation + 1 - m) // 2 + n) + imaginary

    @cached_property
    def _gather(self) -> Any:
        return self.positions(self.truncation)

    @cached_property
    def multiplicity(self) -> Array:
        """A complex coefficient with m > 0 also stands for that of −m."""
        return np.where(self.order > 0, 2.0, 1.0)

    @cached_property
    def _scatter(self) -> tuple[Any, Array]:
        size = (self.truncation + 1) * (self.truncation + 2)
        source, scale = np.zeros(size, int), np.zeros(size)
        source[self._gather] = np.arange(self.degree.size)
        scale[self._gather] = np.sqrt(4 * np.pi / self.multiplicity)
        return source, scale

    @cached_property
    def _adjoint_scale(self) -> Array:
        return np.sqrt(4 * np.pi * self.multiplicity)

    def unpack(self, spectral: Array) -> Any:
        source, scale = self._scatter
        parts = np.take(spectral, source, axis=-1)
        parts *= scale.astype(parts.dtype, copy=False)
        return parts.view(np.result_type(parts.dtype, np.complex64))

    def pack_adjoint(self, alm: Any) -> Array:
        """Completes ducc0's adjoint synthesis into the transpose of ours."""
        parts = np.take(alm.view(alm.real.dtype), self._gather, axis=-1)
        parts *= self._adjoint_scale.astype(parts.dtype, copy=False)
        return parts


@lru_cache(maxsize=8)
def packing(truncation: int) -> Packing:
    return Packing(truncation)
