"""Fit blocks from the outside in, with as few passes over the samples as they allow."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from bstats.variables import Array

from .block import Block
from .sample import Sample, Statistic
from .sums import Moments, Sums


@dataclass(frozen=True)
class Pass:
    """One walk over the samples: take off the blocks fitted so far, then measure.

    `statistics` says of each whether it is kept apart by blocks of dates.
    """

    fitted: tuple[Block, ...]
    statistics: dict[Statistic, bool]

    def measure(self, sample: Sample) -> Sums:
        for block in self.fitted:
            sample = block.remove(sample)
        sample.measure_all(self.statistics)
        totals = {
            (statistic, sample.date_block if by_dates else None): sample.measure(statistic)
            for statistic, by_dates in self.statistics.items()
        }
        return Sums(totals, {sample.date_block: sample.dof})


Gather = Callable[[Pass], Sums]


def gather_from(samples: Sequence[Sample]) -> Gather:
    """The passes over samples that are all in memory."""
    return lambda walk: sum(map(walk.measure, samples), Sums())


def fit_blocks(blocks: Iterable[Block], gather: Gather) -> tuple[Block, ...]:
    """Blocks that already have their parameters are kept as they are."""
    waiting = _in_place(list(blocks))
    fitted: list[Block] = []
    while waiting:
        count, statistics = _plan(waiting)
        # Workers need only the blocks that alter a sample.
        outside = tuple(block for block in fitted if block.changes)
        moments: Moments = gather(Pass(outside, statistics)) if statistics else Sums()
        for block in waiting[:count]:
            fitted.append(block if block.parameters else block.fit(moments))
            moments = _Inside(fitted[-1], moments)
        del waiting[:count]
    return tuple(fitted)


def plan_passes(blocks: Iterable[Block]) -> Iterator[dict[Statistic, bool]]:
    """The `statistics` of each pass that `fit_blocks` would make."""
    waiting = _in_place(list(blocks))
    while waiting:
        count, statistics = _plan(waiting)
        if statistics:
            yield statistics
        del waiting[:count]


def _in_place(blocks: list[Block]) -> list[Block]:
    return [b if b.parameters else b.within(blocks[:index]) for index, b in enumerate(blocks)]


def _plan(waiting: list[Block]) -> tuple[int, dict[Statistic, bool]]:
    """How many of these blocks one pass can serve, and what it must measure."""
    statistics: dict[Statistic, bool] = {}
    for count, block in enumerate(waiting):
        needed = _trace([] if block.parameters else block.wants(), waiting[:count])
        if needed is None:
            return count, statistics
        for statistic in needed:
            statistics[statistic] = statistics.get(statistic, False) or block.wants_dates
    return len(waiting), statistics


def _trace(statistics: list[Statistic], outside: list[Block]) -> list[Statistic] | None:
    """What must be measured outside some blocks to know statistics inside them."""
    for block in reversed(outside):
        found = [block.precursors(statistic) for statistic in statistics]
        if None in found:
            return None
        statistics = list(dict.fromkeys(item for items in found for item in items or ()))
    return statistics


@dataclass(frozen=True)
class _Inside:
    """The moments on a block's inner side, worked out from those on its outer."""

    block: Block
    outer: Moments

    @property
    def dof(self) -> Array:
        return self.outer.dof

    def mean(self, statistic: Statistic) -> Array:
        return self.block.derive(statistic, self.outer.mean)

    def by_dates(self, statistic: Statistic) -> Array:
        return self.block.derive(statistic, self.outer.by_dates)

    def of_dates(self, statistic: Statistic, index: int) -> Array:
        return self.block.derive(statistic, lambda term: self.outer.of_dates(term, index))
