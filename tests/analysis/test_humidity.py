"""Pseudo-RH, the floor under ln q, and the limits of an analysis."""

from dataclasses import replace

import numpy as np
import pytest

from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise_about
from bstats.analysis.outer_loops import Settings, analyse_state
from bstats.analysis.state import Alignment, State
from bstats.analysis.update import add_increment
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from tests.analysis import cases
from tests.support import SIGMA, saturation

SPHERE = Sphere(8)
NO_CHECK = Settings(background_check=0)


def chain_of(form, levels=SIGMA, **meaning):
    chain = cases.univariate_chain(SPHERE, levels, ("t", form, "ps") if form else ("t",))
    return replace(chain, space=replace(chain.space, **meaning))


def q_and_rh(state, pressure=None):
    pressure = SIGMA.pressure(state.fields["ps"][0]) if pressure is None else pressure
    most = saturation(state.fields["t"], pressure)
    q = state.fields["q"] if "q" in state.fields else state.fields["rh"] * most
    return q, q / most


def with_fields(state, **fields):
    return replace(state, fields=state.fields | fields)


@pytest.mark.parametrize("held", ["q", "rh"])
def test_pseudo_rh_adds_q_in_units_of_the_background_s_saturation(held):
    chain = chain_of("rh", pseudo_rh=True)
    state, increment = cases.background_for(chain, held), chain.draw(np.random.default_rng(0))
    q, rh = q_and_rh(state)
    after, _ = q_and_rh(add_increment(Alignment(chain, state), increment))
    np.testing.assert_allclose(after, q + q / rh * increment["rh"], rtol=1e-4)


@pytest.mark.parametrize("held", ["q", "rh"])
@pytest.mark.parametrize(("form", "meaning"), [("rh", {"pseudo_rh": True}), ("lnq", {})])
def test_the_tangent_linear_holds_about_a_later_guess_in_dry_air(held, form, meaning):
    chain, rng = chain_of(form, **meaning), np.random.default_rng(0)
    state = cases.background_for(chain, held)
    factors = rng.choice([1, 1e-2, 0, -1e-2], state.fields[held].shape)
    alignment = Alignment(chain, with_fields(state, **{held: factors * state.fields[held]}))
    points = rng.choice(SPHERE.weights.size, 60)
    latitude, longitude = (angle.ravel()[points] for angle in SPHERE.grid.points())
    places = replace(cases.network(chain, 60, ("q", "rh")), latitude=latitude, longitude=longitude)
    guess, direction = chain.draw(rng), chain.draw(rng)

    def operator(step):
        moved = add_increment(alignment, {n: guess[n] + step * direction[n] for n in guess})
        return linearise_about(alignment, moved, places, "guess")

    assert operator(0).usable.all()
    expected = (operator(1e-4).values - operator(-1e-4).values) / 2e-4
    np.testing.assert_allclose(operator(0).forward(direction), expected, rtol=1e-4)


def test_negative_zero_and_tiny_humidity_are_moistened_alike():
    chain = chain_of("lnq")
    state, changes = cases.background_for(chain), []
    latitude, longitude = (angle[4, 3] for angle in SPHERE.grid.points())
    for dry in -1e-5, 0, 1e-12:
        q = state.fields["q"].copy()
        q[2, 4, 3] = dry
        place = Observations.of("q", latitude, longitude, level=SIGMA.values[2])
        observed = replace(place, value=np.array([dry + 2e-5]), error=np.array([1e-6]))
        analysis = analyse_state(chain, with_fields(state, q=q), observed, NO_CHECK)
        changes.append(analysis.state.fields["q"] - q)
        assert changes[-1][2, 4, 3] == pytest.approx(2e-5, rel=0.02)
        assert any("At the 1 points" in note for note in analysis.notes)
    np.testing.assert_allclose(changes[0], changes[1], atol=1e-9)
    np.testing.assert_allclose(changes[2], changes[1], atol=1e-9)


def test_a_b_without_a_floor_leaves_dry_air_alone():
    chain = chain_of("lnq", humidity_floor=0)
    state, increment = cases.background_for(chain), chain.draw(np.random.default_rng(0))
    q = state.fields["q"] * np.resize([1, 0, 1e-4, -1], state.fields["q"].shape)
    after = add_increment(Alignment(chain, with_fields(state, q=q)), increment).fields["q"]
    np.testing.assert_allclose(after, np.where(q > 0, q * np.exp(increment["lnq"]), q))


@pytest.mark.parametrize(
    ("form", "held"), [("lnq", "q"), ("q", "rh"), ("rh", "q"), ("rh", "rh"), (None, "q")]
)
def test_an_analysis_does_not_supersaturate(form, held):
    chain = chain_of(form, pseudo_rh=form == "rh")
    state = cases.background_for(chain, held)
    rh = np.resize([0.5, 0.98, 1.05], state.fields[held].shape)
    state = with_fields(state, **{held: state.fields[held] * rh / q_and_rh(state)[1]})
    places = cases.network(chain, 30, ("t", "q"))
    values = cases.operator_of(chain, state, places).values
    observations = replace(places, value=values + np.where(places.variable == "t", -2, 3e-4))
    analysis = analyse_state(chain, state, observations, NO_CHECK)
    excess = q_and_rh(analysis.state)[1] - np.maximum(rh, 1)
    assert excess.max() < 1e-4
    (note,) = (note for note in analysis.notes if "supersaturated" in note)
    assert int(note.split()[5]) == pytest.approx(np.count_nonzero(excess > -1e-4), rel=0.1)
    used = analysis.reasons == ""
    after = cases.operator_of(chain, analysis.state, observations).values
    np.testing.assert_allclose(analysis.o_minus_a[used], (observations.value - after)[used])


def test_saturation_is_that_of_the_file_s_own_pressure():
    chain = chain_of("lnq")
    state = cases.background_for(chain)
    pressure = 1.05 * SIGMA.pressure(state.fields["ps"][0])
    observation = Observations.of("rh", 10, 10, level=0.5, value=1.3, error=0.01)
    analysis = analyse_state(chain, replace(state, pressure=pressure), observation, NO_CHECK)
    assert q_and_rh(analysis.state, pressure)[1].max() == pytest.approx(1, abs=1e-4)


def test_without_a_pressure_it_is_said_that_saturation_is_not_known():
    levels = Levels("model", (4, 3, 2, 1))
    fields = cases.background(SPHERE.grid, SIGMA).fields
    observation = Observations.of("q", 10, 10, level=2, value=0.02, error=1e-3)
    state = State(SPHERE.grid, levels, fields)
    analysis = analyse_state(chain_of("q", levels), state, observation, NO_CHECK)
    assert any("may be supersaturated" in note for note in analysis.notes)


@pytest.mark.parametrize("b_is_global", [True, False])
def test_the_floor_is_that_of_b_s_area_whatever_the_background_covers(b_is_global):
    """The air of the north is dry, and the floor of a B fitted there is far under the globe's."""
    cap = Plane(cases.lambert())
    ours, theirs = (SPHERE, cap) if b_is_global else (cap, SPHERE)

    def q_on(geometry):
        rows = np.where(geometry.row_latitudes > 0, 1e-5, 1e-3)
        return np.outer(np.arange(1, 5), rows)

    chain = cases.univariate_chain(ours, SIGMA, ("lnq",))
    chain = replace(chain, space=replace(chain.space, mean_state={"q": q_on(ours)}))
    moistening = {"lnq": np.full(chain.space.shape("lnq"), 1e-3)}
    q = np.broadcast_to(q_on(theirs)[..., None], (4, *theirs.shape))
    state = State(theirs.grid, SIGMA, {"q": q})
    change = add_increment(Alignment(chain, state), moistening).fields["q"] - q
    floor_or_q = (5e-5 if b_is_global else 1e-5) * np.arange(1, 5)
    np.testing.assert_allclose(change.max(axis=(1, 2)), 1e-3 * floor_or_q, rtol=0.15)
