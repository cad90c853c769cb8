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
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import psutil
import xarray as xr

from bstats.errors import BstatsError
from bstats.variables import Array

from . import chunks

# Zarr has none for metadata, so a group keeps that of each of its attributes in this one.
CHECKSUMS = "crc32c"
_METADATA = "zarr.json"
_SCRATCH = ".partial"
# No task takes this long, so the writer of an older scratch folder is gone.
_ABANDONED_SECONDS = 24 * 3600
# Far above any field, and within reach of a wrong bit in an exponent.
_LARGEST_VALUE = 1e18


def write_group(
    folder: Path,
    dataset: xr.Dataset,
    split: str | None = None,
    *,
    checked: bool = True,
    durable: bool = True,
    mend: bool = False,
) -> None:
    """Arrays are one chunk each, or one for each index of `split`, their first dimension.

    Where `folder` has been filled in the meantime, that is kept; with `mend`, its own files are
    replaced and its subgroups kept. A `durable` group is on the disk before it appears.
    """
    with _writing(folder) as scratch:
        scratch.mkdir(parents=True)
        attrs = _with_checksums(dataset.attrs) if checked else dataset.attrs
        _write_json(scratch, {"node_type": "group", "attributes": attrs})
        for name, variable in dataset.variables.items():
            _write_array(scratch / str(name), variable, variable.dims[:1] == (split,), checked)
        _flush([*scratch.rglob("*"), scratch] if durable else [])
        if mend:
            for path in [*scratch.glob("*/*"), scratch / _METADATA]:
                target = folder / path.relative_to(scratch)
                target.parent.mkdir(exist_ok=True)
                path.replace(target)
        else:
            try:
                scratch.rename(folder)
            except OSError:
                if not is_group(folder):
                    raise
        _flush([scratch.parent] if durable else [])


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    """A JSON file with checksums, which takes the place of any that is there."""
    with _writing(path) as scratch:
        scratch.write_text(_as_json(_with_checksums(record)), encoding="utf-8")
        _flush([scratch])
        scratch.replace(path)


@contextmanager
def _writing(target: Path) -> Iterator[Path]:
    scratch = _scratch_beside(target)
    try:
        yield scratch
    except OSError as error:
        raise BstatsError(
            f"Cannot write {target}: {error.strerror or error}. Check the free space and your "
            "permissions; what was stored before is unchanged."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):
            scratch.unlink()


def _flush(paths: Iterable[Path]) -> None:
    for path in paths:
        # Not every file system can do it for a folder.
        with suppress(*[OSError] * path.is_dir()):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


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
            if host == _process_space():
                old = old or not _is_running(int(process.rpartition("-")[2]))
        except (OSError, ValueError):
            continue
        if old:
            shutil.rmtree(scratch, ignore_errors=True)


def is_group(folder: Path) -> bool:
    return (folder / _METADATA).is_file()


def read_attributes(folder: Path) -> dict[str, Any]:
    """As they stand; `verified` checks them. xarray may have saved the group again as Zarr 2."""
    if not is_group(folder) and (folder / ".zattrs").is_file():
        return _read_json(folder / ".zattrs")
    return _read_json(folder / _METADATA).get("attributes", {})


def read_record(path: Path) -> dict[str, Any]:
    return verified(_read_json(path), required=True)


def verified(attrs: dict[str, Any], *, required: bool) -> dict[str, Any]:
    """Raises ValueError where one has changed. Others may have been added."""
    sums = attrs.get(CHECKSUMS, None if required else {})
    if not isinstance(sums, dict):
        raise ValueError("its attributes have lost their checksums")
    for key, crc in sums.items():
        if key not in attrs or checksum(attrs[key]) != crc:
            raise ValueError(f"its attribute {key!a} fails its checksum")
    return attrs


def checksum(value: Any) -> int:
    return google_crc32c.value(json.dumps(value, default=_as_list, sort_keys=True).encode())


def checksum_of_arrays(arrays: Mapping[Any, xr.Variable]) -> int:
    """Of their axes and values. A chunk's own says nothing of the metadata that shape it."""
    crc = checksum({name: (array.dims, array.shape) for name, array in arrays.items()})
    for name in sorted(arrays):
        crc = google_crc32c.extend(crc, arrays[name].values.astype("<f8").tobytes())
    return crc


def read_arrays(folder: Path, names: list[str], checked: bool) -> dict[str, xr.Variable]:
    """Arrays of one chunk."""
    arrays = {}
    for name in names:
        dims, shape, dtype, attrs = read_header(folder / name)
        arrays[name] = xr.Variable(dims, read_whole(folder / name, dtype, shape, checked), attrs)
    return arrays


def read_header(folder: Path) -> tuple[list[str], tuple[int, ...], str, dict[str, Any]]:
    """An array's dimensions, shape, type and attributes."""
    if not is_group(folder) and (folder / ".zarray").is_file():
        array, attrs = _read_json(folder / ".zarray"), read_attributes(folder)
        return attrs.pop("_ARRAY_DIMENSIONS"), tuple(array["shape"]), array["dtype"], attrs
    array = _read_json(folder / _METADATA)
    return array["dimension_names"], tuple(array["shape"]), array["data_type"], array["attributes"]


def read_whole(folder: Path, dtype: str, shape: tuple[int, ...], checked: bool) -> Array:
    path = folder / _chunk_name(0, len(shape))
    values = chunks.read(path, dtype, (1, *shape), range(1), checked)
    if values is None:
        return _numbers(folder, _by_library(folder, shape, ...).astype(dtype))
    return values[0] if checked else _numbers(folder, values[0])


def read_levels(
    folder: Path, dtype: str, shape: tuple[int, ...], index: int, levels: range, checked: bool
) -> Array:
    """Some of the second axis of a split array, at one index of its first."""
    values = chunks.read(folder / _chunk_name(index, len(shape)), dtype, shape[1:], levels, checked)
    if values is None:
        part = index, slice(levels.start, levels.stop)
        return _numbers(folder, _by_library(folder, shape, part).astype(dtype))
    return values if checked else _numbers(folder, values)


def _by_library(folder: Path, shape: tuple[int, ...], part: Any) -> Array:
    """An array that another program has saved again, with other chunks or codecs; or damage."""
    import zarr

    try:
        array = zarr.open_array(folder, mode="r")
        values = np.asarray(array[part]) if array.shape == shape else None
    except Exception as error:  # Each codec has errors of its own.
        raise ValueError(f"{folder.name} is cut short or corrupt: {error}") from None
    if values is None:
        raise ValueError(f"{folder.name} has the shape {array.shape}, where {shape} is due")
    return values


def _numbers(folder: Path, values: Array) -> Array:
    """All that can be checked without a checksum. Zarr reads a lost chunk as NaN."""
    with np.errstate(invalid="ignore"):
        if not (values.min() > -_LARGEST_VALUE and values.max() < _LARGEST_VALUE):
            raise ValueError(f"{folder.name} has values that are missing or impossible")
    return values


def _write_array(folder: Path, variable: xr.Variable, split: bool, checked: bool) -> None:
    values = variable.values.astype(variable.dtype.newbyteorder("<"), copy=False)
    chunk_shape = (1, *values.shape[1:]) if split else values.shape
    folder.mkdir()
    metadata = {
        "node_type": "array",
        "shape": values.shape,
        "data_type": values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if values.dtype.kind == "f" else 0,
        "codecs": chunks.codecs((1, 1, *values.shape[2:]) if split else values.shape, checked),
        "dimension_names": variable.dims,
        "attributes": variable.attrs,
    }
    _write_json(folder, metadata)
    for index, chunk in enumerate(values if split else values[None, None]):
        chunks.write(folder / _chunk_name(index, values.ndim), chunk, checked)


def _chunk_name(index: int, ndim: int) -> str:
    return f"c.{index}" + ".0" * (ndim - 1)


def _with_checksums(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {**attrs, CHECKSUMS: {key: checksum(value) for key, value in attrs.items()}}


def _as_list(value: Any) -> Any:
    return value.tolist()


def _as_json(value: Any) -> str:
    return json.dumps(value, default=_as_list)


def _write_json(folder: Path, metadata: dict[str, Any]) -> None:
    (folder / _METADATA).write_text(_as_json({"zarr_format": 3} | metadata), encoding="utf-8")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError:
        content = None
    if not isinstance(content, dict):
        raise ValueError(f"{path.parent.name}/{path.name} cannot be read as JSON")
    return content


def _scratch_beside(folder: Path) -> Path:
    name = f".{uuid.uuid4().hex[:8]}-{os.getpid()}@{_process_space()}{_SCRATCH}"
    return folder.absolute().with_name(name)


def _process_space() -> str:
    """Containers on one node share its name, but cannot see each other's processes."""
    try:
        return f"{socket.gethostname()}+{Path('/proc/self/ns/pid').stat().st_ino}"
    except OSError:
        return socket.gethostname()


def _is_running(process: int) -> bool:
    return psutil.pid_exists(process)
