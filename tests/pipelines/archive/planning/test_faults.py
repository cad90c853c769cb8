"""What must happen when an archive is not as it should be, through the command line."""

import re
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.weather import forecast
from tests.pipelines.archive.writers import grib, name_of, put

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
# The second pair, valid at 2020-01-03T12.
LONGER, SHORTER = weather.runs()[2:4]
DATE = "2020-01-03T12:00"


@pytest.fixture
def ingest(bstats, tmp_path):
    return lambda source, *options: bstats("ingest", source, "-o", tmp_path / "s.zarr", *options)


@pytest.fixture
def assert_named_then_skipped(bstats, ingest, tmp_path):
    def check(source, *words, left=2):
        refused = ingest(source)
        assert refused.code == 1
        message = refused.err[refused.err.index("bstats: error") :]
        for word in *words, "--skip-bad":
            assert word in message
        skipping = ingest(source, "--skip-bad")
        assert skipping.code == 0
        assert words[0] in skipping.err
        assert bstats("inspect", tmp_path / "s.zarr", "--json").json["samples"] == left

    return check


def estimate(bstats, source, output, *options):
    result = bstats("estimate", source, "-o", output, "--truncation", 7, *options)
    assert result.code == 0, result.err
    return result, bstats("show", output, "--json").json


def test_one_set_of_differences_gives_one_b_from_every_format(bstats, tmp_path, plain, plain_grib):
    writers.weatherbench().to_zarr(tmp_path / "wb.zarr")
    backwards = dict.fromkeys(("level", "lat", "lon"), slice(None, None, -1))
    sources = [
        plain_grib,
        writers.grib_archive(tmp_path / "spectral", write=writers.spectral_grib),
        tmp_path / "wb.zarr",
        writers.netcdf_archive(tmp_path / "flipped", lambda d: d.isel(backwards).transpose()),
    ]
    _, reference = estimate(bstats, plain, tmp_path / "B.nc")
    for source in sources:
        _, found = estimate(bstats, source, tmp_path / "B.nc")
        assert (found["samples"], found["levels"]) == (3, reference["levels"])
        for key in "sample_std", "implied_std", "explained_variance", "sample_length_scale_km":
            for name, values in reference[key].items():
                assert found[key][name] == pytest.approx(values, rel=2e-3, abs=1e-9), (source, key)


def test_a_missing_forecast_drops_its_pair(bstats, netcdf_copy, tmp_path):
    (netcdf_copy / name_of(*SHORTER)).unlink()
    result, found = estimate(bstats, netcdf_copy, tmp_path / "B.nc")
    assert name_of(*LONGER) in result.err
    (netcdf_copy / name_of(*LONGER)).unlink()
    _, surviving = estimate(bstats, netcdf_copy, tmp_path / "B.nc")
    assert found["samples"] == 2
    assert all(found[key] == surviving[key] for key in ("sample_std", "implied_std"))


def test_a_forecast_that_lacks_a_variable_drops_its_pair(bstats, netcdf_copy):
    put(netcdf_copy / name_of(*SHORTER), forecast(*SHORTER).drop_vars("q"))
    summary = bstats("inspect", netcdf_copy, "--json").json
    assert (summary["samples"], summary["variables"]["q"]) == (2, 3)
    assert re.search(f"{name_of(*SHORTER)}.*lacks q", summary["unpaired"][0])


def test_a_third_forecast_at_one_valid_time_is_not_merged(bstats, netcdf_copy, expected):
    start = weather.runs(2, (36,))[1]
    put(netcdf_copy / "third.nc", forecast(*start))
    assert bstats("inspect", netcdf_copy, "--json").json["leads_present"] == [24, 36, 48]
    assert_same(samples(netcdf_copy), expected, 1e-12)


def test_two_steps_of_one_run_are_no_pair(bstats, ingest, tmp_path):
    for lead in 24, 48:
        put(tmp_path / "run" / f"f{lead}.nc", forecast(weather.FIRST, lead))
    described = bstats("inspect", tmp_path / "run", "--json")
    assert (described.code, described.json["samples"]) == (0, 0)
    assert described.json["variables"] == {"u": 3, "v": 3, "t": 3, "q": 3, "ps": 1}
    assert "No pairs" in bstats("inspect", tmp_path / "run").out
    refused = ingest(tmp_path / "run")
    assert refused.code == 1
    assert "leads present are 24 h, 48 h" in refused.err


def test_duplicates_are_reported_and_conflicts_refused(ingest, netcdf_copy, expected):
    shutil.copy(netcdf_copy / name_of(*LONGER), netcdf_copy / "copy.nc")
    put(netcdf_copy / "rewritten.nc", forecast(*SHORTER).transpose())
    result = ingest(netcdf_copy)
    assert result.code == 0
    assert "copy.nc is a duplicate of" in result.err
    assert "rewritten.nc is a duplicate of" in result.err
    assert_same(samples(netcdf_copy), expected, 1e-12)

    put(netcdf_copy / "copy.nc", forecast(*LONGER, member=1))
    refused = ingest(netcdf_copy, "--skip-bad")
    assert refused.code == 1
    assert all(word in refused.err for word in ("Conflicting", "copy.nc", name_of(*LONGER), DATE))


def test_messages_repeated_in_one_file_are_reported(ingest, grib_copy):
    put(grib_copy / name_of(*LONGER, ".grib"), b"".join(grib(*LONGER) * 2))
    assert "holds twice 13 fields" in ingest(grib_copy).err


@pytest.mark.parametrize(
    ("odd", "shown"),
    [
        (lambda run: forecast(*run, longitude=np.arange(36) * 10.0), ("24 × 12", "36 × 12")),
        (
            lambda run: forecast(*run, longitude=weather.LONGITUDES + 5),
            ("longitude 0", "longitude 5"),
        ),
        (
            lambda run: forecast(*run).assign_coords(level=[0.2, 0.5, 0.9]),
            ("3 pressure levels", "3 sigma levels"),
        ),
        (lambda run: forecast(*run).isel(level=[0, 2]), ("(250, 500, 850 hPa)", "(250, 850 hPa)")),
    ],
)
def test_mismatches_are_refused_before_decoding(bstats, ingest, netcdf_copy, tmp_path, odd, shown):
    put(netcdf_copy / name_of(*SHORTER), odd(SHORTER))
    for result in ingest(netcdf_copy), bstats("inspect", netcdf_copy):
        assert result.code == 1
        assert all(word in result.err for word in (*shown, name_of(*SHORTER)))
    assert not (tmp_path / "s.zarr").exists()


def test_hybrid_levels_with_other_coefficients_are_refused(ingest, tmp_path):
    for run in weather.runs(1):
        dataset = writers.ufs(*run)
        dataset.attrs["ak"] = np.array(dataset.ak) * (1 + run[1] / 240)
        put(tmp_path / "ufs" / name_of(*run), dataset)
    assert re.search(r"(?s)levels differ.*a = 18000 Pa.*a = 16500 Pa", ingest(tmp_path / "ufs").err)


@pytest.mark.parametrize("edition", [1, 2])
def test_a_truncated_grib_file(grib_copy, assert_named_then_skipped, edition):
    name, fields = name_of(*LONGER, ".grib"), grib(*LONGER, edition=edition)
    put(grib_copy / name, b"".join(fields[:8])[:-200])
    assert_named_then_skipped(grib_copy, name, "truncated", "t at 500 hPa", DATE)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_a_truncated_netcdf_file(netcdf_copy, assert_named_then_skipped, form):
    dataset = forecast(*LONGER).expand_dims("time")
    dataset = xr.Dataset(coords=dataset.coords).assign(dataset[["ps", "u", "v", "q", "t"]])
    path = put(netcdf_copy / name_of(*LONGER), dataset, format=form, unlimited_dims=["time"])
    put(path, path.read_bytes()[:-3000])
    place = () if form == "NETCDF4" else ("t at 500 hPa", DATE)
    assert_named_then_skipped(netcdf_copy, path.name, "truncated", *place)


@pytest.mark.parametrize("content", [b"", b"<html>404 Not Found</html>"])
def test_a_failed_transfer(netcdf_copy, assert_named_then_skipped, content):
    path = put(netcdf_copy / name_of(*LONGER), content)
    assert_named_then_skipped(netcdf_copy, path.name, "unreadable")


@pytest.mark.parametrize(
    ("value", "encoding"),
    [(np.nan, {}), (np.nan, {"_FillValue": -999.0}), (np.inf, {}), (9.969209968386869e36, {})],
)
def test_a_missing_value(netcdf_copy, assert_named_then_skipped, value, encoding):
    dataset = forecast(*SHORTER)
    dataset.v[1, 3, 4] = value
    path = put(netcdf_copy / name_of(*SHORTER), dataset, encoding={"v": encoding})
    assert_named_then_skipped(netcdf_copy, path.name, "v at 500 hPa", DATE, "1 of 288 points")


def with_hole(fields):
    fields["t"][2, 4:6, 3:9] = 9999
    return fields


@pytest.mark.parametrize("edition", [1, 2])
def test_a_bitmap_hole(grib_copy, assert_named_then_skipped, edition):
    fields = grib(*LONGER, edition=edition, change=with_hole, bitmapPresent=1)
    path = put(grib_copy / name_of(*LONGER, ".grib"), b"".join(fields))
    assert_named_then_skipped(grib_copy, path.name, "t at 850 hPa", DATE, "12 of 288 points")


def test_holes_below_the_ground_name_the_whole_levels(ingest, tmp_path):
    folder = writers.grib_archive(tmp_path / "a", pairs=1, change=with_hole, bitmapPresent=1)
    message = ingest(folder).err
    assert "below the ground. These levels are whole: --levels 250hPa 500hPa." in message
    shutil.rmtree(tmp_path / "s.zarr", ignore_errors=True)
    assert ingest(folder, "--levels", "250hPa", "500hPa").code == 0


def test_missing_outer_points_get_the_offer_of_a_box_that_works(ingest, tmp_path):
    def ragged(fields):
        for values in fields.values():
            values[:, :2], values[:, :, -1], values[:, -1, :5] = 9999, 9999, 9999
        return fields

    folder = writers.grib_archive(
        tmp_path / "a", pairs=1, write=writers.lambert_grib, change=ragged, bitmapPresent=1
    )
    message = ingest(folder).err
    box = re.search(r"largest whole box is (--box [-\d. ]+) \((\d+) × (\d+)", message)
    assert int(box[2]) * int(box[3]) > 0.6 * 13 * 9
    for option in box[1], re.search(r"--rim \d+", message)[0]:
        shutil.rmtree(tmp_path / "s.zarr", ignore_errors=True)
        assert ingest(folder, *option.split()).code == 0


@pytest.mark.parametrize(
    ("version", "encoding"),
    [(2, {}), (2, {"_FillValue": 0.0}), (2, {"_FillValue": None}), (3, {"fill_value": 0.0})],
)
def test_a_missing_zarr_chunk(tmp_path, assert_named_then_skipped, version, encoding):
    path, name = tmp_path / "wb.zarr", "u_component_of_wind"
    dataset = writers.weatherbench().chunk(time=1, prediction_timedelta=1, level=1)
    dataset.to_zarr(path, zarr_format=version, encoding={name: encoding})
    (path / name / ("1.1.1.0.0" if version == 2 else "c/1/1/1/0/0")).unlink()
    assert_named_then_skipped(path, "wb.zarr", f"{name} at 500 hPa", DATE, "chunk", "missing")


def test_a_chunk_missing_from_a_shard(tmp_path, assert_named_then_skipped):
    path, name = tmp_path / "wb.zarr", "v_component_of_wind"
    encoding = {"fill_value": 0.0, "chunks": (1, 1, 1, 12, 12), "shards": (1, 2, 3, 24, 12)}
    writers.weatherbench().to_zarr(path, encoding={name: encoding})
    zarr.open_group(path)[name][1, 1, 2, 12:] = 0
    assert_named_then_skipped(path, "wb.zarr", f"{name} at 850 hPa", DATE, "missing")


def test_identical_forecasts(netcdf_copy, assert_named_then_skipped):
    copy = forecast(*LONGER).assign_coords(reftime=forecast(*SHORTER).reftime)
    path = put(netcdf_copy / name_of(*SHORTER), copy)
    words = "identical", name_of(*LONGER), DATE, "u, v, t, q, ps", "250 hPa to 850 hPa"
    assert_named_then_skipped(netcdf_copy, path.name, *words)


def test_one_copied_file_among_several_is_found_but_constants_are_not(tmp_path, ingest):
    for run in LONGER, SHORTER:
        dataset = forecast(*run)
        dataset.q[:] = 0
        for name in "t", "q", "ps":
            put(tmp_path / "a" / f"{name}{run[1]}.nc", dataset[[name]])
    assert ingest(tmp_path / "a").code == 0
    put(tmp_path / "a" / "t24.nc", dataset[["t"]].assign(t=forecast(*LONGER).t.variable))
    assert re.search(r"identical in t on.*t48\.nc.*t24\.nc", ingest(tmp_path / "a").err)


@pytest.mark.parametrize(
    ("name", "change", "place"),
    [
        ("t", lambda t: t - 273.15, "t at 250 hPa"),
        ("q", lambda q: q * 1e3, "q at 250 hPa"),
        ("ps", lambda ps: ps / 100, "ps of"),
    ],
)
def test_impossible_units(netcdf_copy, assert_named_then_skipped, name, change, place):
    dataset = forecast(*SHORTER)
    dataset[name].values = change(dataset[name].values)
    path = put(netcdf_copy / name_of(*SHORTER), dataset)
    assert_named_then_skipped(netcdf_copy, path.name, place, DATE, "impossible", "units")


def test_units_that_cannot_be_converted(ingest, netcdf_copy):
    dataset = forecast(*SHORTER)
    dataset.t.attrs["units"] = "furlongs"
    put(netcdf_copy / name_of(*SHORTER), dataset)
    assert re.search(f"{name_of(*SHORTER)}: t has the units 'furlongs'", ingest(netcdf_copy).err)
    assert ingest(netcdf_copy, "--variables", "u", "v").code == 0


def test_strays_are_counted_and_nothing_is_written_in_the_archive(bstats, grib_copy, tmp_path):
    for name in "README", "a.grib.idx", "b.grib.idx", "MD5SUMS", "._c.grib":
        put(grib_copy / name, "1:0:d=2020010100:TMP in GRIB format\n")

    def listing():
        return {path: path.stat().st_mtime_ns for path in [grib_copy, *grib_copy.rglob("*")]}

    before = listing()
    result, _ = estimate(bstats, grib_copy, tmp_path / "B.nc", "--variables", "t")
    assert "Passed over 5 stray files" in result.err
    assert listing() == before
    shutil.copy(tmp_path / "B.nc", grib_copy)
    assert "1 file that bstats wrote" in " ".join(archive_of(grib_copy).notes)


@pytest.mark.parametrize(
    ("source", "words"), [("none", "no file"), ("*.nc", "Nothing matches"), (".", "No forecasts")]
)
def test_a_source_with_nothing_in_it(ingest, tmp_path, source, words):
    result = ingest(tmp_path / source)
    assert (result.code, words in result.err) == (1, True)
