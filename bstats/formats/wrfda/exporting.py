"""From a `wrfda` chain to be.dat."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.blocks.wrfda_filter import WrfdaFilter
from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import divide
from bstats.errors import BstatsError
from bstats.variables import Array

from .. import exchange
from ..b_file import settings_of
from . import species
from .advice import limited_area, notes_on, notes_on_blocks
from .file import ANY_SCALE, CONTROLS, PAIRS, STATE, BeDat, Modes, own_name, regression_shape
from .species import Held

_FILTERS = WrfdaSweeps, WrfdaFilter


def to_file(
    chain: Chain, dataset: xr.Dataset, size: tuple[int, int] | None, rim: int
) -> tuple[BeDat, list[str]]:
    """The file for a grid of `size`, by default B's own with the `rim` that was left out."""
    plane = limited_area(chain)
    exchange.check_blocks(chain, (Winds, Regression, VerticalModes, *_FILTERS), "WRFDA")
    exchange.check_variables(chain, STATE, "WRFDA")
    held = species.held_by(chain)
    # An imported file goes back with the blocks that it had, which may be for an altered WRFDA.
    scheme = None if "imported" in settings_of(dataset) else species.scheme_for(held)
    cv_options, regressions = _exported_regressions(chain)
    columns, rows = size or (plane.shape[1] + 2 * rim, plane.shape[0] + 2 * rim)
    *basic, surface = CONTROLS[cv_options]
    extras = [*scheme.species, *held.keys() & {"w"}] if scheme else [*held, *_left_out(dataset)]
    sources = held | {name: Held(own_name(name), 1.0) for name in CONTROLS[cv_options]}
    modes = {
        name: _exported_modes(chain, dataset, name, sources.get(name), (rows, columns))
        for name in (*basic, *extras, surface)
    }
    file = BeDat(columns, rows, len(chain.space.levels), cv_options, regressions, modes)
    notes = exchange.level_notes(chain.space, "WRFDA") + notes_on(chain, dataset, size is not None)
    notes += species.notes_on_species(chain, held, scheme) if scheme else ()
    notes += notes_on_blocks(file)
    if file.by_row:
        notes.append("Set lat_stats_option = .true., or WRFDA averages the rows' regressions.")
        file = _with_rim(file, plane.shape[0], rim)
    return file, notes


def _with_rim(file: BeDat, own_rows: int, rim: int) -> BeDat:
    """Statistics by row, with those of B's outer rows repeated over the rim."""
    if file.rows != own_rows + 2 * rim:
        raise BstatsError(
            f"This B varies by row, so fits only a grid of {own_rows + 2 * rim} rows. Leave out "
            "--size, or estimate with --option bins=domain."
        )

    def widen(values: Array) -> Array:
        return values[(np.arange(file.rows) - rim).clip(0, len(values) - 1)]

    return replace(
        file,
        regressions={pair: widen(values) for pair, values in file.regressions.items()},
        modes={
            name: part._replace(
                row_vectors=widen(part.row_vectors), row_values=widen(part.row_values)
            )
            for name, part in file.modes.items()
        },
    )


def _exported_regressions(chain: Chain) -> tuple[int, dict[tuple[str, str], Array]]:
    def pairs(cv_options: int) -> set[tuple[str, str]]:
        return {(target, own_name(predictor)) for predictor, target in PAIRS[cv_options]}

    if not isinstance(chain.blocks[0], Winds):
        return 7, exchange.balance_matrices(chain, (), "WRFDA's cv_options 7")
    found = exchange.balance_matrices(chain, pairs(6), "WRFDA")
    cv_options, regressions = 5 if found.keys() <= pairs(5) else 6, {}
    for predictor, target in PAIRS[cv_options]:
        shape = regression_shape((predictor, target), len(chain.space.levels))
        values = found.get((target, own_name(predictor)))
        if values is None:
            values = np.zeros(shape)
        else:
            values = np.diagonal(values, axis1=1, axis2=2) if target == "chi" else values.mT
        regressions[predictor, target] = values.reshape(-1, *shape)
    return cv_options, regressions


def _left_out(dataset: xr.Dataset) -> list[str]:
    """The variables of an imported file that B only carries."""
    stored = (str(key) for key in dataset if str(key).startswith("wrfda_"))
    return [key[len("wrfda_") : -len("_scales")] for key in stored if key.endswith("_scales")]


def _exported_modes(
    chain: Chain, dataset: xr.Dataset, name: str, source: Held | None, shape: tuple[int, int]
) -> Modes:
    stored = {part: f"wrfda_{name}_{part}" for part in Modes._fields}
    kept = {part: dataset[key].values for part, key in stored.items() if key in dataset}
    if source is None:
        return Modes(**kept) if kept else _no_variance(len(chain.space.levels))
    own = _modes_of(chain, source, shape)
    if not kept:
        return own
    # Whatever rescaled B since its import holds for the rows too.
    factor = divide(own.values.sum(), kept["values"].clip(0).sum())
    return own._replace(row_vectors=kept["row_vectors"], row_values=factor * kept["row_values"])


def _no_variance(levels: int) -> Modes:
    vectors, values = np.eye(levels), np.zeros(levels)
    return Modes(vectors, values, vectors[None], values[None], np.full(levels, ANY_SCALE))


def _modes_of(chain: Chain, source: Held, shape: tuple[int, int]) -> Modes:
    """A full set of modes: those that B lacks have no variance, and its last length."""
    modes, (name, factor) = exchange.only(chain, VerticalModes), source
    vectors = (exchange.placement(chain.space, name) @ modes.eofs(name)).T
    values = chain.scaling * (factor * modes.std(name)[:, 0]) ** 2
    (lengths,) = (block for block in chain.blocks if isinstance(block, _FILTERS))
    if isinstance(lengths, WrfdaFilter):
        scales = lengths.scales(name) / lengths.grid_length
    elif lengths.estimator == "gen_be":
        scales = lengths.steps(name)
    else:
        scales, factors = lengths.for_wrfda(name, shape)
        # WRFDA cuts the list short by variance, and so needs the largest first.
        order = np.argsort(-values * factors, kind="stable")
        vectors, values, scales = vectors[order], (values * factors)[order], scales[order]
    kept, lacking = len(vectors), vectors.shape[1] - len(vectors)
    vectors = np.vstack([vectors, np.linalg.svd(vectors)[2][kept:]])
    values, scales = np.pad(values, (0, lacking)), np.pad(scales, (0, lacking), "edge")
    return Modes(vectors, values, vectors[None], values[None], scales)
