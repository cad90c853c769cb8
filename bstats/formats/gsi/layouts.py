"""Tells the layouts of a berror file apart, by its first bytes."""

import struct
from pathlib import Path

from bstats.errors import BstatsError
from bstats.output import PathLike

from .binary import read_global, read_regional
from .contents import Berror
from .netcdf import read_netcdf

_READERS = {"gsi": read_global, "gsi-netcdf": read_netcdf, "gsi-regional": read_regional}
_NETCDF = b"CDF", b"\x89HDF"
_HEAD = 24
_UNREAD = {
    "wrfda": "is WRFDA's be.dat, and not a file of GSI. Import it with --format wrfda",
    "cv3": "is WRFDA's be.dat for cv_options = 3, a layout that is not read. Give a berror file of "
    "GSI, or with --format wrfda a be.dat for cv_options 5, 6 or 7",
    "older": "starts with two sizes, as GSI's older global file does, a layout that is not read. "
    "Give a global, regional (*.gcv) or NetCDF berror file of today's GSI",
    "unknown": "is in none of the layouts of GSI that are read: global, regional and NetCDF. Give "
    "a berror file",
}


def layout_of(path: PathLike) -> str:
    """A key of the readers, or of the layouts that are not read."""
    try:
        with Path(path).open("rb") as file:
            head = file.read(_HEAD)
    except OSError as error:
        raise BstatsError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if head.startswith(_NETCDF):
        return "gsi-netcdf"
    for order in "><":
        # Each record lies between two copies of its length.
        first, levels, rows, *rest = struct.unpack(f"{order}6i", head.ljust(_HEAD, b"\0"))
        if first == 12:
            return "wrfda" if rest[2] == 4 else "gsi"
        if first == 8 and rest[1] in (0, 4 * (rows + levels)):
            return "gsi-regional"
        if first == 8:
            return "cv3" if rest[1] in (n * (2 * rows + levels) for n in (4, 8)) else "older"
    return "unknown"


def read_berror(path: PathLike) -> Berror:
    layout = layout_of(path)
    if layout in _UNREAD:
        raise BstatsError(f"{path} {_UNREAD[layout]}.")
    return _READERS[layout](path)
