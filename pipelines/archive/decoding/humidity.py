"""The forms of humidity that only the forecasts of a sample give together."""

from collections.abc import Sequence

import numpy as np

from bstats.geometry.grids import Grid
from bstats.geometry.space import Space
from bstats.variables import Array, Fields

from .forecast import Decoder

PSEUDO_RH = "pseudo_rh"
# The floor of a level that is dry throughout, where ln q then has no difference.
_LEAST_FLOOR = 1e-12


def floor_of(states: Sequence[Array], space: Space, grid: Grid) -> Array:
    """The least q under ln q at each level, in a shape that broadcasts against the forecasts.

    They share it, so that a point under it in all has no difference.
    """
    if not space.humidity_floor:
        return np.zeros(())
    rows = [space.geometry.archive_row_means(grid, np.maximum(q, 0)) for q in states]
    floor = space.humidity_floor * np.mean(rows, axis=0) @ space.row_weights
    return floor.clip(_LEAST_FLOOR).astype(states[0].dtype).reshape(-1, *[1] * len(grid.shape))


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
    saturation = decoders[0].saturation(mean, indices)
    return [
        (state["q"] if "q" in state else state["rh"] * decoder.saturation(state, indices))
        / saturation
        for decoder, state in pairs
    ]
