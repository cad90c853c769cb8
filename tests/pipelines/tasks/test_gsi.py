"""The gsi model and GSI's files, with forecasts."""

import logging

import pytest
from numpy.testing import assert_allclose

import bstats
from bstats.pipelines import estimate, import_b
from tests.pipelines.archive import weather
from tests.pipelines.archive.writers import put


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forecasts")
    for index, run in enumerate(weather.runs(3)):
        put(folder / f"{index}.nc", weather.forecast(*run))
    return folder


def test_a_b_that_cannot_be_exported_says_so_before_the_decoding(archive, caplog):
    with caplog.at_level(logging.INFO, "bstats"):
        estimate(archive, model="gsi", variables=["t"], workers=1)
    warning = next(record for record in caplog.records if "will refuse" in record.message)
    assert warning.levelno == logging.WARNING
    assert caplog.text.index("GSI needs u, v") < caplog.text.index("Only 3 samples")


def test_a_forecast_gives_an_import_its_mean_state(archive, tmp_path):
    b = estimate(archive, model="gsi", workers=1)
    assert "will refuse" not in b.attrs["notes"]
    bstats.export_b(b, tmp_path / "berror", format="gsi")
    back = import_b(tmp_path / "berror", format="gsi", like=archive / "0.nc")
    assert_allclose(back["mean_t"].mean("latitude"), b["mean_t"].mean("latitude"), atol=1)
