"""Fit a chain, and in the same passes find the figures of the samples."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, Self, runtime_checkable

from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import Gather, fit_blocks
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import Bins, MeanSquare, variance
from bstats.covariance.core.sums import Moments, Sums
from bstats.covariance.uncertainty.error_bars import (
    ErrorBars,
    Recorder,
    wanted_by_dates,
    worth_keeping_by_dates,
)
from bstats.covariance.uncertainty.persistence import Sketch
from bstats.geometry.space import Space
from bstats.variables import (
    Fields,
    Variable,
)

from . import maps
from .distance import correlation_figures, lagged_products
from .implied import gather_draws, implied_variables
from .spread import Figures, explained_share, figures_from, has_spectrum, statistics_of
from .unbalanced import UnbalancedGradients, balanced_variables

_EXPLAINED_BINS: tuple[Bins, ...] = ("domain", "latitude")


@runtime_checkable
class FittedLast(Protocol):
    """A block that depends on what the blocks inside it imply."""

    def finish(self, draws: Gather) -> Block:
        """Called once the whole chain is fitted. `draws` walks over draws from those blocks."""


@dataclass(frozen=True, eq=False)
class Probe(Block):
    """Does nothing to a sample, and keeps the moments found at its place in the chain."""

    label: Hashable
    statistics: tuple[Statistic, ...]
    by_dates: bool = False
    moments: Moments = Sums()  # noqa: RUF009 (frozen)

    def forward(self, fields: Fields) -> Fields:
        return fields

    def adjoint(self, fields: Fields) -> Fields:
        return fields

    def wants(self) -> list[Statistic]:
        return list(self.statistics)

    @property
    def wants_dates(self) -> bool:
        return self.by_dates

    def fit(self, moments: Moments) -> Self:
        return replace(self, moments=moments)

    def adjust(self, chain: Chain) -> Chain:
        """The fitted chain, which a model's own probe may correct by what it has found."""
        return chain


def fit_and_describe(
    chain: Chain, gather: Gather, times: Sequence[Any] | None = None, members: Sequence[str] = ()
) -> tuple[Chain, Figures]:
    """Fit a chain, and in the same passes find the figures of the samples and their error bars.

    `times` are the samples' valid times. Without them, samples are taken as evenly spaced.
    `members` name the samples that share a time.
    Any probes of the chain see the samples as they are, and are left out of the result.
    """
    space, names, by_row = chain.space, chain.space.available, _described_by_row(chain)
    targets, record = balanced_variables(chain), Recorder(gather, _recorded(space))
    gradients = UnbalancedGradients(record, chain)
    fitted = fit_blocks(blocks_to_fit(chain), gradients)
    chain = _without_probes(chain)
    probes = {block.label: block for block in fitted if isinstance(block, Probe)}
    blocks = tuple(block for block in fitted if not isinstance(block, Probe))

    def of_samples(moments: Moments) -> Figures:
        return figures_from("sample", space, moments, names, by_row)

    def explained(bins: Bins) -> Callable[[Moments, Moments], Figures]:
        return lambda *around: dict(explained_share(space, name, bins, *around) for name in targets)

    bars = ErrorBars(space, record, () if times is None else times, members)
    figures = of_samples(probes["samples"].moments) | bars.outliers(chain.variables)
    figures |= correlation_figures("sample", chain, probes["in space"].moments)
    figures |= maps.sample_maps(chain, probes["in space"].moments)
    if targets:
        figures |= gradients.figures(probes["after", "domain"].moments)
    luck: Fields = {}
    if bars.possible:
        figures |= bars.effective_size() | bars.of_samples(of_samples, probes["samples"].moments)
        for index, block in enumerate(blocks):
            if index in probes:
                margins, own = bars.of_balance(block, probes[index].moments)
                figures |= margins
                luck |= {name: luck.get(name, 0) + own[name] for name in own}
    for bins in _EXPLAINED_BINS if targets else ():
        before, after = probes["before", bins], probes["after", bins]
        figures |= explained(bins)(before.moments, after.moments)
        if bars.possible and after.by_dates:
            figures |= bars.of_shares(explained(bins), before.moments, after.moments, luck)
    chain = _finished(chain, blocks)
    for probe in probes.values():
        chain = probe.adjust(chain)
    return chain, figures


def blocks_to_fit(chain: Chain) -> list[Block]:
    """The chain's blocks, among the probes that find the figures."""
    space = chain.space
    statistics = statistics_of(space, space.available, _described_by_row(chain))
    outside = Probe(space, "samples", tuple(statistics), by_dates=True)
    in_space = Probe(space, "in space", (*lagged_products(chain), *maps.of_samples(chain)))
    given = [block for block in chain.blocks if isinstance(block, Probe)]
    own = _with_probes(_without_probes(chain), balanced_variables(chain))
    return [outside, in_space, *given, *own]


def _without_probes(chain: Chain) -> Chain:
    return replace(chain, blocks=tuple(b for b in chain.blocks if not isinstance(b, Probe)))


def _with_probes(chain: Chain, targets: tuple[str, ...]) -> list[Block]:
    """The blocks, with probes around the balance, and before each part of it that is fitted."""
    space, blocks = chain.space, list(chain.blocks)
    balance = {index: block for index, block in enumerate(blocks) if block.explains}
    if not balance:
        return blocks
    small = {index for index, block in balance.items() if worth_keeping_by_dates(block)}
    by_dates = all(index in small or block.wants_dates for index, block in balance.items())

    def variances(side: str) -> list[Block]:
        return [
            Probe(
                space,
                (side, bins),
                tuple(variance(name, bins) for name in targets),
                by_dates and bins == "domain",
            )
            for bins in _EXPLAINED_BINS
        ]

    result: list[Block] = []
    for index, block in enumerate(blocks):
        result += variances("before") if index == min(balance) else []
        if index in small and not block.parameters:
            result.append(Probe(space, index, wanted_by_dates(block), by_dates=True))
        result += [block, *(variances("after") if index == max(balance) else [])]
    return result


def _recorded(space: Space) -> tuple[Statistic, ...]:
    names = space.available
    gradients = [Sketch(name, of_gradient=True) for name in names if has_spectrum(space, name)]
    return (*map(MeanSquare, names), *map(Sketch, names), *gradients)


def _finished(chain: Chain, fitted: tuple[Block, ...]) -> Chain:
    blocks = list(fitted)
    for index, block in reversed(list(enumerate(blocks))):
        if isinstance(block, FittedLast) and not chain.blocks[index].parameters:
            shapes = replace(chain, blocks=fitted).layouts[index + 1].shapes
            inner = Chain(chain.space, tuple(shapes), tuple(blocks[index + 1 :]))
            blocks[index] = block.finish(partial(gather_draws, inner))
    return replace(chain, blocks=tuple(blocks))


def _described_by_row(chain: Chain) -> tuple[str, ...]:
    def is_wanted(row: Variable) -> bool:
        is_plain_surface = row.at_surface and not row.transform
        return row.name in implied_variables(chain) or row.is_component or is_plain_surface

    return tuple(name for name in chain.space.available if is_wanted(chain.space.describe(name)))
