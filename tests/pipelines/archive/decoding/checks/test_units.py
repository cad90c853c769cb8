"""Units from magnitudes, and what a correction does to stores and to an analysis."""

import json
import logging

import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.pipelines import estimate, ingest, inspect
from bstats.pipelines.archive.decoding.contents import assemble
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.archive.planning.pairing import pair
from bstats.pipelines.archive.planning.plan import plan
from bstats.pipelines.archive.planning.survey import survey
from bstats.pipelines.archive.readers.arrays import ArrayLocator
from bstats.pipelines.settings.schema import resolve_settings
from tests.pipelines.archive.decoding.checks.air import archive, column, found, of
from tests.pipelines.archive.reading import archive_of, assert_same, samples

HPA = {"level": [200, 500, 850, 1000], "units": "hPa"}


def stored(factor, units, name="rh"):
    def change(dataset):
        values = dataset[name].copy(data=dataset[name].values * factor)
        return dataset.assign({name: values.assign_attrs(units=units)})

    return change


FRACTION_CALLED_PER_CENT = stored(0.01, "%")


@pytest.mark.parametrize("change", [FRACTION_CALLED_PER_CENT, stored(1, "1")])
def test_relative_humidity_in_the_other_unit_is_corrected(tmp_path, change):
    right = archive(tmp_path / "right", of("t", "rh"), **HPA)
    wrong = archive(tmp_path / "wrong", of("t", "rh"), change=change, **HPA)
    assert_same(samples(wrong), samples(right))
    assert [found(one, "units")[0] for one in (right, wrong)] == ["passed", "corrected"]


@pytest.mark.parametrize("rows", [3, 9, 12])
@pytest.mark.parametrize("fill", [-999, 9999])
def test_an_undeclared_fill_value_is_not_taken_for_per_cent(fill, rows):
    dataset = column(of("t", "rh"), **HPA)
    dataset.rh[-1, :rows] = fill
    with pytest.raises(BstatsError, match="impossible"):
        read_state(dataset)


def test_a_level_below_the_ground_does_not_stop_the_check():
    dataset = FRACTION_CALLED_PER_CENT(column(of("t", "rh"), **HPA))
    state = read_state(dataset.where(dataset.level < 1000), levels="500hPa 850hPa")
    np.testing.assert_allclose(state.fields["rh"].mean(axis=(1, 2)), [0.45, 0.65], 1e-3)


def test_a_dry_stratosphere_is_left_alone():
    dataset = column({"t": [228, 215], "rh": [0.05, 1.1]}, [10, 50], units="hPa")
    state = read_state(dataset)
    np.testing.assert_allclose(state.fields["rh"][1].mean(), 0.011, 1e-3)
    assert not state.warnings


def test_the_users_units_win_with_a_warning():
    dataset = FRACTION_CALLED_PER_CENT(column(of("t", "rh"), **HPA))
    state = read_state(dataset, units={"rh": "%"})
    assert state.fields["rh"].max() < 0.01
    assert 'units: {rh: "1"}' in state.warnings[0]
    cured = read_state(dataset, units={"rh": "1"})
    assert (cured.fields["rh"].max() > 0.7, cured.warnings) == (True, ())


@pytest.mark.parametrize("day", [3, 4])
def test_units_that_change_within_the_archive_are_refused(tmp_path, day):
    def change(dataset):
        return FRACTION_CALLED_PER_CENT(dataset) if dataset.time.dt.day == day else dataset

    archive(tmp_path, of("t", "rh"), pairs=4, change=change, **HPA)
    with pytest.raises(BstatsError, match="differ in their units"):
        archive_of(tmp_path)
    assert len(archive_of(tmp_path, start="2020-01-04").cases) == 2


def test_an_analysis_is_written_in_the_files_own_unit():
    dataset = FRACTION_CALLED_PER_CENT(column(of("t", "rh"), **HPA))
    state = read_state(dataset)
    changed = state.as_dataset({"rh": state.fields["rh"] + 0.1})
    np.testing.assert_allclose(changed.rh - dataset.rh, 0.1, 1e-4)


def test_q_in_kilograms_that_is_called_grams():
    dataset = stored(1, "g kg-1", "q")(column(of("t", "q"), **HPA))
    assert "units: {q: kg/kg}" in read_state(dataset).warnings[0]
    assert not read_state(dataset, units={"q": "kg/kg"}).warnings


def test_check_lists_impossible_values_as_a_problem():
    dataset = stored(1, "degC", "t")(column(of("t"), **HPA))
    assert "impossible" in inspect(dataset, check=True)["problems"][0]


def packed(dataset):
    """Over each file's own range, as the Climate Data Store does."""
    low, high = float(dataset.q.min()), float(dataset.q.max())
    scaling = {"scale_factor": (high - low) / 65001, "add_offset": (high + low) / 2}
    dataset.q.encoding = {"dtype": "i2", "_FillValue": -32768, **scaling}
    return dataset


@pytest.mark.parametrize(("top", "warns"), [(1.5e-7, True), (2e-5, False)])
def test_q_within_a_packing_step_of_zero(tmp_path, top, warns):
    def change(dataset):
        dataset.q[0] *= np.linspace(0, 2, dataset.lon.size) if warns else 1
        return packed(dataset)

    archive(tmp_path, of("t") | {"q": [top, 8e-4, 4e-3, 7e-3]}, change=change, **HPA)
    warnings = archive_of(tmp_path).warnings
    assert ["--levels 500-1000hPa" in text for text in warnings] == [True] * warns
    assert not archive_of(tmp_path, levels="500-1000hPa").warnings


def test_a_dry_level_stays_dry_through_packing(tmp_path):
    archive(tmp_path, of("t") | {"q": [0, 8e-4, 4e-3, 7e-3]}, pairs=4, change=packed, **HPA)
    assert found(tmp_path, "units")[0] == "corrected"
    lnq = samples(tmp_path)["lnq"]
    assert (lnq[:, 0].any(), lnq[:, 1].any()) == (False, True)


def test_q_that_is_zero_by_right_is_no_matter(tmp_path):
    archive(tmp_path, of("t") | {"q": [0, 3e-6, 4e-3, 7e-3]}, **HPA)
    assert not archive_of(tmp_path).warnings


@pytest.mark.parametrize(("factor", "is_kept"), [(1, True), (0.01, False)])
def test_only_a_correction_changes_the_fingerprints(tmp_path, factor, is_kept):
    archive(tmp_path, of("t", "rh"), change=stored(factor, "%"), **HPA)
    paired = pair(survey(resolve_settings(tmp_path, {})))
    unchecked, checked = assemble(paired, plan(paired)), archive_of(tmp_path)
    for before, after in zip(unchecked.cases, checked.cases, strict=True):
        assert (before.fingerprint == after.fingerprint) == is_kept


def test_the_parts_of_a_job_array_decide_alike(tmp_path):
    source = archive(tmp_path / "a", of("t", "rh", upwards=True), change=FRACTION_CALLED_PER_CENT)
    for part in "2/2", "1/2":
        ingest(source, tmp_path / "s.zarr", part=part, workers=1)
    whole = ingest(source, tmp_path / "s.zarr", workers=1)
    assert (whole["decoded"], whole["reused"]) == (0, 2)


def test_a_first_forecast_without_values_gives_way_to_the_next(tmp_path):
    def change(dataset):
        is_first = dataset.reftime == np.datetime64("2020-01-01")
        return FRACTION_CALLED_PER_CENT(dataset.where(~is_first))

    archive(tmp_path, of("t", "rh"), change=change, **HPA)
    assert found(tmp_path, "units", skip_bad=True)[0] == "corrected"


def test_the_checks_read_few_fields_and_plain_inspect_none(tmp_path, monkeypatch):
    profiles = {name: np.repeat(values, 10) for name, values in of("t", "q").items()}
    archive(tmp_path, profiles, np.linspace(200, 1000, 40).tolist(), pairs=3, units="hPa")
    read, original = [], ArrayLocator.read

    def counting(self, opened, position, indices):
        read.extend(indices)
        return original(self, opened, position, indices)

    monkeypatch.setattr(ArrayLocator, "read", counting)
    assert (inspect(tmp_path)["checks"], read) == (None, [])
    archive_of(tmp_path)
    # Of the first, the middle and the last forecast.
    assert 0 < len(read) <= 3 * 6


def test_warnings_reach_the_log_and_the_b_file(tmp_path, caplog):
    archive(tmp_path / "a", {"t": [250, 251]}, pairs=4)
    with caplog.at_level(logging.INFO, "bstats"):
        estimate(tmp_path / "a", tmp_path / "B.nc", workers=1)
    (record,) = (one for one in caplog.records if "first_level" in one.getMessage())
    assert record.levelno == logging.WARNING
    assert record.getMessage() in json.loads(xr.load_dataset(tmp_path / "B.nc").attrs["notes"])


def test_the_command_names_every_check(bstats, tmp_path):
    archive(tmp_path, {"t": [250, 251]})
    checks = bstats("inspect", tmp_path, "--check", "--json").json["checks"]
    assert {one["check"]: one["outcome"] for one in checks} == {
        "level_order": "warning",
        **dict.fromkeys(("grid", "wind_axes", "spectral_winds"), "not_run"),
        "units": "passed",
    }
    result = bstats("inspect", tmp_path, "--check")
    assert (result.code, result.out.count("first_level: bottom")) == (0, 1)
    assert bstats("inspect", tmp_path, "--strict").code == 1
