"""WRFDA's filter along one axis. Distances and scales are in grid lengths.

Each pass sweeps up the line and down again, and starts each sweep by Hayden and Purser's turning
conditions. These take the noise beyond the ends to be zero, so variance is lost near them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bstats.variables import Array

# Half of WRFDA's rf_passes, which counts those of B.
PASSES = 3
# WRFDA gives unit variance to the middle of a line of this many points, whatever its domain.
_REFERENCE_POINTS = 1001
# At the first, neighbours hardly correlate.
_SHORTEST, _TABULATED = 0.1, 160


def smooth(lines: Array, scales: Array) -> None:
    """Filter along the first axis, in place. `scales` broadcast against the others."""
    alpha, rest, starts = _coefficients(scales, lines.dtype)
    for way, own, neighbour in starts:
        line = lines[::way]
        first = own * line[0] + neighbour * line[1]
        line *= rest
        line[0] = first
        for i in range(1, len(line)):
            line[i] += alpha * line[i - 1]


def smooth_adjoint(lines: Array, scales: Array) -> None:
    alpha, rest, starts = _coefficients(scales, lines.dtype)
    for way, own, neighbour in reversed(starts):
        line = lines[::way]
        for i in range(len(line) - 1, 0, -1):
            line[i - 1] += alpha * line[i]
        line[1:] *= rest
        line[1] += neighbour * line[0]
        line[0] *= own


def _coefficients(
    scales: Array, dtype: np.dtype
) -> tuple[Array, Array, list[tuple[int, Array, Array]]]:
    """α, 1 − α, and each sweep's direction and the weights of two points in its first value."""
    e = PASSES / (2 * scales**2)
    alpha = 1 / (1 + e + np.sqrt(e * (e + 2)))
    later = (1 - alpha) / (1 - alpha**2) ** 2
    turns = [(1 - alpha, 0 * alpha), (1 / (1 + alpha), 0 * alpha), (later, -later * alpha**3)]
    # A sweep up turns by the number of passes before it, and a sweep down counts its own too.
    starts = [
        (way, *(weight.astype(dtype) for weight in turns[min(done + (way < 0), 2)]))
        for done in range(PASSES)
        for way in (1, -1)
    ]
    return alpha.astype(dtype), (1 - alpha).astype(dtype), starts  # type: ignore[return-value]


class Middle(NamedTuple):
    """For each scale, what filtered noise has at the middle of a line."""

    variance: Array
    # That of the three-point difference, over the variance.
    roughness: Array
    # With each point from the middle on, (points, scales): the mean of both sides.
    correlations: Array
    # The same for the three-point difference.
    slope_correlations: Array


def middle(points: int, scales: Array) -> Middle:
    centre, lines = points // 2, np.zeros((points, 2, len(scales)))
    lines[centre, 0], lines[centre + 1, 1], lines[centre - 1, 1] = 1, 0.5, -0.5
    smooth_adjoint(lines, scales)
    variance, gradient = np.square(lines).sum(axis=0)
    smooth(lines, scales)
    value, slope = lines[:, 0], np.gradient(lines[:, 1], axis=0)
    both = (x[centre:] + x[centre::-1][: points - centre] for x in (value, slope))
    return Middle(variance, gradient / variance, *(x / x[0] for x in both))


def gain(scales: Array) -> Array:
    """WRFDA's factor on noise that is filtered along both axes."""
    lines = np.zeros((_REFERENCE_POINTS, len(scales)))
    lines[_REFERENCE_POINTS // 2] = 1
    smooth_adjoint(lines, scales)
    return 1 / np.square(lines).sum(axis=0)


def middle_variance(shape: tuple[int, int], scales: Array) -> Array:
    """That of noise that is filtered along both axes, without the gain."""
    return middle(shape[0], scales).variance * middle(shape[1], scales).variance


@lru_cache(maxsize=4)
def table(shape: tuple[int, int]) -> tuple[Array, Middle, Middle]:
    """Scales up to twice the size of a grid, and what they give along y and along x."""
    scales = np.geomspace(_SHORTEST, 2 * max(shape), _TABULATED)
    return scales, middle(shape[0], scales), middle(shape[1], scales)
