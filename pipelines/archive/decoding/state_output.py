"""A changed state as a dataset, in the form of the files that it was read from."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

from bstats.atmosphere import EPSILON
from bstats.geometry.grids import GlobalGrid
from bstats.geometry.levels import Levels
from bstats.variables import (
    Array,
    Fields,
)

from ..planning.holdings import Place
from ..readers.arrays import ArrayLocator, BetweenLevels
from . import regridding, wrf_start
from .forecast import Decoder, OpenFiles
from .state_fields import StateFields
from .wrf_start import Followers

# A changed value may lie outside the range that the file's integers cover.
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_STORAGE = ("chunksizes", "chunks", "preferred_chunks", "original_shape", "contiguous", "source")


def as_dataset(state: StateFields, new_fields: Fields) -> xr.Dataset:
    return with_followers(state, new_fields)[0]


def with_followers(state: StateFields, new_fields: Fields) -> tuple[xr.Dataset, Followers]:
    """The dataset, and what else was changed in it so that its model can start from it."""
    for name, values in new_fields.items():
        if name not in state.fields or np.shape(values) != state.fields[name].shape:
            raise ValueError(f"the state has no field {name} of shape {np.shape(values)}")
    with OpenFiles() as files, np.errstate(all="ignore"):
        decoder = Decoder(state.forecast, state.recipe, files, allow_missing=True)
        old, new = (_quantities(state, decoder, fields) for fields in ({}, new_fields))
        if not _keeps_form(state):
            return _plain(state, new), Followers()
        # Adding the change leaves alone what reading lost, such as the detail of staggered winds.
        # A speed and a direction change through u and v.
        names = [*state.recipe.routes.wind, *(name for name in _changeable(state) if name in new)]
        changes = decoder.as_stored({name: np.nan_to_num(new[name] - old[name]) for name in names})
    dataset, followers = _in_own_form(state, changes), Followers()
    if new_fields and wrf_start.is_wrf(dataset):
        with np.errstate(all="ignore"):
            followers = wrf_start.make_consistent(_in_own_form(state, {}), dataset)
    for name in (*changeable(state), *followers.names):
        variable = dataset.variables[name]
        if np.dtype(variable.encoding.get("dtype", float)).kind != "f":
            variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _PACKING}
    for variable in dataset.variables.values():
        kept = {key: value for key, value in variable.encoding.items() if key not in _STORAGE}
        # xarray would give a fill value to each variable that had none.
        variable.encoding = {"_FillValue": None} | kept
    return dataset, followers


def changeable(state: StateFields) -> list[str]:
    if not _keeps_form(state):
        return _plain_names(state)
    places = (at for name in _changeable(state) for at in state.forecast.places[name].values())
    return list(dict.fromkeys(place.stack.name for place in places))


def own_pressure(state: StateFields) -> Array | None:
    """The files' pressure at the points of humidity, if they have one beside their levels'."""
    if not (state.recipe.routes.pressure and state.recipe.humid):
        return None
    with OpenFiles() as files:
        decoder = Decoder(state.forecast, state.recipe, files, allow_missing=True)
        return decoder.read("p", list(state.recipe.humid)).astype(float)


def _keeps_form(state: StateFields) -> bool:
    """Whether the files are of named arrays, and no variable is spread over several."""
    for name, levels in state.forecast.places.items():
        are_arrays = all(isinstance(at.stack.locator, ArrayLocator) for at in levels.values())
        if not are_arrays or len(state.forecast.paths([name])) > 1:
            return False
    return state.recipe.routes.wind in ((), ("u", "v"))


def _changeable(state: StateFields) -> list[str]:
    return [name for name in state.recipe.routes.inputs if name != "p"]


def _quantities(state: StateFields, decoder: Decoder, new_fields: Fields) -> Fields:
    """Every quantity that a file may hold, from the state's fields with some replaced."""
    routes, humid = state.recipe.routes, list(state.recipe.humid)
    fields, everywhere = state.fields | new_fields, list(range(len(state.levels)))
    if routes.pressure:
        fields["p"] = decoder.read("p", everywhere)
    if "q" in fields and "rh" in fields:
        moist = {name: fields[name][humid] for name in ("t", "p") if name in fields}
        saturation = decoder.saturation(fields | moist, humid)
        if "rh" in new_fields and "q" not in new_fields:
            fields["q"] = fields["rh"] * saturation
        fields["rh"] = fields["q"] / saturation
    if "q" in fields:
        fields["mixing_ratio"] = fields["q"] / (1 - fields["q"])
        if "lnq" in routes.humidity:
            fields["lnq"] = np.log(np.maximum(fields["q"], np.finfo(np.float32).tiny))
    if routes.temperature not in ((), ("t",)):
        fields["theta"] = fields["t"] / decoder.exner(fields, everywhere)
    if "moist_theta" in routes.temperature:
        fields["moist_theta"] = fields["theta"] * (1 + fields["mixing_ratio"] / EPSILON)
    if "ps" in fields:
        fields["lnps"] = np.log(fields["ps"])
    return fields


def _in_own_form(state: StateFields, changes: Fields) -> xr.Dataset:
    positions: dict[Any, dict[str, slice]] = {}
    for places in state.forecast.places.values():
        for stack, position, _ in places.values():
            here = positions.setdefault(stack.file, {})
            here |= {dim: slice(index, index + 1) for dim, index in position}
    parts = {}
    with ExitStack() as opened:
        for file, place_in_file in positions.items():
            whole = file.to_xarray()
            if whole is not getattr(file, "dataset", None):
                opened.enter_context(whole)
            parts[file] = whole.isel(place_in_file).compute().copy(deep=True)
    amounts = {row.name for row in state.recipe.routes.extras if row.is_amount}
    for quantity, change in changes.items():
        for field, place in zip(change, state.forecast.places[quantity].values(), strict=True):
            moved = regridding.move(field[None], state.grid, place.stack.grid)[0]
            _add(parts[place.stack.file], place, moved, quantity in amounts)
    dataset, *others = parts.values()
    if others:
        dataset = xr.merge(parts.values(), "override", "outer", combine_attrs="override")
    return dataset


def _add(dataset: xr.Dataset, place: Place, change: Array, is_amount: bool) -> None:
    locator = place.stack.locator
    assert isinstance(locator, ArrayLocator)
    (name, packing), (level, rows, columns) = locator.terms[0], locator.axes
    variable = dataset.variables[name]
    scale = packing.scale / variable.encoding.get("scale_factor", 1.0)
    if variable.dtype.kind != "f":
        variable.data = variable.values.astype(np.float32)
    places: dict[Any, Any] = {rows: slice(None), columns: slice(None)}
    change = locator.order.undo(change) / scale
    is_transposed = rows and variable.dims.index(columns) < variable.dims.index(rows)
    shares = {place.level: 1.0}
    if isinstance(locator, BetweenLevels):
        # The model sets the ground's and the top's itself.
        faces = place.level, place.level + 1
        shares = {face: 0.5 for face in faces if 0 < face < variable.sizes[level] - 1}
    for places[level], share in shares.items():
        index = tuple(places.get(str(dim), 0) for dim in variable.dims)
        old = variable.values[index]
        new = old + share * (change.T if is_transposed else change)
        # A change of units, or of grid, can take away a little more than is there.
        variable.values[index] = np.maximum(new, np.minimum(old, 0)) if is_amount else new


def _plain_names(state: StateFields) -> list[str]:
    """Humidity in the one form that the file had."""
    has_rh = state.recipe.routes.humidity == ("rh",)
    return [name for name in state.fields if name != ("q" if has_rh else "rh")]


def _plain(state: StateFields, fields: Fields) -> xr.Dataset:
    dataset, dims = _plain_grid(state)
    for name in _plain_names(state):
        row = state.recipe.routes.row(name)
        attrs = row.attrs
        if row.role != "extra":
            along_map = row.is_component and "crs" in dataset
            attrs["standard_name"] = row.archived.standard_names.split()[along_map]
        attrs |= {"grid_mapping": "crs"} if "crs" in dataset else {}
        if row.at_surface:
            dataset[name] = dims, fields[name][0].astype(np.float32), attrs
            continue
        own = state.humidity_levels if row.levels == "humid" else None
        dim = "humidity_level" if own else "level"
        if row.own_levels:
            own, dim = state.levels.select(state.recipe.indices(name)), f"{name}_level"
        dataset[name] = (dim, *dims), fields[name].astype(np.float32), attrs
        _add_levels(dataset, dim, own or state.levels)
    moment = state.forecast.moment
    if moment.calendar == "standard":
        for name, seconds in ("time", moment.valid), ("forecast_reference_time", moment.start):
            if seconds is not None:
                dataset.coords[name] = (), np.datetime64(seconds, "s"), {"standard_name": name}
    return dataset.assign_attrs(Conventions="CF-1.8")


def _plain_grid(state: StateFields) -> tuple[xr.Dataset, tuple[str, ...]]:
    grid = state.grid
    north = {"standard_name": "latitude", "units": "degrees_north"}
    east = {"standard_name": "longitude", "units": "degrees_east"}
    latitude, longitude = grid.points()
    if isinstance(grid, GlobalGrid) and grid.is_reduced:
        coords = {"latitude": ("point", latitude, north), "longitude": ("point", longitude, east)}
        return xr.Dataset(coords=coords), ("point",)
    if isinstance(grid, GlobalGrid) or grid.projection.startswith("+proj=longlat"):
        rows = latitude[:, 0]
        columns = longitude[0] if isinstance(grid, GlobalGrid) else np.array(grid.x)
        coords = {"latitude": ("latitude", rows, north), "longitude": ("longitude", columns, east)}
        return xr.Dataset(coords=coords), ("latitude", "longitude")

    import pyproj

    dims = "y", "x"
    dataset = xr.Dataset({"crs": ((), 0, pyproj.CRS(grid.projection).to_cf())})
    for dim, axis, angle in ("y", grid.y, "grid_latitude"), ("x", grid.x, "grid_longitude"):
        attrs = {"standard_name": f"projection_{dim}_coordinate", "units": "m"}
        attrs = {"standard_name": angle, "units": "degrees"} if grid.is_angular else attrs
        dataset.coords[dim] = dim, np.array(axis), attrs
    points = {"latitude": (dims, latitude, north), "longitude": (dims, longitude, east)}
    return dataset.assign_coords(points), dims


def _add_levels(dataset: xr.Dataset, dim: str, levels: Levels) -> None:
    attrs = {"long_name": levels.long_name, "units": levels.units, "axis": "Z"}
    falls = levels.values[0] > levels.values[-1] or levels.kind == "height"
    attrs["positive"] = "up" if falls else "down"
    if levels.kind == "sigma":
        attrs["standard_name"] = "atmosphere_sigma_coordinate"
    if levels.kind == "hybrid":
        attrs["standard_name"] = "atmosphere_hybrid_sigma_pressure_coordinate"
        attrs["formula_terms"] = f"ap: {dim}_a b: {dim}_b ps: ps"
        dataset[f"{dim}_a"] = dim, np.array(levels.a), {"units": "Pa"}
        dataset[f"{dim}_b"] = dim, np.array(levels.b), {"units": "1"}
    dataset.coords[dim] = dim, np.array(levels.values), attrs
