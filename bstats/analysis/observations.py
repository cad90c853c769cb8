"""Observations, as arrays of one length."""

import math
import re
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bstats.errors import BstatsError
from bstats.geometry.interpolation import Mask
from bstats.variables import Array

_PASCALS = {"hpa": 100.0, "mbar": 100.0, "mb": 100.0, "kpa": 1000.0, "pa": 1.0}
_PRESSURE = re.compile(rf"(.*?)\s*({'|'.join(_PASCALS)})", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Observations:
    """Places in degrees, values and errors (standard deviations) in B's units.

    Above the surface an observation has either a `pressure` in Pa or a `level`, which is a value
    of B's own vertical coordinate; the other is NaN. Winds are eastward and northward.
    """

    variable: NDArray[np.str_]
    latitude: Array
    longitude: Array
    level: Array
    pressure: Array
    value: Array
    error: Array

    @classmethod
    def of(
        cls,
        variable: ArrayLike,
        latitude: ArrayLike,
        longitude: ArrayLike,
        *,
        level: ArrayLike = math.nan,
        pressure: ArrayLike = math.nan,
        value: ArrayLike = 0.0,
        error: ArrayLike = 1.0,
    ) -> Self:
        """From arguments that broadcast against each other."""
        numbers = (
            np.asarray(x, float) for x in (latitude, longitude, level, pressure, value, error)
        )
        columns: Any = np.broadcast_arrays(np.asarray(variable, str), *numbers)
        return cls(*(column.flatten() for column in columns))

    def __len__(self) -> int:
        return self.variable.size

    def select(self, which: Mask | NDArray[np.integer]) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))


def parse_level(text: str | float) -> tuple[float, float]:
    """The level and the pressure in Pa that "0.51" or "500hPa" gives; the other is NaN."""
    words = str(text).strip()
    pressure = _PRESSURE.fullmatch(words)
    try:
        number = float(pressure[1] if pressure else words)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (pressure and number <= 0):
        raise BstatsError(
            f"The level {words[:40]!r} is neither a pressure with its unit (500hPa) nor a bare "
            "value of B's vertical coordinate (0.51)."
        )
    return (math.nan, number * _PASCALS[pressure[2].lower()]) if pressure else (number, math.nan)
