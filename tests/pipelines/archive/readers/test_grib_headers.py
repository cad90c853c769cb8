"""GRIB headers that are unusual, or that contradict themselves."""

import eccodes
import numpy as np
import pyproj
import pytest

from bstats.errors import BstatsError
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.archive.planning.survey import survey
from bstats.pipelines.archive.readers.grib import grids, maps, messages
from bstats.pipelines.settings.schema import resolve_settings
from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.writers import grib, grib_archive, lambert_grib, put

POLES = np.linspace(90, -90, 17)
RAMP = 250 + np.arange(12 * 14).reshape(12, 14) / 10
T500 = {"shortName": "t", "level": 500, "bitsPerValue": 24}


def changed(content, **keys):
    """With the data's bytes as they were."""
    handle = eccodes.codes_new_from_message(content)
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    return eccodes.codes_get_message(handle)


def falsified(path, fields, **keys):
    return put(path, b"".join(changed(one, **keys) for one in fields))


def context_of(path, **options):
    return survey(resolve_settings(path, {"method": "ensemble"} | options)).context


def first_point(latitude, longitude):
    return {
        "latitudeOfFirstGridPointInDegrees": float(latitude),
        "longitudeOfFirstGridPointInDegrees": float(longitude % 360),
    }


def ramp_on(path, keys, edition=2):
    return put(path, writers.message(f"regular_ll_pl_grib{edition}", keys | T500, RAMP))


X, Y = 4e5 + 5e4 * np.arange(14), 5e4 * np.arange(12) - 3e5
STEPS = {"DxInMetres": 5e4, "DyInMetres": 5e4}
MAPS = {
    "polar": (
        "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=20",
        Y - 2e6,
        {"gridDefinitionTemplateNumber": 20, "LaD": 60_000_000, "LoV": 20_000_000} | STEPS,
    ),
    "southern": (
        "+proj=stere +lat_0=-90 +lat_ts=-60 +lon_0=20",
        Y + 2e6,
        {"gridDefinitionTemplateNumber": 20, "LaD": -60_000_000, "LoV": 20_000_000}
        | {"projectionCentreFlag": 128}
        | STEPS,
    ),
    "equal area": (
        "+proj=laea +lat_0=55 +lon_0=10",
        Y,
        {"gridDefinitionTemplateNumber": 140, "standardParallel": 55_000_000}
        | {"centralLongitude": 10_000_000}
        | STEPS,
    ),
    "transverse": (
        "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996 +x_0=4e5 +y_0=-1e5",
        Y,
        {"gridDefinitionTemplateNumber": 12, "LaR": 49_000_000, "LoR": -2_000_000, "m": 0.9996}
        | {"XR": 40_000_000, "YR": -10_000_000, "Di": 5_000_000, "Dj": 5_000_000}
        | {"X1": 40_000_000, "X2": 105_000_000, "Y1": -30_000_000, "Y2": 25_000_000},
    ),
}


@pytest.mark.parametrize("flag", [0, 8])
@pytest.mark.parametrize("name", MAPS)
def test_every_map_has_its_points_and_obeys_the_flag_of_the_wind(tmp_path, name, flag):
    projection, y, keys = MAPS[name]
    latitude, longitude, _ = writers.map_points(f"{projection} +R=6371229", X, y)
    ahead = writers.map_points(f"{projection} +R=6371229", X + 10, y)
    azimuth = pyproj.Geod(a=6371229, f=0).inv(longitude, latitude, ahead[1], ahead[0])[0]
    angle = np.radians(90 - azimuth)
    keys = keys | {"shapeOfTheEarth": 6, "Ni": 14, "Nj": 12, "scanningMode": 64}
    keys |= {} if name == "transverse" else first_point(latitude[0, 0], longitude[0, 0])
    earth = {"u": 10 + 0 * angle, "v": 3 + 0 * angle}
    along = writers.along_grid(earth, angle)
    fields = {name: values[None] for name, values in (along if flag else earth).items()}
    keys |= {"resolutionAndComponentFlags": 48 + flag, "bitsPerValue": 24}
    content = writers.messages("regular_ll_pl_grib2", keys, weather.FIRST, 0, fields)
    state = read_state(put(tmp_path / "a.grib", b"".join(content)))
    np.testing.assert_allclose(state.grid.points(), (latitude, longitude), atol=1e-4)
    for component in "uv":
        np.testing.assert_allclose(state.fields[component][0], along[component], atol=0.01)
    assert not state.warnings


def test_nceps_own_rotated_grid_lies_about_its_centre(tmp_path):
    """The points by spherical trigonometry, from a centre at 54°N, 106°W."""
    lam, phi = np.radians(np.meshgrid(np.linspace(-13, 13, 14), np.linspace(-11, 11, 12)))
    sin, cos = np.sin(np.radians(54)), np.cos(np.radians(54))
    latitude = np.degrees(np.arcsin(cos * np.sin(phi) + sin * np.cos(phi) * np.cos(lam)))
    outward = cos * np.cos(phi) * np.cos(lam) - sin * np.sin(phi)
    longitude = np.degrees(np.arctan2(np.cos(phi) * np.sin(lam), outward)) - 106
    keys = {"centre": 7, "gridDefinitionTemplateNumber": 32769, "Ni": 14, "Nj": 12}
    keys |= first_point(latitude[0, 0], longitude[0, 0]) | {"scanningMode": 64}
    keys |= {"centreLatitude": 54_000_000, "centreLongitude": 254_000_000}
    keys |= {"Di": 2_000_000, "Dj": 2_000_000}
    keys["latitudeOfGridPoints"] = round(1e6 * latitude[-1, -1])
    keys["longitudeOfGridPoints"] = round(1e6 * (longitude[-1, -1] % 360))
    state = read_state(ramp_on(tmp_path / "a.grib", keys))
    np.testing.assert_allclose(state.grid.points(), (latitude, longitude), atol=1e-4)
    np.testing.assert_allclose(state.fields["t"][0], RAMP, 1e-6)
    assert not state.warnings
    assert read_state(ramp_on(tmp_path / "b.grib", keys | {"Di": 1_000_000})).warnings


def test_an_angle_of_rotation_is_named_as_the_cause(tmp_path):
    content = writers.message("rotated_ll_pl_grib2", T500 | {"Ni": 14, "Nj": 12}, RAMP)
    path = falsified(tmp_path / "a.grib", [content], angleOfRotationInDegrees=10.0)
    with pytest.raises(BstatsError, match=r"angle of rotation \(10°"):
        read_state(path)


@pytest.mark.parametrize("edition", [1, 2])
def test_corners_against_the_scanning_flag_are_warned_of_and_can_be_settled(tmp_path, edition):
    fields = grib(weather.FIRST, 0, edition, POLES)
    truth = read_state(put(tmp_path / "true.grib", b"".join(fields)))
    swapped = {"latitudeOfFirstGridPointInDegrees": -90.0, "latitudeOfLastGridPointInDegrees": 90.0}
    path = falsified(tmp_path / "a.grib", fields, **swapped)
    assert not truth.warnings
    assert "'first_row: north'" in read_state(path).warnings[0]
    settled = read_state(path, first_row="north")
    assert not settled.warnings
    np.testing.assert_array_equal(settled.fields["t"], truth.fields["t"])
    other = read_state(path, first_row="south")
    np.testing.assert_array_equal(other.fields["t"], truth.fields["t"][:, ::-1])
    cptec = read_state(
        falsified(tmp_path / "b.grib", fields[6:9], **swapped, centre=46),
        names={"t": {"level": 500}},
    )
    np.testing.assert_array_equal(cptec.fields["t"][0], truth.fields["t"][1])


def test_increments_and_columns_are_held_against_the_corners(tmp_path):
    fields = grib(weather.FIRST, 0, 2, np.arange(30.0, 50, 2), np.arange(10.0, 40, 2))
    truth = read_state(put(tmp_path / "true.grib", b"".join(fields)))
    assert not truth.warnings
    for keys, words in [
        ({"jDirectionIncrementInDegrees": 1.0}, "its increment is 1°"),
        ({"iScansNegatively": 1}, "first column in the west"),
    ]:
        state = read_state(falsified(tmp_path / "a.grib", fields, **keys))
        assert state.grid == truth.grid
        assert words in state.warnings[0]
    globe = grib(weather.FIRST, 0, 2, POLES)
    state = read_state(falsified(tmp_path / "b.grib", globe, jDirectionIncrementInDegrees=1.0))
    assert not state.warnings
    assert any("span the globe" in note for note in state.notes)
    with pytest.raises(BstatsError, match="15 × 9 points for 150 values"):
        read_state(falsified(tmp_path / "a.grib", fields, Nj=9))


def test_a_lambert_grid_that_misses_its_parallel_is_in_doubt(tmp_path):
    fields = lambert_grib(weather.FIRST, 0)
    truth = read_state(put(tmp_path / "true.grib", b"".join(fields)))
    french = falsified(tmp_path / "a.grib", fields, jScansPositively=0, centre=85)
    state = read_state(french)
    assert state.grid == truth.grid
    assert "first_row" in state.warnings[0]
    turned = read_state(french, first_row="north")
    assert turned.grid == truth.grid
    np.testing.assert_array_equal(turned.fields["t"], truth.fields["t"][:, ::-1])
    other = falsified(tmp_path / "b.grib", fields, jScansPositively=0)
    assert "'first_row: south'" in read_state(other).warnings[0]
    assert read_state(other, first_row="south").grid == truth.grid


def test_a_lambert_grid_from_the_north_is_no_fault(tmp_path):
    fields = lambert_grib(weather.FIRST, 0)
    truth = read_state(put(tmp_path / "true.grib", b"".join(fields)))
    corner = first_point(*(values[-1, 0] for values in truth.grid.points()))
    state = read_state(falsified(tmp_path / "a.grib", fields, jScansPositively=0, **corner))
    np.testing.assert_allclose(state.grid.points(), truth.grid.points(), atol=1e-4)
    np.testing.assert_array_equal(state.fields["t"], truth.fields["t"][:, ::-1])
    assert not state.warnings


def test_a_misread_map_shows_against_eccodes_corners(tmp_path, monkeypatch):
    path = put(tmp_path / "a.grib", b"".join(lambert_grib(weather.FIRST, 0)))
    assert [finding.outcome for finding in context_of(path).findings] == ["passed"]
    monkeypatch.setattr(grids, "spacing", lambda key: [1.1 * step for step in maps.spacing(key)])
    assert "ecCodes puts the grid's corners" in next(iter(context_of(path).warnings))


def test_mercators_last_point_is_held_against_its_spacing(tmp_path):
    proj = pyproj.Proj("+proj=merc +lat_ts=20 +R=6371229")
    longitude, latitude = proj(X[[0, -1]], Y[[0, -1]] + 2e6, inverse=True)
    keys = {"gridDefinitionTemplateNumber": 10, "shapeOfTheEarth": 6, "Ni": 14, "Nj": 12}
    keys |= first_point(latitude[0], longitude[0]) | {"LaDInDegrees": 20.0, "scanningMode": 64}
    keys |= {"latitudeOfLastGridPointInDegrees": latitude[1], "DiInMetres": 5e4}
    keys |= {"longitudeOfLastGridPointInDegrees": longitude[1], "DjInMetres": 5e4}
    sound = context_of(ramp_on(tmp_path / "a.grib", keys))
    assert [finding.outcome for finding in sound.findings] == ["passed", "passed"]
    stale = context_of(ramp_on(tmp_path / "b.grib", keys | {"DiInMetres": 2.5e4}))
    assert "its last point is 13 grid lengths" in next(iter(stale.warnings))


@pytest.mark.parametrize("centre", [86, 88, 94, 99, 214, 233])
def test_harmonies_table_is_read_at_every_centre(tmp_path, centre):
    truth = grib(weather.FIRST, 0, edition=1)
    numbers = [*np.repeat([33, 34, 11, 51], 3).tolist(), 1]
    table = {"deleteLocalDefinition": 1, "centre": centre, "table2Version": 253}
    fields = [
        changed(one, **table, indicatorOfParameter=number)
        for one, number in zip(truth, numbers, strict=True)
    ]
    found, expected = (
        read_state(put(tmp_path / name, b"".join(content))).fields
        for name, content in (("a", fields), ("b", truth))
    )
    assert_same(found, expected, 1e-12)


@pytest.mark.parametrize(
    ("edition", "keys", "mark"),
    [
        *((2, {"productDefinitionTemplateNumber": n}, f"4.{n}") for n in (2, 8, 61, 86, 137)),
        *((1, {"marsType": kind}, f"MARS type {kind}") for kind in ("em", "cm", "wem")),
        (2, {"setLocalDefinition": 1, "marsType": "es"}, "MARS type es"),
        (2, {"typeOfGeneratingProcess": 7}, "analysis' error"),
        (1, {"timeRangeIndicator": 3}, "step type avg"),
    ],
)
def test_statistics_are_passed_over_and_named(tmp_path, edition, keys, mark):
    fields = grib(weather.FIRST, 0, edition)
    fields[6:9] = [changed(one, **keys) for one in fields[6:9]]
    state = read_state(put(tmp_path / "a.grib", b"".join(fields)))
    assert "t" not in state.fields
    assert any("fields of t " in note and f"{mark})" in note for note in state.notes)


@pytest.mark.parametrize(
    ("edition", "keys"),
    [
        *((2, {"productDefinitionTemplateNumber": n}) for n in (1, 60, 70)),
        (1, {"timeRangeIndicator": 13}),
    ],
)
def test_reforecasts_and_nudged_analyses_are_states(tmp_path, edition, keys):
    state = read_state(falsified(tmp_path / "a.grib", grib(weather.FIRST, 0, edition), **keys))
    assert (state.time, len(state.fields["t"])) == ("2020-01-03T00:00:00", 3)


@pytest.mark.parametrize("packing", ["grid_ieee", "grid_simple_log_preprocessing"])
def test_packings_without_a_single_precision_path_are_right_and_quiet(tmp_path, capfd, packing):
    def only_t(fields):
        return {"t": fields["t"]}

    expected = samples(grib_archive(tmp_path / "a", 1, change=only_t))
    grib_archive(tmp_path / "b", 1, change=only_t, packingType=packing)
    capfd.readouterr()
    assert_same(samples(tmp_path / "b"), expected)
    assert not capfd.readouterr().err


def test_hybrid_height_levels_count_from_the_ground(tmp_path):
    fields = [
        changed(
            one,
            typeOfFirstFixedSurface=118,
            scaledValueOfFirstFixedSurface=3 - index,
            scaleFactorOfFirstFixedSurface=0,
        )
        for index, one in enumerate(grib(weather.FIRST, 0)[6:9])
    ]
    assert read_state(put(tmp_path / "a.grib", b"".join(fields))).levels.values == (3, 2, 1)


def test_heights_are_witnesses_but_make_no_forecast(tmp_path):
    def heights(fields):
        return {"gh": 20 * fields["t"], "o3": fields["q"]}

    put(tmp_path / "a.grib", b"".join(grib(weather.FIRST, 0, change=heights)))
    (entries,) = context_of(tmp_path).witnesses.values()
    assert [stack.quantity for entry in entries for stack in entry.stacks] == ["height"]
    with pytest.raises(BstatsError, match=r"(?s)No forecasts.*o3 \(isobaricInhPa\)"):
        archive_of(tmp_path)


def test_a_wave_models_wind_on_a_grid_of_its_own_stops_nothing(tmp_path):
    keys = {"parameterCategory": 2, "parameterNumber": 1, "typeOfFirstFixedSurface": 103}
    fields = grib(weather.FIRST, 0)
    speed = changed(fields[0], **keys, gridDefinitionTemplateNumber=101)
    assert "u" in read_state(put(tmp_path / "a.grib", b"".join([speed, *fields]))).fields


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("cfgrib/ERA5_levels.grib", {"jScansPositively": 1}, "scanning flag says the opposite"),
        ("cfgrib/ERA5_levels.grib", {"latitudeOfLastGridPointInDegrees": 0.0}, "its increment is"),
        ("MET/2005080700/wrfprs_ruc13_12.tm00_G212", {"jScansPositively": 0}, "first_row"),
    ],
)
def test_a_real_grid_passes_in_silence_and_not_when_falsified(data, tmp_path, name, keys, words):
    path = data / "real" / name
    assert {finding.outcome for finding in context_of(path).findings} == {"passed"}
    with path.open("rb") as file:
        fields = [messages.message(file, frame.spans) for frame in messages.frames(file)]
    warnings = context_of(falsified(tmp_path / "a.grib", fields, **keys)).warnings
    assert any(words in text for text in warnings)
