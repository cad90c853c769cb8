"""Real files pass each check in silence, and are caught once their headers are falsified."""

import shutil

import eccodes
import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from bstats.errors import BstatsError
from bstats.pipelines import inspect
from bstats.pipelines.archive.decoding.state import read_state
from tests.pipelines.archive.decoding.checks.air import found
from tests.pipelines.archive.decoding.checks.test_winds import coefficients, spectral_file
from tests.pipelines.archive.writers import put


@pytest.fixture
def real(data):
    return data / "real"


def rewritten(source, target, change):
    """`change` is given the handle of each message, and may return other bytes for it."""
    parts = []
    with source.open("rb") as file:
        for handle in iter(lambda: eccodes.codes_grib_new_from_file(file), None):
            given = change(handle)
            parts.append(eccodes.codes_get_message(handle) if given is None else given)
            eccodes.codes_release(handle)
    return put(target, b"".join(parts))


def assert_silent(source, check, **options):
    summary = inspect(source, check=True, **options)
    assert not summary["warnings"]
    assert {one["outcome"] for one in summary["checks"]} <= {"passed", "not_run"}
    assert any((one["check"], one["outcome"]) == (check, "passed") for one in summary["checks"])


@pytest.mark.parametrize("keeps_coefficients", [False, True])
def test_ecmwf_levels_numbered_from_the_ground(real, tmp_path, keeps_coefficients):
    def renumber(handle):
        if eccodes.codes_get(handle, "shortName") != "lnsp":
            eccodes.codes_set(handle, "level", 138 - eccodes.codes_get(handle, "level"))
        if not keeps_coefficients:
            eccodes.codes_set(handle, "deletePV", 1)

    def thinned(handle):
        return None if eccodes.codes_get(handle, "level") % 8 == 1 else b""

    true = rewritten(real / "metview-docs/forecast_ml.grib", tmp_path / "true.grib", thinned)
    assert_silent(true, "level_order")
    state = read_state(rewritten(true, tmp_path / "false.grib", renumber))
    np.testing.assert_array_equal(state.fields["t"], read_state(true).fields["t"])
    assert bool(state.warnings) == keeps_coefficients


def test_era5_with_its_pressures_reversed(real):
    (true,) = (real / "neuralgcm").glob("*.nc")
    assert_silent(true, "level_order")
    dataset = xr.load_dataset(true)
    with pytest.raises(BstatsError, match="upside down"):
        read_state(dataset.assign_coords(level=dataset.level.values[::-1]))


def test_wrfout_with_a_false_spacing(real, tmp_path):
    (true,) = (real / "RAiDER").glob("wrfout*")
    assert_silent(true, "grid")
    false = shutil.copyfile(true, tmp_path / true.name)
    with netCDF4.Dataset(false, "r+") as file:
        file.DX = file.DY = file.DX / 2
    assert found(false, "grid")[0] == "corrected"
    np.testing.assert_allclose(
        read_state(false).grid.points(), read_state(true).grid.points(), atol=0.05
    )


def test_nam_with_its_winds_called_east_and_north(real, tmp_path):
    (true,) = (real / "cfgrib").glob("nam*")
    assert_silent(true, "wind_axes")
    content, place = bytearray(true.read_bytes()), 0
    while (place := content.find(b"GRIB", place)) >= 0:
        # The flags are octet 47 of the grid's section, which here follows the first.
        section = place + 16 + int.from_bytes(content[place + 16 : place + 20])
        assert content[section + 4] == 3
        content[section + 46] &= ~8
        place += int.from_bytes(content[place + 8 : place + 16])
    (warning,) = read_state(put(tmp_path / "false.grib2", bytes(content))).warnings
    assert "give 'wind_axes: grid'" in warning


def test_ecmwf_spectral_winds_without_their_cosine(real, tmp_path):
    """No key says which they are, so the file is written again in the other convention."""
    true = real / "mir/param=u_v,level=1000,resol=20"
    assert_silent(true, "spectral_winds")
    state = read_state(real / "mir/param=vo_d,level=1000,resol=20")
    latitude, longitude = np.radians(state.grid.points())
    axes = latitude[:, 0], np.append(longitude[0], 2 * np.pi)

    def plain(name):
        field = np.pad(state.fields[name][0], ((0, 0), (0, 1)), "wrap")
        spline = RegularGridInterpolator(axes, field, "cubic", bounds_error=False, fill_value=None)
        return coefficients(lambda phi, lam: spline((phi, lam)), 20)[None]

    false = spectral_file(tmp_path / "false.grib", {name: plain(name) for name in "uv"}, 20)
    assert found(false, "spectral_winds")[0] == "corrected"
    for name, values in read_state(false).fields.items():
        assert np.linalg.norm(values - state.fields[name]) < 0.2 * np.linalg.norm(values)


def test_ecmwf_relative_humidity_with_a_false_decimal_scale(real, tmp_path):
    def as_fraction(handle):
        content = bytearray(eccodes.codes_get_message(handle))
        if eccodes.codes_get(handle, "shortName") == "r":
            # Octets 27 and 28 of edition 1's first section.
            assert content[34:36] == b"\0\0"
            content[35] = 2
        return bytes(content)

    true = real / "earthkit-data/pl_regular_ll.grib"
    assert_silent(true, "units")
    false = rewritten(true, tmp_path / "false.grib", as_fraction)
    assert found(false, "units")[0] == "corrected"
    time = {"time": "2024-06-03T00:00"}
    expected = read_state(true, **time).fields["rh"]
    np.testing.assert_allclose(read_state(false, **time).fields["rh"], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("source", "method"),
    [
        *((f"real/{name}", "nmc") for name in ("thredds", "harpData", "pygrib", "RocketPy")),
        ("real/MET/2005080700", "nmc"),
        ("real/cfgrib/ERA5_levels.grib", "ensemble"),
        ("wrf-storm", "ensemble"),
        ("gen_be/perturbations.nc", "differences"),
        ("speedy-winter", "nmc"),
    ],
)
def test_no_false_alarm(data, source, method):
    assert_silent(data / source, "units", method=method)
