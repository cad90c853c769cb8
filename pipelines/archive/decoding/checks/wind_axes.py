"""Whether the winds on a map follow its axes, or point east and north."""

from dataclasses import replace

import numpy as np

from bstats.geometry.grids import MapGrid
from bstats.geometry.plane.maps import grid_rotation

from ...planning.recipe import Recipe
from . import geostrophy
from .probe import Probe

_WORDS = {"grid": "follow the grid's axes", "earth": "point east and north"}
# A turn of 2° moves about a thousandth of the variance from one component to the other.
_HARMLESS_DEGREES = 2.0


def check(probe: Probe) -> Recipe:
    recipe, report = probe.recipe, probe.context.report
    if (turn := _largest_turn(recipe)) is None:
        report("wind_axes", "not_run", "There are no u and v on a map.")
        return recipe
    if turn < _HARMLESS_DEGREES:
        report("wind_axes", "passed", f"The grid's axes lie within {turn:.1f}° of east and north.")
        return recipe
    stack, is_given = probe.stack(recipe.routes.wind_inputs[-1]), bool(probe.settings.wind_axes)
    axes = recipe.axes_of(stack)
    other = "earth" if axes == "grid" else "grid"
    doubt = "" if is_given else _doubt(probe)
    taken = f"The winds are taken to {_WORDS[axes]}"
    cure = f"If they {_WORDS[other]}, give 'wind_axes: {other}' in a manifest."
    favoured, reason = _test(probe, axes, other)
    if favoured == axes:
        report("wind_axes", "passed", f"{taken}: {reason}.")
        if doubt:
            probe.context.note(f"{doubt}. {taken}, since {reason}. {cure}")
    elif favoured and doubt:
        report(
            "wind_axes",
            "warning",
            f"{doubt}. The winds are taken to {_WORDS[other]}, since {reason}. To settle it, give "
            f"'wind_axes: {other}' in a manifest.",
        )
        return replace(recipe, wind_axes=other)
    elif favoured:
        source = "wind_axes says" if is_given else "the files say"
        report("wind_axes", "warning", f"{taken}, as {source}, but {reason}. {cure}")
    elif doubt:
        report(
            "wind_axes",
            "warning",
            f"{doubt}, and the two readings differ by up to {turn:.0f}°. {taken}. {cure} "
            f"'wind_axes: {axes}' ends this warning.",
        )
    else:
        report("wind_axes", "not_run", f"{taken}. That could not be tested: {reason}.")
    return recipe


def against_mass_field(probe: Probe) -> tuple[bool, str] | None:
    """Whether the axes that are taken are the ones that it clearly favours, and a clause."""
    if (_largest_turn(probe.recipe) or 0) < _HARMLESS_DEGREES:
        return None
    axes = probe.recipe.axes_of(probe.stack(probe.recipe.routes.wind_inputs[-1]))
    favoured, reason = _test(probe, axes, "earth" if axes == "grid" else "grid")
    return (favoured == axes, reason.replace("they", "the winds", 1)) if favoured else None


def _largest_turn(recipe: Recipe) -> float | None:
    """None unless there are u and v on a map."""
    grid = recipe.grid
    if recipe.routes.wind != ("u", "v") or not isinstance(grid, MapGrid) or recipe.flat:
        return None
    x, y = (tuple(np.linspace(axis[0], axis[-1], 8).tolist()) for axis in (grid.x, grid.y))
    return float(np.degrees(np.nanmax(np.abs(grid_rotation(replace(grid, x=x, y=y))))))


def _doubt(probe: Probe) -> str:
    """Why the header cannot be relied on, as a sentence without its full stop."""
    routes = probe.recipe.routes
    stack = probe.stack(routes.wind_inputs[-1])
    if stack.wind_axes_doubt:
        return stack.wind_axes_doubt[0].upper() + stack.wind_axes_doubt[1:]
    if routes.polar and stack.wind_axes == "grid":
        return "The files flag the wind as relative to the grid, but a direction is seldom so"
    if stack.wind_axes is None and not routes.polar:
        return "The files do not say which axes the winds follow"
    return ""


def _test(probe: Probe, axes: str, other: str) -> tuple[str | None, str]:
    """The reading that the mass field clearly favours, if any, and a clause that says why."""
    try:
        verdict = geostrophy.weigh(probe)
    except geostrophy.Untestable as reason:
        return None, str(reason)
    return verdict.axes, (
        f"they stray from {verdict.against} by {verdict.misfits[axes]:.0f}° if they "
        f"{_WORDS[axes]}, and by {verdict.misfits[other]:.0f}° if they {_WORDS[other]}"
    )
