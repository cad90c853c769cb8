"""A few fields of one forecast, for the checks to look at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bstats.variables import Array

from ....settings.schema import Settings
from ...planning.holdings import Held, Holdings, holdings_of
from ...planning.pairing import Run
from ...planning.recipe import Recipe
from ...readers.records import Level, Scan, Stack, Unreadable, as_levels
from ..forecast import LARGEST_VALUE, OpenFiles

# Medians and quantiles are taken of about this many points.
_SAMPLED_POINTS = 20_000


class NoValues(Exception):
    """A field that cannot be read, or is all missing. Decoding will report it."""


@dataclass
class Probe:
    """All the levels that a forecast has, chosen or not, as the readers give them."""

    held: Held
    recipe: Recipe
    context: Scan
    # All those of the archive, in order of time.
    forecasts: Sequence[Held] = ()
    # Whether to keep to the chosen levels, since the others may lie below the ground.
    only_chosen: bool = False
    # For each forecast, by its `id`.
    _samples: dict[int, dict[tuple[str, float], Array]] = field(default_factory=dict)

    @cached_property
    def holdings(self) -> Holdings:
        moment = self.held.run.moment
        # Pairing may have dropped the label of a forecast that is its own only member.
        entries = self.context.witnesses.get(moment) or self.context.witnesses.get(
            moment._replace(member="0"), []
        )
        witnesses = holdings_of(Run(moment, entries), self.kind)
        return witnesses | self.held.holdings

    def at(self, index: int, *, only_chosen: bool = False) -> "Probe":
        only_chosen = only_chosen or self.only_chosen
        return replace(self, held=self.forecasts[index], only_chosen=only_chosen)

    def later(self) -> list[int]:
        """The forecasts that are held against the first: the middle one and the last."""
        count = len(self.forecasts)
        return sorted({count // 2, count - 1} - {0, -1})

    @property
    def settings(self) -> Settings:
        return self.context.settings

    @property
    def kind(self) -> str:
        return self.recipe.levels[0].kind

    def first_of(self, *quantities: str, levels: int = 1) -> str | None:
        """The first that lies on so many levels."""
        return next((name for name in quantities if len(self.levels(name)) >= levels), None)

    def levels(self, quantity: str) -> list[Level]:
        """Top first, by the header. Those of the wind or T, where the quantity lies on them."""
        places = (copies[0] for copies in self.holdings.get(quantity, {}).values())
        own = {level.value: level for level in self.recipe.levels}
        levels = [stack.levels[at] for stack, _, at in places if stack.levels]
        levels = [one for one in levels if one.value in own or not self.only_chosen]
        if self.kind != "model":
            return sorted((own.get(one.value, one) for one in levels), key=lambda one: one.depth)
        # Numbered levels all run as the recipe's do, which the user may have turned over.
        sign = math.copysign(1, sum(one.depth * one.value for one in self.recipe.levels))
        turned = (one._replace(depth=sign * one.value) for one in levels)
        return sorted(turned, key=lambda one: one.depth)

    def stack(self, quantity: str) -> Stack:
        return next(iter(self.holdings[quantity].values()))[0].stack

    def fields(self, quantity: str, levels: Sequence[Level]) -> list[Array]:
        """Each on its file's own grid, with NaN at missing points."""
        try:
            with OpenFiles() as files:
                read = [files.read(self.holdings[quantity][one.value][:1])[0] for one in levels]
        except (Unreadable, OSError) as error:
            raise NoValues(f"{self.stack(quantity).name} is unreadable: {error}") from None
        return [np.where(np.abs(values) < LARGEST_VALUE, values, np.nan) for values in read]

    def samples(self, quantity: str, levels: Sequence[Level]) -> list[Array]:
        """Some of the valid points of each level; of a spectral field, its mean."""
        known = self._samples.setdefault(id(self.held), {})
        new = [one for one in levels if (quantity, one.value) not in known]
        for level, values in zip(new, self.fields(quantity, new), strict=True):
            valid = values[:1].real if np.iscomplexobj(values) else values[np.isfinite(values)]
            if not valid.size or not np.isfinite(valid[0]):
                raise NoValues(f"{self.stack(quantity).name} has no values at {level}")
            # An odd step, so that the points do not all lie in a few columns.
            known[quantity, level.value] = valid[:: valid.size // _SAMPLED_POINTS | 1].copy()
        return [known[quantity, one.value] for one in levels]

    def medians(self, quantity: str, levels: Sequence[Level]) -> list[float]:
        """Which a fill value that nothing declares does not move."""
        return [float(np.median(values)) for values in self.samples(quantity, levels)]


def nominal_pressure(level: Level) -> float | None:
    """In Pa; None for a level that is only numbered."""
    return None if level.kind == "model" else float(as_levels([level]).pressure()[0])
