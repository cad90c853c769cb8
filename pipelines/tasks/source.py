"""What SOURCE can be: files, a manifest, a sample store, or a dataset in memory."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from bstats.errors import BstatsError
from bstats.output import PathLike

from ..settings.schema import Settings, resolve_settings
from ..store.store import is_sample_store

Source = PathLike | Iterable[PathLike] | xr.Dataset


def resolve_source(
    source: Source, options: Mapping[str, Any]
) -> tuple[Settings, xr.Dataset | None]:
    if isinstance(source, xr.Dataset):
        return resolve_settings((), options), source
    return resolve_settings(source, options), None


def store_among(sources: Sequence[str]) -> Path | None:
    paths = (Path(re.sub("^(file|local)://", "", str(source))) for source in sources)
    stores = list(filter(is_sample_store, paths))
    if stores and len(sources) > 1:
        raise BstatsError(
            f"{stores[0]} is a sample store, so it must be the only source. Add other forecasts "
            f"to it with `bstats ingest FILES -o {stores[0]}`."
        )
    return stores[0] if stores else None
