"""The fields of one full state, with where they were read from."""

from dataclasses import dataclass, field

from bstats.geometry.grids import GlobalGrid, MapGrid
from bstats.geometry.levels import Levels
from bstats.variables import Fields

from ..planning.recipe import Recipe
from .forecast import Forecast


@dataclass(frozen=True, eq=False)
class StateFields:
    """`fields` has those of u, v, t, q, rh, ps and the extras that it gives, (levels, *grid.shape).

    They are in SI units and double precision, on the mass points, with the winds along the grid's
    axes. Spectral fields are put on a Gaussian grid. `time` is empty where the file gives none.
    """

    grid: GlobalGrid | MapGrid
    levels: Levels
    # None where humidity lies on all the levels.
    humidity_levels: Levels | None
    fields: Fields
    time: str
    files: list[str]
    notes: list[str]
    recipe: Recipe
    forecast: Forecast
    # Those of the notes that put the state in doubt.
    warnings: tuple[str, ...] = ()
    # What B calls each extra variable.
    b_names: dict[str, str] = field(default_factory=dict)
