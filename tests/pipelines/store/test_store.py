import json
import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.pipelines.archive.synthetic import write_archive
from bstats.pipelines.store.store import Store
from bstats.pipelines.tasks import ingest as ingestion
from bstats.pipelines.tasks.estimate import estimate
from bstats.pipelines.tasks.ingest import ingest
from tests.pipelines.helpers import assert_same_b, bstats, rewrite
from tests.support import small_space

COMMAND = [sys.executable, "-m", "bstats.pipelines"]


@pytest.fixture
def store(archive, tmp_path):
    ingest(archive, tmp_path / "samples.zarr")
    return tmp_path / "samples.zarr"


@pytest.fixture
def decoded(monkeypatch):
    """The files that have been decoded."""
    files, real = [], ingestion.differences

    def spy(case, *others):
        files.extend(case.files)
        return real(case, *others)

    monkeypatch.setattr(ingestion, "differences", spy)
    return files


def test_a_store_gives_the_archive_s_b(store, reference):
    assert_same_b(estimate(store), reference)


def test_xarray_reads_a_store(store):
    held = Store.open(store)
    entry = held.entries()[2]
    tree = xr.open_datatree(store, engine="zarr", consolidated=False)
    assert tree.attrs["format_version"] == 2
    np.testing.assert_array_equal(tree[entry.name]["t"][0], held.read(entry, 0, "t", range(4)))
    np.testing.assert_array_equal(tree["level"], held.space.levels.values)


def test_adding_one_pair_to_sixty_decodes_two_files(tmp_path, decoded):
    write_archive(tmp_path / "all", synthetic_chain(small_space(4), 2500e3), 61)
    last = ["synthetic_2000013100_f048.nc", "synthetic_2000020100_f024.nc"]
    folder = shutil.copytree(tmp_path / "all", tmp_path / "archive", ignore=lambda *_: last)
    command = ["estimate", folder, "--work-dir", tmp_path / "work", "-o", tmp_path / "B.nc"]
    assert bstats(*command) == 0
    assert len(decoded) == 120
    decoded.clear()
    for name in last:
        shutil.copy(tmp_path / "all" / name, folder)
    assert bstats(*command) == 0
    assert sorted(name.rpartition("/")[2] for name in decoded) == last
    with netCDF4.Dataset(tmp_path / "B.nc") as b:
        assert b.samples == 61


def test_a_changed_file_replaces_its_sample(archive, tmp_path):
    folder, store = shutil.copytree(archive, tmp_path / "archive"), tmp_path / "samples.zarr"
    ingest(folder, store)
    before = estimate(folder, work_dir=tmp_path / "work")

    def warm(forecast):
        forecast["t"].values += 3

    rewrite(folder / "synthetic_2000010200_f048.nc", warm)
    done = ingest(folder, store)
    assert (done["samples"], done["decoded"], done["replaced"]) == (6, 1, 1)
    fresh = estimate(folder)
    assert (fresh["sample_std_t"] > 1.5 * before["sample_std_t"]).all()
    assert_same_b(estimate(store), fresh)
    assert_same_b(estimate(folder, work_dir=tmp_path / "work"), fresh)


@pytest.mark.parametrize(
    "options",
    [
        {"truncation": 6},
        {"levels": [0.25, 0.75, 0.95]},
        {"variables": ["u", "v", "t"]},
        {"start": "2000-01-04"},
        {"cycles": [12]},
    ],
)
def test_what_a_store_holds_besides_never_leaks(archive, store, tmp_path, options):
    fresh = estimate(archive, **options)
    estimate(archive, work_dir=tmp_path / "work")
    assert_same_b(estimate(archive, work_dir=tmp_path / "work", **options), fresh)
    from_store = estimate(store, **options)
    assert_same_b(from_store, fresh, 1e-4)
    np.testing.assert_allclose(from_store["kept_share_u"], fresh["kept_share_u"], rtol=1e-5)


def test_a_store_is_not_extended_with_other_settings(archive, store):
    with pytest.raises(BstatsError, match=r"T10.*T6.*new path"):
        ingest(archive, store, truncation=6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"truncation": 12}, "cannot give T12"),
        ({"leads": ["24h", "12h"]}, "--leads was settled"),
        ({"start": "2010-01-01"}, "no samples of these dates"),
    ],
)
def test_a_store_refuses_what_it_cannot_give(store, options, words):
    with pytest.raises(BstatsError, match=words):
        estimate(store, **options)


def test_a_folder_that_is_no_store_is_left_alone(archive, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(BstatsError, match="not a sample store"):
        ingest(archive, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]


def test_a_newer_store_is_refused(store):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 99
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(BstatsError, match="Upgrade bstats"):
        estimate(store)


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_text("x")])
def test_a_damaged_sample_is_named_and_mended(archive, store, reference, damage):
    damage(next(store.glob("case_*/t/c.*")))
    with pytest.raises(BstatsError, match=r"case_.* is damaged"):
        estimate(store)
    assert ingest(archive, store)["decoded"] == 1
    assert_same_b(estimate(store), reference)


def test_jobs_at_once_fill_one_store(archive, reference, tmp_path):
    store = tmp_path / "samples.zarr"
    shares = [["--part", "1/2"], ["--part", "2/2"], []]
    jobs = [subprocess.Popen([*COMMAND, "ingest", archive, "-o", store, *part]) for part in shares]
    assert [job.wait() for job in jobs] == [0, 0, 0]
    assert not list(tmp_path.rglob("*.partial"))
    assert_same_b(estimate(store), reference)


def test_parts_divide_the_archive(archive, tmp_path):
    done = [ingest(archive, tmp_path / "s.zarr", part=f"{k}/4") for k in (1, 2, 3, 4)]
    assert [(step["decoded"], step["samples"]) for step in done] == [(2, 2), (2, 4), (1, 5), (1, 6)]
    with pytest.raises(BstatsError, match="K from 1 to N"):
        ingest(archive, tmp_path / "s.zarr", part="0/4")


@pytest.mark.parametrize(("limit", "named"), [(1500, "work"), (20_000, "B.nc")])
def test_a_full_disk_spares_the_earlier_output(archive, tmp_path, limit, named):
    resource = pytest.importorskip("resource")
    output = tmp_path / "B.nc"
    output.write_text("earlier")
    result = subprocess.run(
        [*COMMAND, "estimate", archive, "--work-dir", tmp_path / "work", "-o", output],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert f"Cannot write {tmp_path / named}" in result.stderr
    assert "Traceback" not in result.stderr
    assert output.read_text() == "earlier"
    assert not list(tmp_path.rglob("*partial*"))


def test_a_b_file_is_read_where_hdf5_gets_no_lock(reference, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    reference.to_netcdf(tmp_path / "B.nc")
    with (tmp_path / "B.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        shown = subprocess.run([*COMMAND, "show", file.name], capture_output=True, text=True)
    assert "from 6 samples" in shown.stdout, shown.stderr
