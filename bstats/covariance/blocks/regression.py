"""Balance: the part of some variables that others predict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...variables import Array, Fields, describe
from .. import least_squares
from ..binning import bin_dims, bin_weights, pool_rows
from ..block import Block, Lookup, parameter
from ..least_squares import Products, Regularisation
from ..matrices import diagonal, divide, mix_levels, mix_levels_by_band, mix_levels_by_row
from ..sample import Sample, with_dependants
from ..statistics import Bins, Product, Statistic, variance
from ..sums import Moments


@dataclass(frozen=True, eq=False)
class Regression(Block):
    """target = unbalanced target + Σ coefficients × predictor, for each target.

    A predictor is a variable as it stands at this place in the chain, so without what an outer
    regression took from it, or `balanced_mass`, the linear balance of ψ. With `column` a level is
    predicted from all levels, else from its own. `smoothing` and `band_width`, in degrees, pool
    the rows of latitude bins. Without a `strength`, it is chosen on held-out blocks of dates.
    """

    targets: tuple[str, ...]
    predictors: tuple[str, ...]
    column: bool = True
    bins: Bins = "domain"
    smoothing: float = 0.0
    band_width: float = 0.0
    regularisation: Regularisation = "ridge"
    strength: float | None = None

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
        residuals: Fields = {}
        for target in self.targets:
            balanced = self._balanced(target, sample)
            whole = sample.spectral(target) if balanced.ndim == 2 else sample.grid(target)
            residuals[target] = whole - balanced
        return sample.replace(residuals)

    @property
    def changes(self) -> tuple[str, ...]:
        return self.targets

    @property
    def explains(self) -> tuple[str, ...]:
        return self.targets

    def coefficients(self, target: str, predictor: str) -> Array:
        """(bins, target levels, predictor levels), or (bins, levels) without `column`."""
        values = self.values(f"{target}_on_{predictor}")
        return values[None] if self.bins == "domain" else values

    def _balanced(self, target: str, sample: Sample) -> Array:
        form = sample.spectral if self.bins == "wavenumber" else sample.grid
        if self.bins == "domain" and all(
            sample.field(name).ndim == 2 for name in (target, *self.predictors)
        ):
            form = sample.spectral
        return _sum(self._apply(target, name, form(name)) for name in self.predictors)

    def _apply(self, target: str, predictor: str, field: Array, transpose: bool = False) -> Array:
        coefficients, bands = self.coefficients(target, predictor), self.space.geometry.bands
        if not self.column:
            factors = coefficients.T.astype(field.dtype)
            if self.bins == "wavenumber":
                factors = np.repeat(factors, [band.stop - band.start for band in bands], axis=1)
            return field * (factors if field.ndim == 2 else factors[:, :, None])
        matrices = coefficients.mT if transpose else coefficients
        if self.bins == "wavenumber":
            return mix_levels_by_band(matrices, field, bands)
        if self.bins == "latitude":
            return mix_levels_by_row(matrices, field)
        return mix_levels(matrices[0], field)

    def wants(self) -> list[Statistic]:
        names = self.predictors + self.targets
        products = [Product(a, b, self.bins, self.column) for a in names for b in self.predictors]
        return [*products, *(variance(target, self.bins) for target in self.targets)]

    @property
    def wants_dates(self) -> bool:
        return self.regularisation != "none" and self.strength is None

    def fit(self, moments: Moments) -> Self:
        strength = self.strength or 0.0
        if self.wants_dates:
            by_dates, weights = self._products(moments.by_dates), self._error_weights(moments)
            strength = least_squares.choose_strength(by_dates, weights, self.regularisation)
        solution = least_squares.solve(self._products(moments.mean), self.regularisation, strength)
        coefficients = {
            (target, predictor): solution[..., rows, columns]
            for target, rows in self._slices(self.targets)
            for predictor, columns in self._slices(self.predictors)
        }
        if not self.column:
            coefficients = {pair: values[..., 0, 0] for pair, values in coefficients.items()}
        return replace(self, strength=strength).with_coefficients(coefficients)

    def with_coefficients(self, coefficients: dict[tuple[str, str], Array]) -> Self:
        """The block with given coefficients, keyed and shaped as `coefficients` gives them."""
        parameters = {}
        for (target, predictor), values in coefficients.items():
            dims = (*bin_dims(self.space, self.bins), self.space.level_dim(target))
            if self.column:
                dims += (f"predictor_{self.space.level_dim(predictor)}",)
            of, on = describe(target), describe(predictor)
            parameters[f"{target}_on_{predictor}"] = parameter(
                dims,
                values[0] if self.bins == "domain" else values,
                f"regression of {of.long_name} on {on.long_name}",
                "1" if of.units == on.units else f"{of.units} / ({on.units})",
            )
        return replace(self, parameters=parameters)

    def _products(self, lookup: Lookup) -> Products:
        """One problem a bin; without `column`, one for each level in each bin."""

        def product(first: str, second: str) -> Array:
            values = lookup(Product(first, second, self.bins, self.column))
            if self.bins == "latitude":
                axis = values.ndim - (3 if self.column else 2)
                values = pool_rows(self.space, values, self.smoothing, self.band_width, axis)
            return values if self.column else values[..., None, None]

        def stacked(names: tuple[str, ...]) -> Array:
            return np.block([[product(a, b) for b in self.predictors] for a in names])

        return Products(stacked(self.predictors), stacked(self.targets))

    def _error_weights(self, moments: Moments) -> Array:
        """Weights that count each target level by the share of its variance left."""
        weights = bin_weights(self.space, self.bins)
        parts = [
            np.outer(weights, divide(1.0, weights @ moments.mean(variance(target, self.bins))))
            for target in self.targets
        ]
        return np.concatenate(parts, axis=-1) if self.column else np.stack(parts, axis=-1)

    def _slices(self, names: tuple[str, ...]) -> Iterator[tuple[str, slice]]:
        start = 0
        for name in names:
            stop = start + (self.space.count(name) if self.column else 1)
            yield name, slice(start, stop)
            start = stop

    def precursors(self, statistic: Statistic) -> list[Statistic] | None:
        untouched = super().precursors(statistic)
        if untouched or not isinstance(statistic, Product):
            return untouched
        indirect = with_dependants(self.targets) - set(self.targets)
        product = self._in_own_bins(statistic)
        if indirect & set(product.variables) or self.bins not in ("domain", product.bins):
            return None
        return [term for term, _, _ in self._terms(product)]

    def derive(self, statistic: Statistic, outer: Lookup) -> Array:
        """Expands the product of residuals, (a − Σ G p)(b − Σ G p)ᵀ."""
        if not isinstance(statistic, Product) or not set(statistic.variables) & set(self.targets):
            return outer(statistic)
        product = self._in_own_bins(statistic)
        total = _sum(self._term(product, outer, *term) for term in self._terms(product))
        if product.bins == statistic.bins:
            return total
        axis = total.ndim - (3 if product.column else 2)
        return np.expand_dims(np.tensordot(self.space.row_weights, total, (0, axis)), axis)

    def _in_own_bins(self, product: Product) -> Product:
        by_rows = (product.bins, self.bins) == ("domain", "latitude")
        return replace(product, bins="latitude") if by_rows else product

    def _terms(self, product: Product) -> Iterator[tuple[Product, bool, bool]]:
        """Each outer product in the expansion, and whether its left and right are predictors."""

        def parts(name: str) -> tuple[str, ...]:
            return (name, *self.predictors) if name in self.targets else (name,)

        for first in parts(product.first):
            for second in parts(product.second):
                left, right = first != product.first, second != product.second
                column = product.column or (self.column and (left or right))
                yield Product(first, second, product.bins, column), left, right

    def _term(
        self, product: Product, outer: Lookup, term: Product, left: bool, right: bool
    ) -> Array:
        values = outer(term)
        if left:
            factor = -self.coefficients(product.first, term.first)
            if self.column:
                values = factor @ values
            else:
                values = values * (factor[:, :, None] if term.column else factor)
        if right:
            factor = -self.coefficients(product.second, term.second)
            if self.column:
                values = values @ factor.mT
            else:
                values = values * (factor[:, None, :] if term.column else factor)
        return diagonal(values) if term.column and not product.column else values


def _sum(arrays: Iterator[Array]) -> Array:
    return sum(arrays, next(arrays))
