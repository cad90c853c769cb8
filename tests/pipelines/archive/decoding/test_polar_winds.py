"""Wind as a speed and a direction."""

import numpy as np
import pytest

from bstats.errors import BstatsError
from bstats.pipelines.archive.decoding.state import read_state
from tests.pipelines.archive.decoding.checks.test_winds import weather
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.weather import FIRST, forecast
from tests.pipelines.archive.writers import netcdf_archive


def polar(dataset, name="wind_from_direction", least=0):
    """Meteorology's own formula: a westerly comes from 270°."""
    direction = 270 - np.degrees(np.arctan2(dataset.v, dataset.u)) + 180 * ("_to_" in name)
    direction = (direction - least) % 360 + least
    speed, kept = np.hypot(dataset.u, dataset.v), dataset.u.attrs
    return dataset.drop_vars(["u", "v"]).assign(
        ff=speed.assign_attrs(kept, standard_name="wind_speed", units="m s-1"),
        dd=direction.assign_attrs(kept, standard_name=name, units="degree"),
    )


@pytest.mark.parametrize("name", ["wind_from_direction", "wind_to_direction"])
def test_samples_are_those_of_u_and_v(tmp_path, name):
    expected = samples(netcdf_archive(tmp_path / "uv", pairs=1))
    found = samples(netcdf_archive(tmp_path / "ff", lambda one: polar(one, name), pairs=1))
    assert_same(found, expected)


def test_on_a_map_a_direction_is_from_true_north():
    dataset = weather("earth", "earth")
    state, truth = read_state(polar(dataset)), read_state(dataset)
    for name in "uv":
        np.testing.assert_allclose(state.fields[name], truth.fields[name], atol=1e-3)
    assert not state.warnings
    along = polar(weather("grid", "grid"))
    assert "wind_axes: grid" in read_state(along).warnings[0]
    assert not read_state(along, wind_axes="grid").warnings


@pytest.mark.parametrize("source", [lambda: weather("earth", "earth"), lambda: forecast(FIRST, 24)])
@pytest.mark.parametrize("form", [("wind_from_direction", 0), ("wind_to_direction", -180)])
def test_a_changed_wind_is_written_as_speed_and_direction(source, form):
    dataset = polar(source(), *form)
    state = read_state(dataset)
    new = {"u": state.fields["u"] - 7, "v": state.fields["v"] + 3}
    written = state.as_dataset(new)
    assert {"ff", "dd"} <= set(state.names)
    least = -180 if dataset.dd.min() < 0 else 0
    assert least <= written.dd.min() < written.dd.max() <= least + 360
    for name, values in new.items():
        np.testing.assert_allclose(read_state(written).fields[name], values, atol=1e-3)
    np.testing.assert_array_equal(state.as_dataset({}).dd, dataset.dd)


def test_differences_of_speed_and_direction_are_no_wind(tmp_path):
    netcdf_archive(tmp_path, polar, pairs=1)
    with pytest.raises(BstatsError, match="no wind"):
        archive_of(tmp_path, method="differences", variables="u")
