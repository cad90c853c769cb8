"""An imported file, kept whole in its B file: B's grid and variables hold only part of it."""

import hashlib
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.variables import Array

from .contents import BALANCE, Amplitudes, Berror, global_latitudes

_ROWS = "gsi_latitude"
_LABELS = "sigma", "hectopascals"


def carry(file: Berror, chain: Chain, extras: Mapping[str, str]) -> dict[str, xr.Variable]:
    """`extras` has the block of each of B's extra variables."""

    def variable(dims: tuple[str, ...], values: Array, what: str) -> xr.Variable:
        title = f"{what.replace('_', ' ')}, in the order and units of GSI's file"
        return xr.Variable(dims, values, {"long_name": title})

    rows = variable((_ROWS,), file.degrees, "latitude")
    rows.attrs |= {"layout": file.layout, "longitudes": file.longitudes, "of_b": _digest(chain)}
    carried = {_ROWS: rows}
    for name in (*_LABELS, *BALANCE):
        if (values := getattr(file, name)) is not None:
            dims = ("gsi_predictor_level", "gsi_level", _ROWS)[-values.ndim :]
            single = values.astype("f4")
            carried[f"gsi_{name}"] = variable(
                ("gsi_level",) if name in _LABELS else dims,
                single if name in BALANCE else values,
                name,
            )
    for name, block in file.blocks.items():
        for part, values in block._asdict().items():
            if values is not None:
                along = "longitude" if name == "sst" else "level" if len(values) > 1 else "surface"
                dims = f"gsi_{along}", _ROWS
                carried[f"gsi_{name}_{part}"] = variable(dims, values, f"{part} of {name}")
    for name, own in extras.items():
        carried[f"gsi_{own}_std"].attrs["variable"] = name
    return carried


def _digest(chain: Chain) -> str:
    digest = hashlib.sha256()
    for block in chain.blocks:
        for variable in block.parameters.values():
            digest.update(np.ascontiguousarray(variable.values, "<f8").tobytes())
    return digest.hexdigest()


def carried_latitudes(dataset: xr.Dataset) -> Array | None:
    if _ROWS in dataset.variables:
        return dataset[_ROWS].values
    return global_latitudes(dataset.sizes[_ROWS]) if _ROWS in dataset.sizes else None


def carried_blocks(dataset: xr.Dataset) -> dict[str, Amplitudes]:
    stored = [str(key) for key in dataset if str(key).startswith("gsi_")]
    names = [key[len("gsi_") : -len("_std")] for key in stored if key.endswith("_std")]

    def block(name: str) -> Amplitudes:
        keys = {part: f"gsi_{name}_{part}" for part in Amplitudes._fields}
        return Amplitudes(**{p: dataset[key].values for p, key in keys.items() if key in stored})

    return {name: block(name) for name in names}


def carried_names(dataset: xr.Dataset) -> dict[str, str]:
    """The block that each of B's extra variables came from."""
    attrs = {block: dataset[f"gsi_{block}_std"].attrs for block in carried_blocks(dataset)}
    return {own["variable"]: block for block, own in attrs.items() if "variable" in own}


def carried_file(dataset: xr.Dataset, chain: Chain) -> Berror | None:
    """None unless B came from a file, and has changed since in nothing but its scaling."""
    attrs = dataset[_ROWS].attrs if _ROWS in dataset.variables else {}
    if attrs.get("of_b") != _digest(chain):
        return None
    arrays = {
        name: dataset[f"gsi_{name}"].values.astype(float)
        for name in (*_LABELS, *BALANCE)
        if f"gsi_{name}" in dataset
    }
    return Berror(
        attrs["layout"],
        int(attrs["longitudes"]),
        dataset[_ROWS].values,
        ps_on_t=arrays.pop("ps_on_t", None),
        blocks=carried_blocks(dataset),
        **arrays,
    )
