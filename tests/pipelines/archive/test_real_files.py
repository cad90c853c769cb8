"""Files from ECMWF, NCEP, NCAR, DWD and others, as they were published."""

import json
import re

import eccodes
import numpy as np
import pytest
import xarray as xr

from bstats.geometry.sphere import Sphere
from bstats.pipelines.archive.decoding import regridding
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.archive.readers.grib import reader as grib
from bstats.pipelines.archive.readers.records import Scan
from bstats.pipelines.settings.schema import Settings
from tests.pipelines.archive.reading import archive_of, decode


@pytest.fixture
def real(data):
    return data / "real"


def spread(archive, name, freedom, remove_mean=True):
    fields = np.array([one.fields[name] for one in decode(archive)], float)
    fields -= fields.mean(axis=0) * remove_mean
    return np.sqrt(sum(map(archive.space.geometry.mean_square, fields)) / freedom)


def test_speedy_winter(data):
    archive = archive_of(data / "speedy-winter", truncation=30, variables="t")
    assert (len(archive.cases), len(archive.unpaired)) == (64, 8)
    truth = json.loads((data / "speedy-winter.json").read_text())["sample_std"]["t"]
    np.testing.assert_allclose(spread(archive, "t", 63), truth, 1e-3)


def test_thredds_pairs(real):
    archive = archive_of(real / "thredds")
    truth = [0.868, 0.935, 0.695, 0.789, 0.827, 1.028]
    assert len(archive.cases) == 2
    np.testing.assert_allclose(spread(archive, "t", 1), truth, 2e-3)


def test_era5_global_ensemble(real):
    archive = archive_of(real / "cfgrib/era5-levels-members.grib", method="ensemble", truncation=30)
    assert [len(case.members) for case in archive.cases] == [10] * 4
    std = spread(archive, "t", 36, remove_mean=False)
    np.testing.assert_allclose(std, [0.1592, 0.2736], 1e-3)
    on_grid = sum(one.mean_square["t"] for one in decode(archive)) / 36
    np.testing.assert_allclose(std**2 / on_grid, [0.41, 0.38], atol=0.01)


def test_era5_limited_area_ensemble(real):
    archive = archive_of(real / "cfgrib/ERA5_levels.grib", method="ensemble")
    assert (archive.space.geometry.kind, archive.space.variables) == ("plane", ("u", "v", "t"))
    assert len(decode(archive)) == 8


def test_gen_be_perturbations(data):
    path = data / "gen_be/perturbations.nc"
    archive = archive_of(path, method="differences")
    assert archive.space.variables == ("psi", "chi", "t", "rh", "ps")
    psi = np.array([one.fields["psi"] for one in decode(archive)])
    np.testing.assert_array_equal(psi, xr.load_dataset(path).psi[:, ::-1])


def test_met_pair_has_missing_points_and_a_whole_box(bstats, real, tmp_path):
    source = real / "MET", "--leads", "12h", "0h", "--levels", "500hPa"
    refused = bstats("ingest", *source, "-o", tmp_path / "all.zarr")
    assert re.search(r"wrfprs_ruc13_12.*missing values.*\(41%\)", refused.err)
    box = re.search(r"--box [-\d. ]+", refused.err)[0].split()
    assert bstats("ingest", *source, *box, "-o", tmp_path / "box.zarr").code == 0
    too_few = bstats("estimate", tmp_path / "box.zarr", "-o", tmp_path / "B.nc")
    assert (too_few.code, "Too few" in too_few.err) == (1, True)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("harpData", "No pairs.*leads present are 24 h, 48 h"),
        ("earthkit-data", "No pairs.*leads present are 0 h, 6 h"),
        ("metview-docs/[dj]*.grib", "(?s)grids differ.*76 × 55.*161 × 67"),
        ("wrf-python", "grid changes with time"),
        ("regrid", "unstructured grid.*ICON.*Regrid"),
    ],
)
def test_refusals(bstats, real, tmp_path, source, words):
    leads = ("--leads", "24h", "12h") if "metview" in source else ()
    result = bstats("estimate", real / source, *leads, "-o", tmp_path / "B.nc")
    assert result.code == 1
    assert re.search(words, result.err)


def counts(levels, names="uvt", **others):
    return dict.fromkeys(names, levels) | others


@pytest.mark.parametrize(
    ("source", "variables", "kind", "grid"),
    [
        ("metview-docs/forecast_ml.grib", counts(137, "uvtq", ps=1), "hybrid", "longitude -30"),
        ("pygrib/gfs*", counts(26, rh=25, ps=1), "pressure", "global lat-lon grid, 144 × 73"),
        ("cfgrib/nam*", counts(19, rh=19, ps=1), "pressure", "+proj=lcc"),
        ("harpData", counts(16, "uvtq", ps=1), "pressure", "2.5 km apart"),
        ("mir/param=vo_d,level=1,*", counts(1, "uv"), "hybrid", "spherical harmonics, T20"),
        ("mir/param=t,*", {"t": 1}, "hybrid", "spherical harmonics, T20"),
        ("flex_extract", {"ps": 1}, "model", "spherical harmonics, T159"),
        ("mir/o96.grib2", {"q": 1}, "hybrid", "octahedral"),
        ("mir/n96.grib2", {}, None, "lat-lon grid, 192 × 144, latitudes -89.375"),
        ("cfgrib/regular_gg_ml_g2.grib", {"t": 3}, "hybrid", "regular Gaussian"),
        ("neuralgcm", counts(37, "uvtq"), "pressure", "regular Gaussian grid, 64 × 32"),
        ("RocketPy", counts(17), "pressure", "17 × 25 points"),
        ("RAiDER", counts(29, "uvtq", ps=1), "hybrid", "32 × 39 points 25 km apart"),
    ],
)
def test_inspect_finds_what_is_there(bstats, real, source, variables, kind, grid):
    result = bstats("inspect", real / source, "--json")
    assert (result.code, result.json["samples"]) == (0, 0)
    assert (result.json["variables"], result.json["level_kind"]) == (variables, kind)
    assert grid in result.json["grid"]


@pytest.mark.parametrize(
    ("source", "name", "level"),
    [("pygrib/gfs*", "v", 500), ("cfgrib/nam*", "v", 250), ("mir/o96.grib2", "q", None)],
)
def test_values_lie_where_eccodes_puts_them(real, source, name, level):
    (path,) = real.glob(source)
    state = read_state(path, levels=level)
    eccodes.codes_grib_multi_support_on()
    try:
        with path.open("rb") as file:
            for handle in iter(lambda: eccodes.codes_grib_new_from_file(file), None):
                keys = [eccodes.codes_get(handle, key) for key in ("shortName", "level")]
                if keys[0] == name and level in (None, keys[1]):
                    arrays = ("latitudes", "longitudes", "values")
                    latitude, longitude, values = (
                        eccodes.codes_get_array(handle, k) for k in arrays
                    )
                eccodes.codes_release(handle)
    finally:
        eccodes.codes_grib_multi_support_off()
    order = np.lexsort((longitude, latitude)) if "nam" not in source else slice(None)
    found_latitude, found_longitude = (axis.ravel() for axis in state.grid.points())
    np.testing.assert_allclose(found_latitude, latitude[order], atol=2e-3)
    np.testing.assert_allclose(found_longitude % 360, longitude[order], atol=2e-3)
    np.testing.assert_allclose(state.fields[name].ravel(), values[order], 1e-6, 1e-9)


def test_wrfout_is_on_its_own_points_with_sound_temperatures(real):
    (path,) = (real / "RAiDER").glob("wrfout*")
    state, file = read_state(path), xr.load_dataset(path, decode_times=False).isel(Time=0)
    misfit = np.abs(np.array(state.grid.points()) - [file.XLAT, file.XLONG])
    # Where a nest lay, the file has the nest's coordinates.
    assert max(misfit[:, :8].max(), misfit[:, -1].max()) < 1e-3
    assert misfit.max() < 0.05
    assert abs((state.fields["t"][-1] - file.T2.values).mean()) < 2
    pressure = state.levels.pressure(state.fields["ps"][0])
    np.testing.assert_allclose(pressure, (file.P + file.PB)[::-1], 0.01)


def test_one_field_is_the_same_on_four_grids(real):
    def geopotential(name):
        context = Scan(Settings(names={"theta": "z"}))
        ((_, (stack,), _),) = grib.scan(str(real / "mir" / name), context)
        return stack.grid, stack.locator.read(stack.file.path, (), [0])

    spectral, coefficients = geopotential("sh.grib")
    for name in "regular_gg.grib", "reduced_gg.grib", "regular_ll.grib":
        grid, values = geopotential(name)
        assert np.std(regridding.move(coefficients, spectral, grid) - values) < 0.01 * values.std()
        low = Sphere(15).truncate(grid, values) - Sphere(15).truncate(spectral, coefficients)
        assert np.linalg.norm(low) < 0.02 * values.std()


def test_spectral_u_and_v_are_the_wind_times_the_cosine(real):
    from_spin = read_state(real / "mir/param=vo_d,level=1000,resol=20")
    direct = read_state(real / "mir/param=u_v,level=1000,resol=20")
    cosine = np.cos(np.radians(direct.grid.points()[0]))
    error = (direct.fields["u"] - from_spin.fields["u"]) * cosine
    assert np.linalg.norm(error) < 0.11 * np.linalg.norm(direct.fields["u"] * cosine)
