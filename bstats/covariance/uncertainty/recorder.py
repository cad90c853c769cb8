"""Small statistics that the first pass keeps for each sample apart."""

from dataclasses import dataclass, field

import numpy as np

from bstats.covariance.core.fitting import Gather, Pass
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import MeanSquare
from bstats.covariance.core.sums import Sums
from bstats.variables import Array

from .patchiness import MeanFourthPower
from .persistence import ColumnSketch

# Kept with the mean squares of an extra variable, whose size they alone cannot judge.
_OF_EXTRAS = ColumnSketch, MeanFourthPower


@dataclass(frozen=True)
class _OfOneSample:
    """Marks a statistic that is keyed with its sample's index, and so is never added to."""

    statistic: Statistic

    @property
    def variables(self) -> tuple[str, ...]:
        return self.statistic.variables

    def measure(self, sample: Sample) -> Array:
        return sample.measure(self.statistic)


@dataclass(frozen=True)
class DateBlock:
    variables: tuple[str, ...] = ()

    def measure(self, sample: Sample) -> Array:
        return np.array(float(sample.date_block))


@dataclass(frozen=True)
class _RecordingPass(Pass):
    recorded: tuple[Statistic, ...]

    def measure(self, sample: Sample) -> Sums:
        sample.measure_all([*self.recorded, *(() if self.fitted else self.statistics)])
        sized = [name for name in sample.space.extra_variables if MeanSquare(name) in self.recorded]
        of_extras = [kind(name) for name in sized for kind in _OF_EXTRAS]
        records = map(_OfOneSample, [*self.recorded, *of_extras])
        own = Sums({(record, sample.index): record.measure(sample) for record in records})
        return super().measure(sample) + own


@dataclass(eq=False)
class Recorder:
    """A `Gather` whose first pass also keeps some small statistics of each sample apart."""

    gather: Gather
    statistics: tuple[Statistic, ...]
    series: dict[Statistic, Array] = field(default_factory=dict)
    dof: float = 0.0

    def __call__(self, walk: Pass) -> Sums:
        if self.series:
            return self.gather(walk)
        recorded = (DateBlock(), *self.statistics)
        sums = self.gather(_RecordingPass(walk.fitted, walk.statistics, recorded))
        indices = sorted(i or 0 for key, i in sums.totals if key == _OfOneSample(DateBlock()))
        for key in dict.fromkeys(key for key, _ in sums.totals if isinstance(key, _OfOneSample)):
            self.series[key.statistic] = np.array([sums.totals.pop((key, i)) for i in indices])
        self.dof = float(sums.dof.sum())
        if self.dof > len(indices):
            raise ValueError("each Sample needs an index of its own")
        return sums
