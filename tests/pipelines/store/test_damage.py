"""Damage to a store or a B file gives the same result or a message, and never other numbers."""

import os
import re
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.formats.b_file import load_netcdf, open_b, read_chain
from bstats.formats.balance_file import read_balance
from bstats.output import write_netcdf
from bstats.pipelines.store.store import Store
from bstats.pipelines.tasks.estimate import estimate
from bstats.pipelines.tasks.ingest import ingest
from bstats.pipelines.tasks.job import open_job
from bstats.pipelines.tasks.regress import regress
from tests.pipelines.helpers import assert_same_b

pytestmark = pytest.mark.usefixtures("rough_figures")

SEED = 0
FORMAT_1 = Path(__file__).parents[2] / "release" / "format_1"


def damaged(data, rng):
    """With a block zeroed, and with a bit flipped, at one place."""
    at = int(rng.integers(len(data)))
    block = bytes(len(data[at : at + 512]))
    yield data[:at] + block + data[at + len(block) :]
    yield data[:at] + bytes([data[at] ^ 1 << rng.integers(8)]) + data[at + 1 :]


@pytest.fixture(scope="module")
def good(archive, tmp_path_factory):
    path = tmp_path_factory.mktemp("good") / "s.zarr"
    ingest(archive, path)
    return path


@pytest.fixture
def store(good, tmp_path):
    return shutil.copytree(good, tmp_path / "s.zarr")


def all_that_a_fit_sees(store):
    with open_job(store, workers=1, strict=True) as job:
        samples = job.samples
        fields = [
            samples.load(i).field(n) for i in range(len(samples)) for n in job.space.variables
        ]
        arrays = *fields, *samples.kept_share.values(), *samples.space.mean_state.values()
        records = [samples.view.store.read_records(place.entry) for place in samples.places]
        space = samples.space.to_dataset().to_dict()
        return [x.tobytes() for x in arrays], records, space, job.settings, samples.times, job.notes


def test_a_store_damaged_at_100_places(store):
    rng, expected, messages = np.random.default_rng(SEED), all_that_a_fit_sees(store), 0
    files = sorted(path for path in store.rglob("*") if path.is_file())
    # The root and the samples' attributes are few among the files, and matter most.
    weights = np.array([5 if len(p.relative_to(store).parts) < 3 else 1 for p in files])
    for index in rng.choice(len(files), 100, p=weights / weights.sum()):
        data = files[index].read_bytes()
        for changed in damaged(data, rng):
            files[index].write_bytes(changed)
            try:
                assert all_that_a_fit_sees(store) == expected, files[index]
            except BstatsError:
                messages += 1
        files[index].write_bytes(data)
    assert messages > 80


def test_a_b_file_damaged_at_100_places(reference, tmp_path):
    write_netcdf(reference, path := tmp_path / "B.nc")
    rng, data = np.random.default_rng(SEED), path.read_bytes()
    assert_same_b(path, reference)
    ends = data[:-600] + bytes(600), bytes(512) + data[512:], data[:-3000]
    for changed in [*ends, *(one for _ in range(100) for one in damaged(data, rng))]:
        path.write_bytes(changed)
        # Zeros may have fallen on zeros.
        if changed != data:
            with pytest.raises(BstatsError, match=r"B\.nc is damaged"):
                open_b(path)


def zeroed(path):
    path.write_bytes(bytes(path.stat().st_size))


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("case_*/t/c.*", zeroed),
        ("case_*/mean_t/c.*", lambda path: path.write_bytes(path.read_bytes()[:10])),
        ("case_*/mean_t", shutil.rmtree),
        ("case_*/zarr.json", lambda p: p.write_text(p.read_text().replace("2000-", "2001-"))),
        ("zarr.json", lambda path: path.write_text("")),
        ("level/c.0", zeroed),
        ("level/ingest-plan-*", zeroed),
    ],
)
def test_damage_is_named_and_ingest_mends_it(archive, store, reference, pattern, damage):
    damage(path := min(store.glob(pattern)))
    named = path.relative_to(store).parts[0] if "case" in pattern else "s.zarr"
    with pytest.raises(BstatsError, match=f"{named}.* is damaged.*bstats ingest"):
        estimate(store, strict=True)
    assert ingest(archive, store)["decoded"] == ("case" in pattern)
    assert_same_b(estimate(store, strict=True), reference)


def test_a_root_is_not_mended_with_other_settings(archive, store):
    (store / "zarr.json").write_text("")
    with pytest.raises(BstatsError, match="made with other options"):
        ingest(archive, store, truncation=6)


def test_a_rerun_decodes_a_damaged_sample_again(archive, reference, tmp_path, caplog):
    estimate(archive, work_dir=tmp_path)
    zeroed(chunk := min(tmp_path.glob("*/case_*/psi/c.*")))
    assert_same_b(estimate(archive, work_dir=tmp_path), reference)
    assert f"{chunk.parent.parent} is damaged" in caplog.text


def test_zarr_itself_checks_the_chunks(store):
    chunk = min(store.glob("case_*/t/c.*"))
    chunk.write_bytes(bytes(8) + chunk.read_bytes()[8:])
    with pytest.raises(ValueError, match="checksum"):
        xr.load_dataset(chunk.parent.parent, engine="zarr", consolidated=False)


def test_data_reach_the_disk_before_they_appear(archive, tmp_path, monkeypatch):
    store, flushed = tmp_path / "s.zarr", set()

    def fsync(descriptor):
        inode = os.fstat(descriptor).st_ino
        visible = [p for p in store.rglob("*") if ".partial" not in str(p)]
        flushed.update({inode} - {path.stat().st_ino for path in visible})

    monkeypatch.setattr(os, "fsync", fsync)
    ingest(archive, store, part="1/6", workers=1)
    assert {path.stat().st_ino for path in store.rglob("*")} <= flushed


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("how", [{}, {"zarr_format": 3}, {"zarr_format": 2}])
def test_a_store_that_xarray_saved_again_is_read(good, reference, tmp_path, how):
    tree = xr.open_datatree(good, engine="zarr", consolidated=False)
    tree = tree.map_over_datasets(xr.Dataset.drop_encoding) if how else tree
    tree.to_zarr(tmp_path / "copy.zarr", **how)
    assert_same_b(estimate(f"file://{tmp_path}/copy.zarr"), reference)


def test_a_store_without_checksums_still_refuses_what_is_no_number(tmp_path):
    old = next(path for path in FORMAT_1.iterdir() if path.suffix == ".zarr")
    store = Store.open(shutil.copytree(old, tmp_path / "old.zarr"))
    entry = store.entries()[0]
    assert store.damage(entry) is None
    chunk = store.path / entry.name / "t" / "c.0.0.0"
    chunk.write_bytes(b"\xff" * 4 + chunk.read_bytes()[4:])
    assert "missing or impossible" in store.damage(entry)


@pytest.mark.parametrize(
    ("pattern", "wrong"),
    [
        ("nonpositive_h", "nonpositive_i"),
        (r'("time": "\d+-)0', r"\g<1>2"),
        (r'("wind": \[\d+)\.\d+', r"\1,5"),
        (r'"members": \[[^]]*', '"members": ['),
    ],
)
def test_a_store_without_checksums_names_attributes_that_disagree(tmp_path, pattern, wrong):
    old = shutil.copytree(FORMAT_1 / "samples.zarr", tmp_path / "old.zarr")
    path = min(old.glob("case_*")) / "zarr.json"
    path.write_text(re.sub(pattern, wrong, path.read_text()))
    with pytest.raises(BstatsError, match=f"{path.parent.name} is damaged"):
        estimate(old)


def test_an_edited_b_stays_valid_and_keeps_its_checksums(reference, tmp_path):
    write_netcdf(reference, path := tmp_path / "B.nc")
    xr.load_dataset(path).assign_attrs(scaling=0.5).to_netcdf(edited := tmp_path / "edited.nc")
    assert read_chain(edited).scaling == 0.5
    with netCDF4.Dataset(path, "a") as file:
        file.scaling = 0.25
    assert read_chain(path).scaling == 0.25
    data = bytearray(edited.read_bytes())
    data[data.index(reference["mean_t"].values.tobytes())] ^= 1
    edited.write_bytes(data)
    with pytest.raises(BstatsError, match="damaged"):
        open_b(edited)


def test_a_balance_file_is_checked_too(good, tmp_path):
    balance = regress(good, path := tmp_path / "balance.nc")
    with pytest.raises(BstatsError, match="cut or reordered"):
        read_balance(balance.isel(level=slice(1, None)))
    path.write_bytes([*damaged(path.read_bytes(), np.random.default_rng(0))][1])
    with pytest.raises(BstatsError, match="checksum"):
        read_balance(path)


@pytest.mark.parametrize("name", sorted(path.name for path in FORMAT_1.glob("*.nc")))
def test_a_b_that_was_cut_or_reordered_is_refused(name, reference):
    """With and without the record of the layout, which files of the first release lack."""
    old = load_netcdf(FORMAT_1 / name)
    read = read_balance if old.attrs["format"] == "bstats balance" else read_chain
    read(old)
    for b in old, reference:
        axes = {"latitude", "longitude", "x", "y", "band", "level"} & set(b.dims)
        changes = [b.isel({axis: slice(None, None, -1)}) for axis in axes]
        cuts = axes if "layout" in b.attrs else axes - {"level"}
        changes += [b.isel({axis: slice(2, None)}) for axis in cuts]
        for changed in [*changes, b.transpose()]:
            with pytest.raises(BstatsError):
                read(changed)


def test_nothing_is_drawn_or_exported_from_a_b_that_is_not_finite(good, bstats, tmp_path):
    b = estimate(good, model="gsi").copy(deep=True)
    b["control_std_t"].values[1, 2] = np.nan
    b.to_netcdf(tmp_path / "B.nc")
    for command in ["sample"], ["export", "--format", "gsi"]:
        result = bstats(*command, tmp_path / "B.nc", "-o", tmp_path / "out")
        assert "B.nc has values that are not finite, in control_std_t" in result.err
    assert not (tmp_path / "out").exists()


def test_a_backslash_in_a_name(reference, tmp_path):
    write_netcdf(reference, tmp_path / "a\\b.nc")
    assert_same_b(tmp_path / "a\\b.nc", reference)
