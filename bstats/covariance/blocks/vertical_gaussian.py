"""Gaussian vertical correlations whose length varies with level and latitude."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bstats.covariance.core.binning import pool_rows
from bstats.covariance.core.block import Block, parameter
from bstats.covariance.core.matrices import eofs, mix_levels_by_row, symmetric_root, to_correlation
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Moments
from bstats.variables import Array, Fields

from .horizontal_gaussian.lengths import lowest_of

# The inverse lengths tried, over the range of NMC_Bkerror's.
TRIED = np.geomspace(0.01, 5.3, 120)


@dataclass(frozen=True, eq=False)
class VerticalGaussian(Block):
    """Independent levels to levels m apart that correlate as exp(−(v m / stretch)² / 4).

    v is an inverse length in levels; where it varies, v m is summed over the layers between.
    `smoothing` is in degrees of latitude, and `stretch` is GSI's `vs`.
    """

    variables: tuple[str, ...]
    smoothing: float = 0.0
    stretch: float = 1.0

    def forward(self, fields: Fields) -> Fields:
        return fields | {n: mix_levels_by_row(root, fields[n]) for n, root in self._roots.items()}

    def adjoint(self, fields: Fields) -> Fields:
        return self.forward(fields)

    def inverse_lengths(self, name: str) -> Array:
        """(levels, rows)."""
        return self.values(f"inverse_vertical_length_{name}")

    def correlations(self, name: str) -> Array:
        """(rows, levels, levels)."""
        inverse = self.inverse_lengths(name).T / self.stretch
        layers = np.sqrt(inverse[:, 1:] * inverse[:, :-1]) * np.diff(self.space.level_indices(name))
        position = np.pad(layers.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.exp(-((position[:, :, None] - position[:, None]) ** 2) / 4)

    def root(self, name: str) -> Array:
        """That of the correlations."""
        return symmetric_root(*eofs(self.correlations(name)))

    @cached_property
    def _roots(self) -> Fields:
        return {name: self.root(name) for name in self.variables}

    def wants(self) -> list[Statistic]:
        return [Product(name, name, "latitude", column=True) for name in self.variables]

    def fit(self, moments: Moments) -> Self:
        found = {}
        for name, rows in zip(self.variables, map(moments.mean, self.wants()), strict=True):
            measured = to_correlation(pool_rows(self.space, rows, self.smoothing))
            found[name] = best_gaussians(measured, np.array(self.space.level_indices(name)))
        return self.with_inverse_lengths(found)

    def with_inverse_lengths(self, inverse_lengths: Fields) -> Self:
        """The block with given v, which broadcast to (levels, rows)."""
        parameters = {
            f"inverse_vertical_length_{name}": parameter(
                (self.space.level_dim(name), self.space.geometry.dims[0]),
                np.broadcast_to(values, self.space.shape(name)[:2]),
                f"inverse vertical length, in levels, of unbalanced {self.space.long_name(name)}",
                "1",
            )
            for name, values in inverse_lengths.items()
        }
        return replace(self, parameters=parameters)


def best_gaussians(correlations: Array, index: Array) -> Array:
    """The v, (levels, rows), nearest in least squares to each level's correlations with all."""
    curves = np.exp(-((np.subtract.outer(index, index)[..., None] * TRIED) ** 2) / 4)
    misfit = (curves**2).sum(axis=1, keepdims=True) - 2 * correlations.swapaxes(0, 1) @ curves
    return lowest_of(misfit, TRIED)
