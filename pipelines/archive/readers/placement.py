"""A declared map against the file's own latitudes and longitudes."""

import re
from dataclasses import replace

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.grids import Grid, MapGrid
from bstats.variables import Array

from .horizontal import project
from .records import Scan

NO_POINTS = "The files have no latitudes and longitudes to test their map against."

# What may separate a corner from its place on a map that is right: a share of the spacing;
_SHARE_OF_STEP = 0.5
# a share of the distance, since files seldom name the figure of the Earth that they mean;
_SHARE_OF_DISTANCE = 0.007
# and the rounding of latitudes to two decimals.
_ROUNDING_DEGREES, _METRES_IN_DEGREE = 0.01, 111e3
# The spheres of NCEP, of GRIB 1, of WRF, and of most others.
_RADII = (6371229, 6367470, 6370000, 6371000)


def are_points(latitude: Array, longitude: Array) -> bool:
    """False for the zeros of an idealised run, and for missing values."""
    is_known = (np.abs(latitude) <= 90.001).all() and (np.abs(longitude) <= 720).all()
    return bool(is_known and (np.ptp(latitude) or np.ptp(longitude)))


def _corners(grid: MapGrid) -> Array:
    return np.add.outer(1j * np.array(grid.y)[[0, -1]], np.array(grid.x)[[0, -1]])


def _misfit(grid: MapGrid, latitude: Array, longitude: Array) -> Array:
    x, y = project(grid.projection, latitude, longitude)
    return x + 1j * y - _corners(grid)


def doubt_the_earth(grid: MapGrid, latitude: Array, longitude: Array, context: Scan) -> None:
    """For a map that names no Earth: a warning, if a model's sphere fits and WGS 84 does not.

    Lengths differ by under 1%, which is too little to set a store of such samples aside.
    """
    if grid.is_angular or not are_points(latitude, longitude):
        return

    def steps_off(one: MapGrid) -> float:
        return float(np.abs(_misfit(one, latitude, longitude)).max() / (grid.x[1] - grid.x[0]))

    bare = re.sub(r" \+(ellps|datum)=\S+", "", grid.projection)
    spheres = {radius: replace(grid, projection=f"{bare} +R={radius}") for radius in _RADII}
    radius = min(spheres, key=lambda one: steps_off(spheres[one]))
    if steps_off(grid) < 1 or not steps_off(spheres[radius]) < _SHARE_OF_STEP:
        return
    context.report(
        "grid",
        "warning",
        f"The map names no Earth, and on WGS 84 its points lie up to {steps_off(grid):.1f} grid "
        "lengths from the files' latitudes and longitudes. To place them rightly, give "
        f"'projection: {spheres[radius].projection}' in a manifest.",
    )


def disagrees(
    grid: MapGrid, latitude: Array, longitude: Array, context: Scan, names: tuple[str, str]
) -> bool:
    """Whether the corners, (2, 2) from the south-west, lie off the grid's. A pass is reported."""
    if not are_points(latitude, longitude):
        context.report("grid", "not_run", NO_POINTS)
        return False
    declared, misfit = _corners(grid), _misfit(grid, latitude, longitude)
    if grid.is_angular:
        misfit = (misfit.real + 180) % 360 - 180 + 1j * misfit.imag
    step = min(grid.x[1] - grid.x[0], grid.y[1] - grid.y[0])
    is_rounded = np.allclose(latitude, latitude.round(2), 0, 1e-5)
    rounding = _ROUNDING_DEGREES / (1 if is_rounded else 10)
    least = max(_SHARE_OF_STEP * step, rounding * (1 if grid.is_angular else _METRES_IN_DEGREE))
    share = 0 if grid.is_angular else _SHARE_OF_DISTANCE
    shift, stretch = np.abs(misfit).max(), np.abs(misfit - misfit[0, 0]).max()
    is_in_place = shift <= max(least, share * np.abs(declared).max())
    if not (is_in_place and stretch <= max(least, share * abs(declared[1, 1] - declared[0, 0]))):
        return True
    text = f"{' and '.join(names)} lie within {shift / step:.2f} grid lengths of the declared map."
    context.report("grid", "passed", text)
    return False


def report_correction(
    declared: Grid, found: Grid, context: Scan, names: tuple[str, str], header: str
) -> None:
    before, after = (str(grid).partition(", ")[2].partition(" (")[0] for grid in (declared, found))
    context.report(
        "grid",
        "corrected",
        f"By {header} the grid has {before}. By {' and '.join(names)}, which are used, it has "
        f"{after}.",
    )


def no_rectangle(path: str, declared: MapGrid, names: tuple[str, str]) -> BstatsError:
    return BstatsError(
        f"{path}: {' and '.join(names)} form no evenly spaced rectangle on the declared map "
        f"({declared.projection}). If the map is wrong, give the right PROJ string as 'projection' "
        f"in a manifest. If they are wrong, remove them: ncks -C -x -v {','.join(names)}."
    )
