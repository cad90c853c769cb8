"""What GSI does with the extra variables of a file, and the settings that they are for."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bstats.geometry.space import Space
from bstats.units import UNKNOWN_UNITS

from .binary import SHORT_NAME
from .contents import Berror, Layout
from .extras import CLOUDS, UNITS, Place, as_chemistry, power_of

# Regional GSI reads these, and then gives them humidity's statistics, or its own.
_AS_HUMIDITY = ("cw", "ql", "qi", "qr", "qs", "qg", "qnr", "w")
_BUILT_IN = (
    "oz", "dbz", "fed", "gust", "vis", "pblh", "td2m", "mxtm", "mitm", "pmsl", "howv", "tcamt",
    "lcbas", "cldch", "wspd10m", "uwnd10m", "vwnd10m",
)  # fmt: skip


def overwritten(blocks: Collection[str], layout: Layout) -> list[str]:
    """Where GSI replaces what it has read, whatever its settings."""
    fates = {"humidity's": _AS_HUMIDITY, "built-in ones": _BUILT_IN}
    return [
        f"Regional GSI reads the statistics of {names}, and then replaces them by {fate}."
        for fate, among in fates.items()
        if layout == "gsi-regional" and (names := _listed(blocks, among))
    ]


def _listed(blocks: Collection[str], among: Collection[str]) -> str:
    return ", ".join(block for block in blocks if block.lower() in among)


def notes_on(space: Space, places: Mapping[str, Place], file: Berror) -> list[str]:
    blocks = [place.block for place in places.values()]
    notes = overwritten(blocks, file.layout) + _on_units(space, places)
    if file.is_regional and (names := _listed(blocks, _AS_HUMIDITY)):
        notes.append(
            f"The factors of anavinfo printed for {names} give them B's mean variance, with "
            "humidity's profile and lengths."
            if "q" in file.blocks
            else f"The file has no humidity, so GSI has no statistics for {names}."
        )
    if not file.is_regional:
        notes += _on_global_gsi(blocks)
    if names := ", ".join(p.block for n, p in places.items() if space.describe(n).where_present):
        notes.append(f"σ of {names} is that of where it is present. GSI applies it everywhere.")
    return notes


def _on_global_gsi(blocks: Collection[str]) -> list[str]:
    notes = []
    if "oz" in blocks:
        notes.append(
            "GSI triples the horizontal length of oz, so the file has a third of B's. With "
            "adjustozvar it takes σ of oz from the background, and not from the file."
        )
    if names := _listed(blocks, CLOUDS):
        notes.append(
            f"With cwoption 1 or 3, GSI replaces the statistics of {names} by its own. With "
            "cwcoveqqcov, its default, cw has humidity's lengths."
        )
    if "seas5" in blocks:
        notes.append(
            "Sea salt is written bin by bin. With use_fv3_aero, GSI's seas1 is the model's first "
            "two bins, and its seas2 to seas4 are the other three."
        )
    return notes


def _on_units(space: Space, places: Mapping[str, Place]) -> list[str]:
    converted, kept = defaultdict(list), defaultdict(list)
    for name, (block, factor, units) in places.items():
        if factor != 1:
            converted[f"from {space.describe(name).units} to {units}"].append(block)
        if block.lower() not in UNITS and units != UNKNOWN_UNITS:
            kept[units].append(block)
    notes = [f"σ of {', '.join(own)} was converted {how}." for how, own in converted.items()]
    return notes + [
        f"σ of {', '.join(own)} is in {units}. GSI takes it in the units of its background, so "
        "check that those are the same."
        for units, own in kept.items()
    ]


def settings(space: Space, places: Mapping[str, Place], file: Berror) -> dict[str, Any]:
    """Those with which GSI takes the extra variables as they are written."""
    blocks = [place.block for place in places.values()]
    found: dict[str, Any] = {}
    if not file.is_regional:
        found |= {"adjustozvar": False} if "oz" in blocks else {}
        return found | ({"cwoption": 0, "cwcoveqqcov": False} if _listed(blocks, CLOUDS) else {})
    if max(map(len, file.blocks)) > SHORT_NAME:
        found |= {"berror_chem": False, "berror_fv3_cmaq_regional": True}
    elif blocks and any(block != as_chemistry(block) for block in file.blocks):
        found["berror_chem"] = True
    for power in filter(None, (power_of(space.describe(name)) for name in places)):
        found |= {"l_use_cvpqx": True, "cvpqx_pval": power}
    return found


def anavinfo(
    space: Space, places: Mapping[str, Place], file: Berror, namelist: Mapping[str, Any]
) -> list[str]:
    """The rows that control_vector needs for the extra variables, as comments of a namelist."""
    rows = []
    for name, (block, _, _) in places.items():
        factor = 1.0
        if file.is_regional and block.lower() in _AS_HUMIDITY and "q" in file.blocks:
            # With qoption = 2, humidity's σ is 1 by the time that it is copied.
            humidity = 1.0 if namelist["qoption"] == 2 else _rms(file, "q")
            factor = _rms(file, block) / humidity if humidity else 0.0
        elif file.is_regional and block.lower() in (*_AS_HUMIDITY, *_BUILT_IN):
            continue
        spelt = as_chemistry(block) if namelist.get("berror_chem") else block
        is_tracer = space.describe(space.describe(name).family).is_amount
        rows.append(
            f"!  {spelt:10} {len(file.blocks[block].std):5} {is_tracer:7d} {factor:11.3g}    -1.0  "
            f"state   {spelt}" + "  -1.0" * (file.layout == "gsi-netcdf")
        )
    heading = "!  var        level itracer as/tsfc_sdv an_amp0  source  funcof"
    heading += "  be" * (file.layout == "gsi-netcdf")
    return ["! The extra variables in anavinfo's control_vector:", heading, *rows] if rows else []


def _rms(file: Berror, block: str) -> float:
    variances = (file.blocks[block].std[:, 1:-1] ** 2).mean(axis=0)
    return float(np.average(variances, weights=np.cos(np.radians(file.degrees[1:-1]))) ** 0.5)
