"""The map against the file's own latitudes and longitudes, which its reader has compared."""

from bstats.geometry.grids import MapGrid

from ...planning.recipe import Recipe
from .probe import Probe


def check(probe: Probe) -> Recipe:
    if not any(finding.check == "grid" for finding in probe.context.findings):
        grid = probe.recipe.grid
        is_map = isinstance(grid, MapGrid) and not grid.projection.startswith("+proj=longlat")
        reason = (
            "The files say only once where their points lie."
            if is_map
            else "The grid is not on a map."
        )
        probe.context.report("grid", "not_run", reason)
    return probe.recipe
