"""Step 5: the grid that all fields are brought to, which completes the plan."""

from bstats.errors import BstatsError
from bstats.geometry.grids import GlobalGrid, Grid, SpectralGrid
from bstats.geometry.sphere import Sphere
from bstats.variables import WINDS

from ...settings.quantities import QUANTITIES
from ..readers.horizontal import same_grid
from ..readers.records import Scan
from . import staggering
from .holdings import Held
from .levels import ChosenLevels
from .recipe import Plan, Recipe
from .routes import Routes


def choose_grid(chosen: ChosenLevels) -> Plan:
    variables, context = chosen.variables, chosen.variables.context
    grids, first = variables.grids, variables.forecasts[0]
    if all(isinstance(one, SpectralGrid) for one in grids.values()):
        # Then an extra variable's points are the only ones in the files.
        stacks = (one for entry in first.run.entries for one in entry.stacks if one.extra)
        on_points = [one for one in stacks if isinstance(one.grid, GlobalGrid)]
        grids = grids | {one.quantity: one.grid for one in on_points[:1]}
    grid, spectral = _working_grids(grids, first.run, context)
    unstaggered = (one for one in grids.values() if not staggering.is_staggered(one, grid))
    waves = (one.truncation for one in grids.values() if isinstance(one, SpectralGrid))
    recipe = Recipe(
        variables.routes,
        chosen.levels,
        chosen.humid,
        grid,
        spectral,
        truncation=min(waves, default=0),
        flat=first.stacks(variables.routes.inputs[0])[0].flat,
        own_grids=tuple(dict.fromkeys(unstaggered)) or (grid,),
        wind_axes=_wind_axes(first, variables.routes, grid, context),
        are_differences=context.settings.method == "differences",
        plain_spectral_winds=context.settings.spectral_winds == "plain"
        and isinstance(grids.get("u"), SpectralGrid),
    )
    _note_pressure(recipe, context)
    return Plan(recipe, variables.held, variables.left_out)


def _working_grids(
    grids: dict[str, Grid], forecast: object, context: Scan
) -> tuple[Grid, tuple[tuple[str, SpectralGrid], ...]]:
    """The grid of points for a forecast, and the quantities that stay spectral."""
    points = {name: grid for name, grid in grids.items() if not isinstance(grid, SpectralGrid)}
    spectral = {name: grid for name, grid in grids.items() if isinstance(grid, SpectralGrid)}
    scalars = [name for name in points if name not in WINDS]
    grid: Grid
    if scalars:
        first, grid = scalars[0], points[scalars[0]]
    elif "u" in points and "v" in points:
        first, grid = "u", staggering.between(points["u"], points["v"])
    else:
        first = max(spectral, key=lambda name: spectral[name].truncation)
        # One more wave, since u cos(latitude) has one more than the streamfunction.
        grid = Sphere(spectral[first].truncation + 1).grid
    for name, own in grids.items():
        if name in WINDS and staggering.is_staggered(own, grid):
            context.note("The winds are staggered, and are averaged to the mass points.")
        elif not (isinstance(grid, GlobalGrid) if name in spectral else same_grid(grid, own)):
            raise BstatsError(
                f"The grids of the variables differ in {forecast}.\n  {first}: {grids[first]}\n"
                f"  {name}: {own}\nChoose those of one grid with --variables, or regrid the others."
            )
    if not context.settings.box:
        linear = {name for name, row in QUANTITIES.items() if row.archived.is_linear}
        return grid, tuple((name, own) for name, own in spectral.items() if name in linear)
    if isinstance(grid, GlobalGrid) and grid.is_reduced:
        rows = len(grid.latitudes)
        grid = GlobalGrid(grid.latitudes, (max(grid.counts),) * rows, grid.first_longitude)
        context.note(f"The box is cut after filling out the reduced rows to a {grid}.")
    # The wind is formed from vorticity and divergence before it is put on the grid.
    return grid, tuple((n, own) for n, own in spectral.items() if n in ("vorticity", "divergence"))


def _wind_axes(first: Held, chosen: Routes, grid: Grid, context: Scan) -> str | None:
    """The axes that all winds follow, where the user or the grid settles it."""
    if chosen.wind != ("u", "v") or isinstance(grid, GlobalGrid | SpectralGrid):
        return None
    stack = first.stacks(chosen.wind_inputs[0])[0]
    is_turned = not (grid.projection.startswith(("+proj=longlat", "+proj=merc")) or stack.flat)
    return context.settings.wind_axes if is_turned else "grid"


def _note_pressure(recipe: Recipe, context: Scan) -> None:
    chosen, kind = recipe.routes, recipe.levels[0].kind
    if recipe.are_differences or not chosen.temperature:
        return
    from_rh = chosen.humidity == ("rh",) and "q" in chosen.scalars
    if from_rh:
        context.note("The files hold relative humidity; q is formed from it, over water.")
    needs_pressure = from_rh or "rh" in chosen.scalars or chosen.temperature != ("t",)
    is_exact = chosen.pressure or kind == "pressure" or (chosen.surface and kind != "height")
    if needs_pressure and not is_exact:
        context.note("Conversions that need the pressure use that of the standard atmosphere.")
