"""From be.dat to a `wrfda` chain."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps
from bstats.covariance.blocks.wrfda_winds import WrfdaWinds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.statistics import Bins
from bstats.geometry.space import Space

from ..exchange import Imported
from . import species
from .advice import notes_on_blocks
from .file import ANY_SCALE, CONTROLS, STATE, BeDat, Modes, own_name

_CARRIED_DIMS = {
    "vectors": ("mode", "level"),
    "values": ("mode",),
    "row_vectors": ("row", "mode", "level"),
    "row_values": ("row", "mode"),
    "scales": ("mode",),
}
_BY_ROW = ("values", "row_vectors", "row_values")


def from_file(file: BeDat, space: Space) -> Imported:
    known = [name for name in file.extras if name in species.ROWS]
    taken = [name for name in known if (file.modes[name].scales[file.modes[name].used] > 0).all()]
    rows, state = tuple(species.ROWS[name] for name in taken), (*STATE, *taken)
    space = replace(space, variables=state, pseudo_rh=True, extras=rows)
    controls = {own_name(name): file.modes[name] for name in CONTROLS[file.cv_options]}
    controls |= {name: _with_lengths(file.modes[name]) for name in taken}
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
    left_out = {
        "WRFDA does not know": [name for name in file.extras if name not in known],
        "a length is not positive in": [name for name in known if name not in taken],
    }
    notes += [
        f"B leaves out {', '.join(others)}, since {why} them. `bstats export` writes them back."
        for why, others in left_out.items()
        if others
    ]
    notes += notes_on_blocks(file)
    chain = Chain(space, state, (*outer, modes, lengths))
    return Imported(chain, _carried(file, [*CONTROLS[file.cv_options], *taken]), notes)


def _with_lengths(modes: Modes) -> Modes:
    """Modes that WRFDA never uses may have no length. They get one, and no variance."""
    has_length = modes.scales > 0
    return modes._replace(
        values=modes.values * has_length, scales=np.where(has_length, modes.scales, ANY_SCALE)
    )


def _regressions(file: BeDat, space: Space) -> list[Block]:
    found = {}
    for (predictor, target), values in file.regressions.items():
        if target == "chi":
            values = values[:, ::-1]
        else:
            values = values.reshape(len(values), space.count(own_name(predictor)), -1)
            values = values.mT[:, ::-1, ::-1]
        found[target, own_name(predictor)] = values
    blocks: list[Block] = []
    for targets in ("chi",), ("t", "ps"), ("rh",):
        own = {pair: values for pair, values in found.items() if pair[0] in targets}
        predictors = tuple(name for name in ("psi", "chi", "t", "ps") if (targets[0], name) in own)
        if own:
            bins: Bins = "latitude" if file.by_row else "domain"
            block = Regression(space, targets, predictors, targets != ("chi",), bins)
            blocks.append(block.with_coefficients(own))
    return blocks


def _carried(file: BeDat, held: list[str]) -> dict[str, xr.Variable]:
    """All of the variables that B lacks, and the EOFs by row of those that it has."""
    carried = {}
    for name, modes in file.modes.items():
        for part, values in modes._asdict().items():
            if name not in held or (file.by_row and part in _BY_ROW):
                dims = tuple(f"wrfda_{name}_{dim}" for dim in _CARRIED_DIMS[part])
                title = f"{part.replace('_', ' ')} of the modes of {name}, as in be.dat"
                carried[f"wrfda_{name}_{part}"] = xr.Variable(dims, values, {"long_name": title})
    return carried
