"""Checksums that tell a damaged NetCDF-4 file from one that was edited and saved again.

HDF5's Fletcher-32 goes with each variable through xarray, and every reader checks it. But it passes
a chunk that is all zeros, and leaves out strings, the index of chunks and the links to dimensions.
So the file also ends in a seal, a CRC-32C of all its bytes. That lies past the end that HDF5 knows
of: readers ignore it, and HDF5 cuts it off when it changes the file.
"""

import os
from pathlib import Path
from typing import BinaryIO

import google_crc32c
import xarray as xr

_FORMATS = ("bstats B", "bstats balance")
_MARK = b"bstats crc32c "
_SEAL_BYTES = len(_MARK) + 8
_BLOCK_BYTES = 2**22
_HDF5 = b"\x89HDF\r\n\x1a\n"


def wants_checksums(dataset: xr.Dataset) -> bool:
    return str(dataset.attrs.get("format")) in _FORMATS


def with_fletcher32(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        if variable.ndim and variable.size and variable.dtype.kind in "fiu":
            variable.encoding = variable.encoding | {"fletcher32": True, "contiguous": False}
    return dataset


def seal(path: Path) -> None:
    with path.open("rb+") as file:
        file.write(_seal_of(file, path.stat().st_size))


def is_seal_broken(path: Path) -> bool:
    """False also for a file that has no seal."""
    with path.open("rb") as file:
        head, body = file.read(48), file.seek(0, os.SEEK_END) - _SEAL_BYTES
        if body <= 0:
            return False
        file.seek(body)
        tail = file.read()
        # The mark may itself be what was damaged.
        is_sealed = tail.startswith(_MARK) or _declared_end(head) == body
        return is_sealed and tail != _seal_of(file, body)


def _declared_end(head: bytes) -> int | None:
    """The end of the file by its HDF5 superblock, of version 2 or 3 with addresses of 8 bytes."""
    known = head.startswith(_HDF5) and head[8:10] in (b"\2\x08", b"\3\x08")
    return int.from_bytes(head[28:36], "little") if known else None


def _seal_of(file: BinaryIO, size: int) -> bytes:
    file.seek(0)
    crc = 0
    for start in range(0, size, _BLOCK_BYTES):
        crc = google_crc32c.extend(crc, file.read(min(_BLOCK_BYTES, size - start)))
    return _MARK + b"%08x" % crc
