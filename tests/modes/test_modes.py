"""Vertical modes and Hough modes against what is known of them."""

import numpy as np
import pytest

from bstats.constants import (
    DRY_GAS_CONSTANT,
    DRY_HEAT_CAPACITY,
    EARTH_RADIUS,
    EARTH_ROTATION,
    GRAVITY,
)
from bstats.geometry.sphere import Sphere
from bstats.modes.hough import Family, HoughModes
from bstats.modes.hydrostatic import REFERENCE_TEMPERATURE, Column
from bstats.modes.vertical import VerticalModes
from bstats.modes.wave_split import Split
from bstats.modes.waves import Weights

SPHERE = Sphere(12)


def test_vertical_modes_of_an_isothermal_atmosphere():
    modes = VerticalModes.of(Column(np.geomspace(1e-3, 0.97e5, 200), 1e5))
    np.testing.assert_allclose(modes.projection @ modes.structures, np.eye(200), atol=1e-10)
    kappa = DRY_GAS_CONSTANT / DRY_HEAT_CAPACITY
    lamb = DRY_GAS_CONSTANT * REFERENCE_TEMPERATURE / (GRAVITY * (1 - kappa))
    assert modes.depths[0] == pytest.approx(lamb, rel=0.005)
    assert (np.diff(modes.depths) < 0).all()
    assert modes.depths[-1] > 0
    assert np.count_nonzero(np.diff(np.sign(modes.structures[:, :6]), axis=0), 0).tolist() == [
        *range(6)
    ]


def on_the_grid(family, vector, depth):
    """ψ, χ and P of the real part of a mode, spectral."""
    count, m = family.rotational.size, family.order
    psi, chi, mass = np.split(vector, [count, count + family.divergent.size])
    k = SPHERE.wavenumbers
    fields = np.zeros((3, 1, *SPHERE.stored_shape))
    fields[0, 0, family.rotational**2 + 2 * m - 1] = psi / k[family.rotational]
    fields[1, 0, family.divergent**2 + 2 * m] = chi / k[family.divergent]
    fields[2, 0, family.divergent**2 + 2 * m - 1] = mass * np.sqrt(GRAVITY * depth)
    return fields


def energy_vector(fields, depth):
    """u, v and P on the grid, scaled so that dot products are those of the energy norm."""
    psi, chi, mass = fields
    parts = *SPHERE.winds(psi, chi), SPHERE.to_grid(mass) / np.sqrt(GRAVITY * depth)
    return (np.array(parts) * np.sqrt(SPHERE.weights)).ravel()


@pytest.mark.parametrize("depth", [1e4, 30.0])
def test_modes_are_orthonormal_in_the_energy_norm(depth):
    families = [Family(12, m, symmetric) for m in (1, 5, 12) for symmetric in (True, False)]
    vectors = np.array(
        [
            energy_vector(on_the_grid(family, vector, depth), depth)
            for family in families
            for vector in HoughModes.of(family, depth).vectors.T
        ]
    )
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(len(vectors)), atol=1e-12)


@pytest.mark.parametrize("symmetric", [True, False])
def test_modes_solve_the_shallow_water_equations_on_the_grid(symmetric):
    family, depth = Family(12, 3, symmetric), 400.0
    modes = HoughModes.of(family, depth)
    f = 2 * EARTH_ROTATION * np.sin(np.radians(SPHERE.row_latitudes))[:, None]
    for frequency, vector in zip(modes.frequencies, modes.vectors.T, strict=True):
        psi, chi, mass = fields = on_the_grid(family, vector, depth)
        u, v = SPHERE.winds(psi, chi)
        px, py = SPHERE.winds(0 * mass, mass)
        tendency = (
            *SPHERE.potentials(f * v - px, -f * u - py),
            -GRAVITY * depth * SPHERE.laplacian(chi),
        )
        # A wave of frequency ω changes as −(ω/m) ∂/∂λ.
        grid = np.array([SPHERE.to_grid(field) for field in fields])
        waves = np.fft.rfft(grid) * 1j * np.arange(grid.shape[-1] // 2 + 1)
        expected = -frequency / family.order * np.fft.irfft(waves)
        gap = energy_vector(tendency, depth) - energy_vector(expected, depth)
        assert np.linalg.norm(gap) < 1e-10 * EARTH_ROTATION


@pytest.mark.parametrize("m", [1, 4, 20])
@pytest.mark.parametrize("symmetric", [True, False])
def test_rossby_frequencies_tend_to_haurwitz_at_great_depth(m, symmetric):
    modes = HoughModes.of(Family(42, m, symmetric), 1e9)
    n = modes.degrees[modes.rotational]
    haurwitz = -2 * EARTH_ROTATION * m / (n * (n + 1))
    np.testing.assert_allclose(modes.frequencies[modes.rotational], haurwitz, rtol=1e-4)
    assert (modes.kinds == "mixed").sum() == (not symmetric)


@pytest.mark.parametrize("m", [1, 5, 10])
def test_the_kelvin_speed_tends_to_that_of_gravity_waves_at_small_depth(m):
    def excess(depth):
        modes = HoughModes.of(Family(85, m, True), depth)
        (frequency,) = modes.frequencies[modes.kinds == "kelvin"]
        return frequency * EARTH_RADIUS / m / np.sqrt(GRAVITY * depth) - 1

    assert 0 < excess(1) < 1e-3 < excess(100) < excess(1e4)


def test_the_mixed_mode_has_matsunos_frequency():
    depth, m = 25.0, 4
    modes = HoughModes.of(Family(63, m, False), depth)
    speed, beta = np.sqrt(GRAVITY * depth), 2 * EARTH_ROTATION / EARTH_RADIUS
    drift = speed * m / EARTH_RADIUS / 2
    expected = drift - np.sqrt(drift**2 + beta * speed)
    assert modes.frequencies[modes.kinds == "mixed"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("settings", "slow"),
    [
        ({}, lambda modes: modes.rotational),
        ({"kelvin_frequency": np.inf}, lambda modes: modes.kinds != "gravity"),
        ({"kelvin_frequency": 1e-6}, lambda modes: modes.rotational),
        ({"slow_wavenumber": 4}, lambda modes: modes.rotational | (modes.degrees <= 4)),
    ],
)
def test_the_split_counts_each_mode_as_slow_or_as_fast(settings, slow):
    family, split = Family(12, 2, True), Split(12, (100.0,), **settings)
    modes = HoughModes.of(family, 100.0)
    energies = [split.energies(on_the_grid(family, v, 100.0)).sum((1, 2)) for v in modes.vectors.T]
    np.testing.assert_allclose(energies, np.c_[slow(modes), ~slow(modes)], atol=1e-12)


def random_fields(modes):
    fields = np.random.default_rng(0).standard_normal((3, modes, *SPHERE.stored_shape))
    return fields * np.array([1e6, 1e6, 10])[:, None, None]


def test_steady_zonal_flow_is_geostrophic():
    control = random_fields(1) * (SPHERE.packing.order == 0) * np.eye(3)[0, :, None, None]
    psi, chi, mass = Split(12, (50.0,)).from_control(control, Weights())
    np.testing.assert_allclose(mass, SPHERE.linear_balance(psi), atol=1e-10)
    np.testing.assert_allclose(chi, 0, atol=1e-6)


def test_the_split_does_not_depend_on_the_eigensolver(monkeypatch):
    settings = 12, (3e3, 80.0), 1.0, np.inf, 3
    fields, weights = random_fields(3), Weights(1.2, 0.5, 2.0)
    expected = Split(*settings).from_control(fields, weights)
    rng, eigh, calls = np.random.default_rng(1), np.linalg.eigh, []

    def other_eigh(matrix):
        values, vectors = eigh(matrix)
        steady = np.abs(values) < 1e-15
        calls.append(steady.sum())
        turn = np.linalg.qr(rng.standard_normal((steady.sum(),) * 2))[0]
        vectors[:, steady] = vectors[:, steady] @ turn
        return values, vectors * rng.choice([-1, 1], values.size)

    monkeypatch.setattr(np.linalg, "eigh", other_eigh)
    # Another ratio, which blends nothing here, keeps the cached tables out of it.
    found = Split(*settings[:2], 1.5, *settings[3:]).from_control(fields, weights)
    assert max(calls) > 1
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_blended_modes_are_near_their_own():
    depths = tuple(np.geomspace(1e4, 1, 30))
    blended, exact = Split(12, depths, 3.0), Split(12, depths)
    assert len(blended.solved_depths) == 11
    state = exact.from_control(random_fields(30), Weights())
    np.testing.assert_allclose(
        exact.to_control(state, Weights()), random_fields(30), rtol=1e-9, atol=1e-9
    )
    back = blended.from_control(blended.to_control(state, Weights()), Weights())
    for other in back, blended.from_control(random_fields(30), Weights()):
        gap, size = (exact.energies(x).sum((0, 2)) for x in (other - state, state))
        assert np.sqrt(gap / size).max() < 0.02
