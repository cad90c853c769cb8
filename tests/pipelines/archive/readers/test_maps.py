"""Maps in CF files: their units, their place, and the axes of their winds."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.archive.planning.survey import survey
from bstats.pipelines.settings.schema import Settings
from tests.pipelines.archive import weather
from tests.pipelines.archive.reading import archive_of
from tests.pipelines.archive.weather import ATTRS, FIRST, LEVELS
from tests.pipelines.archive.writers import LAMBERT, REDUCED, along_grid, map_points, put

X, Y = 5e5 + 1e5 * np.arange(14), 1e5 * np.arange(12) - 4e5
POLAR = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6371229"


def on_map(projection=LAMBERT, y=Y, points=True):
    """The dataset, with winds that point east and north; and the fields along the grid."""
    latitude, longitude, angle = map_points(projection, X, y)
    fields = weather.at_points(FIRST, 24, latitude, longitude)
    variables = {
        name: (("level", "y", "x")[-one.ndim :], one, ATTRS[name] | {"grid_mapping": "crs"})
        for name, one in fields.items()
    }
    coords = {"x": ("x", X, {"units": "m"}), "y": ("y", y, {"units": "m"})}
    coords["level"] = "level", list(LEVELS), {"units": "hPa"}
    if points:
        coords |= {"lat": (("y", "x"), latitude), "lon": (("y", "x"), longitude)}
    dataset = xr.Dataset(variables | {"crs": ((), 0, pyproj.CRS(projection).to_cf())}, coords)
    return dataset, along_grid(fields, angle) | {"points": (latitude, longitude)}


def assert_read(dataset, truth, **options):
    state = read_state(dataset, **options)
    np.testing.assert_allclose(state.grid.points(), truth["points"], atol=2e-3)
    for name in "uvt":
        np.testing.assert_allclose(state.fields[name], truth[name], atol=0.01)
    return state


def grid_outcomes(dataset):
    findings = survey(Settings(method="ensemble"), dataset).context.findings
    return {one.outcome for one in findings if one.check == "grid"}


def with_axes(dataset, change, units="m"):
    return dataset.assign_coords(
        {d: (d, change(dataset[d].values), {"units": units}) for d in "xy"}
    )


@pytest.mark.parametrize("units", ["km", ""])
@pytest.mark.parametrize("by_manifest", [False, True])
def test_a_map_whose_unit_is_the_kilometre(units, by_manifest):
    dataset, truth = on_map(POLAR, Y - 4e6, points=False)
    dataset = with_axes(dataset, lambda axis: axis / 1e3, units)
    dataset.crs.attrs = {} if by_manifest else pyproj.CRS(f"{POLAR} +units=km").to_cf()
    assert_read(dataset, truth, projection=f"{POLAR} +units=km" if by_manifest else None)


def test_polar_stereographic_as_cf_now_spells_it():
    dataset, truth = on_map(POLAR, Y - 4e6, points=False)
    dataset.crs.attrs = {
        "grid_mapping_name": "polar_stereographic",
        "longitude_of_projection_origin": 10.0,
        "latitude_of_projection_origin": 90.0,
        "standard_parallel": 60.0,
        "earth_radius": 6371229.0,
    }
    assert_read(dataset, truth)


@pytest.mark.parametrize(
    "change",
    [lambda a: a / 1e3, lambda a: a - a[0], lambda a: a[0] + (a - a[0]) / 2, lambda a: a[::-1]],
    ids=["kilometres called metres", "from zero", "half the spacing", "reversed"],
)
def test_axes_that_contradict_the_latitudes_are_corrected(change):
    dataset, truth = on_map()
    assert grid_outcomes(dataset) == {"passed"}
    state = assert_read(with_axes(dataset, change), truth)
    assert grid_outcomes(with_axes(dataset, change)) == {"corrected"}
    assert any("which are used, it has 14 × 12 points 100 km apart" in n for n in state.notes)


def test_another_figure_of_the_earth_and_rounded_latitudes_are_no_contradiction():
    dataset, _ = on_map(POLAR, Y - 4e6)
    dataset.crs.attrs = pyproj.CRS(POLAR.replace("+R=6371229", "+ellps=WGS84")).to_cf()
    rounded = dataset.assign_coords(lat=dataset.lat.round(2), lon=dataset.lon.round(2))
    assert grid_outcomes(rounded.isel(y=slice(None, None, -1)).transpose(..., "x", "y")) == {
        "passed"
    }


def test_a_wrong_map_is_refused_with_cures_that_work():
    dataset, truth = on_map()
    dataset.crs.attrs = pyproj.CRS(LAMBERT.replace("lon_0=10", "lon_0=-10")).to_cf()
    with pytest.raises(BstatsError, match=r"no evenly spaced rectangle.*'projection'"):
        read_state(dataset)
    assert_read(dataset, truth, projection=LAMBERT)
    assert grid_outcomes(dataset.drop_vars(["lat", "lon"])) == {"not_run"}


def test_axes_without_units_or_a_map_are_not_told_to_regrid():
    dataset, truth = on_map(points=False)
    dataset = with_axes(dataset.drop_vars("crs"), lambda axis: axis, "")
    with pytest.raises(BstatsError, match=r"cannot use\. If x and y.*'projection'.*DX"):
        read_state(dataset)
    assert_read(dataset, truth, projection=LAMBERT)
    assert np.diff(read_state(dataset.assign_attrs(DX=1e5)).grid.x) == pytest.approx(1e5)


def test_regional_ufs_winds_point_east_and_north():
    dataset, truth = on_map()
    dataset = dataset.drop_vars("crs").drop_attrs().rename(x="grid_xt", y="grid_yt", u="ugrd")
    dataset.level.attrs["units"] = "hPa"
    attrs = {"cen_lat": 50.0, "cen_lon": 10.0, "stdlat1": 50.0, "stdlat2": 50.0}
    assert_read(dataset.assign_attrs(attrs, grid="lambert_conformal"), truth)


def test_winds_that_cdo_took_from_grib_are_doubted():
    dataset, truth = on_map()
    assert not any("wind_axes" in note for note in read_state(dataset.assign_attrs(CDI="2")).notes)
    for name in "uv":
        dataset[name].attrs["param"] = "2.2.0"
    assert_read(dataset.assign_attrs(CDI="2"), truth, wind_axes="earth")
    for name in "uv":
        dataset[name].values = truth[name]
    state = assert_read(dataset.assign_attrs(CDI="2"), truth)
    assert any("CDO calls" in note and "wind_axes" in note for note in state.notes)


def test_ncls_map_is_in_the_attributes_of_its_latitudes():
    dataset, truth = on_map()
    dataset = dataset.drop_vars(["crs", "x", "y"]).rename(x="xgrid_0", y="ygrid_0")
    numbers = {"Latin1": 50.0, "Latin2": 50.0, "Lov": 10.0}
    dataset.lat.attrs = numbers | {"grid_type": "Lambert Conformal (secant or tangent)"}
    assert_read(dataset, truth)


def test_a_domain_that_moves_under_the_same_x_and_y_is_refused(tmp_path):
    for index, (start, lead) in enumerate(weather.runs(2)):
        dataset = on_map(y=Y + 1e6 * (index == 2))[0].assign_coords(y=("y", Y, {"units": "m"}))
        step = ((), lead, {"units": "hours"})
        put(tmp_path / f"{index}.nc", dataset.assign_coords(reftime=start, step=step))
    with pytest.raises(BstatsError, match="The grids differ"):
        archive_of(tmp_path)


def test_a_map_that_names_no_earth_is_told_the_sphere_of_its_points():
    x, y = 1e6 + 2500 * np.arange(14), 2500 * np.arange(12) - 3e6
    latitude, longitude, _ = map_points(POLAR, x, y)
    dataset = on_map(POLAR)[0].assign_coords(x=("x", x, {"units": "m"}), y=("y", y, {"units": "m"}))
    dataset = dataset.assign_coords(lat=(("y", "x"), latitude), lon=(("y", "x"), longitude))
    dataset.crs.attrs = {
        "grid_mapping_name": "polar_stereographic",
        "standard_parallel": 60.0,
        "latitude_of_projection_origin": 90.0,
        "straight_vertical_longitude_from_pole": 10.0,
    }
    (warning,) = read_state(dataset).warnings
    cured = read_state(dataset, projection=warning.split("'projection: ")[1].split("'")[0])
    np.testing.assert_allclose(cured.grid.points(), (latitude, longitude), atol=1e-4)
    assert not cured.warnings


@pytest.mark.parametrize(
    ("command", "is_turned", "warns"),
    [("copy", False, True), ("remapbil,grid.txt", True, True), ("-rotuvb,u,v", True, False)],
)
def test_cdo_s_history_tells_of_the_axes(command, is_turned, warns):
    dataset, truth = on_map()
    for name in "uv":
        dataset[name].attrs["param"] = "2.2.0"
    dataset.attrs = {"CDI": "2.1.1", "history": f"cdo -f nc {command} remapped/a.grib a.nc"}
    state = read_state(dataset)
    np.testing.assert_allclose(state.fields["v"], truth["v"] if is_turned else dataset.v, atol=0.01)
    assert any("wind_axes" in one for one in state.warnings) == warns


def test_cdo_s_reduced_gaussian_grid():
    counts, rows = np.array(REDUCED), weather.GAUSSIAN[::-1]
    longitude = np.concatenate([np.arange(count) * 360 / count for count in counts])
    t = weather.at_points(FIRST, 24, np.repeat(rows, counts), longitude)["t"]
    attrs = {"CDI_grid_latitudes": "lat", "CDI_grid_reduced_points": "reduced_points"}
    dataset = xr.Dataset(
        {"t": (("plev", "rgrid"), t, ATTRS["t"] | attrs)},
        {"plev": ("plev", list(LEVELS), {"units": "hPa"}), "lat": rows, "reduced_points": counts},
    )
    state = read_state(dataset)
    truth = weather.at_points(FIRST, 24, *state.grid.points())["t"]
    np.testing.assert_allclose(state.fields["t"], truth, atol=1e-3)
