"""Whether spectral u and v are the wind times cos(latitude), as GRIB has it, or the wind."""

from dataclasses import replace

import numpy as np

from bstats.geometry.grids import GlobalGrid, SpectralGrid
from bstats.variables import Array

from ...planning.recipe import Recipe
from .. import regridding
from .probe import NoValues, Probe

_WORDS = {"cosine": "the wind times cos(latitude)", "plain": "the wind itself"}
_MIDDLE_LATITUDES = (40.0, 55.0, 70.0)
# No more waves than these are needed to tell, and a T1279 transform is not cheap.
_FINEST_TRUNCATION = 159
_MOST_LEVELS = 3
# How far above what the cosine allows the winds must be, to be taken as plain.
_MARGIN = 1.35
# Plain winds give more than this, so with very few waves the two cannot be told apart.
_LEAST_PLAIN_SHARE = 0.25


def check(probe: Probe) -> Recipe:
    recipe, report, given = probe.recipe, probe.context.report, probe.settings.spectral_winds
    if not applies(probe):
        report("spectral_winds", "not_run", "The wind is not read from spectral u and v.")
        return recipe
    form, sizes = weigh(probe)
    sizes = sizes[0].upper() + sizes[1:]
    if given and form and form != given:
        text = f"They are read as {_WORDS[given]}, as spectral_winds says, but look like"
        report("spectral_winds", "warning", f"{sizes}. {text} {_WORDS[form]}.")
    elif given and not form:
        report("spectral_winds", "not_run", f"{sizes}, which does not show their form.")
    elif form == "cosine" or given:
        report("spectral_winds", "passed", f"{sizes}, as {_WORDS[form or 'cosine']} is.")
    elif form:
        text = f"{sizes}, so they are read as {_WORDS['plain']}, not {_WORDS['cosine']}."
        report("spectral_winds", "corrected", text)
    else:
        report(
            "spectral_winds",
            "warning",
            f"{sizes}, which does not show whether they are {_WORDS['cosine']}; they are taken to "
            f"be. If they are {_WORDS['plain']}, give 'spectral_winds: plain' in a manifest; "
            "'spectral_winds: cosine' ends this warning.",
        )
    return replace(recipe, plain_spectral_winds=(given or form) == "plain")


def applies(probe: Probe) -> bool:
    is_read = probe.recipe.routes.wind_inputs == ("u", "v")
    return is_read and isinstance(probe.stack("u").grid, SpectralGrid)


def weigh(probe: Probe) -> tuple[str | None, str]:
    """The form that the winds show, if any, and a clause with the figure."""
    grid = probe.stack("u").grid
    assert isinstance(grid, SpectralGrid)
    shared = {level.value for level in probe.levels("v")}
    levels = [level for level in probe.levels("u") if level.value in shared]
    levels = levels[:: -(len(levels) // -_MOST_LEVELS)]
    winds = np.array([probe.fields(name, levels) for name in "uv"])
    if not np.isfinite(winds).all() or not winds.any():
        raise NoValues("the winds are zero or missing")
    top = min(grid.truncation, _FINEST_TRUNCATION)
    found = _polar_share(winds, grid.truncation, top)
    # The most that GFS and ERA5 winds times the cosine give, at T10 to T63.
    allowed = 0.01 + 3.6 / (top + 1.5)
    sizes = f"next to the poles, spectral u and v are {found:.0%} of their size in middle latitudes"
    if found <= min(allowed, _LEAST_PLAIN_SHARE):
        return "cosine", sizes
    return "plain" if found > _MARGIN * allowed else None, sizes


def _polar_share(winds: Array, truncation: int, top: int) -> float:
    """The winds next to the poles as a share of those further out, from the waves up to `top`.

    `winds` is (2, levels, coefficients). The poles themselves will not do: a plain wind is wave 1
    round a pole, so that its series vanishes there too.
    """
    degree = np.triu_indices(truncation + 1)[1]
    kept = degree <= top
    # u cos(latitude) has one more wave than is kept, whose lack would ring at the poles.
    tapered = winds[..., kept] * np.cos(np.pi / 2 * degree[kept] / (top + 1))
    north = (*_MIDDLE_LATITUDES, 90 - 100 / (top + 1.5))
    latitudes = tuple(sorted((*north, *(-one for one in north))))
    rows = GlobalGrid(latitudes, (2 * top + 2,) * len(latitudes))
    on_rows = [regridding.move(part, SpectralGrid(top), rows) for part in tapered]
    squares = np.square(on_rows).mean(axis=(0, 3))
    polar, middle = squares[:, [0, -1]].mean(axis=1), squares[:, 1:-1].mean(axis=1)
    return float(np.sqrt(np.mean(polar[middle > 0] / middle[middle > 0])))
