"""One more row in the table takes a variable through the whole product, with no other line."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.pipelines.archive.synthetic import file_name, forecasts
from tests.support import small_space

ROOT = Path(__file__).parents[1]
ROWS = """
    Variable("dust", "dust", "kg kg-1", "extra", innovation=1e-6,
             archived=InArchives((-1, 1), 1, "mass_fraction_of_dust_in_air")),
    Variable("skin", "skin temperature", "K", "extra", levels="surface", innovation=1.0,
             archived=InArchives((0, 400), 100, "surface_temperature")),
)

# Variables that exist only"""
JOB = """
import json, bstats, bstats.pipelines as pipelines
import bstats.covariance.diagnostics.implied
bstats.covariance.diagnostics.implied._MOST_DRAWS = 24
pipelines.ingest("archive", "store.zarr", variables=["t", "dust", "skin"])
b = pipelines.estimate("store.zarr", "B.nc")
bstats.write_report(b, "report.html")
bstats.single_obs(b, "dust", 40, 0, 0.5).to_netcdf("increment.nc")
open("summary.json", "w").write(json.dumps(bstats.summarise(b)))
pipelines.analyse(b, "background.nc", "observations.csv", "analysis.nc")
"""


def with_extras(forecast):
    """Multiples of T, whose statistics are therefore known."""
    t = forecast["t"]
    dust = {"standard_name": "mass_fraction_of_dust_in_air", "units": "kg kg-1"}
    skin = {"standard_name": "surface_temperature", "units": "K"}
    return forecast.assign(
        ash=(t.dims, 1e-6 * t.values, dust), ground=(t.dims[1:], t.values[-1], skin)
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    shutil.copytree(ROOT / "bstats", folder / "bstats")
    shutil.copytree(ROOT / "pipelines", folder / "bstats/pipelines")
    table = folder / "bstats/variables.py"
    table.write_text(
        table.read_text("utf-8").replace(")\n\n# Variables that exist only", ROWS), "utf-8"
    )
    (folder / "archive").mkdir()
    for forecast in map(with_extras, forecasts(synthetic_chain(small_space(8), 1500e3), 6)):
        forecast.to_netcdf(folder / "archive" / file_name(forecast))
    forecast.to_netcdf(folder / "background.nc")
    (folder / "observations.csv").write_text(
        "variable,latitude,longitude,level,value,error\n"
        "dust,40,0,0.5,2.6e-4,1e-6\nskin,40,0,,290,1\nt,40,0,0.5,260,1\n"
    )
    result = subprocess.run([sys.executable, "-c", JOB], cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder


def test_the_samples_figures_and_error_bars_are_those_of_t(folder):
    summary = json.loads((folder / "summary.json").read_text())
    upper = {name: ends["upper"] for name, ends in summary["intervals"]["sample_std"].items()}
    for figures in summary["sample_std"], upper:
        np.testing.assert_allclose(figures["dust"], np.multiply(1e-6, figures["t"]), rtol=1e-2)
        np.testing.assert_allclose(figures["skin"], figures["t"][-1:], rtol=1e-2)


def test_the_analysis_moves_it_as_it_moves_t(folder):
    analysis = xr.load_dataset(folder / "analysis.nc", decode_timedelta=False)
    t = analysis["increment_t"].values
    np.testing.assert_allclose(analysis["increment_ash"] * 1e6, t, atol=0.01 * np.abs(t).max())
    assert np.abs(analysis["increment_ground"]).max() > 0.01
    increment = xr.load_dataset(folder / "increment.nc")
    assert increment.attrs["solver"] == pytest.approx(0.5e-6)


def test_the_report_shows_it(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert "skin temperature (K)" in page
    assert "dust (" in page
