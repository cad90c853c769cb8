"""What an analysis had to assume of a background, and what it cannot change, in words."""

import numpy as np

from bstats.geometry.grids import MapGrid
from bstats.variables import form_of

from .state import Alignment


def coverage_notes(alignment: Alignment) -> list[str]:
    fields, variables = alignment.background.fields, alignment.chain.variables
    notes = []
    if absent := [name for name in fields if not alignment.form_in_b(name)]:
        notes.append(f"B has no {', '.join(absent)}, left as in the background.")
    if absent := [name for name in variables if not alignment.form_in_background(name)]:
        notes.append(f"The background has nothing to add B's {', '.join(absent)} to.")
    notes += _dry_points(alignment) + _under_floors(alignment) + _assumed(alignment)
    return notes + _beyond_levels(alignment) + _beyond_domain(alignment)


def _dry_points(alignment: Alignment) -> list[str]:
    fields, floor = alignment.background.fields, alignment.space.humidity_floor
    held = form_of("q", fields)
    if not held or "lnq" not in alignment.chain.variables:
        return []
    notes, shortfall = [], alignment.humidity_shortfall
    left = fields[held] + shortfall <= 0
    if raised := np.count_nonzero((shortfall > 0) & ~left):
        notes.append(
            f"B holds ln q. At the {raised} points where q is under {floor:.0%} of its level's "
            "mean, it changes as it would at that floor."
        )
    if dry := np.count_nonzero(left):
        notes.append(
            f"B holds ln q, so {held} is left as it was at the {dry} points where it is not "
            "positive."
        )
    return notes


def _under_floors(alignment: Alignment) -> list[str]:
    fields, rows = alignment.background.fields, alignment.space.extras
    shares = [
        f"{share:.1%} of the points of {row.of}"
        for row in rows
        if row.of in fields and (share := np.mean(fields[row.of] < row.floor))
    ]
    text = f"B holds transforms. Under the floor lie {', '.join(shares)}, which change as it would."
    return [text] * bool(shares)


def _assumed(alignment: Alignment) -> list[str]:
    ours, theirs = alignment.space.levels, alignment.background.levels
    notes = []
    if "height" in (ours.kind, theirs.kind):
        notes.append("Where height levels need a pressure, it is that of the standard atmosphere.")
    if not (ours.has_pressure and theirs.has_pressure):
        rule = "in their order from the top" if len(ours) == len(theirs) else "by their numbers"
        if ours != theirs and any(map(alignment.space.levels_of, alignment.chain.variables)):
            notes.append(f"B's levels are matched to the background's {rule}.")
    elif "ps" not in alignment.background.fields and ours != theirs:
        moving = alignment.b_column("t").b.any() or alignment.column("t").b.any()
        notes += ["With no ps in the background, B's levels are placed at a standard one."] * int(
            moving
        )
    if alignment.b_grid != alignment.space.geometry.grid:
        notes.append("B has no map of its own, and is laid on the background's grid.")
    return notes


def _beyond_levels(alignment: Alignment) -> list[str]:
    background = alignment.background
    field = alignment.surface_pressure
    extremes = np.array([[np.nanmin(field)], [np.nanmax(field)]], float)
    groups: dict[str, list[str]] = {}
    for name in background.fields:
        if not alignment.form_in_b(name) or alignment.space.describe(name).at_surface:
            continue
        ours, theirs = alignment.b_column(name), alignment.column(name)
        low, high = (ours.bracket(theirs.coordinate(ps)[:, 0], ps).inside for ps in extremes)
        beyond = ~(low & high)
        if beyond.any():
            left = np.array(background.level_indices(name))[beyond].tolist()
            groups.setdefault(str(background.levels.select(left)), []).append(name)
    return [
        f"There is no increment of {', '.join(names)} beyond B's levels, as on all or part of "
        f"{levels}."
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
