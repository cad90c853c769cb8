"""The single observations that a report shows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bstats.analysis.operators import DRY, linearise
from bstats.analysis.table import read_table
from bstats.analysis.table_text import read_cells
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import diagonal
from bstats.errors import BstatsError
from bstats.output import PathLike
from bstats.validation.couplings import TROPICS, grid_points
from bstats.validation.single_obs import single_obs_of
from bstats.validation.structure import Structure

from . import choice
from .drawing import Place, drawing_of
from .increments import Increment
from .style import Plate

_MOST_CASES = 50
# Of the mean variance on a level.
_STRONG = 0.5


@dataclass(frozen=True)
class Case:
    """`name` is the figure's, and the rest is as for `single_obs`."""

    name: str
    variable: str
    place: Place
    level: str | float | None = None
    innovation: float | None = None
    error: float | None = None

    def solve(self, chain: Chain) -> xr.Dataset:
        arguments = self.variable, *self.place, self.level, self.innovation, self.error
        return single_obs_of(chain, *arguments)


def read_cases(path: PathLike, chain: Chain) -> list[Case]:
    """A user's cases: an observation table with no values, and perhaps innovations and errors."""
    optional = ("innovation", "error")
    columns = read_cells(path, ("variable", "latitude", "longitude", *optional), optional).columns
    present = [name for name in optional if name in columns]
    table = read_table(path, present, extras=chain.space.extras)
    observations, rows, numbers = table.observations, table.rows, table.numbers
    if len(rows) > _MOST_CASES:
        raise BstatsError(
            f"{path} has {len(rows):,} cases, and each is a figure. Keep {_MOST_CASES} or fewer."
        )
    cases = []
    for index, reason in enumerate(linearise(chain, observations).reasons):
        variable = str(observations.variable[index])
        if reason not in ("", DRY):
            raise BstatsError(
                f"{path}, row {rows[index]}: B cannot take this observation of {variable} "
                f"({reason}). B has {', '.join(chain.variables)} on {chain.space.levels} over "
                f"{chain.space.geometry}. Change or remove the row."
            )
        place = float(observations.latitude[index]), float(observations.longitude[index])
        given = {name: float(values[index]) for name, values in numbers.items()}
        level = _level(observations.level[index], observations.pressure[index])
        cases.append(Case(f"{index + 1}-{variable}", variable, place, level, **given))
    return cases


def _level(value: float, pressure: float) -> str | float | None:
    if np.isfinite(pressure):
        return f"{float(pressure)!r}Pa"
    return float(value) if np.isfinite(value) else None


def default_cases(chain: Chain, structure: Structure) -> list[Case]:
    """Those of Gauthier et al. that B allows, on its own levels; on a plane, at its centre."""
    space = chain.space
    # Keyed so that cases which fall together, as they may on few levels, are shown once.
    cases: dict[tuple[str, Place, float | None], Case] = {}

    def add(name: str, variable: str, own: str, place: Place, pressure: float = 0) -> None:
        level = None
        if levels := space.levels_of(own):
            std = np.sqrt(diagonal(structure.vertical[own]))
            if not std.any():
                return
            level = levels.values[choice.nearest_level(space, own, pressure, std)]
        if within := drawing_of(space.geometry).place_for(place):
            cases.setdefault((variable, within, level), Case(name, variable, within, level))

    if chain.has_winds:
        add("upper-wind", "u", "u", (45, -60), 250)
        add("lowest-wind", "u", "u", (60, -30), 2000)
    if "t" in chain.variables:
        add("temperature", "t", "t", (50, -60), 500)
        add("equatorial-temperature", "t", "t", (0, -60), 500)
    for own in chain.variables:
        if space.describe(own).role == "surface":
            add("surface-pressure", "ps", own, (45, -60))
    for own in chain.variables:
        # An observation of ln q is linearised about a mean q, which model levels may lack.
        if space.describe(own).role == "humidity" and (
            own != "lnq" or space.levels.has_pressure or "q" in space.mean_state
        ):
            add("humidity", "q" if space.levels.has_pressure else own, own, (30, -60), 850)
    of_extras = (_where_it_varies(structure, name) for name in choice.detailed_extras(space))
    return [*cases.values(), *filter(None, of_extras)]


def _where_it_varies(structure: Structure, name: str) -> Case | None:
    """On the level of an extra's largest σ, as near the usual row as it has much variance."""
    space, variances = structure.space, structure.implied[f"implied_row_std_{name}"].values ** 2
    if not variances.any():
        return None
    means = variances @ space.row_weights
    level, levels = int(means.argmax()), space.levels_of(name)
    strong = np.flatnonzero(variances[level] >= _STRONG * means[level])
    row = strong[np.abs(strong - drawing_of(space.geometry).typical_row[0]).argmin()]
    latitude, longitude = (
        float(values[row, values.shape[1] // 2]) for values in grid_points(space.geometry)
    )
    return Case(name, name, (latitude, longitude), levels.values[level] if levels else None)


def plates(chain: Chain, cases: list[Case], placed: bool = True) -> Iterator[Plate]:
    for case in cases:
        increment = Increment(chain.space, case.solve(chain), placed)
        title = f"One observation of {increment.title}"
        yield Plate(f"single-obs-{case.name}", title, _caption(increment), increment.figure())


def _caption(increment: Increment) -> str:
    if not increment.responds(increment.shown):
        return "Observations here have no effect on the analysis."
    compact = "The increment should peak at the observation (the white dot) and fade smoothly."
    if increment.variable.role == "extra":
        tied = " The wind responds because B ties the two." * increment.responds("u")
        return f"{compact} It leans towards the levels and rows where σ is larger.{tied}"
    if abs(increment.place[0]) < TROPICS and increment.variable.role != "humidity":
        if increment.variable.role != "mass":
            return f"{compact} So near the equator, wind and mass are only weakly tied."
        tied = ", and wind and mass to be only weakly tied" * ("u" in increment.result)
        return (
            f"{compact} Geostrophy fails near the equator, so expect it to be shallower than in "
            f"mid-latitudes{tied} (Gauthier et al., figure 13)."
        )
    if increment.variable.is_component:
        return _wind_caption(increment)
    if not increment.responds("u"):
        alone = " B ties no wind to it." * ("u" in increment.result)
        return f"{compact} Rings far from it are noise, or come from the truncation.{alone}"
    if increment.variable.role == "surface":
        return (
            "The wind should circle a high anticyclonically and a low cyclonically, crossing the "
            "isobars towards low pressure. Dashed lines are negative."
        )
    if increment.variable.role == "mass":
        return (
            "By the thermal wind, a warm increment should have an anticyclone above it and a "
            "cyclone below (Gauthier et al., figure 12). Dashed lines are negative."
        )
    return f"{compact} The wind responds because B ties humidity to it."


def _wind_caption(increment: Increment) -> str:
    if increment.at_lowest_level:
        return (
            "If B has friction, the arrows turn into the cyclone and out of the anticyclone that "
            "flank the observation (Gauthier et al., figure 11). Dashed lines are negative."
        )
    caption = (
        "The arrows should follow the colours round two gyres that flank the observation "
        "(Gauthier et al., figures 9 and 10)."
    )
    if increment.responds("t"):
        caption += (
            " By the thermal wind, the response of T changes sign across the jet and between "
            "the levels above and below it."
        )
    return caption
