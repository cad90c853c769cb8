"""Times near the hour, and the advice where an archive gives no samples."""

import re
from datetime import timedelta

import pytest
import xarray as xr

from bstats.pipelines import inspect
from bstats.pipelines.archive.decoding.state import read_state
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.weather import FIRST, forecast, runs
from tests.pipelines.archive.writers import grib, name_of, put, weatherbench


def late(start, lead, seconds, member=0):
    dataset = forecast(start, lead, member)
    time = start + timedelta(hours=lead, seconds=seconds)
    return dataset.assign_coords(time=((), time, dataset.time.attrs))


def test_late_and_early_output_pairs_up(tmp_path, expected):
    for run, seconds in zip(runs(), (54, 108, 0, -7, 240, 0), strict=True):
        put(tmp_path / name_of(*run), late(*run, seconds))
    assert_same(samples(tmp_path), expected, 1e-9)
    archive = archive_of(tmp_path)
    assert archive.cases[0].time == FIRST.isoformat()
    assert any("up to 240 s" in note and "4 files" in note for note in archive.notes)


def test_grib_is_treated_alike(tmp_path):
    for start, lead in runs(1):
        messages = grib(start, lead, stepUnits=0, endStep=60 * lead + lead // 24)
        put(tmp_path / name_of(start, lead, ".grib"), b"".join(messages))
    found = inspect(tmp_path)
    assert found["samples"] == 1
    assert any("up to 120 s" in note for note in found["notes"])


@pytest.mark.parametrize("name", ["{0}/out.nc", "out_2020-01-03_06:00:{1:02}_mem{0}.nc"])
def test_members_that_are_late_by_different_amounts_are_one_ensemble(tmp_path, name):
    for number, seconds in enumerate((0, 8, 41)):
        put(tmp_path / name.format(number, seconds), late(FIRST, 6, seconds, number))
    assert [len(case.members) for case in archive_of(tmp_path, method="ensemble").cases] == [3]


@pytest.mark.parametrize(
    ("lead", "seconds", "meant"),
    [
        (1, (-120, 0, 120), (-120, 0, 120)),
        (1, (-240, -120, 120), (-240, -120, 120)),
        (1, (0, 20, 40, 600), (0, 20, 40, 600)),
        (1, (-893, 14, 921), (-893, 0, 921)),
        (1, (300,), (300,)),
        (0, (180,), (180,)),
    ],
)
def test_output_that_is_more_frequent_is_not_merged(tmp_path, lead, seconds, meant):
    for index, offset in enumerate(seconds):
        put(tmp_path / f"{index}.nc", late(FIRST, lead, offset)[["ps"]])
    leads = inspect(tmp_path)["leads_present"]
    assert [round(3600 * (one - lead)) for one in leads] == list(meant)


def test_a_lead_that_is_asked_for_and_a_single_state_keep_their_times():
    dataset = late(FIRST, 1, 120)
    assert inspect(dataset, method="ensemble", leads="62min")["leads_present"] == [62 / 60]
    assert read_state(dataset).time == "2020-01-03T01:02:00"


def test_the_leads_that_are_advised_give_pairs():
    dataset = weatherbench(4)
    why = inspect(dataset, leads="12h 6h")["why_no_samples"]
    assert inspect(dataset, leads=re.search(r"--leads (\w+ \w+)", why)[1])["samples"] == 4


def test_a_method_that_cannot_work_is_not_advised():
    assert "nmc" not in inspect(forecast(FIRST, 24), method="ensemble")["why_no_samples"]
    assert "ensemble" not in inspect(forecast(FIRST, 24))["why_no_samples"]


def test_a_file_for_each_lead_gets_a_template_that_works(tmp_path, expected):
    for lead in 24, 48:
        parts = [forecast(*run).drop_vars("reftime") for run in runs() if run[1] == lead]
        units = f"hours since {FIRST - timedelta(hours=lead)}"
        put(
            tmp_path / f"f{lead:03}.nc",
            xr.concat(parts, "time"),
            encoding={"time": {"units": units}},
        )
    template = re.search(r"--path-template '(.*?)'", " ".join(inspect(tmp_path)["notes"]))[1]
    assert_same(samples(tmp_path, path_template=template), expected, 1e-9)


def test_what_the_files_hold_is_listed_with_the_cure(tmp_path):
    source = forecast(FIRST, 24)[["t"]]
    unknown = source.assign(t=source.t.drop_attrs(deep=False)).rename(t="warmth")
    assert "warmth(level, lat, lon)" in inspect(unknown)["why_no_samples"]
    assert inspect(unknown, names={"t": "warmth"})["variables"] == {"t": 3}
    unplaced = source.drop_attrs().rename(lat="row", lon="column")
    assert "no latitudes and longitudes for t" in inspect(unplaced)["why_no_samples"]
    names = {"latitude": "row", "longitude": "column"}
    assert inspect(unplaced, names=names)["variables"] == {"t": 3}
