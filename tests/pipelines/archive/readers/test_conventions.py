"""What CF and the converters of GRIB mean, against the made-up weather or netCDF4's own reading."""

from datetime import datetime, timedelta

import netCDF4
import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.pipelines import inspect
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.settings.times import origin_of, stamp
from tests.pipelines.archive import weather
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.weather import FIRST, LEVELS, forecast, runs
from tests.pipelines.archive.writers import name_of, netcdf_archive, put

NCEP = {"u": "UGRD", "v": "VGRD", "t": "TMP", "q": "SPFH"}
NCEP_1 = {"u": "U_GRD", "v": "V_GRD", "t": "TMP", "q": "SPF_H"}


def since_epoch(time):
    return (time - datetime(1970, 1, 1)).total_seconds()


def bare(start, lead):
    dataset = forecast(start, lead).drop_vars(["time", "reftime"])
    for name in dataset:
        del dataset[name].attrs["standard_name"]
    return dataset


def wgrib2(start, lead, kind=3):
    source = bare(start, lead)
    fields = {
        f"{new}_{level:g}mb": source[old].sel(level=level, drop=True)
        for old, new in NCEP.items()
        for level in LEVELS
    }
    decoys = ("TMP_surface", "TMP_2maboveground", "TMP_tropopause", "TMP_30M0mbaboveground")
    fields |= dict.fromkeys(decoys, fields["TMP_850mb"])
    fields |= {"PRES_surface": source.ps, "PRES_tropopause": source.ps / 5}
    attrs = {
        "units": "seconds since 1970-01-01 00:00:00.0 0:00",
        "reference_time": since_epoch(start),
        "reference_time_type": kind,
    }
    time = "time", [since_epoch(start) + 3600 * lead], attrs
    return xr.Dataset(fields).expand_dims("time").assign_coords(time=time)


def ncl(start, lead, edition=2):
    source = bare(start, lead).rename(level="lv_ISBL0", lat="lat_0", lon="lon_0")
    if edition == 2:
        names = {old: f"{new}_P0_L100_GGA0" for old, new in NCEP.items()}
        names["ps"], decoys = "PRES_P0_L1_GGA0", ("TMP_P8_L100_GGA0_avg", "TMP_P0_L102_GGA0")
    else:
        names = {old: f"{new}_98_ISBL_10" for old, new in NCEP_1.items()}
        names["ps"], decoys = "PRES_98_SFC_10", ("TMP_98_ISBL_ave6h", "TMP_98_GPML_10")
    dataset = source.rename(names).assign(dict.fromkeys(decoys, source.t[::-1].variable))
    for variable in dataset.values():
        variable.attrs |= {
            "initial_time": f"{start:%m/%d/%Y (%H:%M)}",
            "forecast_time": 60 * lead,
            "forecast_time_units": "minutes",
        }
    return dataset


@pytest.mark.parametrize("write", [wgrib2, ncl, lambda *run: ncl(*run, edition=1)])
def test_converted_grib_gives_the_same_differences(tmp_path, expected, write):
    for run in runs():
        put(tmp_path / name_of(*run), write(*run))
    assert_same(samples(tmp_path), expected, 1e-6)
    assert archive_of(tmp_path).cases[0].time == FIRST.isoformat()


@pytest.mark.parametrize(("kind", "leads"), [(3, [24]), (2, [0]), (0, [])])
def test_wgrib2s_reference_time_is_a_start_only_for_one_run(tmp_path, kind, leads):
    assert inspect(put(tmp_path / "a.nc", wgrib2(FIRST, 24, kind)))["leads_present"] == leads


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("2024-01-01 12", "12:00:00"),
        ("2024-1-1T12Z", "12:00:00"),
        ("2024-01-01  12:30:00", "12:30:00"),
        ("2024-01-01_06:00:0.0", "06:00:00"),
        ("20240101T1230", "12:30:00"),
        ("2024-01-01 12:00:00 +01:30", "10:30:00"),
        ("2024-01-01T12:00-6", "18:00:00"),
        ("2024-01-01 12:00:00.0 0:00", "12:00:00"),
        ("2024-01-01 UTC", "00:00:00"),
        ("2024", "00:00:00"),
    ],
)
def test_origins_of_time(text, time):
    assert stamp(origin_of(text, "standard")) == f"2024-01-01T{time}"


@pytest.mark.parametrize("text", ["2024-01-01 noon", "2024-01-01 12:00 PST", "2024-01-01 77"])
def test_an_origin_is_never_read_in_part(text):
    with pytest.raises(ValueError, match=text):
        origin_of(text, "standard")


def test_an_origin_with_an_hour_alone_is_the_start_in_files_and_in_memory(tmp_path):
    time = (), 24.0, {"units": "hours since 2020-01-03 12"}
    path = put(tmp_path / "a.nc", bare(FIRST, 24).assign_coords(time=time))
    for source in path, xr.load_dataset(path):
        moment = read_state(source).forecast.moment
        assert (moment.time, moment.lead) == ("2020-01-04T12:00:00", 86400)


@pytest.mark.parametrize(
    ("attrs", "is_state"),
    [
        ({"cell_methods": "time: mean"}, False),
        ({"cell_methods": "area: time: maximum (interval: 1 hour)"}, False),
        ({"cell_methods": "time: point realization: standard_deviation"}, False),
        ({"GRIB_stepType": "avg"}, False),
        ({"GRIB_dataType": "em"}, False),
        ({"statistic": "Long Term Mean"}, False),
        ({"cell_methods": "area: mean time: point (comment: time: mean is elsewhere)"}, True),
        ({"GRIB_stepType": "instant", "statistic": "Individual Obs"}, True),
    ],
)
def test_statistics_are_passed_over_unless_named(attrs, is_state):
    dataset = forecast(FIRST, 24)
    dataset.t.attrs |= attrs
    state = read_state(dataset)
    assert ("t" in state.fields) == is_state
    assert any("'names: {t: t}'" in note for note in state.notes) != is_state
    assert "t" in read_state(dataset, names={"t": "t"}).fields


@pytest.mark.parametrize(
    ("values", "attrs", "kind", "top_first"),
    [
        ([340, 315, 295], {"units": "K"}, "model", [340, 315, 295]),
        ([3e4, 2e4, 5e3], {"units": "ft", "positive": "up"}, "height", [9144, 6096, 1524]),
        ([5, 3, 1], {"units": "furlong", "positive": "up"}, "model", [5, 3, 1]),
        (
            np.log(1000 / np.array(LEVELS)),
            {"standard_name": "atmosphere_ln_pressure_coordinate", "formula_terms": "p0: p0"},
            "pressure",
            LEVELS,
        ),
    ],
)
def test_levels_in_other_units(values, attrs, kind, top_first):
    source = forecast(FIRST, 24)
    dataset = source.assign_coords(level=("level", values, attrs)).assign(p0=1e5)
    state = read_state(dataset.isel(level=slice(None, None, -1)))
    assert state.levels.kind == kind
    np.testing.assert_allclose(state.levels.values, top_first, 1e-5)
    np.testing.assert_allclose(state.fields["t"], source.t)
    assert not any("no units" in note for note in state.notes)


def test_the_logarithm_of_surface_pressure_under_its_standard_name():
    source = forecast(FIRST, 24)
    logarithm = np.log(source.ps).assign_attrs(source.ps.attrs, units="1 ln(re 1Pa)")
    np.testing.assert_allclose(read_state(source.assign(ps=logarithm)).fields["ps"][0], source.ps)


def packed(path, stored, **attrs):
    """`stored` has a level for each that is written."""
    put(path, forecast(FIRST, 24).drop_vars(list(weather.ATTRS)))
    with netCDF4.Dataset(path, "a") as file:
        t = file.createVariable("t", stored.dtype, ("level", "lat", "lon"))
        t.set_auto_maskandscale(False)
        t.setncatts({"units": "K"} | attrs)
        t[: len(stored)] = stored
    return path


PACKING = {"scale_factor": 0.002, "add_offset": 260.0}


@pytest.mark.parametrize(
    ("levels", "odd", "attrs"),
    [
        (2, 0, {}),
        (3, -32767, {}),
        (3, 32500, {"valid_range": np.int16([-32000, 32000])}),
        (3, -9999, {"valid_min": np.int16(-9000)}),
    ],
)
def test_packed_points_are_missing_where_netcdf4_masks_them(tmp_path, levels, odd, attrs):
    stored = ((forecast(FIRST, 24).t.values[:levels] - 260) / 0.002).astype("i2")
    stored[1, 4, 5] = odd
    path = packed(tmp_path / "a.nc", stored, **PACKING, **attrs)
    with netCDF4.Dataset(path) as file:
        theirs = file["t"][:].filled(np.nan)
    assert np.isnan(theirs).any()
    np.testing.assert_allclose(read_state(path, allow_missing=True).fields["t"], theirs, 1e-6)
    with pytest.raises(BstatsError, match="missing values"):
        read_state(path)


def test_good_values_are_not_taken_for_missing_ones(tmp_path):
    t = forecast(FIRST, 24).t.values
    scale, offset = np.ptp(t) / 65534, (t.max() + t.min()) / 2
    whole_type = ((t - offset) / scale).round().astype("i2")
    assert whole_type.min() == -32767
    cases = [
        (whole_type, {"scale_factor": scale, "add_offset": offset}),
        (((t - 260) / 0.002).astype("i2"), PACKING | {"valid_range": np.float32([150, 350])}),
        (t, {"valid_range": np.int16([-100, 100])}),
        (t, {"valid_range": [200.0, t.max() - 0.5]}),
    ]
    for index, (stored, attrs) in enumerate(cases):
        path = packed(tmp_path / f"{index}.nc", stored, **attrs)
        np.testing.assert_allclose(read_state(path).fields["t"], t, atol=0.003)


def versions(overlap=False):
    times = [FIRST, FIRST + timedelta(days=1)]
    rows = [[forecast(t, 0, m).drop_vars(["time", "reftime"]) for m in range(3)] for t in times]
    whole = xr.combine_nested(rows, ["time", "number"]).assign_coords(time=times)
    parts = [whole.where((whole.time == whole.time[index]) | overlap) for index in (0, 1)]
    return whole, xr.concat(parts, "expver").assign_coords(expver=[1, 5])


def test_each_time_is_read_from_its_own_expver(tmp_path):
    whole, split = versions()
    found = samples(put(tmp_path / "a.nc", split), method="ensemble")
    assert_same(found, samples(whole, method="ensemble"), 1e-9)


def test_experiments_that_overlap_are_refused_with_cures_that_work():
    both = versions(overlap=True)[1]
    with pytest.raises(BstatsError, match=r"several expver.*member: expver"):
        archive_of(both, method="ensemble")
    assert inspect(both.isel(expver=[0]), method="ensemble")["samples"] == 6
    one = both.isel(number=0, drop=True)
    assert inspect(one, method="ensemble", names={"member": "expver"})["samples"] == 4


def in_groups(start, lead):
    """Coordinates at the top, and the fields in two groups, one of them nested."""
    source = forecast(start, lead)
    groups = {"/": source.coords.to_dataset(), "/atmos": source[["t", "q", "ps"]]}
    groups["/atmos/wind"] = source[["u", "v"]]
    return xr.DataTree.from_dict(groups)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_variables_in_groups(tmp_path, expected, suffix):
    for run in runs(1):
        tree, path = in_groups(*run), tmp_path / name_of(*run, suffix)
        tree.to_netcdf(path) if suffix == ".nc" else tree.to_zarr(path)
    assert_same(samples(tmp_path), {name: one[:1] for name, one in expected.items()}, 1e-6)
    state = read_state(path)
    changed = state.as_dataset({"t": state.fields["t"] + 1})
    np.testing.assert_allclose(read_state(changed).fields["t"], state.fields["t"] + 1)


def test_groups_with_the_same_variables_are_members(tmp_path):
    members = {f"/mem{number}": forecast(FIRST, 24, number) for number in range(3)}
    xr.DataTree.from_dict(members).to_netcdf(tmp_path / "a.nc")
    assert archive_of(tmp_path, method="ensemble").cases[0].members == ("mem0", "mem1", "mem2")


def test_groups_beside_fields_at_the_top_are_named_and_left(tmp_path):
    tree = xr.DataTree.from_dict({"/": forecast(FIRST, 24), "/spread": forecast(FIRST, 24, 1)})
    tree.to_netcdf(tmp_path / "a.nc")
    state = read_state(tmp_path / "a.nc")
    np.testing.assert_allclose(state.fields["t"], forecast(FIRST, 24).t)
    assert any("groups are not read: spread" in note for note in state.notes)


def test_an_odd_height_field_stops_nothing(tmp_path, expected):
    def with_heights(dataset):
        return dataset.assign(gh=dataset.t.expand_dims(odd=2).drop_attrs().assign_attrs(units="m"))

    assert_same(samples(netcdf_archive(tmp_path, with_heights)), expected, 1e-9)
