"""From the forecasts of a case to its samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bstats.variables import Array, Fields


@dataclass
class Difference:
    """One sample.

    `fields` are (levels, *geometry.stored_shape). `mean_square` is by level and from before the
    truncation, with u² + v² as "wind". `mean_state` has row means of a full forecast.
    `nonpositive_humidity` is the share of points at each level where q lay at or under the floor
    of ln q in a forecast of the sample. For an extra variable, `presence` has by level the share of
    the area where some forecast has it, and that area's part of the mean square.
    """

    fields: Fields = field(default_factory=dict)
    mean_square: Fields = field(default_factory=dict)
    mean_state: Fields = field(default_factory=dict)
    nonpositive_humidity: Array | None = None
    presence: Array | None = None


def perturbations(states: list[Array], method: str) -> Iterable[Array]:
    """In single precision."""
    if method == "nmc":
        return [single(states[0] - states[1])]
    if method == "differences":
        return [single(states[0])]
    mean = np.zeros(states[0].shape, np.result_type(states[0].dtype, float))
    for state in states:
        mean += state
    mean /= len(states)
    return (single(state - mean) for state in states)


def single(values: Array) -> Array:
    precision = np.complex64 if np.iscomplexobj(values) else np.float32
    return np.ascontiguousarray(values, precision)
