"""The least-squares problems of a regression block: one a bin, or one for each level in each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bstats.covariance.core import least_squares
from bstats.covariance.core.binning import bin_weights, pool_rows
from bstats.covariance.core.block import Lookup
from bstats.covariance.core.least_squares import Products
from bstats.covariance.core.matrices import diagonal, divide
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Moments
from bstats.covariance.core.tapers import reaches, taper
from bstats.variables import POTENTIALS, Array

from .design import Design

Coefficients = dict[tuple[str, str], Array]

# A band's strength is also judged on its neighbours, under a Gaussian this wide in ln(n + 1).
_BAND_POOLING = 0.3
# Samples are stored in single precision, whose rounding has a hundredth of this share.
_NO_VARIANCE = 1e-12


@dataclass(frozen=True)
class Problems:
    """Arrays have the axes (bins, targets' levels end to end) where a block takes the whole
    column, and (bins, levels, targets) where it goes level by level.
    """

    block: Design

    def statistics(self) -> list[Statistic]:
        return [*self._summed_products(), *map(self.block.variance, self.block.targets)]

    def _summed_products(self) -> list[Statistic]:
        """Of a product and its transpose, only one is summed."""
        block = self.block
        pairs = [(a, b) for a in block.predictors + block.targets for b in block.predictors]
        return list(dict.fromkeys(self._product(*sorted(pair)) for pair in pairs))

    def _product(self, first: str, second: str) -> Product:
        return self.block.product(first, second, self.block.has_matrices)

    def products(self, lookup: Lookup) -> Products:
        block = self.block

        def product(first: str, second: str) -> Array:
            values = lookup(self._product(*sorted((first, second))))
            if not block.has_matrices:
                return values[..., None, None]
            values = values.mT if first > second else values
            if block.column:
                return values
            return diagonal(self._picks(first) @ values @ self._picks(second).T)[..., None, None]

        def stacked(names: tuple[str, ...]) -> Array:
            return np.block([[product(a, b) for b in block.predictors] for a in names])

        products = Products(stacked(block.predictors), stacked(block.targets))
        return least_squares.without(products, self._without_variance(products))

    def _without_variance(self, products: Products) -> Array:
        """Where a predictor holds only rounding, beside its other bins or levels.

        Standardised, that would predict like any other, with coefficients of a million or so. What
        B then puts into such a bin, by a σ that varies in space, would swamp the target.
        """
        block, variances = self.block, diagonal(products.predictors)
        flat = np.zeros(variances.shape, bool)
        for name, columns in self.slices(block.predictors):
            own = variances[..., columns].reshape(len(variances), -1)
            if block.bins == "wavenumber" and name in (*POTENTIALS, "balanced_mass"):
                # These spectra span too many decades; those of their gradients do not.
                bands = block.space.geometry.wavenumbers
                own = own * np.maximum(bands, bands[bands > 0].min())[:, None] ** 2
            peaks = own.max(axis=0)
            none = (own <= _NO_VARIANCE * peaks) | (peaks <= _NO_VARIANCE * peaks.max())
            flat[..., columns] = none.reshape(flat[..., columns].shape)
        return flat

    def _picks(self, name: str) -> Array:
        """Ones at the level of a variable that each level of the targets is paired with.

        The surface is paired with the lowest level as a target, and with all as a predictor.
        """
        space, target = self.block.space, self.block.targets[0]
        wanted, held = space.levels_of(target), space.levels_of(name)
        if held is None:
            return np.ones((space.count(target), 1))
        if wanted is None:
            return np.eye(len(held))[-1:]
        return np.equal.outer(wanted.values, held.values).astype(float)

    def pooled(self, products: Products) -> Products:
        block = self.block
        if block.bins != "latitude":
            return products
        widths = block.smoothing, block.band_width
        return Products(
            pool_rows(block.space, products.predictors, *widths),
            pool_rows(block.space, products.cross, *widths),
        )

    def solve(self, products: Products) -> Array:
        """The solution at the block's strength and reach, for products that are already pooled."""
        strength = np.reshape(self.block.strength or 0.0, (-1, *[1] * (products.cross.ndim - 3)))
        solution = least_squares.solve(products, self.block.regularisation, strength)
        return solution * self._taper(self.block.reach) if self.block.reach else solution

    def _taper(self, reach: float) -> Array:
        block = self.block
        return np.block(
            [[taper(block.space, t, p, reach) for p in block.predictors] for t in block.targets]
        )

    def coefficients(self, solution: Array) -> Coefficients:
        """A solution by target and predictor, shaped as the block keeps it."""
        block, found = self.block, {}
        for target, rows in self.slices(block.targets):
            for predictor, columns in self.slices(block.predictors):
                values = solution[..., rows, columns]
                if not block.column:
                    values = values[..., 0, 0]
                    if block.has_matrices:
                        values = values[..., None] * self._picks(predictor)
                found[target, predictor] = values
        return found

    def slices(self, names: tuple[str, ...]) -> Iterator[tuple[str, slice]]:
        start = 0
        for name in names:
            stop = start + (self.block.space.count(name) if self.block.column else 1)
            yield name, slice(start, stop)
            start = stop

    def folds(self, moments: Moments) -> Iterator[tuple[Products, Products]]:
        """For each block of dates, the pooled sums of all the others, and its own."""
        folds = range(moments.dof.size)
        total = {s: sum(moments.of_dates(s, k) for k in folds) for s in self._summed_products()}

        def split(fold: int) -> tuple[Products, Products]:
            own = {statistic: moments.of_dates(statistic, fold) for statistic in total}
            others = self.products(lambda statistic: total[statistic] - own[statistic])
            return self.pooled(others), self.products(own.__getitem__)

        return map(split, folds)

    def _weights(self, moments: Moments) -> tuple[Array, Array]:
        """Of the bins, and of the targets: each level counts by the share of its variance."""
        block = self.block
        bins = bin_weights(block.space, block.bins)
        shares = [divide(1.0, bins @ moments.mean(block.variance(name))) for name in block.targets]
        return bins, np.concatenate(shares) if block.column else np.stack(shares, axis=-1)

    def _scores(self, moments: Moments) -> Array:
        """What each strength explains of held-out dates in each bin, (bins, strengths)."""
        block = self.block
        bins, weights = self._weights(moments)
        scores = sum(
            least_squares.explained_by_strength(*fold, weights, block.regularisation)
            for fold in self.folds(moments)
        )
        return bins[:, None] * (scores if block.column else np.sum(scores, axis=1))

    def choose_strength(self, moments: Moments) -> float | tuple[float, ...]:
        """The strength that best predicts each block of dates from the others.

        Bands of wavenumber differ a hundredfold in their degrees of freedom, so each has its own.
        """
        if moments.dof.size < 2:
            return least_squares.FALLBACK_STRENGTH
        scores = self._scores(moments)
        if self.block.bins != "wavenumber":
            return float(least_squares.STRENGTHS[scores.sum(axis=0).argmax()])
        position = np.log1p(np.arange(len(scores)))
        neighbours = np.exp(-0.5 * ((position[:, None] - position) / _BAND_POOLING) ** 2)
        return tuple(least_squares.STRENGTHS[(neighbours @ scores).argmax(axis=1)].tolist())

    def choose_reach(self, moments: Moments) -> float:
        """That of the taper which, at the block's strength, best predicts held-out dates."""
        choices = reaches(self.block.space)
        if len(choices) < 2 or not self.block.column or moments.dof.size < 2:
            return 0.0
        bins, weights = self._weights(moments)
        whole, scores = Problems(replace(self.block, reach=0.0)), np.zeros(len(choices))
        for training, held_out in self.folds(moments):
            solution = whole.solve(training)
            for index, reach in enumerate(choices):
                cut = solution * self._taper(reach)
                explained = np.vecdot(cut, 2 * held_out.cross - cut @ held_out.predictors)
                scores[index] += bins @ explained @ weights
        return choices[scores.argmax()]
