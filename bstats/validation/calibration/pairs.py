"""The covariance of innovations against distance, without what is fixed in time.

A station loses its own mean. Of two with nᵢ and nⱼ reports, nᵢⱼ at the same times, a product then
keeps 1 − 1/nᵢ − 1/nⱼ + nᵢⱼ/(nᵢnⱼ) of the covariance. A place that reports once has no mean of its
own. Two of those lose what such places, as far apart, have in common at different times.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bstats.constants import EARTH_RADIUS
from bstats.geometry.interpolation import Indices, Mask
from bstats.variables import Array

# In km. Reports nearer than the first edge are from one station, and share its errors.
EDGES = np.geomspace(0.5, 8000, 85)
BINS = EDGES.size - 1
# Pairs are sought in rings of this many bins, each with about so many pairs at most.
_RING = 6
_MOST_PAIRS, _MOST_FOR_EACH_REPORT = 200_000, 4
# Places that report once are compared across this many times, which lie far apart.
_TIMES_COMPARED = 4
# The variance of this many pairs has little noise.
_STEADY = 2000
_ROUNDING = 1e-12
# Further than any two places, in km.
_APART = 1e5
_MIXER = 15_013 ** np.arange(4, dtype=np.int64)


class Pairs(NamedTuple):
    first: Indices
    second: Indices
    distance: Array
    bins: Indices

    def select(self, which: Mask | Indices) -> "Pairs":
        return Pairs(*(column[which] for column in self))


@dataclass(frozen=True, eq=False)
class Network:
    """Reports, at most one for each station and time. Only those of one layer are paired.

    `times` and `stations` count from 0 without gaps. `points` are in km from the Earth's centre.
    Reports with the same one of the `platforms` share its errors, and are not paired, unless it
    is −1.
    """

    points: Array
    layers: Indices
    times: Indices
    stations: Indices
    platforms: Indices

    @classmethod
    def of(
        cls,
        latitude: Array,
        longitude: Array,
        layers: Indices,
        times: Indices,
        platforms: Indices | int = -1,
    ) -> Self:
        north, east = np.radians(latitude), np.radians(longitude)
        unit = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        stations = station_numbers(latitude, longitude, layers)
        points = 1e-3 * EARTH_RADIUS * np.stack(unit, 1)
        platforms = np.broadcast_to(platforms, stations.shape)
        return cls(points, _ranks(layers), _ranks(times), stations, platforms)

    @cached_property
    def time_count(self) -> int:
        return int(self.times.max()) + 1

    @cached_property
    def shares(self) -> Array:
        """Each report's share in its station's mean; 0 if there is no other."""
        counts = np.bincount(self.stations)[self.stations]
        return np.where(counts > 1, 1 / counts, 0)

    def anomalies(self, values: Array) -> Array:
        """Less the station's mean. Places that report once count as one station."""
        means = _ranks(np.where(self.shares > 0, self.stations, -1))
        anomalies = values - (np.bincount(means, values) / np.bincount(means))[means]
        # Of a value that never changes, rounding alone is left.
        return np.where(np.abs(anomalies) > _ROUNDING * np.abs(values), anomalies, 0)

    @cached_property
    def following(self) -> Indices:
        """The row of each station's report at the next time; −1 if there is none."""
        order, rows = np.lexsort((self.times, self.stations)), np.full(self.times.size, -1)
        follows = (np.diff(self.stations[order]) == 0) & (np.diff(self.times[order]) == 1)
        rows[order[:-1][follows]] = order[1:][follows]
        return rows

    @cached_property
    def pairs(self) -> Pairs:
        return self._find(np.arange(self.times.size), self.times)

    @cached_property
    def pairs_across_times(self) -> Pairs:
        """Of the places that report once."""
        rows = np.flatnonzero((self.shares == 0) & (self.time_count > 1))
        found = self._find(rows, self.times % -(-self.time_count // _TIMES_COMPARED))
        return found.select(self.times[found.first] != self.times[found.second])

    def _find(self, rows: Indices, slots: Indices) -> Pairs:
        """Where a ring has too many, it and those beyond keep a random part of the stations."""
        from scipy.spatial import KDTree

        apart = _APART * _ranks(slots * (self.layers.max() + 1) + self.layers)
        points = np.column_stack([self.points, apart])
        lots = np.random.default_rng(0).random(self.stations.max() + 1)[self.stations]
        rows = rows[np.argsort(lots[rows], kind="stable")]
        most = max(_MOST_PAIRS, _MOST_FOR_EACH_REPORT * rows.size)
        diameter, found = 2e-3 * EARTH_RADIUS, []
        for start in range(0, BINS, _RING):
            radius = diameter * np.sin(EDGES[start + _RING] / diameter)
            count = _about_how_many_pairs(points[rows], radius)
            rows = rows[: int(rows.size * min(1, most / max(count, 1)) ** 0.5)]
            tree = KDTree(points[rows], balanced_tree=False)
            first, second = rows[tree.query_pairs(radius, output_type="ndarray").T]
            chord = np.linalg.norm(self.points[first] - self.points[second], axis=1)
            distance = diameter * np.arcsin(chord / diameter)
            bins = np.searchsorted(EDGES, distance) - 1
            inside = (bins >= start) & (bins < start + _RING)
            inside &= (self.platforms[first] != self.platforms[second]) | (
                self.platforms[first] < 0
            )
            found.append(Pairs(first, second, distance, bins).select(inside))
        return Pairs(*map(np.concatenate, zip(*found, strict=True)))

    def station_pairs(self, pairs: Pairs) -> Indices:
        """A number for each pair of stations, in the order of the southern one's latitude."""
        one, other = self.stations[pairs.first], self.stations[pairs.second]
        return np.minimum(one, other) * self.stations.size + np.maximum(one, other)


def _about_how_many_pairs(points: Array, radius: float) -> float:
    """Those that share a cube whose face is as large as the circle. A true count is slow."""
    cubes = np.floor(points / (radius * np.pi**0.5)).astype(np.int64)
    counts = np.unique(cubes @ _MIXER, return_counts=True)[1]
    return float(counts @ (counts - 1) / 2)


def _ranks(values: Array) -> Indices:
    return np.unique(values, return_inverse=True)[1]


def station_numbers(latitude: Array, longitude: Array, layers: Indices) -> Indices:
    """A station is a place, to about 100 m, and a layer. They are numbered from the south."""
    north, east = (np.rint(1e3 * angle).astype(np.int64) for angle in (latitude, longitude))
    return _ranks(_ranks(north * 360_000 + east % 360_000) * layers.size + _ranks(layers))


class Sums(NamedTuple):
    """Over the pairs in each bin of distance. They add from one time to the next."""

    pairs: Array
    distances: Array
    products: Array
    # The share of the covariance that the products keep, and their noise for a variance of 1.
    kept: Array
    noise: Array
    squares: Array
    kept_of_squares: Array
    # Of places that report once: their pairs at one time, and those across times.
    lone_pairs: Array
    pairs_across: Array
    products_across: Array
    # Of pairs that report at the next time too: their number, half the products of their changes,
    # and their own `products` and `kept`.
    followed: Array
    changes: Array
    products_followed: Array
    kept_followed: Array


class Covariances(NamedTuple):
    """In each bin; NaN in an empty one. `variance` is that of the pairs' own reports.

    `error` is the standard error that `covariance` would have if all reports were independent.
    """

    pairs: Array
    distance: Array
    covariance: Array
    variance: Array
    error: Array

    @classmethod
    def of(cls, added: Array) -> Self:
        sums = Sums(*added)
        empty = np.where(sums.pairs > 0, 1, np.nan)
        # Where the times have few places in common, there is little that could be fixed in time.
        scale = sums.lone_pairs / np.maximum(sums.pairs_across, sums.lone_pairs / 4).clip(1)
        covariance = (sums.products - scale * sums.products_across) / (sums.kept * empty)
        variance = sums.squares / (sums.kept_of_squares * empty)
        noise = np.sqrt(sums.noise + scale**2 * sums.pairs_across) / (sums.kept * empty)
        # A bin that one wild pair of stations fills still counts for little.
        error = np.maximum(_steadied_variance(sums), variance / 2) * noise
        return cls(sums.pairs, sums.distances / (sums.pairs * empty), covariance, variance, error)


def _steadied_variance(sums: Sums) -> Array:
    """A few pairs' variance rises and falls with their covariance, and as a weight would bias it.

    So each bin's is drawn towards that of all the nearest pairs.
    """
    nearest = np.cumsum(sums.pairs) - sums.pairs < _STEADY
    usual = sums.squares[nearest].sum() / max(sums.kept_of_squares[nearest].sum(), 1)
    return (sums.squares + _STEADY * usual) / (sums.kept_of_squares + _STEADY)


def measure(network: Network, values: Array, blocks: int) -> Array:
    """`Sums` for blocks of successive times, as an array (blocks, sums, bins)."""
    block = network.times * blocks // network.time_count

    def add(pairs: Pairs, *columns: Array | None) -> list[Array]:
        cells = block[pairs.first] * BINS + pairs.bins
        return [np.bincount(cells, c, blocks * BINS).reshape(blocks, BINS) for c in columns]

    anomalies, pairs, across = network.anomalies(values), network.pairs, network.pairs_across_times
    x, y = anomalies[pairs.first], anomalies[pairs.second]
    a, b = network.shares[pairs.first], network.shares[pairs.second]
    numbers = _ranks(network.station_pairs(pairs))
    together = np.bincount(numbers)[numbers]
    kept, noise = 1 - a - b + together * a * b, (1 - a) * (1 - b) + (together - 1) * a * b
    later = network.following[pairs.first], network.following[pairs.second]
    followed, (next_x, next_y) = np.minimum(*later) >= 0, (anomalies[rows] for rows in later)
    over_time = 1, (next_x - x) * (next_y - y) / 2, (x * y + next_x * next_y) / 2, kept
    sums = [
        *add(pairs, None, pairs.distance, x * y, kept, noise),
        *add(pairs, (x**2 + y**2) / 2, 1 - (a + b) / 2, a + b == 0),
        *add(across, None, anomalies[across.first] * anomalies[across.second]),
        *add(pairs, *(followed * column for column in over_time)),
    ]
    return np.stack(sums, axis=1).astype(float)
