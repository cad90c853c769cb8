"""The forms of humidity that only the forecasts of a sample give together."""

from collections.abc import Sequence

import numpy as np

from bstats.atmosphere import pseudo_rh_unit
from bstats.geometry.grids import Grid
from bstats.geometry.space import Space
from bstats.pointwise import pointwise
from bstats.variables import Array, Fields

from .forecast import Decoder

PSEUDO_RH = "pseudo_rh"
# Far under the stratosphere's q: what models put in place of zero is no more than this.
_DRY = 1e-9


def floor_of(states: Sequence[Array], space: Space, grid: Grid) -> Array:
    """That of ln q at each level, which the forecasts share, in a shape that broadcasts."""
    if not space.humidity_floor:
        return np.zeros(())
    rows = [space.geometry.archive_row_means(grid, np.maximum(q, 0)) for q in states]
    floor = space.humidity_floor * np.mean(rows, axis=0) @ space.row_weights
    return floor.clip(_DRY).astype(states[0].dtype).reshape(-1, *[1] * len(grid.shape))


@pointwise
def floored_log(q: Array, floor: Array) -> Array:
    """1 + ln (q / floor), continued under the floor by its tangent, and level in dry air.

    A plain floor would leave polar air, all of which lies under it, with no error at all.
    """
    ratio = np.maximum(q, _DRY)
    ratio /= floor
    result = np.log(np.maximum(ratio, 1))
    result += np.minimum(ratio, 1, out=ratio)
    return result


def log_perturbations_without_floor(states: list[Array], usable: list[Array]) -> list[Array]:
    """As stores of format 1 hold ln q: with no difference where q is not positive.

    `usable` says where it is positive: once for a pair, or for each member of an ensemble.
    """
    if len(usable) < len(states):
        return [np.log(np.where(usable[0], states[0] / states[1], 1))]
    logs = [np.log(np.where(ok, q, 1)) for q, ok in zip(states, usable, strict=True)]
    mean = np.sum(logs, axis=0, dtype=float) / np.maximum(np.sum(usable, axis=0), 1)
    return [np.where(ok, log - mean, 0) for log, ok in zip(logs, usable, strict=True)]


def _mean(fields: list[Array]) -> Array:
    return sum(fields[1:], fields[0]) / len(fields)


def pseudo_rh(decoders: Sequence[Decoder], states: list[Fields], indices: list[int]) -> list[Array]:
    """Each forecast's q over one saturation: that of their mean, as the background."""
    pairs = list(zip(decoders, states, strict=True))
    mean = {
        "t": _mean([state["t"] for state in states]),
        "p": _mean([decoder.pressure(state, indices) for decoder, state in pairs]),
    }
    unit = pseudo_rh_unit(decoders[0].saturation(mean, indices))
    return [
        (state["q"] if "q" in state else state["rh"] * decoder.saturation(state, indices)) / unit
        for decoder, state in pairs
    ]
