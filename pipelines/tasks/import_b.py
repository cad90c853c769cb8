"""From the file of an assimilation system to a B."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.diagnostics import describe_implied
from bstats.errors import BstatsError, unknown
from bstats.formats import gsi, wrfda
from bstats.formats.b_file import to_dataset
from bstats.formats.exchange import Imported, numbered_levels
from bstats.formats.export import FORMATS
from bstats.formats.gsi_file import Berror, read_berror
from bstats.formats.wrfda_file import CONTROLS, read_be_dat
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.output import PathLike, check_output, write_netcdf
from bstats.variables import Array, Fields

from ..archive.decoding.state import read_space
from ..store.store import Store, is_sample_store

# Above this, a global B costs much and gains little.
_LARGEST_DEFAULT_TRUNCATION = 255
# A bare number below this is likelier to be kilometres than metres.
_LEAST_BARE_METRES = 200
_OWN_OPTIONS = {"wrfda": ("dx", "lat", "lon"), "gsi": ("truncation", "hzscl", "hswgt", "vs")}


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

    `like` is a forecast, an archive or a B that has the file's levels, and for WRFDA its grid.
    Without it, WRFDA needs the grid spacing `dx`, and the grid is centred on `lat` and `lon`.
    `hzscl`, `hswgt` and `vs` are GSI's settings; by default the lengths are those estimated.
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    every: dict[str, Any] = {"dx": dx, "lat": lat, "lon": lon, "truncation": truncation}
    every |= {"hzscl": hzscl, "hswgt": hswgt, "vs": vs}
    given = {name: value for name, value in every.items() if value is not None}
    for name in sorted(given.keys() - _OWN_OPTIONS[format]):
        raise BstatsError(f"--{name} does not apply to --format {format}. Leave it out.")
    check_output(output, [path, like])
    model = None if like is None else space_like(like)
    imported = (_from_wrfda if format == "wrfda" else _from_gsi)(path, model, **given)
    for note in imported.notes:
        logging.getLogger("bstats").info("%s", note)
    figures = describe_implied(imported.chain) | imported.carried
    settings = {"imported": str(path)} | {k: np.asarray(v).tolist() for k, v in given.items()}
    b = to_dataset(imported.chain, figures, model=format, settings=settings, notes=imported.notes)
    if output is not None:
        write_netcdf(b, output)
    return b


def space_like(like: PathLike | xr.Dataset) -> Space:
    """The space of a file that bstats wrote, of a sample store, or of any forecast."""

    if isinstance(like, xr.Dataset):
        return Space.from_dataset(like) if "level_kind" in like.attrs else read_space(like)
    if is_sample_store(Path(like)):
        return Store.open(Path(like)).space
    try:
        with xr.open_dataset(like, engine="netcdf4", decode_times=False) as dataset:
            if "level_kind" in dataset.attrs:
                return Space.from_dataset(dataset.load())
    except (OSError, ValueError):
        pass  # The archive's readers know other formats, and explain faults better.
    return read_space(like)


def _levels(path: PathLike, count: int, like: Space) -> Levels:
    if len(like.levels) != count:
        raise BstatsError(
            f"{path} has {count} levels, and the source of --like has {len(like.levels)}. "
            "Give a forecast on the levels that the file was made for."
        )
    return like.levels


def _mean_state(like: Space, latitudes: Array | None = None) -> Fields:
    """The row means of `like` that cover all its levels, at other latitudes if those are given."""
    whole = {k: v for k, v in like.mean_state.items() if k != "q" or not like.humidity_levels}
    if latitudes is None:
        return whole
    return {k: gsi.resample(v, like.geometry.row_latitudes, latitudes) for k, v in whole.items()}


def _from_wrfda(
    path: PathLike,
    like: Space | None,
    dx: str | float | None = None,
    lat: float | None = None,
    lon: float | None = None,
) -> Imported:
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
        plane = Plane.cartesian(file.rows, file.columns, _metres(dx), *centre)
        imported = wrfda.from_file(file, Space(plane, numbered_levels(file.levels), wrfda.STATE))
        note = (
            f"The file holds no coordinates: B is on a flat grid centred on latitude "
            f"{centre[0]:g}, longitude {centre[1]:g}, with levels numbered from 1 at the ground. "
            "--like gives it those of a forecast."
        )
        return replace(imported, notes=[*imported.notes, note])
    if (dx, lat, lon) != (None, None, None):
        raise BstatsError("--like gives the grid. Leave out --dx, --lat and --lon.")
    if like.geometry.is_global or like.geometry.shape != (file.rows, file.columns):
        raise BstatsError(
            f"{path} is for {file.columns} × {file.rows} points, and the source of --like is on "
            f"{like.geometry}. Give a forecast of the domain that the file was made for."
        )
    levels = _levels(path, file.levels, like)
    return wrfda.from_file(file, Space(like.geometry, levels, wrfda.STATE, None, _mean_state(like)))


def _metres(dx: str | float) -> float:
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?|\.\d+)\s*(km|m|)", str(dx).strip().lower())
    if not found or not 0 < float(found[1]) < math.inf:
        raise BstatsError(f"--dx {dx} is not a grid spacing. Write it as 30km or 30000m.")
    number, unit = float(found[1]), found[2]
    if not unit and number < _LEAST_BARE_METRES:
        raise BstatsError(f"--dx {dx} needs its unit: {number:g}km or {number:g}m.")
    return number * (1e3 if unit == "km" else 1)


def _from_gsi(
    path: PathLike,
    like: Space | None,
    truncation: int | None = None,
    hzscl: Sequence[float] = (0.5**0.5,),
    hswgt: Sequence[float] | None = None,
    vs: float = 1.0,
) -> Imported:
    weights = [1.0] * len(hzscl) if hswgt is None else list(map(float, hswgt))
    sound = all(0 < number < math.inf for number in (*hzscl, vs, sum(weights)))
    if len(weights) != len(hzscl) or not sound or min(weights) < 0:
        raise BstatsError(
            "Give positive --hzscl and --vs, and one weight of --hswgt for each hzscl."
        )
    file = read_berror(path)
    _check_berror(path, file)
    finest = file.latitudes - 3
    if truncation is None:
        truncation = min(finest, _LARGEST_DEFAULT_TRUNCATION)
    sphere = Sphere(truncation, file.latitudes - 2 if truncation == finest else 0)
    if like is not None:
        levels = _levels(path, file.levels, like)
    elif file.sigma is not None:
        levels = Levels("sigma", tuple(float(f"{sigma:.7g}") for sigma in file.sigma[::-1]))
    else:
        levels = numbered_levels(file.levels)
    variables = ("psi", "chi", "t", *(["rh"] if "q" in file.blocks else []), "ps")
    means = _mean_state(like, sphere.row_latitudes) if like and like.geometry.is_global else {}
    imported = gsi.from_file(
        file, Space(sphere, levels, variables, None, means), hzscl, weights, vs
    )
    notes = list(imported.notes)
    if not levels.has_pressure:
        notes.append(
            "The pressure of the levels is not known, so they are numbered from 1 at the ground. "
            "--like gives B those of a forecast."
        )
    if truncation != finest:
        notes.append(
            f"The file's {file.latitudes} latitudes were interpolated to the {sphere.rows} of "
            f"T{truncation}. --truncation {finest} keeps them."
        )
    return replace(imported, notes=notes)


def _check_berror(path: PathLike, file: Berror) -> None:
    for name in gsi.NAMES.values():
        block = file.blocks.get(name)
        if block is None and name != "q":
            raise BstatsError(f"{path} has no block '{name}'. Check that it was copied in full.")
        if block is None:
            continue
        if (block.inverse_vertical_length is None) != (name == "ps"):
            raise BstatsError(f"{path} has '{name}' on {len(block.std)} levels. Remake it.")
        least = [part[:, 1:-1].min() for part in block[:3] if part is not None]
        if min(least) < 0 or least[1] == 0:
            raise BstatsError(
                f"{path} has a standard deviation or a length of '{name}' that is negative, or a "
                "length of zero. Remake it."
            )
