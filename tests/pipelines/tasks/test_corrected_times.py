"""A store that holds samples at times which are now read otherwise."""

import pytest

from bstats.pipelines import ingest
from tests.pipelines.archive.readers.test_wrf_runs import run_folders
from tests.pipelines.archive.weather import forecast, runs
from tests.pipelines.archive.writers import put


@pytest.mark.parametrize("clock", ["120000", "000041"])
def test_a_sample_whose_time_is_corrected_is_held_once(tmp_path, clock, monkeypatch):
    for start, lead in runs(3, hours=24):
        put(tmp_path / "f" / f"{start:%Y%m%d}{clock}_{lead}.nc", forecast(start, lead))
    store = tmp_path / "s.zarr"
    with monkeypatch.context() as patch:
        # As the first release did, which kept times that are off the hour.
        patch.setattr("bstats.pipelines.archive.planning.hours.is_on_the_hour", lambda _: True)
        ingest(tmp_path / "f", store, path_template="{start:%Y%m%d%H%M%S}_{lead}.nc", workers=1)
    assert ingest(tmp_path / "f", store, workers=1)["samples"] == 3


def test_initial_states_in_a_store_are_warned_of(tmp_path, caplog):
    source, store = run_folders(tmp_path / "f"), tmp_path / "s.zarr"
    ingest(source, store, method="ensemble", leads=["0h", "1h"], workers=1)
    ingest(source, store, method="ensemble", workers=1)
    assert "holds WRF's initial states" in caplog.text
