"""Zarr stores, formats 2 and 3, on disk or through fsspec."""

import base64
import itertools
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bstats.errors import BstatsError

from . import layouts
from .arrays import ArrayLocator
from .files import is_url, is_zarr_group, signature, storage_options
from .headers import Header, Index, MissingChunk, OpenArrays
from .records import Entry, Position, Scan, Unreadable

# In a shard's index, the offset of a chunk that it does not hold.
_NOT_IN_SHARD = 2**64 - 1
# For times that are stored in NumPy's own types.
_TIME_UNITS = {"m": "seconds", "M": "seconds since 1970-01-01"}


class _ZarrArrays:
    omits_chunks = True

    def __init__(self, path: str) -> None:
        import zarr

        self.group = zarr.open_group(str(path), mode="r", storage_options=storage_options(path))
        self.path = path
        self._arrays: dict[str, Any] = {}

    def array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self.group[name]
        return self._arrays[name]

    def attrs(self, group: str = "") -> dict[str, Any]:
        return dict((self.group[group] if group else self.group).attrs)

    def headers(self) -> dict[str, Header]:
        with warnings.catch_warnings():
            # Zarr warns of each stray file in a store.
            warnings.simplefilter("ignore", UserWarning)
            self._arrays |= _arrays_in(self.group, "")
        return {name: _header(array) for name, array in self._arrays.items()}

    def read(self, name: str, index: Index | None = None) -> Any:
        try:
            array = self.array(name)
            values = array[... if index is None else index]
        except Exception as error:  # Each codec has errors of its own.
            raise Unreadable(f"a chunk of it is truncated or corrupt ({error})") from None
        if array.dtype.kind in _TIME_UNITS:
            zero = np.zeros((), f"{array.dtype.kind}8[s]")
            return (values - zero) / np.timedelta64(1, "s")
        if index is not None:
            _check_chunks(self.path, array, index, np.asarray(values))
        return values


def _arrays_in(group: Any, prefix: str) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for name, member in sorted(group.members(), key=lambda pair: pair[0]):
        is_array = hasattr(member, "shape")
        arrays |= {prefix + name: member} if is_array else _arrays_in(member, f"{prefix}{name}/")
    return arrays


def _header(array: Any) -> Header:
    attrs = dict(array.attrs)
    dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
    if isinstance(mark := attrs.get("_FillValue"), str) and len(mark) == 12:
        # xarray keeps it as the base 64 of a double.
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(mark))[0]
    # In format 2 the fill value also marks missing points; but 0 is only Zarr's default.
    if array.metadata.zarr_format == 2 and array.dtype.kind in "fiu" and array.fill_value:
        attrs.setdefault("_FillValue", array.fill_value)
    if array.dtype.kind in _TIME_UNITS:
        attrs["units"] = _TIME_UNITS[array.dtype.kind]
    names = tuple(dims or (f"unnamed_{axis}" for axis in range(array.ndim)))
    return Header(names, array.shape, attrs, array.chunks, array.dtype)


def _corners(array: Any, index: Index, extent: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The first point of each piece of that extent that the index touches."""
    axes = []
    for place, size, step in zip(index, array.shape, extent, strict=True):
        low, high = place.indices(size)[:2] if isinstance(place, slice) else (place, place + 1)
        axes.append(range(low - low % step, high, step))
    return itertools.product(*axes)


def _key(array: Any, corner: tuple[int, ...]) -> str:
    extent = array.shards or array.chunks
    chunk = tuple(place // step for place, step in zip(corner, extent, strict=True))
    return str(array.metadata.encode_chunk_key(chunk))


def _check_chunks(path: str, array: Any, index: Index, values: Any) -> None:
    """Zarr gives the fill value for a chunk that is absent, and says nothing."""
    fill = array.fill_value or 0
    filled = np.isnan(values) if fill != fill else values == fill
    if not filled.any():
        return
    absent, corners = np.zeros(values.shape, bool), []
    for corner in _corners(array, index, array.chunks):
        inside = tuple(
            slice(max(first - (place.start or 0), 0), first + step - (place.start or 0))
            for place, first, step in zip(index, corner, array.chunks, strict=True)
            if isinstance(place, slice)
        )
        if filled[inside].all() and not _is_stored(array, corner):
            absent[inside] = True
            corners.append(corner)
    if corners:
        reason = f"its chunk {array.path}/{_key(array, corners[0])} is missing from the store"
        if fill == 0:
            reason += " (if it held only zeros, write the store with write_empty_chunks=True)"
        raise MissingChunk(reason, corners[0], path, values, absent)


def _is_stored(array: Any, corner: tuple[int, ...]) -> bool:
    from zarr.abc.store import RangeByteRequest, SuffixByteRequest
    from zarr.core.sync import sync

    place = array.store_path / _key(array, corner)
    if not array.shards:
        return bool(sync(place.exists()))
    # A shard's index has an offset and a length for each chunk, and perhaps a checksum.
    shard, chunk = np.array(array.shards), np.array(array.chunks)
    count, about = int(np.prod(shard // chunk)), array.metadata.codecs[0].to_dict()["configuration"]
    size = 16 * count + 4 * any(codec["name"] == "crc32c" for codec in about["index_codecs"])
    at_start = about["index_location"] == "start"
    part = RangeByteRequest(0, size) if at_start else SuffixByteRequest(size)
    if (table := sync(place.get(byte_range=part))) is None:
        return False
    offsets = np.frombuffer(table.to_bytes(), np.uint64, 2 * count)[::2].reshape(shard // chunk)
    return int(offsets[tuple(np.array(corner) % shard // chunk)]) != _NOT_IN_SHARD


@dataclass(frozen=True)
class ZarrStore:
    path: str
    # Open only between the scan and the fingerprints; never sent to a worker.
    _scanned: list[_ZarrArrays] = field(default_factory=list, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrStore, (self.path,)

    @contextmanager
    def open(self) -> Iterator[OpenArrays]:
        try:
            arrays = _ZarrArrays(self.path)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise Unreadable(f"its metadata cannot be read ({error})") from None
        yield OpenArrays(arrays)

    def identity(self, locator: ArrayLocator, position: Position, group: str = "") -> str:
        """Of the chunks themselves, so that a store may grow without its old samples changing.

        A remote store is taken not to change: asking after each chunk would take too long.
        """
        if is_url(self.path):
            return self.path
        if not self._scanned:
            self._scanned.append(_ZarrArrays(self.path))
        places = dict(position)
        index = tuple(places.get(dim, slice(None)) for dim in locator.dims)
        signatures = []
        for name in (f"{group}/{name}".lstrip("/") for name, _ in locator.terms):
            array = self._scanned[0].array(name)
            for corner in _corners(array, index, array.shards or array.chunks):
                try:
                    signatures.append(signature(f"{self.path}/{name}/{_key(array, corner)}"))
                except OSError:
                    signatures.append("absent")
        return "\n".join(signatures)

    def to_xarray(self, group: str = "") -> Any:
        options: dict[str, Any] = {
            "group": group or None,
            "decode_times": False,
            "decode_timedelta": False,
            "consolidated": False,
        }
        options["storage_options"] = storage_options(self.path)
        return xr.open_dataset(str(self.path), engine="zarr", **options)


def recognises(path: str, head: bytes) -> bool:
    return not head and is_zarr_group(path)


def scan(path: str, context: Scan) -> Iterator[Entry]:
    store = ZarrStore(path)
    with store.open() as opened:
        if is_url(path) and opened.arrays.attrs().get("format") == "bstats samples":
            raise BstatsError(
                f"{path} is a sample store, which is read only from a folder. Copy it to a file "
                "system that the workers share, and give that path."
            )
        yield from layouts.scan(store, opened.arrays, context)
