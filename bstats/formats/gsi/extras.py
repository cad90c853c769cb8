"""Extra variables under GSI's names and in its units, and which layouts have a place for them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from bstats.errors import BstatsError
from bstats.extras import KNOWN
from bstats.geometry.space import LEAST_IN_SINGLE, Space
from bstats.units import UNKNOWN_UNITS, factor_between
from bstats.variables import Variable

from .binary import LONG_NAME, SHORT_NAME
from .contents import NAMES, Amplitudes, Layout
from .netcdf import ALOFT

CLOUDS = ("cw", "ql", "qi", "qr", "qs", "qg", "qh")
# Regional GSI can analyse a power of these: of all three, with the one power and this floor.
POWERED, _FLOOR = ("qr", "qs", "qg"), 1e-6
# The power that GSI takes for the logarithm above that floor. Its power 0 has other floors.
_LOGARITHM = 1e-6
_GOCART = (
    *(f"{kind}{n}" for kind in ("dust", "seas") for n in range(1, 6)),
    *("bc1", "bc2", "oc1", "oc2", "sulf", "p25", "p10"),
)
# GSI converts its background to these. Of any other variable it keeps the background's units.
UNITS = {
    **dict.fromkeys((*CLOUDS, "oz"), "kg kg-1"),
    **dict.fromkeys(_GOCART, "ug kg-1"),
    "w": "m s-1",
}
# Its observations of these are in µg, in a kg or a m³ of air as the model has them.
_PARTICLES = ("pm2_5", "pm10")
_OZONE_STRETCH = 3.0
# In kg/kg: more than the air holds anywhere. Such a block is in other units, or is transformed.
_MOST_STD = {"oz": 2e-5, **dict.fromkeys(CLOUDS, 0.02)}
_KNOWN_AS = {name: row for row in KNOWN.values() for name in (row.name, *row.gsi_names.split())}


class Place(NamedTuple):
    """A variable's block in the file. `factor` takes its σ to the block's `units`."""

    block: str
    factor: float
    units: str


def length_factor(block: str, layout: Layout) -> float:
    """What GSI multiplies the horizontal length in the file by."""
    return _OZONE_STRETCH if block == "oz" and layout != "gsi-regional" else 1.0


def has_place(block: str, layout: Layout) -> bool:
    if layout == "gsi-netcdf":
        return block in (*ALOFT, "sst")
    return block != "sst" if layout == "gsi-regional" else len(block) <= SHORT_NAME


def as_chemistry(block: str) -> str:
    """A name as regional GSI reads it with berror_chem."""
    return "pm2_5" if block.lower() == "pm25" else block.lower()


def power_of(row: Variable) -> float | None:
    """GSI's `cvpqx_pval`, for a variable that is transformed."""
    return (row.power or _LOGARITHM) if row.transform else None


def places(
    space: Space, layout: Layout, imported: Mapping[str, str]
) -> tuple[dict[str, Place], list[str]]:
    """Those of the extra variables that have one, and why the rest have none.

    `imported` has the blocks that variables came from.
    """
    names = {name: imported.get(name) or _block(space, name) for name in space.extra_variables}
    rows, left = {name: space.describe(name) for name in names}, defaultdict(list)
    powers = (power_of(row) for name, row in rows.items() if _is_gsis(row, names[name], layout))
    power, found = next(powers, None), {}
    for name, block in names.items():
        if name in imported and has_place(block, layout):
            found[name] = Place(block, 1.0, rows[name].units)
        elif fault := _fault(rows[name], block, layout, power):
            left[fault].append(name)
        else:
            found[name] = _place(rows[name], block)
    return found, [f"{layout} leaves out {', '.join(own)}: {why}." for why, own in left.items()]


def check_names(space: Space) -> None:
    """Refuse extra variables that are one and the same to GSI."""
    seen: dict[str, str] = {}
    for name in space.extra_variables:
        if (other := seen.setdefault(block := _block(space, name), name)) != name:
            raise BstatsError(
                f"{other} and {name} are both '{block}' to GSI, whose file holds it once. Give "
                "--extra only one of them."
            )


def _block(space: Space, name: str) -> str:
    row = space.describe(name)
    # Lower case suits GSI with berror_chem and without.
    return (row.gsi_names or row.known or row.family).split()[0].lower()


def _is_gsis(row: Variable, block: str, layout: Layout) -> bool:
    """Whether the variable has a transform that GSI has too."""
    has_it = layout == "gsi-regional" and block in POWERED and row.floor == _FLOOR
    return bool(row.transform) and has_it


def _fault(row: Variable, block: str, layout: Layout, power: float | None) -> str:
    rename = "'names: {OTHER: NAME}' in a manifest gives a variable another"
    if row.transform and not _is_gsis(row, block, layout):
        return (
            "only regional GSI has a transform, of rain, snow and graupel with the floor "
            f"{_FLOOR:g}. Estimate without --transform"
        )
    if block in POWERED and power_of(row) != power:
        return "GSI gives rain, snow and graupel one transform. Give --transform the same for each"
    if layout == "gsi-netcdf" and block not in ALOFT:
        return f"its only extra variables are {', '.join(ALOFT[4:])}. --format gsi takes others"
    if row.at_surface and layout != "gsi-regional":
        return "global GSI reads no field at the surface but ps and its own map for sst"
    if row.at_surface and (block in UNITS or block == "sst"):
        return "GSI takes no field at the surface under that name"
    if block in (*NAMES.values(), "sst"):
        return f"GSI means something else by that name; {rename}"
    if len(block) > (width := LONG_NAME if layout == "gsi-regional" else SHORT_NAME):
        return f"its names have at most {width} letters; {rename}"
    return ""


def _place(row: Variable, block: str) -> Place:
    if row.transform:
        return Place(block, 1.0, row.units)
    if block in _PARTICLES:
        if factor := factor_between(row.units, "ug kg-1"):
            return Place(block, factor, "ug kg-1")
        if factor := factor_between(row.units, "ug m-3"):
            return Place(block, factor, "ug m-3")
    if block not in UNITS:
        return Place(block, 1.0, row.units)
    factor = factor_between(row.units, UNITS[block], _KNOWN_AS.get(block, row).molar_mass)
    if factor is None:
        raise BstatsError(
            f"GSI has {block} in {UNITS[block]}, and B's {row.name} is in '{row.units}', which "
            f"cannot be converted. Estimate B with its true units, as 'units: {{{row.name}: "
            f"{UNITS[block]}}}' in a manifest, or without it."
        )
    return Place(block, factor, UNITS[block])


def row_of(block: str, amplitudes: Amplitudes) -> Variable:
    """The variable that a further block of a file is. The file records no units."""
    name = block.lower()
    row = _KNOWN_AS.get(name) or Variable(name, block, "", "extra")
    if name == "cw":
        row = replace(row, long_name="cloud water and ice", is_amount=True)
    is_too_large = amplitudes.std.max() > _MOST_STD.get(name, math.inf)
    units = UNKNOWN_UNITS if is_too_large else UNITS.get(name, UNKNOWN_UNITS)
    at_surface = amplitudes.inverse_vertical_length is None
    row = replace(row, needs_double=bool(amplitudes.std.max() < LEAST_IN_SINGLE))
    return replace(row, units=units, levels="surface" if at_surface else "all")
