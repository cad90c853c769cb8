"""The figures of single blocks. To give a block one, write a module and add its line here."""

from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr

from bstats.covariance.blocks import kind_of
from bstats.covariance.core.chain import Chain

from . import balance, gaussians, large_scales, modes, wavebands, waves
from .style import Plate

# A block's kind: what draws it, given the block and the B file.
_PLATES: dict[str, Callable[[Any, xr.Dataset], Iterator[Plate]]] = {
    "balance_factor": modes.factor_plates,
    "gen_be_filter": modes.scale_plates,
    "gen_be_modes": modes.variance_plates,
    "horizontal_gaussian": gaussians.horizontal_plates,
    "hough_balance": waves.plates,
    "large_scales": large_scales.plates,
    "recursive_filter": modes.scale_plates,
    "regression": balance.plates,
    "rescaling": wavebands.rescaling_plates,
    "sine_filter": modes.scale_plates,
    "spectral_filter": modes.scale_plates,
    "vertical_filter": gaussians.vertical_plates,
    "vertical_gaussian": gaussians.vertical_plates,
    "vertical_modes": modes.variance_plates,
    "wavebands": wavebands.plates,
    "wrfda_filter": modes.scale_plates,
    "wrfda_sweeps": modes.scale_plates,
}


def plates(dataset: xr.Dataset, chain: Chain) -> Iterator[Plate]:
    for block in chain.blocks:
        if kind_of(block) in _PLATES:
            yield from _PLATES[kind_of(block)](block, dataset)
