"""An xarray Dataset as an archive."""

import hashlib
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import cftime
import numpy as np
import xarray as xr

from ...settings.times import origin_of
from . import layouts
from .arrays import ArrayLocator
from .headers import Header, Index, OpenArrays
from .records import Entry, Position, Scan


@dataclass(frozen=True, eq=False)
class InMemory:
    dataset: xr.Dataset
    path: str = "the dataset"
    omits_chunks = False

    def open(self) -> Any:
        return nullcontext(OpenArrays(self))

    def attrs(self, group: str = "") -> dict[str, Any]:
        return dict(self.dataset.attrs)

    def headers(self) -> dict[str, Header]:
        return {str(name): _header(one) for name, one in self.dataset.variables.items()}

    def read(self, name: str, index: Index | None = None) -> Any:
        variable = self.dataset.variables[name]
        if index is None:
            return _as_numbers(variable)[0]
        # This may be running in a worker, which must not wait for other workers.
        return variable[index].compute(scheduler="synchronous").values

    def identity(self, locator: ArrayLocator, position: Position) -> str:
        digest = hashlib.sha256()
        for name, _ in locator.terms:
            variable = self.dataset.variables[name].isel(dict(position), missing_dims="ignore")
            if variable.chunks:
                digest.update(variable.data.name.encode())
            else:
                digest.update(np.ascontiguousarray(variable.compute().values).data)
        return digest.hexdigest()

    def to_xarray(self) -> xr.Dataset:
        return self.dataset


def _is_cftime(variable: Any) -> bool:
    is_object = variable.dtype == object and variable.size and variable.ndim <= 2
    return bool(is_object and hasattr(variable.values.flat[0], "calendar"))


def _as_numbers(variable: Any) -> tuple[Any, dict[str, str]]:
    """Decoded times as a file would hold them, with the attributes that say so."""
    second = np.timedelta64(1, "s")
    if variable.dtype.kind == "m":
        return variable.values / second, {"units": "seconds"}
    if variable.dtype.kind != "M" and not _is_cftime(variable):
        return variable.values, {}

    # The origin of the units may be the forecast's start, so it is kept.
    origin = str(variable.encoding.get("units", "")).partition(" since ")[2] or "1970-01-01"
    units = f"seconds since {origin}"
    if variable.dtype.kind == "M":
        zero = np.datetime64(origin_of(origin, "proleptic_gregorian"), "s")
        values = (variable.values.astype("M8[s]") - zero) / second
        return values, {"units": units, "calendar": "proleptic_gregorian"}
    calendar = variable.values.flat[0].calendar
    values = np.asarray(cftime.date2num(variable.values, "seconds since 1970-01-01", calendar))
    return values - origin_of(origin, calendar), {"units": units, "calendar": calendar}


def _header(variable: Any) -> Header:
    links = ("coordinates", "grid_mapping", "formula_terms", "bounds")
    attrs = {key: variable.encoding[key] for key in links if key in variable.encoding}
    attrs |= variable.attrs
    if "scale_factor" in variable.encoding or "add_offset" in variable.encoding:
        # xarray unpacks the values, and leaves their range as it was stored.
        attrs = {key: value for key, value in attrs.items() if not key.startswith("valid_")}
    if variable.dtype.kind in "mMO" and variable.ndim <= 2:
        attrs |= _as_numbers(variable)[1]
    return Header(tuple(map(str, variable.dims)), variable.shape, attrs, dtype=variable.dtype)


def scan(dataset: xr.Dataset, context: Scan) -> Iterator[Entry]:
    whole = InMemory(dataset)
    yield from layouts.scan(whole, whole, context)


def cut_out(entry: Entry, whole_state: bool = False) -> Entry:
    """The entry with only its own slice of the dataset, so that a case stays small.

    A `whole_state` keeps the variables that are not read, which its analysis must have too.
    """
    whole: Any = entry.stacks[0].file
    locators: list[Any] = [stack.locator for stack in entry.stacks]
    names = [name for locator in locators for name, _ in locator.terms]
    # An analysis is written from this slice, and must keep its map.
    maps = (whole.dataset[name].attrs.get("grid_mapping") for name in names)
    names += [name for name in dict.fromkeys(maps) if name in whole.dataset.data_vars]
    place = {dim: slice(index, index + 1) for dim, index in entry.position}
    kept = whole.dataset if whole_state else whole.dataset[names]
    part = InMemory(kept.isel(place, missing_dims="ignore"))
    return Entry(entry.moment, tuple(replace(stack, file=part) for stack in entry.stacks))
