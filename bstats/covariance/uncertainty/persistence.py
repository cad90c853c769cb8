"""How far successive samples resemble each other, and what that does to their statistics.

Two things follow from serial correlation. The time mean takes more than one degree of freedom, so
variances about it are too low. And neighbouring blocks of dates agree too well, so the jackknife
is too hopeful. Both are measured on a sketch: a few random projections of each sample.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bstats.covariance.core.binning import band_sizes
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample
from bstats.geometry.base import Geometry
from bstats.variables import Array

from .jackknife import student_factor

Indices = NDArray[np.integer]

_PROJECTIONS = 64
# The projections are split into this many groups to find the sketch's own error.
_GROUPS = 16
# Persistence changes slowly with height, so it is interpolated between this many levels.
_MOST_LEVELS = 8
_MIXTURES = 4
_NEGLIGIBLE_CORRELATION = 0.02
_LONGEST_LAG = 60


@dataclass(frozen=True)
class Sketch:
    """Projections (levels, projections) of a variable that keep its products, in expectation.

    With `of_gradient` they keep those of its gradient.
    """

    name: str
    of_gradient: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        compact = sample.compact(self.name) if self.of_gradient else None
        field = (
            sample.compacted(self.name, compact) if self.of_gradient else sample.field(self.name)
        )
        form = "gradient" if self.of_gradient else "grid" if field.ndim == 3 else "spectrum"
        places, factors = _projections(sample.space.geometry, form, compact is not None)
        rows = (field[level].ravel().take(places) for level in _sketched_levels(len(field)))
        return np.array([np.vecdot(row, factors, dtype=np.float32) for row in rows])


@dataclass(frozen=True)
class ColumnSketch:
    """Projections that take in every level of a variable, and keep its size in expectation."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        field = sample.field(self.name)
        form = "grid" if field.ndim == 3 else "spectrum"
        places, factors = _projections(sample.space.geometry, form, False)
        weights = np.random.default_rng(0).standard_normal((_MIXTURES, len(field)))
        mixtures = weights.astype(field.dtype) @ field.reshape(len(field), -1)
        return np.vecdot(mixtures[:, places], factors, dtype=float).ravel() / np.sqrt(_MIXTURES)


@lru_cache(maxsize=4)
def _projections(geometry: Geometry, form: str, is_compact: bool) -> tuple[Indices, Array]:
    """The places of the values in each projection, and their factors: (projections, values)."""
    if form == "grid":
        scales = np.sqrt(geometry.weights).ravel()
    else:
        scales = np.repeat(geometry.wavenumbers ** (form == "gradient"), band_sizes(geometry))
    factors = scales * np.random.default_rng(0).choice(np.array([-1, 1]), scales.size)
    held = geometry.compact.places if geometry.compact and is_compact else np.arange(scales.size)
    members = [np.flatnonzero(held % _PROJECTIONS == number) for number in range(_PROJECTIONS)]
    places = np.zeros((_PROJECTIONS, max(map(len, members))), np.intp)
    table = np.zeros(places.shape, np.float32)
    for number, own in enumerate(members):
        places[number, : own.size], table[number, : own.size] = own, factors[held[own]]
    return places, table


def _sketched_levels(count: int) -> Indices:
    return np.linspace(0, count - 1, min(count, _MOST_LEVELS)).round().astype(int)


def is_one_date(times: Iterable[Any]) -> bool:
    """Whether samples with these valid times are one ensemble, and so have no order in time."""
    texts = set(map(str, times))
    return len(texts) == 1 and "" not in texts


@dataclass(frozen=True, eq=False)
class Calendar:
    """When each sample is valid, its block of dates, and the degrees of freedom of them all.

    Samples that share a time are an ensemble. Its `members` are followed from date to date by
    name, or by their order if no name comes twice. Samples that are not `in_order` are independent,
    and their `times` only tell them apart.
    """

    times: NDArray[Any]
    blocks: Indices
    dof: float
    members: tuple[str, ...] = ()
    in_order: bool = True

    @cached_property
    def _dates(self) -> tuple[NDArray[Any], Indices, Indices]:
        return np.unique(self.times, return_index=True, return_inverse=True)

    @property
    def date_count(self) -> int:
        return self._dates[0].size

    @property
    def date_blocks(self) -> Indices:
        return self.blocks[self._dates[1]]

    @cached_property
    def step(self) -> Any:
        """The usual time between dates."""
        gaps = np.sort(np.diff(self._dates[0]))
        return gaps[(gaps.size - 1) // 2]

    @cached_property
    def slots(self) -> Indices:
        """Each date's place on a regular time axis, which keeps the archive's gaps."""
        steps = (np.diff(self._dates[0]) / self.step).astype(float).round().clip(1)
        return np.concatenate([[0], np.cumsum(steps)]).astype(int)

    @property
    def about_time_mean(self) -> bool:
        return self.date_count == self.times.size and self.dof < self.times.size - 0.5

    @cached_property
    def _places(self) -> Indices:
        dates = self._dates[2]
        named = self.date_count < dates.size and len(set(self.members)) < len(self.members)
        names = np.unique(self.members, return_inverse=True)[1] if named else np.zeros_like(dates)
        # Ensembles of several leads have each name several times at one date.
        keys = dates * dates.size + names
        order = np.argsort(keys, kind="stable")
        repeats = np.empty_like(dates)
        repeats[order] = np.arange(dates.size) - np.searchsorted(keys[order], keys[order])
        series = names * dates.size + repeats
        return self.slots[dates] + series * (self.slots[-1] + _LONGEST_LAG + 2)

    def pairs(self, lag: int) -> tuple[Indices, Indices]:
        """The earlier and the later of all samples that lie this many steps apart."""
        places = self._places
        return np.intersect1d(places + lag, places, assume_unique=True, return_indices=True)[1:]


@dataclass(frozen=True, eq=False)
class Persistence:
    """Of one variable. `correlations` begin at lag 0, and are zero beyond their end.

    `log_bias` (1 + groups, levels) is ln of the true variance over the expected sample variance:
    from the whole sketch, then without each of its groups.
    """

    calendar: Calendar
    correlations: Array
    log_bias: Array

    @cached_property
    def _covariances(self) -> Array:
        """Between dates, once the mean is removed. Those of the squares are the squares of them."""
        slots = self.calendar.slots
        lags = np.abs(slots[:, None] - slots).clip(max=self.correlations.size)
        matrix = np.append(self.correlations, 0.0)[lags]
        for axis in (0, 1) if self.calendar.about_time_mean else ():
            matrix = matrix - matrix.mean(axis=axis, keepdims=True)
        return matrix

    @property
    def effective_samples(self) -> float:
        """How many independent samples would give a variance as well."""
        calendar, matrix = self.calendar, self._covariances
        independent = calendar.date_count - calendar.about_time_mean
        return float(calendar.times.size * np.trace(matrix) ** 2 / np.sum(matrix**2) / independent)

    @cached_property
    def _jackknife(self) -> tuple[float, float]:
        """The true variance of a mean square over the jackknife's, and the latter's dof.

        Both are known for Gaussian samples with these correlations.
        """
        squares, blocks = self._covariances**2, self.calendar.date_blocks
        inside = np.unique(blocks)[:, None] == blocks
        share = inside.mean(axis=1, keepdims=True)
        contrasts = (inside - share) / np.sqrt(1 - share)
        spread = contrasts @ squares @ contrasts.T
        return squares.sum() / np.trace(spread), np.trace(spread) ** 2 / np.sum(spread**2)

    @property
    def inflation(self) -> float:
        return float(self._jackknife[0])

    @property
    def widening(self) -> float:
        """What turns the jackknife's standard error into half a 90% interval."""
        inflation, dof = self._jackknife
        return float(student_factor(dof) * np.sqrt(inflation))


def measure_persistence(sketches: Array, calendar: Calendar, levels: int) -> Persistence:
    """From the sketches of all samples, (samples, levels, projections).

    Half the mean square difference of two samples is not changed by removing the mean, and reaches
    the true variance once they are far enough apart. No model of the decay is assumed.
    """
    if not calendar.in_order:
        return Persistence(calendar, np.ones(1), np.zeros((1 + _GROUPS, levels)))
    series, count = sketches.astype(float), len(sketches)
    squares = np.sum(series**2, axis=0)
    variance = squares / (calendar.dof if calendar.about_time_mean else count)
    far_sum, far_count = (count * squares - series.sum(axis=0) ** 2) / 2, count * (count - 1) // 2
    near = [np.zeros(len(squares))]
    for lag in range(1, min(calendar.date_count // 2, _LONGEST_LAG) + 1):
        earlier, later = calendar.pairs(lag)
        halves = np.sum((series[earlier] - series[later]) ** 2, axis=0) / 2
        far_sum, far_count = far_sum - halves, far_count - earlier.size
        near.append(halves.sum(axis=1) / earlier.size if earlier.size else near[-1])
        sill = far_sum / far_count if calendar.about_time_mean else variance
        correlations = _correlations(np.array(near), sill.sum(axis=1))
        # Two lags together, so that a daily cycle does not end the search early.
        if correlations[-2:].mean() < _NEGLIGIBLE_CORRELATION:
            break
    ratios = divide(_group_sums(sill), _group_sums(variance))
    logs = np.log(np.where(ratios > 0, ratios, 1))
    log_bias = [np.interp(np.arange(levels), _sketched_levels(levels), row) for row in logs]
    return Persistence(calendar, correlations, np.array(log_bias))


def _correlations(variogram: Array, sill: Array) -> Array:
    """By lag, averaged over the levels that vary."""
    varying = sill > 0
    if not varying.any():
        return np.eye(len(variogram))[0]
    return 1 - np.mean(variogram[:, varying] / sill[varying], axis=1)


def _group_sums(values: Array) -> Array:
    """The sum over all projections, then over all but each group: (1 + groups, levels)."""
    groups = values.reshape(len(values), -1, _GROUPS).sum(axis=1).T
    return groups.sum(axis=0) - np.concatenate([np.zeros_like(groups[:1]), groups])


def bias_and_margin(log_bias: Array) -> tuple[Array, Array]:
    """A bias laid out as `Persistence.log_bias`, and half the 90% interval of its own error."""
    error = np.sqrt((_GROUPS - 1) * np.var(log_bias[1:], axis=0))
    return log_bias[0], student_factor(_GROUPS - 1) * error
