"""Interpolation between levels, linear in ln p."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bstats.constants import STANDARD_PRESSURE
from bstats.geometry.interpolation import Indices, Mask
from bstats.geometry.levels import Levels
from bstats.variables import Array

# Levels are typed, and stored in single precision, to about this relative accuracy.
_ON_A_LEVEL = 1e-5
# In ln p, about two metres: two files' levels this close are one level.
_SAME_LEVEL = 3e-4


class Bracket(NamedTuple):
    """The levels above and below each place, (2, places), and their weights.

    `depth` is the distance between the two. A place outside the levels has no weights.
    """

    levels: Indices
    weights: Array
    depth: Array
    above: Mask
    below: Mask

    @property
    def inside(self) -> Mask:
        return ~(self.above | self.below)

    def blend(self, values: Array) -> Array:
        """From values on the two levels to the place."""
        return np.sum(self.weights * np.where(self.weights != 0, values, 0), axis=0)


def bracket(coordinate: Array, target: Array) -> Bracket:
    """`coordinate`, (levels, places) or (levels, 1), rises downward."""
    count = len(coordinate)
    upper = (np.sum(coordinate <= target, axis=0) - 1).clip(0, max(count - 2, 0))
    levels = np.stack([upper, np.minimum(upper + 1, count - 1)])
    top, bottom = np.take_along_axis(coordinate, levels, axis=0)
    depth = np.where(bottom > top, bottom - top, np.inf)
    share = np.where(np.abs(target - bottom) < _ON_A_LEVEL, 1.0, (target - top) / depth)
    share = np.where(np.abs(target - top) < _ON_A_LEVEL, 0.0, share)
    above, below = target < top - _ON_A_LEVEL, target > bottom + _ON_A_LEVEL
    return Bracket(levels, np.where(above | below, 0, [1 - share, share]), depth, above, below)


def bracket_labels(levels: Levels, labels: Array) -> Bracket:
    """Where bare values of a vertical coordinate lie among its levels."""
    values = np.array(levels.values, float)[:, None]
    if levels.kind in ("pressure", "sigma"):
        return bracket(np.log(values), np.log(labels.clip(1e-30)))
    direction = -1 if levels.kind == "height" or values[0] > values[-1] else 1
    return bracket(direction * values, direction * labels)


@dataclass(frozen=True, eq=False)
class Column:
    """Levels at the pressures a + b ps."""

    a: Array
    b: Array

    @classmethod
    def of(cls, levels: Levels) -> Self:
        """Levels of unknown pressure get stand-ins that are evenly spaced in ln p."""
        if levels.has_pressure:
            return cls(*levels.coefficients())
        return cls(np.exp(np.arange(len(levels))), np.zeros(len(levels)))

    def select(self, levels: list[int]) -> Self:
        return type(self)(self.a[levels], self.b[levels])

    def snapped_to(self, other: "Column") -> Self:
        """Levels that differ from the other's only as rounded coefficients do become those."""
        ps = np.array([0.7, 1.0]) * STANDARD_PRESSURE
        gaps = np.abs(self.coordinate(ps)[:, None] - other.coordinate(ps)).max(axis=2)
        nearest, same = gaps.argmin(axis=1), gaps.min(axis=1) < _SAME_LEVEL
        a, b = np.where(same, [other.a[nearest], other.b[nearest]], [self.a, self.b])
        return type(self)(a, b)

    def pressure(self, levels: Indices, ps: Array) -> Array:
        return self.a[levels] + self.b[levels] * ps

    def coordinate(self, ps: Array) -> Array:
        """ln p, (levels, places), or (levels, 1) if the levels do not follow ps."""
        return np.log(self.a[:, None] + (self.b[:, None] * ps if self.b.any() else 0))

    def bracket(self, log_pressure: Array, ps: Array) -> Bracket:
        return bracket(self.coordinate(ps), log_pressure)

    def log_pressure(self, where: Bracket, ps: Array) -> Array:
        return where.blend(np.log(self.pressure(where.levels, ps)))

    def slope(self, where: Bracket, ps: Array) -> Array:
        """The derivative of `log_pressure` by ps."""
        return where.blend(self.b[where.levels] / self.pressure(where.levels, ps))
