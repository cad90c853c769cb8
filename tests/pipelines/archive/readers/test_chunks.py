"""Chunks that hold several members, and chunks that Zarr never wrote."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr
import zarr

from bstats.errors import BstatsError
from tests.pipelines.archive.reading import archive_of, assert_same, decode, samples
from tests.pipelines.archive.weather import FIRST, forecast, runs
from tests.pipelines.archive.writers import name_of, put

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:saving variable")


def ensemble():
    members = xr.concat([forecast(FIRST, 24, number)[["t"]] for number in range(5)], "number")
    return members.transpose("level", "number", ...)


@pytest.mark.parametrize("chunks", [(3, 5, 12, 24), (1, 2, 6, 24), (2, 3, 12, 24)])
@pytest.mark.parametrize("levels", [None, "250hPa 850hPa"])
def test_a_chunk_is_decoded_once_for_all_its_members(tmp_path, monkeypatch, chunks, levels):
    ensemble().to_zarr(tmp_path / "a.zarr", encoding={"t": {"chunks": chunks}})
    archive = archive_of(tmp_path / "a.zarr", method="ensemble", levels=levels)
    reads, get = Counter(), zarr.storage.LocalStore.get

    async def counted(store, key, *args, **kwargs):
        reads[key] += 1
        return await get(store, key, *args, **kwargs)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", counted)
    found = np.array([one.fields["t"] for one in decode(archive)])
    assert {count for key, count in reads.items() if key.startswith("t/c/")} == {1}
    assert_same({"t": found}, samples(ensemble(), method="ensemble", levels=levels), 1e-9)


def test_some_members_of_a_netcdf_chunk(tmp_path):
    path = put(tmp_path / "a.nc", ensemble(), encoding={"t": {"chunksizes": (2, 3, 12, 24)}})
    options = {"method": "ensemble", "members": [1, 2, 4]}
    assert_same(samples(path, **options), samples(ensemble(), **options), 1e-9)


def dry_stores(folder, encoding, dry=None, **options):
    for run in runs(2):
        dataset = forecast(*run)[["q"]]
        if dry in (None, run):
            dataset.q[0] = 0
        encodings = {"q": {"chunks": (1, 12, 24)} | encoding}
        dataset.to_zarr(folder / name_of(*run, ".zarr"), encoding=encodings, **options)
    return folder


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "int16", "scale_factor": 1e-7, "_FillValue": -32767},
        {"fill_value": 0.0, "shards": (3, 12, 24)},
    ],
)
def test_a_level_that_is_dry_in_every_forecast_is_not_lost(tmp_path, encoding):
    q = samples(dry_stores(tmp_path, encoding), variables="q")["q"]
    assert not q[:, 0].any()
    assert q[:, 1:].any(axis=-1).all()


@pytest.mark.parametrize("shards", [None, (3, 12, 24)])
def test_zeros_in_one_forecast_are_believed_only_if_they_were_written(tmp_path, shards):
    encoding, odd = {"fill_value": 0.0, "shards": shards}, runs(2)[1]
    with pytest.raises(BstatsError, match=r"missing from the store.*write_empty_chunks"):
        samples(dry_stores(tmp_path / "a", encoding, odd), variables="q")
    written = dry_stores(tmp_path / "b", encoding, odd, write_empty_chunks=True)
    assert len(samples(written, variables="q")["q"]) == 2
