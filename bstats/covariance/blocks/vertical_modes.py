"""Vertical covariances through the EOFs of the whole domain."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from bstats.covariance.core.binning import bin_weights, pool_rows
from bstats.covariance.core.block import Block, Lookup, Shapes, parameter
from bstats.covariance.core.filters import mode_dim
from bstats.covariance.core.matrices import diagonal, divide, eofs, mix_levels, scale_both_sides
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Moments
from bstats.geometry.space import Space
from bstats.variables import Array, Fields

# A mode with less than this share of the leading one's variance is rounding error.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class VerticalModes(Block):
    """Modes of unit variance to levels: Σ EOF(level, mode) σ(mode, row) × mode.

    With `mass_weighted`, the EOFs are orthonormal with each level counted by the pressure
    thickness of its layer. The leading modes that reach the share `kept_variance` are kept. Their
    variances hold along a row or over the domain, as `bins` says; `smoothing` is in degrees.

    Variables in `by_gradient` take the EOFs, and the shares, of their gradient. For ψ and χ that
    makes the variance of the wind right on each level, where their own EOFs favour planetary waves.
    """

    variables: tuple[str, ...]
    mass_weighted: bool = True
    bins: Literal["domain", "latitude"] = "domain"
    smoothing: float = 0.0
    kept_variance: float = 1.0
    by_gradient: tuple[str, ...] = ()

    def forward(self, fields: Fields) -> Fields:
        return fields | {
            name: mix_levels(self.eofs(name), _scale(fields[name], self.std(name)))
            for name in self.variables
        }

    def adjoint(self, fields: Fields) -> Fields:
        return fields | {
            name: _scale(mix_levels(self.eofs(name).T, fields[name]), self.std(name))
            for name in self.variables
        }

    def inner_shapes(self, outer: Shapes) -> Shapes:
        return outer | {name: (len(self.std(name)), *outer[name][1:]) for name in self.variables}

    def remove(self, sample: Sample) -> Sample:
        modes = {}
        for name in self.variables:
            amplitudes = mix_levels(self._projection(name), sample.grid(name))
            modes[name] = _scale(amplitudes, divide(1.0, self.std(name)))
        return sample.replace(modes)

    @property
    def changes(self) -> tuple[str, ...]:
        return self.variables

    def eofs(self, name: str) -> Array:
        """(levels, modes)."""
        return self.values(f"eofs_{name}")

    def std(self, name: str) -> Array:
        """(modes, rows)."""
        return self.values(f"mode_std_{name}")

    def level_weights(self, name: str) -> Array:
        """The weights, of mean one, under which the EOFs are orthonormal."""
        return (
            layer_weights(self.space, name)
            if self.mass_weighted
            else np.ones(self.space.count(name))
        )

    def _projection(self, name: str) -> Array:
        return self.eofs(name).T * self.level_weights(name)

    def wants(self) -> list[Statistic]:
        binned = (Product(name, name, self.bins, column=True) for name in self.variables)
        spectra = (Product(name, name, "wavenumber", column=True) for name in self.by_gradient)
        return [*binned, *spectra]

    def fit(self, moments: Moments) -> Self:
        vectors: Fields = {}
        variances: Fields = {}
        for name in self.variables:
            root = np.sqrt(self.level_weights(name))
            values, modes = eofs(scale_both_sides(self._covariance(name, moments), root))
            modes = modes[:, : self._count_kept(values)]
            weighted = scale_both_sides(moments.mean(Product(name, name, self.bins, True)), root)
            by_bin = diagonal(modes.T @ weighted @ modes).clip(0)
            if self.bins == "latitude":
                by_bin = pool_rows(self.space, by_bin, self.smoothing)
            vectors[name], variances[name] = modes / root[:, None], by_bin.T
        return self.with_modes(vectors, variances)

    def _covariance(self, name: str, moments: Moments) -> Array:
        if name in self.by_gradient:
            bands = moments.mean(Product(name, name, "wavenumber", column=True))
            return np.tensordot(self.space.geometry.wavenumbers**2, bands, 1)
        binned = moments.mean(Product(name, name, self.bins, column=True))
        return np.tensordot(bin_weights(self.space, self.bins), binned, 1)

    def _count_kept(self, values: Array) -> int:
        before = np.cumsum(values) - values
        kept = (before < self.kept_variance * values.sum()) & (values > _NEGLIGIBLE * values[0])
        return max(int(kept.sum()), 1)

    def with_modes(self, vectors: Fields, variances: Fields) -> Self:
        """The block with given EOFs, (levels, modes), and variances, (modes,) or (modes, rows)."""
        parameters = {}
        for name, modes in vectors.items():
            long_name, units = self.space.describe(name).long_name, self.space.describe(name).units
            count, rows = modes.shape[1], self.space.geometry.shape[0]
            parameters[f"eofs_{name}"] = parameter(
                (self.space.level_dim(name), mode_dim(name)),
                modes,
                f"vertical EOFs of {long_name}, less any balanced part",
                "1",
            )
            parameters[f"mode_std_{name}"] = parameter(
                (mode_dim(name), self.space.geometry.dims[0]),
                np.broadcast_to(np.sqrt(variances[name]).reshape(count, -1), (count, rows)),
                f"standard deviation of each vertical mode of {long_name}",
                units,
            )
        return replace(self, parameters=parameters)

    def precursors(self, statistic: Statistic) -> list[Statistic] | None:
        """With one variance for the domain, the modes' products follow from the levels'."""
        if isinstance(statistic, Product) and self.bins == "domain" and self._has_both(statistic):
            return [replace(statistic, column=True)]
        return super().precursors(statistic)

    def derive(self, statistic: Statistic, outer: Lookup) -> Array:
        if not (isinstance(statistic, Product) and self._has_both(statistic)):
            return outer(statistic)
        left, right = (
            divide(1.0, self.std(name)[:, :1]) * self._projection(name)
            for name in statistic.variables
        )
        products = left @ outer(replace(statistic, column=True)) @ right.T
        return products if statistic.column else diagonal(products)

    def _has_both(self, product: Product) -> bool:
        return set(product.variables) <= set(self.variables)


def layer_weights(space: Space, name: str) -> Array:
    """The pressure thickness of each level of a variable over their mean; ones if not known."""
    levels = space.levels_of(name)
    if not (levels and levels.has_pressure and len(levels) > 1):
        return np.ones(space.count(name))
    thickness = np.abs(np.gradient(space.mean_pressure(name)))
    return thickness / thickness.mean()


def _scale(grid: Array, factors: Array) -> Array:
    return grid * factors[:, :, None].astype(grid.dtype)
