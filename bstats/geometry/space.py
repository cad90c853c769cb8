"""The space that samples and increments live in: geometry, levels, variables and mean state."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bstats.atmosphere import saturation_humidity, standard_temperature
from bstats.constants import STANDARD_PRESSURE
from bstats.variables import (
    MEAN_STATE_VARIABLES,
    POTENTIALS,
    VARIABLES,
    WINDS,
    Array,
    Fields,
    describe,
)

from .base import Geometry
from .levels import Levels
from .plane import Plane
from .sphere import Sphere

_ASSUMED_RELATIVE_HUMIDITY = 0.5
# From this many grid values in one variable, single precision is worth its rounding.
_SINGLE_PRECISION_VALUES = 125_000


@dataclass(frozen=True, eq=False)
class Space:
    """`variables` are those that a sample holds. Humidity may lie on a subset of the levels.

    `mean_state` holds row means of the full fields t, q and ps, (levels, rows), where the archive
    had them.
    """

    geometry: Geometry
    levels: Levels
    variables: tuple[str, ...]
    humidity_levels: Levels | None = None
    mean_state: Fields = field(default_factory=dict)

    @property
    def has_winds(self) -> bool:
        return set(WINDS) <= set(self.variables) or set(POTENTIALS) <= set(self.variables)

    @property
    def available(self) -> tuple[str, ...]:
        """The variables that a sample holds or can derive."""
        derived = WINDS + POTENTIALS if self.has_winds else ()
        return tuple(name for name in VARIABLES if name in self.variables + derived)

    def first_of(self, *names: str) -> tuple[str, ...]:
        """The first of these variables that is available, or none."""
        return tuple(name for name in names if name in self.available)[:1]

    def levels_of(self, name: str) -> Levels | None:
        lies_on = describe(name).levels
        if lies_on == "surface":
            return None
        return (self.humidity_levels if lies_on == "humid" else None) or self.levels

    def count(self, name: str) -> int:
        levels = self.levels_of(name)
        return 1 if levels is None else len(levels)

    def level_indices(self, name: str) -> list[int]:
        """Where the levels of a variable above the surface lie among all the levels."""
        own = self.levels_of(name)
        return [self.levels.values.index(value) for value in own.values] if own else []

    def level_dim(self, name: str) -> str:
        """The name of a variable's vertical axis in a file."""
        return self._dim_of(self.levels_of(name))

    def _dim_of(self, levels: Levels | None) -> str:
        if levels is None:
            return "surface"
        return "level" if levels == self.levels else "humidity_level"

    def shape(self, name: str) -> tuple[int, int, int]:
        return self.count(name), *self.geometry.shape

    @property
    def precision(self) -> type[np.floating]:
        """That of the fields of samples and of draws. Their sums are always in double precision."""
        values = len(self.levels) * np.prod(self.geometry.shape)
        return np.float32 if values >= _SINGLE_PRECISION_VALUES else np.float64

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

    def to_dataset(self) -> xr.Dataset:
        dataset = self.geometry.to_dataset()
        dataset.attrs |= {"level_kind": self.levels.kind, "variables": " ".join(self.variables)}
        for levels in self.levels, self.humidity_levels or self.levels:
            attrs = {"long_name": levels.long_name, "units": levels.units}
            dim = self._dim_of(levels)
            dataset.coords[dim] = (dim, np.array(levels.values, float), attrs)
        if self.levels.kind == "hybrid":
            for name, values, units in ("a", self.levels.a, "Pa"), ("b", self.levels.b, "1"):
                attrs = {"long_name": f"{name} of the level's pressure a + b ps", "units": units}
                dataset[f"hybrid_{name}"] = ("level", np.array(values), attrs)
        for name, means in self.mean_state.items():
            row = describe(name)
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
        return cls(geometry_of(dataset), levels, variables, humidity_levels, means)


def geometry_of(dataset: xr.Dataset) -> Geometry:
    if dataset.attrs["geometry"] == Sphere.kind:
        return Sphere.from_dataset(dataset)
    return Plane.from_dataset(dataset)
