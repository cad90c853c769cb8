"""Balance: the part of some variables that others predict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bstats.covariance.core.binning import band_sizes, bin_dims
from bstats.covariance.core.block import Lookup, parameter
from bstats.covariance.core.matrices import mix_levels, mix_levels_by_band, mix_levels_by_row
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Moments
from bstats.variables import Array, Fields

from . import residuals
from .design import Design
from .problems import Coefficients, Problems


@dataclass(frozen=True, eq=False)
class Regression(Design):
    """target = unbalanced target + Σ coefficients × predictor, for each target.

    A predictor is a variable as it stands at this place in the chain, so without what an outer
    regression took from it, or `balanced_mass`, the linear balance of ψ. With `column` a level is
    predicted from all levels, else from its own, and then the targets must share their levels.
    `smoothing` and `band_width`, in degrees, pool the rows of latitude bins. Without a `strength`,
    it is chosen on held-out blocks of dates. Unless `weighted`, all grid points count alike.
    If `tapered`, those dates also choose the `reach` in ln p of a taper on the coefficients.
    """

    def forward(self, fields: Fields) -> Fields:
        sample, to_grid = Sample(self.space, fields), self.space.geometry.to_grid
        return fields | {t: fields[t] + to_grid(self._balanced(t, sample)) for t in self.targets}

    def adjoint(self, fields: Fields) -> Fields:
        geometry, spectral = self.space.geometry, self.bins == "wavenumber"
        targets = {
            t: geometry.to_grid_adjoint(fields[t]) if spectral else fields[t] for t in self.targets
        }
        result = dict(fields)
        for predictor in self.predictors:
            part = _sum(self._apply(t, predictor, targets[t], transpose=True) for t in targets)
            if spectral:
                part = geometry.to_spectral_adjoint(part)
            if predictor == "balanced_mass":
                predictor, part = "psi", geometry.linear_balance_adjoint(part)
            result[predictor] = result[predictor] + part
        return result

    def remove(self, sample: Sample) -> Sample:
        left: Fields = {}
        for target in self.targets:
            whole, balanced = sample.field(target), self._balanced(target, sample)
            if whole.ndim != balanced.ndim:
                whole, balanced = sample.grid(target), self.space.geometry.to_grid(balanced)
            left[target] = whole - balanced
        return sample.replace(left)

    @property
    def changes(self) -> tuple[str, ...]:
        return self.targets

    @property
    def explains(self) -> tuple[str, ...]:
        return self.targets

    @property
    def reads(self) -> tuple[str, ...]:
        return self.predictors

    def _balanced(self, target: str, sample: Sample) -> Array:
        form = sample.spectral if self.bins == "wavenumber" else sample.grid
        if self.bins == "domain" and all(
            sample.field(name).ndim == 2 for name in (target, *self.predictors)
        ):
            form = sample.spectral
        return _sum(self._apply(target, name, form(name)) for name in self.predictors)

    def _apply(self, target: str, predictor: str, field: Array, transpose: bool = False) -> Array:
        coefficients, bands = self.coefficients(target, predictor), self.space.geometry.bands
        if not self.has_matrices:
            factors = coefficients.T.astype(field.dtype)
            if self.bins == "wavenumber":
                factors = np.repeat(factors, band_sizes(self.space.geometry), axis=1)
            return field * (factors if field.ndim == 2 else factors[:, :, None])
        matrices = coefficients.mT if transpose else coefficients
        if self.bins == "wavenumber":
            return mix_levels_by_band(matrices, field, bands)
        if self.bins == "latitude":
            return mix_levels_by_row(matrices, field)
        return mix_levels(matrices[0], field)

    def wants(self) -> list[Statistic]:
        return Problems(self).statistics()

    @property
    def wants_dates(self) -> bool:
        return self.regularisation in ("ridge", "eof") and self.strength is None

    def fit(self, moments: Moments) -> Self:
        chosen = Problems(self).choose_strength(moments) if self.wants_dates else self.strength
        block = replace(self, strength=chosen or 0.0)
        if self.tapered and self.wants_dates:
            block = replace(block, reach=Problems(block).choose_reach(moments))
        problems = Problems(block)
        solution = problems.solve(problems.pooled(problems.products(moments.mean)))
        return block.with_coefficients(problems.coefficients(solution))

    def with_coefficients(self, coefficients: Coefficients) -> Self:
        """The block with given coefficients, keyed and shaped as `coefficients` gives them."""
        parameters = {}
        for (target, predictor), values in coefficients.items():
            dims = (*bin_dims(self.space, self.bins), self.space.level_dim(target))
            if self.has_matrices:
                dims += (f"predictor_{self.space.level_dim(predictor)}",)
            of, on = self.space.describe(target), self.space.describe(predictor)
            parameters[f"{target}_on_{predictor}"] = parameter(
                dims,
                values[0] if self.bins == "domain" else values,
                f"regression of {of.long_name} on {on.long_name}",
                _quotient(of.units, on.units),
            )
        return replace(self, parameters=parameters)

    def precursors(self, statistic: Statistic) -> list[Statistic] | None:
        untouched = super().precursors(statistic)
        if untouched or not isinstance(statistic, Product):
            return untouched
        return residuals.precursors(self, statistic)

    def derive(self, statistic: Statistic, outer: Lookup) -> Array:
        if isinstance(statistic, Product) and set(statistic.variables) & set(self.targets):
            return residuals.derive(self, statistic, outer)
        return outer(statistic)


def _quotient(units: str, divisor: str) -> str:
    if units == divisor:
        return "1"
    return units if divisor == "1" else f"{units} / ({divisor})"


def _sum(arrays: Iterator[Array]) -> Array:
    return sum(arrays, next(arrays))
