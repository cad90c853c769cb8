"""Sums that add, and the moments that blocks read from them."""

from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from bstats.variables import Array

from .sample import Statistic

DATE_BLOCKS = 10
# With fewer blocks of dates, the spread between them says next to nothing.
FEWEST_BLOCKS = 4
# With fewer, samples show the weather of their days and not its usual errors.
FEWEST_DEGREES_OF_FREEDOM = 29

Key = TypeVar("Key")
Value = TypeVar("Value", float, Array)


class Moments(Protocol):
    @property
    def dof(self) -> Array:
        """The degrees of freedom in each block of dates."""

    def mean(self, statistic: Statistic) -> Array:
        """The statistic's sum over all samples, divided by the degrees of freedom."""

    def by_dates(self, statistic: Statistic) -> Array:
        """Its undivided sum in each block of dates, along a new first axis."""

    def of_dates(self, statistic: Statistic, index: int) -> Array:
        """One row of that, for sums too large to copy all at once. It must not be written to."""


@dataclass(frozen=True)
class Sums:
    """Statistics summed over some samples. `Sums()` is the zero.

    A statistic is keyed with its block of dates where those are kept apart, else with None.
    """

    totals: dict[tuple[Statistic, int | None], Array] = field(default_factory=dict)
    dof_by_block: dict[int, float] = field(default_factory=dict)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(_add(self.totals, other.totals), _add(self.dof_by_block, other.dof_by_block))

    @property
    def dof(self) -> Array:
        return np.array([self.dof_by_block[block] for block in sorted(self.dof_by_block)])

    def mean(self, statistic: Statistic) -> Array:
        if (statistic, None) in self.totals:
            return self.totals[statistic, None] / self.dof.sum()
        parts = (self.totals[statistic, block] for block in sorted(self.dof_by_block))
        return sum(parts, np.zeros(())) / self.dof.sum()

    def by_dates(self, statistic: Statistic) -> Array:
        return np.array([self.totals[statistic, block] for block in sorted(self.dof_by_block)])

    def of_dates(self, statistic: Statistic, index: int) -> Array:
        return self.totals[statistic, sorted(self.dof_by_block)[index]]


def _add(first: dict[Key, Value], second: dict[Key, Value]) -> dict[Key, Value]:
    shared = {key: first[key] + second[key] for key in first if key in second}
    return first | second | shared
