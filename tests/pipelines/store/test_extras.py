"""Extra variables in a store: added later, replaced with their samples, and damaged."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.pipelines import estimate, ingest, inspect
from bstats.pipelines.archive.decoding.forecast import Decoder
from tests.pipelines.archive import weather
from tests.pipelines.archive.writers import name_of, put

pytestmark = pytest.mark.usefixtures("rough_figures")
RUNS = weather.runs(4)


def write(folder, runs=RUNS, factor=2.0, member=0, state=True):
    for run in runs:
        forecast = weather.forecast(*run, member)
        tracers = {"o3": factor * forecast.t.drop_attrs(), "co": forecast.t.drop_attrs()}
        put(folder / name_of(*run, "_chem.nc"), forecast.assign(tracers)[["o3", "co"]])
        if state:
            put(folder / name_of(*run), forecast[["t", "ps"]])
    return folder


@pytest.fixture
def archive(tmp_path):
    return write(tmp_path / "in")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store.zarr"


def factor_of(source, name="o3", **options):
    b = estimate(source, workers=1, **options)
    return (b[f"sample_std_{name}"] / b.sample_std_t[-b[f"sample_std_{name}"].size :]).values


def test_a_store_gains_a_variable_without_decoding_the_others(archive, store, monkeypatch):
    ingest(archive, store, extra="co")
    read, real = set(), Decoder.read
    monkeypatch.setattr(Decoder, "read", lambda *given: read.add(given[1]) or real(*given))
    assert ingest(archive, store, extra="o3 co")["decoded"] == 4
    assert read == {"o3"}
    assert ingest(archive, store, extra="co o3")["decoded"] == 0
    stored, direct = estimate(store), estimate(archive, extra="o3 co")
    xr.testing.assert_equal(stored, direct)
    assert estimate(store, extra="co").attrs["state_variables"] == "t lnps co"
    assert estimate(store, variables="t").attrs["state_variables"] == "t"
    assert estimate(store, variables="o3").attrs["state_variables"] == "o3"
    np.testing.assert_allclose(factor_of(store, levels="500 850", truncation=4), 2, 1e-5)
    assert list(inspect(store)["variables"]) == ["t", "ps", "lnps", "o3", "co"]
    assert xr.open_datatree(store, engine="zarr", consolidated=False).attrs["format_version"] == 2
    with pytest.raises(BstatsError, match="has no so2; its extra variables are: o3, co"):
        estimate(store, extra="so2")


def test_new_files_of_the_extra_variable_replace_the_old(archive, store, tmp_path):
    work = {"work_dir": tmp_path / "work", "extra": "o3"}
    ingest(archive, store, extra="o3")
    np.testing.assert_allclose(factor_of(archive, **work), 2, 1e-5)
    write(archive, factor=3.0, state=False)
    ingest(archive, store, extra="o3")
    np.testing.assert_allclose([factor_of(store), factor_of(archive, **work)], 3, 1e-5)


def test_a_replaced_pair_does_not_keep_the_old_one_s_extra_variable(archive, store):
    ingest(archive, store, extra="o3")
    write(archive, RUNS[:2], member=1)
    ingest(archive, store)
    b = estimate(store)
    assert b.attrs["samples"] == 3
    assert "lacks o3 at 1 time (2020-01-03T00:00:00)" in json.loads(b.attrs["notes"])[0]
    with pytest.raises(BstatsError, match="lacks o3"):
        estimate(store, strict=True)
    ingest(archive, store, extra="o3")
    np.testing.assert_allclose(factor_of(store, strict=True), 2, 1e-5)


def test_a_store_may_hold_a_variable_in_two_forms(archive, store):
    ingest(archive, store, extra="o3", transform="o3=log:1")
    assert estimate(store).attrs["state_variables"] == "t lnps ln_o3"
    with pytest.raises(BstatsError, match=r"(?s)with --transform o3=0:1\nGive --transform"):
        estimate(store, transform="o3=log:2")
    ingest(archive, store, extra="o3")
    np.testing.assert_allclose(factor_of(store), 2, 1e-5)
    np.testing.assert_allclose(factor_of(store, "ln_o3", transform="o3=log:1"), 1 / 260, 0.02)
    with pytest.raises(BstatsError, match="names co, which is not among the extra variables"):
        estimate(store, transform="co=log:1")


def test_damage_is_named_and_mended(archive, store):
    ingest(archive, store, extra="o3")
    chunk = next(store.glob("extra_o3*/case*/o3/c*"))
    chunk.write_bytes(b"\1\2" + chunk.read_bytes()[2:])
    with pytest.raises(BstatsError, match=r"extra_o3.* is damaged"):
        estimate(store)
    assert ingest(archive, store, extra="o3")["decoded"] == 1
    np.testing.assert_allclose(factor_of(store), 2, 1e-5)


def test_a_bad_extra_variable_spoils_its_whole_sample(archive, store):
    path = archive / name_of(*RUNS[0], "_chem.nc")
    spoiled = xr.load_dataset(path)
    spoiled.o3[1, 2, 3] = np.nan
    put(path, spoiled)
    with pytest.raises(BstatsError, match=r"o3 at 500 hPa .* has missing values"):
        ingest(archive, store, extra="o3")
    shutil.rmtree(store)
    assert ingest(archive, store, extra="o3", skip_bad=True)["samples"] == 3


def test_the_parts_of_a_job_array_leave_each_other_s_alone(archive, store):
    for part in "1/2", "2/2":
        ingest(archive, store, extra="o3", part=part)
    np.testing.assert_allclose(factor_of(store, strict=True), 2, 1e-5)
