"""The innovations that assimilation systems write. Each file is known by its content."""

from pathlib import Path

import pandas as pd

from bstats.checksums import is_seal_broken

from . import dart, gsi, ioda, wrfda
from .rows import NETCDF_MARKS, contents, open_netcdf

_HEAD = 256


def is_netcdf(path: Path) -> bool:
    return path.is_file() and contents(path, 4) in NETCDF_MARKS


def read_rows(path: Path) -> pd.DataFrame | None:
    """The `rows.COLUMNS` of a file; None if none of the systems wrote it."""
    if not is_netcdf(path):
        head = contents(path, _HEAD) if path.is_file() else b""
        return next((reader.read(path) for reader in (wrfda, dart) if reader.knows(head)), None)
    # Only bstats seals its files, and HDF5 must not see a damaged one.
    if is_seal_broken(path):
        return None
    with open_netcdf(path) as file:
        return next((reader.read(path, file) for reader in (gsi, ioda) if reader.knows(file)), None)
