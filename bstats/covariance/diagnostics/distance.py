"""Correlation against distance: of scalars, and of the wind along and across its own direction.

On the sphere it is the mean over all pairs of points, which follows from the spectra. On a limited
area it is measured between grid values along some rows and columns, so it assumes nothing of what
lies beyond the edge.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bstats.constants import EARTH_RADIUS
from bstats.covariance.core.block import parameter
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import variance
from bstats.covariance.core.sums import Moments
from bstats.geometry.base import Geometry
from bstats.geometry.plane import Plane
from bstats.variables import POTENTIALS, Array

from .spread import Figures

_STEPS_PER_DECADE = 10
# The share of a line that the longest lag spans. Beyond it, too few pairs are left.
_LONGEST_SHARE = 0.75
# Neighbouring lines say nearly the same, so one in this many is measured, within these bounds.
_ONE_LINE_IN = 12
_FEWEST_LINES, _MOST_LINES = 6, 16
# Lines are a little closer or further apart than the mean, by their map factor.
_SAME_DISTANCE = 1.02


@dataclass(frozen=True)
class LaggedProducts:
    """(5, directions, levels, distances). The directions of a wind are along and across.

    Over the pairs at each distance, P is the mean product and S the mean square. The first axis
    holds P and S, whose ratio is the correlation, and P², PS and S², which give its noise.
    """

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def measure(self, sample: Sample) -> Array:
        geometry = sample.space.geometry
        if isinstance(geometry, Plane):
            p, s = _on_plane(
                geometry, sample.grid(self.name), sample.space.describe(self.name).axis
            )
        else:
            p = _on_sphere(sample, self.name)
            s = np.broadcast_to(p[..., :1], p.shape)
        return np.array([p, s, p * p, p * s, s * s])


def lagged_products(chain: Chain) -> list[Statistic]:
    return [LaggedProducts(name) for name in chain.variables]


def correlation_figures(source: str, chain: Chain, moments: Moments) -> Figures:
    """Beyond the domain, and at levels without variance, a correlation is 0 ± 1."""
    space, spare = chain.space, moments.dof.sum() - 1
    kilometres = distances(space.geometry) / 1e3
    figures = {"distance": parameter(("distance",), kilometres, "distance between points", "km")}
    for name in chain.variables:
        p, s, pp, ps, ss = moments.mean(LaggedProducts(name))
        correlations = divide(p, s)
        scatter = (pp - 2 * correlations * ps + correlations**2 * ss).clip(0)
        noises = np.sqrt(divide(scatter, spare * s**2).clip(0, 1))
        # The scatter of one degree of freedom is zero, whatever its noise.
        noises[(s == 0) | (spare < 0.5)] = 1
        row, dims = space.describe(name), (space.level_dim(name), "distance")
        ways = ("along", "across") if row.is_component else ("",)
        for way, correlation, noise in zip(ways, correlations, noises, strict=True):
            quantity = f"{source}_correlation_{way}".rstrip("_")
            title = f"{source} correlation of {row.long_name} against distance"
            title += f", {way} its own direction" * bool(way)
            figures[f"{quantity}_{name}"] = parameter(dims, correlation, title, "1")
            title = f"standard error of the {title}"
            figures[f"{quantity}_noise_{name}"] = parameter(dims, noise, title, "1")
    return figures


@lru_cache(maxsize=4)
def distances(geometry: Geometry) -> Array:
    """In metres, from zero: whole steps that grow apart by about a quarter each time."""
    if isinstance(geometry, Plane):
        step = min(geometry.spacing)
        sides = zip(geometry.shape, geometry.spacing, strict=True)
        return step * _lags(round(max(_longest_lag(n) * spacing for n, spacing in sides) / step))
    # Out to a quarter of the way round, in eighths of the shortest wave.
    steps = 2 * len(geometry.bands)
    return np.pi / 2 * EARTH_RADIUS / steps * _lags(steps)


def _lags(longest: int) -> Array:
    spaced = (10 ** np.arange(0, np.log10(longest), 1 / _STEPS_PER_DECADE)).round()
    return np.unique(np.r_[0, spaced, longest]).astype(int)


def _longest_lag(points: int) -> int:
    return round(_LONGEST_SHARE * (points - 1))


def _on_sphere(sample: Sample, name: str) -> Array:
    scalar, slope, curvature = _legendre_tables(sample.space.geometry)
    if not sample.space.describe(name).is_component:
        return (sample.measure(variance(name, "wavenumber")).T @ scalar)[None]
    psi, chi = (sample.measure(variance(each, "wavenumber")).T for each in POTENTIALS)
    return np.array([psi @ slope + chi @ curvature, psi @ curvature + chi @ slope])


@lru_cache(maxsize=4)
def _legendre_tables(sphere: Geometry) -> tuple[Array, Array, Array]:
    """C, −C′/(a sin θ) and −C″ of each band's correlation C = Pₙ(cos θ), (bands, distances)."""
    x, n = np.cos(distances(sphere) / EARTH_RADIUS), np.arange(len(sphere.bands))[:, None]
    values = legendre.legvander(x, n.size - 1).T
    derivatives = np.zeros_like(values)
    for degree in range(1, n.size):
        derivatives[degree] = degree * values[degree - 1] + x * derivatives[degree - 1]
    curvature = n * (n + 1) * values - x * derivatives
    return values, derivatives / EARTH_RADIUS**2, curvature / EARTH_RADIUS**2


class _Lines(NamedTuple):
    """Some rows, or some columns, and how their pairs of points are counted."""

    indices: Array
    lags: Array
    # Each point's part in the sum of the pairs' mean squares, (points, lags).
    membership: Array
    # From sums over each line's pairs to area means at true distances, (lines × lags, distances).
    to_distances: Array


def _on_plane(plane: Plane, grid: Array, axis: str | None) -> Array:
    rows, columns = _lines(plane)
    x = _sums(grid.take(rows.indices, axis=1), rows)
    y = _sums(np.ascontiguousarray(grid.take(columns.indices, axis=2).mT), columns)
    return np.stack({"x": [x, y], "y": [y, x], None: [x + y]}[axis], axis=1)


def _sums(values: Array, lines: _Lines) -> Array:
    """P and S, (2, levels, distances), of values (levels, lines, points)."""
    points = values.shape[-1]
    products = [np.vecdot(values[..., lag:], values[..., : points - lag]) for lag in lines.lags]
    squares = np.square(values).reshape(-1, points) @ lines.membership.astype(values.dtype)
    both = np.stack(products, axis=-1), squares
    return np.array([each.reshape(len(values), -1) for each in both]) @ lines.to_distances


@lru_cache(maxsize=4)
def _lines(plane: Plane) -> tuple[_Lines, _Lines]:
    (dy, dx), wanted = plane.local_spacing, distances(plane)
    return _choose_lines(dx, plane.weights, wanted), _choose_lines(dy.T, plane.weights.T, wanted)


def _choose_lines(spacing: Array, weights: Array, wanted: Array) -> _Lines:
    available, points = weights.shape
    count = min(available, int(np.clip(available // _ONE_LINE_IN, _FEWEST_LINES, _MOST_LINES)))
    indices = ((np.arange(count) + 0.5) * available / count).astype(int)
    lags, position = _lags(_longest_lag(points)), np.arange(points)[:, None]
    membership = 0.5 * (position >= lags) + 0.5 * (position < points - lags)
    tables = []
    for index in indices:
        # On a lat-lon grid the same lag is another distance in each row.
        at = wanted / spacing[index].mean()
        shares = np.array([np.interp(at, lags, unit) for unit in np.eye(lags.size)])
        shares[:, at > _SAME_DISTANCE * lags[-1]] = 0
        tables.append(shares * weights[index].sum() / (points - lags)[:, None])
    return _Lines(indices, lags, membership, np.concatenate(tables))
