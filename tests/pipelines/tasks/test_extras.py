"""Extra variables, from forecasts to B. Most are multiples of T, whose statistics are known."""

import json

import numpy as np
import pytest
import xarray as xr

import bstats
from bstats.covariance.models import model_names
from bstats.errors import BstatsError
from bstats.pipelines import estimate, regress
from tests.pipelines.archive import weather
from tests.pipelines.archive.writers import name_of, put
from tests.support import assert_chain_adjoint

pytestmark = pytest.mark.usefixtures("rough_figures")

BOX = {"box": "-50 50 0 120"}
MODELS = [(name, {}) for name in model_names()]
MODELS += [(name, BOX) for name in model_names() if name != "hough"]
FACTORS = {"Ash": 3e-7, "low": 2.0, "skin": -0.5, "faint": 1e-24}


def with_extras(forecast, rng):
    t, dims = forecast.t.values, forecast.t.dims
    showers = 1e-3 * (rng.standard_normal(t.shape) - 1.5).clip(0)
    showers[0], showers[1, :5] = 0, 0
    forecast.coords["low_level"] = "low_level", list(weather.LEVELS[1:]), {"units": "hPa"}
    return forecast.assign(
        Ash=(dims, FACTORS["Ash"] * t, {"units": "kg kg-1", "long_name": "volcanic ash"}),
        low=(("low_level", *dims[1:]), FACTORS["low"] * t[1:], {"units": "Bq m-3"}),
        skin=(dims[1:], FACTORS["skin"] * t[-1], {"units": "K"}),
        faint=(dims, FACTORS["faint"] * t, {"units": "kg kg-1"}),
        rwmr=(dims, 1e3 * showers, {"units": "g/kg"}),
        qhail=(dims, 0 * t, {"units": "kg kg-1"}),
    )


@pytest.fixture(scope="module")
def forecasts():
    rng = np.random.default_rng(0)
    return [with_extras(weather.forecast(*run), rng) for run in weather.runs(6)]


@pytest.fixture(scope="module")
def archive(tmp_path_factory, forecasts):
    folder = tmp_path_factory.mktemp("extras")
    for run, forecast in zip(weather.runs(6), forecasts, strict=True):
        put(folder / name_of(*run), forecast)
    return folder


def run(archive, **options):
    return estimate(archive, workers=1, **options)


def notes(b):
    return " ".join(json.loads(b.attrs["notes"]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("model", "area"), MODELS)
def test_a_multiple_of_t_has_its_statistics_and_moves_no_other(archive, model, area):
    plain = run(archive, model=model, **area)
    b = run(archive, model=model, extra=[*FACTORS, "qrain", "qhail"], **area)
    for name, figure in plain.data_vars.items():
        np.testing.assert_allclose(b[name], figure, 1e-9, 1e-9 * np.abs(figure).max(), err_msg=name)
    assert all(np.isfinite(figure).all() for figure in b.data_vars.values())
    for name, factor in FACTORS.items():
        levels = slice(-b[f"sample_std_{name}"].size, None)
        # Error bars pool the persistence of all levels.
        for figure in ["std", "row_std", "std_upper"][: 2 + (levels.start == -3)]:
            expected = abs(factor) * b[f"sample_{figure}_t"].values[levels]
            np.testing.assert_allclose(b[f"sample_{figure}_{name}"], expected, 1e-5)
        lengths = b["sample_length_scale_t"].values[levels]
        np.testing.assert_allclose(b[f"sample_length_scale_{name}"], lengths, 1e-5)
    for name in *FACTORS, "qrain", "qhail":
        implied, sampled = (b[f"{source}_std_{name}"].values for source in ("implied", "sample"))
        np.testing.assert_allclose(implied, sampled, 0.3, 1e-6 * sampled.max(), err_msg=name)
    assert b.sample_std_low.attrs["units"] == "Bq m-3"
    assert list(b.low_level) == list(weather.LEVELS[1:])
    assert_chain_adjoint(bstats.formats.b_file.read_chain(b))


def test_a_faint_tracer_is_not_lost_in_single_precision(archive, monkeypatch):
    monkeypatch.setattr("bstats.geometry.space._SINGLE_PRECISION_VALUES", 1)
    b = run(archive, extra="faint")
    for source, tolerance in ("sample", 1e-5), ("implied", 0.1):
        np.testing.assert_allclose(b[f"{source}_std_faint"], 1e-24 * b.sample_std_t, tolerance)


def rain_in_box(forecasts):
    """The longer and the shorter leads, in kg/kg, and each point's share of the area."""
    rain = xr.concat([one.rwmr.drop_vars(["time", "reftime"]) for one in forecasts], "run")
    rain = 1e-3 * rain.sel(lat=slice(-50, 50), lon=slice(0, 120))
    area = np.cos(np.radians(rain.lat.values))[:, None] * np.ones(rain.lon.size)
    return rain.values[::2], rain.values[1::2], area / area.sum()


def std_of(differences, area):
    return np.sqrt(np.sum(differences.var(axis=0, ddof=1) * area, axis=(1, 2)))


@pytest.mark.parametrize(
    ("transform", "name", "formula"),
    [
        ("qrain=log", "ln_qrain", lambda x: np.log(x.clip(1e-6))),
        ({"hydrometeors": "0.4:1e-5"}, "pow_qrain", lambda x: x.clip(1e-5) ** 0.4 / 0.4),
        ({"QRAIN": {"power": 1e-6, "floor": 1e-7}}, "pow_qrain", lambda x: np.log(x.clip(1e-7))),
    ],
)
def test_a_transform_is_of_each_forecast(archive, forecasts, transform, name, formula):
    b = run(archive, variables="qrain", transform=transform, **BOX)
    first, second, area = rain_in_box(forecasts)
    assert b.attrs["state_variables"] == name
    expected = std_of(formula(first) - formula(second), area)
    np.testing.assert_allclose(b[f"sample_std_{name}"], expected, 2e-3)
    assert "each forecast's x was taken as" in notes(b)


def test_statistics_are_of_all_points_or_of_those_with_rain(archive, forecasts):
    first, second, area = rain_in_box(forecasts)
    whole = run(archive, extra="qrain Ash", **BOX)
    wet = run(archive, extra="qrain Ash", where_present=True, **BOX)
    np.testing.assert_allclose(whole.sample_std_qrain, std_of(first - second, area), 2e-3)
    weights = ((first > 1e-6) | (second > 1e-6))[:, 1:] * area
    squares = ((first - second)[:, 1:] ** 2 * weights).sum((0, 2, 3)) / weights.sum((0, 2, 3))
    np.testing.assert_allclose(wet.sample_std_qrain, [0, *np.sqrt(squares)], 0.05)
    np.testing.assert_allclose(wet.sample_length_scale_qrain, whole.sample_length_scale_qrain)
    xr.testing.assert_equal(wet.sample_std_Ash, whole.sample_std_Ash)
    assert "For qrain, Ash, the statistics are of all points" in notes(whole)
    assert "For qrain, the statistics are of only the points where some forecast" in notes(wet)


def test_a_model_s_least_value_counts_as_none(tmp_path, forecasts):
    for when, one in zip(weather.runs(6), forecasts, strict=True):
        dust = one.rwmr.assign_attrs(units="ug/kg")
        put(tmp_path / name_of(*when), one.assign(dust_1=dust, dust_2=dust.clip(1e-16)))
    b = run(tmp_path, variables="dust_1 dust_2", where_present=True, **BOX)
    np.testing.assert_allclose(b.sample_std_dust_2, b.sample_std_dust_1, 1e-5)


def test_an_extra_is_a_predictand_or_a_predictor(archive):
    lines = ["t on ash vertical=level regularisation=none", "skin on LOW regularisation=none"]
    balance = regress(archive, regressions=lines, extra=list(FACTORS), workers=1)
    np.testing.assert_allclose(balance.t_on_Ash, 1 / FACTORS["Ash"], 1e-4)
    np.testing.assert_allclose(balance.skin_on_low, [[0, -0.25]], atol=1e-4)
    np.testing.assert_allclose(balance.explained_variance_skin, 1, 1e-6)


def test_a_balance_keeps_to_the_form_of_its_extra_variable(archive, tmp_path):
    given = {"extra": "Ash", "workers": 1}
    path, line = tmp_path / "balance.nc", "Ash on t vertical=level regularisation=none"
    regress(archive, path, regressions=line, **given)
    increment = bstats.single_obs(estimate(archive, balance=path, **given), "t", 40, 0, 500)
    ash, t = increment.Ash.values, increment.t.values
    np.testing.assert_allclose(ash, FACTORS["Ash"] * t, atol=1e-4 * np.abs(ash).max())
    with pytest.raises(BstatsError, match=r"is for Ash in kg kg-1, and .* Ash in g/kg"):
        estimate(archive, balance=path, units={"ash": "g/kg"}, **given)
    with pytest.raises(BstatsError, match="Add --extra Ash"):
        estimate(archive, balance=path)
    with pytest.raises(BstatsError, match="Leave out --where-present"):
        estimate(archive, balance=path, where_present=True, **given)
    with pytest.raises(BstatsError, match="Leave out --where-present"):
        regress(archive, regressions=line, where_present=True, **given)


def test_wrf_s_own_storm(data):
    expected = json.loads((data / "wrf-storm.json").read_text())["sample_std"]
    members = sorted((data / "wrf-storm").glob("mem*"))
    b = run(members, method="ensemble", variables=["hydrometeors", "w"])
    assert b.attrs["state_variables"] == "qcloud qrain qice qsnow qgraup w"
    for name in b.attrs["state_variables"].split():
        np.testing.assert_allclose(b[f"sample_std_{name}"], expected[name], 0.01, 1e-25)
