"""A full state of the atmosphere, and how the grid and levels of B lie in it."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from bstats.atmosphere import saturation_humidity
from bstats.constants import STANDARD_PRESSURE
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import divide
from bstats.errors import BstatsError
from bstats.extras import table_with
from bstats.geometry.grids import GlobalGrid, MapGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane.maps import rotation_at
from bstats.geometry.space import Space
from bstats.variables import Array, Fields, Variable, form_of

from .vertical import Column

PointGrid = GlobalGrid | MapGrid


@dataclass(frozen=True, eq=False)
class State:
    """Any of u, v, t, ps, q or rh, and extras, each (levels, *grid.shape), in B's units.

    Winds are along the grid's axes. Humidity may lie on a subset of the levels. `pressure` is
    that at the points of humidity, where a file has one of its own; an analysis leaves it alone.
    """

    grid: PointGrid
    levels: Levels
    fields: Fields
    humidity_levels: Levels | None = None
    pressure: Array | None = None
    # The rows of its extra variables, with the levels that they have here.
    extras: tuple[Variable, ...] = ()

    def level_indices(self, name: str) -> list[int]:
        """Where the levels of a variable above the surface lie among all the levels."""
        row = table_with(self.extras)[name]
        own = (self.humidity_levels if row.levels == "humid" else None) or self.levels
        return [self.levels.values.index(value) for value in row.own_levels or own.values]

    def saturation(self, pressure: Array | None = None) -> Array:
        """Saturation humidity on the levels of q, by default at the pressure that they give."""
        humid = self.level_indices("q")
        if pressure is None:
            standard = np.broadcast_to(STANDARD_PRESSURE, (1, *self.grid.shape))
            pressure = self.levels.select(humid).pressure(self.fields.get("ps", standard)[0])
        return saturation_humidity(np.asarray(self.fields["t"][humid], float), pressure)


def grid_of(chain: Chain) -> PointGrid:
    return cast(PointGrid, chain.space.geometry.grid)


def mean_state(chain: Chain) -> State:
    """The mean state that B was estimated about, at rest, as far as it is known."""
    space = chain.space
    # H is linear in these, so zero will do.
    linear = [n for n in chain.variables if space.describe(n).role in ("mass", "extra")]
    means = {name: np.zeros((1, 1)) for name in ("u", "v", "t", *linear)} | {"ps": space.mean("ps")}
    humidity = form_of("q", chain.variables)
    if space.levels.has_pressure:
        means |= {name: space.mean(name) for name in (("t", "q") if humidity else ("t",))}
    elif humidity == "lnq" and "q" in space.mean_state:
        means["q"] = space.mean("q")
    elif humidity:
        # Observing what B itself holds needs no mean.
        means[humidity] = np.zeros((1, 1))
    fields = {n: np.broadcast_to(mean[..., None], space.shape(n)) for n, mean in means.items()}
    return State(grid_of(chain), space.levels, fields, space.humidity_levels, extras=space.extras)


@dataclass(frozen=True, eq=False)
class Alignment:
    """B beside a background, which may have another grid and other levels."""

    chain: Chain
    background: State

    @property
    def space(self) -> Space:
        return self.chain.space

    def form_in_b(self, name: str) -> str | None:
        """The variable of B that stands for this one."""
        return self._form(name, self.chain.variables)

    def form_in_background(self, name: str) -> str | None:
        return self._form(name, self.background.fields)

    def _form(self, name: str, held: Container[str]) -> str | None:
        return self.space.table.form_of(name, held) if name in self.space.table else None

    @cached_property
    def b_grid(self) -> PointGrid:
        """A flat B has no place of its own, and takes that of a background of its shape."""
        geometry, grid = self.space.geometry, self.background.grid
        if geometry.flat and grid.shape == geometry.shape:
            return grid
        return grid_of(self.chain)

    def rotation(self, grid: PointGrid, latitude: Array, longitude: Array) -> Array:
        """The angle from east to the x axis of either grid, anticlockwise in radians."""
        geometry = self.space.geometry
        if not isinstance(grid, MapGrid):
            return np.zeros(latitude.shape)
        angle_at = geometry.rotation if grid == geometry.grid else partial(rotation_at, grid)
        # A place that the projection cannot show has no angle, and lies outside anyway.
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(angle_at(latitude, longitude))

    def column(self, name: str) -> Column:
        """The background's levels of a variable."""
        own = self.background.level_indices(self.form_in_background(name) or name)
        return Column.of(self.background.levels).select(own)

    def b_column(self, name: str) -> Column:
        """B's levels of a variable, in the same terms."""
        return self._b_column.select(self.space.level_indices(name))

    @cached_property
    def _b_column(self) -> Column:
        ours, theirs = self.space.levels, self.background.levels
        if ours.has_pressure and theirs.has_pressure:
            return Column.of(ours).snapped_to(Column.of(theirs))
        if len(ours) == len(theirs):
            return Column.of(theirs)
        if set(ours.values) <= set(theirs.values):
            matched = [theirs.values.index(value) for value in ours.values]
            if matched == sorted(matched):
                return Column.of(theirs).select(matched)
        raise BstatsError(
            f"B has {ours} and the background {theirs}. Without their pressures they cannot be "
            "matched: give a background on B's levels."
        )

    @cached_property
    def surface_pressure(self) -> Array:
        """The background's ps, (1, *grid.shape); a standard one where it has none."""
        standard = np.broadcast_to(STANDARD_PRESSURE, (1, *self.background.grid.shape))
        return self.background.fields.get("ps", standard)

    @property
    def converts_humidity(self) -> bool:
        fields = self.background.fields
        if "t" not in fields or not self.background.levels.has_pressure:
            return False
        return "ps" in fields or not self.column("t").b.any()

    @cached_property
    def humidity_shortfall(self) -> Array:
        """What the background's humidity lacks of the floor under ln q, in the form that it has.

        An increment of ln q multiplies the two together, so that it can moisten the driest air.
        """
        fields = self.background.fields
        held = str(form_of("q", fields))
        if not self.space.humidity_floor:
            return np.broadcast_to(0.0, fields[held].shape)
        unit = self.background.saturation() if held == "rh" and self.converts_humidity else 1
        q = (fields[held] * unit).clip(0)
        is_q = held == "q" or self.converts_humidity
        means = self._mean_q_of_b() if is_q and self._has_other_area else self._level_means(q)
        means = means.reshape(-1, *[1] * (q.ndim - 1))
        # A negative value keeps its offset, and so changes just as zero does.
        return (self.space.humidity_floor * means / unit - fields[held]).clip(0)

    @property
    def _has_other_area(self) -> bool:
        """Whether only B knows the mean q that its σ of ln q is relative to in dry air."""
        grids = self.background.grid, self.b_grid
        is_same = grids[0] == grids[1] or not any(isinstance(grid, MapGrid) for grid in grids)
        return not is_same and "q" in self.space.mean_state

    def _mean_q_of_b(self) -> Array:
        """On the background's levels."""
        ps = self.space.mean_pressure("ps")
        ours, theirs = (c.coordinate(ps)[:, 0] for c in (self.b_column("q"), self.column("q")))
        means = self.space.mean("q").clip(0) @ self.space.row_weights
        return np.exp(np.interp(theirs, ours, np.log(means.clip(np.finfo(float).tiny))))

    def _level_means(self, field: Array) -> Array:
        weights = np.where(np.isnan(field), 0, self._areas).reshape(len(field), -1)
        totals = np.vecdot(weights, np.nan_to_num(field).reshape(len(field), -1))
        return divide(totals, weights.sum(axis=1))

    @property
    def _areas(self) -> Array:
        """Those of the background's points, near enough for a mean."""
        grid = self.background.grid
        if grid == self.b_grid:
            return self.space.geometry.weights
        if isinstance(grid, MapGrid):
            return np.ones(grid.shape)
        rows = np.cos(np.radians(grid.latitudes)) / grid.counts
        return np.repeat(rows, grid.counts).reshape(grid.shape)

    def require_pressure(self, purpose: str) -> None:
        levels = self.background.levels
        if not levels.has_pressure:
            raise BstatsError(
                f"{purpose} needs the pressure of the levels, and these {len(levels)} have none. "
                "Give levels by their number, and humidity in the form that B holds."
            )
        if self.column("t").b.any() and "ps" not in self.background.fields:
            raise BstatsError(
                f"{purpose} needs the pressure of the {levels.kind} levels, and the background has "
                "no surface pressure. Add it to the background."
            )

    def require_humidity_conversion(self) -> None:
        purpose = "Converting humidity to another form"
        self.require_pressure(purpose)
        if "t" not in self.background.fields:
            raise BstatsError(f"{purpose} needs the temperature. Add it to the background.")
