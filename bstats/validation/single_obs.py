"""The answer of the 3D-Var to one observation, which is a column of B."""

import logging
import math
from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.analysis import operators
from bstats.analysis.datasets import on_b_grid, with_derived
from bstats.analysis.minimisers import Minimiser, solve
from bstats.analysis.observations import Observations, parse_level
from bstats.analysis.state import grid_of, mean_state
from bstats.analysis.vertical import Column
from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.filters import plane_for
from bstats.errors import BstatsError, unknown
from bstats.formats.b_file import BLike, read_chain
from bstats.geometry.interpolation import stencil
from bstats.variables import (
    BY_FAMILY,
    describe,
)

FORMAT = "bstats single-observation increment"
FORMAT_VERSION = 1

DEFAULT_INNOVATIONS = {name: size for name in BY_FAMILY if (size := describe(name).innovation)}

_COORDINATE = "observed_level_value"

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
    saturation, with an error equal to σ_b. The attributes hold `background_error` (σ_b there),
    the increment there by the `solver` and in `closed_form`, `iterations` and the final `cost`.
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
    variable = variable.lower()
    observation = _observation(variable, lat, lon, level)
    operator = _operator(chain, observation, level)
    spread = background_error(chain, operator)
    if not spread:
        _log.warning(f"B has no variance of {variable} there, so the increment is zero.")
    innovation = DEFAULT_INNOVATIONS[variable] if innovation is None else innovation
    error = (spread or DEFAULT_INNOVATIONS[variable]) if error is None else error
    if not (abs(innovation) < 1e30 and 1e-30 < error < 1e30):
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


def _observation(variable: str, lat: float, lon: float, level: str | float | None) -> Observations:
    if variable not in DEFAULT_INNOVATIONS:
        raise unknown("observed variable", variable, DEFAULT_INNOVATIONS)
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise BstatsError(
            f"Latitude {lat:g}, longitude {lon:g} is no place. Give a latitude from −90 to 90 and "
            "a longitude from −360 to 360."
        )
    if describe(variable).at_surface:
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
    if describe(observation.variable[0]).at_surface:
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
