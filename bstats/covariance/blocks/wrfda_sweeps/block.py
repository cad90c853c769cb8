"""Horizontal correlations as WRFDA makes them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from bstats.covariance.blocks.gen_be_filter import ProductsByDistance, gen_be_scales
from bstats.covariance.core.block import Block
from bstats.covariance.core.filters import (
    plane_for,
    roughness,
    roughness_statistics,
    scale_parameters,
)
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.sums import Moments
from bstats.geometry.plane import Plane
from bstats.geometry.plane.axes import like
from bstats.variables import POTENTIALS, Array, Fields

from . import lengths, line


@dataclass(frozen=True, eq=False)
class WrfdaSweeps(Block):
    """White noise on the grid to smooth fields, with one scale in grid lengths for each mode.

    The variance is one far from the edges, and falls towards them. A long scale leaves no such
    place, so with the estimator `bstats` the variance is one in the middle of the domain instead.
    That fits ψ and χ to their gradient, and the rest to their correlations at a distance.
    `smoothing_passes` is gen_be's n_smth_sl.
    """

    variables: tuple[str, ...]
    estimator: Literal["bstats", "gen_be"] = "bstats"
    smoothing_passes: int = 2

    @property
    def plane(self) -> Plane:
        return plane_for(self.space.geometry, "recursive filter")

    @property
    def grid_length(self) -> float:
        """The true distance between neighbouring points, the unit of WRFDA's scales."""
        return float(np.sqrt(np.prod(self.plane.spacing)))

    def scales(self, name: str) -> Array:
        """In metres."""
        return self.values(f"filter_scale_{name}")

    def steps(self, name: str) -> Array:
        """The scales in grid lengths."""
        return self.scales(name) / self.grid_length

    def with_steps(self, steps: Fields) -> Self:
        """The block with the scales of these variables given, in grid lengths."""
        metres = {name: self.grid_length * values for name, values in steps.items()}
        return replace(self, parameters=self.parameters | scale_parameters(self.space, metres))

    def forward(self, fields: Fields) -> Fields:
        result = dict(fields)
        for name, gain in self._gains.items():
            field = fields[name]
            field = field * like(gain, field) / like(self._root_area, field)
            for axis in 2, 1:
                field = np.moveaxis(field, axis, 0).copy()
                line.smooth(field, self.steps(name)[:, None])
                field = np.moveaxis(field, 0, axis)
            result[name] = np.multiply(field, like(self._root_area, field), order="C")
        return result

    def adjoint(self, fields: Fields) -> Fields:
        result = dict(fields)
        for name, gain in self._gains.items():
            field = fields[name] * like(self._root_area, fields[name])
            for axis in 1, 2:
                field = np.moveaxis(field, axis, 0).copy()
                line.smooth_adjoint(field, self.steps(name)[:, None])
                field = np.moveaxis(field, 0, axis)
            field = field / like(self._root_area, field)
            result[name] = np.multiply(field, like(gain, field), order="C")
        return result

    @cached_property
    def _root_area(self) -> Array:
        return np.sqrt(self.plane.weights / self.plane.weights.mean())

    @cached_property
    def _gains(self) -> Fields:
        steps = [self.steps(name) for name in self.variables]
        if self.estimator == "gen_be":
            gains = line.gain(np.concatenate(steps))
        else:
            gains = line.middle_variance(self.plane.shape, np.concatenate(steps)) ** -0.5
        parts = np.split(gains[:, None, None], np.cumsum([len(each) for each in steps])[:-1])
        return dict(zip(self.variables, parts, strict=True))

    def for_wrfda(self, name: str, shape: tuple[int, int]) -> tuple[Array, Array]:
        """Scales, and factors on variances, that give WRFDA this B amid a grid of `shape`."""
        steps, plane = self.steps(name), self.plane
        if name in POTENTIALS and shape != plane.shape:
            steps = lengths.for_roughness(shape, plane.spacing, self.roughness(name))
        return steps, 1 / (line.gain(steps) ** 2 * line.middle_variance(shape, steps))

    def roughness(self, name: str) -> Array:
        """Each mode's mean square gradient over its variance, in the middle of the domain."""
        return lengths.roughness_at(self.plane.shape, self.plane.spacing, self.steps(name))

    def with_roughness(self, targets: Fields) -> Self:
        shape, spacing = self.plane.shape, self.plane.spacing
        return self.with_steps(
            {
                name: lengths.for_roughness(shape, spacing, target)
                for name, target in targets.items()
            }
        )

    def wants(self) -> list[Statistic]:
        if self.estimator == "gen_be":
            return list(map(ProductsByDistance, self.variables))
        potentials, others = self._kinds
        return roughness_statistics(potentials) + lengths.lagged_statistics(others)

    def fit(self, moments: Moments) -> Self:
        shape, passes = self.plane.shape, self.smoothing_passes
        if self.estimator == "gen_be":
            return self.with_steps(
                {name: gen_be_scales(moments, name, shape, passes) for name in self.variables}
            )
        potentials, others = self._kinds
        found = {name: lengths.measured(moments, name) for name in others}
        block = self.with_roughness({name: roughness(moments, name) for name in potentials})
        return block.with_steps({n: lengths.for_correlations(shape, found[n]) for n in others})

    @property
    def _kinds(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        potentials = tuple(name for name in self.variables if name in POTENTIALS)
        return potentials, tuple(name for name in self.variables if name not in potentials)
