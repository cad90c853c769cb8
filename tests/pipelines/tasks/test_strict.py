"""What a run that nobody watches must not pass over."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.formats.b_file import notes_of
from bstats.pipelines.tasks import estimate as estimation
from bstats.pipelines.tasks.analyse import analyse
from bstats.pipelines.tasks.estimate import estimate
from bstats.pipelines.tasks.ingest import ingest
from bstats.validation.calibration.calibration import calibrate
from bstats.validation.draws import sample
from tests.analysis import cases
from tests.pipelines.helpers import hole, rewrite
from tests.pipelines.tasks.test_analyse import folder  # noqa: F401
from tests.support import as_b, small_space

pytestmark = pytest.mark.usefixtures("rough_background_check", "rough_figures")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    latitude, longitude = rng.uniform(-80, 80, 30), rng.uniform(0, 360, 30)
    value = cases.atmosphere("ps", latitude, longitude) + rng.normal(0, 80, 30)
    columns = {"lat": latitude, "lon": longitude, "value": value, "error": 60.0}
    return pd.DataFrame({"variable": "ps", **columns})


@pytest.fixture
def run(folder, bstats, tmp_path):  # noqa: F811
    def run(table, *options):
        table.to_csv(tmp_path / "obs.csv", index=False)
        (tmp_path / "a.nc").unlink(missing_ok=True)
        inputs = "--background", folder / "background.nc", "--observations", tmp_path / "obs.csv"
        result = bstats("analyse", folder / "B.nc", *inputs, "-o", tmp_path / "a.nc", *options)
        assert (tmp_path / "a.nc").exists() == (result.code == 0)
        return result

    return run


def test_a_good_table_passes_in_silence_and_repeats_add_nothing(run, table):
    good, repeated = run(table, "--strict", "--json"), run(pd.concat([table] * 3), "--json")
    assert good.code == 0
    assert "warning" not in good.err
    assert "60 of 90 observations not used: repeats an earlier row" in repeated.err
    assert repeated.json["observation_cost"] == pytest.approx(good.json["observation_cost"])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"value": -888888}, [], "No observation could be used"),
        ({}, ["--max-iterations", 1, "--outer-loops", 1], "NOT CONVERGED"),
        ({"error": 0.6}, [], "observations of ps seem to be in hPa"),
        ({"lat": ["north", *range(29)]}, ["--skip-bad"], "skipped 1 unreadable row (2)"),
    ],
)
def test_strict_fails_where_the_analysis_warns(run, table, change, options, words):
    lenient, strict = (run(table.assign(**change), *options, *more) for more in ([], ["--strict"]))
    assert (lenient.code, strict.code) == (0, 1)
    assert words in lenient.err
    assert words in strict.err.splitlines()[-1]


def test_an_analysis_of_nothing_has_not_converged(folder, table):  # noqa: F811
    result = analyse(folder / "B.nc", folder / "background.nc", table.assign(value=-999))
    assert result.attrs["converged"] == 0
    assert set(result["observation_rejection"].values) == {"missing-value code"}


def test_calibrate_refuses_other_units_and_leaves_out_codes():
    b, rng = as_b(cases.sphere_chain(6)), np.random.default_rng(0)
    columns = {"lat": rng.uniform(-80, 80, 400), "lon": rng.uniform(0, 360, 400)}
    table = pd.DataFrame({"variable": "ps", **columns, "omb": rng.normal(0, 120, 400)})
    table["time"] = np.arange(400) // 100
    in_hpa, expected = table.assign(omb=table.omb / 100), table.omb.std(ddof=0)
    for wrong in in_hpa, pd.concat([table[:300], in_hpa[300:]]):
        with pytest.raises(BstatsError, match="seem to be in hPa"):
            calibrate(b, wrong)
    assert calibrate(b, in_hpa.assign(units="hPa"))["innovation_std"] == pytest.approx(expected)
    found = calibrate(b, pd.concat([table, table[:20].assign(omb=-999)]))
    assert found["innovation_std"] == pytest.approx(expected)
    assert "20 of 420 innovations not used: missing-value code" in found.attrs["notes"]


def test_parts_that_never_ran_are_named(archive, bstats, reference, tmp_path):
    store, output = tmp_path / "s.zarr", tmp_path / "out.nc"
    for part in 1, 2, 4:
        ingest(archive, store, part=f"{part}/5")
    lenient = bstats("estimate", store, "-o", output)
    assert lenient.code == 0
    assert "parts 3/5, 5/5 of a job array" in lenient.err
    assert "3/5" in xr.load_dataset(output).attrs["notes"]
    reference.to_netcdf(b := tmp_path / "B.nc")
    for command in ["estimate"], ["regress"], ["compare", b, b, "--on"]:
        strict = bstats(*command, store, "-o", tmp_path / "never.nc", "--strict")
        assert (strict.code, "3/5" in strict.err) == (1, True)
    assert not (tmp_path / "never.nc").exists()
    # Dates that are not asked for are not missed.
    estimate(store, end=str(reference["valid_time"].values[1]), strict=True)
    ingest(archive, store, part="3/5")
    with pytest.raises(BstatsError, match="part 5/5 of"):
        estimate(store, strict=True)
    ingest(archive, store)
    assert estimate(store, strict=True).attrs["samples"] == 6
    # A part with nothing new to decode has left no gap by not running.
    ingest(archive, store, part="1/3")
    estimate(store, strict=True)


def test_a_part_that_never_ran_on_changed_files_is_named(archive, tmp_path):
    store, mended = tmp_path / "s.zarr", shutil.copytree(archive, tmp_path / "mended")
    ingest(archive, store)
    for part in 1, 3:
        ingest(mended, store, part=f"{part}/3")
    with pytest.raises(BstatsError, match=r"outdated samples of 2 times.*part 2/3 of"):
        estimate(store, strict=True)
    # Either way the store is of one archive again.
    for source, part in (mended, "2/3"), (archive, None):
        ingest(source, store, part=part)
        assert estimate(store, strict=True).attrs["samples"] == 6


def test_a_skipped_sample_can_be_given_up(archive, tmp_path):
    copy, store = shutil.copytree(archive, tmp_path / "archive"), tmp_path / "s.zarr"
    rewrite(bad := copy / "synthetic_2000010200_f048.nc", hole)
    ingest(copy, store, skip_bad=True)
    bad.unlink()
    ingest(copy, store, strict=True)
    with pytest.raises(BstatsError, match="for good, remove") as refusal:
        estimate(store, strict=True)
    (record,) = store.glob("level/*skipped*")
    assert str(record) in str(refusal.value)
    record.unlink()
    assert estimate(store, strict=True).attrs["samples"] == 5


def test_a_store_remembers_what_ingest_skipped_and_warned_of(archive, bstats, tmp_path):
    copy, store = shutil.copytree(archive, tmp_path / "archive"), tmp_path / "s.zarr"
    name = "synthetic_2000010200_f048.nc"
    rewrite(copy / name, hole)
    max(copy.glob("*_f024.nc")).unlink()
    assert bstats("ingest", copy, "-o", store, "--skip-bad").code == 0
    assert bstats("ingest", copy, "-o", store, "--skip-bad", "--strict").code == 1
    notes = notes_of(estimate(store))
    assert sum(note.startswith("Skipped") and name in note for note in notes) == 1
    assert "1 forecasts had no partner." in notes
    assert not any("lacks samples" in note for note in notes)
    for source, options in (store, {}), (copy, {"skip_bad": True}):
        with pytest.raises(BstatsError, match=f"strict.*{name}"):
            estimate(source, strict=True, **options)
    for path in copy / name, copy / max(archive.glob("*_f024.nc")).name:
        shutil.copy(archive / path.name, path)
    ingest(copy, store, strict=True)
    assert not [n for n in notes_of(estimate(store, strict=True)) if "partner" in n or name in n]


@pytest.fixture(scope="module")
def draws():
    return sample(as_b(synthetic_chain(small_space(10), 1500e3)), 30).drop_attrs(deep=False)


@pytest.mark.parametrize("offset", [0, 1e3])
def test_potentials_give_the_b_of_their_winds(draws, offset):
    """Whatever the global means of ψ and χ, which are arbitrary."""
    shifted = draws.assign(chi=draws["chi"] + offset * np.sin(draws["member"]))
    shifted["chi"].attrs = draws["chi"].attrs
    options = {"method": "differences", "model": "ecmwf", "truncation": 10, "strict": True}
    winds, potentials = (
        estimate(shifted[[*names, "t", "ps"]], **options) for names in ("uv", ("psi", "chi"))
    )
    np.testing.assert_allclose(potentials["implied_std_t"], winds["implied_std_t"], rtol=0.02)


@pytest.mark.parametrize(("factor", "warns"), [(1, False), (2, True), (0.5, True)])
def test_a_b_far_from_its_samples_is_warned_of(archive, monkeypatch, factor, warns):
    """The scaling is meant, and a fit that is out by `factor` is not."""
    real = estimation._implied_figures
    monkeypatch.setattr(
        estimation,
        "_implied_figures",
        lambda chain, job: real(replace(chain, scaling=chain.scaling * factor**2), job),
    )
    assert ("does not give back" in estimate(archive, scaling=0.1).attrs["notes"]) == warns
    if warns:
        with pytest.raises(BstatsError, match="does not give back"):
            estimate(archive, strict=True)
