"""The sample store: truncated differences in Zarr, one group for each pair or ensemble.

A group's name holds a fingerprint of the files that it was made from, and a group never changes
once it is there. So jobs share a store without locks, and changed input is never mistaken for old.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bstats.errors import BstatsError
from bstats.formats.b_file import check_version
from bstats.geometry.space import Space
from bstats.variables import (
    MEAN_STATE_VARIABLES,
    Array,
    Fields,
    describe,
)

from ..archive.decoding.differences import Difference
from ..archive.decoding.humidity import PSEUDO_RH
from . import unchecked, zarr_group
from .signature import Decoding, digest, gives_pseudo_rh, signature_of

FORMAT = "bstats samples"
# 2 has checksums, a floor under ln q, and pseudo-RH. 3 is that of an extra variable's store.
FORMAT_VERSION = 3
_PREFIX = "case_"
_CASE = re.compile(f"{_PREFIX}[0-9T]*_[0-9a-f]{{12}}")
_DTYPE = "float32"
# What reading damaged metadata can raise.
_FAULTS = (OSError, ValueError, LookupError, TypeError, AttributeError)


class Damaged(BstatsError):
    """A part of a store is not as it was written."""


@dataclass(frozen=True)
class Entry:
    """The samples of one pair, or of one ensemble at one time."""

    name: str
    time: str
    members: tuple[str, ...]


def entry_for(time: str, members: tuple[str, ...], fingerprint: str) -> Entry:
    suffix = digest([time, members, fingerprint])
    return Entry(f"{_PREFIX}{re.sub(r'[^0-9T]', '', time)}_{suffix}", time, members)


def is_sample_store(path: Path) -> bool:
    """One whose root is damaged is known by its samples."""
    with suppress(*_FAULTS):
        if zarr_group.read_attributes(path).get("format") == FORMAT:
            return True
    try:
        return any(_CASE.fullmatch(folder.name) for folder in _case_folders(path))
    except (OSError, ValueError):
        return False


def _case_folders(path: Path) -> list[Path]:
    return sorted(path.glob(f"{_PREFIX}*"))


def store_name(space: Space, decoding: Decoding) -> str:
    """A name for a store in a work folder that no store of other settings has.

    One of format 1 is reused only if its humidity is what a new one would hold.
    """
    signature = signature_of(space, decoding)
    has_floor = decoding.method != "differences" and "lnq" in space.variables
    is_new = has_floor or gives_pseudo_rh(space, decoding)
    return f"samples_{digest([signature, 2] if is_new else signature)}.zarr"


@dataclass(frozen=True)
class Store:
    """All its samples have the floor of its `space`, and pseudo-RH or not, whenever they came.

    So too with checksums, if it is `checked`. One for a single run need not be `durable`, and
    need not have plain RH beside pseudo-RH.
    """

    path: Path
    space: Space
    decoding: Decoding
    has_pseudo_rh: bool = False
    checked: bool = True
    durable: bool = True
    has_plain_rh: bool = True

    @property
    def arrays(self) -> dict[str, str]:
        """Those of a sample, each with the variable that it is a form of."""
        own = {name: name for name in self.space.variables if name != "rh" or self.has_plain_rh}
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
        with _intact(path, "Run `bstats ingest` again with the options that made it, to mend it."):
            attrs = zarr_group.read_attributes(path)
            check_version(str(path), {"format_version": attrs["format_version"]}, FORMAT_VERSION)
            checked = zarr_group.CHECKSUMS in zarr_group.verified(attrs, required=False)
            arrays = zarr_group.read_arrays(path, attrs["arrays"], checked)
            if checked and zarr_group.checksum_of_arrays(arrays) != attrs["arrays_crc32c"]:
                raise ValueError("its grid or levels fail their checksum")
            space = Space.from_dataset(xr.Dataset(arrays, attrs=attrs))
            leads, box = (attrs[key] and tuple(attrs[key]) for key in ("leads", "box"))
            decoding = Decoding(attrs["method"], leads, box, attrs["rim"])
        return cls(path.absolute(), space, decoding, attrs.get("has_pseudo_rh", False), checked)

    @classmethod
    def open_or_create(
        cls,
        path: Path,
        space: Space,
        decoding: Decoding,
        unread: str | None = None,
        *,
        durable: bool = True,
    ) -> "Store":
        """A store for one run alone omits the array of the form of rh that is `unread`."""
        pseudo_rh = unread != PSEUDO_RH and gives_pseudo_rh(space, decoding)
        new = cls(path, space, decoding, pseudo_rh, durable=durable)
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            new._write_root()
        try:
            store = cls.open(path)
        except Damaged:
            new._mend_root()
            store = cls.open(path)
        held = signature_of(store.space, store.decoding)
        for key, wanted in signature_of(space, decoding).items():
            if held.get(key) != wanted:
                raise BstatsError(
                    f"The store {path} was made with other {key}: it has {held.get(key)}, and this "
                    f"run {wanted}. Give a new path, or the options that it was made with."
                )
        zarr_group.remove_abandoned(path)
        return replace(store, durable=durable, has_plain_rh=not (unread == "rh" and pseudo_rh))

    def _write_root(self, *, mend: bool = False) -> None:
        dataset = self.space.to_dataset()
        dataset.attrs |= {
            "format": FORMAT,
            "format_version": 3 if self.space.extras else 2,
            "has_pseudo_rh": self.has_pseudo_rh,
            **self.decoding._asdict(),
            "arrays": list(dataset.variables),
            "arrays_crc32c": zarr_group.checksum_of_arrays(dataset.variables),
        }
        zarr_group.write_group(self.path, dataset, durable=self.durable, mend=mend)

    def _mend_root(self) -> None:
        """Only where the samples say that they were made with this run's settings."""
        for folder in _case_folders(self.path):
            try:
                made_with = _attributes(folder, checked=False).get("made_with")
            except Damaged:
                continue
            if made_with != self._made_with:
                other = "were made with other options than these. Give those, or"
                raise BstatsError(
                    f"The root of the store {self.path} is damaged, and its samples "
                    f"{other if made_with else 'are of format 1, which cannot mend it. Please'} "
                    "remove it and ingest again."
                )
        self._write_root(mend=True)
        logging.getLogger("bstats").warning("The root of %s was damaged, and is mended", self.path)

    @cached_property
    def _made_with(self) -> str:
        floor = self.space.humidity_floor if "lnq" in self.space.variables else 0
        return digest([signature_of(self.space, self.decoding), self.has_pseudo_rh, floor])

    def entries(self, *, skip_damaged: bool = False) -> list[Entry]:
        entries = []
        for folder in _case_folders(self.path):
            try:
                attrs = self._records(folder)
            except Damaged:
                # Another job may just have replaced it.
                if skip_damaged or not folder.exists():
                    continue
                raise
            entries.append(Entry(folder.name, attrs["time"], tuple(attrs["members"])))
        return sorted(entries, key=lambda entry: (entry.time, entry.members))

    def places(self, entry: Entry) -> set[tuple[str, str]]:
        """Of two entries that share one, only one can be used."""
        # An ensemble's samples all depend on which members it had.
        members = ("",) if self.decoding.method == "ensemble" else entry.members
        return {(entry.time, member) for member in members}

    def has(self, entry: Entry) -> bool:
        return (self.path / entry.name).exists()

    def damage(self, entry: Entry) -> str | None:
        """What is wrong with an entry, if anything. All of it is read."""
        folder = self.path / entry.name
        try:
            self.read_mean_state(entry)
            for name, member in product(self.arrays, range(len(entry.members))):
                self.read(entry, member, name, range(self.shape(name)[0]))
            with _intact(folder):
                # Other readers need what this one can do without.
                for array in filter(Path.is_dir, folder.iterdir()):
                    zarr_group.read_header(array)
        except Damaged as error:
            return str(error.__cause__)
        return None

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
                space.describe(name).attrs | {"long_name": long_name},
            )
        for name in differences[0].mean_state:
            means = np.mean([item.mean_state[name] for item in differences], axis=0, dtype=float)
            dims = (space.level_dim(name), geometry.dims[0])
            variables[f"mean_{name}"] = xr.Variable(dims, means, describe(name).attrs)
        attrs: dict[str, Any] = {
            "time": entry.time,
            "members": entry.members,
            "archive_mean_square": [item.mean_square for item in differences],
            "nonpositive_humidity": [item.nonpositive_humidity for item in differences],
        }
        if differences[0].presence is not None:
            attrs["presence"] = [item.presence for item in differences]
        if self.checked:
            attrs |= {"means": list(differences[0].mean_state), "made_with": self._made_with}
        dataset, folder = xr.Dataset(variables, attrs=attrs), self.path / entry.name
        zarr_group.write_group(
            folder, dataset, "sample", checked=self.checked, durable=self.durable
        )

    def read(self, entry: Entry, member: int, name: str, levels: Sequence[int]) -> Array:
        """Some levels, in rising order, of one field of one sample."""
        folder, shape = self.path / entry.name, (len(entry.members), *self.shape(name))
        span = range(levels[0], levels[-1] + 1)
        with _intact(folder):
            values = zarr_group.read_levels(
                folder / name, _DTYPE, shape, member, span, self.checked
            )
        return values if len(levels) == len(values) else values[np.subtract(levels, span.start)]

    def read_records(self, entry: Entry) -> dict[str, Any]:
        return self._records(self.path / entry.name)

    def _records(self, folder: Path) -> dict[str, Any]:
        attrs = _attributes(folder, self.checked)
        if not self.checked:
            with _intact(folder):
                unchecked.check_attributes(folder.name, attrs, self.space)
        return attrs

    def read_mean_state(self, entry: Entry) -> Fields:
        folder, rows = self.path / entry.name, self.space.geometry.shape[0]
        listed = self.read_records(entry).get("means", ())
        with _intact(folder):
            return {
                name: zarr_group.read_whole(
                    array, "float64", (self.space.count(name), rows), self.checked
                )
                for name in MEAN_STATE_VARIABLES
                if (array := folder / f"mean_{name}").exists() or name in listed
            }


def _attributes(folder: Path, checked: bool) -> dict[str, Any]:
    with _intact(folder):
        attrs = zarr_group.verified(zarr_group.read_attributes(folder), required=checked)
        if lost := {"time", "members", "archive_mean_square"} - attrs.keys():
            raise ValueError(f"it lacks the attribute {min(lost)}")
        return attrs


@contextmanager
def _intact(folder: Path, cure: str | None = None) -> Iterator[None]:
    try:
        yield
    except _FAULTS as error:
        if not folder.exists():
            raise Damaged(
                f"{folder} was replaced by another job, or cannot be seen from a worker. Run "
                "again, on a file system that all workers share."
            ) from error
        cure = cure or (
            "Run `bstats ingest` on its forecasts to decode it again, or remove that folder to do "
            "without it."
        )
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise Damaged(f"{folder} is damaged ({fault}). {cure}") from error
