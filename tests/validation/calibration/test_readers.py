import gzip
import json
import os
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from bstats import calibrate
from bstats.errors import BstatsError
from bstats.geometry.plane import Plane
from bstats.pipelines.cli import main
from bstats.validation.calibration.readers import read_rows
from bstats.validation.calibration.sources import read_innovations
from tests.analysis.cases import lambert, sphere_chain
from tests.support import as_b, small_space

from .networks import field
from .system_files import JEDI_MISSING, dart, gsi, gts, gts_line, ioda

GLOBE = small_space(6)
NONE = (-888888, 0, -88, 0)
OMB = "Obs_Minus_Forecast_adjusted"


def read(*paths, space=GLOBE, types=()):
    innovations, _, notes = read_innovations(paths, space, types=types)
    return innovations, innovations.observations, " ".join(notes)


def test_wrfda_every_kind_of_section(tmp_path):
    wind = (5, 1, 0, 0.5), (6, 2, 0, 0.5)
    sound = gts_line(45, -100, 5e4, NONE, NONE, (250, -0.7, 2, -0.2), (1e-3, 9e-4, -3, 0))
    path = gts(
        tmp_path / "any name",
        synop=[[gts_line(45, -100, 9e4, NONE, NONE, (280, 1.5, 0, 1), (9e4, -80, 0, -9), NONE)]],
        bogus=[[gts_line(0, 0, 1e5, *wind)], [gts_line(0, 0, 5e4, *wind)] * 2],
        gpspw=[[gts_line(0, 0, 0, wind[0])]],
        sound=[[sound]],
        profiler=[[gts_line(45, -100, 5574, *wind), gts_line(45, -100, -888888, *wind)]],
    )
    found, seen, notes = read(path)
    assert seen.variable.tolist() == ["t", "ps", "t", "u", "v"]
    assert seen.value.tolist() == [1.5, -80, -0.7, 1, 2]
    assert found.residuals.tolist() == [1, -9, -0.2, 0.5, 0.5]
    assert seen.level[0] == GLOBE.levels.values[-1]
    np.testing.assert_allclose(seen.pressure, [np.nan, np.nan, 5e4, 5e4, 5e4], rtol=1e-3)
    for said in "Of 17 values in the files, 12 are", "3 bogus", "1 with WRFDA's flag -3", "neither":
        assert said in notes


def test_wrfda_winds_are_turned_from_the_grid(tmp_path):
    """At 0°E a Lambert grid about 40°W has its y axis 40° × 0.7156 clockwise of north."""
    lines = [gts_line(45, 0, 5e4, (5, 0, 0, 0), (5, 1, flag, 2)) for flag in (0, -3)]
    space = small_space(geometry=Plane(lambert()))
    found, seen, notes = read(gts(tmp_path / "gts", pilot=[lines]), space=space)
    turn = np.radians(40 * 0.7156)
    np.testing.assert_allclose(seen.value, [np.sin(turn), np.cos(turn)], atol=1e-3)
    np.testing.assert_allclose(found.residuals, 2 * seen.value)
    assert "1 that lack the wind's other component" in notes


def test_wrfda_speed_and_direction(tmp_path):
    """A westerly of 10 m/s, where the background has a southerly of 4 and the analysis is right."""
    line = gts_line(45, 0, 5e4, (10, 6, 0, 0), (270, 90, 0, 0))
    found, seen, _ = read(gts(tmp_path / "gts", geoamv=[[line]]))
    np.testing.assert_allclose([seen.value, found.residuals], [[10, -4], [0, 0]], atol=1e-9)


def test_gsi_units_flags_and_cycles(tmp_path):
    t = {OMB: [1, 2, 3, 4], "Observation": 250, "Setup_QC_Mark": [0, 1, 1, 1], "Time": -2}
    t |= {"Analysis_Use_Flag": [1, 1, -1, 1], "Errinv_Final": [1, 1, 1, 0]}
    wind = {f"u_{OMB}": [5], f"v_{OMB}": 6, "u_Observation": 0, "v_Observation": 0}
    packed = tmp_path / "ps.gz"
    ps = gsi(tmp_path / "a", "ps", 2024010106, **{OMB: [0.5], "Observation": 1000})
    packed.write_bytes(gzip.compress(ps.read_bytes()))
    found, seen, notes = read(
        packed,
        gsi(tmp_path / "diag_conv_t_anl.nc4", "t", **t | {OMB: [0.25, 0.5, 0, 0]}),
        gsi(tmp_path / "diag_conv_t_ges.nc4", "t", **t),
        gsi(tmp_path / "b", "uv", **wind, Observation_Type=245, Time=2),
        gsi(tmp_path / "c", "gps", **{OMB: [1, 2, 3]}),
    )
    assert seen.variable.tolist() == ["ps", "t", "t", "u", "v"]
    assert seen.value.tolist() == [50, 1, 2, 5, 6]
    assert found.times.tolist() == [1, 0, 0, 0, 0]
    assert seen.pressure[1:].tolist() == [5e4] * 4
    np.testing.assert_array_equal(found.residuals, [np.nan, 0.25, 0.5, np.nan, np.nan])
    for said in "1 innovations are of virtual", "2 innovations are from satellites", "(gps)":
        assert said in notes


def test_gsi_analysis_never_passes_for_the_background(tmp_path):
    def file(name, values):
        return gsi(tmp_path / name, "t", **{OMB: values, "Observation": 250})

    with pytest.raises(BstatsError, match="holds O − A"):
        read(file("diag_conv_t_anl.nc4", [1, 2]))
    with pytest.raises(BstatsError, match="same observations"):
        read(file("one", [1, 2]), file("other", [0.5, 1]))


@pytest.mark.parametrize("sign", [1, -1])
def test_ioda_of_a_variational_run(tmp_path, sign):
    columns = {
        "ObsValue": 250,
        "hofx0": [249, 248, 247, JEDI_MISSING],
        "hofx1": 249.5,
        "ombg": [sign, 2 * sign, 3 * sign, JEDI_MISSING],
        "EffectiveQC0": [0, 0, 19, 0],
        "EffectiveQC1": [0, 19, 19, 0],
    }
    columns = {f"{group}/airTemperature": values for group, values in columns.items()}
    columns |= {"ObsValue/windSpeed": 1, "MetaData/pressure": 500}
    found, seen, notes = read(ioda(tmp_path / "f", 4, columns, {"MetaData/pressure": "hPa"}))
    assert (seen.value.tolist(), seen.pressure.tolist()) == ([1, 2], [5e4, 5e4])
    np.testing.assert_array_equal(found.residuals, [0.5, np.nan])
    assert "Of 8 values in the files, 6 are left out" in notes


def test_ioda_files_of_one_cycle_are_one_time(tmp_path):
    def file(name, hours):
        columns = {"ObsValue/windEastward": 3, "hofx/windEastward": 1}
        columns["MetaData/dateTime"] = 1704067200 + 3600 * np.array(hours)
        return ioda(tmp_path / name, len(hours), columns)

    files = file("later", [3.1, 9]), file("aircraft", [-2.9, 3]), file("sondes", [-1, 1.2])
    found, _, notes = read(*files, file("two days", [24, 25, 48]))
    assert found.times.tolist() == [1, 1, 0, 0, 0, 0, 2, 2, 3]
    assert "no quality flags" in notes
    with pytest.raises(BstatsError, match="no background"):
        read(ioda(tmp_path / "input", 1, {"ObsValue/windEastward": 3}))


def test_ioda_sondes_launched_early_join_their_cycle(tmp_path):
    def file(hours):
        columns = {"ObsValue/windEastward": 3, "hofx/windEastward": 1}
        columns["MetaData/dateTime"] = 1704067200 + 3600 * np.array(hours)
        return ioda(tmp_path / str(hours), 2, columns)

    found, *_ = read(*map(file, [(-1, -0.7), (-3, 3), (5, 5.2), (3, 9), (3.1, 7)]))
    assert found.times[::2].tolist() == [0, 0, 1, 1, 1]
    # Hourly cycles whose windows overlap stay apart.
    found, *_ = read(*map(file, [(-1.5, 1.5), (-0.5, 2.5), (0.8, 1)]))
    assert found.times[::2].tolist() == [0, 1, 1]


def test_ioda_converted_from_gsi_keeps_what_gsi_used(tmp_path):
    columns = {"ObsValue": 250, "GsiHofXBc": [249, 245], "GsiUseFlag": [1, -1]}
    columns = {f"{group}/airTemperature": values for group, values in columns.items()}
    _, seen, notes = read(ioda(tmp_path / "f", 2, columns))
    assert seen.value.tolist() == [1]
    assert "no quality flags" not in notes


def test_later_loops_and_parts_of_a_cycle_are_not_times(tmp_path):
    def file(name, observed, innovation, count=12):
        values = (observed, innovation, 0, 0), (5, 1, -3, 0)
        return gts(tmp_path / name, geoamv=[[gts_line(45, x, 5e4, *values)] for x in range(count)])

    first = file("monday", 5, 1)
    assert read(first, file("tuesday", 6, 2), file("by chance", 5, 3, 2))[0].times.max() == 2
    with pytest.raises(BstatsError, match=r"same observations.*only the first"):
        read(first, file("monday again", 5, 0.5))
    with pytest.raises(BstatsError, match="one processor's part"):
        read(file("gts_omb_oma_01.0003", 5, 1))
    for name, is_later in [
        ("gts_omb_oma_02.2024010100", True),
        ("gts_omb_oma_01_02", True),
        ("gts_omb_oma_02_01", False),
        ("gts_omb_oma_01_2024010100", False),
    ]:
        assert ("later outer loop" in read(file(name, 5, 1))[2]) == is_later
    second = gsi(tmp_path / "diag_conv_t_02.2024010100.nc4", "t", **{OMB: [1], "Observation": 250})
    assert "later outer loop" in read(second)[2]


def test_an_aircrafts_own_bias_is_not_the_backgrounds_error(tmp_path):
    rng, files, steps = np.random.default_rng(0), [], 0.7 * np.arange(20)
    for day in range(12):
        north, east, heading = rng.uniform((35, -15, 0), (55, 25, 2 * np.pi), (60, 3)).T[..., None]
        north, east = (north + steps * np.sin(heading)), (east + steps * np.cos(heading))
        north, east = north.ravel(), east.ravel()
        values = 0.4 * field(rng, north, east, 300) + 0.3 * rng.standard_normal(north.size)
        values += np.repeat(0.8 * rng.standard_normal(60), steps.size)
        columns = {OMB: values, "Latitude": north, "Longitude": east, "Observation": 250}
        names = np.repeat([f"\xe9{number}" for number in range(60)], steps.size)
        files.append(gsi(tmp_path / str(day), "t", 2024010100 + 100 * day, names, **columns))
    found = calibrate(as_b(sphere_chain(6)), files).isel(group=0)
    assert float(found["background_std"]) == pytest.approx(0.4, abs=0.07)
    assert float(found["observation_std"]) == pytest.approx(np.hypot(0.3, 0.8), abs=0.07)


def test_platforms_are_named_or_said_not_to_be(tmp_path):
    def flights(*names):
        values = NONE, NONE, (250, 1, 0, 0)
        lines = [[gts_line(45, x, 5e4, *values, station=name)] for x, name in enumerate(names)]
        found, _, notes = read(gts(tmp_path / "gts", airep=lines))
        return found.platforms.tolist(), "do not tell apart" in notes

    assert flights("EU1", "EU2", "EU1", "EU3") == ([0, 1, 0, 2], False)
    assert flights("99999", "99999", "99999", "") == ([-1] * 4, True)
    path = ioda(tmp_path / "f", 4, {"ObsValue/windEastward": 3, "hofx/windEastward": 1})
    with netCDF4.Dataset(path, "a") as file:
        names = file.createVariable("MetaData/stationIdentification", str, "Location")
        names[:] = np.array(["A", "B", "A", ""], object)
    assert read(path)[0].platforms.tolist() == [0, 1, 0, -1]
    acars = ("ACARS_TEMPERATURE", *REPORTS[0][1:])
    assert "do not tell apart" in read(dart(tmp_path / "dart", [acars]))[2]


REPORTS = [
    ("RADIOSONDE_TEMPERATURE", 250.0, 249.0, 249.5, 0, 5e4, 2),
    ("GPSRO_REFRACTIVITY", 100.0, 99.0, 99.0, 0, 8e3, 3),
    ("RADIOSONDE_TEMPERATURE", 250.0, 240.0, 240.0, 7, 5e4, 2),
    ("ARGO_TEMPERATURE", 10.0, 9.0, 9.0, 0, 500.0, 3),
    ("PROFILER_V_WIND_COMPONENT", 3.0, 5.0, 4.0, 1, 5574.0, 3),
    ("MARINE_SFC_ALTIMETER", 1010.0, 1009.5, -888888.0, 2, 0.0, -1),
]


@pytest.mark.parametrize("order", [None, "<", ">"])
def test_dart_as_text_and_as_records(tmp_path, order):
    path = dart(tmp_path / "f", REPORTS, order)
    found, seen, notes = read(path)
    assert (seen.variable.tolist(), seen.value.tolist()) == (["t", "v", "ps"], [1, -2, 50])
    np.testing.assert_array_equal(found.residuals, [0.5, np.nan, np.nan])
    np.testing.assert_allclose(seen.pressure, [5e4, 5e4, np.nan], rtol=1e-3)
    np.testing.assert_allclose([seen.latitude[0], seen.longitude[0]], [45, 270])
    assert np.datetime64(int(read_rows(path)["time"][0]), "s") == np.datetime64("2024-01-01T06")
    assert "2 of a quantity that B does not hold (ARGO_TEMPERATURE, GPSRO_REFRACTIVITY)" in notes
    assert read(path, types=["radiosonde_*"])[1].value.tolist() == [1]
    with pytest.raises(BstatsError, match="Choose from: MARINE"):
        read(path, types=["sound"])


def test_a_file_cut_short_or_given_twice_is_refused(tmp_path):
    lines = [gts_line(45, x, 5e4, (5, x, 0, 0), (5, 1, 0, 2)) for x in range(6)]
    files = [
        gts(tmp_path / "wrfda", geoamv=[lines[:3], lines[3:]]),
        dart(tmp_path / "text", REPORTS),
        dart(tmp_path / "records", REPORTS, "<"),
        gsi(tmp_path / "gsi", "t", **{OMB: [1], "Observation": 250}),
    ]
    for path in files:
        with pytest.raises(BstatsError, match="has the same"):
            read(path, path)
        whole = path.read_bytes()
        for size in np.linspace(30, len(whole) - 8, 25).astype(int):
            path.write_bytes(whole[:size])
            with pytest.raises(BstatsError, match=path.name):
                read(path)


@pytest.mark.skipif("BSTATS_TEST_DATA" not in os.environ, reason="needs BSTATS_TEST_DATA")
def test_real_files_give_their_systems_own_statistics(tmp_path, capsys):
    data = Path(os.environ["BSTATS_TEST_DATA"])
    as_b(sphere_chain(6)).to_netcdf(tmp_path / "B.nc")
    files = [data / "wrfda/gts_omb_oma_01", *(data / "more/observations").iterdir()]
    assert main(["calibrate", *map(str, [tmp_path / "B.nc", *files]), "--json"]) == 0
    types = {(t["type"], t["variable"]): t for t in json.loads(capsys.readouterr().out)["types"]}
    for key, count, mean in [
        (("sound", "t"), 59, pytest.approx(0.1647, abs=5e-5)),
        (("airep", "t"), 6, pytest.approx(0.9848, abs=5e-5)),
        (("ACARS_TEMPERATURE", "t"), 95, pytest.approx(-0.004, abs=5e-4)),
        (("120", "q"), 102, pytest.approx(1.42e-5, abs=5e-8)),
    ]:
        assert (types[key]["observations"], types[key]["mean_innovation"]) == (count, mean)
    assert types["sound", "t"]["innovation_rms"] == pytest.approx(1.1067, abs=5e-5)
    counts = [
        types[key]["observations"] for key in [("sound", "u"), ("sound", "q"), ("geoamv", "u")]
    ]
    assert counts == [60, 47, 6]
    assert not any(kind in ("synop", "sonde_sfc") for kind, _ in types)
