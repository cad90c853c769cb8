"""Between a `wrfda` chain and be.dat."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.blocks.wrfda_filter import WrfdaFilter
from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps
from bstats.covariance.blocks.wrfda_winds import WrfdaWinds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.statistics import Bins
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import Array

from . import exchange
from .exchange import Imported
from .wrfda_advice import limited_area, notes_on
from .wrfda_file import CONTROLS, PAIRS, STATE, BeDat, Modes, regression_shape

_FILTERS = WrfdaSweeps, WrfdaFilter
_CARRIED_DIMS = {
    "vectors": ("mode", "level"),
    "values": ("mode",),
    "row_vectors": ("row", "mode", "level"),
    "row_values": ("row", "mode"),
    "scales": ("mode",),
}
_BY_ROW = ("values", "row_vectors", "row_values")


def _ours(name: str) -> str:
    return name.removesuffix("_u")


def from_file(file: BeDat, space: Space) -> Imported:
    space = replace(space, pseudo_rh=True)
    controls = {_ours(name): file.modes[name] for name in CONTROLS[file.cv_options]}
    names = tuple(controls)
    modes = VerticalModes(space, names, mass_weighted=False).with_modes(
        {name: part.vectors.T[::-1] for name, part in controls.items()},
        # Rounding leaves some of gen_be's last eigenvalues just below zero.
        {name: part.values.clip(0) for name, part in controls.items()},
    )
    lengths = WrfdaSweeps(space, names, "gen_be")
    lengths = lengths.with_steps({name: part.scales for name, part in controls.items()})
    outer = [] if file.cv_options == 7 else [WrfdaWinds(space), *_regressions(file, space)]
    notes = [
        f"Imported from a WRFDA be.dat of cv_options {file.cv_options}, with all vertical modes "
        "and none of the namelist's var_scaling and len_scaling."
    ]
    if file.by_row:
        notes.append(
            "The file's statistics vary by row. B has its regressions so, as WRFDA does with "
            "lat_stats_option, and the EOFs of the domain, as with vert_evalue = 1."
        )
    if others := [name for name in file.modes if name not in CONTROLS[file.cv_options]]:
        notes.append(f"B leaves out {', '.join(others)}, which `bstats export` writes back.")
    return Imported(Chain(space, STATE, (*outer, modes, lengths)), _carried(file), notes)


def _regressions(file: BeDat, space: Space) -> list[Block]:
    found = {}
    for (predictor, target), values in file.regressions.items():
        if target == "chi":
            values = values[:, ::-1]
        else:
            values = values.reshape(len(values), space.count(_ours(predictor)), -1)
            values = values.mT[:, ::-1, ::-1]
        found[target, _ours(predictor)] = values
    blocks: list[Block] = []
    for targets in ("chi",), ("t", "ps"), ("rh",):
        own = {pair: values for pair, values in found.items() if pair[0] in targets}
        predictors = tuple(name for name in ("psi", "chi", "t", "ps") if (targets[0], name) in own)
        if own:
            bins: Bins = "latitude" if file.by_row else "domain"
            block = Regression(space, targets, predictors, targets != ("chi",), bins)
            blocks.append(block.with_coefficients(own))
    return blocks


def _carried(file: BeDat) -> dict[str, xr.Variable]:
    """All of the variables that B lacks, and the EOFs by row of those that it has."""
    carried = {}
    for name, modes in file.modes.items():
        for part, values in modes._asdict().items():
            if name not in CONTROLS[file.cv_options] or (file.by_row and part in _BY_ROW):
                dims = tuple(f"wrfda_{name}_{dim}" for dim in _CARRIED_DIMS[part])
                title = f"{part.replace('_', ' ')} of the modes of {name}, as in be.dat"
                carried[f"wrfda_{name}_{part}"] = xr.Variable(dims, values, {"long_name": title})
    return carried


def to_file(
    chain: Chain, dataset: xr.Dataset, size: tuple[int, int] | None, rim: int
) -> tuple[BeDat, list[str]]:
    """The file for a grid of `size`, by default B's own with the `rim` that was left out."""
    plane = limited_area(chain)
    exchange.check_blocks(chain, (Winds, Regression, VerticalModes, *_FILTERS), "WRFDA")
    exchange.check_variables(chain, STATE, "WRFDA")
    cv_options, regressions = _exported_regressions(chain)
    columns, rows = size or (plane.shape[1] + 2 * rim, plane.shape[0] + 2 * rim)
    modes = _exported_modes(chain, dataset, CONTROLS[cv_options], (rows, columns))
    file = BeDat(columns, rows, len(chain.space.levels), cv_options, regressions, modes)
    notes = exchange.level_notes(chain.space, "WRFDA") + notes_on(chain, dataset, size is not None)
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
        return {(target, _ours(predictor)) for predictor, target in PAIRS[cv_options]}

    if not isinstance(chain.blocks[0], Winds):
        return 7, exchange.balance_matrices(chain, (), "WRFDA's cv_options 7")
    found = exchange.balance_matrices(chain, pairs(6), "WRFDA")
    cv_options, regressions = 5 if found.keys() <= pairs(5) else 6, {}
    for predictor, target in PAIRS[cv_options]:
        shape = regression_shape((predictor, target), len(chain.space.levels))
        values = found.get((target, _ours(predictor)))
        if values is None:
            values = np.zeros(shape)
        else:
            values = np.diagonal(values, axis1=1, axis2=2) if target == "chi" else values.mT
        regressions[predictor, target] = values.reshape(-1, *shape)
    return cv_options, regressions


def _exported_modes(
    chain: Chain, dataset: xr.Dataset, names: tuple[str, ...], shape: tuple[int, int]
) -> dict[str, Modes]:
    def carried(name: str) -> dict[str, Array]:
        stored = {part: f"wrfda_{name}_{part}" for part in Modes._fields}
        return {part: dataset[key].values for part, key in stored.items() if key in dataset}

    modes = {}
    for name in names:
        own, kept = _modes_of(chain, _ours(name), shape), carried(name)
        if kept:
            # Whatever rescaled B since its import holds for the rows too.
            factor = divide(own.values.sum(), kept["values"].clip(0).sum())
            own = own._replace(
                row_vectors=kept["row_vectors"], row_values=factor * kept["row_values"]
            )
        modes[name] = own
    stored = (str(key) for key in dataset if str(key).startswith("wrfda_"))
    others = [key[len("wrfda_") : -len("_scales")] for key in stored if key.endswith("_scales")]
    surface = {names[-1]: modes.pop(names[-1])}
    return modes | {name: Modes(**carried(name)) for name in others} | surface


def _modes_of(chain: Chain, name: str, shape: tuple[int, int]) -> Modes:
    """A full set of modes: those that B lacks have no variance, and its last length."""
    modes = exchange.only(chain, VerticalModes)
    vectors = (exchange.placement(chain.space, name) @ modes.eofs(name)).T
    values = chain.scaling * modes.std(name)[:, 0] ** 2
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
