import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.formats.b_file import to_dataset
from bstats.geometry.grids import GlobalGrid
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.cli import main
from bstats.pipelines.tasks.analyse import analyse
from tests.analysis import cases
from tests.analysis.test_operators import PRESSURE
from tests.support import small_space

pytestmark = pytest.mark.usefixtures("rough_background_check")

# Departures from the atmosphere in closed form. Row 6 is a gross error, and row 7 too high.
ROWS = [
    ("t", 45.3, -179.2, 520e2, 1.0, 0.5),
    ("u", 89.5, 20, 300e2, -2.0, 1.0),
    ("rh", -30, 10.7, 700e2, 0.05, 0.05),
    ("ps", -61, 359.5, None, 150.0, 60.0),
    ("t", 0, 0, 500e2, 40.0, 0.5),
    ("v", 0, 0, 50e2, 0.0, 1.0),
]


def as_b(chain):
    return to_dataset(chain, {}, model="cmc", settings={})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A background as the Climate Data Store would give it, finer than B and on other levels."""
    folder = tmp_path_factory.mktemp("analyse")
    as_b(cases.sphere_chain(6)).to_netcdf(folder / "B.nc")
    grid = GlobalGrid(tuple(np.linspace(-90, 90, 25)), (48,) * 25, -180.0)
    fields = cases.background(grid, PRESSURE, "rh").fields
    dims = ("valid_time", "pressure_level", "latitude", "longitude")
    names = {"u": ("u", "m s-1"), "v": ("v", "m s-1"), "t": ("t", "K"), "rh": ("r", "%")}
    variables = {
        name: (dims, fields[ours][None] * (100 if units == "%" else 1), {"units": units})
        for ours, (name, units) in names.items()
    }
    variables["sp"] = (dims[0], *dims[2:]), fields["ps"], {"units": "Pa"}
    variables["lsm"] = dims[2:], np.ones(grid.shape)
    coords = {
        "valid_time": [np.datetime64("2020-01-01", "ns")],
        "pressure_level": ("pressure_level", list(PRESSURE.values), {"units": "hPa"}),
        "latitude": ("latitude", list(grid.latitudes), {"units": "degrees_north"}),
        "longitude": ("longitude", grid.points()[1][0], {"units": "degrees_east"}),
    }
    backwards = slice(None, None, -1)
    background = xr.Dataset(variables, coords).isel(latitude=backwards, pressure_level=backwards)
    background.to_netcdf(folder / "background.nc")
    lines = ["variable,latitude,longitude,level,value,error"]
    for name, latitude, longitude, pressure, departure, error in ROWS:
        value = cases.atmosphere(name, latitude, longitude, pressure) + departure
        level = f"{pressure / 100:g}hPa" if pressure else ""
        lines.append(f"{name},{latitude},{longitude},{level},{value},{error}")
    (folder / "obs.csv").write_text("\n".join(lines))
    return folder


def run(folder, output, *options, background="background.nc"):
    inputs = ["--background", folder / background, "--observations", folder / "obs.csv"]
    return main(list(map(str, ["analyse", folder / "B.nc", *inputs, "-o", output, *options])))


@pytest.fixture(scope="module")
def result(folder):
    assert run(folder, folder / "analysis.nc") == 0
    return xr.load_dataset(folder / "analysis.nc")


def test_the_output_is_the_background_with_the_increment(folder, result):
    background = xr.load_dataset(folder / "background.nc")
    xr.testing.assert_identical(result.lsm, background.lsm)
    for name in "u", "v", "t", "r", "sp":
        assert result[name].attrs == background[name].attrs
        xr.testing.assert_equal(result[name] - background[name], result[f"increment_{name}"])
    warmest = result.increment_t.sel(pressure_level=500).squeeze().to_series().idxmax()
    assert warmest == pytest.approx((45, -180), abs=8)


def test_each_observation_has_its_departures_or_its_reason(result):
    reasons = ["", "", "", "", "background check", "above the top level"]
    assert result.observation_rejection.values.tolist() == reasons
    assert result.observation_row.values.tolist() == [2, 3, 4, 5, 6, 7]
    np.testing.assert_allclose(result.o_minus_b, [row[4] for row in ROWS[:5]] + [np.nan], atol=1e-3)
    assert (np.abs(result.o_minus_a[:4]) < 0.8 * np.abs(result.o_minus_b[:4])).all()
    misfits = (result.o_minus_a / result.observation_error)[:4]
    assert result.observation_cost == pytest.approx(float((misfits**2).sum()) / 2)
    total = result.background_cost + result.observation_cost
    assert result.twice_cost_per_observation == pytest.approx(total / 2)


def test_o_minus_a_is_that_of_the_file_which_can_be_a_background_again(folder, result):
    table = pd.read_csv(folder / "obs.csv")[:4]
    again = analyse(folder / "B.nc", folder / "analysis.nc", table)
    np.testing.assert_allclose(again.o_minus_b, result.o_minus_a[:4], atol=1e-9)


def test_datasets_and_the_other_longitude_convention_give_the_same(folder, result):
    table = pd.read_csv(folder / "obs.csv")
    table["longitude"] = (table.longitude + 360) % 360 - 360 * (table.longitude > 180)
    inputs = xr.load_dataset(folder / "B.nc"), xr.load_dataset(folder / "background.nc"), table
    np.testing.assert_allclose(analyse(*inputs).t, result.t, atol=1e-9)


def test_not_converging_is_said_everywhere(folder, tmp_path, capsys):
    limits = ["--max-iterations", "1", "--outer-loops", "1"]
    assert run(folder, tmp_path / "a.nc", *limits) == 0
    printed = capsys.readouterr()
    assert "NOT CONVERGED" in printed.out
    assert "warning: The minimisation has NOT CONVERGED" in printed.err
    assert "1 of 6 observations not used: background check (row 6)" in printed.err
    assert xr.load_dataset(tmp_path / "a.nc").converged == 0

    assert run(folder, tmp_path / "a.nc", *limits, "--json") == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["converged"] is False
    assert summary["rejected"] == {"background check": 1, "above the top level": 1}
    assert len(summary["history"]["gradient_norm"]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tolerance 0", "tolerance"),
        ("--max-iterations 0", "iteration limit"),
        ("--outer-loops 0", "outer loops"),
        ("--huber -1", "Huber"),
        ("--background-check nan", "background check"),
        ("--time 1999-01-01", "valid times"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_output(folder, tmp_path, capsys, options, message):
    assert run(folder, tmp_path / "a.nc", *options.split()) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["B.nc", "background.nc", "obs.csv"])
def test_an_input_is_not_overwritten(folder, name, capsys):
    assert run(folder, folder / name) == 1
    assert "one of the inputs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("pattern", "name", "level", "tolerance"),
    [
        ("RAiDER/wrfout*", "t", "500hPa", 1e-3),
        # Staggered winds come back to the mass points a little smoother.
        ("RAiDER/wrfout*", "u", "500hPa", 0.05),
        ("cfgrib/nam*", "v", "525hPa", 1e-3),
        ("pygrib/gfs.t12z*", "q", "700hPa", 1e-3),
        ("mir/o96.grib2", "q", "137", 1e-3),
        ("mir/param=vo_d,level=1,*", "u", "1", 1e-3),
    ],
)
def test_real_backgrounds(data, tmp_path, pattern, name, level, tolerance):
    path = next(iter(sorted((data / "real").glob(pattern))))
    source = read_state(path)
    is_global = isinstance(source.grid, GlobalGrid)
    geometry = Sphere(10) if is_global else Plane.for_grid(source.grid, rim=2)
    if len(source.levels) == 1:
        chain = cases.univariate_chain(geometry, source.levels, tuple(source.fields))
    else:
        chain = synthetic_chain(small_space(geometry=geometry), 1500e3 if is_global else 200e3)
    middle = tuple(count // 2 + 3 for count in source.grid.shape)
    latitude, longitude = (angle[middle] + 0.05 for angle in source.grid.points())
    row = {"variable": name, "lat": latitude, "lon": longitude, "level": level}
    table = pd.DataFrame([row | {"value": 0.0, "error": 1e6}])
    first = analyse(as_b(chain), path, table)
    spread = float(first.background_error[0])
    table["value"], table["error"] = spread - float(first.o_minus_b[0]), spread

    result = analyse(as_b(chain), path, table, tmp_path / "analysis.nc")
    assert float(result.o_minus_a[0]) / spread == pytest.approx(0.5, abs=0.15)
    again = analyse(as_b(chain), tmp_path / "analysis.nc", table.assign(error=1e6))
    assert float(again.o_minus_b[0] - result.o_minus_a[0]) / spread == pytest.approx(
        0, abs=tolerance
    )


def test_speedy_winter_soundings_bring_the_forecast_nearer_the_truth(data, speedy_b):
    folder = data / "speedy-winter"
    truth = xr.load_dataset(min(folder.glob("truth_*.nc"))).squeeze()
    start = (truth.time - np.timedelta64(24, "h")).dt.strftime("%Y%m%d%H").item()
    path = folder / f"speedy_{start}_f024.nc"
    sites, errors = truth.isel(lat=slice(2, None, 4), lon=slice(0, None, 4)), {"u": 1.5, "t": 0.7}
    table = pd.concat(
        sites[name].to_series().rename("value").reset_index().assign(variable=name, error=error)
        for name, error in errors.items()
    )
    result, forecast = analyse(speedy_b, path, table), xr.load_dataset(path)
    assert result.converged
    for name in "u", "v", "t", "ps":
        left, before = (
            np.sqrt(np.mean((state[name].values - truth[name].values) ** 2))
            for state in (result, forecast)
        )
        assert left < 0.85 * before, name
    # Only cooling to saturation changes q.
    changed = result.q.values != forecast.q.values
    assert f"supersaturated {changed.sum()} points" in result.notes
    assert (result.q.values < forecast.q.values)[changed].all()
