"""Maps of the standard deviation, at a few levels and on a thinned grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bstats.covariance.core.block import parameter
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.sums import Moments
from bstats.geometry.base import Geometry
from bstats.geometry.space import Space
from bstats.variables import Array

from .spread import Figures

MOST_POINTS = 5000
# In hPa: the jet, the middle troposphere and the low levels.
TYPICAL_PRESSURES = (250, 500, 850)
# Of the Gaussians that B's map may be smoothed with along each axis, in the map's points.
_WIDTHS = (0.0, 1.5, 4.0, 12.0, math.inf)


@dataclass(frozen=True)
class MappedSquares:
    """(halves, levels, rows, columns). With two halves, odd and even samples are kept apart."""

    name: str
    halves: int = 1

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        space = sample.space
        rows, columns = mapped_points(space.geometry)
        values = sample.grid(self.name)[mapped_levels(space, self.name), rows, columns]
        squares = np.zeros((self.halves, *values.shape))
        np.square(values, out=squares[sample.index % self.halves], dtype=float)
        return squares


@dataclass(frozen=True)
class _Halves:
    """Counts the even samples and the odd."""

    variables: tuple[str, ...] = ()

    def measure(self, sample: Sample) -> Array:
        return np.eye(2)[sample.index % 2]


def levels_near(space: Space, name: str, pressure: float) -> Array:
    """A variable's levels, from the nearest to a pressure in hPa to the furthest.

    Levels of unknown pressure are taken to be spread as a forecast model's usually are.
    """
    if space.levels.has_pressure:
        pressures = space.mean_pressure(name) / 100
    else:
        indices = np.array(space.level_indices(name) or [len(space.levels) - 1])
        pressures = 1000 * ((indices + 0.5) / len(space.levels)) ** 1.7
    return np.argsort(np.abs(np.log(pressures / pressure)), kind="stable")


@lru_cache(maxsize=32)
def mapped_levels(space: Space, name: str) -> list[int]:
    if space.count(name) <= len(TYPICAL_PRESSURES):
        return list(range(space.count(name)))
    return sorted({int(levels_near(space, name, each)[0]) for each in TYPICAL_PRESSURES})


def mapped_points(geometry: Geometry) -> tuple[slice, slice]:
    """Every so many rows and columns, about the middle of the grid."""
    step = 1
    while math.prod(-(-size // step) for size in geometry.shape) > MOST_POINTS:
        step += 1
    rows, columns = (slice((size - 1) % step // 2, None, step) for size in geometry.shape)
    return rows, columns


def of_samples(chain: Chain) -> list[Statistic]:
    return [MappedSquares(name) for name in chain.variables]


def of_draws(chain: Chain) -> list[Statistic]:
    return [_Halves(), *(MappedSquares(name, 2) for name in chain.variables)]


def sample_maps(chain: Chain, moments: Moments) -> Figures:
    figures: Figures = {}
    for name in chain.variables:
        figures |= _map("sample", chain.space, name, moments.mean(MappedSquares(name))[0])
    return figures


def implied_maps(chain: Chain, moments: Moments) -> Figures:
    """The attribute `noise` is the typical relative error of σ that the draws leave."""
    figures: Figures = {}
    shares = moments.mean(_Halves())
    for name in chain.variables:
        halves = moments.mean(MappedSquares(name, 2))
        if shares.all():
            variances, noise = _smoothed(halves, shares, chain.space.geometry.is_global)
        else:
            variances, noise = halves.sum(axis=0), (2 * moments.dof.sum()) ** -0.5
        figures |= _map("implied", chain.space, name, variances)
        figures[f"implied_map_std_{name}"].attrs["noise"] = float(noise)
    return figures


def _smoothed(halves: Array, shares: Array, is_global: bool) -> tuple[Array, float]:
    """The variances, smoothed so that the even draws best foretell the odd, and the odd the even.

    So what B varies along is kept, as far as the draws can tell it, and the rest is averaged.
    """
    # Errors are relative to each row's variance, or the quiet rows would count for nothing.
    weights = divide(1.0, halves.sum(axis=0).mean(axis=-1, keepdims=True))
    apart = halves / shares[:, None, None, None]

    def error(smooth: Array) -> float:
        misses, gap = (smooth - apart[::-1]) * weights, (smooth[0] - smooth[1]) * weights
        # The map of all the draws has half the noise of these, so that much is forgiven.
        return float(np.vdot(misses, misses) - np.vdot(gap, gap) / 2)

    best = min(_candidates(apart, is_global), key=error)
    variances = np.tensordot(shares, best, 1)
    gaps = divide(best[0] - best[1], variances)[variances > 0]
    # Half, as σ is the root of the variance.
    return variances, 0.5 * math.sqrt(shares.prod() * np.sum(gaps**2) / max(gaps.size, 1))


def _candidates(maps: Array, is_global: bool) -> Iterator[Array]:
    rows, columns = maps.shape[-2:]
    by_row = maps.mean(axis=-1, keepdims=True)
    by_column = divide(maps, by_row).mean(axis=-2, keepdims=True)
    for down in _smoothers(rows, False):
        partly = down @ maps
        for across in _smoothers(columns, is_global):
            yield partly @ across.T
        if not is_global:
            # What the four edges do to a filter is nearly a factor by row times one by column.
            for across in _smoothers(columns, False)[:-1]:
                yield (down @ by_row) * (by_column @ across.T)


@lru_cache(maxsize=4)
def _smoothers(size: int, periodic: bool) -> list[Array]:
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    apart = np.minimum(apart, size - apart) if periodic else apart
    # Cut off, since numbers near underflow are very slow to multiply.
    bells = (np.exp(-0.5 * (apart / w) ** 2) * (apart < 4 * w) for w in _WIDTHS[1:])
    return [np.eye(size), *(bell / bell.sum(axis=1, keepdims=True) for bell in bells)]


def _map(source: str, space: Space, name: str, variances: Array) -> Figures:
    figures: Figures = {}
    level_dim = space.level_dim(name)
    if levels := space.levels_of(name):
        level_dim, values = f"map_{level_dim}", np.array(levels.values, float)
        figures[level_dim] = parameter(
            (level_dim,), values[mapped_levels(space, name)], levels.long_name, levels.units
        )
    axes = {name: axis.copy() for name, axis in _axes(space.geometry).items()}
    dims = (level_dim, *axes)
    title = f"{source} standard deviation of {space.describe(name).long_name} at each point"
    std = parameter(dims, np.sqrt(variances).astype(np.float32), title, space.describe(name).units)
    return figures | axes | {f"{source}_map_std_{name}": std}


@lru_cache(maxsize=4)
def _axes(geometry: Geometry) -> Figures:
    grid, axes = geometry.to_dataset(), {}
    for dim, points in zip(geometry.dims, mapped_points(geometry), strict=True):
        axis, own = grid[dim][points], f"map_{dim}"
        title = f"{axis.attrs['long_name']} of the mapped points"
        axes[own] = parameter((own,), axis.values, title, axis.attrs["units"])
    return axes
