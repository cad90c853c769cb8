from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain, to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from bstats.pipelines.cli import main
from bstats.validation.draws import sample
from bstats.validation.single_obs import grid_point, single_obs_of
from tests.analysis import cases
from tests.support import SIGMA, small_space


@pytest.fixture(scope="module")
def synthetic():
    return cases.synthetic_chain(small_space(21))


@pytest.fixture(scope="module", params=["synthetic", "speedy-winter"])
def chain(request, synthetic):
    if request.param == "synthetic":
        return synthetic
    return read_chain(request.getfixturevalue("speedy_b"))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("b") / "B.nc"
    to_dataset(cases.sphere_chain(6), {}, model="cmc", settings={}).to_netcdf(path)
    return str(path)


def near(field, latitude, longitude=90):
    return field.sel(latitude=latitude, longitude=longitude, method="nearest")


@pytest.mark.parametrize("name", ["u", "v", "t", "lnq", "lnps"])
def test_one_iteration_gives_the_column_of_b(chain, name):
    unit = chain.state.zeros()
    unit[name][-1, 22, 5] = 1
    column = chain.multiply(unit)
    variance = column[name][-1, 22, 5]
    level = None if name == "lnps" else chain.space.levels.values[-1]
    error = 0.7 * variance**0.5
    result = single_obs_of(chain, name, *grid_point(chain, 6, 23), level, 2.0, error)
    assert result.iterations == 1
    assert result.cost == pytest.approx(2 / (variance + error**2), rel=1e-10)
    for value in result.solver, result.closed_form:
        assert value == pytest.approx(2 * variance / (variance + error**2), rel=1e-10)
    for other, field in column.items():
        expected = 2 * field.squeeze() / (variance + error**2)
        np.testing.assert_allclose(result[other], expected, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("hemisphere", [1, -1])
def test_a_westerly_has_its_low_on_the_poleward_side(chain, hemisphere):
    result = single_obs_of(chain, "u", 45 * hemisphere, 90, "850hPa")
    assert near(result.ps, 54 * hemisphere) < 0 < near(result.ps, 36 * hemisphere)
    aloft = single_obs_of(chain, "u", 45 * hemisphere, 90, "300hPa")
    # Thermal wind: under a stronger westerly it is colder towards the pole.
    t = aloft.t.sel(level=0.5, method="nearest")
    assert near(t, 54 * hemisphere) < 0 < near(t, 36 * hemisphere)


@pytest.mark.parametrize("hemisphere", [1, -1])
def test_the_lowest_wind_flows_into_the_low(chain, hemisphere):
    result = single_obs_of(chain, "u", 45 * hemisphere, 90, chain.space.levels.values[-1])
    geometry = chain.space.geometry
    divergence = geometry.to_grid(geometry.laplacian(result.chi.values[-1:]))[0]
    low, high = result.ps.values.argmin(), result.ps.values.argmax()
    assert divergence.flat[low] < 0 < divergence.flat[high]


def test_temperature_gives_little_wind_on_the_equator(chain):
    def wind(latitude):
        result = single_obs_of(chain, "t", latitude, 90, "500hPa")
        return float(np.hypot(result.u, result.v).max()) / result.solver

    assert wind(0) < 0.5 * min(wind(45), wind(-45))


@pytest.mark.parametrize(("form", "surface"), [("lnq", "lnps"), ("rh", "ps"), ("q", "ps")])
def test_q_rh_and_ps_can_be_observed_whatever_b_holds(form, surface):
    chain = cases.univariate_chain(Sphere(6), SIGMA, ("t", form, surface), SIGMA.select([1, 2, 3]))
    place = grid_point(chain, 3, 8)
    for name, level in ("q", 0.75), ("ps", None), ("rh", 0.75):
        result = single_obs_of(chain, name, *place, level)
        assert result.solver == pytest.approx(result.innovation / 2)
        if name in result:
            field = result[name].sel(humidity_level=level) if level else result[name]
            assert field[7, 2] == pytest.approx(result.solver)


def test_between_levels_the_spread_is_that_of_a_weighted_mean():
    chain = cases.univariate_chain(Sphere(6), Levels("pressure", (250, 1000)), ("t",))
    result = single_obs_of(chain, "t", *grid_point(chain, 1, 4), "50000 Pa")
    assert result.background_error == pytest.approx(0.8 * ((1 + 0.6) / 2) ** 0.5)
    assert result.observed_level_value == pytest.approx(500)


def test_an_observed_wind_is_eastward_on_a_turned_grid():
    chain = cases.univariate_chain(Plane(cases.lambert()), SIGMA, ("u", "v"), length=4e5)
    place = grid_point(chain, 7, 6)
    result = single_obs_of(chain, "u", *place, 0.5).isel(level=1, y=5, x=6)
    # East of the map's central meridian, east lies to the left of the x axis.
    turn = np.radians(0.7156 * (place[1] + 40))
    assert np.arctan2(result.v, result.u) == pytest.approx(turn, abs=0.01)


def test_no_variance_gives_no_increment_and_a_warning(synthetic, caplog):
    means = {"q": synthetic.space.mean("q") * np.array([[0], [1], [1], [1]])}
    dry = replace(synthetic, space=replace(synthetic.space, mean_state=means))
    result = single_obs_of(dry, "q", 0, 0, 0.25)
    assert result.solver == result.closed_form == 0
    assert not any(result[name].any() for name in result)
    assert "no variance" in caplog.text


@pytest.mark.parametrize(("form", "other"), [("rh", "q"), ("lnq", "q"), ("q", "rh")])
def test_levels_without_pressure(form, other):
    levels = Levels("model", (3, 2, 1))
    chain = cases.univariate_chain(
        Plane.cartesian(6, 6, 3e4), levels, ("t", form, "ps"), length=6e4
    )
    for name, level in ("t", 2), (form, 1.5), ("ps", None):
        assert single_obs_of(chain, name, 45, 0, level, 1.0).solver == pytest.approx(0.5)
    for name, level in ("t", "500hPa"), (other, 2):
        with pytest.raises(BstatsError, match="pressure of the levels"):
            single_obs_of(chain, name, 45, 0, level)
    with pytest.raises(BstatsError, match="outside B's domain"):
        single_obs_of(chain, "t", 0, 0, 2)


def test_the_command_writes_and_draws_the_increment(path, tmp_path, capsys):
    place = ["--variable", "t", "--lat", "45", "--lon", "-60", "--level", "500hPa"]
    files = ["-o", str(tmp_path / "increment.nc"), "--plot", str(tmp_path / "increment.png")]
    assert main(["single-obs", path, *place, "--innovation", "-2", "--error", "1", *files]) == 0
    result = xr.load_dataset(tmp_path / "increment.nc")
    assert (result.innovation, result.error) == (-2, 1)
    assert f"{result.closed_form:.6g} K" in capsys.readouterr().out
    assert (tmp_path / "increment.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--variable w --lat 0 --lon 0", "Unknown observed variable"),
        ("--variable t --lat 0 --lon 0", "needs a level"),
        ("--variable t --lat 0 --level 0.5", "--lat and --lon"),
        ("--variable t --lat 91 --lon 0 --level 0.5", "no place"),
        ("--variable t --lat nan --lon 0 --level 0.5", "no place"),
        ("--variable t --lat 0 --lon 0 --level 500", "needs its unit"),
        ("--variable t --lat 0 --lon 0 --level 10hPa", "above the top level"),
        ("--variable t --lat 0 --lon 0 --level high", "neither a pressure"),
        ("--variable ps --lat 0 --lon 0 --level 0.5", "Leave the level out"),
        ("--variable ps --lat 0 --lon 0 --error 0", "above zero"),
        ("--variable ps --grid-point 0 1", "no grid point"),
    ],
)
def test_mistakes_are_named(path, arguments, message, capsys):
    assert main(["single-obs", path, *arguments.split()]) == 1
    assert message in capsys.readouterr().err


def test_draws_have_the_covariance_of_b(path):
    chain, draws = read_chain(path), sample(path, count=300, seed=3)
    unit = chain.state.zeros()
    unit["t"][1, 7, 4] = 1
    column = chain.multiply(unit)
    for name in "t", "u":
        products = draws[name].values * draws.t.values[:, 1, 7, 4, None, None, None]
        scores = (products.mean(axis=0) - column[name]) / products.std(axis=0) * 300**0.5
        assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.3


def test_draws_follow_their_seed(path, tmp_path):
    assert main(["sample", path, "--count", "3", "--seed", "5", "-o", str(tmp_path / "s.nc")]) == 0
    written = xr.load_dataset(tmp_path / "s.nc")
    xr.testing.assert_equal(written.isel(member=[0, 1]), sample(path, 2, 5))
    assert (written.t[0] != sample(path, 1, 6).t[0]).all()
    for count, seed in (0, 0), (1, -1), (10**12, 0):
        with pytest.raises(BstatsError):
            sample(path, count, seed)
