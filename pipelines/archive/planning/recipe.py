"""What planning gives: what is read of each forecast, and the space that its samples lie in."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from bstats.errors import BstatsError
from bstats.extras import transformed_row
from bstats.geometry.base import Geometry
from bstats.geometry.grids import GlobalGrid, Grid, MapGrid, SpectralGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.geometry.sphere.harmonics import finest_truncation
from bstats.variables import Variable

from ...settings.schema import Settings
from ..readers.records import Level, Stack, as_levels
from .holdings import Held
from .routes import Routes


@dataclass(frozen=True)
class Recipe:
    """What is read of every forecast, and how it is treated."""

    routes: Routes
    # Top first, and the indices of those that have humidity.
    levels: tuple[Level, ...]
    humid: tuple[int, ...]
    # The grid that all fields are brought to; but those in `spectral` stay as they are.
    grid: Grid
    spectral: tuple[tuple[str, SpectralGrid], ...]
    # That of the coarsest spectral field, or 0.
    truncation: int
    flat: bool
    # The files' grids, for a description.
    own_grids: tuple[Grid, ...]
    wind_axes: str | None
    are_differences: bool
    # What the checks found: factors that mend a quantity's units; spectral u and v that are not
    # multiplied by the cosine of the latitude; dry levels whose zero the packing has moved.
    factors: tuple[tuple[str, float], ...] = ()
    plain_spectral_winds: bool = False
    packed_zeros: bool = False

    @property
    def corrections(self) -> tuple[object, ...]:
        """Empty where there are none, so that such samples keep their names in stores."""
        flags = {"plain spectral winds": self.plain_spectral_winds, "zeros": self.packed_zeros}
        return (*self.factors, *(name for name, is_set in flags.items() if is_set))

    def factor(self, quantity: str) -> float:
        return dict(self.factors).get(quantity, 1.0)

    def axes_of(self, wind: Stack) -> str:
        """Those that a wind on a map is taken to follow. A direction is from true north."""
        return self.wind_axes or ("earth" if self.routes.polar else wind.wind_axes or "grid")

    @property
    def described_levels(self) -> Levels:
        return as_levels(self.levels)

    def grid_of(self, quantity: str) -> Grid:
        return dict(self.spectral).get(quantity, self.grid)

    def indices(self, quantity: str) -> tuple[int, ...]:
        row = self.routes.row(quantity)
        if row.at_surface:
            return (0,)
        if row.role == "extra":
            values = [level.value for level in self.levels]
            return tuple(map(values.index, row.own_levels or values))
        return tuple(range(len(self.levels))) if quantity in self.routes.main else self.humid


class Plan(NamedTuple):
    """The recipe, the groups that can follow it, and a line for each forecast that cannot."""

    recipe: Recipe
    held: list[list[Held]]
    left_out: list[str]


def space_of(recipe: Recipe, settings: Settings) -> Space:
    geometry = _geometry(recipe, settings)
    wind = recipe.routes.wind
    if wind and wind != ("psi", "chi"):
        wind = geometry.wind_variables
    levels = recipe.described_levels
    is_partly_humid = 0 < len(recipe.humid) < len(levels)
    humidity_levels = levels.select(recipe.humid) if is_partly_humid else None
    forms = [_forms(row, settings) for row in recipe.routes.extras]
    variables = wind + recipe.routes.scalars + tuple(rows[-1].name for rows in forms)
    extras = tuple(row for rows in forms for row in rows)
    return Space(geometry, levels, variables, humidity_levels, extras=extras)


def _forms(row: Variable, settings: Settings) -> tuple[Variable, ...]:
    """An extra variable, and its transform if it has one."""
    how = settings.transform_of(row.name)
    return (row, transformed_row(row, *how)) if how else (row,)


def _geometry(recipe: Recipe, settings: Settings) -> Geometry:
    grid, truncation = recipe.grid, settings.truncation
    if isinstance(grid, MapGrid) or settings.box:
        plane = Plane.for_grid(grid, truncation=truncation, rim=settings.rim, box=settings.box)
        return replace(plane, flat=recipe.flat)
    if settings.rim:
        raise BstatsError("A global grid has no rim. Leave out --rim, or cut an area with --box.")
    assert isinstance(grid, GlobalGrid)
    if not recipe.truncation:
        return Sphere.for_grid(grid, truncation)
    sphere = Sphere.for_grid(SpectralGrid(recipe.truncation), truncation)
    if truncation is None:
        return Sphere(min(sphere.truncation, finest_truncation(grid)))
    return Sphere.for_grid(grid, truncation)
