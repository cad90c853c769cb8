"""NetCDF files, classic and HDF5."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import xarray as xr

from bstats.output import netcdf_lock

from . import layouts
from .files import is_plain, open_binary, signature, whole
from .headers import Header, Index, OpenArrays
from .netcdf_classic import first_cut
from .records import BadSample, Entry, Position, Scan, Unreadable

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"
# The pages of a mapped file count as the process's memory until it is closed.
_LARGEST_MAPPED_BYTES = 2**25
# The library's default fill values. Bytes have none, and those of floats are too large to pass.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}


class _NetcdfArrays:
    omits_chunks = False

    def __init__(self, path: str) -> None:
        self._uncached: set[str] = set()
        with netcdf_lock():
            self.dataset = open_dataset(path)
            self.dataset.set_auto_maskandscale(False)
            self.dataset.set_auto_chartostring(False)

    def attrs(self, group: str = "") -> dict[str, Any]:
        with netcdf_lock():
            return dict((self.dataset[group] if group else self.dataset).__dict__)

    def headers(self) -> dict[str, Header]:
        with netcdf_lock():
            return _headers(self.dataset, "", {})

    def read(self, name: str, index: Index | None = None) -> Any:
        try:
            with netcdf_lock():
                variable = self.dataset[name]
                if index and name not in self._uncached and isinstance(variable.chunking(), list):
                    self._uncached.add(name)
                    # Whole chunks are read once, so the library's cache would only hold memory.
                    variable.set_var_chunk_cache(size=0)
                return variable[... if index is None else index]
        except (OSError, RuntimeError, IndexError, KeyError) as error:
            raise Unreadable(f"it cannot be read ({error})") from None

    def close(self) -> None:
        with netcdf_lock():
            self.dataset.close()


def _headers(group: Any, prefix: str, above: dict[str, int]) -> dict[str, Header]:
    sizes = above | {name: len(dim) for name, dim in group.dimensions.items()}
    headers = {prefix + name: _header(one, sizes) for name, one in group.variables.items()}
    for name, inner in group.groups.items():
        headers |= _headers(inner, f"{prefix}{name}/", sizes)
    return headers


def _header(variable: Any, sizes: dict[str, int]) -> Header:
    dims, dtype = variable.dimensions, variable.dtype
    chunks = variable.chunking() if len(dims) > 2 else None
    chunks = tuple(chunks) if isinstance(chunks, list) else None
    shape, unwritten = tuple(sizes[dim] for dim in dims), getattr(dtype, "str", "")[1:]
    return Header(dims, shape, variable.__dict__, chunks, dtype, _UNWRITTEN.get(unwritten))


def open_dataset(path: str) -> Any:
    """A netCDF4.Dataset, also of a URL or a packed file, and where HDF5's locks are refused."""
    import netCDF4

    if not is_plain(path):
        return netCDF4.Dataset("memory", memory=whole(path))
    with Path(path).open("rb") as file:
        is_small = file.read(8) == _HDF5 and file.seek(0, 2) <= _LARGEST_MAPPED_BYTES
        first, second = (_mapped, _named) if is_small else (_named, _mapped)
        try:
            return first(file)
        except OSError:
            return second(file)


def _named(file: IO[bytes]) -> Any:
    import netCDF4

    return netCDF4.Dataset(file.name)


def _mapped(file: IO[bytes]) -> Any:
    """HDF5 takes no lock on a file that it is given as memory, and opens it three times sooner."""
    import netCDF4

    return netCDF4.Dataset("mapped", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


@dataclass(frozen=True)
class NetcdfFile:
    path: str
    # Taken before the headers are read, so that a later change to the file is never missed.
    signature: str

    @contextmanager
    def open(self) -> Iterator[OpenArrays]:
        try:
            arrays = _NetcdfArrays(self.path)
        except (OSError, RuntimeError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise Unreadable(f"it is truncated or corrupt ({reason})") from None
        try:
            yield OpenArrays(arrays)
        finally:
            arrays.close()

    def identity(self, locator: Any, position: Position, group: str = "") -> str:
        return self.signature

    def to_xarray(self, group: str = "") -> Any:
        with netcdf_lock():
            dataset = open_dataset(self.path)
        store = xr.backends.NetCDF4DataStore(dataset, group or None)
        return xr.open_dataset(store, decode_times=False, decode_timedelta=False)


def recognises(path: str, head: bytes) -> bool:
    # The first member of a tar file begins where HDF5 allows its mark after a user block.
    if head[257:262] == b"ustar":
        return False
    return head.startswith(_CLASSIC) or _HDF5 in (head[:8], head[512:520], head[1024:1032])


def scan(path: str, context: Scan) -> Iterator[Entry]:
    # The library reads zeros past the end of a classic file, and says nothing.
    with open_binary(path) as stream:
        cut = first_cut(stream) if stream.read(4) in _CLASSIC else None
    file = NetcdfFile(path, signature(path))
    if cut is None:
        with file.open() as opened:
            yield from layouts.scan(file, opened.arrays, context)
        return
    raise BadSample(f"{path} is truncated: it breaks off in {_place(file, *cut, context)}.")


def _place(file: NetcdfFile, name: str, index: tuple[int, ...], context: Scan) -> str:
    """The variable, level and forecast at an index, where enough of the file is left to tell."""
    try:
        with file.open() as opened:
            place = dict(zip(opened.arrays.headers()[name].dims, index, strict=True))
            entries = list(layouts.scan(file, opened.arrays, context))
    except Exception:
        return name
    for moment, stacks, position in entries:
        for stack in stacks:
            if stack.name == name and all(place[dim] == at for dim, at in position):
                level = place.get(stack.locator.axes[0])  # type: ignore[attr-defined]
                at = "" if level is None or not stack.levels else f" at {stack.levels[level]}"
                # Times that are stored after the cut read as zero.
                return f"{name}{at} of {moment}" if moment.lead else f"{name}{at}"
    return name
