"""Decoding one forecast, a few levels at a time, into the variables that bstats uses."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bstats.atmosphere import EPSILON, saturation_humidity
from bstats.constants import DRY_GAS_CONSTANT, DRY_HEAT_CAPACITY, STANDARD_PRESSURE
from bstats.geometry.grids import GlobalGrid, MapGrid, SpectralGrid
from bstats.geometry.plane.maps import grid_rotation
from bstats.variables import Array, Fields

from ...settings.times import Moment
from ..planning.holdings import Place
from ..planning.recipe import Recipe
from ..readers.records import BadSample, File, Unreadable
from . import polar_winds, regridding

SKIP_HINT = "leave out such samples with --skip-bad"
# Fill values that no attribute declares, such as NetCDF's own, are larger than this.
LARGEST_VALUE = 1e19
# Half a step of 16 bits is less than this, and no air is so dry.
_PACKED_ZERO = 5e-7
_THETA_PRESSURE = 1e5
_KAPPA = DRY_GAS_CONSTANT / DRY_HEAT_CAPACITY
# Above about 70 km, as in a whole-atmosphere model, air is hotter and faster than the bounds allow.
_THERMOSPHERE_PASCALS = 5.0


@dataclass(frozen=True)
class Forecast:
    """Where each field lies: for each quantity, by index among the recipe's levels."""

    moment: Moment
    places: dict[str, dict[int, Place]]

    def paths(self, quantities: Sequence[str] = ()) -> list[str]:
        places = (at for name in quantities or self.places for at in self.places[name].values())
        return list(dict.fromkeys(place.stack.file.path for place in places))


class Holes(BadSample):
    """Missing values inside the domain."""


class Impossible(BadSample):
    """Values outside the bounds of their quantity."""


class OpenFiles(ExitStack):
    """Opens each file once, when it is first read."""

    def __init__(self) -> None:
        super().__init__()
        self._opened: dict[File, Any] = {}

    def read(self, places: Sequence[Place]) -> Array:
        """Fields of one stack."""
        stack, position, _ = places[0]
        if stack.file not in self._opened:
            self._opened[stack.file] = self.enter_context(stack.file.open())
        return stack.locator.read(self._opened[stack.file], position, [at.level for at in places])

    def forget_chunks(self) -> None:
        for opened in self._opened.values():
            getattr(opened, "kept", {}).clear()


class Decoder:
    """`window` indexes the part of the recipe's grid that must be whole."""

    def __init__(
        self,
        forecast: Forecast,
        recipe: Recipe,
        files: OpenFiles,
        window: tuple[Any, ...] = (),
        *,
        allow_missing: bool = False,
    ) -> None:
        self.allow_missing = allow_missing
        self.forecast, self.recipe, self.files = forecast, recipe, files
        self.window = (..., *window)
        # A thin sample of the values read, by which copies of a forecast are first suspected.
        self.samples: dict[str, list[int]] = {}

    def where(self, quantity: str, index: int) -> str:
        stack = self.forecast.places[quantity][index].stack
        level = (
            ""
            if self.recipe.routes.row(quantity).at_surface
            else f" at {self.recipe.levels[index]}"
        )
        return f"{stack.file.path}: {stack.name}{level} of {self.forecast.moment}"

    def stored(self, quantity: str, indices: Sequence[int]) -> Array:
        """On the file's own grid, unchecked."""
        places, parts = self.forecast.places[quantity], []
        for _, same in itertools.groupby(indices, lambda index: places[index][:2]):
            run = list(same)
            try:
                parts.append(self.files.read([places[index] for index in run]))
            except (Unreadable, OSError) as error:
                level = getattr(error, "index", None)
                index = next((index for index in run if places[index].level == level), run[0])
                raise BadSample(
                    f"{self.where(quantity, index)} is unreadable: {error}. "
                    f"Fetch it again, or {SKIP_HINT}."
                ) from None
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self.recipe.packed_zeros and quantity in self.recipe.routes.humidity:
            values = np.array([0 * one if is_packed_zero(one) else one for one in values])
        return values if (factor := self.recipe.factor(quantity)) == 1 else values * factor

    def unchecked(self, quantity: str, indices: Sequence[int]) -> Array:
        own = self.forecast.places[quantity][indices[0]].stack.grid
        target = self.recipe.grid_of(quantity)
        values = regridding.move(self.stored(quantity, indices), own, target)
        if (
            self.recipe.routes.row(quantity).is_component
            and isinstance(own, SpectralGrid)
            and isinstance(target, GlobalGrid)
            and not self.recipe.plain_spectral_winds
        ):
            # GRIB's spectral u and v are the wind times the cosine of the latitude.
            values = values * regridding.secants(target)
        return values

    def read(self, quantity: str, indices: Sequence[int]) -> Array:
        values = self.unchecked(quantity, indices)
        if self.allow_missing:
            values = np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)
        if np.iscomplexobj(values):
            whole = np.isfinite(values).all(axis=1)
            inside = np.where(whole, values[:, 0].real, np.nan)[:, None]
        else:
            inside = values[self.window]
        axes = tuple(range(1, inside.ndim))
        least, most = (np.fmin, np.fmax) if self.allow_missing else (np.minimum, np.maximum)
        extremes = zip(*(end.reduce(inside, axes).tolist() for end in (least, most)), strict=True)
        for index, field, (low, high) in zip(indices, inside, extremes, strict=True):
            self._check(quantity, index, field, low, high)
        thin = values[..., :: max(1, values.shape[-1] // 8)]
        self.samples.setdefault(quantity, []).append(hash(thin.tobytes()))
        return values

    def _check(self, quantity: str, index: int, field: Array, low: float, high: float) -> None:
        if not (-LARGEST_VALUE < low <= high < LARGEST_VALUE or self.allow_missing):
            count = np.count_nonzero(~(np.abs(field) < LARGEST_VALUE))
            share = f"{count} of {field.size} points ({count / field.size:.0%})"
            raise Holes(
                f"{self.where(quantity, index)} has missing values (NaN)"
                + (f" at {share}." if field.size > 1 else ".")
            )
        row = self.recipe.routes.row(quantity)
        units, archived = row.units, row.archived
        least, most = archived.bounds
        level = self.recipe.levels[index]
        pascals = {"pressure": 100 * level.depth, "hybrid": level.depth}.get(level.kind, np.inf)
        if self.recipe.are_differences:
            least, most = -archived.largest_difference, archived.largest_difference
        if archived.unbounded_aloft and pascals < _THERMOSPHERE_PASCALS:
            least, most = min(least, 4 * least), np.inf
        if low < least or high > most:
            unit = "" if units == "1" else f" {units}"
            what = "a difference" if self.recipe.are_differences else "a forecast"
            other = (
                "full fields need --method nmc or ensemble"
                if self.recipe.are_differences
                else ("perturbations need --method differences")
            )
            raise Impossible(
                f"{self.where(quantity, index)} runs from {low:.4g} to {high:.4g}{unit}, which is "
                f"impossible for {what} ({least:g} to {most:g}{unit}). If its units are not as the "
                f"file says, give 'units: {{{quantity}: ...}}' in a manifest; {other}; "
                f"or {SKIP_HINT}."
            )

    def winds(self, indices: Sequence[int]) -> Fields:
        """The two quantities of the recipe's wind; u and v along the axes of its grid."""
        fields = {name: self.read(name, indices) for name in self.recipe.routes.wind_inputs}
        if self.recipe.routes.polar:
            fields = polar_winds.components(fields)
        if (turn := self.turn()) is not None:
            u, v, (cos, sin) = fields["u"], fields["v"], turn
            return {"u": u * cos + v * sin, "v": v * cos - u * sin}
        return fields

    def turn(self) -> tuple[Array, Array] | None:
        """Cosine and sine of the angle from east to the x axis, if the winds need turning."""
        if self.recipe.routes.wind != ("u", "v") or not isinstance(self.recipe.grid, MapGrid):
            return None
        stack = self.forecast.places[self.recipe.routes.wind_inputs[0]][0].stack
        return _turn(self.recipe.grid) if self.recipe.axes_of(stack) == "earth" else None

    def as_stored(self, changes: Fields) -> Fields:
        """Changes of whole fields, with u and v along the grid, as the readers would give them."""
        changes, polar = dict(changes), self.recipe.routes.polar
        if (turn := self.turn()) is not None:
            u, v, (cos, sin) = changes["u"], changes["v"], turn
            changes |= {"u": u * cos - v * sin, "v": u * sin + v * cos}
        if polar:
            stored = {name: self.read(name, range(len(self.recipe.levels))) for name in polar}
            changes |= polar_winds.changes(stored, {name: changes.pop(name) for name in "uv"})
        return {name: values / self.recipe.factor(name) for name, values in changes.items()}

    @cached_property
    def surface(self) -> Fields:
        """ps and lnps; in double precision, since ln ps has few digits to spare."""
        fields = {name: self.read(name, [0]) for name in self.recipe.routes.surface}
        if self.recipe.are_differences or not fields:
            return fields
        with np.errstate(all="ignore"):
            if "ps" in fields:
                return fields | {"lnps": np.log(fields["ps"], dtype=float)}
            return fields | {"ps": np.exp(self._on_points("lnps", fields["lnps"]), dtype=float)}

    def thermodynamics(self, indices: Sequence[int]) -> Fields:
        """t, q and rh as far as needed, on levels that all have humidity or all lack it."""
        routes = self.recipe.routes
        humidity = routes.humidity if indices[0] in self.recipe.humid else ()
        names = dict.fromkeys(routes.temperature + humidity + routes.pressure)
        fields = {name: self.read(name, indices) for name in names}
        if self.recipe.are_differences:
            return fields
        if "mixing_ratio" in fields and humidity:
            fields["q"] = fields["mixing_ratio"] / (1 + fields["mixing_ratio"])
        if "lnq" in fields:
            fields["q"] = np.exp(fields.pop("lnq"))
        if "moist_theta" in fields:
            fields["theta"] = fields["moist_theta"] / (1 + fields["mixing_ratio"] / EPSILON)
        if "theta" in fields:
            fields["t"] = fields["theta"] * self.exner(fields, indices)
        if "rh" in fields and not {"q", "lnq"}.isdisjoint(routes.scalars):
            fields["q"] = fields["rh"] * self.saturation(fields, indices)
        elif "q" in fields and "rh" in routes.scalars:
            fields["rh"] = fields["q"] / self.saturation(fields, indices)
        return fields

    def exner(self, fields: Fields, indices: Sequence[int]) -> Array:
        return (self.pressure(fields, indices) / _THETA_PRESSURE) ** _KAPPA

    def saturation(self, fields: Fields, indices: Sequence[int]) -> Array:
        t = self._on_points("t", fields["t"])
        return saturation_humidity(t, self.pressure(fields, indices).astype(t.dtype, copy=False))

    def pressure(self, fields: Fields, indices: Sequence[int]) -> Array:
        """In a shape that broadcasts against the fields."""
        if "p" in fields:
            return fields["p"]
        shape = (-1, *[1] * len(self.recipe.grid.shape))
        a, b = (
            part[list(indices)].astype(np.float32).reshape(shape)
            for part in self.recipe.described_levels.coefficients()
        )
        if not b.any():
            return a
        ps = fields.get("ps", self.surface.get("ps", np.array(STANDARD_PRESSURE)))
        return a + b * ps.astype(np.float32)

    def _on_points(self, quantity: str, values: Array) -> Array:
        if not np.iscomplexobj(values):
            return values
        return regridding.move(values, self.recipe.grid_of(quantity), self.recipe.grid)


def is_packed_zero(q: Array) -> bool:
    """Whether a level of humidity is one tiny value throughout, as packing makes of zero."""
    return bool(-_PACKED_ZERO < np.nanmin(q) == np.nanmax(q) < _PACKED_ZERO)


@lru_cache(maxsize=2)
def _turn(grid: MapGrid) -> tuple[Array, Array]:

    angle = grid_rotation(grid).astype(np.float32)
    return np.cos(angle), np.sin(angle)


def slabs(recipe: Recipe, size: int) -> Iterator[list[int]]:
    """Runs of at most `size` levels that all have humidity or all lack it."""
    for _, same in itertools.groupby(range(len(recipe.levels)), recipe.humid.__contains__):
        run = list(same)
        for first in range(0, len(run), size):
            yield run[first : first + size]
