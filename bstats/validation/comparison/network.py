"""Seeded soundings of a sample, and the same soundings as each of several B's sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bstats.analysis.observations import Observations
from bstats.analysis.operators import Operator, linearise_about
from bstats.analysis.state import Alignment, State, grid_of, mean_state
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.geometry.interpolation import Indices, stencil
from bstats.geometry.space import Space
from bstats.variables import SURFACE_PRESSURES, Array


class Soundings(NamedTuple):
    """`slots` says which variable and level each observation is of."""

    slots: Indices
    of_sample: Operator
    of_each_b: list[Operator]

    @property
    def shared(self) -> Array:
        """1 for the observations that every B can use, else 0."""
        operators = (self.of_sample, *self.of_each_b)
        return np.all([operator.usable for operator in operators], axis=0).astype(float)


def shared_variables(space: Space, chains: Sequence[Chain]) -> tuple[str, ...]:
    """What the samples and every B hold. Humidity takes the B's own form if they have but one."""
    names = []
    for name in (name for name, row in space.table.items() if not row.transform):
        forms = {space.table.form_of(name, chain.variables) for chain in chains}
        held = space.table.form_of(name, space.available)
        if held and None not in forms:
            preferred = [*forms, name] if len(forms) == 1 else [name]
            names.append(next((str(f) for f in preferred if f in space.available), held))
    return tuple(names)


@dataclass(frozen=True, eq=False)
class Network:
    """Soundings stand on grid points of the samples' `space`, and observe all its levels."""

    space: Space
    chains: tuple[Chain, ...]

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return shared_variables(self.space, self.chains)

    @cached_property
    def slots(self) -> list[tuple[str, int]]:
        """Each variable at each of its levels."""
        return [(name, level) for name in self.variables for level in range(self.space.count(name))]

    @cached_property
    def _own(self) -> Chain:
        return Chain(self.space, self.variables, ())

    @property
    def _state(self) -> State:
        # One state for all, so that they agree on what a change of ln q or ln ps amounts to.
        return mean_state(self._own)

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        latitude, longitude = np.broadcast_arrays(*grid_of(self._own).points())
        return latitude.ravel(), longitude.ravel()

    @cached_property
    def areas(self) -> Array:
        """The share of each grid point in the area that all the B's cover."""
        areas = self.space.geometry.weights.flatten()
        for grid in {Alignment(chain, self._state).b_grid for chain in self.chains}:
            areas *= stencil(grid, *self._places).inside.ravel()
        if not areas.any():
            raise BstatsError(
                f"No point of the samples ({self.space.geometry}) lies in the domain of every B. "
                "Compare files of one area, on forecasts of that area."
            )
        return areas / areas.sum()

    def draw(self, count: int, rng: np.random.Generator) -> Soundings:
        """Soundings spread at random over the area."""
        points = rng.choice(self.areas.size, count, p=self.areas)
        state, operators = self._state, []
        built: dict[object, Operator] = {}
        for chain in self._own, *self.chains:
            # The B's of one archive can share an operator.
            of = chain.space
            humidity = of.humidity_levels, of.pseudo_rh, of.humidity_floor
            key = of.geometry, of.levels, chain.variables, humidity, of.extras
            if key not in built:
                observations = self._observations(of, points)
                built[key] = linearise_about(Alignment(chain, state), state, observations, "mean")
            operators.append(built[key])
        return Soundings(np.repeat(np.arange(len(self.slots)), count), operators[0], operators[1:])

    def _observations(self, of: Space, points: Indices) -> Observations:
        """With their levels in terms that a B in the space `of` understands."""
        space, ours, theirs = self.space, self.space.levels, of.levels
        names = np.array([observed_name(name) for name, _ in self.slots])[:, None]
        levels = np.array([(space.level_indices(name) or [0])[k] for name, k in self.slots])
        aloft = np.array(
            [[np.nan if space.describe(name).at_surface else 1.0] for name, _ in self.slots]
        )
        observations = Observations.of(names, *(place[points] for place in self._places))
        if ours != theirs and ours.has_pressure and theirs.has_pressure:
            ps = space.mean("ps")[0, points // space.geometry.shape[1]]
            return replace(observations, pressure=(aloft * ours.pressure(ps)[levels]).ravel())
        labels = np.array((theirs if len(theirs) == len(ours) else ours).values)[levels, None]
        return replace(observations, level=np.repeat(aloft * labels, points.size))


def observed_name(name: str) -> str:
    """Surface pressure is observed as it is, whatever form B holds."""
    return "ps" if name in SURFACE_PRESSURES else name
