"""The space that samples and increments live in: geometry, levels, variables and mean state."""

from collections.abc import Container
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from bstats.atmosphere import (
    pseudo_rh_unit,
    saturation_humidity,
    saturation_slopes,
    standard_temperature,
)
from bstats.constants import STANDARD_PRESSURE
from bstats.extras import extras_attrs, extras_of, table_with
from bstats.variables import (
    MEAN_STATE_VARIABLES,
    POTENTIALS,
    WINDS,
    Array,
    Fields,
    Table,
    Variable,
    form_of,
)

from .base import Geometry
from .levels import Levels
from .plane import Plane
from .sphere import Sphere

HUMIDITY_FLOOR = 0.1
_ASSUMED_RELATIVE_HUMIDITY = 0.5
# From this many grid values in one variable, single precision is worth its rounding.
_SINGLE_PRECISION_VALUES = 125_000
# Beyond these RMS, squares and their sums over a grid leave the range of single precision.
LEAST_IN_SINGLE, MOST_IN_SINGLE = 1e-11, 1e12


@dataclass(frozen=True, eq=False)
class Space:
    """`variables` are those that a sample holds. Humidity may lie on a subset of the levels.

    `mean_state` holds row means of the full fields t, q and ps, (levels, rows), where the archive
    had them. A change of ln q is that of q over q, or over `humidity_floor` times its level's mean
    where that is more. With
    `pseudo_rh`, a change of rh is that of q over the background's saturation, whatever T does.
    `extras` has the rows of the extra variables, and of those that they are transforms of.
    """

    geometry: Geometry
    levels: Levels
    variables: tuple[str, ...]
    humidity_levels: Levels | None = None
    mean_state: Fields = field(default_factory=dict)
    humidity_floor: float = HUMIDITY_FLOOR
    pseudo_rh: bool = False
    extras: tuple[Variable, ...] = ()

    @cached_property
    def table(self) -> Table:
        return table_with(self.extras)

    def describe(self, name: str) -> Variable:
        return self.table[name]

    @property
    def extra_variables(self) -> tuple[str, ...]:
        """Those of the `variables` that are extra."""
        return tuple(row.name for row in self.extras if row.name in self.variables)

    @property
    def has_winds(self) -> bool:
        return set(WINDS) <= set(self.variables) or set(POTENTIALS) <= set(self.variables)

    @property
    def available(self) -> tuple[str, ...]:
        """The variables that a sample holds or can derive."""
        derived = WINDS + POTENTIALS if self.has_winds else ()
        return tuple(name for name in self.table if name in self.variables + derived)

    def first_of(self, *names: str) -> tuple[str, ...]:
        """The first of these variables that is available, or none."""
        return tuple(name for name in names if name in self.available)[:1]

    def levels_of(self, name: str) -> Levels | None:
        row = self.describe(name)
        if row.at_surface:
            return None
        if row.own_levels:
            return self.levels.select(list(map(self.levels.values.index, row.own_levels)))
        return (self.humidity_levels if row.levels == "humid" else None) or self.levels

    def count(self, name: str) -> int:
        levels = self.levels_of(name)
        return 1 if levels is None else len(levels)

    def level_indices(self, name: str) -> list[int]:
        """Where the levels of a variable above the surface lie among all the levels."""
        own = self.levels_of(name)
        return [self.levels.values.index(value) for value in own.values] if own else []

    def level_dim(self, name: str) -> str:
        """The name of a variable's vertical axis in a file."""
        levels, row = self.levels_of(name), self.describe(name)
        if levels is None:
            return "surface"
        if levels == self.levels:
            return "level"
        return f"{row.family}_level" if row.own_levels else "humidity_level"

    @property
    def level_axes(self) -> dict[str, Levels]:
        """The levels along each vertical axis of a file."""
        names = "t", "q", *(row.name for row in self.extras)
        return {self.level_dim(name): own for name in names if (own := self.levels_of(name))}

    def shape(self, name: str) -> tuple[int, int, int]:
        return self.count(name), *self.geometry.shape

    @property
    def precision(self) -> type[np.floating]:
        """That of the fields of samples and of draws. Their sums are always in double precision."""
        values = len(self.levels) * np.prod(self.geometry.shape)
        is_extreme = any(row.needs_double for row in self.extras)
        return np.float64 if values < _SINGLE_PRECISION_VALUES or is_extreme else np.float32

    @property
    def row_weights(self) -> Array:
        return self.geometry.weights.sum(axis=1)

    def mean(self, name: str) -> Array:
        """Row means of t, q or ps: the archive's, else a half-saturated standard atmosphere."""
        if name in self.mean_state:
            return self.mean_state[name]
        if name == "ps":
            return np.full((1, self.geometry.shape[0]), STANDARD_PRESSURE)
        pressure = self.levels.pressure(self.mean("ps")[0])
        if name == "t":
            return standard_temperature(pressure)
        saturation = saturation_humidity(self.mean("t"), pressure)[self.level_indices("q")]
        return _ASSUMED_RELATIVE_HUMIDITY * saturation

    def mean_pressure(self, name: str = "t") -> Array:
        """The pressure in Pa of each level of a variable, at the mean surface pressure."""
        ps = float(self.mean("ps")[0] @ self.row_weights)
        levels = self.levels_of(name)
        return np.array([ps]) if levels is None else levels.pressure(ps)

    def long_name(self, name: str) -> str:
        return "pseudo-" * (name == "rh" and self.pseudo_rh) + self.describe(name).long_name

    def q_slopes(self, held: Container[str]) -> Fields:
        """The derivatives of q by those of `held` that it depends on, about the mean state.

        Each is (humid levels, rows). There are none where the mean state is not known.
        """
        form = form_of("q", held)
        if form == "lnq" and (self.levels.has_pressure or "q" in self.mean_state):
            q = self.mean("q").clip(0)
            return {form: np.maximum(q, self.humidity_floor * (q @ self.row_weights)[:, None])}
        if form != "rh" or not self.levels.has_pressure:
            return {}
        humid, ps = self.level_indices("q"), self.mean("ps")
        t, pressure = self.mean("t")[humid], self.levels.pressure(ps[0])[humid]
        slopes = {"rh": saturation_humidity(t, pressure)}
        if self.pseudo_rh:
            slopes = {"rh": pseudo_rh_unit(slopes["rh"])}
        else:
            by_t, by_pressure = (self.mean("q") * x for x in saturation_slopes(t, pressure))
            by_ps = by_pressure * self.levels.coefficients()[1][humid, None]
            slopes |= {"t": by_t, "ps": by_ps, "lnps": by_ps * ps}
        return {name: slope for name, slope in slopes.items() if name in held}

    def change_of_q(self, changes: Fields) -> Array:
        """What changes of the variables of `q_slopes`, on the grid, do to q."""
        humid = self.level_indices("q")
        parts = (
            slope[..., None] * (changes[name][humid] if name == "t" else changes[name])
            for name, slope in self.q_slopes(changes).items()
        )
        return sum(parts, np.zeros(self.shape("q")))

    def to_dataset(self) -> xr.Dataset:
        dataset = self.geometry.to_dataset()
        dataset.attrs |= {"level_kind": self.levels.kind, "variables": " ".join(self.variables)}
        if self.humidity_floor and "lnq" in self.variables:
            dataset.attrs["humidity_floor"] = self.humidity_floor
        if self.pseudo_rh:
            dataset.attrs["rh_form"] = "pseudo"
        dataset.attrs |= extras_attrs(self.extras)
        for dim, levels in self.level_axes.items():
            attrs = {"long_name": levels.long_name, "units": levels.units}
            dataset.coords[dim] = (dim, np.array(levels.values, float), attrs)
        if self.levels.kind == "hybrid":
            for name, values, units in ("a", self.levels.a, "Pa"), ("b", self.levels.b, "1"):
                attrs = {"long_name": f"{name} of the level's pressure a + b ps", "units": units}
                dataset[f"hybrid_{name}"] = ("level", np.array(values), attrs)
        for name, means in self.mean_state.items():
            row = self.describe(name)
            attrs = {"long_name": f"mean {row.long_name} along each row", "units": row.units}
            dataset[f"mean_{name}"] = ((self.level_dim(name), self.geometry.dims[0]), means, attrs)
        return dataset

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Space":
        def numbers(name: str) -> tuple[float, ...]:
            return tuple(dataset[name].values.tolist()) if name in dataset.variables else ()

        kind = dataset.attrs["level_kind"]
        levels = Levels(kind, numbers("level"), numbers("hybrid_a"), numbers("hybrid_b"))
        humid = [levels.values.index(value) for value in numbers("humidity_level")]
        means = {
            name: dataset[f"mean_{name}"].values
            for name in MEAN_STATE_VARIABLES
            if f"mean_{name}" in dataset
        }
        variables = tuple(dataset.attrs["variables"].split())
        humidity_levels = levels.select(humid) if humid else None
        floor = float(dataset.attrs.get("humidity_floor", 0))
        pseudo = dataset.attrs.get("rh_form") == "pseudo"
        geometry, extras = geometry_of(dataset), extras_of(dataset.attrs)
        return cls(geometry, levels, variables, humidity_levels, means, floor, pseudo, extras)


def geometry_of(dataset: xr.Dataset) -> Geometry:
    if dataset.attrs["geometry"] == Sphere.kind:
        return Sphere.from_dataset(dataset)
    return Plane.from_dataset(dataset)
