"""The scale, in grid lengths, at which WRFDA's filter has a given gradient or correlation."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.sums import Moments
from bstats.variables import Array

from . import line

_LAGS = 14
# Added to 1 − correlation in a weight: always, and where the correlation falls to zero.
_LEAST_FLOOR, _FLOOR = 0.01, 1.0


def lags(points: int) -> np.ndarray:
    """Zero, and steps that widen up to half a line."""
    return np.r_[0, np.unique(np.geomspace(1, (points - 1) // 2, _LAGS).round().astype(int))]


@dataclass(frozen=True)
class LaggedProducts:
    """The mean product of points that lie each of `lags` apart along y (0) or x (1).

    With it is the mean square of the same points: (2, lags, levels).
    """

    name: str
    axis: int

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        grid = sample.grid(self.name)
        points = grid.shape[1 + self.axis]
        sums = np.einsum("lyx,lyx->lx", grid, grid) if self.axis else np.vecdot(grid, grid)
        squares = sums.astype(float) / grid.shape[2 - self.axis]
        found = []
        for lag in lags(points):
            first, second = np.s_[lag:], np.s_[: points - lag]
            here, there = (
                grid[:, :, part] if self.axis else grid[:, part] for part in (first, second)
            )
            products = np.vecdot(here, there).mean(axis=1, dtype=float) / here.shape[2]
            found.append([products, (squares[:, first] + squares[:, second]).mean(axis=1) / 2])
        return np.swapaxes(found, 0, 1)


def lagged_statistics(names: Iterable[str]) -> list[Statistic]:
    return [LaggedProducts(name, axis) for name in names for axis in (0, 1)]


def measured(moments: Moments, *names: str) -> Array:
    """The correlations of a variable, or of a vector, at the lags of both axes: (levels, lags)."""
    sums = (sum(moments.mean(LaggedProducts(name, axis)) for name in names) for axis in (0, 1))
    return np.concatenate([divide(*np.asarray(each)) for each in sums]).T


def octave_weights(shape: tuple[int, int]) -> Array:
    """Of the lags of both axes, such that every doubling of the distance counts alike."""
    octaves = np.concatenate([np.gradient(lags(n)) / lags(n).clip(1) for n in shape])
    return octaves / octaves.sum()


def relative_weights(shape: tuple[int, int], correlations: Array) -> Array:
    """Those that make an error relative to 1 − correlation, where the domain has much in common.

    That is the variance of the difference between two places, which an analysis must know to draw
    between observations. Where correlations die away within the domain, errors count more alike.
    """
    apart = 1 - correlations
    floor = _LEAST_FLOOR + _FLOOR * apart.max(axis=-1, keepdims=True) ** 3
    return octave_weights(shape) / (apart + floor) ** 2


def modelled(shape: tuple[int, int], scales: Array, of_wind: bool = False) -> Array:
    """The filter's correlations at the same lags, (*scales.shape, lags), or those of its wind."""
    tabulated, *middles = line.table(shape)
    curves = [
        ((one.correlations + one.slope_correlations) / 2 if of_wind else one.correlations)[lags(n)]
        for n, one in zip(shape, middles, strict=True)
    ]
    at, known = np.log(scales), np.log(tabulated)
    return np.stack([np.interp(at, known, curve) for curve in np.concatenate(curves)], axis=-1)


def for_correlations(shape: tuple[int, int], correlations: Array) -> Array:
    """By least squares, for each row of `measured` correlations."""
    scales = line.table(shape)[0]
    gaps = modelled(shape, scales)[:, None] - correlations
    return _least(scales, np.vecdot(gaps**2, relative_weights(shape, correlations)))


def _least(scales: Array, misfit: Array) -> Array:
    """Between tabulated scales, by the parabola through the best three."""
    best, modes = misfit.argmin(axis=0).clip(1, len(scales) - 2), np.arange(misfit.shape[1])
    before, at, after = (misfit[best + step, modes] for step in (-1, 0, 1))
    shift = divide((before - after) / 2, before - 2 * at + after).clip(-1, 1)
    return scales[best] * (scales[1] / scales[0]) ** shift


def _roughness_table(shape: tuple[int, int], spacing: tuple[float, float]) -> tuple[Array, Array]:
    scales, y, x = line.table(shape)
    return np.log(scales), np.log(y.roughness / spacing[0] ** 2 + x.roughness / spacing[1] ** 2)


def roughness_at(shape: tuple[int, int], spacing: tuple[float, float], scales: Array) -> Array:
    """The mean square gradient in the middle of the grid, over the variance there."""
    return np.exp(np.interp(np.log(scales), *_roughness_table(shape, spacing)))


def share_along_y(shape: tuple[int, int], spacing: tuple[float, float], scales: Array) -> Array:
    """Of that roughness. A long scale is smoother across a domain than along it."""
    tabulated, y, _ = line.table(shape)
    along_y = np.interp(np.log(scales), np.log(tabulated), np.log(y.roughness / spacing[0] ** 2))
    return np.exp(along_y) / roughness_at(shape, spacing, scales)


def for_roughness(shape: tuple[int, int], spacing: tuple[float, float], target: Array) -> Array:
    """The inverse of `roughness_at`, or the nearest that the filter can do."""
    scales, roughness = _roughness_table(shape, spacing)
    wanted = np.log(target.clip(np.finfo(float).tiny))
    return np.exp(np.interp(-wanted, -np.minimum.accumulate(roughness), scales))


def bounds(shape: tuple[int, int]) -> tuple[float, float]:
    """The shortest and the longest scale that is fitted."""
    scales = line.table(shape)[0]
    return scales[0], scales[-1]
