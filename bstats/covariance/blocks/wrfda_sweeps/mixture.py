"""The scales at which several modes together give each level its correlations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bstats.variables import Array

# What is tried on a mode's own scale.
FACTORS = np.exp(np.arange(-50, 61) / 25)
_ROUNDS = 8


class Limit(NamedTuple):
    """`mixing` (any, modes) times the chosen `values` (modes, factors) may not exceed `most`.

    What exceeds it from the start may not grow.
    """

    mixing: Array
    values: Array
    most: Array


def together(
    shares: Array,
    curves: Array,
    wanted: Array,
    weights: Array,
    price: float,
    limits: Sequence[Limit] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """An index of each mode's best factor, by least squares over one mode at a time.

    `shares` of the variance are (levels, modes), `curves` (modes, factors, lags), and `wanted` and
    `weights` (levels, lags). A `price` on each e-fold leaves alone a mode that can gain little.
    """
    distances, modes = np.abs(np.log(FACTORS)), np.arange(len(curves))
    chosen = np.full(len(curves), distances.argmin())
    gaps = wanted - shares @ curves[modes, chosen]
    for mode in np.tile(modes[shares.any(axis=0)], _ROUNDS):
        share, changes = shares[:, mode], curves[mode] - curves[mode, chosen[mode]]
        cost = changes**2 @ (share**2 @ weights) - 2 * changes @ (share @ (weights * gaps))
        cost += price * share.sum() * distances
        for mixing, values, most in limits:
            room = (most - mixing @ values[modes, chosen]).clip(0)
            growth = np.outer(values[mode] - values[mode, chosen[mode]], mixing[:, mode])
            cost[(growth > room).any(axis=1)] = np.inf
        chosen[mode] = cost.argmin()
        gaps = gaps - np.outer(share, changes[chosen[mode]])
    return modes, chosen
