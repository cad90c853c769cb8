"""The figures of single blocks. To give a block one, write a module and add its line here."""

from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr

from ..covariance.blocks import kind_of
from ..covariance.chain import Chain
from . import balance
from .style import Plate

# A block's kind: what draws it, given the block and the B file.
_PLATES: dict[str, Callable[[Any, xr.Dataset], Iterator[Plate]]] = {
    "regression": balance.plates,
}


def plates(dataset: xr.Dataset, chain: Chain) -> Iterator[Plate]:
    for block in chain.blocks:
        if kind_of(block) in _PLATES:
            yield from _PLATES[kind_of(block)](block, dataset)
