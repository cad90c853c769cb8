import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from bstats.pipelines.cli import main
from bstats.validation.calibration.calibration import calibrate
from bstats.validation.calibration.rescaled import rescale
from tests.analysis.cases import univariate_chain
from tests.support import SIGMA, as_b, assert_chain_adjoint, small_space

ERRORS = {"u": 1.2, "t": 0.6, "ps": 60.0}
TRUE_SCALING = 0.5


@pytest.fixture(scope="module", autouse=True)
def few_draws():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bstats.covariance.diagnostics.implied._MOST_DRAWS", 60)
        patch.setattr("bstats.validation.calibration.implied._MOST_DRAWS", 60)
        yield


def simulate(chain, latitude, longitude, times, rng):
    """A table of innovations with a bias, and the variance of the background errors in it."""
    names, errors = np.array([*ERRORS])[:, None], np.array([*ERRORS.values()])[:, None]
    levels = np.where(names == "ps", np.nan, 0.5)
    seen = Observations.of(names, latitude, longitude, level=levels, error=errors)
    operator = linearise(chain, seen)
    backgrounds = np.array([operator.forward(chain.draw(rng)) for _ in range(times)])
    noise = seen.error * (0.5 + rng.standard_normal(backgrounds.shape))
    places = ("variable", "latitude", "longitude", "level")
    table = pd.DataFrame({name: np.tile(getattr(seen, name), times) for name in places})
    table["innovation"] = (backgrounds + noise).ravel()
    table["time"] = np.repeat([f"day {day}" for day in range(times)], len(seen))
    return table, np.mean(backgrounds.reshape(times, 3, -1) ** 2, axis=(0, 2))


@pytest.fixture(scope="module")
def globe():
    chain, rng = synthetic_chain(small_space(21), 1200e3), np.random.default_rng(0)
    places = np.degrees(np.arcsin(rng.uniform(-1, 1, 400))), rng.uniform(0, 360, 400)
    table, variances = simulate(replace(chain, scaling=TRUE_SCALING), *places, 50, rng)
    b = as_b(chain)
    return b, table, variances, calibrate(b, table)


def test_known_variances_are_recovered(globe):
    _, _, variances, found = globe
    errors = np.array([*ERRORS.values()])
    assert found["group_variable"].values.tolist() == [*ERRORS]
    np.testing.assert_allclose(found["background_std"] ** 2, variances, rtol=0.1)
    np.testing.assert_allclose(found["observation_std"] ** 2, errors**2, rtol=0.1)
    np.testing.assert_allclose(found["implied_std"] ** 2, variances / TRUE_SCALING, rtol=0.1)
    np.testing.assert_allclose(found["mean_innovation"], errors / 2, rtol=0.15)
    np.testing.assert_allclose(found["length_scale_km"], found["implied_length_scale_km"], rtol=0.2)
    assert (found["background_std_margin"] < 0.1 * found["background_std"]).all()


def test_known_variances_are_recovered_in_a_limited_area():
    plane, rng = Plane.cartesian(40, 40, 5e4), np.random.default_rng(0)
    chain = synthetic_chain(small_space(geometry=plane), 200e3)
    chosen = rng.choice(1600, 300, replace=False)
    places = (axis.ravel()[chosen] for axis in plane.grid.points())
    table, variances = simulate(replace(chain, scaling=2.0), *places, 40, rng)
    found = calibrate(as_b(chain), table)
    np.testing.assert_allclose(found["background_std"] ** 2, variances, rtol=0.1)
    np.testing.assert_allclose(
        found["observation_std"] ** 2, np.square([*ERRORS.values()]), rtol=0.1
    )


@pytest.mark.parametrize("uniform", [False, True])
def test_the_rescaled_b_has_the_innovations_variance(globe, uniform):
    b, _, _, found = globe
    new = rescale(b, found, uniform=uniform)
    old, chain = read_chain(b), read_chain(new)
    before, after = (one.draw(np.random.default_rng(0)) for one in (old, chain))
    for name in old.variables:
        expected = TRUE_SCALING if uniform or name != "lnq" else 1
        assert np.var(after[name]) / np.var(before[name]) == pytest.approx(expected, rel=0.13)
    assert (new["implied_std_t"] < 0.8 * b["implied_std_t"]).all()
    assert "Calibrated" in new.attrs["notes"]
    assert_chain_adjoint(chain)


def test_a_b_can_be_rescaled_twice(globe):
    b, _, _, found = globe
    once = rescale(b, found)
    chains = map(read_chain, (b, once, rescale(once, found)))
    plain, first, second = (chain.draw(np.random.default_rng(0))["t"].std() for chain in chains)
    assert second / first == pytest.approx(first / plain)


def test_desroziers_gives_both_errors_of_an_optimal_analysis(globe):
    """Stations this far apart are analysed one by one, so the gain is a number."""
    rng, count, background, observation = np.random.default_rng(0), 2000, 0.8, 0.5
    analyses = []
    for _ in range(2):
        innovations = np.hypot(background, observation) * rng.standard_normal(count)
        columns = {
            "observation_variable": np.full(count, "t"),
            "observation_latitude": rng.uniform(-80, 80, count),
            "observation_longitude": rng.uniform(0, 360, count),
            "observation_level": np.full(count, np.nan),
            "observation_pressure": np.full(count, 6e4),
            "observation_rejection": np.where(np.arange(count) < 500, "failed", ""),
            "o_minus_b": innovations + 3 * (np.arange(count) < 500),
            "o_minus_a": innovations * observation**2 / (observation**2 + background**2),
        }
        analyses.append(xr.Dataset({name: ("observation", x) for name, x in columns.items()}))
    found = calibrate(globe[0], analyses).isel(group=0)
    assert found["observations"] == 3000
    assert found["group_level"] == pytest.approx(0.6, abs=0.01)
    assert found["desroziers_background_std"] == pytest.approx(background, rel=0.04)
    assert found["desroziers_observation_std"] == pytest.approx(observation, rel=0.04)


def test_too_little_is_said_to_be_so(globe):
    b, table, _, _ = globe
    found = calibrate(b, table[:12])
    assert np.isnan(found["background_std"]).all()
    assert "no Hollingsworth" in found.attrs["notes"]
    with pytest.raises(BstatsError, match="cannot be rescaled"):
        rescale(b, found)
    with pytest.raises(BstatsError, match="Add a `time` column"):
        calibrate(b, table[:4800].drop(columns="time"))
    with pytest.raises(BstatsError, match="12 outside B's levels"):
        calibrate(b, table[:12].assign(level="10hPa"))


def test_the_command(globe, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    b, table, _, _ = globe
    b.to_netcdf("B.nc")
    table = table[table["variable"] != "u"][:4000].copy()
    table.loc[table.index[0], "innovation"] = 50
    for day, rows in table.groupby("time"):
        rows.drop(columns="time").to_csv(f"{day}.csv", index=False)
    command = ["calibrate", "B.nc", *sorted(path.name for path in tmp_path.glob("*.csv"))]
    assert main([*command, "--json", "-o", "new.nc", "--plot", "fit.png"]) == 0
    out, err = capsys.readouterr()
    groups = json.loads(out)["groups"]
    assert [(g["variable"], g["level"], g["observations"]) for g in groups] == [
        ("t", 0.5, 1999),
        ("ps", None, 2000),
    ]
    assert "1 over 6 times the RMS" in err
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert read_chain("new.nc").blocks[0].variables == ("t", "lnps")
    assert main(command) == 0
    assert "σb of B" in capsys.readouterr().out
    for mistake in ["-o", "B.nc"], ["--uniform"], ["B.nc"], ["absent.csv"]:
        assert main([*command, *mistake]) == 1


def test_innovations_of_rh_rescale_pseudo_rh_by_its_own_share():
    chain = univariate_chain(Sphere(10), SIGMA, ("t", "rh"))
    chain, rng = (
        replace(chain, space=replace(chain.space, pseudo_rh=True)),
        np.random.default_rng(0),
    )
    places = np.degrees(np.arcsin(rng.uniform(-1, 1, 200))), rng.uniform(0, 360, 200)
    seen = Observations.of("rh", *places, level=0.5)
    columns = {name: getattr(seen, name) for name in ("variable", "latitude", "longitude", "level")}
    found = calibrate(as_b(chain), pd.DataFrame(columns | {"innovation": rng.normal(size=200)}))
    # RH is 0.5, and saturation grows by 8.5% for each K at the 252 K of this level.
    from_t = 0.5 * 0.085 * 0.8
    assert found["implied_std_from_t"].item() == pytest.approx(from_t, rel=0.05)
    truth = found.assign(background_std=("group", [np.hypot(0.6 * 0.05, from_t)]))
    factors = rescale(as_b(chain), truth)["rescaling_rh"]
    np.testing.assert_allclose(factors, 0.6, rtol=0.08)
