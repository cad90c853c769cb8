"""Correlations from a few parameters (Heckley et al., appendices C and D)."""

import math

import numpy as np
from pydantic import Field

from bstats.constants import EARTH_RADIUS
from bstats.variables import Array

from . import ModelOptions

# The T correlation of `profile_correlations` is zero at this x, where that with ln ps peaks.
_GOLDEN = (1 + math.sqrt(5)) / 2
_PEAK = _GOLDEN * (1 + _GOLDEN) * math.exp(-_GOLDEN)


class Correlations(ModelOptions):
    """The defaults of the spectrum are the paper's."""

    n0: float = Field(
        default=15, ge=1, le=1e4, description="the wavenumber near which the spectrum peaks"
    )
    n1: float = Field(
        default=2, ge=0.1, le=1e4, description="the wavenumber below which it flattens"
    )
    p0: float = Field(default=2, ge=0, le=20, description="its falling slope at small scales")
    p1: float = Field(default=3, ge=0, le=20, description="its rising slope at large scales")
    floor: float = Field(default=0.1, ge=0, le=1e6, description="its value at the largest scales")
    vertical_scale: float = Field(
        default=0.5,
        ge=0.01,
        le=10,
        description="the distance in ln p at which T's correlation is zero",
    )
    t_ps_correlation: float = Field(
        default=-0.3,
        ge=-0.48,
        le=0.48,
        description="that of ps with T at that distance above the ground",
    )

    def wind_spectrum(self, n: Array) -> Array:
        """The share of the wind variance at each of these total wavenumbers; none at n = 0."""
        power = (self.floor + (n / self.n1) ** self.p1) / (1 + (n / self.n0) ** (self.p0 + self.p1))
        power = np.where(n > 0, power, 0)
        return power / power.sum()

    def height_spectrum(self, n: Array) -> Array:
        """The same for a height, or a streamfunction, that is geostrophic with that wind."""
        power = self.wind_spectrum(n) / np.maximum(n * (n + 1), 1)
        return power / power.sum()

    def length_scale(self, truncation: int) -> float:
        """Daley's length of that height, in metres."""
        n = np.arange(truncation + 1.0)
        return EARTH_RADIUS * math.sqrt(2 / (self.height_spectrum(n) @ (n * (n + 1))))

    def profile_correlations(self, pressure: Array, surface_pressure: float) -> Array:
        """Among T on these levels and, last, ln ps.

        T is the slope of a thickness correlated as (1 + x + x²/3) e⁻ˣ. Its own correlation then has
        negative lobes that cancel the peak, so the variance of P does not grow without bound with
        height. ln ps shares a part with that thickness's value at the ground.
        """
        height = _GOLDEN * np.log(surface_pressure / pressure) / self.vertical_scale
        x = np.abs(height[:, None] - height)
        with_ps = self.t_ps_correlation * height * (1 + abs(height)) * np.exp(-abs(height)) / _PEAK
        return np.block([[(1 + x - x**2) * np.exp(-x), with_ps[:, None]], [with_ps, 1.0]])

    def humidity_correlations(self, pressure: Array) -> Array:
        """Positive, and 0.5 at about the distance where those of T are."""
        x = 2.5 * _GOLDEN * np.abs(np.log(pressure[:, None] / pressure)) / self.vertical_scale
        return (1 + x) * np.exp(-x)
