"""The differences of an extra variable, and how much of the area it is present in."""

import numpy as np

from bstats.extras import transformed
from bstats.geometry.space import Space
from bstats.variables import Array, Variable

from .forecast import Decoder
from .perturbations import Difference, perturbations


def differences_of(
    name: str, space: Space, decoders: list[Decoder], method: str, slab: int
) -> list[Difference]:
    """One for each sample. `name` is the space's, and `slab` the levels to read at a time."""
    row, recipe, geometry = space.describe(name), decoders[0].recipe, space.geometry
    indices, found = recipe.indices(row.family), []
    for first in range(0, len(indices), slab):
        states = [one.read(row.family, indices[first : first + slab]) for one in decoders]
        present = np.any([_is_present(row, state, method) for state in states], axis=0)
        if row.transform:
            states = [transformed(row, state) for state in states]
        parts = []
        for part in perturbations(states, method):
            # In double precision, since the squares of some tracers are too small for single.
            roots = (each.astype(float) for each in (part, present, part * present))
            means = [geometry.archive_mean_square(recipe.grid, each) for each in roots]
            parts.append((geometry.truncate(recipe.grid, part), np.array(means)))
        found.append(parts)
    return [_joined(name, *zip(*parts, strict=True)) for parts in zip(*found, strict=True)]


def _is_present(row: Variable, state: Array, method: str) -> Array:
    if row.transform:
        return state > row.floor
    if method == "differences" or not row.is_amount:
        return np.abs(state) > row.trace
    # Packing moves zero, and chemistry models keep a least value in its place.
    least = np.fmin.reduce(state, tuple(range(1, state.ndim)), keepdims=True)
    return state > (row.trace or least.clip(0))


def _joined(name: str, fields: tuple[Array, ...], means: tuple[Array, ...]) -> Difference:
    whole, *presence = np.concatenate(means, axis=1)
    return Difference({name: np.concatenate(fields)}, {name: whole}, presence=np.array(presence))
