from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from bstats.analysis.minimisers import Minimiser, solve
from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise
from bstats.analysis.outer_loops import NOTHING_USED, Settings, analyse_state
from bstats.analysis.quality import FAILED_CHECK
from bstats.analysis.state import Alignment, State
from bstats.analysis.update import add_increment
from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from tests.analysis import cases
from tests.analysis.test_operators import PRESSURE
from tests.geometry.test_interpolation import GLOBAL_GRIDS
from tests.support import SIGMA, dense

pytestmark = pytest.mark.usefixtures("rough_background_check")

EXACT = Minimiser(tolerance=1e-12)


@pytest.fixture(scope="module")
def chain():
    return cases.sphere_chain(6)


@pytest.fixture(scope="module")
def state(chain):
    return cases.background_for(chain)


@pytest.fixture(scope="module", params=["sphere", "plane"])
def tiny(request):
    """A chain, and its U as a matrix."""
    geometry = Sphere(4) if request.param == "sphere" else Plane.cartesian(4, 5, 3e5)
    space = cases.small_space(geometry=geometry, levels=SIGMA.select([1, 2, 3]))
    chain = cases.synthetic_chain(space, 15e5 if request.param == "sphere" else 4e5)
    return chain, dense(chain.square_root())


@pytest.mark.parametrize(("method", "tolerance"), [("cg", 1e-8), ("lbfgs", 1e-6)])
def test_the_analysis_equals_the_dense_solution(tiny, method, tolerance):
    """H is written out here: grid points, half way in ln p between two levels."""
    chain, root = tiny
    sigma = np.array(chain.space.levels.values)
    rng, state = np.random.default_rng(0), cases.background_for(chain)
    names = rng.choice(["u", "v", "t"], 40)
    upper = rng.integers(0, 2, 40)
    row, column = (rng.integers(0, count, 40) for count in state.grid.shape)
    h = np.zeros((40, chain.state.size))
    for index, name in enumerate(names):
        chain.state.split(h[index])[name][
            upper[index] + np.arange(2), row[index], column[index]
        ] = 0.5
    innovations, errors = rng.standard_normal(40), rng.uniform(0.3, 1, 40)
    first_guess = chain.state.flatten(chain.state.zeros() | state.fields)
    observations = Observations.of(
        names,
        *(angle[row, column] for angle in state.grid.points()),
        level=np.sqrt(sigma[upper] * sigma[upper + 1]),
        value=h @ first_guess + innovations,
        error=errors,
    )
    covariance = h @ root @ (h @ root).T + np.diag(errors**2)
    weights = np.linalg.solve(covariance, innovations)
    expected = chain.state.split(root @ (h @ root).T @ weights)

    settings = Settings(replace(EXACT, method=method), background_check=0)
    analysis = analyse_state(chain, state, observations, settings)
    found = {name: analysis.state.fields[name] - state.fields[name] for name in ("u", "v", "t")}
    found["lnps"] = np.log(analysis.state.fields["ps"] / state.fields["ps"])
    for name, field in found.items():
        gap = np.abs(field - expected[name]).max() / np.abs(expected[name]).max()
        assert gap < tolerance, name
    cost = analysis.background_cost + analysis.observation_cost
    assert cost == pytest.approx(innovations @ weights / 2, rel=1e-10)
    np.testing.assert_allclose(analysis.o_minus_b, innovations, atol=1e-10)
    np.testing.assert_allclose(analysis.o_minus_a, errors**2 * weights, atol=10 * tolerance)


@pytest.mark.parametrize("make", [cases.sphere_chain, cases.plane_chain])
def test_twice_the_cost_is_the_number_of_observations(make):
    chain, ratios = make(), []
    state = cases.background_for(chain)
    for seed in range(4):
        error = chain.draw(np.random.default_rng(100 + seed))
        truth = add_increment(Alignment(chain, state), error)
        observations = cases.noisy(chain, truth, cases.network(chain, 600, seed=seed), 50 + seed)
        analysis = analyse_state(chain, state, observations, Settings(Minimiser(tolerance=1e-3)))
        assert not analysis.problems
        assert not any(analysis.reasons)
        ratios.append(2 * (analysis.background_cost + analysis.observation_cost) / 600)
    assert np.mean(ratios) == pytest.approx(1, abs=3 * np.sqrt(2 / 2400))


def test_outer_loops_reach_the_nonlinear_minimum(chain, state):
    """One q and one rh at a grid point, against a general solver on the formulas written out."""
    latitude, longitude = (angle[7, 3] for angle in state.grid.points())
    q, t, ps = (state.fields[name][-1, 7, 3] for name in ("q", "t", "ps"))
    values, errors = np.array([1.4 * q, 0.95]), np.array([0.03 * q, 0.02])
    observations = Observations.of(
        ["q", "rh"], latitude, longitude, level=0.95, value=values, error=errors
    )
    units = chain.state.split(np.arange(chain.state.size))
    picks = np.array(
        [np.arange(chain.state.size) == units[n][-1, 7, 3] for n in ("lnq", "t", "lnps")]
    )
    rows = np.array([chain.square_root().rmatvec(1.0 * pick) for pick in picks])
    root = np.linalg.cholesky(rows @ rows.T)

    def residuals(control):
        lnq, warming, lnps = root @ control
        saturation = cases.saturation_humidity(t + warming, 0.95 * ps * np.exp(lnps))
        return [*control, *((values - q * np.exp(lnq) / np.array([1, saturation])) / errors)]

    best = least_squares(residuals, np.zeros(3), xtol=1e-14, ftol=1e-14)
    settings = Settings(Minimiser(tolerance=1e-9), outer_loops=12, background_check=0)
    analysis = analyse_state(chain, state, observations, settings)
    assert not analysis.problems
    assert analysis.background_cost + analysis.observation_cost == pytest.approx(best.cost, 1e-8)
    np.testing.assert_allclose(analysis.o_minus_a / errors, best.fun[3:], atol=1e-4)

    once = analyse_state(chain, state, observations, replace(settings, outer_loops=1))
    assert "outer loops have NOT CONVERGED" in once.problems[0]


def test_a_step_that_overshoots_is_shortened(chain, state):
    # Dry enough for eight times as much to be short of saturation.
    state = replace(state, fields=state.fields | {"q": state.fields["q"] / 20})
    place = Observations.of("q", 10, 10, level=0.5)
    q = cases.operator_of(chain, state, place).values
    observations = replace(place, value=8 * q, error=0.05 * q)
    analysis = analyse_state(chain, state, observations, Settings(background_check=0))
    assert abs(analysis.o_minus_a[0]) < 0.02 * analysis.o_minus_b[0]


def test_an_absurd_value_without_the_check_is_reported_and_not_written(chain, state):
    observations = Observations.of("ps", 10, 10, value=1e29)
    analysis = analyse_state(chain, state, observations, Settings(background_check=0))
    assert "NOT CONVERGED" in analysis.problems[0]
    assert analysis.state is state


@pytest.fixture(scope="module")
def with_outlier(chain, state):
    observations = cases.noisy(chain, state, cases.network(chain, 90, ("u", "t", "ps")))
    return replace(observations, value=observations.value + 30 * (np.arange(90) == 1))


def test_the_background_check_leaves_out_a_gross_error(chain, state, with_outlier):
    checked = analyse_state(chain, state, with_outlier)
    assert checked.reasons.tolist() == ["", FAILED_CHECK] + [""] * 88
    assert checked.o_minus_a[1] == pytest.approx(30, abs=2)
    without = analyse_state(chain, state, with_outlier.select(checked.reasons == ""))
    np.testing.assert_allclose(checked.state.fields["t"], without.state.fields["t"], atol=1e-8)


def test_a_large_departure_that_its_neighbours_bear_out_is_taken_back(chain, state):
    places = Observations.of("t", 45, [0, 1, 2, 3, 180], level=0.5, error=0.3)
    first = analyse_state(chain, state, cases.noisy(chain, state, places))
    departures = np.hypot(first.background_errors, 0.3) * [4, 4, 4, 6, 6]
    observations = replace(
        places, value=cases.operator_of(chain, state, places).values + departures
    )
    assert analyse_state(chain, state, observations).reasons.tolist() == [""] * 4 + [FAILED_CHECK]
    once = analyse_state(chain, state, observations, Settings(outer_loops=1))
    assert once.reasons.tolist() == [""] * 3 + [FAILED_CHECK] * 2


def test_huber_bounds_the_pull_of_an_outlier_with_either_minimiser(chain, state, with_outlier):
    def analysed(observations, method="cg", huber=1.5):
        settings = Settings(Minimiser(method, 1e-7), background_check=0, huber=huber)
        return analyse_state(chain, state, observations, settings)

    robust = analysed(with_outlier)
    assert not robust.problems
    assert robust.weights[1] == pytest.approx(1.5 * 0.5 / robust.o_minus_a[1])
    wilder = replace(with_outlier, value=with_outlier.value + 50 * (np.arange(90) == 1))
    for other in analysed(wilder), analysed(with_outlier, "lbfgs"):
        np.testing.assert_allclose(other.state.fields["t"], robust.state.fields["t"], atol=1e-4)
    gaussian = analysed(with_outlier, huber=None)
    pulls = [(a.o_minus_b - a.o_minus_a)[1] for a in (robust, gaussian)]
    assert pulls[0] < 0.2 * pulls[1]


@pytest.mark.parametrize("method", ["cg", "lbfgs"])
def test_the_cost_falls_and_stopping_early_is_reported(chain, state, with_outlier, method):
    settings = Settings(Minimiser(method, max_iterations=3), outer_loops=1)
    analysis = analyse_state(chain, state, with_outlier, settings)
    assert (np.diff([step.cost for step in analysis.loops[0]]) < 0).tolist() == [True] * 3
    assert "NOT CONVERGED: after 3 iterations" in analysis.problems[0]


def test_a_finer_background_keeps_its_detail_and_gives_its_own_departures(chain):
    state = cases.background(GLOBAL_GRIDS["with poles"], PRESSURE, "rh")
    detail = 0.3 * np.random.default_rng(0).standard_normal(state.fields["t"].shape)
    rough = replace(state, fields=state.fields | {"t": state.fields["t"] + detail})
    network = cases.network(chain, 80, ("u", "v", "t", "ps"))
    observations = cases.noisy(chain, rough, network)
    analysis = analyse_state(chain, rough, observations)
    smooth = analyse_state(chain, state, cases.noisy(chain, state, network))
    kept = analysis.state.fields["t"] - smooth.state.fields["t"]
    np.testing.assert_allclose(kept, detail, atol=0.02)
    again = cases.operator_of(chain, analysis.state, observations).values
    np.testing.assert_allclose(analysis.o_minus_a, observations.value - again, atol=1e-9)
    np.testing.assert_array_equal(analysis.state.fields["u"][0], state.fields["u"][0])
    assert "all or part of 2 pressure levels (200, 250 hPa)" in analysis.notes[0]


def test_beyond_a_limited_b_the_background_is_unchanged():
    chain = cases.plane_chain()
    state = cases.background(GLOBAL_GRIDS["with poles"], SIGMA)
    analysis = analyse_state(chain, state, cases.noisy(chain, state, cases.network(chain, 12)))
    outside = np.isnan(chain.space.geometry.locate(*state.grid.points())[0])
    for name, field in analysis.state.fields.items():
        np.testing.assert_array_equal(field[:, outside], state.fields[name][:, outside])
        assert (field[:, ~outside] != state.fields[name][:, ~outside]).all()
    assert "outside B's domain" in analysis.notes[-1]


def test_one_level_of_temperature_alone():
    level = Levels("pressure", (500,))
    chain = cases.univariate_chain(Sphere(6), level, ("t",))
    state = cases.background(Sphere(6).grid, PRESSURE)
    point = state.grid.latitudes[6], 0
    places = Observations.of(["t", "t", "u"], *point, pressure=[5e4, 5.5e4, 5e4], error=0.8)
    values = np.nan_to_num(cases.operator_of(chain, state, places).values) + 1
    analysis = analyse_state(chain, state, replace(places, value=values))
    assert analysis.reasons.tolist() == ["", "below the lowest level", "variable not in B"]
    assert analysis.o_minus_a[0] == pytest.approx(0.5)
    changed = (analysis.state.fields["t"] != state.fields["t"]).any(axis=(1, 2))
    assert np.flatnonzero(changed).tolist() == [4]


@pytest.mark.parametrize("form", ["lnq", "q", "rh"])
def test_dry_air_and_fewer_humidity_levels(form):
    chain = cases.univariate_chain(Sphere(6), SIGMA, ("t", form), SIGMA.select([1, 2]))
    whole = cases.background_for(chain)
    q = whole.fields["q"][1:].copy()
    q[0, :, :8] = [0, -1e-6, 1e-7, 0, 0, 0, 0, 0]
    state = State(whole.grid, SIGMA, whole.fields | {"q": q}, SIGMA.select([1, 2, 3]))
    latitude, longitude = (angle[5, 9] for angle in state.grid.points())
    value = 0.6 * q[0, 5, 9]
    observations = Observations.of(
        "q", latitude, longitude, level=0.5, value=value, error=value / 9
    )
    analysis = analyse_state(chain, state, observations, Settings(background_check=0))
    after = analysis.state.fields["q"]
    assert after[0, 5, 9] < 0.9 * q[0, 5, 9]
    assert (after >= np.minimum(q, 0)).all()
    np.testing.assert_array_equal(after[2], q[2])
    assert any(("floor" if form == "lnq" else "negative") in n for n in analysis.notes)


def test_an_observation_that_the_lowest_level_rises_past_is_still_used(chain, state):
    ps = cases.operator_of(chain, state, Observations.of("ps", 45, 0)).values[0]
    places = Observations.of(["ps", "t"], 45, 0, pressure=[np.nan, 0.95 * ps - 5], error=[10, 1])
    values = cases.operator_of(chain, state, places).values - [150, 0]
    analysis = analyse_state(chain, state, replace(places, value=values))
    assert not analysis.problems
    assert (np.abs(analysis.o_minus_a) < places.error).all()


def test_with_nothing_to_use_the_analysis_is_the_background(chain, state):
    analysis = analyse_state(chain, state, Observations.of("t", 0, 0, level=0.01, value=250))
    assert analysis.state is state
    assert analysis.problems == [NOTHING_USED]


@pytest.mark.parametrize(("name", "value", "unit"), [("t", -20, "°C"), ("ps", 1000, "hPa")])
def test_other_units_are_refused(chain, state, name, value, unit):
    observations = Observations.of(name, [0, 10, 20], 0, level=0.5, value=value)
    with pytest.raises(BstatsError, match=unit):
        analyse_state(chain, state, observations)


def test_the_linear_analysis_skips_what_it_cannot_use(chain):
    operator = linearise(chain, Observations.of("t", 0, 0, level=[0.5, 0.01]))
    solution = solve(chain, operator, np.array([1, np.nan]), np.ones(2))
    assert solution.converged
    assert 0 < operator.forward(solution.increment)[0] < 1
