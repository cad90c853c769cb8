"""Spherical-harmonic transforms on any global grid."""

import math
import threading
from collections.abc import Callable
from functools import cache, cached_property, lru_cache

import ducc0
import numpy as np
from ducc0.misc import GL_thetas

from bstats.cores import in_parallel, parts_of
from bstats.errors import BstatsError
from bstats.geometry.grids import ANGLE_TOLERANCE, GlobalGrid
from bstats.variables import Array

from .harmonic_tables import Tables
from .packing import packing
from .rings import EvenRings, Rings

# Within these limits, tables are faster than ducc0 and small. ducc0 always works in double
# precision, so there they gain less.
_TABLE_TRUNCATION, _TABLE_COLUMNS, _TABLE_LEVELS = 170, 512, 4
_DOUBLE_TABLE_TRUNCATION = 63
# The levels of a part share its set-up, in either kind of transform.
_PART_LEVELS = 6
# Threads that want the same tables wait for the first to make them.
_TABULATING = threading.Lock()


@cache
def gaussian_latitudes(rows: int) -> Array:
    """The latitudes of a Gaussian grid in degrees, south first."""
    return np.degrees(GL_thetas(rows)) - 90


class Transform:
    """Synthesis, its transpose and analysis between one truncation and one grid.

    Arrays have two leading axes, (levels, components): one component for a scalar, and two for a
    vector, which are its southward and eastward parts on the grid and its gradient and curl parts
    in spectral form.
    """

    def __init__(self, truncation: int, grid: GlobalGrid) -> None:
        self.packing = packing(truncation)
        self.grid = grid
        rows = len(grid.counts)
        latitudes = gaussian_latitudes(rows) if grid.is_gaussian else np.array(grid.latitudes)
        self._colatitudes = np.clip(np.radians(90 - latitudes), 0, np.pi)
        self._is_even = not grid.is_reduced and 2 * truncation < grid.counts[0]
        self._rings = (EvenRings if self._is_even else Rings)(self.packing, grid, self._colatitudes)
        self._tables: dict[tuple[int, np.dtype], Tables] = {}

    def synthesis(self, spectral: Array, weights: Array | None = None) -> Array:
        """`weights` then multiply each row, on a grid that is not reduced."""
        method = self._method_for(spectral)

        def of_part(spectral: Array, out: Array) -> None:
            method.synthesis(spectral, out)
            if weights is not None:
                out *= weights[:, None].astype(out.dtype)

        return self._by_levels(of_part, spectral, self.grid.shape)

    def synthesis_adjoint(self, values: Array, weights: Array | None = None) -> Array:
        """`weights` multiply each row first, and are as symmetric as the grid."""
        method = self._method_for(values)

        def of_part(values: Array, out: Array) -> None:
            method.synthesis_adjoint(values, weights, out)

        return self._by_levels(of_part, values, self.packing.degree.shape)

    def _by_levels(
        self, fill: Callable[[Array, Array], None], fields: Array, shape: tuple[int, ...]
    ) -> Array:
        levels, components = fields.shape[:2]
        result = np.empty((levels, components, *shape), fields.dtype)
        parts = parts_of(levels, components * math.prod(self.grid.shape), _PART_LEVELS)
        in_parallel(lambda part: fill(fields[part], result[part]), parts)
        return result

    def _method_for(self, fields: Array) -> Tables | EvenRings | Rings:
        key, top = (fields.shape[1], fields.dtype), self.packing.truncation
        most = _TABLE_TRUNCATION if fields.dtype == np.float32 else _DOUBLE_TABLE_TRUNCATION
        if len(fields) < _TABLE_LEVELS or top > most or not self._suits_tables:
            return self._rings
        with _TABULATING:
            if key not in self._tables:
                self._tables[key] = Tables(top, self._colatitudes, self.grid.counts[0], *key)
        return self._tables[key]

    @cached_property
    def _suits_tables(self) -> bool:
        return (
            self._is_even
            and self.grid.counts[0] <= _TABLE_COLUMNS
            and self.grid.first_longitude == 0
            and np.abs(self._colatitudes + self._colatitudes[::-1] - np.pi).max() < 1e-14
        )

    def analysis(self, values: Array) -> Array:
        rule = _rule(self.grid)
        # Off Gaussian latitudes, plain quadrature is exact for only half as many waves.
        if rule in ("CC", "F1") and 2 * self.packing.truncation >= len(self.grid.latitudes):
            return self._resampled_analysis(values, rule)
        return self.synthesis_adjoint(values, row_weights(self.grid) / self.grid.counts)

    def _resampled_analysis(self, values: Array, rule: str) -> Array:
        options = {
            "spin": values.shape[1] - 1,
            "lmax": self.packing.truncation,
            "geometry": rule,
            "phi0": np.radians(self.grid.first_longitude),
        }
        alm = np.array([ducc0.sht.analysis_2d(map=level[:, ::-1], **options) for level in values])
        return self.packing.pack_adjoint(alm) / (4 * np.pi)


@lru_cache(maxsize=16)
def transform(truncation: int, grid: GlobalGrid) -> Transform:
    return Transform(truncation, grid)


@lru_cache(maxsize=16)
def _rule(grid: GlobalGrid) -> str | None:
    """ducc0's name for the grid's latitudes, where it has one."""
    if grid.is_gaussian:
        return "GL"
    rows = len(grid.latitudes)
    known = {"CC": np.linspace(-90, 90, rows), "F1": (np.arange(rows) + 0.5) * 180 / rows - 90}
    for name, latitudes in known.items():
        if not grid.is_reduced and np.abs(latitudes - grid.latitudes).max() < ANGLE_TOLERANCE:
            return name
    return None


@lru_cache(maxsize=16)
def row_weights(grid: GlobalGrid) -> Array:
    """Quadrature weights of the rows, summing to one."""
    rows, rule = len(grid.latitudes), _rule(grid)
    if rule:
        return ducc0.sht.get_gridweights(rule, rows) / (4 * np.pi)
    # The smallest change to the cells' areas that integrates the resolved waves exactly.
    latitudes = np.radians(grid.latitudes)
    edges = np.concatenate([[-np.pi / 2], (latitudes[1:] + latitudes[:-1]) / 2, [np.pi / 2]])
    areas = np.diff(np.sin(edges)) / 2
    legendre = np.polynomial.legendre.legvander(np.sin(latitudes), 2 * finest_truncation(grid)).T
    misfit = np.eye(len(legendre))[0] - legendre @ areas
    weights = areas + np.linalg.lstsq(legendre, misfit, rcond=None)[0]
    if weights.min() < 0:
        raise BstatsError(
            f"The rows of the {grid} are too uneven, or end too far from the poles, for a "
            "spherical-harmonic transform. Cut a limited area from it with --box."
        )
    return weights


@lru_cache(maxsize=16)
def area_weights(grid: GlobalGrid) -> Array:
    """Each point's share of the globe, in a shape that broadcasts against a field."""
    weights = row_weights(grid) / grid.counts
    return np.repeat(weights, grid.counts) if grid.is_reduced else weights[:, None]


def finest_truncation(grid: GlobalGrid) -> int:
    """The highest truncation that the grid determines."""
    rows = len(grid.latitudes)
    meridional = {"GL": rows - 1, "F1": rows - 1, "CC": rows - 2, None: (rows - 1) // 2}
    return min(meridional[_rule(grid)], (max(grid.counts) - 1) // 2)
