"""What of a background an analysis cannot change, in words."""

import numpy as np

from ..geometry.grids import MapGrid
from ..variables import SURFACE
from .state import Alignment, form_of


def coverage_notes(alignment: Alignment) -> list[str]:
    fields, variables = alignment.background.fields, alignment.chain.variables
    notes = []
    if absent := [name for name in fields if not form_of(name, variables)]:
        notes.append(f"B has no {', '.join(absent)}, left as in the background.")
    if absent := [name for name in variables if not form_of(name, fields)]:
        notes.append(f"The background has nothing to add B's {', '.join(absent)} to.")
    held = form_of("q", fields)
    if held and "lnq" in variables and (dry := np.count_nonzero(fields[held] <= 0)):
        notes.append(
            f"B holds ln q, so {held} is left as it was at the {dry} points where it is not "
            "positive."
        )
    return notes + _beyond_levels(alignment) + _beyond_domain(alignment)


def _beyond_levels(alignment: Alignment) -> list[str]:
    background = alignment.background
    ps = np.nanmean(alignment.surface_pressure, dtype=float).reshape(1)
    groups: dict[str, list[str]] = {}
    for name in background.fields:
        if name in SURFACE or not form_of(name, alignment.chain.variables):
            continue
        levels = alignment.column(name).coordinate(ps)[:, 0]
        beyond = ~alignment.b_column(name).bracket(levels, ps).inside
        if beyond.any():
            left = np.array(background.level_indices(name))[beyond].tolist()
            groups.setdefault(str(background.levels.select(left)), []).append(name)
    return [
        f"B does not reach {levels}, where there is no increment of {', '.join(names)}."
        for levels, names in groups.items()
    ]


def _beyond_domain(alignment: Alignment) -> list[str]:
    grid = alignment.background.grid
    if not isinstance(alignment.b_grid, MapGrid) or grid == alignment.b_grid:
        return []
    outside = np.isnan(alignment.space.geometry.locate(*grid.points())[0]).mean()
    if not outside:
        return []
    return [f"{outside:.1%} of the background's points lie outside B's domain, and are unchanged."]
