"""Files that follow the CF conventions, or come near enough: their stacks and forecasts."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bstats.errors import BstatsError

from ....settings.quantities import QUANTITIES, READABLE, WITNESSES
from ..arrays import ArrayLocator
from ..extras import Claim, note_offer
from ..headers import Contents, Header
from ..horizontal import UnsupportedGrid
from ..records import Entry, Position, Scan, Stack, Unreadable, level_at
from . import dialects, grids, times
from .levels import levels_of, states_order
from .quantities import extras_in, offer_of, packing_for, quantity_of

# The Climate Data Store's old files have ERA5 and its first release along this dimension.
_VERSION = "expver"
# CDO's operators that turn winds to east and north, and those that move them to another grid.
_CDO_TURNED = re.compile(r"[\s-](rotuvb|rotuvNorth|projuvLatLon)\b")
_CDO_REMAPPED = re.compile(r"[\s-]remap(?!eta)\w*,")

_Found = dict[times.Dimensions, list[Stack]]


def scan(contents: Contents) -> Iterator[Entry]:
    dialects.restate(contents)
    held = {name: quantity_of(contents, name, one) for name, one in contents.headers.items()}
    fields = {name: one for name, one in held.items() if one and one not in WITNESSES}
    found = _stacks(contents, fields)
    if contents.context.looks_for_extras:
        _add_extras(contents, held, found)
    yield from _entries(contents, found)
    # A witness never stops a run, and what is assumed of it is not worth a note.
    quiet = replace(contents, context=Scan(contents.context.settings, cache=contents.context.cache))
    for name, quantity in held.items():
        if quantity and quantity in WITNESSES:
            with suppress(BstatsError, UnsupportedGrid, Unreadable, ValueError):
                yield from list(_entries(quiet, _stacks(quiet, {name: quantity})))


def _stacks(contents: Contents, quantities: dict[str, str]) -> _Found:
    shared: dict[Any, Any] = {}
    described = (_describe(contents, *pair, shared) for pair in quantities.items())
    found = [pair for pair in described if pair]
    layered = {stack.quantity for stack, _ in found if _has_level_axis(stack)}
    groups: _Found = defaultdict(list)
    for stack, dimensions in found:
        # Beside a variable with levels, one without is a screen-level diagnostic.
        if _has_level_axis(stack) or stack.quantity not in layered or _on_named_level(stack):
            groups[dimensions].append(stack)
    return groups


def _add_extras(contents: Contents, held: dict[str, str | None], found: _Found) -> None:
    context, shared = contents.context, dict[Any, Any]()
    axes = {name for one in contents.headers.values() for name in one.text("coordinates").split()}
    for name, header in contents.headers.items():
        if not header.dims or name in (*header.dims, *axes):
            continue
        is_new = ("offered", name) not in context.cache and held[name] not in QUANTITIES
        if is_new and _is_a_field(contents, header):
            note_offer(context, offer_of(name, header))
        context.cache["offered", name] = True
        for claim in extras_in(contents, name, header):
            if described := _describe(contents, name, claim.row.name, shared, claim):
                found[described[1]].append(described[0])


def _is_a_field(contents: Contents, header: Header) -> bool:
    if header.text("units").startswith(("degrees_", "degree_")):
        return False
    quiet = replace(contents, context=Scan(contents.context.settings, cache=contents.context.cache))
    with suppress(BstatsError, UnsupportedGrid, Unreadable, ValueError):
        return grids.horizontal(quiet, header) is not None
    return False


def _entries(contents: Contents, found: _Found) -> Iterator[Entry]:
    for dimensions, stacks in found.items():
        together = tuple(stacks)
        locators: list[Any] = [stack.locator for stack in stacks]
        has_versions = any(_has_versions(contents, one.dims) for one in locators)
        for moment, position in times.moments(contents, dimensions):
            for locator in locators if contents.arrays.omits_chunks else ():
                locator.add_peer(contents.file, position)
            if not has_versions:
                yield Entry(moment, together, position)
                continue
            places = {stack: position + _version(contents, stack, position) for stack in stacks}
            for place in dict.fromkeys(places.values()):
                yield Entry(moment, tuple(one for one in stacks if places[one] == place), place)


def _has_versions(contents: Contents, dims: tuple[str, ...]) -> bool:
    return _VERSION in dims and not contents.role(_VERSION)


def _version(contents: Contents, stack: Stack, position: Position) -> Position:
    """Each time is in one version, and is missing from the others."""
    header, places = contents.headers[stack.name], dict(position)
    if _VERSION not in header.dims or header.shape[header.dims.index(_VERSION)] == 1:
        return ()
    middle = {dim: size // 2 for dim, size in zip(header.dims, header.shape, strict=True)}
    column = dict.fromkeys((_VERSION, stack.locator.axes[0]), slice(None))  # type: ignore[attr-defined]
    index: dict[Any, Any] = middle | places | column
    known = np.isfinite(contents.part(stack.name, tuple(index[dim] for dim in header.dims)))
    axis = [dim for dim in header.dims if dim in column].index(_VERSION)
    (filled,) = np.nonzero(np.moveaxis(known, axis, 0).reshape(known.shape[axis], -1).any(axis=1))
    if filled.size > 1:
        raise BstatsError(
            f"{contents.file.path}: {stack.name} has values for several {_VERSION} at one time. "
            f"Keep one, as with 'ncks -d {_VERSION},0'; or, if they are the members of an "
            f"ensemble, give 'names: {{member: {_VERSION}}}' in a manifest."
        )
    contents.context.note(f"Each time is read from the {_VERSION} that has values for it.")
    return ((_VERSION, int(filled[0]) if filled.size else 0),)


def _has_level_axis(stack: Stack) -> bool:
    return isinstance(stack.locator, ArrayLocator) and stack.locator.axes[0] is not None


def _on_named_level(stack: Stack) -> bool:
    return stack.levels[0].kind != "model"


def _describe(
    contents: Contents, name: str, quantity: str, shared: dict[Any, Any], claim: Claim | None = None
) -> tuple[Stack, times.Dimensions] | None:
    header = contents.headers[name]
    key = header.dims, header.text("grid_mapping"), header.text("coordinates")
    if key not in shared:
        horizontal = grids.horizontal(contents, header)
        rest = [dim for dim in header.dims if horizontal and dim not in horizontal.dims]
        shared[key] = horizontal, horizontal and levels_of(contents, header, rest)
    horizontal, vertical = shared[key]
    if horizontal is None and len(header.dims) > 1:
        contents.context.unplaced_fields[name] = None
    if horizontal is None or 0 in header.shape:
        return None
    level_dim, levels = vertical
    # Without levels, these are a pressure at the sea's surface and the orography.
    is_on_levels = level_dim or dialects.QUANTITY in header.attrs or levels[0].kind == "pressure"
    if (quantity == "p" or quantity in WITNESSES) and not is_on_levels:
        return None
    row = claim.row if claim else READABLE[quantity]
    packing = header.packing(claim.scale) if claim else packing_for(contents, name, quantity)
    if packing is None:
        return None
    taken = level_dim, *horizontal.dims, _VERSION if _has_versions(contents, header.dims) else None
    others = tuple(dim for dim in header.dims if dim not in taken)
    try:
        dimensions = times.dimensions(contents, header, others)
    except BstatsError as error:
        if not claim:
            raise
        raise BstatsError(
            f"{error} But if that dimension is {name}'s own, as a size bin is, write each of its "
            "parts as a variable."
        ) from None
    has_no_level = not level_dim and levels == (level_at("model", 1),)
    if row.at_surface or (claim and has_no_level):
        # ECMWF keeps ln ps as the first of the model levels.
        level_dim, levels = None, ()
    peers = "peers", name, header.dims, header.chunks, levels
    locator = ArrayLocator(
        ((name, packing),),
        header.dims,
        (level_dim, *horizontal.dims),
        horizontal.order,
        header.chunk(level_dim),
        _member_chunk(contents, header, dimensions),
        header.chunks or (),
        contents.context.cache.setdefault(peers, {}) if contents.arrays.omits_chunks else {},
    )
    axes, doubt = _wind_axes(contents, header) if row.role == "wind" else (None, "")
    is_numbered = bool(levels) and levels[0].kind == "model"
    stack = Stack(
        *(contents.file, name, quantity, horizontal.grid, levels, locator, axes, horizontal.flat),
        states_level_order=is_numbered and states_order(contents, level_dim),
        wind_axes_doubt=doubt,
        level_axis=level_dim or "",
        extra=claim.row if claim else None,
    )
    return stack, dimensions


def _member_chunk(contents: Contents, header: Header, found: times.Dimensions) -> tuple[str, int]:
    """Only an ensemble's members are decoded together."""
    name = dict(found.roles).get("member", "")
    dims = contents.headers[name].dims if name in contents.headers else (name,)
    if contents.context.settings.method != "ensemble" or len(dims) != 1:
        return "", 1
    return dims[0], header.chunk(dims[0])


def _wind_axes(contents: Contents, header: Header) -> tuple[str | None, str]:
    """The axes that the file names, and why they may not be the true ones."""
    if grids.is_regional_ufs(contents):
        # Its write component forms the winds anew, from each point's latitude and longitude.
        return "earth", ""
    # cfgrib gives winds the standard name of the parameter, whatever their axes.
    if flag := header.text("GRIB_uvRelativeToGrid"):
        return "earth" if flag == "0" else "grid", ""
    standard = header.text("standard_name")
    is_earth = standard in ("eastward_wind", "northward_wind")
    if dialects.QUANTITY in header.attrs:
        return None, "wgrib2 and NCL drop GRIB's flag for the axes of the winds"
    if is_earth and "CDI" in contents.attrs and {"param", "code"} & set(header.attrs):
        history = str(contents.attrs.get("history", ""))
        if _CDO_TURNED.search(history):
            return "earth", ""
        if _CDO_REMAPPED.search(history):
            return "earth", "CDO has moved the winds from another grid, whose axes they keep"
        # Most GRIB on a map has them along the grid, which is also the default.
        return None, "CDO calls all GRIB winds eastward_wind, whatever their axes"
    if is_earth and "GRIB_gridType" in header.attrs:
        return "earth", "cfgrib calls all winds eastward_wind, and these lack GRIB's flag"
    return "earth" if is_earth else "grid" if standard.endswith("_wind") else None, ""
