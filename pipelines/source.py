"""What SOURCE can be: files, a manifest, a sample store, or a dataset in memory."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from bstats.errors import BstatsError
from bstats.output import PathLike, check_writable

from .settings import Settings, resolve_settings
from .store import is_store

Source = PathLike | Iterable[PathLike] | xr.Dataset


def resolve_source(
    source: Source, options: Mapping[str, Any]
) -> tuple[Settings, xr.Dataset | None]:
    if isinstance(source, xr.Dataset):
        return resolve_settings((), options), source
    return resolve_settings(source, options), None


def store_among(sources: Sequence[str]) -> Path | None:
    stores = [Path(source) for source in sources if is_store(Path(source))]
    if stores and len(sources) > 1:
        raise BstatsError(
            f"{stores[0]} is a sample store, so it must be the only source. Add other forecasts "
            f"to it with `bstats ingest FILES -o {stores[0]}`."
        )
    return stores[0] if stores else None


def check_output(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse, before the work, an output that cannot be written or would replace an input.

    Inputs are files or folders. Within a folder, only what bstats wrote may be replaced.
    """
    check_writable(output)
    inputs, target = list(inputs), Path(output)
    check_outside_zarr(target, inputs)
    found = enclosing(target, inputs) if target.exists() else None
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
