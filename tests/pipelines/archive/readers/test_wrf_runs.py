"""WRF's run folders, and wrfout that other tools have cut."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.pipelines import inspect
from bstats.pipelines.archive.decoding.state import read_state
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.weather import FIRST
from tests.pipelines.archive.writers import WRF_PROJECTION, put, wrf_truth, wrfout


def member(number, lead=1):
    """Other members are the weather of other leads."""
    dataset = wrfout(FIRST, [lead + number])
    return dataset.assign(Times=wrfout(FIRST, [lead]).Times)


def run_folders(root, count=3):
    for number in range(count):
        folder, first = root / f"mem{number}", member(10 + number, 0)
        put(folder / "wrfinput_d01", first)
        put(folder / "initial.nc", first.assign_attrs(TITLE=" OUTPUT FROM IDEAL V4 PREPROCESSOR"))
        put(folder / "wrfbdy_d01", first[["Times"]].assign(U_BXS=first.U))
        put(folder / "wrfout_d01_2020-01-03_00:00:00", first)
        put(folder / "wrfout_d01_2020-01-03_01:00:00", member(number))
        put(folder / "wrfrst_d01_2020-01-03_01:00:00", member(number))
        put(folder / "rsl.out.0000", "SUCCESS COMPLETE WRF")
    return root


def test_each_run_folder_is_one_member(tmp_path):
    found = samples(run_folders(tmp_path), method="ensemble")
    truth = np.array([wrf_truth(FIRST, 1 + number)["t"] for number in range(3)])
    assert_same(found, {"t": truth - truth.mean(axis=0)}, names=["t"])
    notes = " ".join(inspect(tmp_path, method="ensemble")["notes"])
    assert all(word in notes for word in ("wrfinput", "wrfrst", "0 h is left out"))
    assert inspect(tmp_path, method="ensemble", leads="0h")["samples"] == 3
    assert inspect(f"{tmp_path}/*/wrfinput_d01", method="ensemble")["samples"] == 3


def test_files_that_were_joined_along_a_new_dimension_are_members():
    joined = xr.concat([member(number) for number in range(3)], "member")
    truth = np.array([wrf_truth(FIRST, 1 + number)["t"] for number in range(3)])
    assert_same(samples(joined, method="ensemble"), {"t": truth - truth.mean(axis=0)}, names=["t"])


def test_a_surface_pressure_of_zero_is_left_out(tmp_path):
    for number in range(3):
        put(tmp_path / f"{number}" / "wrfout_d01", member(number).assign(PSFC=lambda d: 0 * d.PSFC))
    assert {"u", "t", "ps"} & set(samples(tmp_path, method="ensemble")) == {"u", "t"}
    assert any("PSFC is left out" in note for note in archive_of(tmp_path, method="ensemble").notes)


def as_cdo_leaves_it(dataset, attrs, value):
    name = "XTIME" if value else "Times"
    dataset = dataset.drop_vars(["Times", "ZNU", "P_TOP"]).rename(Time=name)
    dataset = dataset.assign(XLAT=dataset.XLAT[0], XLONG=dataset.XLONG[0])
    return dataset.assign_coords({name: (name, [value], attrs)})


def test_xtime_stands_in_for_times(tmp_path):
    whole = wrfout(FIRST, [12])
    cut = as_cdo_leaves_it(whole, {"units": "minutes since 2020-01-03 00:00:00"}, 720.0)
    state, truth = read_state(put(tmp_path / "a.nc", cut)), read_state(whole)
    assert state.forecast.moment == truth.forecast.moment
    assert_same(state.fields, truth.fields, 1e-7)


def test_a_file_that_has_lost_its_time_takes_it_from_its_path(tmp_path):
    cut = as_cdo_leaves_it(wrfout(FIRST, [12]), {"units": "day as %Y%m%d.%f"}, 0.0)
    path = put(tmp_path / "2020010312.nc", cut)
    assert inspect(path)["leads_present"] == []
    assert inspect(path, path_template="{valid}.nc")["leads_present"] == [12]


def test_a_stale_spacing_is_corrected_from_the_latitudes():
    whole = wrfout(FIRST, [12])
    thin = whole.isel({dim: slice(None, None, 2) for dim in whole.dims if dim[:4] in "sout west"})
    state = read_state(thin)
    np.testing.assert_allclose(state.grid.points(), (thin.XLAT[0], thin.XLONG[0]), atol=1e-4)
    assert any("50 km apart" in note and "100 km apart" in note for note in state.notes)
    assert not any("XLAT" in note for note in read_state(whole).notes)


def test_a_cut_file_without_latitudes_is_warned_of():
    bare = wrfout(FIRST, [12]).drop_vars(["XLAT", "XLONG"]).assign_attrs(CEN_LAT=45, CEN_LON=-95)
    for columns, count in (11, 0), (21, 1):
        dataset = bare.assign_attrs({"WEST-EAST_GRID_DIMENSION": columns})
        assert sum("keep XLAT" in note for note in read_state(dataset).notes) == count


def test_a_wrong_map_is_refused_with_a_cure_that_works():
    whole = wrfout(FIRST, [12])
    with pytest.raises(BstatsError, match=r"XLAT and XLONG form no.*'projection'"):
        read_state(whole.assign_attrs(STAND_LON=-60.0))
    state = read_state(whole.assign_attrs(STAND_LON=-60.0), projection=WRF_PROJECTION)
    np.testing.assert_allclose(state.grid.points(), (whole.XLAT[0], whole.XLONG[0]), atol=1e-4)


def test_winds_that_were_not_cut_with_the_mass_points_are_refused():
    cut = wrfout(FIRST, [12]).isel(west_east=slice(2, 8))
    with pytest.raises(BstatsError, match=r"11 points along west_east_stag.*--variables t"):
        read_state(cut)
    assert read_state(cut, variables="t").fields["t"].shape == (3, 8, 6)


def test_a_real_file_with_a_false_spacing(data, tmp_path):
    (real,) = (data / "real" / "RAiDER").glob("wrfout*")
    true, path = read_state(real), shutil.copyfile(real, tmp_path / "wrfout_d01")
    with netCDF4.Dataset(path, "a") as file:
        file.DX, file.DY = 1.1 * file.DX, 1.1 * file.DY
    false = read_state(path)
    np.testing.assert_allclose(false.grid.points(), true.grid.points(), atol=1e-3)
    assert [any("XLAT" in note for note in one.notes) for one in (true, false)] == [False, True]


def test_wrfinput_is_the_analysis_where_no_output_is(tmp_path):
    start = FIRST.replace(day=2)
    put(tmp_path / "a" / "wrfout_d01", wrfout(start, [24]))
    put(tmp_path / "b" / "wrfinput_d01", wrfout(FIRST, [0]))
    truth = wrf_truth(start, 24)["t"] - wrf_truth(FIRST, 0)["t"]
    assert_same(samples(tmp_path, leads=["24h", "0h"]), {"t": truth[None]}, names=["t"])


def test_the_archive_tells_a_store_which_initial_states_it_left_out(tmp_path):
    assert archive_of(run_folders(tmp_path), method="ensemble").initial_times == {
        "2020-01-03T00:00:00"
    }
