"""Output files that appear whole or not at all."""

import os
import re
import stat
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import NetCDF4DataStore

from . import checksums
from .errors import BstatsError

PathLike = str | os.PathLike[str]

_NOT_FILES = {
    stat.S_IFDIR: "a folder",
    stat.S_IFIFO: "a pipe",
    stat.S_IFSOCK: "a socket",
    stat.S_IFCHR: "a device",
    stat.S_IFBLK: "a device",
}
_OWN_LOCK = threading.Lock()


def netcdf_lock() -> Any:
    """The netCDF library is not thread-safe, and a caller may be using it through xarray.

    xarray's lock is no public name. Should it move, bstats still keeps its own threads apart.
    """
    return getattr(getattr(xr.backends, "netCDF4_", None), "NETCDF4_PYTHON_LOCK", _OWN_LOCK)


def check_writable(path: PathLike) -> None:
    """Refuse an impossible output before the work that would fill it."""
    target = Path(path)
    try:
        kind = _irreplaceable(target)
    except OSError as error:
        raise BstatsError(f"Cannot write {target}: {error.strerror}. Choose another.") from None
    if kind:
        raise BstatsError(f"Cannot write {target}: it is {kind}. Give a file name of its own.")
    if not target.parent.is_dir():
        raise BstatsError(f"Cannot write {target}: create the folder {target.parent} first.")
    if not os.access(target.parent, os.W_OK):
        raise BstatsError(f"Cannot write {target}: its folder is read-only. Choose another.")


def _irreplaceable(target: Path) -> str | None:
    """What is at this path, if an output must not be renamed over it."""
    try:
        mode = target.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        return None
    if not stat.S_ISREG(mode):
        return _NOT_FILES.get(stat.S_IFMT(mode), "no ordinary file")
    # /dev/stdout passes for an ordinary file whenever the shell has sent it to one.
    link = target
    while not re.fullmatch(r"/dev/fd|/proc/.+/fd", str(link.parent.resolve())):
        if not link.is_symlink():
            is_yaml = target.suffix.lower() in (".yaml", ".yml")
            return "a manifest" if is_yaml and not _is_own(target) else None
        link = link.parent / link.readlink()
    return "an open stream"


def check_output(output: PathLike | None, inputs: Iterable[object]) -> None:
    """Refuse, before the work, an output that cannot be written or would replace an input.

    Inputs that are no paths are passed over. Within a folder, only what bstats wrote may be
    replaced.
    """
    if output is None:
        return
    check_writable(output)
    paths, target = [item for item in inputs if isinstance(item, str | os.PathLike)], Path(output)
    check_outside_zarr(target, paths)
    found = enclosing(target, paths) if target.exists() else None
    if found and (found.is_file() or not _is_own(target)):
        raise BstatsError(f"{output} is one of the inputs. Give another name for the output.")


def check_outside_zarr(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """An output may lie beside the files of an archive, but would alter a Zarr store."""
    folder = enclosing(output, inputs)
    if folder and any((folder / name).exists() for name in ("zarr.json", ".zgroup")):
        raise BstatsError(f"{output} lies within the Zarr store {folder}. Give a path outside it.")


def enclosing(path: PathLike, inputs: Iterable[PathLike]) -> Path | None:
    """The input that a path is, or lies within."""
    target = Path(path).absolute()
    # An archive may be a folder of links, so the link counts as well as what it leads to.
    places = {_real(target), _real(target.parent) / target.name}
    places |= {parent for place in places for parent in place.parents}
    return next((Path(given) for given in inputs if _real(given) in places), None)


def _real(path: PathLike) -> Path:
    """`Path.resolve` raises on a loop of links, which is for the reader or writer to name."""
    return Path(os.path.realpath(path))


def _is_own(path: Path) -> bool:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
            return str(dataset.attrs.get("format")).startswith("bstats")
    except (OSError, ValueError):
        return False


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once the block has succeeded."""
    target = Path(path)
    check_writable(target)
    # The name may be as long as a name can be, and netCDF takes a backslash for a slash.
    name = f".{target.stem[:40]}.{uuid.uuid4().hex[:8]}.partial{target.suffix[:10]}"
    scratch = target.with_name(name.replace("\\", "_"))
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        raise BstatsError(
            f"Cannot write {target}: {error.strerror or error}. Check the free space and your "
            "permissions; any earlier file there is unchanged."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, on file systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    if os.sep == "/" and "\\" in str(Path(path).parent):
        raise BstatsError(
            f"Cannot write {path}: netCDF takes the backslash in its folder's name for a slash. "
            "Choose another folder."
        )
    if protect := checksums.wants_checksums(dataset):
        dataset = checksums.with_fletcher32(dataset)
    with whole_file(path) as scratch:
        try:
            # `to_netcdf` would spend half a second importing dask.distributed to choose a lock.
            with NetCDF4DataStore.open(str(scratch), mode="w", lock=netcdf_lock()) as store:
                unlimited = set(dataset.encoding.get("unlimited_dims", ())) & set(dataset.dims)
                dataset.compute().dump_to_store(store, unlimited_dims=unlimited)
        except RuntimeError as error:
            # netCDF4 reports a full disk as a RuntimeError.
            raise OSError(str(error)) from error
        if protect:
            checksums.seal(scratch)
