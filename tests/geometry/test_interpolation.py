import numpy as np
import pytest

from bstats.geometry.grids import GlobalGrid
from bstats.geometry.interpolation import stencil
from bstats.geometry.sphere import Sphere
from bstats.geometry.sphere.harmonics import gaussian_latitudes
from tests.analysis.cases import atmosphere, lambert

_OCTAHEDRAL = [20 + 4 * row for row in range(16)]
GLOBAL_GRIDS = {
    "gaussian": Sphere(21).grid,
    "with poles": GlobalGrid(tuple(np.linspace(-90, 90, 37)), (72,) * 37, -180.0),
    "without poles": GlobalGrid(tuple(np.arange(-87.5, 90, 5)), (71,) * 36, 2.5),
    "reduced": GlobalGrid(tuple(gaussian_latitudes(32)), (*_OCTAHEDRAL, *_OCTAHEDRAL[::-1])),
}


@pytest.mark.parametrize("grid", GLOBAL_GRIDS.values(), ids=GLOBAL_GRIDS)
@pytest.mark.parametrize("name", ["u", "v", "t"])
def test_smooth_fields_are_right_at_the_poles_and_the_date_line(grid, name):
    latitude, longitude = np.meshgrid(
        [-90, -89.9, -88, -31.3, 0, 86.9, 89.5, 90],
        [-180, -179.9, -1e-15, 0, 77.7, 180, 359.9, 360],
    )
    places = latitude.ravel(), longitude.ravel()
    field = atmosphere(name, *grid.points(), 5e4)[None]
    found = stencil(grid, *places, vector=name != "t").sample(field)
    np.testing.assert_allclose(found, atmosphere(name, *places, 5e4), rtol=0, atol=1e-5)


@pytest.mark.parametrize("grid", [*GLOBAL_GRIDS.values(), lambert()], ids=[*GLOBAL_GRIDS, "map"])
def test_a_grid_point_takes_its_own_value_alone(grid):
    matrix = stencil(grid, *(angle.ravel() for angle in grid.points())).level_matrix()
    np.testing.assert_array_equal(matrix.indices, np.arange(np.prod(grid.shape)))
    np.testing.assert_array_equal(matrix.data, 1)


def test_a_map_is_exact_for_cubics_up_to_its_edge_and_empty_beyond():
    grid = lambert()

    def cubic(x, y):
        return ((x - grid.x[3]) / 1e6) ** 3 * ((y - grid.y[5]) / 1e6) ** 2

    x = np.array([grid.x[0], grid.x[0] + 1e4, grid.x[6] + 5e4, grid.x[-1] - 1e4, grid.x[-1] + 1e4])
    y = np.array([grid.y[-1], grid.y[0] + 3e4, grid.y[4] + 9e4, grid.y[-1] - 7e4, grid.y[3]])
    along = stencil(grid, *grid.to_earth(x, y))
    assert along.inside.tolist() == [True] * 4 + [False]
    found = along.sample(cubic(*np.meshgrid(grid.x, grid.y))[None])
    np.testing.assert_allclose(found, cubic(x, y) * along.inside, atol=1e-9)


def test_the_spread_hardly_sags_between_the_points_of_a_linear_grid():
    sphere = Sphere(63, rows=64)
    n = sphere.packing.degree
    # The variance of a band falls as n^(−5/3) beyond n = 10.
    scale = ((1 + (n / 10) ** 2) ** (-5 / 6) / (2 * n + 1)) ** 0.5
    latitude = (sphere.row_latitudes[31:33].mean(), sphere.row_latitudes[47:49].mean())
    midpoints = stencil(sphere.grid, np.array(latitude), np.full(2, 180 / 128)).level_matrix()
    rows = sphere.to_grid_adjoint(midpoints.toarray().reshape(2, *sphere.shape))
    kept = np.linalg.norm(rows * scale, axis=1) / np.linalg.norm(scale)
    assert (kept > 0.97).all()
