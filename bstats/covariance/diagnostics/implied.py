"""The figures of what B implies, from seeded draws."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bstats.cores import in_batches
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import Pass
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import variance
from bstats.covariance.core.sums import Sums
from bstats.variables import (
    POTENTIALS,
    Array,
)

from . import maps
from .distance import correlation_figures, lagged_products
from .spread import (
    Figures,
    figures_from,
    row_standard_deviations,
    standard_deviations,
    statistics_of,
)

# Draws times the size of the state: a large B needs few draws, as each has many independent parts.
_DRAWN_VALUES = 2e7
_FEWEST_DRAWS, _MOST_DRAWS = 4, 200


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


def gather_draws(chain: Chain, walk: Pass) -> Sums:
    # Other seeds than those of the `implied_*` figures, which would otherwise flatter the fit.
    return measure_draws(chain, walk, range(_MOST_DRAWS, _MOST_DRAWS + default_draws(chain)))


def measure_draws(chain: Chain, walk: Pass, seeds: Iterable[int]) -> Sums:
    each = in_batches(lambda seed: walk.measure(draw_sample(chain, seed)), seeds, chain.draw_size)
    return sum(each, Sums())


def default_draws(chain: Chain) -> int:
    count = int(np.clip(_DRAWN_VALUES // chain.usual_size, _FEWEST_DRAWS, _MOST_DRAWS))
    return in_whole_rounds(chain, count)


def in_whole_rounds(chain: Chain, draws: int) -> int:
    """The few control values that no grid averages over cancel only in a whole round of draws."""
    return max(draws // chain.fewest_draws, 1) * chain.fewest_draws


def draw_sample(chain: Chain, seed: int) -> Sample:
    """A state whose products have the expectation B.

    Random signs do that with less noise than normal numbers, being exact for a diagonal B.
    """
    signs = chain.signs(seed)
    if chain.blocks and isinstance(winds := chain.blocks[0], Winds):
        # The sample then holds ψ and χ without transforming back.
        sample = winds.as_sample(replace(chain, blocks=chain.blocks[1:]).forward_signs(signs))
    else:
        sample = Sample(chain.space, chain.forward_signs(signs))
    sample.index = seed
    return sample


def implied_pass(chain: Chain) -> Pass:
    """What to measure on each of `draw_sample`'s draws."""
    names = implied_variables(chain)
    statistics = statistics_of(chain.space, names, names) + _of_q(chain)
    statistics += lagged_products(chain) + maps.of_draws(chain)
    return Pass((), dict.fromkeys(statistics, False))


def _of_q(chain: Chain) -> list[Statistic]:
    sources = tuple(chain.space.q_slopes(chain.variables))
    return [_RowVarianceOfQ(sources)] if sources else []


def implied_figures(chain: Chain, sums: Sums) -> Figures:
    """The `implied_*` figures from the sums of `implied_pass`."""
    space, names = chain.space, implied_variables(chain)
    figures = figures_from("implied", space, sums, names, names)
    for row in map(space.describe, names):
        # A surface field stays close enough to its mean for its logarithm to be linear in it.
        if row.is_logarithm and row.at_surface and row.of not in names:
            variances = sums.mean(variance(row.name, "latitude")) * space.mean(row.of).T ** 2
            figures |= standard_deviations("implied", space, row.of, space.row_weights @ variances)
            figures |= row_standard_deviations("implied", space, row.of, variances)
    for variances in map(sums.mean, _of_q(chain)):
        figures |= standard_deviations("implied", space, "q", space.row_weights @ variances)
        figures |= row_standard_deviations("implied", space, "q", variances)
    figures |= correlation_figures("implied", chain, sums) | maps.implied_maps(chain, sums)
    for name in figures.keys() - {dim for figure in figures.values() for dim in figure.dims}:
        figures[name].attrs["draws"] = round(float(sums.dof.sum()))
    return figures


def describe_implied(chain: Chain, draws: int | None = None) -> Figures:
    """The `implied_*` figures, by seeded draws in this process."""
    seeds = range(draws or default_draws(chain))
    return implied_figures(chain, measure_draws(chain, implied_pass(chain), seeds))


def implied_variables(chain: Chain) -> tuple[str, ...]:
    return chain.variables + (POTENTIALS if chain.has_winds else ())
