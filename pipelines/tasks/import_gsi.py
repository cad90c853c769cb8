"""The grid and the levels that one of GSI's files is imported on."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bstats.constants import EARTH_RADIUS
from bstats.errors import BstatsError
from bstats.extras import SETS
from bstats.formats.b_file import NO_GRID
from bstats.formats.exchange import Imported, numbered_levels
from bstats.formats.gsi.contents import NAMES, Berror, resample, spacing_of
from bstats.formats.gsi.extras import UNITS, row_of
from bstats.formats.gsi.importing import from_file, is_usable
from bstats.formats.gsi.layouts import read_berror
from bstats.geometry.grids import MapGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.output import PathLike
from bstats.units import UNKNOWN_UNITS
from bstats.variables import Fields, Variable

from ..settings.extras import extra_name
from .import_like import levels_like, metres, whole_means

# Above this, a global B costs much and gains little.
_LARGEST_DEFAULT_TRUNCATION = 255
# The wavenumber, times a Gaussian's length, beyond which lies 0.03% of its variance.
_RESOLVED = 4
# However short its lengths, no file is for a grid this many times finer than its own.
_MOST_REFINED = 8
# The default grid of a regional file: points each side of the centre, and degrees between rows.
_HALF_SIDE, _DEGREES = 32, 0.5
_HIGHEST_LATITUDE = 85
_REFERENCE_HECTOPASCALS = 1e3


def from_gsi(
    path: PathLike,
    like: Space | None,
    truncation: int | None = None,
    hzscl: Sequence[float] = (0.5**0.5,),
    hswgt: Sequence[float] | None = None,
    vs: float = 1.0,
    **place: float,
) -> Imported:
    """`place` has any of dx, lat and lon."""
    weights = [1.0] * len(hzscl) if hswgt is None else list(map(float, hswgt))
    sound = all(0 < number < math.inf for number in (*hzscl, vs, sum(weights)))
    if len(weights) != len(hzscl) or not sound or min(weights) < 0:
        raise BstatsError(
            "Give positive --hzscl and --vs, and one weight of --hswgt for each hzscl."
        )
    file = read_berror(path)
    _check(path, file)
    if file.is_regional and truncation is not None:
        raise BstatsError(
            f"--truncation is for a global file, and {path} is regional. Leave it out."
        )
    if place and (like or not file.is_regional):
        raise BstatsError(
            f"--{min(place)} does not apply, but to a regional file without --like. Leave it out."
        )
    notes: list[str] = []
    if not file.is_regional:
        space = _globe(path, file, like, truncation, min(hzscl), notes)
    elif like is None:
        space = Space(_plane(file, notes, **place), _own_levels(file, notes), _variables(file))
    else:
        file, space = _like_a_forecast(path, file, like, notes)
    rows = _extras(file)
    blocks = {row.name: block for block, row in rows.items()}
    space = replace(space, variables=(*space.variables, *blocks), extras=tuple(rows.values()))
    imported = from_file(file, space, blocks, hzscl, weights, vs)
    without_units = [block for block, row in rows.items() if row.units == UNKNOWN_UNITS]
    if odd := [block for block in without_units if block.lower() in UNITS]:
        notes.append(
            f"σ of {', '.join(odd)} is too large for kg/kg: it is in other units, or is that of a "
            "transform. B gives its units as unknown."
        )
    return replace(imported, notes=imported.notes + notes)


def _variables(file: Berror) -> tuple[str, ...]:
    return tuple(name for name in NAMES if NAMES[name] in file.blocks)


def _extras(file: Berror) -> dict[str, Variable]:
    """By block, each under a name that nothing else in B has."""
    rows: dict[str, Variable] = {}
    for block, amplitudes in file.blocks.items():
        if block not in NAMES.values() and is_usable(block, amplitudes):
            row, taken = row_of(block, amplitudes), {row.name for row in rows.values()}
            while row.name in taken or not _is_free(row.name):
                row = replace(row, name=f"extra_{row.name}")
            rows[block] = row
    return rows


def _is_free(name: str) -> bool:
    try:
        return extra_name(name) not in SETS
    except ValueError:
        return False


def _own_levels(file: Berror, notes: list[str]) -> Levels:
    sigma = file.sigma
    if file.hectopascals is not None:
        surface = max(_REFERENCE_HECTOPASCALS, file.hectopascals[0])
        sigma = file.hectopascals / surface
        notes.append(
            f"The levels are the file's pressures over {surface:g} hPa, as sigma. --like gives B "
            "those of a forecast."
        )
    if sigma is not None:
        return Levels("sigma", tuple(float(f"{value:.7g}") for value in sigma[::-1]))
    notes.append(
        "The pressure of the levels is not known, so they are numbered from 1 at the ground. "
        "--like gives B those of a forecast."
    )
    return numbered_levels(file.levels)


def _globe(
    path: PathLike,
    file: Berror,
    like: Space | None,
    truncation: int | None,
    hzscl: float,
    notes: list[str],
) -> Space:
    finest = file.latitudes - 3
    if truncation is None:
        truncation = min(finest, _LARGEST_DEFAULT_TRUNCATION)
    held = [NAMES[name] for name in _variables(file)] + list(_extras(file))
    lengths = (file.blocks[block].length[:, 1:-1].min() for block in held)
    resolved = math.ceil(_RESOLVED * EARTH_RADIUS / (2**0.5 * hzscl * min(lengths)))
    useful = max(finest, _LARGEST_DEFAULT_TRUNCATION, min(resolved, _MOST_REFINED * finest))
    if truncation > useful:
        raise BstatsError(
            f"--truncation {truncation} is finer than the {file.latitudes} latitudes and the "
            f"lengths of {path} have any use for. Give {useful} or less, or leave it out."
        )
    sphere = Sphere(truncation, file.latitudes - 2 if truncation == finest else 0)
    levels = _own_levels(file, notes) if like is None else levels_like(path, file.levels, like)
    means: Fields = {}
    if like and like.geometry.is_global:
        theirs = like.geometry.row_latitudes
        means = {k: resample(v, theirs, sphere.row_latitudes) for k, v in whole_means(like).items()}
    if truncation != finest or spacing_of(file.degrees) == "even":
        keeps = f" --truncation {finest} keeps them." * (spacing_of(file.degrees) != "even")
        notes.append(
            f"The file's {file.latitudes} latitudes were interpolated to the {sphere.rows} of "
            f"T{truncation}.{keeps}"
        )
    return Space(sphere, levels, _variables(file), None, means)


def _plane(
    file: Berror,
    notes: list[str],
    dx: str | float | None = None,
    lat: float | None = None,
    lon: float = 0.0,
) -> Plane:
    """Rows along parallels, so that each has the statistics of one latitude."""
    step = _DEGREES if dx is None else math.degrees(metres(dx) / EARTH_RADIUS)
    if lat is None:
        lat = float(np.clip(45, *file.degrees[[0, -1]]).clip(-60, 60))
    offsets = step * np.arange(-_HALF_SIDE, _HALF_SIDE + 1)
    if not (abs(lat) + offsets[-1] <= _HIGHEST_LATITUDE and math.isfinite(lon)):
        raise BstatsError(
            f"A grid of {offsets.size} rows {step:.3g}° apart about latitude {lat:g} comes too "
            "near the pole. Give a lower --lat or a smaller --dx, or a forecast with --like."
        )
    x, y = lon + offsets / math.cos(math.radians(lat)), lat + offsets
    plane = Plane(
        MapGrid(f"+proj=longlat +R={EARTH_RADIUS:.0f}", tuple(x.tolist()), tuple(y.tolist()))
    )
    notes.append(
        f"{NO_GRID}: B is on {plane}, centred on latitude {lat:g}, longitude {lon:g}. "
        "--dx, --lat and --lon change that, and --like gives it the grid of a forecast."
    )
    return plane


def _like_a_forecast(
    path: PathLike, file: Berror, like: Space, notes: list[str]
) -> tuple[Berror, Space]:
    if like.geometry.is_global or not like.levels.has_pressure or len(like.levels) < 2:
        raise BstatsError(
            f"{path} is regional, and needs a limited area with levels of known pressure. The "
            f"source of --like is on {like.geometry}, with {len(like.levels)} {like.levels.kind} "
            "levels. Give a forecast of the domain, or leave out --like."
        )
    space = Space(like.geometry, like.levels, _variables(file), None, whole_means(like))
    sigma = space.mean_pressure()[::-1] / space.mean_pressure("ps")
    assert file.sigma is not None
    if sigma.size != file.levels or not np.allclose(sigma, file.sigma, 1e-5, 0):
        notes.append(
            f"The file's {file.levels} levels were interpolated to these {sigma.size}, as GSI does."
            + " Like GSI's, balanced T and ps grow or shrink with their number."
            * (sigma.size != file.levels)
        )
        file = file.on_levels(sigma)
    return file, space


def _check(path: PathLike, file: Berror) -> None:
    if file.blocks and not file.has_weather:
        if _extras(file):
            return
        raise BstatsError(
            f"{path} holds only {', '.join(file.blocks)}, and no block with variance and positive "
            "lengths that can be a variable of B. Give another file."
        )
    for name in NAMES.values():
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
