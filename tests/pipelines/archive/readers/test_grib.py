import eccodes
import numpy as np
import pytest

from bstats.errors import BstatsError
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.archive.planning.survey import survey
from bstats.pipelines.archive.readers.grib import handles as grib_handles
from bstats.pipelines.settings.schema import resolve_settings
from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.reading import archive_of, assert_same, decode, samples
from tests.pipelines.archive.writers import grib, grib_archive, lambert_grib, put

POLES = np.linspace(90, -90, 17)
POLAR = {"DxInMetres": 5e4, "DyInMetres": 5e4, "jScansPositively": 1}
POLAR |= {"orientationOfTheGridInDegrees": 20.0}
ONE = {"pairs": 1}


@pytest.fixture(scope="module")
def first(expected):
    return {name: values[:1] for name, values in expected.items()}


@pytest.mark.parametrize(
    "options",
    [
        {"edition": 1},
        {"packingType": "grid_ccsds"},
        {"packingType": "grid_jpeg"},
        {"packingType": "grid_complex_spatial_differencing"},
        {"packingType": "grid_ieee"},
        {"latitude": POLES},
        {"latitude": POLES[::-1], "longitude": weather.LONGITUDES - 180, "edition": 1},
        {"latitude": np.arange(-82.5, 90, 15), "longitude": 7.5 + weather.LONGITUDES[::-1]},
        {"latitude": POLES, "jPointsAreConsecutive": 1},
        {"latitude": POLES, "longitude": np.arange(25) * 15.0},
        {"write": writers.reduced_grib},
        {"write": writers.spectral_grib},
    ],
    ids=lambda options: " ".join(options),
)
def test_every_packing_grid_and_scan_order_gives_the_same_difference(tmp_path, first, options):
    found = samples(grib_archive(tmp_path, **ONE, **options), truncation=7)
    # ln q, rh and ps have waves beyond the truncation, which each grid aliases in its own way.
    assert_same(found, first, names=["psi", "chi", "t", "q", "lnps"])
    assert_same(found, first, 0.05)


def test_rows_that_run_both_ways(tmp_path, first):
    def zigzag(fields):
        for values in fields.values():
            values[:, 1::2] = values[:, 1::2, ::-1].copy()
        return fields

    grib_archive(tmp_path, **ONE, change=zigzag, alternativeRowScanning=1)
    assert_same(samples(tmp_path), first)


def test_u_and_v_in_one_message_and_everything_in_one_file(tmp_path, expected):
    parts = []
    for run in weather.runs():
        fields = grib(*run)
        parts += [*map(writers.share_message, fields[:3], fields[3:6]), b"\0" * 11, *fields[6:]]
    assert_same(samples(put(tmp_path / "no_suffix", b"bulletin\r\r\n" + b"".join(parts))), expected)


def test_one_field_a_file(tmp_path, first):
    for run in weather.runs(1):
        for index, content in enumerate(grib(*run)):
            put(tmp_path / f"{index}" / writers.name_of(*run, ".txt"), content)
    assert_same(samples(tmp_path), first)


def test_spectral_fields_reach_the_store_as_they_are(tmp_path):
    archive = archive_of(grib_archive(tmp_path, **ONE, write=writers.spectral_grib, hybrid=True))
    (difference,) = decode(archive)
    longer, shorter = (weather.harmonics(*run) for run in weather.runs(1))
    power = np.abs(longer["t"] - shorter["t"]) ** 2 @ np.where(weather.ORDER > 0, 2, 1)
    np.testing.assert_allclose((difference.fields["t"] ** 2).sum(axis=1), power, 1e-3)
    np.testing.assert_allclose(difference.mean_square["t"], power, 1e-3)
    assert archive.space.levels.kind == "hybrid"
    np.testing.assert_allclose(archive.space.levels.a, [15000, 15000, 5000])
    np.testing.assert_allclose(archive.space.levels.b, [0.1, 0.4, 0.8], 1e-6)


def test_the_wind_has_one_mean_square_in_either_form(tmp_path, plain):
    spectral = decode(archive_of(grib_archive(tmp_path, **ONE, write=writers.spectral_grib)))[0]
    gridded = decode(archive_of(plain))[0]
    np.testing.assert_allclose(spectral.mean_square["wind"], gridded.mean_square["wind"], 1e-3)
    np.testing.assert_allclose(spectral.mean_state["t"], gridded.mean_state["t"], 1e-5)


@pytest.mark.parametrize("write", [writers.spectral_grib, writers.reduced_grib])
def test_a_box_is_cut_from_grids_without_columns(tmp_path, plain, write):
    box = {"box": "-50 50 -40 60", "end": weather.FIRST}
    found = samples(grib_archive(tmp_path, **ONE, write=write), **box)
    assert_same(found, samples(plain, **box))


def test_screen_level_fields_do_not_outvote_the_upper_air(tmp_path):
    def screen(fields):
        return {"2t": fields["t"][:1], "10u": fields["u"][:1], "10v": fields["v"][:1]}

    for run in weather.runs(1):
        fields = [grib(*run)[7], *grib(*run, change=screen)]
        put(tmp_path / writers.name_of(*run, ".grib"), b"".join(fields))
    space = archive_of(tmp_path).space
    assert (space.levels.label(0), space.variables) == ("500 hPa", ("t",))


def test_only_the_needed_fields_are_decoded_and_each_once(plain_grib, monkeypatch):
    decoded, original = [], eccodes.codes_get_float_array
    monkeypatch.setattr(
        eccodes,
        "codes_get_float_array",
        lambda handle, key: (
            decoded.append(eccodes.codes_get(handle, "shortName")) or original(handle, key)
        ),
    )
    archive = archive_of(plain_grib, variables="t q", levels="500hPa 850hPa")
    # The checks of the headers read a few fields of the first, the middle and the last forecast.
    assert len(decoded) <= 3 * 6
    decoded.clear()
    decode(archive)
    assert sorted(decoded) == ["q"] * 12 + ["t"] * 12


def test_headers_that_recur_are_parsed_once(plain_grib, monkeypatch):
    handles, original = [], grib_handles.opened
    monkeypatch.setattr(grib_handles, "opened", lambda data: handles.append(1) or original(data))
    survey(resolve_settings(plain_grib, {}))
    assert len(handles) == 2 * 13 + 1


def test_winds_that_point_east_and_north_are_turned_to_the_grid(tmp_path):
    along, earth = (
        samples(grib_archive(tmp_path / str(flag), **ONE, write=lambert_grib, relative=flag))
        for flag in (1, 0)
    )
    assert_same(earth, along)
    unturned = samples(tmp_path / "0", wind_axes="grid")
    assert np.linalg.norm(unturned["u"] - along["u"]) > 0.1 * np.linalg.norm(along["u"])


@pytest.mark.parametrize(
    ("sample", "keys"),
    [
        ("polar_stereographic_pl_grib1", POLAR),
        ("polar_stereographic_pl_grib2", POLAR | {"LaDInDegrees": 70.0}),
        (
            "rotated_ll_pl_grib2",
            {"latitudeOfSouthernPoleInDegrees": -41.0, "longitudeOfSouthernPoleInDegrees": 10.0},
        ),
    ],
)
def test_map_grids_have_the_points_that_eccodes_gives_them(tmp_path, sample, keys):
    handle = eccodes.codes_grib_new_from_samples(sample)
    count = eccodes.codes_get(handle, "numberOfPoints")
    content = writers.message(
        sample, keys | {"shortName": "t", "bitsPerValue": 16}, 200 + np.arange(count) / 10
    )
    points = eccodes.codes_grib_get_data(eccodes.codes_new_from_message(content))
    state = read_state(put(tmp_path / "t.grib", content))
    order = state.fields["t"].ravel().argsort()
    latitude, longitude = (values.ravel()[order] for values in state.grid.points())
    np.testing.assert_allclose(latitude, [point.lat for point in points], atol=0.01)
    np.testing.assert_allclose((longitude - [p.lon for p in points] + 180) % 360, 180, atol=0.01)


def test_other_keys_name_a_variable_and_filter_messages(tmp_path, first):
    def renamed(fields):
        return {"vtmp": fields["t"]}

    for run in weather.runs(1):
        ours = grib(*run, change=renamed, generatingProcessIdentifier=7)
        others = grib(*run, change=lambda fields: renamed({"t": 1.01 * fields["t"]}))
        put(tmp_path / writers.name_of(*run, ".grib"), b"".join(ours + others))
    with pytest.raises(BstatsError, match="Conflicting duplicates"):
        archive_of(tmp_path, names={"t": "vtmp"})
    options = {
        "names": {"t": {"parameterNumber": 1}},
        "grib_keys": {"generatingProcessIdentifier": 7},
    }
    assert_same(samples(tmp_path, **options), first, names=["t"])
