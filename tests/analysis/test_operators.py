from dataclasses import replace

import numpy as np
import pytest

from bstats.analysis import operators
from bstats.analysis.observations import Observations
from bstats.analysis.state import Alignment, State
from bstats.analysis.update import add_increment
from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from tests.analysis import cases
from tests.geometry.test_interpolation import GLOBAL_GRIDS
from tests.support import SIGMA

HYBRID = Levels("hybrid", (1, 2, 3, 4, 5), (2e4, 2e4, 1.5e4, 8e3, 0), (0, 0.2, 0.45, 0.7, 0.98))
PRESSURE = Levels("pressure", (200, 250, 300, 400, 500, 600, 700, 850, 925))
HEIGHT = Levels("height", (12e3, 6e3, 3e3, 500))
NUMBERED = Levels("model", (4, 3, 2, 1))


@pytest.fixture(scope="module")
def chain():
    return cases.sphere_chain()


def assert_tangent(chain, state, observations, tolerance):
    """The tangent-linear against differences of H, taken through the update of the state."""
    alignment = Alignment(chain, state)
    operator = operators.linearise_about(alignment, state, observations)
    assert operator.usable.all()
    increment = chain.draw(np.random.default_rng(0))

    def observed(step):
        moved = add_increment(alignment, {name: step * x for name, x in increment.items()})
        return operators.linearise_about(alignment, moved, observations, "guess").values

    expected = (observed(1e-4) - observed(-1e-4)) / 2e-4
    found = operator.forward(increment)
    for name in set(observations.variable):
        own = observations.variable == name
        assert np.linalg.norm((found - expected)[own]) < tolerance * np.linalg.norm(found[own]), (
            name
        )
    weights = np.random.default_rng(1).standard_normal(found.size) / observations.error
    back = operator.adjoint(weights)
    assert sum(np.vdot(back[name], increment[name]) for name in back) == pytest.approx(
        weights @ found, rel=1e-12
    )


@pytest.mark.parametrize("grid", [GLOBAL_GRIDS["reduced"], cases.lambert(30, 30, 1.2e5, 30)])
@pytest.mark.parametrize("levels", [SIGMA, HYBRID, PRESSURE], ids=lambda levels: levels.kind)
def test_values_are_those_of_the_atmosphere(grid, levels):
    chain = cases.plane_chain()
    observations = cases.network(chain, 40, ("u", "v", "t", "ps"))
    values = cases.operator_of(chain, cases.background(grid, levels), observations).values
    for name in set(observations.variable):
        own = observations.select(observations.variable == name)
        expected = cases.atmosphere(name, own.latitude, own.longitude, own.pressure)
        np.testing.assert_allclose(values[observations.variable == name], expected, atol=1e-3)


@pytest.mark.parametrize("held", ["q", "rh"])
@pytest.mark.parametrize("observed", ["q", "rh"])
def test_humidity_is_converted(chain, held, observed):
    observations = cases.network(chain, 20, (observed,), pressures=(5e4, 5e4))
    state = cases.background(Sphere(21).grid, PRESSURE, held)
    expected = cases.atmosphere(observed, observations.latitude, observations.longitude, 5e4)
    np.testing.assert_allclose(cases.operator_of(chain, state, observations).values, expected, 1e-5)


@pytest.mark.parametrize("held", ["q", "rh"])
@pytest.mark.parametrize(("form", "surface"), [("lnq", "lnps"), ("rh", "ps"), ("q", "lnps")])
def test_tangent_linear_of_every_form_is_exact_at_grid_points(held, form, surface):
    sphere = Sphere(8)
    chain = cases.univariate_chain(sphere, HYBRID, ("u", "v", "t", form, surface))
    points = np.random.default_rng(0).choice(sphere.weights.size, 60)
    latitude, longitude = (angle.ravel()[points] for angle in sphere.grid.points())
    observations = replace(cases.network(chain, 60), latitude=latitude, longitude=longitude)
    assert_tangent(chain, cases.background_for(chain, held), observations, 1e-6)


@pytest.mark.parametrize("levels", [HYBRID, PRESSURE, HEIGHT], ids=lambda levels: levels.kind)
@pytest.mark.parametrize("grid", ["with poles", "reduced"])
def test_tangent_linear_through_another_grid_and_other_levels(chain, grid, levels):
    observations = cases.network(chain, 120, pressures=(4.8e4, 6.9e4))
    assert_tangent(chain, cases.background(GLOBAL_GRIDS[grid], levels), observations, 0.01)


@pytest.mark.parametrize("grid", [cases.lambert(), cases.lambert(44, 44, 8e4, 30)])
@pytest.mark.parametrize("make", [cases.plane_chain, cases.sphere_chain])
def test_tangent_linear_with_turned_winds(make, grid):
    observations = cases.network(cases.plane_chain(), 60)
    assert_tangent(make(), cases.background(grid, SIGMA), observations, 0.03)


def test_a_bare_level_is_one_of_bs_own_coordinate(chain):
    state = cases.background(Sphere(21).grid, PRESSURE)
    observations = Observations.of("t", 20, 30, level=[0.5, 0.6])
    pressure = observations.level * cases.atmosphere("ps", 20, 30)
    values = cases.operator_of(chain, state, observations).values
    np.testing.assert_allclose(values, cases.atmosphere("t", 20, 30, pressure), atol=1e-5)
    assert_tangent(chain, state, observations, 0.01)


def test_each_rejection_has_its_reason():
    humid = PRESSURE.select(range(4, 9))
    chain = cases.univariate_chain(Plane(cases.lambert()), PRESSURE, ("t", "lnq", "ps"), humid, 3e5)
    state = cases.background_for(chain)
    state.fields["t"][2] = np.nan
    state.fields["q"][5] = -1e-6
    state.fields["ps"][:] = 9e4
    expected = [
        ("t", 45, 400e2, ""),
        ("t", 45, 350e2, operators.MISSING),
        ("t", -45, 500e2, operators.OUTSIDE),
        ("t", -90, 500e2, operators.OUTSIDE),
        ("t", 45, 100e2, operators.ABOVE),
        ("q", 45, 400e2, operators.ABOVE),
        ("t", 45, 910e2, operators.UNDERGROUND),
        ("q", 45, 600e2, operators.DRY),
        ("u", 45, 500e2, operators.NOT_IN_B),
    ]
    names, latitudes, pressures, reasons = zip(*expected, strict=True)
    observations = Observations.of(names, latitudes, 0, pressure=pressures)
    operator = cases.operator_of(chain, state, observations)
    assert tuple(operator.reasons) == reasons
    image = operator.forward(chain.draw(np.random.default_rng(0)))
    assert image[0] != 0
    assert not image[1:].any()

    below = Observations.of(["t", "t", "ps"], 45, 0, level=[1000, 925, np.nan])
    operator = cases.operator_of(chain, replace(state, fields={"t": state.fields["t"]}), below)
    assert tuple(operator.reasons) == (operators.BELOW, "", operators.NOT_IN_BACKGROUND)


def test_numbered_levels_take_the_pressures_of_the_background():
    chain = cases.univariate_chain(Plane.cartesian(12, 14, 2e5, 0), NUMBERED, ("u", "v", "t", "ps"))
    state = cases.background(cases.lambert(), SIGMA)
    observations = Observations.of("t", 45, 0, level=[3, np.nan], pressure=[np.nan, 6e4])
    pressure = np.array([0.5 * cases.atmosphere("ps", 45, 0), 6e4])
    values = cases.operator_of(chain, state, observations).values
    np.testing.assert_allclose(values, cases.atmosphere("t", 45, 0, pressure), atol=1e-3)
    assert_tangent(chain, state, cases.network(cases.plane_chain(), 12, ("u", "v", "t")), 1e-3)

    with pytest.raises(BstatsError, match="cannot be matched"):
        cases.operator_of(chain, cases.background(cases.lambert(), PRESSURE), observations)
    with pytest.raises(BstatsError, match="pressure of the levels"):
        cases.operator_of(chain, replace(state, levels=NUMBERED), observations)


def test_pressure_over_sigma_needs_surface_pressure(chain):
    whole = cases.background_for(chain)
    state = State(whole.grid, SIGMA, {"t": whole.fields["t"]})
    assert cases.operator_of(chain, state, Observations.of("t", 0, 0, level=0.6)).usable.all()
    with pytest.raises(BstatsError, match="no surface pressure"):
        cases.operator_of(chain, state, Observations.of("t", 0, 0, pressure=5e4))


def test_batches_change_nothing(chain, monkeypatch):
    observations, state = cases.network(chain, 60), cases.background_for(chain)
    whole = cases.operator_of(chain, state, observations)
    monkeypatch.setattr(operators, "_BATCH", 4)
    parts = cases.operator_of(chain, state, observations)
    draw = chain.draw(np.random.default_rng(0))
    np.testing.assert_allclose(parts.values, whole.values, rtol=1e-14)
    np.testing.assert_allclose(parts.forward(draw), whole.forward(draw), rtol=1e-11)
