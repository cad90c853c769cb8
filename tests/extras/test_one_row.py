"""One more row takes a variable through the whole product, with no other line."""

import numpy as np

import bstats
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.extras import KNOWN, known
from bstats.pipelines import analyse, estimate, ingest, inspect
from bstats.pipelines.archive.synthetic import file_name, forecasts
from tests.support import small_space


def test_a_new_row_is_found_fitted_reported_and_analysed(tmp_path, monkeypatch, rough_figures):
    monkeypatch.setitem(KNOWN, "qfog", known._hydrometeor("qfog", "fog water", "qf", "fogwat"))
    (tmp_path / "in").mkdir()
    for forecast in forecasts(synthetic_chain(small_space(8), 1500e3), 6):
        forecast["FOGWAT"] = forecast.t.dims, 1e-3 * forecast.t.values, {"units": "g/kg"}
        forecast.to_netcdf(tmp_path / "in" / file_name(forecast))
    assert inspect(tmp_path / "in")["extras"]["qfog"]["long_name"] == "fog water"
    ingest(tmp_path / "in", tmp_path / "store", variables=["t", "qfog"])
    b = estimate(tmp_path / "store")

    summary = bstats.summarise(b)
    upper = {name: ends["upper"] for name, ends in summary["intervals"]["sample_std"].items()}
    for figures in summary["sample_std"], upper:
        np.testing.assert_allclose(figures["qfog"], np.multiply(1e-6, figures["t"]), rtol=1e-2)

    bstats.write_report(b, tmp_path / "report.html")
    assert "fog water" in (tmp_path / "report.html").read_text("utf-8")

    (tmp_path / "seen.csv").write_text(
        "variable,latitude,longitude,level,value,error\n"
        "qfog,40,0,0.5,2.53e-4,1e-6\nt,40,0,0.5,253,1\n"
    )
    analysis = analyse(b, forecast, tmp_path / "seen.csv")
    t = analysis["increment_t"].values
    assert np.abs(t).max() > 0.1
    np.testing.assert_allclose(analysis["increment_FOGWAT"] * 1e3, t, atol=0.01 * np.abs(t).max())
