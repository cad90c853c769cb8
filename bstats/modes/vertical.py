"""The vertical normal modes of the primitive equations about an isothermal atmosphere at rest."""

from dataclasses import dataclass

import numpy as np

from bstats.constants import DRY_GAS_CONSTANT, DRY_HEAT_CAPACITY, GRAVITY
from bstats.variables import Array

from .hydrostatic import REFERENCE_TEMPERATURE, Column


@dataclass(frozen=True, eq=False)
class VerticalModes:
    """Each mode of wind and P moves as shallow water of its equivalent depth.

    `depths` are in metres, the external mode first. `structures` (level, mode) are orthonormal
    under `weights`, each level's share of the column's mass, and positive on the top level.
    """

    depths: Array
    structures: Array
    weights: Array

    @classmethod
    def of(cls, column: Column) -> "VerticalModes":
        """The eigenvectors of M in ∂P/∂t = −M D.

        The tendencies of T and ln ps are those that conserve the energy
        |v|² + (cp/T̄) T² + R T̄ (ln ps)², which makes M symmetric under the weights.
        """
        weights = _layer_masses(column)
        energy = np.append(
            weights * DRY_HEAT_CAPACITY / REFERENCE_TEMPERATURE,
            DRY_GAS_CONSTANT * REFERENCE_TEMPERATURE,
        )
        # Singular values keep the shallowest depths, a billionth of the first, accurate.
        root = np.sqrt(weights)[:, None] * column.to_mass / np.sqrt(energy)
        vectors, speeds, _ = np.linalg.svd(root, full_matrices=False)
        structures = vectors * np.where(vectors[0] < 0, -1, 1) / np.sqrt(weights)[:, None]
        return cls(speeds**2 / GRAVITY, structures, weights)

    @property
    def projection(self) -> Array:
        """From levels to modes, (mode, level): the inverse of `structures`."""
        return self.structures.T * self.weights


def _layer_masses(column: Column) -> Array:
    pressure = column.pressure
    edges = np.append(0.0, (pressure[1:] + pressure[:-1]) / 2)
    # A level at or under the ground still needs a layer.
    bottom = max(column.surface_pressure, pressure[-1])
    return np.diff(edges, append=bottom) / bottom
