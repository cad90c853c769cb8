"""Horizontal correlations that fade to nothing at the edges of a limited area."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from bstats.covariance.core.block import Block
from bstats.covariance.core.filters import (
    density,
    plane_for,
    roughness,
    roughness_statistics,
    scale_parameters,
    scales_for,
)
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.sums import Moments
from bstats.variables import Array, Fields

from .recursive_filter import matching_scales, response


@dataclass(frozen=True, eq=False)
class SineFilter(Block):
    """Double-sine coefficients to grid fields, of unit variance far from the edges.

    The fields are zero one point beyond the grid. The spectrum is isotropic, or with the shape
    "recursive" it is that of one pass of the recursive filter.
    """

    variables: tuple[str, ...]
    shape: Literal["soar", "gaussian", "recursive"] = "soar"

    def __post_init__(self) -> None:
        plane_for(self.space.geometry, "double-sine filter")

    def forward(self, fields: Fields) -> Fields:
        return fields | {n: _sines(self._damp(n, fields[n])) for n in self.variables}

    def adjoint(self, fields: Fields) -> Fields:
        return fields | {n: self._damp(n, _sines(fields[n])) for n in self.variables}

    def _damp(self, name: str, coefficients: Array) -> Array:
        return coefficients * self._factors[name].astype(coefficients.dtype, copy=False)

    @cached_property
    def _factors(self) -> Fields:
        return {
            name: np.array([self._root(s) for s in self.scales(name)]) for name in self.variables
        }

    def _root(self, scale: float) -> Array:
        plane = plane_for(self.space.geometry, "double-sine filter")
        dy, dx = plane.spacing
        y, x = (np.linspace(0, np.pi, count + 2) for count in plane.shape)
        if self.shape == "recursive":
            spectrum = np.outer(response(y, scale / dy, 1), response(x, scale / dx, 1)) ** 2
        else:
            spectrum = density(self.shape, scale * np.hypot(y[:, None] / dy, x / dx))
        # The variance with no edges is the mean over all wavenumbers, from zero to the shortest.
        cells = spectrum[1:] + spectrum[:-1]
        unbounded = np.mean(cells[:, 1:] + cells[:, :-1]) / 4
        return np.sqrt(spectrum[1:-1, 1:-1] / unbounded)

    def scales(self, name: str) -> Array:
        return self.values(f"filter_scale_{name}")

    def wants(self) -> list[Statistic]:
        return roughness_statistics(self.variables)

    def fit(self, moments: Moments) -> Self:
        plane = plane_for(self.space.geometry, "double-sine filter")
        scales = {}
        for name in self.variables:
            target = roughness(moments, name)
            if self.shape == "recursive":
                scales[name] = matching_scales(plane, target, 1)
            else:
                scales[name] = scales_for(plane, self.shape, target)
        return self.with_scales(scales)

    def with_scales(self, scales: Fields) -> Self:
        """The block with given s in metres, (modes,)."""
        return replace(self, parameters=scale_parameters(self.space, scales))


def _sines(field: Array) -> Array:
    """The orthonormal double-sine transform, which is its own inverse and its own transpose."""
    from scipy.fft import dstn

    return dstn(field, type=1, axes=(1, 2), norm="ortho")
