"""Errors larger than a limited area, which it sees as a mean and two slopes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bstats.covariance.core.block import Block, Lookup, Shapes, parameter
from bstats.covariance.core.chain import TRENDS_OF
from bstats.covariance.core.matrices import diagonal, divide, eofs, scale_both_sides
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import MeanSquare, Product, variance
from bstats.covariance.core.sums import Moments
from bstats.geometry.plane.trends import Trends
from bstats.variables import POTENTIALS, Array, Fields

from .shares import (
    GradientBands,
    LaplacianBands,
    Shares,
    TrendProducts,
    plane_of,
    share_out,
    statistics,
    with_hidden_waves,
)

# Trends with less of the variance add little to the noise of a draw.
_SLIGHT_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class LargeScales(Block):
    """field = σ × a homogeneous field of unit variance + a mean and two slopes.

    A uniform wind is a sloping ψ, which no waves or filter on the domain can hold. Each trend has
    its own covariance between levels and its own control variables. The block lies inside the
    balance, which gives a uniform wind its slope of mass.

    A homogeneous field has a mean and slopes too, so no sample can be split in two. The block
    splits the statistics, and the spectra that it hands inward are already unfolded. With
    `hidden_chi`, χ also gets the long waves that the samples' χ, being zero at the edge, lacks.
    """

    variables: tuple[str, ...]
    hidden_chi: bool = True

    def within(self, outer: Sequence[Block]) -> Self:
        # A regression knows only the samples' χ, and would magnify those waves.
        is_read = any("chi" in block.reads for block in outer)
        return replace(self, hidden_chi=False) if is_read else self

    def forward(self, fields: Fields) -> Fields:
        result = dict(fields)
        for name in self.variables:
            control = result.pop(_control(name))
            amplitudes = np.einsum("tlm,tm->lt", self.roots(name), control).astype(control.dtype)
            result[name] = _scale(fields[name], self.std(name)) + self._trends.to_grid(amplitudes)
        return result

    def adjoint(self, fields: Fields) -> Fields:
        result = dict(fields)
        for name in self.variables:
            amplitudes = self._trends.to_grid_adjoint(fields[name])
            control = np.einsum("tlm,lt->tm", self.roots(name), amplitudes)
            result[_control(name)] = control.astype(amplitudes.dtype)
            result[name] = _scale(fields[name], self.std(name))
        return result

    def inner_shapes(self, outer: Shapes) -> Shapes:
        count = len(self._trends.patterns)
        return outer | {_control(name): (count, outer[name][0]) for name in self.variables}

    @property
    def dominant_controls(self) -> tuple[str, ...]:
        return tuple(
            _control(n) for n in self.variables if self.variance_share(n).max() > _SLIGHT_SHARE
        )

    def variance_share(self, name: str) -> Array:
        """The trends' share of the variance at each level."""
        variances = np.sum(self.roots(name) ** 2, axis=(0, 2))
        return divide(variances, variances + self.std(name) ** 2)

    @property
    def _trends(self) -> Trends:
        return plane_of(self.space).trends

    def roots(self, name: str) -> Array:
        """(trends, levels, modes), with the strongest mode first."""
        return self.values(f"trend_roots_{name}")

    def std(self, name: str) -> Array:
        return self.values(f"homogeneous_std_{name}")

    def remove(self, sample: Sample) -> Sample:
        """Leaves as much of each trend as the homogeneous field has."""
        fields = {}
        for name in self.variables:
            grid, own = sample.grid(name), self.values(f"trend_share_{name}").T
            amplitudes = self._trends.amplitudes(grid) * (1 - np.sqrt(1 - own)).astype(grid.dtype)
            rest = grid - self._trends.to_grid(amplitudes)
            fields[name] = _scale(rest, divide(1.0, self.std(name)))
        return sample.replace(fields)

    @property
    def changes(self) -> tuple[str, ...]:
        return self.variables

    def wants(self) -> list[Statistic]:
        return [statistic for name in self.variables for statistic in self._statistics(name)]

    def _statistics(self, name: str) -> list[Statistic]:
        return statistics(name) + [LaplacianBands(name)] * (self.hidden_chi and name == "chi")

    def _shares(self, name: str, lookup: Lookup) -> Shares:
        plane = plane_of(self.space)
        trends, bands = share_out(plane, name, lookup)
        if self.hidden_chi and name == "chi":
            bands = with_hidden_waves(plane, bands, lookup(LaplacianBands(name)))
        return Shares(trends, bands)

    def fit(self, moments: Moments) -> Self:
        parameters = {}
        for name in self.variables:
            trends, bands = self._shares(name, moments.mean)
            sampled = moments.mean(TrendProducts(name))
            own = divide(trends, diagonal(sampled)).clip(0, 1)
            values, vectors = eofs(scale_both_sides(sampled, np.sqrt(own)))
            # Inside vertical modes these are not levels, and may be fewer.
            level, of = f"trend_level_{name}", f"normalised {self.space.describe(name).long_name}"
            each = f"the mean, the x slope and the y slope of {of}"
            parameters[f"trend_roots_{name}"] = parameter(
                ("trend", level, f"trend_mode_{name}"),
                vectors * np.sqrt(values)[:, None, :],
                f"roots of the vertical covariances of {each}",
                "1",
            )
            parameters[f"trend_share_{name}"] = parameter(
                ("trend", level), own, f"share that is fitted apart of the variance of {each}", "1"
            )
            parameters[f"homogeneous_std_{name}"] = parameter(
                (level,), np.sqrt(bands.sum(axis=0)), f"standard deviation of the rest of {of}", "1"
            )
        return replace(self, parameters=parameters)

    def precursors(self, statistic: Statistic) -> list[Statistic] | None:
        if not self._splits(statistic):
            return super().precursors(statistic)
        name = statistic.variables[0]
        return [*self._statistics(name), *([_columns(name)] * (statistic == _bands(name)))]

    def derive(self, statistic: Statistic, outer: Lookup) -> Array:
        if not self._splits(statistic):
            return outer(statistic)
        name, plane = statistic.variables[0], plane_of(self.space)
        bands = divide(self._shares(name, outer).bands, self.std(name) ** 2)
        if isinstance(statistic, MeanSquare):
            return plane.band_gradients @ bands if statistic.of_gradient else bands.sum(axis=0)
        if statistic != _bands(name):
            return bands
        shown = outer(_columns(name))
        return scale_both_sides(shown, np.sqrt(divide(bands, diagonal(shown))))

    def _splits(self, statistic: Statistic) -> bool:
        name = statistic.variables[0]
        spectra = _bands(name), variance(name, "wavenumber")
        return name in self.variables and (
            isinstance(statistic, MeanSquare) or statistic in spectra
        )


def _bands(name: str) -> Product:
    return Product(name, name, "wavenumber", column=True)


def _columns(name: str) -> Statistic:
    """What shows the vertical correlations of each band with the least leakage."""
    return GradientBands(name) if name in POTENTIALS else _bands(name)


def _control(name: str) -> str:
    return TRENDS_OF + name


def _scale(grid: Array, factors: Array) -> Array:
    return grid * factors[:, None, None].astype(grid.dtype)
