"""Whether spectral u and v are the wind times cos(latitude), as GRIB has it, or the wind."""

from dataclasses import replace

import numpy as np

from bstats.geometry.grids import GlobalGrid, SpectralGrid
from bstats.variables import Array

from ...planning.recipe import Recipe
from .. import regridding
from .probe import NoValues, Probe

_MIDDLE_LATITUDES = (40.0, 55.0, 70.0)
# No more waves than these are needed to tell, and a T1279 transform is not cheap.
_FINEST_TRUNCATION = 159
_MOST_LEVELS = 3
# How far above what the cosine allows the winds must be, to be taken as plain.
_MARGIN = 1.3


def check(probe: Probe) -> Recipe:
    recipe, report = probe.recipe, probe.context.report
    grid = probe.stack("u").grid if recipe.routes.wind_inputs == ("u", "v") else None
    if not isinstance(grid, SpectralGrid):
        report("spectral_winds", "not_run", "The wind is not read from spectral u and v.")
        return recipe
    shared = {level.value for level in probe.levels("v")}
    levels = [level for level in probe.levels("u") if level.value in shared]
    levels = levels[:: -(len(levels) // -_MOST_LEVELS)]
    winds = np.array([probe.fields(name, levels) for name in "uv"])
    if not np.isfinite(winds).all() or not winds.any():
        raise NoValues("the winds are zero or missing")
    found, allowed = polar_share(winds, grid)
    sizes = f"Next to the poles, spectral u and v are {found:.0%} of their size in middle latitudes"
    if found <= allowed:
        report("spectral_winds", "passed", f"{sizes}, as the wind times cos(latitude) is.")
        return recipe
    if found > _MARGIN * allowed:
        text = f"{sizes}, so they are read as the wind itself, not the wind times cos(latitude)."
        report("spectral_winds", "corrected", text)
        return replace(recipe, plain_spectral_winds=True)
    report(
        "spectral_winds",
        "warning",
        f"{sizes}, which does not show whether they are the wind times cos(latitude); they are "
        "taken to be. If they are the wind itself, put them on a grid with 'cdo sp2gp'.",
    )
    return recipe


def polar_share(winds: Array, grid: SpectralGrid) -> tuple[float, float]:
    """The winds next to the poles as a share of those further out, and the most for u cos(lat).

    `winds` is (2, levels, coefficients). The poles themselves will not do: a plain wind is wave 1
    round a pole, so that its series vanishes there too.
    """
    order, degree = np.triu_indices(grid.truncation + 1)
    top = min(grid.truncation, _FINEST_TRUNCATION)
    kept = degree <= top
    winds, order, degree = winds[..., kept], order[kept], degree[kept]
    # Half way from the pole to the first row of the Gaussian grid.
    distance = 69 / (top + 1.5)
    north = (*_MIDDLE_LATITUDES, 90 - distance)
    rows = GlobalGrid((*(-one for one in reversed(north)), *north), (2 * top + 2,) * 2 * len(north))
    on_rows = [regridding.move(part, SpectralGrid(top), rows) for part in winds]
    squares = np.square(on_rows).mean(axis=(0, 3)) * 2
    polar, middle = squares[:, [0, -1]].mean(axis=1), squares[:, 1:-1].mean(axis=1)
    # u cos(latitude) has one more wave than was kept, whose lack shows most at the poles.
    last = np.abs(winds[..., (degree >= top - 1) & (order <= 3)]) ** 2
    lacking = (2 * top + 3) * last.mean(axis=-1).sum(axis=0)
    moving = middle > 0
    found, noise = (np.sqrt(np.mean(one[moving] / middle[moving])) for one in (polar, lacking))
    return float(found), float(np.hypot(0.02 + 2.5 * np.radians(distance), 1.5 * noise))
