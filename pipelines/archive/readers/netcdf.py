"""NetCDF files, classic and HDF5."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from . import layouts
from .arrays import Header, Index, OpenArrays
from .files import is_url, open_binary, signature
from .netcdf_classic import first_cut
from .records import BadSample, Entry, Position, Scan, Unreadable

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"
# The pages of a mapped file count as the process's memory until it is closed.
_LARGEST_MAPPED_BYTES = 2**25


def _lock() -> Any:
    """The libraries are not thread-safe, and the caller may be using them through xarray."""

    return NETCDF4_PYTHON_LOCK


class _NetcdfArrays:
    def __init__(self, path: str) -> None:
        self._uncached: set[str] = set()
        with _lock():
            self.dataset = open_dataset(path)
            self.dataset.set_auto_maskandscale(False)
            self.dataset.set_auto_chartostring(False)

    def attrs(self) -> dict[str, Any]:
        with _lock():
            return dict(self.dataset.__dict__)

    def headers(self) -> dict[str, Header]:
        with _lock():
            sizes = {name: len(dim) for name, dim in self.dataset.dimensions.items()}
            return {name: _header(one, sizes) for name, one in self.dataset.variables.items()}

    def read(self, name: str, index: Index | None = None) -> Any:
        try:
            with _lock():
                variable = self.dataset.variables[name]
                if index and name not in self._uncached and isinstance(variable.chunking(), list):
                    self._uncached.add(name)
                    # Whole chunks are read once, so the library's cache would only hold memory.
                    variable.set_var_chunk_cache(size=0)
                return variable[... if index is None else index]
        except (OSError, RuntimeError, IndexError, KeyError) as error:
            raise Unreadable(f"it cannot be read ({error})") from None

    def close(self) -> None:
        with _lock():
            self.dataset.close()


def _header(variable: Any, sizes: dict[str, int]) -> Header:
    dims = variable.dimensions
    chunks = variable.chunking() if len(dims) > 2 else None
    chunks = tuple(chunks) if isinstance(chunks, list) else None
    return Header(dims, tuple(sizes[dim] for dim in dims), variable.__dict__, chunks)


def open_dataset(path: str) -> Any:
    """A netCDF4.Dataset, also of a URL, and where the file system refuses HDF5's locks."""
    import netCDF4

    if is_url(path):
        with open_binary(path) as file:
            return netCDF4.Dataset("remote", memory=file.read())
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

    def identity(self, locator: Any, position: Position) -> str:
        return self.signature

    def to_xarray(self) -> Any:

        with _lock():
            dataset = open_dataset(self.path)
        store = xr.backends.NetCDF4DataStore(dataset)
        return xr.open_dataset(store, decode_times=False, decode_timedelta=False)


def recognises(path: str, head: bytes) -> bool:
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
