"""Horizontal correlations on a limited area by a recursive filter, whose scale may vary."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bstats.covariance.core.block import Block, Shapes
from bstats.covariance.core.filters import (
    plane_for,
    roughness,
    roughness_statistics,
    scale_parameters,
)
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.sums import Moments
from bstats.geometry.plane import Plane
from bstats.geometry.plane.axes import like
from bstats.geometry.plane.calculus import derivative_response
from bstats.variables import Array, Fields

# With noise from this many scales beyond the edge, the variance there is within 1% of the rest.
_HALO_SCALES = 2.5
# Scales in grid lengths, at which the filter's variance and length are tabulated.
_TABLE = np.geomspace(1e-2, 1e3, 240)


class _Pass(NamedTuple):
    """A sweep up an axis, a scaling, and the adjoint sweep down. The arrays have that axis first.

    Together they invert 1 − d/dx s² d/dx, so a constant stays constant however s varies.
    """

    alpha: Array
    weight: Array

    @classmethod
    def of(cls, scale: Array, passes: int, axis: int) -> "_Pass":
        stiffness = np.moveaxis(scale, axis, 0) ** 2 / passes
        links = np.concatenate(
            [stiffness[:1], (stiffness[1:] + stiffness[:-1]) / 2, stiffness[-1:]]
        )
        pivots = np.ascontiguousarray(1 + links[:-1] + links[1:])
        for end in 0, -1:
            # The line goes on for ever, where α has the steady value of Lorenc's equation 26.
            e = 1 / (2 * links[end])
            pivots[end] -= links[end] / (1 + e + np.sqrt(e * (e + 2)))
        alpha = np.zeros_like(pivots)
        for i in range(1, len(pivots)):
            alpha[i] = links[i] / pivots[i - 1]
            pivots[i] -= links[i] * alpha[i]
        return cls(alpha, 1 / pivots)

    def apply(self, field: Array, times: int, axis: int) -> Array:
        lines = np.moveaxis(field, axis, 0).copy()
        alpha, weight = like(self.alpha, field), like(self.weight, field)
        for _ in range(times):
            for i in range(1, len(lines)):
                lines[i] += alpha[i] * lines[i - 1]
            lines *= weight
            for i in range(len(lines) - 1, 0, -1):
                lines[i - 1] += alpha[i] * lines[i]
        return np.moveaxis(lines, 0, axis)


class _Tables(NamedTuple):
    """For one variable, on the grid with its halo."""

    along_y: _Pass
    along_x: _Pass
    gain: Array
    inside: tuple[slice, slice, slice]


@dataclass(frozen=True)
class LocalSquares:
    """The squares of a variable and of its gradient at each point, (2, levels, rows, columns)."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        field = sample.grid(self.name)
        x, y = sample.space.geometry.winds(np.zeros_like(field), field)
        return np.stack([field**2, x**2 + y**2], dtype=float)


@dataclass(frozen=True, eq=False)
class RecursiveFilter(Block):
    """White noise on the grid and a halo around it, to grid fields of unit variance.

    A pass is a sweep along an axis followed by its adjoint, and `passes` of them go each way; B
    has twice as many. The scale s is Lorenc's and WRFDA's, in true distance: one pass gives
    (1 + r/s) exp(−r/s) along the axes, and many give exp(−r²/8s²). It is fitted for the domain,
    or with `scale_smoothing` for each point, from statistics under a Gaussian that many km wide.
    """

    variables: tuple[str, ...]
    passes: int = 1
    scale_smoothing: float = 0.0

    def __post_init__(self) -> None:
        plane_for(self.space.geometry, "recursive filter")

    @property
    def _plane(self) -> Plane:
        return plane_for(self.space.geometry, "recursive filter")

    def forward(self, fields: Fields) -> Fields:
        result = dict(fields)
        for name, (along_y, along_x, gain, inside) in self._tables.items():
            field = along_x.apply(fields[name] * like(gain, fields[name]), self.passes, 2)
            result[name] = np.ascontiguousarray(along_y.apply(field, self.passes, 1)[inside])
        return result

    def adjoint(self, fields: Fields) -> Fields:
        result = dict(fields)
        for name, (along_y, along_x, gain, inside) in self._tables.items():
            field = np.zeros(gain.shape, fields[name].dtype)
            field[inside] = fields[name]
            field = along_x.apply(along_y.apply(field, self.passes, 1), self.passes, 2)
            result[name] = np.multiply(field, like(gain, field), order="C")
        return result

    def inner_shapes(self, outer: Shapes) -> Shapes:
        return outer | {name: tables.gain.shape for name, tables in self._tables.items()}

    @cached_property
    def _tables(self) -> dict[str, _Tables]:
        return {name: self._tables_for(self.scales(name)) for name in self.variables}

    def _tables_for(self, scales: Array) -> _Tables:
        scales = scales if scales.ndim == 3 else scales[:, None, None]
        y, x = (scales / spacing for spacing in self._plane.local_spacing)
        rows, columns = self._plane.shape
        below = min(int(np.ceil(_HALO_SCALES * y.max())), rows)
        beside = min(int(np.ceil(_HALO_SCALES * x.max())), columns)
        y, x = (np.pad(s, ((0, 0), (below, below), (beside, beside)), "edge") for s in (y, x))
        variances = np.log(_moments(self.passes)[0])
        log_variance = sum(np.interp(np.log(s), np.log(_TABLE), variances) for s in (y, x))
        return _Tables(
            _Pass.of(y, self.passes, 1),
            _Pass.of(x, self.passes, 2),
            np.exp(-log_variance / 2),
            np.s_[:, below : below + rows, beside : beside + columns],
        )

    def scales(self, name: str) -> Array:
        return self.values(f"filter_scale_{name}")

    def wants(self) -> list[Statistic]:
        if self.scale_smoothing:
            return [LocalSquares(name) for name in self.variables]
        return roughness_statistics(self.variables)

    def fit(self, moments: Moments) -> Self:
        if self.scale_smoothing:
            rough = {
                n: self._local_roughness(moments.mean(LocalSquares(n))) for n in self.variables
            }
        else:
            rough = {name: roughness(moments, name) for name in self.variables}
        return self.with_scales(
            {n: matching_scales(self._plane, rough[n], self.passes) for n in rough}
        )

    def _local_roughness(self, squares: Array) -> Array:
        from scipy.fft import dctn, idctn

        plane = self._plane
        y, x = (
            np.pi * np.arange(n) / (n * d) for n, d in zip(plane.shape, plane.spacing, strict=True)
        )
        gaussian = np.exp(-0.5 * (1e3 * self.scale_smoothing * np.hypot(y[:, None], x)) ** 2)
        field, gradient = idctn(dctn(squares, axes=(2, 3)) * gaussian, axes=(2, 3))
        local = divide(gradient, field)
        # The variance will not vary with the scale, so this keeps the domain's length and wind.
        field, gradient, mean = (np.tensordot(a, plane.weights, 2) for a in (*squares, local))
        return local * divide(gradient, field * mean)[:, None, None]

    def with_scales(self, scales: Fields) -> Self:
        """The block with given s in metres, (modes,) or (modes, rows, columns)."""
        return replace(self, parameters=scale_parameters(self.space, scales))


def response(wavenumber: Array, scale: Array | float, passes: int) -> Array:
    """The damping of a wave along one axis (Lorenc's equation 25), all in grid lengths."""
    return (1 + (2 * scale * np.sin(wavenumber / 2)) ** 2 / passes) ** -passes


def matching_scales(plane: Plane, target: Array, passes: int) -> Array:
    """The scales at which the filter has a target roughness."""
    scales, gradients = _TABLE * np.sqrt(np.prod(plane.spacing)), _moments(passes)[1]
    y, x = (np.interp(scales / step, _TABLE, gradients) / step**2 for step in plane.spacing)
    # A mode with no gradient would ask for an endless scale.
    usable = scales <= np.multiply(plane.shape, plane.spacing).max()
    wanted = target.clip(np.finfo(float).tiny)
    return np.exp(np.interp(-np.log(wanted), -np.log((y + x)[usable]), np.log(scales[usable])))


def _moments(passes: int) -> tuple[Array, Array]:
    """At each tabulated scale, the variance of filtered noise and its gradient's share of that."""
    # Wavenumbers crowd towards zero, where the widest filters have all their variance.
    t = (np.arange(600) + 0.5) / 600
    wavenumber, weights = np.pi * t**3, 3 * t**2 / t.size
    spectrum = response(wavenumber, _TABLE[:, None], passes) ** 2 * weights
    total = spectrum.sum(axis=1)
    return total, spectrum @ derivative_response(wavenumber) ** 2 / total
