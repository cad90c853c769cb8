"""What every reader returns: one row for each value in the file, used or not."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bstats.errors import BstatsError
from bstats.geometry.interpolation import Mask
from bstats.variables import Array

NETCDF_MARKS = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
_GZIP_MARK = b"\x1f\x8b"

MISSING = "missing"
OTHER_QUANTITY = "of a quantity that B does not hold"
BOGUS = "bogus"
UNUSED_BY_GSI = "that GSI did not use"

# Numbers are in SI units and degrees, and NaN where the file has none. Times are seconds from 1970.
COLUMNS: dict[str, Any] = {
    "type": "",
    "variable": "",
    # The name of the station, aircraft or ship.
    "platform": "",
    "latitude": np.nan,
    "longitude": np.nan,
    "pressure": np.nan,
    "height": np.nan,
    "time": np.nan,
    # The time of the analysis, if the file states it.
    "cycle": np.nan,
    "observed": np.nan,
    "innovation": np.nan,
    "residual": np.nan,
    # Why the row is left out.
    "reason": "",
    "near_ground": False,
    "virtual": False,
    "satellite": False,
    "aircraft": False,
    "unscreened": False,
    # For a wind along the model's grid: O − B and O − A of the other component.
    "along_grid": False,
    "other_innovation": np.nan,
    "other_residual": np.nan,
    # Whether `innovation` is really O − A, or may be that of a later outer loop.
    "of_analysis": False,
    "later_loop": False,
}


def rows_of(count: int, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame(COLUMNS | columns, index=range(count))


def leave_out(rows: pd.DataFrame, which: "Mask | pd.Series | bool", reason: Any) -> None:
    """A row keeps its first reason."""
    rows["reason"] = np.where((rows["reason"] == "") & which, reason, rows["reason"])


def flagged(title: str, flags: Array) -> Array:
    """A reason for each flag."""
    values, which = np.unique(flags, return_inverse=True)
    return np.array([f"with {title} {value:g}" for value in values], object)[which]


def by_ncep_type(rows: pd.DataFrame, codes: Array) -> None:
    """What the PREPBUFR report type says: 1xx is of mass and 2xx of wind."""
    rows["type"] = np.nan_to_num(codes).astype(int).astype(str)
    rows["near_ground"] |= (codes >= 100) & (codes < 300) & (codes % 100 >= 80)
    rows["satellite"] = ((codes >= 240) & (codes <= 260)) | np.isin(codes, (285, 286, 289, 290))
    rows["aircraft"] = np.isin(codes, (*range(130, 136), *range(230, 236)))
    leave_out(rows, np.isin(codes, (111, 112, 210)), BOGUS)


def damaged(path: Path, kind: str, problem: object) -> BstatsError:
    return BstatsError(f"{path} is not a whole {kind}: {problem}. Copy it again, or leave it out.")


def contents(path: Path, size: int = -1) -> bytes:
    """The file or its start, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            packed = file.read(2) == _GZIP_MARK
            file.seek(0)
            return gzip.GzipFile(fileobj=file).read(size) if packed else file.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise damaged(path, "gzip file", error) from error
    except OSError as error:
        raise BstatsError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        with netCDF4.Dataset("innovations", memory=contents(path)) as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise damaged(path, "NetCDF file", getattr(error, "strerror", error)) from error


def numbers(variable: Any) -> Array:
    """A NetCDF variable, with NaN for its fill value."""
    return np.ma.filled(np.ma.asarray(variable[:], float), np.nan)


def words(variable: Any) -> Array:
    """A NetCDF variable of strings, or of rows of characters."""
    variable.set_auto_mask(False)
    values = np.asarray(variable[:])
    if values.ndim == 2:
        values = np.ascontiguousarray(values).view(f"S{values.shape[1]}")[:, 0]
    # GSI makes some stations' names from numbers, whose bytes may be any.
    text = np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values.astype(str)
    return np.char.strip(text)
