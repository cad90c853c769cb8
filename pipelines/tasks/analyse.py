"""The 3D-Var from files: a background in any format, and a table of observations."""

import json
import logging
import math
from dataclasses import replace
from typing import Any

import xarray as xr

from bstats.analysis import results
from bstats.analysis.minimisers import MAX_ITERATIONS, TOLERANCE, Minimiser
from bstats.analysis.outer_loops import BACKGROUND_CHECK, OUTER_LOOPS, Settings, analyse_state
from bstats.analysis.state import State
from bstats.analysis.table import TableLike, read_table
from bstats.cores import using_cores
from bstats.formats.b_file import BLike, read_chain
from bstats.output import PathLike, check_output, write_netcdf

from ..archive.decoding import state as archive
from ..archive.decoding.state_output import own_pressure, with_followers
from ..archive.decoding.wrf_start import Followers
from .strict import refuse

_log = logging.getLogger("bstats")


def analyse(
    b: BLike,
    background: archive.Source,
    observations: TableLike,
    output: PathLike | None = None,
    *,
    time: Any = None,
    level_type: str | None = None,
    minimiser: str = "cg",
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    outer_loops: int = OUTER_LOOPS,
    background_check: float = BACKGROUND_CHECK,
    huber: float | None = None,
    skip_bad: bool = False,
    strict: bool = False,
    workers: int | None = None,
) -> xr.Dataset:
    """Analyse observations by incremental 3D-Var, and write to `output` if that is given.

    `background` is one or more files, a manifest or a dataset; `observations` is a CSV file, a
    data frame or a dataset. The options are the command's. The result is the background's own
    dataset with the analysis in its variables, an `increment_` of each, and diagnostics along the
    dimensions `observation` and `iteration`. Its attribute `converged` is 1 or 0.

    With `strict` it is an error not to converge, to skip a row, or to doubt the result.
    `workers` is the number of threads, by default the allocation's cores; it changes no result.
    """
    method = Minimiser(minimiser, tolerance, max_iterations)
    settings = Settings(method, outer_loops, background_check, huber)
    check_output(output, [b, observations])
    with using_cores(workers):
        chain = read_chain(b)
        table = read_table(observations, skip_bad=skip_bad, extras=chain.space.extras)
        source = archive.read_state(
            background,
            time=time,
            level_type=level_type,
            allow_missing=True,
            extras=chain.space.extras,
        )
        check_output(output, source.files)
        state = _as_state(source)
        analysis = analyse_state(chain, state, table.observations, settings, table.reasons)

    notes = source.notes + analysis.notes
    faults = table.skipped + results.unit_warnings(analysis, table)
    faults += analysis.problems + analysis.doubts
    warnings = results.rejection_warnings(analysis, table) + faults
    diagnostics = results.diagnostics(analysis, table, settings)
    result, followers = _with_increments(source, analysis.state)
    notes, warnings = [*notes, *followers.notes], [*warnings, *followers.warnings]
    result = result.assign(diagnostics.variables)
    result.attrs = result.attrs | diagnostics.attrs | {"notes": json.dumps(notes + warnings)}
    for note in notes:
        if note not in source.warnings:
            _log.info(f"Note: {note}")
    for warning in [*source.warnings, *warnings]:
        _log.warning(warning)
    if strict:
        refuse(faults)
    if output is not None:
        write_netcdf(result, output)
    return result


def _as_state(source: archive.State) -> State:
    """With humidity only in the form that the file holds, which is the one to leave unchanged."""
    derived = "q" if source.recipe.routes.humidity == ("rh",) else "rh"
    names, pressure = source.b_names, own_pressure(source)
    fields = {names.get(n, n): field for n, field in source.fields.items() if n != derived}
    extras = tuple(replace(row, name=names[row.name]) for row in source.recipe.routes.extras)
    return State(source.grid, source.levels, fields, source.humidity_levels, pressure, extras)


def _with_increments(source: archive.State, analysed: State) -> tuple[xr.Dataset, Followers]:
    own_names = {ours: theirs for theirs, ours in source.b_names.items()}
    fields = {own_names.get(name, name): field for name, field in analysed.fields.items()}
    before, (after, followers) = source.as_dataset({}), with_followers(source, fields)
    directions = {
        place.stack.name
        for quantity, places in source.forecast.places.items()
        for place in places.values()
        if quantity.endswith("_direction")
    }
    for name in (*source.names, *followers.names):
        new = after.variables[name]
        kept = {key: new.attrs[key] for key in ("units", "grid_mapping") if key in new.attrs}
        attrs = {"long_name": f"analysis minus background of {name}", **kept}
        change = new.values - before.variables[name].values
        if name in directions:
            half = math.pi if str(new.attrs.get("units")).lower().startswith("rad") else 180
            change = (change + half) % (2 * half) - half
        after[f"increment_{name}"] = new.dims, change, attrs
    # The background may itself be an analysis.
    return after.drop_dims(results.DIMENSIONS, errors="ignore"), followers
