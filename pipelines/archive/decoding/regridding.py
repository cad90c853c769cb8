"""Bringing the fields of one forecast to one grid: from staggered, spectral and reduced ones."""

from functools import lru_cache
from typing import Any

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.grids import GlobalGrid, Grid, MapGrid, SpectralGrid
from bstats.geometry.sphere import Sphere
from bstats.geometry.sphere.harmonics import finest_truncation
from bstats.variables import Array

from ..planning import staggering
from ..readers.horizontal import same_grid
from ..readers.records import Scan

# These are used as they are, so on the globe they need never see a grid.
_LINEAR = ("t", "lnps", "vorticity", "divergence", "psi", "chi")


def working_grids(
    grids: dict[str, Grid], forecast: object, context: Scan
) -> tuple[Grid, tuple[tuple[str, SpectralGrid], ...]]:
    """The grid of points for a forecast, and the quantities that stay spectral."""
    points = {name: grid for name, grid in grids.items() if not isinstance(grid, SpectralGrid)}
    spectral = {name: grid for name, grid in grids.items() if isinstance(grid, SpectralGrid)}
    scalars = [name for name in points if name not in ("u", "v")]
    grid: Grid
    if scalars:
        first, grid = scalars[0], points[scalars[0]]
    elif "u" in points and "v" in points:
        first, grid = "u", staggering.between(points["u"], points["v"])
    else:
        first = max(spectral, key=lambda name: spectral[name].truncation)
        # One more wave, since u cos(latitude) has one more than the streamfunction.
        grid = Sphere(spectral[first].truncation + 1).grid
    for name, own in grids.items():
        if name in ("u", "v") and staggering.is_staggered(own, grid):
            context.note("The winds are staggered, and are averaged to the mass points.")
        elif not (isinstance(grid, GlobalGrid) if name in spectral else same_grid(grid, own)):
            raise BstatsError(
                f"The grids of the variables differ in {forecast}.\n  {first}: {grids[first]}\n"
                f"  {name}: {own}\nChoose those of one grid with --variables, or regrid the others."
            )
    if not context.settings.box:
        return grid, tuple((name, own) for name, own in spectral.items() if name in _LINEAR)
    if isinstance(grid, GlobalGrid) and grid.is_reduced:
        rows = len(grid.latitudes)
        grid = GlobalGrid(grid.latitudes, (max(grid.counts),) * rows, grid.first_longitude)
        context.note(f"The box is cut after filling out the reduced rows to a {grid}.")
    # The wind is formed from vorticity and divergence before it is put on the grid.
    return grid, tuple((n, own) for n, own in spectral.items() if n in ("vorticity", "divergence"))


@lru_cache(maxsize=4)
def sphere_of(grid: Grid) -> Sphere:
    """The sphere that keeps all that a global grid resolves."""
    assert not isinstance(grid, MapGrid)
    return Sphere(grid.truncation if isinstance(grid, SpectralGrid) else finest_truncation(grid))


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
