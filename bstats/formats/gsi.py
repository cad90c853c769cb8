"""Between a `gsi` chain and GSI's global berror file."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.vertical_gaussian import VerticalGaussian
from bstats.covariance.blocks.virtual_temperature import VirtualTemperature
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import Array, Fields

from . import exchange
from .exchange import Imported
from .gsi_file import Amplitudes, Berror, file_latitudes

STATE = ("u", "v", "t", "rh", "ps")
NAMES = {"psi": "sf", "chi": "vp", "t": "t", "rh": "q", "ps": "ps"}
_PASCALS = 1e3  # in GSI's unit of pressure
_PAIRS = (("chi", "psi"), ("t", "psi"), ("ps", "psi"), ("ps", "t"))
_BLOCKS = (
    Winds,
    VirtualTemperature,
    Regression,
    StandardDeviation,
    VerticalGaussian,
    HorizontalGaussian,
)
# NMC_Bkerror's order.
_ORDER = ("sf", "vp", "t", "q", "oz", "cw", "ps", "sst")
# GSI's own floor under the standard deviation of relative humidity.
_LEAST_RH_STD = 1.5e-4
_DEFAULT_RH_STD, _DEFAULT_CLOUD_STD, _DEFAULT_SST_STD, _DEFAULT_SST_KM = 0.1, 5e-6, 0.3, 100.0


def resample(values: Array, latitudes: Array, wanted: Array) -> Array:
    """Linear interpolation along the last axis, level beyond its ends."""
    position = np.interp(wanted, latitudes, np.arange(latitudes.size))
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    return values[..., below] * (1 - position % 1) + values[..., above] * (position % 1)


def from_file(
    file: Berror, space: Space, hzscl: Sequence[float], hswgt: Sequence[float], vs: float
) -> Imported:
    """`hzscl`, `hswgt` and `vs` are GSI's settings of those names."""
    space = replace(space, pseudo_rh="q" in file.blocks)
    latitudes = file_latitudes(file.latitudes)[1:-1]

    def ours(values: Array | None) -> Array:
        assert values is not None
        return resample(values[..., ::-1, 1:-1], latitudes, space.geometry.row_latitudes)

    def regression(coefficients: dict[tuple[str, str], Array], column: bool = True) -> Block:
        targets, predictors = zip(*coefficients, strict=True)
        block = Regression(space, targets, predictors[:1], column, "latitude")
        return block.with_coefficients(coefficients)

    parts = {name: file.blocks[NAMES[name]] for name in NAMES if NAMES[name] in file.blocks}
    names, aloft = tuple(parts), tuple(name for name in parts if name != "ps")
    virtual = "rh" in parts and space.levels.has_pressure
    blocks = [Winds(space), *([VirtualTemperature(space, "rh")] if virtual else [])]
    mass = {
        ("t", "psi"): ours(file.t_on_sf[::-1]).T,
        ("ps", "psi"): _PASCALS * ours(file.ps_on_sf).T[:, None],
    }
    blocks += [regression({("chi", "psi"): ours(file.vp_on_sf).T}, False), regression(mass)]
    if file.ps_on_t is not None:
        blocks.append(regression({("ps", "t"): _PASCALS * ours(file.ps_on_t).T[:, None]}))
    stds = {name: ours(part.std) for name, part in parts.items()}
    stretches = tuple(float(np.sqrt(2) * factor) for factor in hzscl)
    blocks += [
        StandardDeviation(space, names).with_std(stds | {"ps": _PASCALS * stds["ps"]}),
        VerticalGaussian(space, aloft, stretch=vs).with_inverse_lengths(
            {name: ours(parts[name].inverse_vertical_length) for name in aloft}
        ),
        HorizontalGaussian(space, names, stretches=stretches, weights=tuple(hswgt)).with_lengths(
            {name: ours(part.length) for name, part in parts.items()}
        ),
    ]
    notes = [
        f"Imported from a GSI file with hzscl = {_listed(hzscl)}, hswgt = {_listed(hswgt)} and "
        f"vs = {vs:g}, without the factors of anavinfo, and with the humidity of qoption = 1."
    ]
    if not virtual:
        notes.append("t is GSI's virtual temperature.")
    elif "q" not in space.mean_state:
        notes.append("GSI's virtual temperature is turned into T in a standard atmosphere.")
    if others := [name for name in file.blocks if name not in NAMES.values()]:
        notes.append(f"B leaves out {', '.join(others)}, which `bstats export` writes back.")
    state = tuple(name for name in STATE if name != "rh" or name in parts)
    return Imported(Chain(space, state, tuple(blocks)), _carried(file), notes)


def _listed(numbers: Sequence[float]) -> str:
    return ", ".join(f"{number:.3g}" for number in numbers)


def _carried(file: Berror) -> dict[str, xr.Variable]:
    carried = {}
    for name, block in file.blocks.items():
        for part, values in block._asdict().items():
            if values is not None and (name not in NAMES.values() or part == "table"):
                along = "level" if len(values) > 1 else "surface"
                dims = (f"gsi_{'longitude' if name == 'sst' else along}", "gsi_latitude")
                title = f"{part.replace('_', ' ')} of {name}, in the order and units of GSI's file"
                carried[f"gsi_{name}_{part}"] = xr.Variable(dims, values, {"long_name": title})
    return carried


def to_file(
    chain: Chain, dataset: xr.Dataset, size: tuple[int, int] | None, template: Berror | None
) -> tuple[Berror, list[str]]:
    """The file for a grid of `size`: by default the template's, else the one that B has."""
    space, levels = chain.space, len(chain.space.levels)
    exchange.check_blocks(chain, _BLOCKS, "GSI")
    exchange.check_variables(chain, ("u", "v", "t", "ps"), "GSI")
    if levels < 2:
        raise BstatsError("GSI needs more than one level. Estimate B on all the model's levels.")
    if template and template.levels != levels:
        raise BstatsError(
            f"The template has {template.levels} levels and B has {levels}. Give a file for the "
            "same model levels, or leave out --template."
        )
    rows, columns = space.geometry.shape
    own = dataset.sizes.get("gsi_longitude", columns), dataset.sizes.get("gsi_latitude", rows + 2)
    columns, rows = size or ((template.longitudes, template.latitudes) if template else own)

    def theirs(values: Array) -> Array:
        inner = resample(values, space.geometry.row_latitudes, file_latitudes(rows)[1:-1])
        return inner[..., np.arange(-1, rows - 1).clip(0, rows - 3)]

    found = exchange.balance_matrices(chain, _PAIRS, "GSI")

    def coefficients(target: str, predictor: str) -> Array:
        shape = space.geometry.shape[0], space.count(target), levels
        return theirs(np.broadcast_to(found.get((target, predictor), 0.0), shape).T)

    blocks = {
        NAMES[name]: Amplitudes(*map(theirs, parts)) for name, parts in _modelled(chain).items()
    }
    notes = exchange.level_notes(space, "GSI")
    blocks = _completed(blocks, chain, dataset, template, (columns, rows), notes)
    if "rh" in chain.variables and not space.pseudo_rh:
        notes.append(
            "B holds relative humidity, at which q follows T, as in GSI with qoption = 2 alone. "
            "For qoption = 1, estimate B again from the forecasts, without the option humidity."
        )
    if ("ps", "t") in found:
        notes.append("Set fut2ps = .true., or GSI ignores the regression of ps on unbalanced T.")
    file = Berror(
        columns,
        _sigma(space),
        coefficients("t", "psi"),
        np.diagonal(coefficients("chi", "psi")).T,
        coefficients("ps", "psi")[:, 0] / _PASCALS,
        coefficients("ps", "t")[:, 0] / _PASCALS if ("ps", "t") in found else None,
        {name: blocks.pop(name) for name in _ORDER if name in blocks} | blocks,
    )
    return file, notes


def _sigma(space: Space) -> Array | None:
    if not space.levels.has_pressure:
        return None
    # Pressure levels may lie below the mean ground, and GSI knows the record by sigmas up to 1.
    pressure = space.mean_pressure()[::-1]
    return pressure / max(space.mean_pressure("ps")[0], pressure[0])


def _modelled(chain: Chain) -> dict[str, list[Array]]:
    """σ and the lengths of each variable, (all levels from the lowest, B's rows)."""
    space, found = chain.space, {}
    horizontal = exchange.only(chain, HorizontalGaussian)
    vertical = exchange.only(chain, VerticalGaussian)
    for name in (name for name in NAMES if name in horizontal.variables):
        std = np.sqrt(chain.scaling) * exchange.only(chain, StandardDeviation).std(name)
        if name == "ps":
            found[name] = [std / _PASCALS, horizontal.lengths(name)]
            continue
        apart = np.abs(np.arange(len(space.levels))[::-1, None] - space.level_indices(name))
        nearest, lacking = apart.argmin(axis=1), apart.min(axis=1, keepdims=True) > 0
        found[name] = [
            np.where(lacking, _LEAST_RH_STD, std[nearest]),
            horizontal.lengths(name)[nearest],
            vertical.inverse_lengths(name)[nearest],
        ]
    return found


def _completed(
    blocks: dict[str, Amplitudes],
    chain: Chain,
    dataset: xr.Dataset,
    template: Berror | None,
    size: tuple[int, int],
    notes: list[str],
) -> dict[str, Amplitudes]:
    """B's blocks and the rest: from the template, else the file B came from, else defaults."""
    given = (
        {name: part for name, part in template.blocks.items() if name not in blocks}
        if template
        else {}
    )
    if given:
        notes.append(f"{', '.join(given)} come from the template.")
    others = _restored(dataset) | given
    blocks = blocks | {name: _on_grid(name, part, *size) for name, part in others.items()}
    if "q" not in blocks:
        blocks["q"] = blocks["t"]._replace(std=np.full_like(blocks["t"].std, _DEFAULT_RH_STD))
        notes.append(
            f"q is a default: σ = {_DEFAULT_RH_STD} in relative humidity, with T's lengths."
        )
    if blocks["q"].table is None:
        blocks["q"] = blocks["q"]._replace(table=_rh_table(blocks["q"], chain, dataset, notes))
    if "cw" not in blocks:
        std = np.full_like(blocks["q"].std, _DEFAULT_CLOUD_STD)
        blocks["cw"] = blocks["q"]._replace(std=std, table=None)
        notes.append(f"cw is a default: σ = {_DEFAULT_CLOUD_STD} kg/kg, with humidity's lengths.")
    if "sst" not in blocks:
        blocks["sst"] = Amplitudes(np.full(size, _DEFAULT_SST_STD), np.full(size, _DEFAULT_SST_KM))
        notes.append(f"sst is a default: σ = {_DEFAULT_SST_STD} K, L = {_DEFAULT_SST_KM:g} km.")
    if "oz" not in blocks:
        notes.append("oz is left out, so GSI uses its built-in values. --template supplies one.")
    return blocks


def _rh_table(humidity: Amplitudes, chain: Chain, dataset: xr.Dataset, notes: list[str]) -> Array:
    rows = humidity.std.shape[1]
    if "gsi_q_table" in dataset:
        return np.sqrt(chain.scaling) * _classes(dataset["gsi_q_table"].values, rows)
    notes.append("For qoption = 2, each level has its global σ at every background humidity.")
    weights = np.cos(np.radians(file_latitudes(rows)))
    return _classes(np.sqrt(np.average(humidity.std**2, 1, weights, keepdims=True)), rows)


def _classes(table: Array, count: int) -> Array:
    """A table as long as an axis of latitudes, of which GSI reads only the start."""
    return table[:, np.arange(count).clip(0, table.shape[1] - 1)]


def _restored(dataset: xr.Dataset) -> dict[str, Amplitudes]:
    stored = [str(key) for key in dataset if str(key).startswith("gsi_")]
    names = [key[len("gsi_") : -len("_std")] for key in stored if key.endswith("_std")]

    def parts(name: str) -> Fields:
        keys = {part: f"gsi_{name}_{part}" for part in Amplitudes._fields}
        return {part: dataset[key].values for part, key in keys.items() if key in stored}

    return {name: Amplitudes(**parts(name)) for name in names}


def _on_grid(name: str, block: Amplitudes, columns: int, rows: int) -> Amplitudes:
    def moved(values: Array) -> Array:
        values = resample(values, file_latitudes(values.shape[1]), file_latitudes(rows))
        if name != "sst":
            return values
        around = np.arange(len(values) + 1)
        wanted = np.arange(columns) * len(values) / columns
        return resample(values[around % len(values)].T, around.astype(float), wanted).T

    std, length, vertical, table = block
    return Amplitudes(
        moved(std),
        moved(length),
        None if vertical is None else moved(vertical),
        None if table is None else _classes(table, rows),
    )
