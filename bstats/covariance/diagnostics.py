"""The figures that describe the samples, and the same figures for what B implies."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
import xarray as xr

from bstats.geometry.space import Space
from bstats.variables import (
    POTENTIALS,
    Array,
    Fields,
    Variable,
    describe,
)

from .blocks.winds import Winds
from .core.block import Block, parameter
from .core.chain import Chain
from .core.fitting import Gather, Pass, fit_blocks
from .core.matrices import divide
from .core.sample import Sample, Statistic
from .core.statistics import Bins, MeanSquare, variance
from .core.sums import Moments, Sums
from .uncertainty.error_bars import ErrorBars, Recorder, wanted_by_dates, worth_keeping_by_dates
from .uncertainty.persistence import Sketch

Figures = dict[str, xr.Variable]

# Draws times the size of the state: a large B needs few draws, as each has many independent parts.
_DRAWN_VALUES = 2e7
_FEWEST_DRAWS, _MOST_DRAWS = 4, 200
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


@dataclass(frozen=True)
class _RowVarianceOfQ:
    """That of the q which these variables give about the mean state, (rows, levels)."""

    variables: tuple[str, ...]

    def measure(self, sample: Sample) -> Array:
        space = sample.space
        if len(self.variables) == 1:
            ((name, slope),) = space.q_slopes(self.variables).items()
            return slope.T**2 * sample.measure(variance(name, "latitude"))
        q = space.change_of_q({name: sample.grid(name) for name in self.variables})
        return Sample(space, {"q": q}).measure(variance("q", "latitude"))


def fit_and_describe(
    chain: Chain, gather: Gather, times: Sequence[Any] | None = None
) -> tuple[Chain, Figures]:
    """Fit a chain, and in the same passes find the figures of the samples and their error bars.

    `times` are the samples' valid times. Without them, samples are taken as evenly spaced.
    Any probes of the chain see the samples as they are, and are left out of the result.
    """
    space, names, by_row = chain.space, chain.space.available, _described_by_row(chain)
    targets, record = _balanced(chain), Recorder(gather, _recorded(space))
    fitted = fit_blocks(blocks_to_fit(chain), record)
    chain = _without_probes(chain)
    probes = {block.label: block for block in fitted if isinstance(block, Probe)}
    blocks = tuple(block for block in fitted if not isinstance(block, Probe))

    def of_samples(moments: Moments) -> Figures:
        return _describe("sample", space, moments, names, by_row)

    def explained(bins: Bins) -> Callable[[Moments, Moments], Figures]:
        return lambda *around: dict(_explained(space, name, bins, *around) for name in targets)

    bars = ErrorBars(space, record, () if times is None else times)
    figures = of_samples(probes["samples"].moments) | bars.outliers()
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
    statistics = _statistics(space, space.available, _described_by_row(chain))
    outside = Probe(space, "samples", tuple(statistics), by_dates=True)
    given = [block for block in chain.blocks if isinstance(block, Probe)]
    return [outside, *given, *_with_probes(_without_probes(chain), _balanced(chain))]


def _without_probes(chain: Chain) -> Chain:
    return replace(chain, blocks=tuple(b for b in chain.blocks if not isinstance(b, Probe)))


def _balanced(chain: Chain) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for block in chain.blocks for name in block.explains))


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
    gradients = [Sketch(name, of_gradient=True) for name in names if _has_spectrum(space, name)]
    return (*map(MeanSquare, names), *map(Sketch, names), *gradients)


def _finished(chain: Chain, fitted: tuple[Block, ...]) -> Chain:
    blocks = list(fitted)
    for index, block in reversed(list(enumerate(blocks))):
        if isinstance(block, FittedLast) and not chain.blocks[index].parameters:
            shapes = replace(chain, blocks=fitted).layouts[index + 1].shapes
            inner = Chain(chain.space, tuple(shapes), tuple(blocks[index + 1 :]))
            blocks[index] = block.finish(partial(_gather_draws, inner))
    return replace(chain, blocks=tuple(blocks))


def _gather_draws(chain: Chain, walk: Pass) -> Sums:
    # Other seeds than those of the `implied_*` figures, which would otherwise flatter the fit.
    seeds = range(_MOST_DRAWS, _MOST_DRAWS + default_draws(chain))
    return sum((walk.measure(draw_sample(chain, seed)) for seed in seeds), Sums())


def default_draws(chain: Chain) -> int:
    count = int(np.clip(_DRAWN_VALUES // chain.state.size, _FEWEST_DRAWS, _MOST_DRAWS))
    return in_whole_rounds(chain, count)


def in_whole_rounds(chain: Chain, draws: int) -> int:
    """The few control values that no grid averages over cancel only in a whole round of draws."""
    return max(draws // chain.fewest_draws, 1) * chain.fewest_draws


def draw_sample(chain: Chain, seed: int) -> Sample:
    """A state whose products have the expectation B.

    Random signs do that with less noise than normal numbers, being exact for a diagonal B.
    """
    signs = {name: s.astype(chain.space.precision) for name, s in chain.signs(seed).items()}
    if isinstance(winds := chain.blocks[0], Winds):
        # The sample then holds ψ and χ without transforming back.
        return winds.as_sample(replace(chain, blocks=chain.blocks[1:]).forward(signs))
    return Sample(chain.space, chain.forward(signs))


def implied_pass(chain: Chain) -> Pass:
    """What to measure on each of `draw_sample`'s draws."""
    names = _implied_variables(chain)
    statistics = _statistics(chain.space, names, names) + _of_q(chain)
    return Pass((), dict.fromkeys(statistics, False))


def _of_q(chain: Chain) -> list[Statistic]:
    sources = tuple(chain.space.q_slopes(chain.variables))
    return [_RowVarianceOfQ(sources)] if sources else []


def implied_figures(chain: Chain, sums: Sums) -> Figures:
    """The `implied_*` figures from the sums of `implied_pass`."""
    space, names = chain.space, _implied_variables(chain)
    figures = _describe("implied", space, sums, names, names)
    for row in map(describe, names):
        # A surface field stays close enough to its mean for its logarithm to be linear in it.
        if row.is_logarithm and row.at_surface and row.of not in names:
            variances = sums.mean(variance(row.name, "latitude")) * space.mean(row.of).T ** 2
            figures |= _standard_deviations("implied", space, row.of, space.row_weights @ variances)
            figures |= _row_standard_deviations("implied", space, row.of, variances)
    for variances in map(sums.mean, _of_q(chain)):
        figures |= _standard_deviations("implied", space, "q", space.row_weights @ variances)
        figures |= _row_standard_deviations("implied", space, "q", variances)
    for figure in figures.values():
        figure.attrs["draws"] = round(float(sums.dof.sum()))
    return figures


def describe_implied(chain: Chain, draws: int | None = None) -> Figures:
    """The `implied_*` figures, by seeded draws in this process."""
    walk = implied_pass(chain)
    seeds = range(draws or default_draws(chain))
    return implied_figures(chain, sum((walk.measure(draw_sample(chain, s)) for s in seeds), Sums()))


def _implied_variables(chain: Chain) -> tuple[str, ...]:
    return chain.variables + (POTENTIALS if chain.has_winds else ())


def _described_by_row(chain: Chain) -> tuple[str, ...]:
    def is_wanted(row: Variable) -> bool:
        is_plain_surface = row.at_surface and not row.transform
        return row.name in _implied_variables(chain) or row.is_component or is_plain_surface

    return tuple(name for name in chain.space.available if is_wanted(describe(name)))


def _has_spectrum(space: Space, name: str) -> bool:
    # On the sphere u and v are no scalar fields: they jump at the poles.
    return not describe(name).is_component or name in space.geometry.wind_variables


def _statistics(space: Space, names: tuple[str, ...], by_row: tuple[str, ...]) -> list[Statistic]:
    statistics: list[Statistic] = [variance(name, "latitude") for name in by_row]
    for name in names:
        statistics.append(MeanSquare(name))
        if _has_spectrum(space, name):
            statistics += [MeanSquare(name, of_gradient=True), variance(name, "wavenumber")]
    return statistics


def _describe(
    source: str, space: Space, moments: Moments, names: tuple[str, ...], by_row: tuple[str, ...]
) -> Figures:
    figures: Figures = {}
    for name in names:
        level, variable = space.level_dim(name), describe(name)
        long_name, units = variable.long_name, variable.units
        variances = moments.mean(MeanSquare(name))
        figures |= _standard_deviations(source, space, name, variances)
        if name in by_row:
            rows = moments.mean(variance(name, "latitude"))
            figures |= _row_standard_deviations(source, space, name, rows)
        if _has_spectrum(space, name):
            gradient = moments.mean(MeanSquare(name, of_gradient=True))
            figures[f"{source}_length_scale_{name}"] = parameter(
                (level,),
                np.sqrt(divide(2 * variances, gradient)) / 1e3,
                f"{source} length scale of {long_name}",
                "km",
            )
            figures[f"{source}_spectrum_{name}"] = parameter(
                (level, "band"),
                moments.mean(variance(name, "wavenumber")).T,
                f"{source} variance of {long_name} in each band",
                "1" if units == "1" else f"({units})^2",
            )
    return figures


def _standard_deviations(source: str, space: Space, name: str, variances: Array) -> Figures:
    long_name, units = describe(name).long_name, describe(name).units
    title = f"{source} standard deviation of {long_name} over the domain"
    dims = (space.level_dim(name),)
    return {f"{source}_std_{name}": parameter(dims, np.sqrt(variances), title, units)}


def _row_standard_deviations(source: str, space: Space, name: str, variances: Array) -> Figures:
    long_name, units = describe(name).long_name, describe(name).units
    title = f"{source} standard deviation of {long_name} along each row"
    dims = (space.level_dim(name), space.geometry.dims[0])
    return {f"{source}_row_std_{name}": parameter(dims, np.sqrt(variances.T), title, units)}


def _explained(
    space: Space, name: str, bins: Bins, before: Moments, after: Moments
) -> tuple[str, xr.Variable]:
    whole, left = (moments.mean(variance(name, bins)).T for moments in (before, after))
    level, share = space.level_dim(name), divide(whole - left, whole)
    title = f"share of the variance of {describe(name).long_name} that is balanced"
    if bins == "domain":
        return f"explained_variance_{name}", parameter((level,), share[:, 0], title, "1")
    dims = (level, space.geometry.dims[0])
    return f"row_explained_variance_{name}", parameter(dims, share, f"{title}, by row", "1")
