"""From an increment of B's variables on B's grid to the analysis on the background's."""

import math
from dataclasses import replace

import numpy as np

from bstats.atmosphere import pseudo_rh_unit
from bstats.extras import changed_by
from bstats.geometry.interpolation import stencil
from bstats.variables import Array, Fields, form_of

from .state import Alignment, State
from .vertical import bracket

# Grid points at a time: bounds the memory that the stencils take.
_BATCH = 20_000


def add_increment(alignment: Alignment, increment: Fields) -> State:
    """The background with the increment added. What B does not reach stays exactly as it was."""
    background = alignment.background
    wanted = {n: field for n, field in increment.items() if alignment.form_in_background(n)}
    change = _on_background(alignment, wanted)
    fields = dict(background.fields)
    for row in (row for row in map(alignment.space.describe, change) if row.role != "humidity"):
        if row.is_logarithm:
            fields[row.of] = fields[row.of] * np.exp(change[row.name])
        elif row.transform:
            fields[row.of] = changed_by(row, fields[row.of], change[row.name])
        else:
            fields[row.name] = fields[row.name] + change[row.name]
    # Last, as saturation follows the new temperature and pressure.
    if form := form_of("q", change):
        fields |= _humidity(alignment, fields, form, change[form])
    return replace(background, fields=fields)


def _humidity(alignment: Alignment, analysed: Fields, form: str, change: Array) -> Fields:
    background = alignment.background
    held = str(form_of("q", background.fields))
    before = background.fields[held]
    is_pseudo = form == "rh" and alignment.space.pseudo_rh and alignment.converts_humidity
    if form == "lnq":
        # Without a floor, there is no logarithm to add to where the humidity is not positive.
        after = before + (before + alignment.humidity_shortfall).clip(0) * np.expm1(change)
        if held == "q":
            return {held: after}
    elif form == held and not is_pseudo:
        return {held: before + change}

    alignment.require_humidity_conversion()
    old, new = background.saturation(), replace(background, fields=analysed).saturation()
    unit = pseudo_rh_unit(old) if is_pseudo else 1
    if held == "q":
        after = before + change * unit if is_pseudo else (before / old + change) * new
    elif form == "lnq":
        after = after * old / new
    else:
        after = (before * old + change * unit) / new
    return {held: np.where((change != 0) & np.isfinite(after), after, before)}


def _on_background(alignment: Alignment, increment: Fields) -> Fields:
    """B's variables on the background's grid and levels, and zero beyond B's own."""
    background = alignment.background
    size = math.prod(background.grid.shape)
    same_grid = background.grid == alignment.b_grid
    # A sparse matrix wants the levels of a point side by side.
    flat = {name: field.reshape(len(field), -1).T for name, field in increment.items()}
    if not same_grid:
        flat = {name: np.ascontiguousarray(field) for name, field in flat.items()}
        latitude, longitude = (angle.ravel() for angle in background.grid.points())
    counts = {n: len(background.fields[str(alignment.form_in_background(n))]) for n in flat}
    result = {name: np.empty((count, size)) for name, count in counts.items()}
    ps = np.nan_to_num(alignment.surface_pressure.ravel(), nan=1e5).astype(float)
    for start in range(0, size, _BATCH):
        part = slice(start, start + _BATCH)
        if same_grid:
            columns = {name: field[part].T for name, field in flat.items()}
        else:
            columns = _at_places(alignment, flat, latitude[part], longitude[part])
        for name, values in columns.items():
            result[name][:, part] = _on_levels(alignment, name, values, ps[part])
    return {name: field.reshape(-1, *background.grid.shape) for name, field in result.items()}


def _at_places(alignment: Alignment, flat: Fields, latitude: Array, longitude: Array) -> Fields:
    is_vector = {name: alignment.space.describe(name).is_component for name in flat}
    matrices = {
        vector: stencil(alignment.b_grid, latitude, longitude, vector=vector).level_matrix()
        for vector in set(is_vector.values())
    }
    columns = {name: (matrices[is_vector[name]] @ field).T for name, field in flat.items()}
    if any(is_vector.values()):
        grids = alignment.b_grid, alignment.background.grid
        angle = np.subtract(*(alignment.rotation(grid, latitude, longitude) for grid in grids))
        u, v, cos, sin = columns["u"], columns["v"], np.cos(angle), np.sin(angle)
        columns |= {"u": u * cos - v * sin, "v": u * sin + v * cos}
    return columns


def _on_levels(alignment: Alignment, name: str, columns: Array, ps: Array) -> Array:
    if alignment.space.describe(name).at_surface:
        return columns
    source, target = alignment.b_column(name), alignment.column(name)
    if np.array_equal(source.a, target.a) and np.array_equal(source.b, target.b):
        return columns
    coordinate = source.coordinate(ps)
    brackets = (bracket(coordinate, level) for level in target.coordinate(ps))
    return np.array([w.blend(np.take_along_axis(columns, w.levels, axis=0)) for w in brackets])
