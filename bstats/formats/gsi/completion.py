"""The blocks that a layout wants and B does not have."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.covariance.core.matrices import divide
from bstats.variables import Array

from .carried import carried_blocks, carried_latitudes
from .contents import (
    NAMES,
    RH_CLASSES,
    Amplitudes,
    Berror,
    are_same,
    classes,
    mapped,
    resample,
    with_ends,
)
from .extras import as_chemistry, has_place
from .netcdf import ALOFT

# NMC_Bkerror's order.
_ORDER = ("sf", "vp", "t", "q", "oz", "cw", "ps", "sst")
_RH_STD, _CLOUD_STD, _SST_STD, _SST_KM = 0.1, 5e-6, 0.3, 100.0
# What GEOS gives a variable that it does not use.
_UNUSED = 0.0, 1e5, 0.5


def completed(
    file: Berror, dataset: xr.Dataset, template: Berror | None, cwoption: int | None
) -> tuple[Berror, list[str]]:
    """With the rest: from the template, else the file that B came from, else defaults."""
    notes: list[str] = []
    carried = carried_blocks(dataset)
    if not file.is_regional and "cw" not in file.blocks | carried:
        file = _with_condensate(file, notes)
    blocks = dict(file.blocks)
    if (degrees := carried_latitudes(dataset)) is not None:
        blocks |= _others(file, carried, degrees, notes)
    if template:
        # Of DUST1 and dust1, GSI would keep the later.
        own = set(map(as_chemistry, file.blocks))
        offered = {n: block for n, block in template.blocks.items() if as_chemistry(n) not in own}
        if given := _others(file, offered, template.degrees, notes):
            notes.append(f"{', '.join(given)} come from the template.")
            blocks |= given
    if file.has_weather:
        _add_humidity(file, blocks, notes)
    if not file.is_regional:
        _add_global_defaults(file, blocks, cwoption, notes)
    ordered = {name: blocks[name] for name in (*_ORDER, *carried) if name in blocks}
    return replace(file, blocks=ordered | blocks), notes


def _with_condensate(file: Berror, notes: list[str]) -> Berror:
    """GSI's cw is cloud water and ice together, which it parts by temperature."""
    if "ql" not in file.blocks:
        return file
    water, ice = file.blocks["ql"], file.blocks.get("qi")
    if ice is None:
        total = water
        notes.append(
            "cw, which to GSI is cloud water and ice together, is B's cloud water. If the model "
            "keeps ice apart, estimate B with --extra qice too."
        )
    else:
        std = np.hypot(water.std, ice.std)
        share = divide(ice.std, std) ** 2
        of_water, of_ice = np.array(water[1:3]), np.array(ice[1:3])
        total = Amplitudes(std, *(of_water + share * (of_ice - of_water)))
        notes.append(
            "cw has the sum of the variances of ql and qi, and their lengths weighted by those. "
            "Give anavinfo either cw or the two."
        )
    return replace(file, blocks=file.blocks | {"cw": total})


def _add_humidity(file: Berror, blocks: dict[str, Amplitudes], notes: list[str]) -> None:
    if "q" not in blocks:
        blocks["q"] = blocks["t"]._replace(std=np.full_like(blocks["t"].std, _RH_STD))
        notes.append(f"q is a default: σ = {_RH_STD} in relative humidity, with T's lengths.")
    if blocks["q"].table is None:
        blocks["q"] = _with_table(blocks["q"], file.degrees)
        notes.append("For qoption = 2, each level has its mean σ at every background humidity.")
    if (rows := file.latitudes - 2 * file.is_regional) < RH_CLASSES:
        notes.append(
            f"The table for qoption = 2 lies along the latitudes, and needs {RH_CLASSES}. This "
            f"file has {rows}."
        )


def _add_global_defaults(
    file: Berror, blocks: dict[str, Amplitudes], cwoption: int | None, notes: list[str]
) -> None:
    section, size = (file.levels, file.latitudes), (file.longitudes, file.latitudes)
    if "cw" not in blocks and file.has_weather:
        blocks["cw"] = blocks["q"]._replace(std=np.full(section, _CLOUD_STD), table=None)
        notes.append(f"cw is a default: σ = {_CLOUD_STD} kg/kg, with humidity's lengths.")
    if "sst" not in blocks:
        blocks["sst"] = Amplitudes(np.full(size, _SST_STD), np.full(size, _SST_KM))
        notes.append(f"sst is a default: σ = {_SST_STD} K, L = {_SST_KM:g} km.")
    if file.layout == "gsi-netcdf":
        if lacking := [name for name in ALOFT if name not in blocks]:
            unused = Amplitudes(*(np.full(section, value) for value in _UNUSED))
            blocks |= dict.fromkeys(lacking, unused)
            notes.append(f"{', '.join(lacking)} have σ = 0, and no increment. --template has more.")
        return
    if "cw" not in blocks:
        return
    if "oz" not in blocks:
        notes.append("oz is left out, so GSI uses its built-in values. --template supplies one.")
    if blocks["cw"].table is None and cwoption == 2:
        blocks["cw"] = _with_table(blocks["cw"], file.degrees)
        notes.append("For cwoption = 2, each level has its mean σ of cw at every background value.")
    elif blocks["cw"].table is None:
        notes.append("GSI cannot read this file with cwoption = 2. --cwoption 2 adds that table.")


def _with_table(block: Amplitudes, degrees: Array) -> Amplitudes:
    means = np.average(block.std**2, 1, np.cos(np.radians(degrees)), keepdims=True)
    return block._replace(table=classes(np.sqrt(means), degrees.size))


def _others(
    file: Berror, blocks: dict[str, Amplitudes], degrees: Array, notes: list[str]
) -> dict[str, Amplitudes]:
    """Those of these blocks that the file lacks and has a place for, on its grid."""
    names = [name for name in blocks if name not in file.blocks]
    if not file.has_weather and (weather := [name for name in names if name in NAMES.values()]):
        notes.append(
            f"The template's {', '.join(weather)} are left out, as B has no wind, T or ps."
        )
        names = [name for name in names if name not in weather]
    if left := [name for name in names if not has_place(name, file.layout)]:
        notes.append(f"This layout has no place for {', '.join(left)}.")
    return {name: _on_grid(file, name, blocks[name], degrees) for name in names if name not in left}


def _on_grid(file: Berror, name: str, block: Amplitudes, degrees: Array) -> Amplitudes:
    def moved(values: Array) -> Array:
        if not are_same(degrees, file.degrees):
            # The poles have a latitude of their own, and the extra rows of a region have none.
            values = with_ends(values[:, 1:-1]) if degrees[0] == degrees[1] else values
            values = resample(values, degrees, file.degrees)
        if name != "sst":
            return values
        around = np.arange(len(values) + 1)
        wanted = np.arange(file.longitudes) * len(values) / file.longitudes
        return resample(values[around % len(values)].T, around.astype(float), wanted).T

    return mapped(block, moved)
