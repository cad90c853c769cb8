"""From the file of an assimilation system to a B."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.diagnostics import describe_implied
from bstats.errors import BstatsError, unknown
from bstats.formats.b_file import to_dataset
from bstats.formats.exchange import Imported, numbered_levels
from bstats.formats.export import FORMATS
from bstats.formats.gsi.contents import LAYOUTS
from bstats.formats.gsi.layouts import layout_of
from bstats.formats.wrfda.file import CONTROLS, STATE, read_be_dat
from bstats.formats.wrfda.importing import from_file
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.output import PathLike, check_output, write_netcdf

from ..archive.decoding.state import read_space
from ..store.store import Store, is_sample_store
from .import_gsi import from_gsi
from .import_like import levels_like, metres, whole_means
from .import_means import read_space_with_means

_PLACE = ("dx", "lat", "lon")
_OWN_OPTIONS = {"wrfda": _PLACE, "gsi": (*_PLACE, "truncation", "hzscl", "hswgt", "vs")}


def import_b(
    path: PathLike,
    output: PathLike | None = None,
    *,
    format: str,
    like: PathLike | xr.Dataset | None = None,
    dx: str | float | None = None,
    lat: float | None = None,
    lon: float | None = None,
    truncation: int | None = None,
    hzscl: Sequence[float] | None = None,
    hswgt: Sequence[float] | None = None,
    vs: float | None = None,
) -> xr.Dataset:
    """Read a WRFDA or GSI file as a B, and write that to `output` if it is given.

    `like` is a forecast, an archive or a B that has the file's levels, and a limited area's grid.
    Without it, that grid has the spacing `dx`, which WRFDA needs, and the centre `lat`, `lon`.
    `hzscl`, `hswgt` and `vs` are GSI's settings; by default the lengths are those estimated.
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    # The file itself tells which of GSI's layouts it has.
    format = "gsi" if format in LAYOUTS else format
    every: dict[str, Any] = {"dx": dx, "lat": lat, "lon": lon, "truncation": truncation}
    every |= {"hzscl": hzscl, "hswgt": hswgt, "vs": vs}
    given = {name: value for name, value in every.items() if value is not None}
    for name in sorted(given.keys() - _OWN_OPTIONS[format]):
        raise BstatsError(f"--{name} does not apply to --format {format}. Leave it out.")
    check_output(output, [path, like])
    model = None if like is None else space_like(like, read_space_with_means)
    imported = (_from_wrfda if format == "wrfda" else from_gsi)(path, model, **given)
    for note in imported.notes:
        logging.getLogger("bstats").info("%s", note)
    figures = describe_implied(imported.chain) | imported.carried
    settings = {"imported": str(path)} | {k: np.asarray(v).tolist() for k, v in given.items()}
    b = to_dataset(imported.chain, figures, model=format, settings=settings, notes=imported.notes)
    if output is not None:
        write_netcdf(b, output)
    return b


def space_like(like: PathLike | xr.Dataset, read: Callable[[Any], Space] = read_space) -> Space:
    """The space of a file that bstats wrote, of a sample store, or of any forecast."""

    if isinstance(like, xr.Dataset):
        return Space.from_dataset(like) if "level_kind" in like.attrs else read(like)
    if is_sample_store(Path(like)):
        return Store.open(Path(like)).space
    try:
        with xr.open_dataset(like, engine="netcdf4", decode_times=False) as dataset:
            if "level_kind" in dataset.attrs:
                return Space.from_dataset(dataset.load())
    except (OSError, ValueError):
        pass  # The archive's readers know other formats, and explain faults better.
    return read(like)


def _from_wrfda(
    path: PathLike,
    like: Space | None,
    dx: str | float | None = None,
    lat: float | None = None,
    lon: float | None = None,
) -> Imported:
    if layout_of(path) == "gsi-regional":
        raise BstatsError(f"{path} is GSI's regional berror file. Import it with --format gsi.")
    file = read_be_dat(path)
    for name, modes in file.modes.items():
        if name in CONTROLS[file.cv_options] and (modes.scales <= 0).any():
            raise BstatsError(f"{path} has a length of {name} that is not positive. Remake it.")
    if like is None:
        if dx is None:
            raise BstatsError(
                f"{path} holds no grid spacing. Give it, as in --dx 30km, or name a wrfout file "
                "of the domain with --like."
            )
        centre = 45.0 if lat is None else lat, lon or 0.0
        plane = Plane.cartesian(file.rows, file.columns, metres(dx), *centre)
        imported = from_file(file, Space(plane, numbered_levels(file.levels), STATE))
        note = (
            f"The file holds no coordinates: B is on a flat grid centred on latitude "
            f"{centre[0]:g}, longitude {centre[1]:g}, with levels numbered from 1 at the ground. "
            "--like gives it those of a forecast"
            + (", and its map factors, which multiply WRFDA's wind." if file.regressions else ".")
        )
        return replace(imported, notes=[*imported.notes, note])
    if (dx, lat, lon) != (None, None, None):
        raise BstatsError("--like gives the grid. Leave out --dx, --lat and --lon.")
    if like.geometry.is_global or like.geometry.shape != (file.rows, file.columns):
        raise BstatsError(
            f"{path} is for {file.columns} × {file.rows} points, and the source of --like is on "
            f"{like.geometry}. Give a forecast of the domain that the file was made for."
        )
    levels = levels_like(path, file.levels, like)
    return from_file(file, Space(like.geometry, levels, STATE, None, whole_means(like)))
