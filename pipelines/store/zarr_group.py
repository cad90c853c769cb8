"""Uncompressed Zarr 3 groups that appear whole, by one rename.

The zarr library reads them like any other. They are written here because the rename needs no
lock, which cluster file systems often lack, and because the library takes longer to open an array
than a small sample takes to fit.
"""

import json
import os
import shutil
import socket
import time
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

from bstats.errors import BstatsError

_METADATA = "zarr.json"
_SCRATCH = ".partial"
# No task takes this long, so the writer of an older scratch folder is gone.
_ABANDONED_SECONDS = 24 * 3600


def write_group(folder: Path, dataset: xr.Dataset, split: str | None = None) -> None:
    """Arrays are one chunk each, or one for each index of `split`, their first dimension.

    Where `folder` has been filled in the meantime, that is kept.
    """
    scratch = _scratch_beside(folder)
    try:
        scratch.mkdir(parents=True)
        _write_json(scratch, {"node_type": "group", "attributes": dataset.attrs})
        for name, variable in dataset.variables.items():
            _write_array(scratch / str(name), variable, variable.dims[:1] == (split,))
        try:
            scratch.rename(folder)
        except OSError:
            if not is_group(folder):
                raise
    except OSError as error:
        raise BstatsError(
            f"Cannot write {folder}: {error.strerror or error}. Check the free space and your "
            "permissions; what was stored before is unchanged."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def remove_group(folder: Path) -> None:
    scratch = _scratch_beside(folder)
    try:
        folder.rename(scratch)
    except FileNotFoundError:
        return
    shutil.rmtree(scratch, ignore_errors=True)


def remove_abandoned(parent: Path) -> None:
    """Clear away what killed writers left in a folder."""
    for scratch in parent.glob(f".*@*{_SCRATCH}"):
        process, _, host = scratch.name.removesuffix(_SCRATCH).partition("@")
        try:
            old = time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS
            if host == socket.gethostname():
                old = old or not _is_running(int(process.rpartition("-")[2]))
        except (OSError, ValueError):
            continue
        if old:
            shutil.rmtree(scratch, ignore_errors=True)


def is_group(folder: Path) -> bool:
    return (folder / _METADATA).is_file()


def read_attributes(folder: Path) -> dict[str, Any]:
    return _read_json(folder).get("attributes", {})


def read_arrays(folder: Path, names: list[str]) -> dict[str, xr.Variable]:
    """Arrays of one chunk."""
    arrays = {}
    for name in names:
        metadata = _read_json(folder / name)
        values = read_chunk(folder / name, metadata["data_type"], tuple(metadata["shape"]))
        arrays[name] = xr.Variable(metadata["dimension_names"], values, metadata["attributes"])
    return arrays


def read_chunk(
    folder: Path, dtype: str, shape: tuple[int, ...], index: int | None = None, skip: int = 0
) -> Any:
    """Values of this shape from a whole array, or from one index of a split one, past `skip`."""
    position = [0] * len(shape) if index is None else [index] + [0] * len(shape)
    little = np.dtype(dtype).newbyteorder("<")
    with (folder / _chunk_name(position)).open("rb") as file:
        file.seek(skip * little.itemsize)
        values = np.empty(shape, little)
        if file.readinto(values.reshape(-1).view(np.uint8).data) != values.nbytes:
            raise OSError(f"{file.name} is cut short")
    return values


def _write_array(folder: Path, variable: xr.Variable, split: bool) -> None:
    values = variable.values.astype(variable.dtype.newbyteorder("<"), copy=False)
    chunks = values if split else values[None]
    folder.mkdir()
    metadata = {
        "node_type": "array",
        "shape": values.shape,
        "data_type": values.dtype.name,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": (1, *values.shape[1:]) if split else values.shape},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if values.dtype.kind == "f" else 0,
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "dimension_names": variable.dims,
        "attributes": variable.attrs,
    }
    _write_json(folder, metadata)
    for index, chunk in enumerate(chunks):
        position = ([index] + [0] * values.ndim)[: values.ndim]
        (folder / _chunk_name(position)).write_bytes(np.ascontiguousarray(chunk).data)


def _chunk_name(position: list[int]) -> str:
    return ".".join(["c", *map(str, position)])


def _write_json(folder: Path, metadata: dict[str, Any]) -> None:
    text = json.dumps({"zarr_format": 3} | metadata, default=lambda value: value.tolist())
    (folder / _METADATA).write_text(text, encoding="utf-8")


def _read_json(folder: Path) -> dict[str, Any]:
    return json.loads((folder / _METADATA).read_bytes())


def _scratch_beside(folder: Path) -> Path:
    name = f".{uuid.uuid4().hex[:8]}-{os.getpid()}@{socket.gethostname()}{_SCRATCH}"
    return folder.absolute().with_name(name)


def _is_running(process: int) -> bool:

    return psutil.pid_exists(process)
