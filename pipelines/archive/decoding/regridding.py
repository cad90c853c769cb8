"""Bringing the fields of one forecast to one grid: from staggered, spectral and reduced ones."""

from typing import Any

import numpy as np

from bstats.geometry.grids import GlobalGrid, Grid, SpectralGrid
from bstats.geometry.sphere import sphere_of
from bstats.variables import Array

from ..planning import staggering
from ..readers.horizontal import same_grid


def move(values: Array, source: Grid, target: Grid) -> Array:
    """Fields, (levels, *source.shape), on the target grid."""
    if same_grid(source, target):
        return values
    if isinstance(source, SpectralGrid) and isinstance(target, GlobalGrid):
        sphere = sphere_of(source)
        return sphere.evaluate(target, sphere.truncate(source, values))
    if isinstance(source, GlobalGrid) and source.is_reduced:
        return _filled_rows(values, source.counts, target.shape[1])
    return staggering.move(values, source, target)


def _filled_rows(values: Array, counts: tuple[int, ...], columns: int) -> Array:
    """Each row from its own Fourier series, which loses none of its variance."""
    filled = np.empty((len(values), len(counts), columns), values.dtype)
    for index, row in enumerate(np.split(values, np.cumsum(counts)[:-1], axis=1)):
        waves = np.fft.rfft(row, norm="forward")
        if counts[index] % 2 == 0 and counts[index] < columns:
            waves[:, -1] /= 2
        filled[:, index] = np.fft.irfft(waves, columns, norm="forward")
    return filled


def potentials(name: str, first: Array, second: Array, grid: Grid, onto: Any) -> list[Array]:
    """ψ and χ as a geometry stores them, from themselves or from vorticity and divergence."""
    parts = [onto.truncate(grid, part) for part in (first, second)]
    return parts if name == "psi" else [onto.potential_of(part) for part in parts]


def winds_from(
    name: str, first: Array, second: Array, source: Grid, target: GlobalGrid
) -> tuple[Array, Array]:
    sphere = sphere_of(source)
    return sphere.evaluate_winds(target, *potentials(name, first, second, source, sphere))


def secants(grid: GlobalGrid) -> Array:
    """1 / cos(latitude), in a shape that broadcasts against a field."""
    secant = 1 / np.cos(np.radians(grid.latitudes))
    return np.repeat(secant, grid.counts) if grid.is_reduced else secant[:, None]
