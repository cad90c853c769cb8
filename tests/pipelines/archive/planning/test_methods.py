"""Pairing, ensembles, ready-made differences and selection."""

from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.reading import archive_of, assert_same, decode, samples
from tests.pipelines.archive.weather import FIRST, forecast
from tests.pipelines.archive.writers import netcdf_archive, put

BOX = {"box": "-50 50 0 90"}


def ensemble(start=FIRST, lead=6, members=3):
    states = [forecast(start, lead, member) for member in range(members)]
    return xr.concat(states, "number", coords="minimal", compat="override").assign_coords(
        number=range(members)
    )


def inside(dataset):
    return dataset.sel(lat=slice(-50, 50), lon=slice(0, 90))


def test_members_are_taken_about_their_mean():
    dataset = ensemble()
    truth = inside(dataset - dataset.mean("number"))
    found = samples(dataset, method="ensemble", **BOX)
    assert_same(found, {name: truth[name].values for name in "uvtq"}, 1e-5, names="uvtq")


def test_ensembles_of_two_runs_at_one_valid_time_stay_apart(tmp_path):
    put(tmp_path / "a.nc", ensemble(FIRST, 6))
    put(tmp_path / "b.nc", ensemble(FIRST - timedelta(hours=6), 12))
    cases = archive_of(tmp_path, method="ensemble").cases
    assert [(case.time, case.members[0]) for case in cases] == [
        ("2020-01-03T06:00:00", "0"),
        ("2020-01-03T06:00:00", "0 +12 h"),
    ]
    assert len(archive_of(tmp_path, method="ensemble", leads="12h").cases) == 1


def test_members_are_told_apart_by_file_folder_or_template(tmp_path):
    truth = samples(ensemble(), method="ensemble")
    for member in range(3):
        state = forecast(FIRST, 6, member)
        put(tmp_path / "files" / f"m{member}.nc", state)
        for name in state.data_vars:
            put(tmp_path / "folders" / f"m{member}" / f"{name}.nc", state[[name]])
        timeless = state.drop_vars(["time", "reftime"])
        put(tmp_path / "paths" / "20200103" / "00" / f"mem{member:03d}_f006.nc", timeless)
    assert_same(samples(tmp_path / "files", method="ensemble"), truth)
    assert_same(samples(tmp_path / "folders", method="ensemble"), truth)
    template = "{start:%Y%m%d}/{start:%H}/mem{member}_f{lead}.nc"
    (case,) = archive_of(tmp_path, method="ensemble", path_template=template, members="0,2").cases
    assert (case.time, case.members) == ("2020-01-03T06:00:00", ("0", "2"))
    assert_same(samples(tmp_path, method="ensemble", path_template=template), truth)


def test_each_member_has_its_own_pairs(tmp_path):
    for run in weather.runs(1):
        put(tmp_path / writers.name_of(*run), ensemble(*run, members=2))
    assert [case.members for case in archive_of(tmp_path).cases] == [("0",), ("1",)]


def perturbations():
    states = [forecast(*run).drop_vars(["time", "reftime"]) for run in weather.runs()]
    return xr.concat([a - b for a, b in zip(states[::2], states[1::2], strict=True)], "sample")


def test_ready_made_differences(tmp_path, expected):
    dataset = perturbations()
    dataset.t.attrs["units"] = "degC"
    linear = {name: expected[name] for name in ("psi", "chi", "t", "q", "ps")}
    assert_same(samples(dataset, method="differences"), linear)
    for index in range(3):
        put(tmp_path / f"t{index + 9}.nc", dataset[["t", "q", "ps"]].isel(sample=index))
        put(tmp_path / f"uv{index + 9}.nc", dataset[["u", "v"]].isel(sample=index))
    assert_same(samples(tmp_path, method="differences"), linear)
    times = [case.time for case in archive_of(tmp_path, method="differences").cases]
    assert times == ["000001", "000002", "000003"]


def test_differences_of_potentials_on_a_bare_grid_are_left_as_they_are():
    rng = np.random.default_rng(0)
    dims = "sample", "level", "y", "x"
    dataset = xr.Dataset({n: (dims, rng.normal(size=(2, 3, 6, 8))) for n in ("psi", "chi", "t")})
    dataset["height"] = "level", [10.0, 500.0, 3000.0]
    archive = archive_of(dataset.assign_attrs(DX=3e4), method="differences")
    assert archive.space.geometry.flat
    assert archive.space.geometry.spacing == pytest.approx((3e4, 3e4))
    assert "no map projection" in " ".join(archive.notes)
    np.testing.assert_allclose(decode(archive)[1].fields["psi"], dataset.psi[1, ::-1], 1e-6)


def test_full_fields_are_not_taken_for_differences(plain):
    with pytest.raises(BstatsError, match="impossible for a difference"):
        samples(plain, method="differences")


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"start": "2020010312"}, ["03T12", "04T00"]),
        ({"end": "2020-01-03"}, ["03T00", "03T12"]),
        ({"end": "2020-01-03T00:00"}, ["03T00"]),
        ({"cycles": "00Z", "months": "Jan"}, ["03T00", "04T00"]),
    ],
)
def test_selection_by_valid_time(plain, options, times):
    assert [case.time[8:13] for case in archive_of(plain, **options).cases] == times


@pytest.mark.parametrize(
    ("variables", "formed"),
    [("t", "t"), ("u", "psi chi"), ("q", "q lnq rh"), ("rh lnps", "rh lnps"), ("ps", "ps lnps")],
)
def test_selection_of_variables_changes_no_values(plain, expected, variables, formed):
    assert_same(samples(plain, variables=variables), {n: expected[n] for n in formed.split()}, 1e-9)


@pytest.mark.parametrize("levels", ["500 hPa, 850 hPa", "50000Pa 850", "400..1000hPa", [850, 500]])
def test_selection_of_levels(plain, levels):
    assert archive_of(plain, levels=levels).space.levels.values == (500, 850)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"levels": "700hPa"}, "no level 700hPa.*250, 500, 850"),
        ({"level_type": "hybrid"}, "no hybrid levels"),
        ({"months": 7}, "No pairs.*Widen the selection by months"),
        ({"leads": "12 6"}, "leads present are 24 h, 48 h"),
        ({"method": "ensemble"}, "no time has two or more members"),
        ({"rim": 2}, "global grid has no rim"),
        ({"truncation": 40}, "finer than the archive"),
    ],
)
def test_impossible_requests(plain, options, words):
    with pytest.raises(BstatsError, match=words):
        archive_of(plain, **options)


def test_a_variable_that_is_asked_for_must_be_there(tmp_path):
    netcdf_archive(tmp_path, lambda dataset: dataset[["t"]], pairs=1)
    assert "no wind" in " ".join(archive_of(tmp_path).notes)
    with pytest.raises(BstatsError, match=r"no wind.*they hold t"):
        archive_of(tmp_path, variables="u v t")


def test_a_fingerprint_changes_with_the_file_and_with_its_treatment(netcdf_copy):
    def fingerprints(**options):
        return [case.fingerprint for case in archive_of(netcdf_copy, **options).cases]

    before = fingerprints()
    assert fingerprints() == before
    assert not set(fingerprints(units={"q": "g/kg"})) & set(before)
    run = weather.runs()[0]
    put(netcdf_copy / writers.name_of(*run), forecast(*run, member=1))
    assert [a == b for a, b in zip(fingerprints(), before, strict=True)] == [False, True, True]
