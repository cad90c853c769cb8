"""Temperature and surface pressure from the mass variable P."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from bstats.covariance.core import least_squares
from bstats.covariance.core.block import Block, Lookup, Shapes, parameter
from bstats.covariance.core.matrices import diagonal, mix_levels
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Moments
from bstats.errors import BstatsError
from bstats.modes.hydrostatic import Column
from bstats.variables import Array, Fields

# Enough to keep the regression finite on levels that are collinear or have no variance.
_RIDGE = 1e-8

# For each field made, the matrix on each field that it is made from.
Matrices = dict[str, Fields]


@dataclass(frozen=True, eq=False)
class Mass(Block):
    """`mass`, and `mass_kernel`, to `t` and to the `surface` variable, `lnps` or `ps`.

    P leaves a zigzag in T open. With the `kernel` "smooth" it is the one of the smoothest
    profile, and there is no `mass_kernel`. Real errors are not so smooth: with "fitted" it is
    regressed on P, and the rest is the field `mass_kernel`, so that nothing is lost.

    Without `surface`, T gives only the differences of P between levels. P on the lowest level is
    then taken to be in linear balance with the wind, or zero where there is no wind.
    """

    surface: Literal["lnps", "ps"] | None = "lnps"
    kernel: Literal["fitted", "smooth"] = "fitted"

    def __post_init__(self) -> None:
        if self.column.pressure.size < 2 and self.kernel == "smooth":
            raise BstatsError("One level has no smoothest profile of T. Give two levels or more.")

    @property
    def outer_variables(self) -> tuple[str, ...]:
        return ("t", self.surface) if self.surface else ("t",)

    @property
    def inner_variables(self) -> tuple[str, ...]:
        return ("mass", "mass_kernel") if self.kernel == "fitted" else ("mass",)

    def forward(self, fields: Fields) -> Fields:
        return _without(fields, self.inner_variables) | _apply(self._outward, fields)

    def adjoint(self, fields: Fields) -> Fields:
        transposed = {
            inner: {outer: row[inner].T for outer, row in self._outward.items()}
            for inner in self.inner_variables
        }
        return _without(fields, self.outer_variables) | _apply(transposed, fields)

    def inner_shapes(self, outer: Shapes) -> Shapes:
        shapes = {"mass": outer["t"], "mass_kernel": (1, *outer["t"][1:])}
        rest = {name: shape for name, shape in outer.items() if name not in self.outer_variables}
        return rest | {name: shapes[name] for name in self.inner_variables}

    def remove(self, sample: Sample) -> Sample:
        spectral = all(sample.field(name).ndim == 2 for name in self._sources)
        form = sample.spectral if spectral else sample.grid
        inner = _apply(self._inward, {name: form(name) for name in self._sources})
        return sample.replace(inner, without=self.outer_variables)

    @property
    def changes(self) -> tuple[str, ...]:
        return self.outer_variables + self.inner_variables

    def wants(self) -> list[Statistic]:
        names = self.outer_variables if self.kernel == "fitted" else ()
        return [Product(first, second, column=True) for first in names for second in names]

    def fit(self, moments: Moments) -> Self:
        if self.kernel == "smooth":
            return self
        column, parts = self.column, self._parts
        covariance = sum(
            parts[a].T @ moments.mean(Product(a, b, column=True))[0] @ parts[b]
            for a in parts
            for b in parts
        )
        # The smoothest profile holds what P does, and its levels are far less collinear.
        smoothest = column.from_mass if self.surface else column.from_mass[:-1]
        predictors = smoothest @ column.to_mass
        shared = covariance @ predictors.T
        products = least_squares.Products(
            predictors @ shared, column.kernel_amplitude[None] @ shared
        )
        weights = least_squares.solve(products, "ridge", _RIDGE)[0] @ smoothest
        title = "regression of the zigzag in temperature on the mass variable"
        stored = parameter(("level",), weights, title, "K / (m2 s-2)")
        return replace(self, parameters={"kernel_on_mass": stored})

    def precursors(self, statistic: Statistic) -> list[Statistic] | None:
        if not isinstance(statistic, Product) or not self._is_inner(statistic):
            return super().precursors(statistic)
        first, second = (
            self._sources if name in self.inner_variables else (name,)
            for name in statistic.variables
        )
        return [Product(a, b, statistic.bins, column=True) for a in first for b in second]

    def derive(self, statistic: Statistic, outer: Lookup) -> Array:
        if not isinstance(statistic, Product) or not self._is_inner(statistic):
            return outer(statistic)
        first, second = (
            self._inward.get(name) or {name: np.eye(self.space.count(name))}
            for name in statistic.variables
        )
        terms = [
            left @ outer(Product(a, b, statistic.bins, column=True)) @ right.T
            for a, left in first.items()
            for b, right in second.items()
        ]
        total = np.sum(terms, axis=0)
        return total if statistic.column else diagonal(total)

    def _is_inner(self, product: Product) -> bool:
        return bool(set(product.variables) & set(self.inner_variables))

    @cached_property
    def column(self) -> Column:
        return Column.of(self.space)

    @property
    def _sources(self) -> tuple[str, ...]:
        """What a sample's P is made from."""
        balanced = not self.surface and self.space.has_winds
        return (*self.outer_variables, "balanced_mass") if balanced else self.outer_variables

    @property
    def _parts(self) -> Fields:
        """The transpose of the matrix that puts each outer variable in its place in a profile."""
        identity = np.eye(len(self.space.levels) + 1)
        unit = self.column.surface_pressure if self.surface == "ps" else 1.0
        return dict(zip(self.outer_variables, (identity[:-1], identity[-1:] / unit), strict=False))

    @property
    def _kernel_on_mass(self) -> Array:
        fitted = self.kernel == "fitted"
        return self.values("kernel_on_mass") if fitted else np.zeros(len(self.space.levels))

    @cached_property
    def _outward(self) -> Matrices:
        column = self.column
        profiles = {
            "mass": column.from_mass + np.outer(column.kernel, self._kernel_on_mass),
            "mass_kernel": column.kernel[:, None],
        }
        return {
            name: {
                inner: np.linalg.pinv(part.T) @ profiles[inner] for inner in self.inner_variables
            }
            for name, part in self._parts.items()
        }

    @cached_property
    def _inward(self) -> Matrices:
        column, levels = self.column, len(self.space.levels)
        to_mass = column.to_mass if self.surface else column.to_mass - column.to_mass[-1]
        to_kernel = column.kernel_amplitude - self._kernel_on_mass @ to_mass
        matrices = {
            inner: {name: matrix @ part.T for name, part in self._parts.items()}
            for inner, matrix in (("mass", to_mass), ("mass_kernel", to_kernel[None]))
        }
        if "balanced_mass" in self._sources:
            matrices["mass"]["balanced_mass"] = np.eye(levels)[[-1] * levels]
            matrices["mass_kernel"]["balanced_mass"] = np.zeros((1, levels))
        return {name: matrices[name] for name in self.inner_variables}


def _without(fields: Fields, names: tuple[str, ...]) -> Fields:
    return {name: field for name, field in fields.items() if name not in names}


def _apply(matrices: Matrices, fields: Fields) -> Fields:
    result = {}
    for made, row in matrices.items():
        first, *others = (mix_levels(matrix, fields[name]) for name, matrix in row.items())
        result[made] = sum(others, first)
    return result
