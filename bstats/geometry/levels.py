"""Vertical levels, always ordered from the top down."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bstats.atmosphere import standard_pressure
from bstats.constants import STANDARD_PRESSURE
from bstats.errors import BstatsError
from bstats.variables import Array

LevelKind = Literal["pressure", "sigma", "hybrid", "height", "model"]

_DESCRIPTIONS = {
    "pressure": ("pressure", "hPa"),
    "sigma": ("sigma", "1"),
    "hybrid": ("hybrid level", "1"),
    "height": ("height", "m"),
    "model": ("model level", "1"),
}


@dataclass(frozen=True)
class Levels:
    """`values` are the archive's own labels: hPa, sigma, metres or level numbers.

    Hybrid levels lie at the pressure `a + b ps`, with `a` in Pa. Levels of kind "model" have
    labels and an order, but no known pressure.
    """

    kind: LevelKind
    values: tuple[float, ...]
    a: tuple[float, ...] = ()
    b: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def long_name(self) -> str:
        return _DESCRIPTIONS[self.kind][0]

    @property
    def units(self) -> str:
        return _DESCRIPTIONS[self.kind][1]

    @property
    def has_pressure(self) -> bool:
        return self.kind != "model"

    def select(self, indices: Sequence[int]) -> "Levels":
        def pick(values: tuple[float, ...]) -> tuple[float, ...]:
            return tuple(values[index] for index in indices) if values else ()

        return replace(self, values=pick(self.values), a=pick(self.a), b=pick(self.b))

    def coefficients(self) -> tuple[Array, Array]:
        """a in Pa and b of p = a + b ps. Heights are placed by the standard atmosphere."""
        values = np.array(self.values, float)
        match self.kind:
            case "pressure":
                return 100 * values, np.zeros_like(values)
            case "sigma":
                return np.zeros_like(values), values
            case "hybrid":
                return np.array(self.a, float), np.array(self.b, float)
            case "height":
                return standard_pressure(values), np.zeros_like(values)
        raise BstatsError(
            "The pressure of these model levels is not known. Give levels by their number, or use "
            "files that hold the levels' hybrid coefficients."
        )

    def pressure(self, ps: Array | float = STANDARD_PRESSURE) -> Array:
        """Pressure in Pa, of shape (levels, *ps.shape)."""
        a, b = self.coefficients()
        return a.reshape(-1, *[1] * np.ndim(ps)) + np.multiply.outer(b, ps)

    def label(self, index: int) -> str:
        value = f"{self.values[index]:g}"
        return f"{self.long_name} {value}" if self.units == "1" else f"{value} {self.units}"

    def __str__(self) -> str:
        values = ", ".join(f"{value:g}" for value in self.values)
        unit = "" if self.units == "1" else f" {self.units}"
        return f"{len(self)} {self.kind} level{'s' * (len(self) != 1)} ({values}{unit})"
