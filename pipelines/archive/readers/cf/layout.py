"""Files that follow the CF conventions, or come near enough: which variable is which."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from bstats.errors import BstatsError
from bstats.variables import FAMILIES

from ....settings.quantities import QUANTITIES, conversion
from ..arrays import ArrayLocator, Contents, Header, Packing, level_chunk
from ..records import Entry, Stack
from . import grids, times
from .levels import levels_of

_BY_STANDARD_NAME = {
    name: key
    for key, quantity in QUANTITIES.items()
    for name in quantity.archived.standard_names.split()
}
_BY_NAME = {
    name: key for key, quantity in QUANTITIES.items() for name in quantity.archived.names.split()
}
# THREDDS and MET Norway append the type of level to the name.
_LEVEL_SUFFIX = re.compile(r"_(isobaric|hybrid|sigma|altitude_above_msl|ml|pl)\d*$")


def scan(contents: Contents) -> Iterator[Entry]:
    found: list[tuple[Stack, times.Dimensions]] = []
    shared: dict[Any, Any] = {}
    for name, header in contents.headers.items():
        quantity = _quantity(contents, name, header)
        if quantity and (described := _describe(contents, name, quantity, shared)):
            found.append(described)
    layered = {stack.quantity for stack, _ in found if _has_level_axis(stack)}
    groups: dict[times.Dimensions, list[Stack]] = defaultdict(list)
    for stack, dimensions in found:
        # Beside a variable with levels, one without is a screen-level diagnostic.
        if _has_level_axis(stack) or stack.quantity not in layered or _on_named_level(stack):
            groups[dimensions].append(stack)
    for dimensions, stacks in groups.items():
        together = tuple(stacks)
        for moment, position in times.moments(contents, dimensions):
            yield Entry(moment, together, position)


def _has_level_axis(stack: Stack) -> bool:
    return isinstance(stack.locator, ArrayLocator) and stack.locator.axes[0] is not None


def _on_named_level(stack: Stack) -> bool:
    return stack.levels[0].kind != "model"


def _quantity(contents: Contents, name: str, header: Header) -> str | None:
    if not header.dims or name in header.dims or "coordinates" in name:
        return None
    if role := contents.role(name):
        return role if role in QUANTITIES else None
    standard = header.text("standard_name")
    quantity = _BY_STANDARD_NAME.get(standard)
    by_name = _BY_NAME.get(_LEVEL_SUFFIX.sub("", name.lower()))
    # Files hold standard names that CF does not know; the units then decide.
    if quantity is None and by_name and (standard in ("", "unknown") or _fits(by_name, header)):
        quantity = by_name
    if quantity == "p" and by_name == "ps":
        quantity = "ps"
    return None if quantity in contents.context.settings.names else quantity


def _fits(quantity: str, header: Header) -> bool:
    standard = header.text("standard_name")
    is_other = any(word in standard for word in ("sea_", "soil", "virtual", "dew", "potential"))
    return not is_other and conversion(quantity, header.text("units")) is not None


def _describe(
    contents: Contents, name: str, quantity: str, shared: dict[Any, Any]
) -> tuple[Stack, times.Dimensions] | None:
    header = contents.headers[name]
    key = header.dims, header.text("grid_mapping"), header.text("coordinates")
    if key not in shared:
        horizontal = grids.horizontal(contents, header)
        rest = [dim for dim in header.dims if horizontal and dim not in horizontal.dims]
        shared[key] = horizontal, horizontal and levels_of(contents, header, rest)
    horizontal, vertical = shared[key]
    if horizontal is None or 0 in header.shape:
        return None
    level_dim, levels = vertical
    if quantity == "p" and level_dim is None:
        return None
    packing = _packing(contents, name, quantity)
    if packing is None:
        return None
    others = tuple(dim for dim in header.dims if dim not in (level_dim, *horizontal.dims))
    if QUANTITIES[quantity].at_surface:
        # ECMWF keeps ln ps as the first of the model levels.
        level_dim, levels = None, ()
    axes = level_dim, *horizontal.dims
    chunk = level_chunk(header, level_dim)
    locator = ArrayLocator(((name, packing),), header.dims, axes, horizontal.order, chunk)
    grid, flat = horizontal.grid, horizontal.flat
    stack = Stack(contents.file, name, quantity, grid, levels, locator, _wind_axes(header), flat)
    return stack, times.dimensions(contents, header, others)


def _packing(contents: Contents, name: str, quantity: str) -> Packing | None:
    header, settings = contents.headers[name], contents.context.settings
    units = settings.units.get(quantity) or header.text("units")
    if not units:
        units = QUANTITIES[quantity].units
        if units != "1":
            contents.context.note(f"{name} has no units; they are taken to be {units}.")
    factors = conversion(
        quantity, "1" if QUANTITIES[quantity].is_logarithm and units == "Pa" else units
    )
    if factors:
        scale, offset = factors
        return Packing.of(header, scale, 0.0 if settings.method == "differences" else offset)
    cure = f"If that is wrong, give the right ones in a manifest, as 'units: {{{quantity}: ...}}'"
    family = next((names for names in FAMILIES.values() if quantity in names), ())
    is_wanted = bool(set(settings.variables or family) & set(family))
    if is_wanted and name != "r":
        raise BstatsError(
            f"{contents.file.path}: {name} has the units '{units}', which bstats cannot convert to "
            f"{QUANTITIES[quantity].units}. {cure}; or leave it out with --variables."
        )
    contents.context.note(f"{name} is left out: its units are '{units}'. {cure}.")
    return None


def _wind_axes(header: Header) -> str | None:
    # cfgrib gives winds the standard name of the parameter, whatever their axes.
    if flag := header.text("GRIB_uvRelativeToGrid"):
        return "earth" if flag == "0" else "grid"
    standard = header.text("standard_name")
    if standard in ("eastward_wind", "northward_wind"):
        return "earth"
    return "grid" if standard.endswith("_wind") else None
