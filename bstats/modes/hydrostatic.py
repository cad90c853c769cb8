"""The mass variable P = φ + R T̄ ln ps, and the way back (Heckley et al., appendix B).

A *profile* is T on L levels followed by ln ps, and P has only L values. What it loses, the kernel,
is a zigzag in T with the ln ps that cancels it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstats.constants import DRY_GAS_CONSTANT
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import Array

# T̄ in K. B files depend on it.
REFERENCE_TEMPERATURE = 270.0


@dataclass(frozen=True, eq=False)
class Column:
    """An isothermal atmosphere at rest, with pressures in Pa from the top down.

    About that state, P is the change of geopotential at constant pressure, so one formula serves
    sigma, hybrid and pressure levels.
    """

    pressure: Array
    surface_pressure: float

    @classmethod
    def of(cls, space: Space) -> "Column":
        if not space.levels.has_pressure:
            raise BstatsError(
                "The mass variable needs the pressure of each level, and these model levels have "
                "none. Use files that hold their hybrid coefficients, or use --model cmc."
            )
        pressure = space.mean_pressure().astype(float)
        if pressure.size > 1 and pressure[0] == 0:
            # The integral to zero pressure diverges: stop in the middle of that level's layer.
            pressure[0] = pressure[1] / 4
        if not (np.diff(pressure, prepend=0) > 0).all():
            raise BstatsError(
                f"The mass variable needs pressures that rise from level to level, and those of "
                f"the {space.levels} do not. Check their coefficients, or choose with --levels."
            )
        return cls(pressure, float(space.mean_pressure("ps")[0]))

    @cached_property
    def to_mass(self) -> Array:
        """From a profile to P, (L, L + 1).

        T is linear in ln p between levels and constant beyond them. Levels may lie underground.
        """
        levels, ground = np.log(self.pressure), np.log(self.surface_pressure)
        nodes = np.union1d(levels, ground)
        values = np.array([np.interp(nodes, levels, unit) for unit in np.eye(levels.size)]).T
        layers = np.diff(nodes)[:, None] * (values[1:] + values[:-1]) / 2
        from_top = np.vstack([np.zeros(levels.size), layers.cumsum(axis=0)])
        integral = from_top[nodes.searchsorted(ground)] - from_top[nodes.searchsorted(levels)]
        surface = np.full(levels.size, REFERENCE_TEMPERATURE)
        return DRY_GAS_CONSTANT * np.column_stack([integral, surface])

    @cached_property
    def kernel(self) -> Array:
        """The profile that has no P, with 1 K on the lowest level."""
        zigzag = (-1.0) ** np.arange(self.pressure.size)[::-1]
        return np.append(zigzag, -(self.to_mass[-1, :-1] @ zigzag) / self.to_mass[-1, -1])

    @cached_property
    def kernel_amplitude(self) -> Array:
        """How much kernel a profile has beyond the smoothest one with the same P, (L + 1,)."""
        roughness = _roughness(np.log(self.pressure))
        weights = roughness.T @ roughness @ self.kernel[:-1]
        return np.append(weights / (weights @ self.kernel[:-1]), 0.0)

    @cached_property
    def from_mass(self) -> Array:
        """From P to the profile whose T has the least curvature, (L + 1, L)."""
        return np.linalg.inv(np.vstack([self.to_mass, self.kernel_amplitude]))[:, :-1]


def _roughness(heights: Array) -> Array:
    """Second differences, zero for a straight line; lower ones for fewer than three levels."""
    identity = np.eye(heights.size)
    if heights.size < 3:
        return np.diff(identity, heights.size - 1, axis=0)
    steps = np.diff(heights)[:, None]
    skew = (steps[1:] - steps[:-1]) / (steps[1:] + steps[:-1])
    return (1 + skew) * identity[:-2] - 2 * identity[1:-1] + (1 - skew) * identity[2:]
