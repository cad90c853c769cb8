"""A B with extra variables in `analyse`, `compare` and `calibrate`, from files."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bstats import calibrate
from bstats.analysis.results import summarise_analysis
from bstats.errors import BstatsError
from bstats.extras import KNOWN
from bstats.formats.b_file import read_chain
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from bstats.pipelines import analyse, compare, estimate, ingest
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.cli import main
from bstats.validation.calibration.rescaled import rescale
from bstats.validation.comparison.comparison import summarise_comparison
from bstats.validation.comparison.restated import restated
from tests.analysis.test_extras import LEVELS, SKIN, chain_of
from tests.support import as_b, assert_chain_adjoint

pytestmark = pytest.mark.usefixtures("rough_background_check")

SPHERE, PER_KELVIN = Sphere(7), 4e-9
PPMV = 1e6 * 28.9647 / 47.997
FIT = {"method": "ensemble", "workers": 1}
COLUMNS = ["variable", "latitude", "longitude", "level", "value", "error"]


def ensemble(seed, count=8):
    """Ozone is a multiple of T. Cloud lies on three levels, and is absent from one of those."""
    chain = chain_of(SPHERE, [], {"t": 1.0}, length=1.5e6)
    rng = np.random.default_rng(seed)
    t, cloud, skin = (np.array([chain.draw(rng)["t"] for _ in range(count)]) for _ in "abc")
    cloud = 1e-4 * cloud[:, 1:].clip(0) * np.array([0, 1, 1])[:, None, None]
    dims, (latitude, longitude) = ("member", "plev", "lat", "lon"), SPHERE.grid.points()
    variables = {
        "t": (dims, 260 + t, {"units": "K"}),
        "o3mr": (dims, PER_KELVIN * (260 + t), {"units": "kg kg-1"}),
        "clwmr": (("member", "low", "lat", "lon"), cloud, {"units": "kg kg-1"}),
        "TSK_2": (("member", "lat", "lon"), 280 + skin[:, 0], {"units": "K"}),
    }
    coords = {
        "member": ("member", np.arange(count), {"standard_name": "realization"}),
        "plev": ("plev", list(LEVELS.values), {"units": "hPa"}),
        "low": ("low", list(LEVELS.values[1:]), {"units": "hPa"}),
        "lat": ("lat", latitude[:, 0], {"units": "degrees_north"}),
        "lon": ("lon", longitude[0], {"units": "degrees_east"}),
        "time": np.datetime64("2020-01-01", "ns") + np.timedelta64(seed, "D"),
    }
    return xr.Dataset(variables, coords)


def in_other_terms(dataset):
    ozone = (dataset["o3mr"] * PPMV).assign_attrs(units="ppmv")
    cloud = (dataset["clwmr"] * 1e3).assign_attrs(units="g/kg")
    return dataset.drop_vars(["o3mr", "clwmr"]).assign(ozone=ozone, QC=cloud)


@pytest.fixture(scope="module", autouse=True)
def little_work():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bstats.validation.comparison.comparison._CHECKED_COLUMNS", 60)
        patch.setattr("bstats.covariance.diagnostics.implied._MOST_DRAWS", 20)
        yield


@pytest.fixture(scope="module")
def b():
    return estimate(ensemble(0), extra=["o3mr", "clwmr", "TSK_2"], **FIT)


@pytest.fixture(scope="module")
def log_b():
    return estimate(ensemble(0), extra="o3mr", transform="o3mr=log:1e-9", **FIT)


def test_a_multiple_of_t_has_its_increment_in_the_background_s_own_terms(b, tmp_path):
    background = in_other_terms(ensemble(1).isel(member=0, drop=True))
    places = [(20, 30, "500hPa", 261.0), (-40, 200, "620hPa", 258.5)]
    rows = [("t", *place, value, 0.5) for *place, value in places]
    rows += [("O3MR", *place, PER_KELVIN * value, PER_KELVIN / 2) for *place, value in places]
    rows += [("qcloud", lat, 90, "850hPa", 0, 1e-5) for lat in range(-60, 61, 10)]
    rows += [("clwmr", 0, 0, "500hPa", 1e-5, 1e-5), ("tsk_2", 0, 0, "", 281, 0.5)]
    table = pd.DataFrame(rows, columns=COLUMNS)
    result = analyse(b, background, table, tolerance=1e-8)
    of_t, of_ozone = result["increment_t"], result["increment_ozone"] / PPMV / PER_KELVIN
    assert abs(of_t).max() > 0.3
    np.testing.assert_allclose(of_ozone, of_t, atol=2e-4)
    assert result["QC"].min() == 0
    assert result["increment_QC"].min() < -0.01
    assert result["increment_TSK_2"].any()
    assert np.isfinite(result["o_minus_a"]).all()
    summary = summarise_analysis(result)
    assert list(summary["departures"]) == ["t", "o3mr", "clwmr", "TSK_2"]
    assert "Held at zero: clwmr" in str(summary["notes"])

    # A manifest says what the file does not, under either of the variable's names.
    obscure = background.rename(ozone="X", QC="Y").drop_vars("TSK_2")
    obscure["X"].attrs["units"] = "furlongs"
    obscure.to_netcdf(tmp_path / "background.nc")
    (manifest := tmp_path / "background.yaml").write_text(
        "sources: background.nc\nextra: [qrain]\ntransform: {qrain: log}\n"
        "names: {o3: X, clwmr: 'Y'}\nunits: {o3mr: ppmv}\n"
    )
    again = analyse(b, manifest, table, tolerance=1e-8)
    np.testing.assert_allclose(again["increment_X"], result["increment_ozone"], atol=1e-6)
    np.testing.assert_allclose(again["Y"], result["QC"], atol=1e-6)
    assert again["observation_rejection"][-1] == "variable not in the background"
    with pytest.raises(BstatsError, match="furlongs"):
        analyse(b, obscure.rename(X="o3"), table)


def test_compare_reads_and_converts_what_the_bs_hold(b, tmp_path, capsys):
    other = estimate(in_other_terms(ensemble(0)), extra=["o3", "qcloud", "TSK_2"], **FIT)
    assert_chain_adjoint(restated("B", read_chain(other), read_chain(b).space))
    b.to_netcdf(tmp_path / "b.nc")
    other.to_netcdf(tmp_path / "other.nc")
    in_other_terms(ensemble(1, 4)).to_netcdf(tmp_path / "on.nc")
    files = [str(tmp_path / name) for name in ("b.nc", "other.nc", "on.nc", "out.nc", "out.png")]
    options = ["--method", "ensemble", "--workers", "1", "--stations", "30", "-o", files[3]]
    assert main(["compare", *files[:2], "--on", files[2], *options, "--plot", files[4]]) == 0
    assert "TSK_2" in capsys.readouterr().out
    result = xr.load_dataset(files[3])
    for name in "t", "o3", "qcloud", "TSK_2":
        assert 0.2 < result[f"score_{name}"][0] < 0.95
        assert abs(result[f"score_change_{name}"][1]) < 1e-3
    assert abs(result["score_o3"][0] - result["score_t"][0]) < 0.1
    cloud = summarise_comparison(result)["results"][files[0]]["by_level"]["qcloud"]["value"]
    assert [value is None for value in cloud] == [True, True, False, False]


def test_compare_takes_a_transform_from_the_bs_and_refuses_unlike_ones(b, log_b, tmp_path):
    on, options = in_other_terms(ensemble(1, 3)), FIT | {"stations": 10}
    assert "score_ln_o3" in compare([log_b, log_b], on, **options)
    for transform in None, "o3=log:1e-9":
        ingest(ensemble(1, 3), tmp_path / "store", extra="o3", transform=transform, **FIT)
    assert "score_ln_o3" in compare([log_b, log_b], tmp_path / "store", **options)
    with pytest.raises(BstatsError, match=r"logarithm of o3mr.*--variables"):
        compare([b, log_b], on, **options)
    assert "score_o3" not in compare([b, log_b], on, variables="t", **options)
    lacking = compare([b, b], on[["t", "QC"]], **options)
    assert "score_qcloud" in lacking
    assert "o3mr, TSK_2 of" in str(json.loads(lacking.attrs["notes"]))


def test_a_b_of_one_surface_field_needs_no_levels():
    b = estimate(ensemble(0)[["TSK_2"]], extra="TSK_2", **FIT)
    assert 0.2 < compare([b, b], ensemble(1, 3), stations=30, **FIT)["score"][0] < 0.95


def test_calibration_finds_and_keeps_extras():
    geometry, rng = Plane.cartesian(20, 20, 1e5), np.random.default_rng(0)
    rows, level = (KNOWN["w"], SKIN), Levels("pressure", (500.0,))
    chain = chain_of(geometry, rows, {"w": 0.5, "TSK": 1.0}, level, 2e5)
    lat, lon = (angle.ravel() for angle in geometry.grid.points())
    errors = [2 * chain.draw(rng)["TSK"].ravel() + rng.standard_normal(400) for _ in range(25)]
    table = pd.concat(
        pd.DataFrame({"variable": "tsk", "lat": lat, "lon": lon, "innovation": one, "time": time})
        for time, one in enumerate(errors)
    )
    calibration = calibrate(as_b(chain), table)
    assert calibration["background_std"].item() == pytest.approx(2, 0.12)
    new = read_chain(rescale(as_b(chain), calibration))
    before, after = (one.draw(np.random.default_rng(1)) for one in (chain, new))
    np.testing.assert_allclose(after["w"], before["w"], atol=1e-6)
    assert after["TSK"].std() / before["TSK"].std() == pytest.approx(2, 0.15)
    calibration["implied_std"] *= 1e-20
    with pytest.raises(BstatsError, match="cannot be rescaled"):
        rescale(as_b(chain), calibration)


def test_a_storm_s_rain_and_staggered_w_are_analysed(data):
    files = [next((data / "wrf-storm" / f"mem0{n}").iterdir()) for n in (1, 2)]
    rows = KNOWN["qrain"], KNOWN["w"]
    truth = read_state(files[0], extras=rows)
    chain = chain_of(Plane(truth.grid), rows, {"qrain": 1e-3, "w": 4.0}, truth.levels, 3e3)
    lat, lon = (angle[::3, ::3].ravel() for angle in truth.grid.points())
    table = pd.concat(
        pd.DataFrame(
            dict(zip(COLUMNS, (name, lat, lon, truth.levels.values[k], x, e), strict=True))
        )
        for name, e in (("qrain", 5e-4), ("w", 2.0))
        for k in (16, 19)
        for x in [truth.fields[name][k, ::3, ::3].ravel()]
    )
    result = analyse(as_b(chain), files[1], table, tolerance=1e-2)
    true, first = (xr.load_dataset(file, decode_times=False) for file in files)
    for name in "QRAIN", "W":
        before, after = (np.std((one[name] - true[name]).values[0, 4:9]) for one in (first, result))
        assert after < 0.9 * before
    assert result["QRAIN"].min() >= min(first["QRAIN"].min(), 0)
    assert not result["increment_W"][0, [0, -1]].any()
