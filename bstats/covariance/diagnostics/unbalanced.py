"""Length scales of what the balance leaves (Gauthier et al., figure 6)."""

from dataclasses import dataclass, replace

import numpy as np

from bstats.covariance.core.block import Block, parameter
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import Gather, Pass
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import MeanSquare, variance
from bstats.covariance.core.sums import Moments, Sums
from bstats.geometry.space import Space
from bstats.variables import Array, Fields

from .implied import default_draws, in_whole_rounds, measure_draws
from .spread import Figures

# A gradient is costly on a large grid, and has many independent parts there: it is measured on one
# sample in this many. The number shares no factor with the usual numbers of runs in a day.
_ONE_SAMPLE_IN = 7
_MOST_DRAWS = 48


def balanced_variables(chain: Chain) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for block in chain.blocks for name in block.explains))


@dataclass(frozen=True)
class _Gradient:
    """The sample's degrees of freedom, then the mean square gradient that `_Measure` found."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        return sample.field(_noted(self.name))


def _noted(name: str) -> str:
    return f"gradient of unbalanced {name}"


@dataclass(frozen=True, eq=False)
class _Measure(Block):
    """Measures gradients on a sample's way down a chain, and sends them along with it."""

    names: tuple[str, ...]

    def forward(self, fields: Fields) -> Fields:
        return fields

    def adjoint(self, fields: Fields) -> Fields:
        return fields

    def remove(self, sample: Sample) -> Sample:
        skipped = self.space.precision is np.float32 and sample.index % _ONE_SAMPLE_IN
        found = {
            _noted(name): np.zeros(1 + self.space.count(name))
            if skipped
            else np.r_[sample.dof, sample.measure(MeanSquare(name, of_gradient=True))]
            for name in self.names
        }
        return sample.replace(found)


@dataclass(eq=False)
class UnbalancedGradients:
    """A `Gather` that also measures these in the first pass that takes off the whole balance.

    A probe in the chain would cost some models a pass of its own.
    """

    gather: Gather
    chain: Chain
    found: Fields | None = None

    def __call__(self, walk: Pass) -> Sums:
        wanted = sum(bool(block.explains) for block in self.chain.blocks)
        places = [index for index, block in enumerate(walk.fitted) if block.explains]
        if self.found is not None or not places or len(places) < wanted:
            return self.gather(walk)
        names, inside = balanced_variables(self.chain), places[-1] + 1
        fitted = (*walk.fitted[:inside], _Measure(self.chain.space, names), *walk.fitted[inside:])
        extra: dict[Statistic, bool] = dict.fromkeys(map(_Gradient, names), False)
        sums = self.gather(Pass(fitted, {**walk.statistics, **extra}))
        means = {name: sums.mean(_Gradient(name)) for name in names}
        self.found = {name: divide(mean[1:], mean[0]) for name, mean in means.items()}
        return sums

    def figures(self, after: Moments) -> Figures:
        """`after` has the variances inside the balance."""
        figures: Figures = {}
        for name, gradient in (self.found or {}).items():
            left = after.mean(variance(name))[0].clip(0)
            figures |= _length("sample", self.chain.space, name, left, gradient)
        return figures


def describe_unbalanced(chain: Chain) -> Figures:
    """The lengths that B implies, by seeded draws from the blocks inside its balance."""
    names = balanced_variables(chain)
    if not names:
        return {}
    inside = 1 + max(index for index, block in enumerate(chain.blocks) if block.explains)
    held = tuple(chain.layouts[inside].shapes)
    inner = replace(chain, variables=held, blocks=chain.blocks[inside:])
    pairs = {name: (MeanSquare(name), MeanSquare(name, of_gradient=True)) for name in names}
    walk = Pass((), {statistic: False for pair in pairs.values() for statistic in pair})
    seeds = range(in_whole_rounds(inner, min(default_draws(chain), _MOST_DRAWS)))
    sums = measure_draws(inner, walk, seeds)
    figures: Figures = {}
    for name, (square, gradient) in pairs.items():
        figures |= _length("implied", chain.space, name, sums.mean(square), sums.mean(gradient))
    return figures


def _length(source: str, space: Space, name: str, variances: Array, gradient: Array) -> Figures:
    title = f"{source} length scale of the unbalanced {space.describe(name).long_name}"
    lengths = np.sqrt(divide(2 * variances, gradient)) / 1e3
    stored = f"{source}_unbalanced_length_scale_{name}"
    return {stored: parameter((space.level_dim(name),), lengths, title, "km")}
