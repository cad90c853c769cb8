"""Output files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK, NetCDF4DataStore

from .errors import BstatsError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Refuse an impossible output before the work that would fill it."""
    target = Path(path)
    if target.is_dir():
        raise BstatsError(f"Cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise BstatsError(f"Cannot write {target}: create the folder {target.parent} first.")
    if not os.access(target.parent, os.W_OK):
        raise BstatsError(f"Cannot write {target}: its folder is read-only. Choose another.")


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
    places = {target.resolve(), target.parent.resolve() / target.name}
    places |= {parent for place in places for parent in place.parents}
    return next((Path(given) for given in inputs if Path(given).resolve() in places), None)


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
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise BstatsError(
            f"Cannot write {target}: {error.strerror or error}. Check the free space and your "
            "permissions; any earlier file there is unchanged."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:

    with whole_file(path) as scratch:
        try:
            # `to_netcdf` would spend half a second importing dask.distributed to choose a lock.
            with NetCDF4DataStore.open(str(scratch), mode="w", lock=NETCDF4_PYTHON_LOCK) as store:
                unlimited = set(dataset.encoding.get("unlimited_dims", ())) & set(dataset.dims)
                dataset.compute().dump_to_store(store, unlimited_dims=unlimited)
        except RuntimeError as error:
            # netCDF4 reports a full disk as a RuntimeError.
            raise OSError(str(error)) from error
