"""90% intervals for the figures of a fit, and what else says how far the samples can be trusted."""

import json
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import Any

import cftime
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.core.block import Block, parameter
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import MeanSquare, Product, variance
from bstats.covariance.core.sums import FEWEST_BLOCKS, Moments
from bstats.geometry.space import Space
from bstats.variables import Array, Fields

from .jackknife import CONFIDENCE, block_weights, leave_one_out, spread, standard_errors
from .outliers import outlying_ratios, patchy_ratios, relative_rms
from .patchiness import MeanFourthPower, carrying_samples, carrying_share, has_variance
from .persistence import (
    Calendar,
    ColumnSketch,
    Persistence,
    Sketch,
    bias_and_margin,
    is_one_date,
    measure_persistence,
)
from .recorder import DateBlock, Recorder

Figures = dict[str, xr.Variable]

# Sums by dates are ten times this, and a fit holds a few copies of them.
_MOST_VALUES_BY_DATES = 3_000_000
_WITH_INTERVALS = "sample_std", "sample_row_std", "sample_length_scale"
_MOST_WARNINGS = 5
# Of a logarithm. A figure that one sample carries may have any error.
_WIDEST_MARGIN = 10.0
_FEWEST_FOR_A_MEDIAN = 4


def wanted_by_dates(block: Block) -> tuple[Statistic, ...]:
    """What `ErrorBars.of_balance` needs, on the block's outer side."""
    residuals = (block.precursors(variance(name)) or () for name in block.explains)
    return tuple(dict.fromkeys([*block.wants(), *(item for items in residuals for item in items)]))


def worth_keeping_by_dates(block: Block) -> bool:
    """Whether the sums that a block is fitted from are small enough to keep for error bars."""
    space = block.space
    bins = {"domain": 1, "latitude": space.geometry.shape[0]}
    sizes = (
        bins.get(wanted.bins, len(space.geometry.bands))
        * space.count(wanted.first)
        * (space.count(wanted.second) if wanted.column else 1)
        for wanted in block.wants()
        if isinstance(wanted, Product)
    )
    return sum(sizes) <= _MOST_VALUES_BY_DATES


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """`record` holds the `MeanSquare` and the `Sketch` of each of the space's variables."""

    space: Space
    record: Recorder
    times: Sequence[Any]
    members: Sequence[str] = ()

    @cached_property
    def _dated(self) -> bool:
        """Differences may come without dates, and the members of one date have no order in time."""
        texts = set(map(str, self.times))
        return len(texts) > 1 and all(re.match(r"\d+-\d+-\d+", text) for text in texts)

    @cached_property
    def calendar(self) -> Calendar:
        blocks = self.record.series[DateBlock()].astype(int)
        times = _as_dates(self.times) if self._dated else np.arange(blocks.size)
        in_order = not is_one_date(self.times)
        return Calendar(times, blocks, self.record.dof, tuple(self.members), in_order)

    @property
    def possible(self) -> bool:
        return np.unique(self.calendar.date_blocks).size >= FEWEST_BLOCKS

    @cached_property
    def _persistence(self) -> dict[Statistic, Persistence]:
        return {
            sketch: measure_persistence(series, self.calendar, self.space.count(sketch.name))
            for sketch, series in self.record.series.items()
            if isinstance(sketch, Sketch)
        }

    def _persistence_of(self, name: str) -> list[Persistence]:
        """An inner variable, which no sample holds, has that of the others but the extras."""
        if own := self._persistence.get(Sketch(name)):
            return [own]
        extras = self.space.extra_variables
        usual = [p for key, p in self._persistence.items() if key.variables[0] not in extras]
        return usual or list(self._persistence.values())

    def widening(self, name: str) -> float:
        """Half a 90% interval over the jackknife's standard error."""
        return float(np.mean([found.widening for found in self._persistence_of(name)]))

    def of_samples(self, figures_from: Callable[[Moments], Figures], moments: Moments) -> Figures:
        """Intervals for σ and length scales. They are centred on the unbiased figure."""
        figures, errors = figures_from(moments), standard_errors(_values(figures_from), moments)
        bounds: Figures = {}
        for name, quantity in product(self.space.available, _WITH_INTERVALS):
            if (stored := f"{quantity}_{name}") not in figures:
                continue
            figure = figures[stored]
            log_bias = self._persistence[Sketch(name)].log_bias
            if quantity == "sample_length_scale":
                log_bias = log_bias - self._persistence[Sketch(name, of_gradient=True)].log_bias
            shape = (-1,) + (1,) * (figure.ndim - 1)
            bias, unsure = (part.reshape(shape) for part in bias_and_margin(log_bias / 2))
            margin = np.hypot(self.widening(name) * divide(errors[stored], figure.values), unsure)
            margin = margin.clip(max=_WIDEST_MARGIN)
            lower, upper = (figure.values * np.exp(bias + side * margin) for side in (-1, 1))
            bounds |= _bounds(quantity, name, figure, lower, upper)
        return bounds

    def of_shares(
        self, figures_from: Callable[..., Figures], before: Moments, after: Moments, luck: Fields
    ) -> Figures:
        """Intervals for the shares of variance that balance explains, less its `luck`."""
        errors = standard_errors(_values(figures_from), before, after)
        bounds: Figures = {}
        for stored, figure in figures_from(before, after).items():
            name = stored.removeprefix("explained_variance_")
            centre = figure.values - divide(luck.get(name, 0.0), before.mean(variance(name))[0])
            margin, least = self.widening(name) * errors[stored], np.minimum(figure.values, 0)
            lower, upper = (np.clip(centre + side * margin, least, 1) for side in (-1, 1))
            bounds |= _bounds("explained_variance", name, figure, lower, upper)
        return bounds

    def of_balance(self, block: Block, moments: Moments) -> tuple[Figures, Fields]:
        """Margins of a block's parameters, and the variance that it explains by fitting noise.

        Both come from fitting it again without each block of dates. The noise in those fits costs
        as much variance, over all the dates, as the noise in the whole fit gains.
        """
        mean: Callable[..., Array] = cache(moments.mean)
        weights = block_weights(moments.dof)
        residuals = [variance(name) for name in block.explains if block.precursors(variance(name))]
        luck = {left.first: -weights.sum() * block.derive(left, mean)[0] for left in residuals}

        def refits() -> Iterator[Fields]:
            for weight, part in zip(weights, leave_one_out(moments), strict=True):
                refit = block.fit(part)
                for left in residuals:
                    luck[left.first] += weight * refit.derive(left, mean)[0]
                yield _arrays(refit.parameters)

        errors = spread(_arrays(block.parameters), refits(), moments.dof)
        if isinstance(block, Regression) and block.strength:
            # To first order, doubling the regularisation moves a coefficient by its bias.
            strength = block.strength
            doubled = (
                tuple(2 * s for s in strength) if isinstance(strength, tuple) else 2 * strength
            )
            stiffer = replace(block, strength=doubled).fit(moments)
            errors = {n: np.hypot(errors[n], stiffer.values(n) - block.values(n)) for n in errors}
        margins = {
            f"{name}_margin": parameter(
                tuple(map(str, variable.dims)),
                self._widening_in(block, name) * errors[name],
                f"half the {CONFIDENCE:.0%} interval of the {variable.attrs['long_name']}",
                variable.attrs["units"],
            )
            for name, variable in block.parameters.items()
        }
        inflations = {n: np.mean([p.inflation for p in self._persistence_of(n)]) for n in luck}
        return margins, {name: inflations[name] * luck[name].clip(0) for name in luck}

    def _widening_in(self, block: Block, stored: str) -> float:
        """An extra's coefficients have its own, and the rest share that of the other targets."""
        extras = [name for name in block.explains if name in self.space.extra_variables]
        own = [name for name in extras if stored.startswith(f"{name}_on_")]
        others = [name for name in block.explains if name not in extras]
        return float(np.mean([self.widening(name) for name in own or others or extras]))

    def effective_size(self) -> Figures:
        figures: Figures = {}
        for name in self.space.available:
            if name in self.space.extra_variables and not self._squares(name).any():
                continue
            found, of = self._persistence[Sketch(name)], f"of {self.space.describe(name).long_name}"
            if self.calendar.in_order:
                title, first = f"correlation of successive samples {of}", found.correlations[1]
                figures[f"serial_correlation_{name}"] = parameter((), np.array(first), title, "1")
            title = f"independent samples that would give the variance {of} as well"
            size = np.array(found.effective_samples)
            figures[f"effective_samples_{name}"] = parameter((), size, title, "1")
        if self._dated:
            step = np.timedelta64(self.calendar.step) / np.timedelta64(1, "D")
            days = np.array(self.calendar.date_count * step)
            title = "days of the archive that gave samples"
            figures["sampled_days"] = parameter((), days, title, "1")
        return figures

    def _squares(self, name: str) -> Array:
        """Mean squares (samples, levels); for an extra, zero on its negligible levels."""
        squares = self.record.series[MeanSquare(name)]
        if name not in self.space.extra_variables:
            return squares
        return squares * has_variance(self.space.describe(name), np.sqrt(squares.mean(axis=0)))

    @cached_property
    def _groups(self) -> Array:
        """Samples that may have had one mean taken off: those of a date, or of a time of day."""
        texts = [str(time) for time in self.times]
        for keys in (texts, [text[11:13] for text in texts]) if self._dated else ():
            _, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
            if np.median(counts) >= _FEWEST_FOR_A_MEDIAN:
                return groups
        return np.zeros(self.calendar.blocks.size, int)

    def _ratios(self, name: str) -> Array:
        if name not in self.space.extra_variables:
            return outlying_ratios(self._squares(name))
        row = self.space.describe(name)
        trace = 0.0 if row.transform else row.trace
        return patchy_ratios(self.record.series[ColumnSketch(name)], self._groups, trace)

    def _carriers(self, name: str) -> Figures:
        squares, of = self._squares(name), f"the variance of {self.space.describe(name).long_name}"
        if not squares.any():
            return {}
        share = carrying_share(squares, self.record.series[MeanFourthPower(name)])
        found = {
            "samples": (carrying_samples(squares), f"samples that in effect carry {of}"),
            "share": (share, f"share of the area that in effect carries {of}"),
        }
        return {
            f"carrying_{key}_{name}": parameter((), np.array(value), title, "1")
            for key, (value, title) in found.items()
        }

    def outliers(self, variables: Sequence[str]) -> Figures:
        """Each sample's size, and a flag and a warning for those that stand out in `variables`."""
        squares = {name: self._squares(name) for name in self.space.available}
        figures = {
            f"relative_rms_{name}": parameter(
                ("sample",),
                relative_rms(values),
                f"RMS of {self.space.describe(name).long_name} in each sample, over the median",
                "1",
            )
            for name, values in squares.items()
        }
        for name in self.space.extra_variables:
            figures |= self._carriers(name)
        ratios = {name: self._ratios(name) for name in variables}
        flags = np.any(np.concatenate(list(ratios.values()), axis=1) != 1, axis=1)
        findings = [self._finding(ratios, int(index)) for index in np.flatnonzero(flags)]
        logger = logging.getLogger("bstats")
        for finding in findings[:_MOST_WARNINGS]:
            logger.warning("%s", outlier_sentence(finding))
        if len(findings) > _MOST_WARNINGS:
            logger.warning("%d samples are outlying; `bstats show` lists them.", len(findings))
        attrs = {"long_name": "whether the sample's size is outlying", "units": "1"}
        flag = xr.Variable("sample", flags.astype("i1"), attrs | {"findings": json.dumps(findings)})
        return figures | {"outlying": flag}

    def _finding(self, ratios: Fields, index: int) -> dict[str, Any]:
        distances = {name: np.abs(np.log(ratios[name][index].clip(1e-6))) for name in ratios}
        name = max(distances, key=lambda name: distances[name].max())
        level = int(distances[name].argmax())
        levels = None if name in self.space.extra_variables else self.space.levels_of(name)
        time = str(self.times[index]).replace(" ", "T")[:16] if self._dated else None
        is_member = not self.calendar.in_order or self.calendar.date_count < len(self.times)
        return {
            "sample": index,
            "time": time,
            "member": self.members[index] if is_member and self.members else None,
            "variable": name,
            "level": levels.values[level] if levels else None,
            "rms_ratio": float(ratios[name][index, level]),
            "variables": [other for other in ratios if distances[other].any()],
        }


def outlier_name(finding: dict[str, Any]) -> str:
    """What follows "the sample"."""
    member = [f"of member {finding['member']}"] if finding.get("member") else []
    time = [f"valid at {finding['time']}"] if finding["time"] else []
    return " ".join(member + time) or f"number {finding['sample'] + 1}"


def outlier_sentence(finding: dict[str, Any]) -> str:
    which = outlier_name(finding)
    where = "" if finding["level"] is None else f" at level {finding['level']:g}"
    return (
        f"The sample {which} is outlying: its RMS of {finding['variable']}{where} is "
        f"{finding['rms_ratio']:.3g} times the usual. It is in the fit; check its forecasts, and "
        "leave them out if they are faulty."
    )


def _as_dates(times: Sequence[Any]) -> NDArray[Any]:
    """Dates that can be subtracted, from dates of any kind or their ISO text."""
    texts = [str(time).replace(" ", "T") for time in times]
    try:
        return np.array(texts, "datetime64[s]")
    except ValueError:
        # Only the 360-day calendar has days that the standard one lacks.

        fields: list[Any] = [list(map(int, re.findall(r"\d+", text)))[:6] for text in texts]
        return np.array([cftime.Datetime360Day(*numbers) for numbers in fields])


def _values(figures_from: Callable[..., Figures]) -> Callable[..., Fields]:
    return lambda *moments: _arrays(figures_from(*moments))


def _arrays(figures: Figures) -> Fields:
    return {name: figure.values for name, figure in figures.items()}


def _bounds(quantity: str, name: str, figure: xr.Variable, lower: Array, upper: Array) -> Figures:
    title = f"end of the {CONFIDENCE:.0%} interval of the {figure.attrs['long_name']}"
    return {
        f"{quantity}_{side}_{name}": xr.Variable(
            figure.dims, values, figure.attrs | {"long_name": f"{side} {title}"}
        )
        for side, values in (("lower", lower), ("upper", upper))
    }
