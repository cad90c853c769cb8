"""Innovations, as arrays of one length."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bstats.analysis.observations import Observations
from bstats.geometry.interpolation import Indices, Mask
from bstats.variables import Array


@dataclass(frozen=True, eq=False)
class Innovations:
    """The observations' `value` is O − B. `residuals` is O − A, or NaN.

    `times` are the ranks of the cycles, and `delays` the seconds from there to the report:
    NaN in a table, whose times are all that is known. `platforms` numbers the stations, aircraft
    and ships, and is −1 where the file names none.
    """

    observations: Observations
    residuals: Array
    times: Indices
    delays: Array
    platforms: Indices

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        def join(items: Sequence[object], name: str) -> Array:
            return np.concatenate([getattr(item, name) for item in items])

        seen = [part.observations for part in parts]
        observations = Observations(*(join(seen, field.name) for field in fields(Observations)))
        return cls(observations, *(join(parts, field.name) for field in fields(cls)[1:]))

    def __len__(self) -> int:
        return self.times.size

    def select(self, which: Mask | Indices) -> Self:
        others = self.residuals[which], self.times[which], self.delays[which], self.platforms[which]
        return type(self)(self.observations.select(which), *others)
