"""One state in, and back out in the form that it came in."""

import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.pipelines.archive.decoding.state import read_space, read_state
from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.readers import test_arrays as layouts
from tests.pipelines.archive.reading import assert_same
from tests.pipelines.archive.weather import FIRST, forecast
from tests.pipelines.archive.writers import put

NAMES = "u", "v", "t", "q", "ps"


def changed(state):
    """Other fields, whose change is linear in space, so that staggering keeps it."""
    sizes = {"u": 2, "v": -1, "t": 1, "q": 1e-5, "ps": 100}
    ramp = np.linspace(1, 2, state.fields["t"].shape[0]).reshape(-1, *[1] * len(state.grid.shape))
    return {
        name: state.fields[name] + sizes[name] * ramp[: len(state.fields[name])] for name in NAMES
    }


def assert_round_trip(source, path, **options):
    state = read_state(source, **options)
    new = changed(state)
    dataset = state.as_dataset(new)
    again = read_state(put(path, dataset))
    increments = [{n: fields[n] - state.fields[n] for n in NAMES} for fields in (again.fields, new)]
    assert_same(*increments, 2e-3)
    assert (again.levels, again.time) == (state.levels, state.time)
    np.testing.assert_allclose(again.grid.points(), state.grid.points(), atol=1e-4)
    return dataset


@pytest.mark.parametrize(
    "change",
    [
        layouts.flipped,
        layouts.from_the_date_line,
        layouts.in_other_units,
        layouts.packed,
        layouts.with_relative_humidity,
        layouts.as_from_thredds,
    ],
)
def test_netcdf_comes_back_with_its_own_names_order_and_units(tmp_path, change):
    path = put(tmp_path / "background.nc", change(forecast(FIRST, 6)))
    truth = {name: values.values.reshape(-1, 12, 24) for name, values in forecast(FIRST, 6).items()}
    assert_same(read_state(path).fields, truth, 1e-4, NAMES)
    assert_round_trip(path, tmp_path / "analysis.nc")
    unchanged = read_state(path).as_dataset({})
    xr.testing.assert_identical(unchanged, xr.load_dataset(path, decode_times=False))


@pytest.mark.parametrize("moist", [False, True])
def test_wrfout_comes_back_staggered(tmp_path, moist):
    original = writers.wrfout(FIRST, (6, 12), moist=moist)
    path = put(tmp_path / "wrfout", original)
    dataset = assert_round_trip(path, tmp_path / "analysis.nc", time="2020010312")
    assert dict(dataset.sizes) == dict(original.sizes) | {"Time": 1}
    np.testing.assert_array_equal(dataset.PB[0], original.PB[1])


@pytest.mark.parametrize(
    "fields",
    [
        lambda: writers.grib(FIRST, 6),
        lambda: writers.reduced_grib(FIRST, 6),
        lambda: writers.lambert_grib(FIRST, 6, relative=0, hybrid=True),
        lambda: writers.spectral_grib(FIRST, 6)[:-3] + writers.grib(FIRST, 6)[9:12],
    ],
)
def test_grib_comes_back_as_plain_cf(tmp_path, fields):
    path = put(tmp_path / "background", b"".join(fields()))
    assert set(assert_round_trip(path, tmp_path / "analysis.nc")) >= set(NAMES)


def test_a_reduced_grid_in_netcdf_comes_back_in_its_own_order(tmp_path):
    state = read_state(put(tmp_path / "background", b"".join(writers.reduced_grib(FIRST, 6))))
    dataset = state.as_dataset({})
    north_first = dataset.isel(point=np.lexsort((dataset.longitude, -dataset.latitude)))
    assert_same(read_state(north_first).fields, state.fields, 1e-5)
    doubled = read_state(north_first).as_dataset({"u": 2 * state.fields["u"]})
    np.testing.assert_allclose(doubled.u, 2 * north_first.u, 1e-5)


def test_an_analysis_is_a_state_unless_it_lies_among_forecasts(tmp_path):
    put(tmp_path / "a.nc", forecast(FIRST, 6, 1).assign_attrs(format="bstats analysis"))
    assert read_state(tmp_path).files == [str(tmp_path / "a.nc")]
    put(tmp_path / "b.nc", forecast(FIRST, 6))
    assert read_state(tmp_path).files == [str(tmp_path / "b.nc")]


def test_spectral_winds_are_put_on_the_grid(tmp_path):
    state = read_state(put(tmp_path / "background", b"".join(writers.spectral_grib(FIRST, 6))))
    truth = weather.at_points(FIRST, 6, *state.grid.points())
    assert_same(state.fields, truth | {"ps": truth["ps"][None]}, 1e-4, NAMES)


def test_zarr_and_datasets_are_not_changed_themselves(tmp_path):
    dataset = writers.weatherbench(1)
    dataset.to_zarr(tmp_path / "store", zarr_format=2)
    for source in dataset, tmp_path / "store":
        result = assert_round_trip(source, tmp_path / "a.nc", time="2020-01-03T00", leads="24h")
        assert result.temperature.dims == dataset.temperature.dims
    xr.testing.assert_identical(dataset, writers.weatherbench(1))


def test_a_state_spread_over_files_comes_back_as_one(tmp_path):
    for name in NAMES:
        put(tmp_path / "parts" / f"{name}.nc", forecast(FIRST, 6)[[name]])
    assert set(assert_round_trip(tmp_path / "parts", tmp_path / "a.nc")) == set(NAMES)


def test_several_states_need_a_choice(plain):
    with pytest.raises(BstatsError, match=r"several valid times: 2020-01-03T00.*--time"):
        read_state(plain)
    with pytest.raises(BstatsError, match="several states: the"):
        read_state(plain, time="2020010300")
    assert read_space(plain).levels.values == weather.LEVELS


def test_missing_points_are_an_error_unless_allowed():
    dataset = forecast(FIRST, 6)
    dataset.t[2, 0, 0] = np.nan
    with pytest.raises(BstatsError, match="t at 850 hPa"):
        read_state(dataset)
    state = read_state(dataset, allow_missing=True)
    assert np.isnan(state.fields["t"]).sum() == 1
    assert state.as_dataset({"t": state.fields["t"] + 1}).t.isnull().sum() == 1
