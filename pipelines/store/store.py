"""The sample store: truncated differences in Zarr, one group for each pair or ensemble.

A group's name holds a fingerprint of the files that it was made from, and a group never changes
once it is there. So jobs share a store without locks, and changed input is never mistaken for old.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bstats.errors import BstatsError
from bstats.formats.b_file import check_version
from bstats.geometry.space import Space
from bstats.variables import (
    HUMIDITIES,
    MEAN_STATE_VARIABLES,
    Array,
    Fields,
    describe,
)

from ..archive.decoding.differences import Difference
from ..archive.decoding.humidity import PSEUDO_RH
from ..settings.schema import Settings
from . import zarr_group

FORMAT = "bstats samples"
# 2 has a floor under ln q, and pseudo-RH. A store that needs neither is still of version 1.
FORMAT_VERSION = 2
_PREFIX = "case_"
_DTYPE = "float32"


@dataclass(frozen=True)
class Entry:
    """The samples of one pair, or of one ensemble at one time."""

    name: str
    time: str
    members: tuple[str, ...]


class Decoding(NamedTuple):
    """The settings that a store's samples were made with, besides those that its space shows."""

    method: str
    leads: tuple[float, ...] | None
    box: tuple[float, ...] | None
    rim: int

    @classmethod
    def of(cls, settings: Settings) -> "Decoding":
        # For the other methods, leads only choose among samples.
        leads = settings.leads if settings.method == "nmc" else None
        return cls(settings.method, leads, settings.box, settings.rim)


def entry_for(time: str, members: tuple[str, ...], fingerprint: str) -> Entry:
    digest = _digest([time, members, fingerprint])
    return Entry(f"{_PREFIX}{re.sub(r'[^0-9T]', '', time)}_{digest}", time, members)


def is_sample_store(path: Path) -> bool:
    try:
        return zarr_group.read_attributes(path).get("format") == FORMAT
    except (OSError, ValueError, AttributeError):
        return False


def store_name(space: Space, decoding: Decoding) -> str:
    """A name for a store in a work folder that no store of other settings has."""
    signature, version = _signature(space, decoding), _version(space, decoding)
    return f"samples_{_digest([signature, version] if version > 1 else signature)}.zarr"


def gives_pseudo_rh(space: Space, decoding: Decoding) -> bool:
    """Whether forecasts that give these variables must have what saturation needs."""
    held = set(space.variables)
    converts = len(held & set(HUMIDITIES)) > 1 or ("t" in held and space.levels.has_pressure)
    return decoding.method != "differences" and "rh" in held and converts


def _version(space: Space, decoding: Decoding) -> int:
    has_floor = decoding.method != "differences" and "lnq" in space.variables
    return FORMAT_VERSION if has_floor or gives_pseudo_rh(space, decoding) else 1


@dataclass(frozen=True)
class Store:
    """All its samples have the floor of its `space`, and pseudo-RH or not, whenever they came."""

    path: Path
    space: Space
    decoding: Decoding
    has_pseudo_rh: bool = False

    @property
    def arrays(self) -> dict[str, str]:
        """Those of a sample, each with the variable that it is a form of."""
        own = {name: name for name in self.space.variables}
        return own | {PSEUDO_RH: "rh"} if self.has_pseudo_rh else own

    @property
    def lacks_floor(self) -> bool:
        return (
            self.decoding.method != "differences"
            and "lnq" in self.space.variables
            and not self.space.humidity_floor
        )

    @property
    def lacks_pseudo_rh(self) -> bool:
        """Whether a new store of the same forecasts would have it, and this has not."""
        return gives_pseudo_rh(self.space, self.decoding) and not self.has_pseudo_rh

    @classmethod
    def open(cls, path: Path) -> "Store":
        if not is_sample_store(path):
            raise BstatsError(f"{path} is not a sample store. Give a new path, or remove it.")
        attrs = zarr_group.read_attributes(path)
        check_version(str(path), attrs, FORMAT_VERSION)
        with _intact(path):
            dataset = xr.Dataset(zarr_group.read_arrays(path, attrs["arrays"]), attrs=attrs)
        space = Space.from_dataset(dataset)
        leads, box = (attrs[key] and tuple(attrs[key]) for key in ("leads", "box"))
        decoding = Decoding(attrs["method"], leads, box, attrs["rim"])
        return cls(path.absolute(), space, decoding, attrs.get("has_pseudo_rh", False))

    @classmethod
    def open_or_create(
        cls, path: Path, space: Space, decoding: Decoding, *, pseudo_rh: bool = True
    ) -> "Store":
        """A store for one run alone can do without `pseudo_rh`, if its model does."""
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            dataset = space.to_dataset()
            dataset.attrs |= {
                "format": FORMAT,
                "format_version": _version(space, decoding),
                "has_pseudo_rh": pseudo_rh and gives_pseudo_rh(space, decoding),
                **decoding._asdict(),
                "arrays": list(dataset.variables),
            }
            zarr_group.write_group(path, dataset)
        store = cls.open(path)
        held = _signature(store.space, store.decoding)
        for key, wanted in _signature(space, decoding).items():
            if held[key] != wanted:
                raise BstatsError(
                    f"The store {path} was made with other {key}: it has {held[key]}, and this run "
                    f"{wanted}. Give a new path, or the options that it was made with."
                )
        zarr_group.remove_abandoned(path)
        return store

    def entries(self) -> list[Entry]:
        entries = []
        for folder in sorted(self.path.glob(f"{_PREFIX}*")):
            try:
                attrs = zarr_group.read_attributes(folder)
            except (OSError, ValueError):
                # Another job may just have replaced it.
                if not folder.exists():
                    continue
                with _intact(folder):
                    raise
            entries.append(Entry(folder.name, attrs["time"], tuple(attrs["members"])))
        return sorted(entries, key=lambda entry: (entry.time, entry.members))

    def holds(self, entry: Entry) -> bool:
        """Whether the entry is there and whole. One that was damaged since is removed."""
        folder = self.path / entry.name
        if not folder.exists():
            return False
        sizes = {name: 4 * math.prod(self.shape(name)) for name in self.arrays}
        try:
            whole = zarr_group.read_attributes(folder) and all(
                [chunk.stat().st_size for chunk in (folder / name).glob("c.*")]
                == [size] * len(entry.members)
                for name, size in sizes.items()
            )
        except (OSError, ValueError):
            whole = False
        if not whole:
            self.remove(entry)
        return bool(whole)

    def remove(self, entry: Entry) -> None:
        zarr_group.remove_group(self.path / entry.name)

    def shape(self, name: str) -> tuple[int, ...]:
        return self.space.count(self.arrays[name]), *self.space.geometry.stored_shape

    def write(self, entry: Entry, differences: Sequence[Difference]) -> None:
        space, geometry = self.space, self.space.geometry
        horizontal = geometry.dims if len(geometry.stored_shape) == 2 else ("coefficient",)
        variables = {}
        for array, name in self.arrays.items():
            long_name = replace(space, pseudo_rh=array == PSEUDO_RH).long_name(name)
            fields = [difference.fields[array] for difference in differences]
            stacked = fields[0][None] if len(fields) == 1 else np.stack(fields)
            variables[array] = xr.Variable(
                ("sample", space.level_dim(name), *horizontal),
                stacked.astype(_DTYPE, copy=False),
                describe(name).attrs | {"long_name": long_name},
            )
        for name in differences[0].mean_state:
            means = np.mean([item.mean_state[name] for item in differences], axis=0, dtype=float)
            dims = (space.level_dim(name), geometry.dims[0])
            variables[f"mean_{name}"] = xr.Variable(dims, means, describe(name).attrs)
        attrs = {
            "time": entry.time,
            "members": entry.members,
            "archive_mean_square": [item.mean_square for item in differences],
            "nonpositive_humidity": [item.nonpositive_humidity for item in differences],
        }
        zarr_group.write_group(self.path / entry.name, xr.Dataset(variables, attrs=attrs), "sample")

    def read(self, entry: Entry, member: int, name: str, levels: Sequence[int]) -> Array:
        """Some levels, in rising order, of one field of one sample."""
        _, *horizontal = self.shape(name)
        first, shape = levels[0], (levels[-1] - levels[0] + 1, *horizontal)
        folder = self.path / entry.name
        with _intact(folder):
            skip = first * math.prod(horizontal)
            values = zarr_group.read_chunk(folder / name, _DTYPE, shape, member, skip)
        return values if len(levels) == len(values) else values[np.subtract(levels, first)]

    def read_records(self, entry: Entry) -> dict[str, Any]:
        with _intact(self.path / entry.name):
            return zarr_group.read_attributes(self.path / entry.name)

    def read_mean_state(self, entry: Entry) -> Fields:
        folder, rows = self.path / entry.name, self.space.geometry.shape[0]
        with _intact(folder):
            return {
                name: zarr_group.read_chunk(array, "float64", (self.space.count(name), rows))
                for name in MEAN_STATE_VARIABLES
                if (array := folder / f"mean_{name}").exists()
            }


def _signature(space: Space, decoding: Decoding) -> dict[str, str]:
    """All that makes the samples of two runs unlike, in words that a message can show."""
    geometry, levels = space.geometry, space.levels
    points = np.round([*geometry.row_latitudes, *np.ravel(geometry.grid.points())[::7]], 4) + 0.0
    coefficients = f" with coefficients {_digest([levels.a, levels.b])}" if levels.a else ""
    return {
        "method": decoding.method,
        "leads": " − ".join(f"{lead:g} h" for lead in decoding.leads or ()),
        "truncation or area": f"{geometry}",
        "grid points": _digest([geometry.shape, len(geometry.bands), points.tolist()]),
        "levels": f"{levels}{coefficients}",
        "humidity levels": f"{space.humidity_levels or levels}",
        "variables": ", ".join(sorted(space.variables)),
    }


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]


@contextmanager
def _intact(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError) as error:
        raise BstatsError(
            f"{folder} is damaged, was replaced by another job, or cannot be seen from a worker "
            f"({error}). Ingest again to mend it, on a file system that all workers share."
        ) from error
