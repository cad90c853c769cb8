from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from bstats import as_operator, sample, single_obs
from bstats.analysis.minimisers import Minimiser
from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise_about
from bstats.analysis.outer_loops import Settings, analyse_state
from bstats.analysis.state import Alignment
from bstats.analysis.table import read_table
from bstats.analysis.update import add_increment
from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.extras import KNOWN, transformed_row
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.variables import Variable
from tests.analysis import cases
from tests.support import as_b, assert_adjoint, dense

pytestmark = pytest.mark.usefixtures("rough_background_check")

LEVELS = Levels("pressure", (300.0, 500.0, 700.0, 850.0))
RAIN, PLANE = KNOWN["qrain"], Plane(cases.lambert(8, 8))
OZONE = replace(KNOWN["o3"], name="O3_mix", units="ppmv", own_levels=(300.0, 500.0))
SKIN = Variable("TSK", "skin", "K", "extra", levels="surface")


def chain_of(geometry, rows, stds, levels=LEVELS, length=4e5):
    """Univariate, for the variables that `stds` names."""
    names = tuple(stds)
    space = Space(geometry, levels, names, extras=tuple(rows))
    sizes = np.array([band.stop - band.start for band in geometry.bands])
    spectrum = (sizes * np.exp(-0.5 * (geometry.wavenumbers * length) ** 2))[:, None, None]
    apart = {n: np.abs(np.subtract.outer(*[np.arange(space.count(n))] * 2)) for n in names}
    covariances = {name: spectrum * 0.6**steps for name, steps in apart.items()}
    blocks = (
        StandardDeviation(space, names).with_std({n: np.array(x) for n, x in stds.items()}),
        SpectralCorrelation(space, names).with_covariances(covariances),
    )
    return Chain(space, names, blocks)


def showers(grid, row=RAIN, levels=LEVELS):
    """Dry at half the points, and from a trace to a downpour at the others."""
    rng, shape = np.random.default_rng(0), (1 if row.at_surface else len(levels), *grid.shape)
    rain = 10 ** rng.uniform(-7, -3, shape) * (rng.random(shape) < 0.5)
    state = cases.background(grid, levels)
    return replace(state, fields=state.fields | {row.name: rain}, extras=(row,))


def of_rain(chain, count, **columns):
    seen = cases.network(chain, count, ("t",), pressures=(3.2e4, 8e4))
    columns = {key: np.broadcast_to(value, count) for key, value in columns.items()}
    return replace(seen, variable=np.full(count, "qrain"), **columns)


@pytest.mark.parametrize("power", [0, 0.4])
@pytest.mark.parametrize(
    ("geometry", "grid", "row"),
    [
        (PLANE, PLANE.grid, RAIN),
        (PLANE, cases.lambert(11, 13, 1.3e5), replace(RAIN, levels="surface")),
        (Sphere(5), Sphere(8).grid, RAIN),
    ],
    ids=["plane", "surface on another map", "finer globe"],
)
def test_h_of_a_transform_is_the_derivative_of_the_update(geometry, grid, row, power):
    """About a later guess, parts of which have gone under the floor or under zero."""
    form = transformed_row(row, power, 1e-6)
    chain = chain_of(geometry, (row, form), {form.name: 1e-3**power})
    other_levels = Levels("pressure", (250.0, 400.0, 600.0, 850.0))
    alignment, seen = Alignment(chain, showers(grid, row, other_levels)), of_rain(chain, 30)
    first, second = (chain.draw(np.random.default_rng(seed))[form.name] for seed in (1, 2))

    def about(step):
        state = add_increment(alignment, {form.name: first + step * second})
        return linearise_about(alignment, state, seen, "guess")

    operator, slope = about(0), (about(1e-6).values - about(-1e-6).values) / 2e-6
    usable = operator.usable
    assert usable.sum() > 20
    found = operator.forward({form.name: second})
    np.testing.assert_allclose(found[usable], slope[usable], 1e-5, 1e-7 * np.nanmax(slope))
    assert_adjoint(
        lambda fields: {"y": operator.forward(fields)},
        lambda fields: operator.adjoint(fields["y"]),
        chain.state,
        type(chain.state)({"y": (30,)}),
    )


def test_the_outer_loops_find_the_minimum_of_j_from_a_dry_background():
    """The first tangent asks for a factor of e¹⁰⁰."""
    levels, form = LEVELS.select([1]), transformed_row(RAIN, 0, 1e-6)
    chain = chain_of(PLANE, (RAIN, form), {"ln_qrain": 2.0}, levels)
    state = showers(PLANE.grid, levels=levels)
    state.fields["qrain"][:] = 0
    points, values = [18, 45], np.array([1e-3, 2e-4])
    places = (angle.ravel()[points] for angle in PLANE.grid.points())
    seen = Observations.of("qrain", *places, level=500, value=values, error=2e-5)
    result = analyse_state(chain, state, seen, Settings(Minimiser(tolerance=1e-8), 12))
    assert not result.problems
    assert (result.reasons == "").all()

    root = dense(chain.square_root())[points]
    inverse = np.linalg.inv(root @ root.T)

    def cost(z):
        return (z @ inverse @ z + np.sum(((values - 1e-6 * np.expm1(z)) / 2e-5) ** 2)) / 2

    best = minimize(cost, np.log(values / 1e-6), method="Nelder-Mead", tol=1e-10)
    assert result.background_cost + result.observation_cost == pytest.approx(best.fun, 1e-6)
    found = result.state.fields["qrain"].ravel()[points]
    np.testing.assert_allclose(found, 1e-6 * np.expm1(best.x), 1e-4)

    state.fields["qrain"].ravel()[19] = 1e-3
    assert "reaches" in analyse_state(chain, state, seen).doubts[0]


def test_amounts_are_held_at_zero_and_the_figures_say_so():
    chain = chain_of(PLANE, [RAIN], {"qrain": [[0], [1e-29], [3e-4], [3e-4]]})
    state = showers(PLANE.grid)
    latitude, longitude = (angle.ravel() for angle in PLANE.grid.points())
    levels = np.array(LEVELS.values)[:, None]
    seen = Observations.of("qrain", latitude, longitude, level=levels, value=0, error=2e-4)
    result = analyse_state(chain, state, seen, Settings(background_check=0))
    rain, before = result.state.fields["qrain"], state.fields["qrain"]

    root = dense(chain.square_root())
    b = root @ root.T
    free = before.ravel() - b @ np.linalg.solve(b + 4e-8 * np.eye(len(b)), before.ravel())
    np.testing.assert_allclose(rain.ravel(), free.clip(0), atol=1e-7)
    assert rain.min() == 0
    assert f"qrain at {np.sum(free < 0)} of 256 points" in result.notes[0]
    np.testing.assert_allclose(result.o_minus_a, -rain.ravel(), atol=1e-12)
    assert result.observation_cost == pytest.approx(np.sum((rain / 2e-4) ** 2) / 2)
    assert np.isfinite(result.background_errors).all()

    with pytest.raises(BstatsError, match="add a column `units`"):
        analyse_state(chain, state, replace(seen, value=1e3 * before.ravel()))


def test_a_table_names_extras_in_any_case_and_unit():
    rows = [
        ("QRain", "500", 2, "g/kg"),
        ("o3", "300", 50, "ppbv"),
        ("o3_MIX", "300", 1e-6, "kg/kg"),
        ("tsk", "", 280, ""),
        ("o3", "300", -999, ""),
    ]
    frame = pd.DataFrame(rows, columns=["variable", "level", "value", "units"])
    frame, extras = frame.assign(lat=0, lon=0, error=1), (RAIN, OZONE, SKIN)
    table = read_table(frame, extras=extras)
    assert table.observations.variable.tolist() == ["qrain", "O3_mix", "O3_mix", "TSK", "O3_mix"]
    np.testing.assert_allclose(table.observations.value[:4], [2e-3, 0.05, 0.6035, 280], 1e-3)
    assert table.reasons.tolist() == [""] * 4 + ["missing-value code"]
    with pytest.raises(BstatsError, match="'SI' are not known for O3_mix"):
        read_table(frame.assign(units="SI"), extras=extras)
    with pytest.raises(BstatsError, match="--extra qrain"):
        read_table(frame)


@pytest.mark.parametrize("geometry", [PLANE, Sphere(5)], ids=["plane", "globe"])
def test_single_observations_and_draws(geometry, caplog):
    rows = RAIN, transformed_row(RAIN, 0, 1e-6), OZONE, SKIN
    stds = {"ln_qrain": [[1e-29], [0], [2], [2]], "O3_mix": 0.03, "TSK": 1.5}
    chain = chain_of(geometry, rows, stds)
    b, place = as_b(chain), [angle[4, 4] for angle in geometry.grid.points()]
    result = single_obs(b, "o3", *place, "500hPa")
    assert result.attrs["innovation"] == 0.03
    assert result["O3_mix"].dims[0] == "O3_mix_level"
    assert result["O3_mix"][1, 4, 4] == pytest.approx(0.015)
    assert single_obs(b, "tsk", *place)["TSK"][4, 4] == pytest.approx(0.75)

    operator, unit = as_operator(b), 0 * result
    unit["O3_mix"][1, 4, 4] = 1
    column = operator.to_dataset(operator @ operator.to_vector(unit))["O3_mix"]
    np.testing.assert_allclose(column / (2 * 0.03), result["O3_mix"], atol=1e-12)
    assert float(sample(b, 30)["TSK"].std()) == pytest.approx(1.5, 0.2)

    for level in 300, 500:
        caplog.clear()
        assert abs(single_obs(b, "LN_QRAIN", *place, level)["ln_qrain"]).max() < 1e-20
        assert "no variance of ln_qrain" in caplog.text
        assert "700, 850" in caplog.text
    with pytest.raises(BstatsError, match="Observe ln_qrain"):
        single_obs(b, "qrain", *place, 700)
    with pytest.raises(BstatsError, match="below the lowest level"):
        single_obs(b, "o3", *place, 700)
