"""The answer of the 3D-Var to one observation, which is a column of B."""

import logging
import math
from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.analysis import operators
from bstats.analysis.datasets import on_b_grid, with_derived
from bstats.analysis.minimisers import Minimiser, solve
from bstats.analysis.names import spellings
from bstats.analysis.observations import Observations, parse_level
from bstats.analysis.state import grid_of, mean_state
from bstats.analysis.vertical import Column
from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.filters import plane_for
from bstats.errors import BstatsError, unknown
from bstats.formats.b_file import BLike, read_chain
from bstats.geometry.interpolation import stencil
from bstats.geometry.space import Space

FORMAT = "bstats single-observation increment"
FORMAT_VERSION = 1

_COORDINATE = "observed_level_value"
# A σ under this share of that on the variable's liveliest level is as good as none.
_NEGLIGIBLE = 1e-6

_log = logging.getLogger("bstats")


def single_obs(
    b: BLike,
    variable: str,
    lat: float,
    lon: float,
    level: str | float | None = None,
    innovation: float | None = None,
    error: float | None = None,
) -> xr.Dataset:
    """The increment from one observation, on B's grid and linearised about its mean state.

    `level` is a pressure ("500hPa") or a value of B's vertical coordinate, and None for ps. The
    innovation and its error are in SI units; by default 1 m/s, 1 K, 100 Pa, 1 g/kg or 0.1 of
    saturation, with an error equal to σ_b. An extra variable is observed in the form and units that
    B holds, by default with an innovation of σ_b. The attributes hold `background_error` (σ_b
    there), the increment there by the `solver` and in `closed_form`, `iterations` and the `cost`.
    u and v are eastward and northward, but along the grid for the `wrfda` model, as in WRFDA.
    """
    return single_obs_of(read_chain(b), variable, lat, lon, level, innovation, error)


def single_obs_of(
    chain: Chain,
    variable: str,
    lat: float,
    lon: float,
    level: str | float | None = None,
    innovation: float | None = None,
    error: float | None = None,
) -> xr.Dataset:
    """`single_obs` for a chain."""
    variable = _observable(chain, variable)
    observation = _observation(chain.space, variable, lat, lon, level)
    operator = _operator(chain, observation, level)
    spread = background_error(chain, operator)
    usual_innovation, usual_error = _usual_sizes(chain, variable, spread)
    innovation = usual_innovation if innovation is None else innovation
    error = usual_error if error is None else error
    if not (abs(innovation) < 1e30 and 1e-60 < error < 1e30):
        raise BstatsError(
            f"The innovation is {innovation:g} and its error {error:g}. Give finite numbers, and "
            "an error above zero."
        )
    minimiser = Minimiser(tolerance=1e-10, max_iterations=10)
    solution = solve(chain, operator, np.array([innovation]), np.array([error]), minimiser)
    dataset = on_b_grid(chain, with_derived(chain, solution.increment), "increment of")
    dataset.attrs = {
        "title": f"Increment from one observation of {chain.space.long_name(variable)}",
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **dataset.attrs,
        "observed_variable": variable,
        "observed_latitude": float(lat),
        "observed_longitude": float(lon),
        **_level_attributes(chain, observation),
        "innovation": float(innovation),
        "error": float(error),
        "background_error": spread,
        "closed_form": innovation * spread**2 / (spread**2 + error**2),
        "solver": float(operator.forward(solution.increment)[0]),
        "iterations": solution.iterations,
        "cost": solution.steps[-1].cost,
    }
    return dataset


def background_error(chain: Chain, operator: operators.Operator) -> float:
    """The root of H B Hᵀ for one observation."""
    control = chain.adjoint(operator.adjoint(np.ones(1)))
    return float(np.linalg.norm(chain.control.flatten(control)))


def _usual_sizes(chain: Chain, name: str, spread: float) -> tuple[float, float]:
    """The innovation and the error by default. Warns where B has no variance."""
    if size := chain.space.describe(name).innovation:
        if not spread:
            _log.warning(f"B has no variance of {name} there, so the increment is zero.")
        return size, spread or size
    stds = np.sqrt(np.mean(chain.draw(np.random.default_rng(0))[name] ** 2, axis=(1, 2)))
    if spread > _NEGLIGIBLE * stds.max():
        return float(f"{spread:.2g}"), spread
    levels, lively = chain.space.levels_of(name), np.flatnonzero(stds > _NEGLIGIBLE * stds.max())
    where = f" It has some on {levels.select(lively.tolist())}." if levels and lively.size else ""
    hardly = "next to " * (spread > 0)
    _log.warning(
        f"B has {hardly}no variance of {name} there, so the increment is {hardly}zero.{where}"
    )
    size = float(f"{stds.max():.1g}") or 1.0
    return size, size


def _winds_follow_grid(chain: Chain) -> bool:
    """WRFDA's B is given u and v along the grid, as WRFDA's own single observations are."""
    return isinstance(chain.blocks[-1], WrfdaSweeps)


def grid_point(chain: Chain, i: int, j: int) -> tuple[float, float]:
    """The latitude and longitude of column i and row j, counted from 1 at the south-west."""
    rows, columns = chain.space.geometry.shape
    if not (1 <= i <= columns and 1 <= j <= rows):
        raise BstatsError(
            f"B has no grid point {i} {j}. Give a column from 1 to {columns} and a row from 1 to "
            f"{rows}."
        )
    latitude, longitude = grid_of(chain).points()
    return float(latitude[j - 1, i - 1]), float(longitude[j - 1, i - 1])


def _observable(chain: Chain, given: str) -> str:
    table = chain.space.table
    rows = [row for row in map(table.__getitem__, table.by_family) if not row.is_potential]
    names = spellings(rows)
    if name := names.get(given) or names.get(given.lower()):
        return name
    raise unknown("observed variable", given.lower(), (row.name for row in rows))


def _observation(
    space: Space, variable: str, lat: float, lon: float, level: str | float | None
) -> Observations:
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise BstatsError(
            f"Latitude {lat:g}, longitude {lon:g} is no place. Give a latitude from −90 to 90 and "
            "a longitude from −360 to 360."
        )
    if space.describe(variable).at_surface:
        if level not in (None, "", "surface"):
            raise BstatsError(f"{variable} lies at the surface. Leave the level out.")
        return Observations.of(variable, lat, lon)
    if level is None:
        raise BstatsError(f"An observation of {variable} needs a level, such as 500hPa.")
    bare, pressure = parse_level(level)
    return Observations.of(variable, lat, lon, level=bare, pressure=pressure)


def _operator(
    chain: Chain, observation: Observations, level: str | float | None
) -> operators.Operator:
    name, space = str(observation.variable[0]), chain.space
    if name == "rh":
        # The rh observed is the rh of the increment, in whichever form B holds it.
        chain = replace(chain, space=replace(space, pseudo_rh=False))
    if _winds_follow_grid(chain):
        # A flat plane's x axis counts as east.
        flat = replace(plane_for(space.geometry, "wrfda model"), flat=True)
        chain = replace(chain, space=replace(chain.space, geometry=flat))
    operator = operators.linearise(chain, observation)
    reason = operator.reasons[0]
    if reason in ("", operators.DRY):
        return operator
    if reason == operators.NOT_IN_B:
        raise BstatsError(f"This B has no {name}. Observe one of: {', '.join(chain.variables)}.")
    if reason == operators.OTHER_FORM:
        form = space.table.form_of(name, chain.variables)
        raise BstatsError(
            f"This B holds {name} as {form}, and no mean of it to linearise about. Observe {form}; "
            f"or give `bstats analyse` a background, and an observation of {name}."
        )
    if reason == operators.OUTSIDE:
        latitude, longitude = grid_point(chain, *(n // 2 + 1 for n in space.geometry.shape[::-1]))
        raise BstatsError(
            f"The observation lies outside B's domain, {space.geometry}. Choose a place nearer its "
            f"centre, at latitude {latitude:.2f}, longitude {longitude:.2f}."
        )
    if reason in (operators.ABOVE, operators.BELOW):
        raise BstatsError(
            f"The level {level} is {reason} of {name} in B, which has {space.levels_of(name)}. "
            "Choose a level within them; a pressure needs its unit, as in 500hPa."
        )
    raise BstatsError(
        f"B holds no mean state to linearise an observation of {name} about. Observe one of: "
        f"{', '.join(chain.variables)}."
    )


def _level_attributes(chain: Chain, observation: Observations) -> dict[str, str | float]:
    """The level in words, and as a value of B's vertical coordinate."""
    levels, pressure = chain.space.levels, float(observation.pressure[0])
    if chain.space.describe(observation.variable[0]).at_surface:
        return {"observed_level": "surface"}
    value = float(observation.level[0])
    if math.isnan(pressure):
        return {"observed_level": replace(levels, values=(value,)).label(0), _COORDINATE: value}
    along = stencil(grid_of(chain), observation.latitude, observation.longitude)
    ps = along.sample(mean_state(chain).fields["ps"])
    where = Column.of(levels).bracket(np.log(observation.pressure), ps)
    labels = np.take(levels.values, where.levels)
    logarithmic = levels.kind in ("pressure", "sigma")
    between = np.exp(where.blend(np.log(labels))) if logarithmic else where.blend(labels)
    return {"observed_level": f"{pressure / 100:g} hPa", _COORDINATE: float(between[0])}
