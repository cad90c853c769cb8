"""The fast products and solvers against dense matrices of the whole grid."""

import numpy as np
import pytest

from bstats.covariance.core.sample import Sample
from bstats.covariance.core.statistics import MeanSquare, Product
from bstats.covariance.models.wrfda_matching import GradientProducts
from bstats.covariance.uncertainty.persistence import Sketch
from bstats.geometry.grids import MapGrid
from bstats.geometry.plane import Plane
from bstats.geometry.plane.calculus import Calculus

from .support import map_grid, one_field_space

# Odd and even, narrower than the ends of the stencil, and wider than a block of its band.
SHAPES = [(4, 4), (5, 7), (6, 75), (74, 5), (21, 22)]


def dense_gradient(calculus, shape):
    rows, columns = shape
    x = np.kron(np.diag(calculus.aspect[:, 0]), calculus.d_dx)
    return x, np.kron(calculus.d_dy, np.eye(columns)), rows * columns


def calculus_of(shape, narrowing):
    return Calculus(shape, np.linspace(1, narrowing, shape[0])[:, None])


@pytest.mark.parametrize("narrowing", [1, 2.5])
@pytest.mark.parametrize("shape", SHAPES)
def test_gradient_and_its_adjoint_are_the_dense_ones(shape, narrowing):
    calculus = calculus_of(shape, narrowing)
    x, y, size = dense_gradient(calculus, shape)
    a, b = np.random.default_rng(0).standard_normal((2, 1, *shape))
    found = np.reshape(calculus.gradient(a), (2, size))
    np.testing.assert_allclose(found, [x @ a.ravel(), y @ a.ravel()], atol=1e-10)
    back = calculus.gradient_adjoint(a, b).ravel()
    np.testing.assert_allclose(back, x.T @ a.ravel() + y.T @ b.ravel(), atol=1e-10)


@pytest.mark.parametrize("narrowing", [1, 2.5])
@pytest.mark.parametrize("shape", SHAPES)
def test_split_is_three_least_squares_fits_in_turn(shape, narrowing):
    calculus = calculus_of(shape, narrowing)
    x, y, size = dense_gradient(calculus, shape)
    weights = np.outer(calculus.row_quadrature, calculus.column_quadrature) / calculus.aspect
    root = np.tile(np.sqrt(weights).ravel(), 2)
    inside = np.pad(np.ones((shape[0] - 2, shape[1] - 2), bool), 1).ravel()
    of_psi, of_chi = np.vstack([-y, x]), np.vstack([x, y])[:, inside]

    def fit(matrix, wind):
        return np.linalg.lstsq(matrix * root[:, None], wind * root, rcond=1e-11)[0]

    u, v = 1 + np.random.default_rng(1).standard_normal((2, 1, *shape))
    wind, chi = np.r_[u.ravel(), v.ravel()], np.zeros(size)
    chi[inside] = fit(of_chi, wind - of_psi @ fit(of_psi, wind))
    psi = fit(of_psi, wind - of_chi @ chi[inside])
    found = np.reshape(calculus.split(u, v), (2, size))
    np.testing.assert_allclose(found, [psi - psi[~inside].mean(), chi], atol=1e-8)


@pytest.mark.parametrize("method", ["potentials", "linear_balance", "mean_square_gradient"])
def test_levels_taken_a_few_at_a_time_give_the_same(method, monkeypatch):
    plane = Plane(map_grid("lat-lon"))
    fields = np.random.default_rng(2).standard_normal((1 + (method == "potentials"), 5, 22, 27))
    whole = getattr(plane, method)(*fields)
    monkeypatch.setattr("bstats.pointwise.CACHED_VALUES", 2 * 22 * 27)
    np.testing.assert_allclose(getattr(plane, method)(*fields), whole, rtol=1e-9)


@pytest.mark.parametrize("name", ["lambert", "polar", "lat-lon", "rotated"])
def test_mean_square_gradient_weighs_each_point_by_its_area(name):
    plane = Plane(map_grid(name))
    field = np.random.default_rng(3).standard_normal((2, *plane.shape))
    expected = np.sum(np.square(plane.gradient(field)).sum(axis=0) * plane.weights, axis=(1, 2))
    np.testing.assert_allclose(plane.mean_square_gradient(field), expected, rtol=1e-10)


def rough_and_smooth(shape):
    """Noise, a chequerboard, a lone corner, a slope, a long wave on a large mean, and nothing."""
    y, x = np.indices(shape)
    noise = np.random.default_rng(5).standard_normal(shape)
    wave = 30 + np.sin(x / 31 + 1) * np.cos(y / 23)
    return np.array([noise, (-1.0) ** (x + y), x + y == 0, 2 * x - y, wave, 0 * x])


def fine_plane(name, shape, truncation=None):
    grid = map_grid(name, *shape)
    x, y = (np.linspace(axis[0], axis[20], len(axis)) for axis in (grid.x, grid.y))
    return Plane(MapGrid(grid.projection, tuple(x), tuple(y)), truncation)


@pytest.mark.parametrize(("precision", "tolerance"), [(float, 1e-9), (np.float32, 1e-4)])
@pytest.mark.parametrize(
    ("name", "shape", "truncation", "by_cosines"),
    [
        ("lambert", (40, 40), None, True),
        ("polar", (41, 97), None, True),
        ("mercator", (90, 59), None, True),
        ("lambert", (39, 60), None, False),
        ("lambert", (45, 50), 90, False),
        ("lat-lon", (45, 50), None, False),
    ],
)
def test_products_of_gradients_are_those_of_the_gradient_itself(
    name, shape, truncation, by_cosines, precision, tolerance
):
    plane, fields = fine_plane(name, shape, truncation), rough_and_smooth(shape).astype(precision)
    assert bool(plane.compact.gradient_terms) == by_cosines
    gradient = np.array(plane.gradient(fields.astype(float)))
    expected = np.einsum("dayx,dbyx,yx->ab", gradient, gradient, plane.weights)
    sample = Sample(one_field_space(plane), {"t": fields, "psi": fields[:3], "chi": fields[3:]})
    squares = np.diag(expected)
    np.testing.assert_allclose(MeanSquare("t", True).measure(sample), squares, tolerance)
    gaps = np.abs(GradientProducts().measure(sample) - expected)
    assert (gaps <= tolerance * np.sqrt(np.outer(squares, squares))).all()


def test_the_gradient_of_a_faint_field_does_not_underflow():
    plane = Plane.cartesian(50, 60, 3e4)
    field = 1e-17 * np.random.default_rng(6).standard_normal((1, *plane.shape), np.float32)
    found = MeanSquare("t", True).measure(Sample(one_field_space(plane), {"t": field}))
    np.testing.assert_allclose(found, plane.mean_square_gradient(field.astype(float)), 1e-4)


def test_a_large_mean_does_not_roughen_a_smooth_field():
    plane = Plane.cartesian(250, 300, 3e3)
    y, x = np.indices(plane.shape)
    field = (3000 + np.sin(x / 100 + 1) * np.cos(y / 83))[None].astype(np.float32)
    found = MeanSquare("t", True).measure(Sample(one_field_space(plane), {"t": field}))
    np.testing.assert_allclose(found, plane.mean_square_gradient(field.astype(float)), 5e-4)


@pytest.mark.parametrize("truncation", [None, 90])
@pytest.mark.parametrize(
    "statistic",
    [
        Product("t", "q", "wavenumber"),
        Product("t", "q", "wavenumber", column=True),
        Sketch("t", of_gradient=True),
    ],
)
def test_a_grid_and_its_whole_spectrum_have_the_same_statistics(statistic, truncation):
    plane = Plane(map_grid("lambert"), truncation)
    space = one_field_space(plane)
    t, q = np.random.default_rng(4).standard_normal((2, 3, *plane.shape))
    expected = statistic.measure(Sample(space, {"t": plane.to_spectral(t), "q": q}))
    found = statistic.measure(Sample(space, {"t": t, "q": q}))
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
