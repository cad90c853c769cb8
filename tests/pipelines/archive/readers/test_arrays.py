"""NetCDF, Zarr and datasets in memory."""

import fcntl
import pickle
from concurrent.futures import ThreadPoolExecutor

import cftime
import fsspec
import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr
import zarr

from bstats.atmosphere import saturation_humidity
from bstats.errors import BstatsError
from bstats.pipelines.archive.decoding import differences as differences_module
from bstats.pipelines.archive.decoding.differences import differences
from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.reading import archive_of, assert_same, decode, samples
from tests.pipelines.archive.writers import netcdf_archive, put, weatherbench

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def flipped(dataset):
    backwards = dict.fromkeys(("level", "lat", "lon"), slice(None, None, -1))
    return dataset.isel(backwards).transpose("lon", "level", "lat")


def from_the_date_line(dataset):
    rolled = dataset.roll(lon=12, roll_coords=True)
    return rolled.assign_coords(lon=(rolled.lon + 180) % 360 - 180)


def in_other_units(dataset):
    for name, units, values in [
        ("t", "degC", dataset.t - 273.15),
        ("q", "g/kg", dataset.q * 1e3),
        ("ps", "hPa", dataset.ps / 100),
        ("u", "knots", dataset.u * 3600 / 1852),
    ]:
        dataset[name] = values.assign_attrs(dataset[name].attrs, units=units)
    return dataset.assign_coords(level=(dataset.level * 100).assign_attrs(units="Pa"))


def packed(dataset):
    for variable in dataset.data_vars.values():
        low, high = float(variable.min()), float(variable.max())
        variable.encoding = {"dtype": "i2", "_FillValue": -32767}
        variable.encoding |= {"scale_factor": (high - low) / 65000, "add_offset": (high + low) / 2}
    return dataset


def with_relative_humidity(dataset):
    rh = 100 * dataset.q / saturation_humidity(dataset.t, 100 * dataset.level)
    return dataset.drop_vars("q").assign(r=rh.drop_attrs().assign_attrs(units="%"))


def with_integer_lead(dataset):
    hours = int((dataset.time - dataset.reftime) / np.timedelta64(1, "h"))
    lead = xr.Variable("leadtime", [60 * hours], {"units": "minutes"})
    return dataset.drop_vars("time").expand_dims("leadtime").assign_coords(leadtime=lead)


def as_from_the_data_store(dataset):
    dataset = dataset.expand_dims("reftime").expand_dims("forecast_period")
    lead = (dataset.time - dataset.reftime).values
    valid = xr.Variable(("reftime", "forecast_period"), [[dataset.time.values]])
    names = {"reftime": "forecast_reference_time", "level": "pressure_level", "ps": "sp"}
    dataset = dataset.drop_vars("time").assign_coords(forecast_period=lead, valid_time=valid)
    return dataset.assign_coords(number=0).rename(names)


def as_from_thredds(dataset):
    start = str(dataset.reftime.values)[:19]
    hours = float((dataset.time - dataset.reftime) / np.timedelta64(1, "h"))
    time = xr.Variable("time1", [hours], {"units": f"Hour since {start}Z"})
    dataset = dataset.drop_vars(["time", "reftime"]).expand_dims("time1").assign_coords(time1=time)
    names = {"t": "Temperature", "q": "Specific_humidity"}
    names |= {name: f"{name}-component_of_wind" for name in "uv"}
    for name in dataset.data_vars:
        del dataset[name].attrs["standard_name"]
    names = {old: f"{new}_isobaric" for old, new in names.items()}
    return dataset.rename(names | {"ps": "Pressure_surface", "level": "isobaric1"})


def with_screen_level_fields(dataset):
    height = xr.Variable((), 2.0, {"units": "m", "positive": "up"})
    return dataset.assign(tas=dataset.t[0].drop_vars("level").assign_coords(height=height))


def with_curvilinear_coordinates(dataset):
    latitude, longitude = xr.broadcast(dataset.lat, dataset.lon)
    points = {"nav_lat": latitude.variable, "nav_lon": longitude.variable}
    return dataset.assign_coords(points).drop_vars(["lat", "lon"]).rename(lat="j", lon="i")


@pytest.mark.parametrize(
    "change",
    [
        flipped,
        from_the_date_line,
        in_other_units,
        packed,
        with_relative_humidity,
        with_integer_lead,
        as_from_the_data_store,
        as_from_thredds,
        with_screen_level_fields,
        with_curvilinear_coordinates,
    ],
)
def test_every_netcdf_layout_gives_the_same_differences(tmp_path, expected, change):
    assert_same(samples(netcdf_archive(tmp_path, change)), expected)


def test_the_difference_is_the_longer_lead_minus_the_shorter(plain):
    archive = archive_of(plain, box="-50 50 0 90")
    longer, shorter = (
        weather.forecast(*run).sel(lat=slice(-50, 50), lon=slice(0, 90)) for run in weather.runs(1)
    )
    difference = decode(archive)[0]
    truth = {name: (longer[name] - shorter[name]).values for name in "uvtq"}
    truth |= {"lnq": np.log(longer.q / shorter.q).values}
    truth |= {"lnps": np.log(longer.ps / shorter.ps).values[None]}
    assert_same(difference.fields, truth, 1e-5, names=truth)


def test_one_variable_a_file_and_levels_one_at_a_time(tmp_path, expected, monkeypatch):
    monkeypatch.setattr(differences_module, "_SLAB_POINTS", 1)
    for run in weather.runs():
        for name, variable in flipped(weather.forecast(*run)).data_vars.items():
            variable.encoding = {"zlib": True, "chunksizes": (24, 2, 12)[:: 4 - variable.ndim]}
            put(tmp_path / name / writers.name_of(*run), variable.to_dataset())
    assert_same(samples(tmp_path), expected, 1e-5)


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {"zarr_format": 3, "consolidated": False}])
def test_weatherbench_zarr(tmp_path, expected, options):
    weatherbench().chunk(time=1).to_zarr(tmp_path / "store", **options)
    assert_same(samples(tmp_path), expected)


def test_zarr_with_numpy_times_and_other_leads(tmp_path, expected):
    dataset = weatherbench().isel(prediction_timedelta=[0, 0, 1])
    dataset.to_zarr(tmp_path / "store", zarr_format=2, consolidated=False)
    group = zarr.open_group(tmp_path / "store")
    times = {"time": dataset.time.values, "prediction_timedelta": np.array([6, 24, 48], "m8[h]")}
    for name, values in times.items():
        attributes = {"_ARRAY_DIMENSIONS": [name]}
        group.create_array(name, data=values, attributes=attributes, overwrite=True)
    assert_same(samples(tmp_path / "store"), expected)
    with pytest.raises(BstatsError, match="leads present are 6 h, 24 h, 48 h"):
        archive_of(tmp_path / "store", leads="72 48")


def test_a_store_that_grows_keeps_the_fingerprints_of_its_old_samples(tmp_path):
    dataset, path = weatherbench().chunk(time=1), tmp_path / "store.zarr"
    dataset.isel(time=slice(4)).to_zarr(path)
    before = [case.fingerprint for case in archive_of(path).cases]
    dataset.isel(time=slice(4, None)).to_zarr(path, append_dim="time")
    assert [case.fingerprint for case in archive_of(path).cases][:-1] == before
    (dataset[["temperature"]] + 1).isel(time=[0]).drop_vars(dataset.coords).to_zarr(
        path, region={"time": slice(1)}
    )
    after = [case.fingerprint for case in archive_of(path).cases]
    assert (after[0] != before[0], after[1] == before[1]) == (True, True)


def test_archives_through_fsspec(tmp_path, plain, plain_grib, expected):
    memory, root = fsspec.filesystem("memory"), f"/{tmp_path.name}"
    weatherbench().to_zarr(f"memory:/{root}/store.zarr", zarr_format=2)
    memory.put(str(plain), f"{root}/netcdf", recursive=True)
    memory.put(str(plain_grib), f"{root}/grib", recursive=True)
    for source in "store.zarr", "netcdf", "grib/*.grib":
        assert_same(samples(f"memory:/{root}/{source}"), expected)
    memory.rm(root, recursive=True)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_in_memory_is_cut_into_small_cases(expected, lazy):
    dataset = weatherbench().chunk(time=1) if lazy else weatherbench()
    original = dataset.copy(deep=True)
    assert_same(samples(dataset), expected)
    xr.testing.assert_identical(dataset, original)
    case = archive_of(dataset).cases[0]
    assert lazy or len(pickle.dumps(case)) < 0.3 * dataset.nbytes
    assert archive_of(original).cases[0].fingerprint == case.fingerprint or lazy
    assert archive_of(dataset + 1).cases[0].fingerprint != case.fingerprint


@pytest.mark.parametrize(("calendar", "day"), [("360_day", "02-30"), ("noleap", "03-02")])
def test_model_calendars(tmp_path, calendar, day):
    for run, start in zip(weather.runs(1), (0, 24), strict=True):
        attrs = {"units": "hours since 2020-02-28", "calendar": calendar}
        dataset = weather.forecast(*run).assign_coords(
            time=((), 48, attrs), reftime=((), start, attrs)
        )
        put(tmp_path / f"{start}.nc", dataset)
    assert archive_of(tmp_path, start=f"2020-{day}").cases[0].time == f"2020-{day}T00:00:00"
    decoded = xr.open_mfdataset(sorted(tmp_path.iterdir()), combine="nested", concat_dim="reftime")
    assert isinstance(decoded.reftime.values[0], cftime.datetime)
    assert archive_of(decoded.load()).cases[0].time == f"2020-{day}T00:00:00"


SIGMA = {"standard_name": "atmosphere_sigma_coordinate", "formula_terms": "sigma: level ptop: top"}
HYBRID = {"standard_name": "atmosphere_hybrid_sigma_pressure_coordinate", "units": "hPa"}


@pytest.mark.parametrize(
    ("values", "attrs", "extra", "kind", "hectopascals"),
    [
        ([0.2, 0.5, 0.9], SIGMA, {"top": 0.0}, "sigma", [200, 500, 900]),
        ([0.2, 0.5, 0.9], SIGMA, {"top": ((), 100.0, {"units": "hPa"})}, "hybrid", [280, 550, 910]),
        (
            [250, 500, 900],
            HYBRID | {"formula_terms": "a: hyam b: hybm p0: P0 ps: ps"},
            {"hyam": ("level", [0.2, 0.1, 0]), "hybm": ("level", [0.05, 0.4, 0.9]), "P0": 1e5},
            "hybrid",
            [250, 500, 900],
        ),
        (
            [2, 3, 4],
            {"formula_terms": "ap: hyam b: hybm ps: aps"},
            {"hyam": ("nhym", [9, 2e4, 1e4, 0]), "hybm": ("nhym", [0, 0.05, 0.4, 0.9])},
            "hybrid",
            [250, 500, 900],
        ),
        ([9, 5, 1], {"units": "km", "positive": "up"}, {}, "height", [307.4, 540.2, 898.7]),
    ],
)
def test_kinds_of_level(tmp_path, expected, values, attrs, extra, kind, hectopascals):
    def change(dataset):
        dataset = dataset.assign_coords(level=("level", values, attrs)).assign(extra)
        return dataset if "nhym" in dataset.dims else flipped(dataset)

    netcdf_archive(tmp_path, change, pairs=1)
    levels = archive_of(tmp_path).space.levels
    assert levels.kind == kind
    np.testing.assert_allclose(levels.pressure(1e5) / 100, hectopascals, 1e-3)
    assert_same(samples(tmp_path), {"t": expected["t"][:1]}, names=["t"])


def test_bare_level_numbers_say_which_way_they_are_taken(tmp_path, expected):
    netcdf_archive(tmp_path, lambda dataset: flipped(dataset).drop_vars("level"))
    assert "first_level: bottom" in " ".join(archive_of(tmp_path).notes)
    assert archive_of(tmp_path, first_level="bottom").space.levels.values == (3, 2, 1)
    assert_same(samples(tmp_path, first_level="bottom"), expected, names=["psi", "t", "lnq"])


def test_humidity_on_fewer_levels(tmp_path, expected):
    def change(dataset):
        return dataset.assign(q=dataset.q.isel(level=[1, 2]).rename(level="plev"))

    archive = archive_of(netcdf_archive(tmp_path, change))
    assert archive.space.humidity_levels.values == (500, 850)
    lower = {name: expected[name][:, 1:] for name in ("q", "lnq", "rh")}
    assert_same(samples(tmp_path), expected | lower)
    assert decode(archive)[0].mean_state["q"].shape[0] == 2


def test_staggered_winds_are_averaged_to_the_mass_points(tmp_path):
    rows, columns = np.arange(-87.5, 90, 5), np.arange(0, 360, 7.5)
    for run in weather.runs(1):
        dataset = weather.forecast(*run, 0, rows, columns)[["u", "v", "t"]]
        put(tmp_path / "mass" / writers.name_of(*run), dataset)
        u = weather.forecast(*run, 0, rows, columns - 3.75).u.rename(lon="lon_u")
        v = weather.forecast(*run, 0, np.linspace(-90, 90, 37), columns).v.rename(lat="lat_v")
        put(tmp_path / "c_grid" / writers.name_of(*run), dataset.assign(u=u, v=v))
    for options in {}, {"variables": "u v"}:
        found, truth = (samples(tmp_path / n, truncation=7, **options) for n in ("c_grid", "mass"))
        # Averaging damps the shortest of these waves by a few per cent.
        assert_same(found, truth, 0.06)


def test_a_rotated_grid_with_earth_relative_winds(tmp_path):
    mapping = {"grid_mapping_name": "rotated_latitude_longitude"}
    mapping |= {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    crs = pyproj.CRS.from_cf(mapping)
    to_earth = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform
    x, y = np.arange(5.0, 25, 2), np.arange(8.0, -8, -2)
    longitude, latitude = to_earth(*np.meshgrid(x, y))
    angle = np.radians(
        90 - pyproj.Geod(a=1, b=1).inv(longitude, latitude, *to_earth(*np.meshgrid(x + 1e-4, y)))[0]
    )
    states = [weather.at_points(*run, latitude, longitude) for run in weather.runs(1)]
    for run, state in zip(weather.runs(1), states, strict=True):
        attrs = {name: weather.ATTRS[name] | {"grid_mapping": "pole"} for name in "uv"}
        fields = {name: (("level", "rlat", "rlon"), state[name], attrs[name]) for name in "uv"}
        coords = dict(weather.forecast(*run).drop_vars(["lat", "lon"]).coords)
        dataset = xr.Dataset(fields | {"pole": ((), 0, mapping)}, coords | {"rlat": y, "rlon": x})
        put(tmp_path / writers.name_of(*run), dataset)
    longer, shorter = (writers.along_grid(state, angle) for state in states)
    truth = {name: (longer[name] - shorter[name])[None, :, ::-1] for name in "uv"}
    assert_same(samples(tmp_path), truth)
    np.testing.assert_allclose(archive_of(tmp_path).space.geometry.grid.points()[0], latitude[::-1])


@pytest.mark.parametrize("described_by", ["grid_mapping", "cfgrib", "ufs", "user"])
def test_a_lambert_grid_however_it_is_described(tmp_path, described_by):
    x, y = 5e5 + 1e5 * np.arange(8), 1e5 * np.arange(6)
    latitude, longitude, _ = writers.map_points(writers.LAMBERT, x, y)
    cone = {"GRIB_Latin1InDegrees": 50.0, "GRIB_Latin2InDegrees": 50.0, "GRIB_LoVInDegrees": 10.0}
    mapping = {"grid_mapping_name": "lambert_conformal_conic", "earth_radius": 6371229.0}
    mapping |= {"standard_parallel": 50.0, "longitude_of_central_meridian": 10.0}
    for run in weather.runs(1):
        t = weather.at_points(*run, latitude, longitude)["t"]
        coords = dict(weather.forecast(*run).drop_vars(["lat", "lon"]).coords)
        dataset = xr.Dataset({"t": (("level", "y", "x"), t, {"units": "K"})}, coords)
        if described_by == "grid_mapping":
            dataset["map"] = (), 0, mapping | {"latitude_of_projection_origin": 50.0}
            dataset.t.attrs["grid_mapping"] = "map"
            dataset.coords.update(
                {n: (n, v / 1e3, {"units": "km"}) for n, v in (("x", x), ("y", y))}
            )
        else:
            dataset.coords.update({"lat": (("y", "x"), latitude), "lon": (("y", "x"), longitude)})
        if described_by == "cfgrib":
            dataset.t.attrs |= cone | {"GRIB_gridType": "lambert"}
        if described_by == "ufs":
            dataset.attrs = {"grid": "lambert_conformal", "cen_lat": 50.0, "cen_lon": 10.0}
            dataset.attrs |= {"stdlat1": 50.0, "stdlat2": 50.0}
        put(tmp_path / writers.name_of(*run), dataset)
    if described_by == "user":
        with pytest.raises(BstatsError, match="'projection' in a manifest"):
            archive_of(tmp_path)
    projection = writers.LAMBERT if described_by == "user" else None
    grid = archive_of(tmp_path, projection=projection).space.geometry.grid
    np.testing.assert_allclose(grid.points(), [latitude, longitude], atol=1e-4)


def test_other_names_and_units_come_from_the_settings(tmp_path, expected):
    def change(dataset):
        celsius = (dataset.t - 273.15).drop_attrs().rename(level="p_full")
        return (
            celsius.rename("WARMTH")
            .to_dataset()
            .rename(reftime="issued")
            .assign_coords(issued=((), dataset.reftime.values), time=dataset.time)
        )

    netcdf_archive(tmp_path, change)
    with pytest.raises(BstatsError, match="'names'"):
        archive_of(tmp_path)
    names = {"t": "WARMTH", "start": "issued", "level": "p_full"}
    found = samples(tmp_path, names=names, units={"t": "°C", "level": "hPa"})
    assert_same(found, expected, names=["t"])


def test_files_are_read_where_hdf5_cannot_lock_them(netcdf_copy, expected):
    path = sorted(netcdf_copy.iterdir())[0]
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        try:
            netCDF4.Dataset(path).close()
        except OSError:
            assert_same(samples(netcdf_copy), expected)
        else:
            pytest.skip("HDF5 takes no locks here")


def test_cases_decode_in_threads(plain, plain_grib, expected):
    for archive in archive_of(plain), archive_of(plain_grib):
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(differences, archive.cases * 4, [archive.space] * 12))
        stacked = np.array([one.fields["psi"] for (one,) in found])
        assert_same({"psi": stacked}, {"psi": np.tile(expected["psi"], (4, 1, 1))})
