"""One full state from any format, and the way back to the form that it came in."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bstats.errors import BstatsError
from bstats.geometry.grids import GlobalGrid, MapGrid
from bstats.geometry.space import Space
from bstats.units import factor_between
from bstats.variables import (
    OBSERVED,
    Fields,
    Variable,
)

from ...settings.quantities import QUANTITIES
from ...settings.schema import PathLike
from ...settings.spelling import date_text, some
from ..planning import pairing
from ..planning.pairing import Pairing, Run
from ..planning.recipe import Recipe, space_of
from ..planning.survey import Survey, survey
from . import duplicates, regridding, state_output
from .b_extras import asking_for, extras_in, matched
from .checks.run import checked_plan
from .forecast import Decoder, OpenFiles, slabs
from .state_fields import StateFields

Source = PathLike | Iterable[PathLike] | xr.Dataset

logger = logging.getLogger("bstats")


class State(StateFields):
    def as_dataset(self, new_fields: Mapping[str, Any]) -> xr.Dataset:
        """The state with these of u, v, t, ps, and q (or else rh) replaced.

        NetCDF, Zarr and xarray keep their names, dimensions, order, units and staggering, and
        their other variables. GRIB gives a plain CF dataset on the same grid.
        """
        return state_output.as_dataset(self, dict(new_fields))

    @property
    def names(self) -> list[str]:
        """The variables of `as_dataset` that new fields can change."""
        return state_output.changeable(self)


def read_state(
    source: Source,
    *,
    time: Any = None,
    allow_missing: bool = False,
    extras: Sequence[Variable] = (),
    **options: Any,
) -> State:
    """`time` is the valid time, needed only where the source holds several.

    `options` are keys of `Settings`, such as `level_type`, `leads` and `members`. With
    `allow_missing`, missing points are NaN; otherwise they are an error. Those of a B's `extras`
    that the source has, under any name, are read in B's units.
    """
    found = _survey(source, options, extras)
    found.context.extras_are_optional = True
    run = _only_run(found, time)
    # Only those that are used may have a say in the plan, or in the notes.
    chosen = matched(extras, list(extras_in([run.entries]).values()))
    found.context.extras = dict.fromkeys(chosen, True)
    for row in (row for row in extras if not row.transform and row not in chosen.values()):
        if offer := found.context.misfits.get(row.name) or found.context.misfits.get(row.known):
            found.context.note(
                f"The background's {offer.name} is in '{offer.units}', so it is not B's {row.name}."
            )
    return _read(found, run, allow_missing, chosen)


def read_any_state(source: Source) -> State:
    """The fullest of a source's states, with NaN at missing points."""
    found = _survey(source, {})
    return _read(found, pairing.fullest_run(found), True, {})


def _read(found: Survey, run: Run, allow_missing: bool, extras: Mapping[str, Variable]) -> State:
    recipe, held, _ = checked_plan(Pairing(found, [[run]], []))
    spin = tuple(pair for pair in recipe.spectral if pair[0] in recipe.routes.wind)
    recipe = _in_units_of(extras, replace(recipe, spectral=spin), run)
    forecast = duplicates.resolve(held[0][0], recipe, found.context)
    with OpenFiles() as files, np.errstate(all="ignore"):
        fields = _fields(Decoder(forecast, recipe, files, allow_missing=allow_missing))
    levels = recipe.described_levels
    humid = levels.select(recipe.humid) if 0 < len(recipe.humid) < len(levels) else None
    assert isinstance(recipe.grid, GlobalGrid | MapGrid)
    notes, paths = list(found.context.notes), forecast.paths()
    time, warnings = run.moment.time, tuple(found.context.warnings)
    names = {own: row.name for own, row in extras.items()}
    origin = time, paths, notes, recipe, forecast, warnings, names
    return State(recipe.grid, levels, humid, fields, *origin)


def _in_units_of(extras: Mapping[str, Variable], recipe: Recipe, run: Run) -> Recipe:
    rows, factors = [], dict(recipe.factors)
    for own in (own for own in recipe.routes.extras if own.name in extras):
        row = extras[own.name]
        factor = factor_between(own.units, row.units, row.molar_mass)
        if not factor or own.at_surface != row.at_surface:
            theirs, ours = (
                f"in {one.units} {'at the surface' if one.at_surface else 'on levels'}"
                for one in (own, row)
            )
            raise BstatsError(
                f"{own.name} is {theirs} in {run}, and {ours} in B. Give a background of the kind "
                f"that B was made from; or, if only its header differs, give 'units: {{{own.name}: "
                "...}' in a manifest."
            )
        factors[own.name] = factor * recipe.factor(own.name)
        rows.append(replace(row, name=own.name, own_levels=own.own_levels, archived=own.archived))
    routes = replace(recipe.routes, extras=tuple(rows))
    return replace(recipe, routes=routes, factors=tuple(factors.items()))


def read_space(source: Source, **options: Any) -> Space:
    """The geometry, levels and variables of a source; it needs no pairs."""
    found = _survey(source, options)
    alone = Pairing(found, [[pairing.fullest_run(found)]], [])
    recipe = checked_plan(alone, levels_only=True).recipe
    for _, outcome, text in found.context.findings:
        if outcome in ("corrected", "warning"):
            logger.log(logging.WARNING if outcome == "warning" else logging.INFO, "%s", text)
    return space_of(recipe, found.settings)


def _survey(source: Source, options: dict[str, Any], extras: Sequence[Variable] = ()) -> Survey:
    # The ensemble method is the one that takes full fields at any lead.
    settings = asking_for(extras, source, options | {"method": "ensemble"})
    found = survey(settings, source if isinstance(source, xr.Dataset) else None, exact_times=True)
    if found.damaged:
        raise BstatsError(f"{found.damaged[0]} Fetch it again.")
    if not found.leads:
        raise BstatsError(pairing.why_none(found))
    return found


def _only_run(found: Survey, time: Any) -> Run:
    runs = [Run(*item) for item in found.forecasts.items()]
    where = some(found.settings.sources, 3) or "the dataset"
    times = some(sorted(found.times - {""}), 12) or "none"
    if time is not None:
        try:
            wanted = date_text(time)
        except ValueError as error:
            raise BstatsError(f"time: {error}.") from None
        runs = [run for run in runs if run.moment.time == wanted]
    if not runs:
        raise BstatsError(f"{where} has no such state. Its valid times are: {times}.")
    if len({run.moment.time for run in runs}) > 1:
        raise BstatsError(f"{where} holds several valid times: {times}. Choose one with --time.")
    if len(runs) > 1:
        raise BstatsError(
            f"{where} holds several states: {some((run.moment for run in runs), 4)}. Name the file "
            "of one, or a manifest that chooses one by 'leads' and 'members'."
        )
    return runs[0]


def _fields(decoder: Decoder) -> Fields:
    recipe = decoder.recipe
    surface = decoder.surface
    fields = {name: values.astype(float) for name, values in surface.items() if name in OBSERVED}
    for indices in slabs(recipe, 1) if recipe.routes.core_inputs != recipe.routes.surface else ():
        slab = _winds(decoder, indices) | decoder.thermodynamics(indices)
        for name, values in slab.items():
            own = recipe.humid if QUANTITIES[name].levels == "humid" else range(len(recipe.levels))
            if name in OBSERVED and indices[0] in own:
                if name not in fields:
                    fields[name] = np.empty((len(own), *recipe.grid.shape))
                fields[name][own.index(indices[0])] = values[0]
    extras = {
        row.name: decoder.read(row.name, recipe.indices(row.name)).astype(float)
        for row in recipe.routes.extras
    }
    return {name: fields[name] for name in OBSERVED if name in fields} | extras


def _winds(decoder: Decoder, indices: list[int]) -> Fields:
    recipe, names = decoder.recipe, decoder.recipe.routes.wind
    if names in ((), ("u", "v")):
        return decoder.winds(indices)
    if not isinstance(recipe.grid, GlobalGrid):
        return {}
    first, second = decoder.winds(indices).values()
    u, v = regridding.winds_from(names[0], first, second, recipe.grid_of(names[0]), recipe.grid)
    return {"u": u, "v": v}
