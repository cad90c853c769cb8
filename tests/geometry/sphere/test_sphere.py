import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bstats.constants import EARTH_RADIUS, EARTH_ROTATION
from bstats.errors import BstatsError
from bstats.geometry.grids import GlobalGrid, SpectralGrid
from bstats.geometry.sphere import Sphere
from bstats.geometry.sphere.harmonics import gaussian_latitudes

SPHERE = Sphere(12)
LAT, LON = (np.radians(angle)[None] for angle in SPHERE.grid.points())

GRIDS = {
    "poles": GlobalGrid(tuple(np.linspace(-90, 90, 37)), (72,) * 37, -180.0),
    "poles, barely fine enough": GlobalGrid(tuple(np.linspace(-90, 90, 16)), (30,) * 16, 6.0),
    "no poles": GlobalGrid(tuple(np.arange(-87.5, 90, 5)), (72,) * 36, 2.5),
    "no poles, barely fine enough": GlobalGrid(tuple(np.arange(-84, 90, 12)), (30,) * 15),
    "pole rows cut off": GlobalGrid(tuple(np.arange(-85, 90, 5)), (72,) * 35),
    "rounded Gaussian": GlobalGrid(tuple(gaussian_latitudes(32).round(2)), (64,) * 32),
    "octahedral": GlobalGrid(
        tuple(gaussian_latitudes(32)), (*range(20, 84, 4), *range(80, 16, -4))
    ),
}


def coefficients(seed=0, sphere=SPHERE):
    return np.random.default_rng(seed).standard_normal((2, *sphere.stored_shape))


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(1, 70))
def test_transforms_invert_and_keep_the_mean_square(truncation):
    sphere = Sphere(truncation)
    spectral = coefficients(truncation, sphere)
    grid = sphere.to_grid(spectral)
    np.testing.assert_allclose(sphere.to_spectral(grid), spectral, atol=1e-11)
    np.testing.assert_allclose((grid**2 * sphere.weights).sum((1, 2)), (spectral**2).sum(1))


def test_winds_of_known_potentials():
    u, v = SPHERE.winds(EARTH_RADIUS * np.cos(LAT) * np.cos(LON), EARTH_RADIUS * np.sin(LAT))
    np.testing.assert_allclose(u, np.sin(LAT) * np.cos(LON), atol=1e-12)
    np.testing.assert_allclose(v, -np.sin(LON) + np.cos(LAT), atol=1e-12)


def test_solid_rotation_has_its_geostrophic_mass():
    speed = 10.0
    mass = SPHERE.to_grid(SPHERE.linear_balance(-speed * EARTH_RADIUS * np.sin(LAT)))
    expected = -EARTH_ROTATION * speed * EARTH_RADIUS * (np.sin(LAT) ** 2 - 1 / 3)
    np.testing.assert_allclose(mass, expected, atol=1e-8)


def test_linear_balance_is_the_potential_of_f_grad_psi():
    psi = coefficients()
    east, north = SPHERE.winds(0 * psi, psi)
    coriolis = 2 * EARTH_ROTATION * np.sin(LAT)
    _, expected = SPHERE.potentials(coriolis * east, coriolis * north)
    np.testing.assert_allclose(SPHERE.linear_balance(psi), expected, atol=1e-16)


def test_laplacian_and_gradient_of_one_harmonic():
    field = np.cos(LAT) ** 3 * np.sin(3 * LON)
    eigenvalue = 12 / EARTH_RADIUS**2
    np.testing.assert_allclose(
        SPHERE.to_grid(SPHERE.laplacian(field)) / eigenvalue, -field, atol=1e-11
    )
    ratio = SPHERE.mean_square_gradient(field) / SPHERE.mean_square(field)
    np.testing.assert_allclose(ratio, eigenvalue)


def test_adjoints():
    rng = np.random.default_rng(1)
    a, b, c, d = rng.standard_normal((4, 2, *SPHERE.shape))
    s = coefficients()
    pairs = [
        ((SPHERE.to_grid(s), a), (s, SPHERE.to_grid_adjoint(a))),
        ((SPHERE.to_spectral(a), s), (a, SPHERE.to_spectral_adjoint(s))),
        ((SPHERE.winds(a, b), (c, d)), ((a, b), SPHERE.winds_adjoint(c, d))),
        ((SPHERE.to_grid(SPHERE.linear_balance(a)), b), (a, SPHERE.linear_balance_adjoint(b))),
    ]
    for left, right in pairs:
        assert np.vdot(*left) == pytest.approx(np.vdot(*right), rel=1e-12, abs=0)


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_every_grid_gives_back_the_coefficients(grid):
    psi, chi = coefficients(1), coefficients(2)
    psi[:, 0] = chi[:, 0] = 0
    values = SPHERE.evaluate(grid, psi)
    np.testing.assert_allclose(SPHERE.truncate(grid, values), psi, atol=1e-6)
    winds = SPHERE.truncate_winds(grid, *SPHERE.evaluate_winds(grid, psi, chi))
    np.testing.assert_allclose(winds["psi"], psi, atol=1e-6)
    np.testing.assert_allclose(winds["chi"], chi, atol=1e-6)


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_single_precision_agrees_with_double(grid):
    """With four levels or more on a regular grid from 0°, single precision goes by tables."""
    rng = np.random.default_rng(2)
    spectral = rng.standard_normal((5, *SPHERE.stored_shape))
    values = rng.standard_normal((5, *grid.shape))
    for transform, field in (SPHERE.evaluate, spectral), (SPHERE.truncate, values):
        single, double = transform(grid, field.astype(np.float32)), transform(grid, field)
        assert single.dtype == np.float32
        np.testing.assert_allclose(single, double, atol=1e-5 * double.std())


def test_first_longitude_is_honoured():
    grid = GRIDS["poles"]
    latitude, longitude = np.radians(grid.points())
    spectral = SPHERE.truncate(grid, (np.cos(latitude) * np.sin(longitude))[None])
    np.testing.assert_allclose(SPHERE.to_grid(spectral), np.cos(LAT) * np.sin(LON), atol=1e-12)


def test_grib_coefficients_have_no_condon_shortley_phase():
    grid = SpectralGrid(20)
    values = np.zeros((1, *grid.shape), complex)
    values[0, 0], values[0, 1], values[0, 21] = 5, 2, 1 + 3j
    sectoral = 2 * np.sqrt(1.5) * np.cos(LAT) * (np.cos(LON) - 3 * np.sin(LON))
    expected = 5 + 2 * np.sqrt(3) * np.sin(LAT) + sectoral
    np.testing.assert_allclose(SPHERE.to_grid(SPHERE.truncate(grid, values)), expected, atol=1e-12)
    np.testing.assert_allclose(
        SPHERE.archive_mean_square(grid, values), SPHERE.mean_square(expected)
    )
    np.testing.assert_allclose(SPHERE.archive_row_means(grid, values), expected.mean(axis=2))


def test_a_truncation_finer_than_the_grid_is_refused():
    with pytest.raises(BstatsError, match="--truncation 35 or less"):
        Sphere.for_grid(GRIDS["poles"], 36)
