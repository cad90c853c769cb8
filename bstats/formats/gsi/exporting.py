"""From a `gsi` chain to GSI's file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.vertical_filter import VerticalFilter
from bstats.covariance.blocks.vertical_gaussian import VerticalGaussian
from bstats.covariance.core.chain import Chain
from bstats.covariance.models.gsi_matching import control_std
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.output import PathLike
from bstats.variables import POTENTIALS, Array

from .. import exchange
from ..b_file import read_chain
from ..fortran import write_records
from . import advice, extras_advice
from .binary import global_records, regional_records
from .carried import carried_file, carried_latitudes, carried_names
from .completion import completed
from .contents import (
    NAMES,
    PASCALS,
    RH_CLASSES,
    Amplitudes,
    Berror,
    Layout,
    classes,
    global_latitudes,
    spacing_of,
    with_ends,
)
from .extras import Place, length_factor
from .importing import potential_share
from .layouts import read_berror
from .netcdf import write_gsi_netcdf

# GSI's own floor under the standard deviation of relative humidity.
_LEAST_RH_STD = 1.5e-4


def export(
    dataset: xr.Dataset,
    output: PathLike,
    layout: Layout,
    *,
    size: tuple[int, int] | None = None,
    latitudes: str | None = None,
    template: PathLike | None = None,
    sigma_record: bool = True,
    cwoption: int | None = None,
) -> dict[str, Any]:
    """The grid is by default the template's, else that of the file that B came from, else B's."""
    chain, given = read_chain(dataset), None if template is None else read_berror(template)
    advice.check(chain, layout)
    places, left_out = advice.checked_places(chain, layout, carried_names(dataset))
    if given and given.levels != len(chain.space.levels):
        raise BstatsError(
            f"The template has {given.levels} levels and B has {len(chain.space.levels)}. Give a "
            "file for the same model levels, or leave out --template."
        )
    file = _modelled(chain, dataset, layout, places)
    if layout == "gsi-regional":
        file = file if file.is_regional else file.on_latitudes(_regional_latitudes(file))
    else:
        columns, degrees = _global_grid(file, dataset, given, size, latitudes)
        file = replace(file.on_latitudes(degrees), longitudes=columns)
    file, more = completed(_labelled(file, layout, chain.space), dataset, given, cwoption)
    if layout == "gsi-netcdf":
        write_gsi_netcdf(output, file)
    elif file.is_regional:
        write_records(output, regional_records(file))
    elif sigma_record or file.t_on_sf.any():
        write_records(output, global_records(file, sigma_record))
    else:
        raise BstatsError("GSI misreads a B without balance. Leave out --no-sigma-record.")
    settings = advice.namelist(chain, file, cwoption)
    settings = extras_advice.settings(chain.space, places, file) | settings
    notes = advice.notes_on(chain, dataset, file) + left_out + _empty_levels(chain, places)
    notes += extras_advice.notes_on(chain.space, places, file) + more
    rows = extras_advice.anavinfo(chain.space, places, file, settings)
    text = advice.namelist_text(settings, layout, rows)
    return {"namelist": settings, "namelist_text": text, "notes": notes}


def _empty_levels(chain: Chain, places: Mapping[str, Place]) -> list[str]:
    levels, counts, notes = len(chain.space.levels), {}, []
    for name, place in places.items():
        varying = control_std(chain, name).any(axis=1).sum()
        if not varying:
            notes.append(f"{place.block} has no variance. It has σ = 0, and nominal lengths.")
        elif varying < levels and not chain.space.describe(name).at_surface:
            counts[place.block] = levels - varying
    if counts:
        listed = ", ".join(f"{block} on {count}" for block, count in counts.items())
        notes.append(
            f"Of the {levels} levels, B has no variance of {listed}. There σ is 0, and the lengths "
            "are filled in: an estimate's come from the nearest levels that have some."
        )
    return notes


def _modelled(
    chain: Chain, dataset: xr.Dataset, layout: Layout, places: Mapping[str, Place]
) -> Berror:
    """B's own variables: on the rows of the file that it came from, or else on its own."""
    file = carried_file(dataset, chain) or _on_own_rows(chain, layout, places)
    factor, own = chain.scaling**0.5, (*NAMES.values(), *(p.block for p in places.values()))
    blocks = {
        name: block._replace(std=factor * block.std)
        for name, block in file.blocks.items()
        if name in own
    }
    for name, block in blocks.items():
        if f"gsi_{name}_table" in dataset:
            table = classes(dataset[f"gsi_{name}_table"].values, max(file.latitudes, RH_CLASSES))
            blocks[name] = block._replace(table=factor * table)
    return replace(file, blocks=blocks)


def _on_own_rows(chain: Chain, layout: Layout, places: Mapping[str, Place]) -> Berror:
    space, levels = chain.space, len(chain.space.levels)
    rows, columns = space.geometry.shape
    found = exchange.balance_matrices(chain, advice.pairs_of(layout), "GSI")

    def coefficients(target: str, predictor: str) -> Array:
        shape = rows, space.count(target), levels
        return with_ends(np.broadcast_to(found.get((target, predictor), 0.0), shape).T)

    held = exchange.only(chain, HorizontalGaussian).variables
    blocks = {NAMES[name]: _amplitudes(chain, name) for name in NAMES if name in held}
    for name, (block, factor, _) in places.items():
        std, length, vertical, _ = _amplitudes(chain, name)
        blocks[block] = Amplitudes(factor * std, length / length_factor(block, layout), vertical)
    file = Berror(
        "gsi",
        columns,
        with_ends(np.sort(space.geometry.row_latitudes)),
        coefficients("t", "psi"),
        np.diagonal(coefficients("chi", "psi")).T,
        coefficients("ps", "psi")[:, 0] / PASCALS,
        coefficients("ps", "t")[:, 0] / PASCALS if ("ps", "t") in found else None,
        blocks,
    )
    advice.check_rows(chain, file)
    return file


def _amplitudes(chain: Chain, name: str) -> Amplitudes:
    """On all levels from the lowest."""
    space, horizontal = chain.space, exchange.only(chain, HorizontalGaussian)
    std, lengths = with_ends(control_std(chain, name)), with_ends(horizontal.lengths(name))
    if space.describe(name).at_surface:
        return Amplitudes(std / PASCALS if name == "ps" else std, lengths)
    if name in POTENTIALS:
        std = std / potential_share(horizontal) ** 0.5
    apart = np.abs(np.arange(len(space.levels))[::-1, None] - space.level_indices(name))
    nearest, lacking = apart.argmin(axis=1), apart.min(axis=1, keepdims=True) > 0
    vertical = exchange.only(chain, VerticalGaussian)
    if isinstance(vertical, VerticalFilter):
        v = vertical.on_all_levels(name)[::-1]
    else:
        v = vertical.inverse_lengths(name)[nearest]
    least = _LEAST_RH_STD / chain.scaling**0.5 if name == "rh" else 0.0
    return Amplitudes(np.where(lacking, least, std[nearest]), lengths[nearest], with_ends(v))


def _regional_latitudes(file: Berror) -> Array:
    """The file's own, unless they are too few for the table of RH."""
    own = file.degrees[1:-1]
    if own.size < RH_CLASSES or not (np.diff(own.astype("f4")) > 0).all():
        own = np.linspace(
            max(own[0] - 0.5, -90), min(own[-1] + 0.5, 90), max(RH_CLASSES, 2 * own.size)
        )
    return with_ends(own)


def _global_grid(
    file: Berror,
    dataset: xr.Dataset,
    template: Berror | None,
    size: tuple[int, int] | None,
    spacing: str | None,
) -> tuple[int, Array]:
    columns, degrees = (
        dataset.sizes.get("gsi_longitude", file.longitudes),
        carried_latitudes(dataset),
    )
    if template and not template.is_regional:
        columns, degrees = template.longitudes, template.degrees
    elif degrees is None:
        degrees = global_latitudes(file.latitudes)
    if size is None and spacing is None:
        return columns, degrees
    columns, rows = size or (columns, degrees.size)
    return columns, global_latitudes(rows, spacing or spacing_of(degrees))


def _labelled(file: Berror, layout: Layout, space: Space) -> Berror:
    """In this layout, and with B's levels where the file has no labels of its own."""
    blocks = {
        name: block
        if block.table is None
        else block._replace(table=classes(block.table, file.latitudes))
        for name, block in file.blocks.items()
    }
    file = replace(file, layout=layout, blocks=blocks)
    if not space.levels.has_pressure:
        return file
    pressure, surface = space.mean_pressure()[::-1], space.mean_pressure("ps")[0]
    if not file.is_regional:
        # Pressure levels may lie below the mean ground, and GSI knows the record by sigmas up to 1.
        surface = max(surface, pressure[0])
    return replace(
        file,
        sigma=pressure / surface if file.sigma is None else file.sigma,
        hectopascals=pressure / 100 if file.hectopascals is None else file.hectopascals,
    )
