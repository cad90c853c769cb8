"""wrfout files, as WRF writes them and as NCO, CDO and xarray leave them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.grids import Grid, MapGrid

from ....settings.quantities import QUANTITIES
from ....settings.spelling import member_label
from ....settings.times import Moment, seconds_at
from ..arrays import ArrayLocator, BetweenLevels
from ..cf import times as cf_times
from ..cf.quantities import extras_in, offer_of
from ..extras import Claim, note_offer
from ..headers import Contents, Header
from ..horizontal import Order
from ..records import Entry, Level, Position, Stack, Unreadable
from .grids import grid_of, is_spatial, levels_of, size_of

_BASE_THETA = 300.0
_VERTICAL, _HORIZONTAL = ("bottom_top", "bottom_top_stag"), ("south_north", "west_east")
# The other files of a run that hold a state, in the order in which they stand in for wrfout.
ANALYSES = ("wrfinput", "wrfvar_output")
OTHER_KINDS = (*ANALYSES, "wrfrst", "met_em")


class NoHistory(Exception):
    """A file of one of the other kinds. Beside wrfout, it would pass for one more member."""


def recognises(headers: dict[str, Header], attrs: dict[str, Any]) -> bool:
    if not any("west_east" in header.dims for header in headers.values()):
        return False
    # Without Times, a file that post-processing has given CF's names is read by those.
    natives = [headers[name] for name in ("U", "V", "T", "THM", "QVAPOR") if name in headers]
    is_native = all("bottom_top" in one.dims and not one.text("standard_name") for one in natives)
    return "Times" in headers or ("MAP_PROJ" in attrs and bool(natives) and is_native)


def scan(contents: Contents) -> Iterator[Entry]:
    variables = _variables(contents)
    extras = _extras(contents, variables) if contents.context.looks_for_extras else []
    if not (variables or extras):
        return
    kind = None if hasattr(contents.file, "dataset") else _other_kind(contents)
    if kind and kind != contents.context.wrf_kind:
        raise NoHistory(kind)
    if not kind:
        contents.context.wrf_histories.add(contents.file.path)
    read = [*(names[0] for names in variables.values()), *(name for name, _ in extras)]
    fullest = max((contents.headers[name] for name in read), key=_rank)
    moments = list(_moments(contents, fullest))
    if not moments:
        return
    grid, flat = grid_of(contents)
    levels = levels_of(contents)
    stacks = tuple(
        _stack(contents, quantity, names, grid, levels, flat)
        for quantity, names in variables.items()
        if _fits_the_mass_points(contents, quantity, names[0])
    )
    stacks += tuple(
        _stack(contents, claim.row.name, (name,), grid, levels, flat, claim)
        for name, claim in extras
    )
    for moment, position in moments:
        if written := tuple(one for one in stacks if not _is_unset(contents, one, position)):
            yield Entry(moment, written, position)


def _rank(header: Header) -> int:
    return len(header.dims)


def _other_kind(contents: Contents) -> str | None:
    name, title = PurePosixPath(contents.file.path).name, str(contents.attrs.get("TITLE", ""))
    if name.startswith("wrfout"):
        return None
    if named := next((kind for kind in OTHER_KINDS if name.startswith(kind)), None):
        return named
    if contents.number("FLAG_RESTART") or "U_2" in contents.headers:
        return "wrfrst"
    return "met_em" if "METGRID" in title else "wrfinput" if "PREPROCESSOR" in title else None


def _moments(contents: Contents, header: Header) -> Iterator[tuple[Moment, Position]]:
    sizes = {
        d: n for d, n in zip(header.dims[:-2], header.shape, strict=False) if not is_spatial(d)
    }
    sizes = {dim: size for dim, size in sizes.items() if not dim.startswith("num_")}
    time_dims, times = _valid_times(contents, tuple(sizes))
    # START_DATE moves on with each restart; the simulation's start does not.
    began = contents.attrs.get("SIMULATION_START_DATE") or contents.attrs.get("START_DATE")
    is_dated = times is not None or contents.context.settings.path_template
    start = _seconds(str(began)) if began and is_dated else None
    # Files that were joined along a dimension of their own are members.
    joined = [dim for dim in sizes if dim not in (*time_dims[-1:], "Time") and sizes[dim] > 1]
    if times is None and any(size > 1 for dim, size in sizes.items() if dim not in joined):
        raise Unreadable("it has several times, but neither Times nor XTIME to name them")
    for indices in np.ndindex(*sizes.values()):
        place = dict(zip(sizes, indices, strict=True))
        valid = None if times is None else int(times[tuple(place[dim] for dim in time_dims)])
        member = "/".join(_label(contents, dim, place[dim]) for dim in joined)
        yield Moment(start, None, valid, member).completed(), tuple(place.items())


def _label(contents: Contents, dim: str, index: int) -> str:
    return member_label(contents.arrays.read(dim)[index] if dim in contents.headers else index + 1)


def _valid_times(contents: Contents, dims: tuple[str, ...]) -> tuple[tuple[str, ...], Any]:
    """The dimensions that they lie along, and the times; None if the file has lost them."""
    header = contents.headers.get("Times")
    if header and not header.text("units"):
        texts = np.asarray(contents.arrays.read("Times"))
        own = tuple(dim for dim in header.dims if dim in dims)
        shape = texts.shape[: len(own)]
        rows = (
            texts[index].astype("S").tobytes() if texts.ndim > len(own) else texts[index]
            for index in np.ndindex(shape)
        )
        words = [row.decode() if isinstance(row, bytes) else str(row) for row in rows]
        return own, np.reshape([_seconds(word) for word in words], shape)
    for name in "XTIME", "Times", "Time", "time":
        header = contents.headers.get(name)
        units = header.text("units") if header else ""
        # CDO makes the number 0 of a Times that it cannot read.
        is_date = " since " in units or (units.startswith("day as") and contents.values(name).all())
        if not (header and is_date and set(header.dims) <= set(dims)):
            continue
        if np.isfinite(times := cf_times.seconds_of(contents, name)).all():
            return header.dims, times.round()
    return (), None


def _seconds(text: str) -> int:
    try:
        return seconds_at(tuple(map(int, re.findall(r"\d+", text))))
    except ValueError:
        text = text.strip("\0")
        raise Unreadable(f"the time '{text}' in it is no date; was WRF still writing?") from None


def _fits_the_mass_points(contents: Contents, quantity: str, name: str) -> bool:
    """False for a wind that is not wanted, if it was cut otherwise than the mass points were."""
    header, wanted = contents.headers[name], contents.context.settings.variables
    for dim, size in zip(header.dims[-2:], header.shape[-2:], strict=True):
        inner = size_of(contents, dim.removesuffix("_stag"))
        if dim.endswith("_stag") and size != inner + 1:
            families = (QUANTITIES[one].family for one in wanted or () if one in QUANTITIES)
            if wanted and QUANTITIES[quantity].family not in families:
                return False
            raise BstatsError(
                f"{contents.file.path}: {name} has {size} points along {dim}, which cannot lie "
                f"around {inner} mass points. Cut the file so that {dim} keeps one more, or leave "
                "out the wind, as with --variables t."
            )
    return True


def _is_unset(contents: Contents, stack: Stack, position: Position) -> bool:
    """WRF leaves PSFC at 0 in an idealised run that has no surface layer."""
    if stack.name != "PSFC" or stack.extra or contents.context.settings.method == "differences":
        return False
    dims, places = contents.headers["PSFC"].dims, dict(position)
    for rest in 0, slice(None):
        if contents.part("PSFC", tuple(places.get(dim, rest) for dim in dims)).any():
            return False
    contents.context.note(
        "PSFC is left out where it is 0 everywhere, as WRF leaves it in an idealised run."
    )
    return True


def _variables(contents: Contents) -> dict[str, tuple[str, ...]]:
    """For each quantity, the variables that sum to it."""
    headers = contents.headers
    wanted = {name: row.archived.wrf for name, row in QUANTITIES.items() if row.archived.wrf}
    # From version 4 on, T is dry whatever the model carries, and THM is what it carries.
    if "T" in headers:
        description = headers["T"].text("description").lower()
        is_moist = "moist" in description and ("dry" not in description or _carries_moist(contents))
        wanted["moist_theta" if is_moist else "theta"] = ("T",)
    else:
        wanted["moist_theta" if _carries_moist(contents) else "theta"] = ("THM",)
    if "P" not in headers or "PB" not in headers:
        wanted["p"] = ("P_HYD",)
    for quantity, name in contents.context.settings.names.items():
        is_field = isinstance(name, str) and name in headers and len(headers[name].dims) > 2
        if isinstance(name, str) and is_field and quantity in QUANTITIES:
            wanted[quantity] = (name,)
    return {key: names for key, names in wanted.items() if set(names) <= set(headers)}


def _extras(contents: Contents, used: dict[str, tuple[str, ...]]) -> list[tuple[str, Claim]]:
    """Among the fields at the surface, on the levels and between them: not those of the soil."""
    found, taken = [], {name for names in used.values() for name in names}
    # Beside the times, a file may have been joined along the dimensions of its state.
    outer = {dim for name in taken for dim in contents.headers[name].dims} | {"Time", *_VERTICAL}
    for name, header in contents.headers.items():
        on_map = tuple(dim.removesuffix("_stag") for dim in header.dims[-2:]) == _HORIZONTAL
        if not (on_map and outer.issuperset(header.dims[:-2])) or name.startswith(("XLAT", "XLON")):
            continue
        if name not in (*taken, "THM"):
            note_offer(contents.context, offer_of(name, header))
        for claim in extras_in(contents, name, header):
            for dim, size in zip(header.dims, header.shape, strict=True):
                inner = size_of(contents, dim.removesuffix("_stag"))
                if dim.endswith("_stag") and size != inner + 1:
                    raise BstatsError(
                        f"{contents.file.path}: {name} has {size} points along {dim}, which cannot "
                        f"lie around {inner} mass points. Cut the file so that {dim} keeps one "
                        f"more, or leave {claim.row.name} out of --extra."
                    )
            found.append((name, claim))
    return found


def _carries_moist(contents: Contents) -> bool:
    return contents.number("USE_THETA_M") == 1


def _stack(
    contents: Contents,
    quantity: str,
    names: tuple[str, ...],
    grid: Grid,
    levels: tuple[Level, ...],
    flat: bool,
    claim: Claim | None = None,
) -> Stack:
    header = contents.headers[names[0]]
    level = next((dim for dim in _VERTICAL if dim in header.dims), None)
    is_theta = names[0] in ("T", "THM") and contents.context.settings.method != "differences"
    factors = (claim.scale, 0.0) if claim else (1.0, _BASE_THETA * is_theta)
    terms = tuple((name, contents.headers[name].packing(*factors)) for name in names)
    rows, columns = header.dims[-2:]
    kind = BetweenLevels if level == "bottom_top_stag" else ArrayLocator
    locator = kind(terms, header.dims, (level, rows, columns), Order(), header.chunk(level))
    if isinstance(grid, MapGrid):
        x = _edges(grid.x) if columns.endswith("_stag") else grid.x
        grid = replace(grid, x=x, y=_edges(grid.y) if rows.endswith("_stag") else grid.y)
    name = "+".join(names)
    return Stack(
        contents.file,
        name,
        quantity,
        grid,
        levels if level else (),
        locator,
        "grid",
        flat,
        states_level_order=True,
        extra=claim.row if claim else None,
    )


def _edges(centres: tuple[float, ...]) -> tuple[float, ...]:
    half = (centres[1] - centres[0]) / 2
    return (*(centre - half for centre in centres), centres[-1] + half)
