"""The chunk files of a sample store, with Zarr's own checksums.

A checked chunk is a shard: each level, followed by its CRC-32C, and then an index. So a few levels
can be read and checked without the rest. A store of format 1 has the bare values.
"""

import math
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from bstats.variables import Array

_CRC_BYTES = 4
# The CRC-32C of any bytes that end in their own.
_RESIDUE = 0x48674BC7
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKED = [_BYTES, {"name": "crc32c"}]


def codecs(inner_shape: tuple[int, ...], checked: bool) -> list[dict[str, Any]]:
    if not checked:
        return [_BYTES]
    configuration = {
        "chunk_shape": inner_shape,
        "codecs": _CHECKED,
        "index_codecs": _CHECKED,
        "index_location": "end",
    }
    return [{"name": "sharding_indexed", "configuration": configuration}]


def write(path: Path, levels: Array, checked: bool) -> None:
    """`levels` are little-endian."""
    rows = np.ascontiguousarray(levels).reshape(len(levels), -1).view(np.uint8)
    with path.open("wb") as file:
        if not checked:
            file.write(rows.data)
            return
        for row in rows:
            file.writelines((row.data, _crc(row)))
        file.write(_index(*rows.shape))


def read(
    path: Path, dtype: str, shape: tuple[int, ...], levels: range, checked: bool
) -> Array | None:
    """Some levels of a chunk of this shape; None if the file is not laid out as `write` does."""
    little = np.dtype(dtype).newbyteorder("<")
    size = little.itemsize * math.prod(shape[1:])
    stride, index = (size + _CRC_BYTES, _index(shape[0], size)) if checked else (size, b"")
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return None
    with file:
        if os.fstat(file.fileno()).st_size != shape[0] * stride + len(index):
            return None
        if os.pread(file.fileno(), len(index), shape[0] * stride) != index:
            return None
        file.seek(levels.start * stride)
        rows = np.empty((len(levels), stride), np.uint8)
        if file.readinto(rows.reshape(-1).data) != rows.nbytes:
            return None
    if checked and any(google_crc32c.value(row) != _RESIDUE for row in rows):
        raise ValueError(f"{path.parent.name}/{path.name} fails its checksum")
    return rows[:, :size].view(little).reshape(len(levels), *shape[1:])


@lru_cache(maxsize=64)
def _index(count: int, size: int) -> bytes:
    stride = size + _CRC_BYTES
    table = np.array([(level * stride, stride) for level in range(count)], "<u8").tobytes()
    return table + _crc(table)


def _crc(data: Any) -> bytes:
    return google_crc32c.value(data).to_bytes(_CRC_BYTES, "little")
