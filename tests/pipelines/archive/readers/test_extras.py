"""Finding extra variables in each format, by a known name or by the files' own."""

import eccodes
import numpy as np
import pytest

from bstats.errors import BstatsError
from bstats.pipelines import inspect
from bstats.pipelines.archive.decoding import duplicates
from bstats.pipelines.archive.decoding.differences import extra_differences
from bstats.pipelines.archive.decoding.forecast import Decoder, OpenFiles
from bstats.pipelines.archive.planning.pairing import Pairing, fullest_run
from bstats.pipelines.archive.planning.plan import plan
from bstats.pipelines.archive.planning.survey import survey
from bstats.pipelines.settings.schema import resolve_settings
from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.reading import archive_of, decode
from tests.pipelines.archive.writers import name_of, netcdf_archive, put

MASS = "Time", "bottom_top", "south_north", "west_east"


def first_sample(source, **options):
    """The space, and the first sample's fields with the extra ones."""
    archive = archive_of(source, **options)
    names = archive.space.extra_variables
    found = extra_differences(archive.cases[0], archive.space, names)
    extras = {name: own[0].fields[name] for name, own in zip(names, found, strict=True)}
    return archive.space, decode(archive)[0].fields | extras


def assert_multiple(fields, name, factor, levels=slice(None)):
    expected = factor * fields["t"][levels]
    np.testing.assert_allclose(fields[name], expected, atol=1e-3 * np.abs(expected).max())


def adding(name, factor, **attrs):
    return lambda one: one.assign({name: (one.t.dims, factor * one.t.values, attrs)})


@pytest.mark.parametrize(
    ("asked", "own", "attrs", "known", "units", "scale"),
    [
        ("qcloud", "clwmr", {"units": "kg/kg"}, "qcloud", "kg kg-1", 1),
        ("clwmr", "clwmr", {"units": "g kg-1"}, "qcloud", "kg kg-1", 1e-3),
        ("QICE", "x", {"standard_name": "mass_fraction_of_cloud_ice_in_air"}, "qice", "kg kg-1", 1),
        ("o3", "go3", {"units": "kg kg**-1"}, "o3", "kg kg-1", 1),
        ("o3", "O3", {"units": "ppmv"}, "o3", "ppmv", 1),
        ("w", "dzdt", {"units": "cm/s"}, "w", "m s-1", 0.01),
        ("omega", "w", {"units": "hPa/s"}, "omega", "Pa s-1", 100),
        ("Dbz", "DBZ", {"units": "dBZ"}, "", "dBZ", 1),
        ("mine", "mine", {}, "", "unknown", 1),
    ],
)
def test_netcdf_names_and_units(tmp_path, asked, own, attrs, known, units, scale):
    archive = netcdf_archive(tmp_path, adding(own, 1e-5, **attrs), pairs=1)
    space, fields = first_sample(archive, extra=asked)
    (row,) = space.extras
    assert (row.name.lower(), row.known, row.units) == (asked.lower(), known, units)
    assert_multiple(fields, row.name, 1e-5 * scale)
    assert inspect(archive)["extras"][known or own]["name_in_files"] == own


def test_a_name_of_the_manifest_may_be_of_a_variable_that_is_read_anyway(tmp_path):
    given = {"extra": "heat", "names": {"heat": "t"}, "units": {"heat": "degC"}}
    space, fields = first_sample(netcdf_archive(tmp_path, pairs=1), **given)
    assert space.describe("heat").units == "degC"
    assert_multiple(fields, "heat", 1)


@pytest.mark.parametrize(
    ("asked", "change", "message"),
    [
        ("w", adding("w", 1e-3, units="Pa s-1"), "w is in 'Pa s-1'.*--extra omega"),
        ("w", adding("w", 1e-3), "w has no units.*'units: {w: ...}'"),
        ("qrain", adding("qrain", 1, units="K"), "qrain is in 'K'"),
        ("hydrometeors", adding("o3", 1), "no hydrometeors.*They hold o3"),
        ("qsnow", adding("qs", 1e-5, standard_name="saturation_humidity"), "no qsnow"),
        ("qrain", adding("qr", 1e-5, units="1", cell_methods="time: mean"), "no state at one time"),
        ("theta", lambda one: one, "names: {OTHER: theta}"),
        ("upper_t", lambda one: one, "for something else"),
        ("a/b", lambda one: one, "no a "),
        ("pm2.5", lambda one: one, "not a name of letters"),
    ],
)
def test_what_is_not_the_variable_is_refused(tmp_path, asked, change, message):
    with pytest.raises(BstatsError, match=message):
        archive_of(netcdf_archive(tmp_path, change, pairs=1), extra=asked)


def test_grams_that_are_called_kilograms_are_impossible(tmp_path):
    archive = netcdf_archive(tmp_path, adding("qrain", 0.01, units="kg kg-1"), pairs=1)
    with pytest.raises(BstatsError, match=r"qrain at 250 hPa.*impossible.*units: {qrain"):
        first_sample(archive, extra="qrain")
    assert_multiple(first_sample(archive, extra="qrain", units={"qrain": "g/kg"})[1], "qrain", 1e-5)


def test_units_that_change_within_the_archive_are_refused(tmp_path):
    for index, run in enumerate(weather.runs(2)):
        change = adding("o3", 1, units="ppbv" if index == 3 else "ppmv")
        put(tmp_path / name_of(*run), change(weather.forecast(*run)))
    with pytest.raises(BstatsError, match=r"units of o3 differ: ppmv in .* ppbv in"):
        archive_of(tmp_path, extra="o3")


def test_a_forecast_without_it_is_listed_and_a_set_may_be_short(tmp_path):
    for index, run in enumerate(weather.runs(3)):
        forecast = weather.forecast(*run)
        put(tmp_path / name_of(*run), forecast)
        if index:
            put(tmp_path / name_of(*run, "_rain.nc"), adding("qr", 1e-6)(forecast)[["qr"]])
    archive = archive_of(tmp_path, extra="hydrometeors")
    assert (len(archive.cases), archive.space.extra_variables) == (2, ("qrain",))
    assert "lacks qrain" in archive.unpaired[0]
    assert "qcloud, qice, qsnow, qgraup" in archive.warnings[0]


@pytest.mark.parametrize(
    ("numbers", "positive", "message"),
    [
        ([1, 2, 3, 4], "down", "numbered along other, and theirs along level"),
        ([1, 2], "down", "numbered along other"),
        ([1, 2, 3], "up", "from opposite ends"),
        ([1, 2, 3], "down", None),
    ],
)
def test_numbered_levels_must_be_the_same_ones(tmp_path, numbers, positive, message):
    def change(one):
        values = 1e-3 * np.concatenate([one.t.values, one.t.values])[: len(numbers)]
        one = one.assign_coords(level=("level", [1, 2, 3], {"positive": "down"}))
        one = one.assign_coords(other=("other", numbers, {"positive": positive}))
        return one.assign(w=(("other", "lat", "lon"), values, {"units": "m s-1"}))

    archive = netcdf_archive(tmp_path, change, pairs=1)
    if message:
        with pytest.raises(BstatsError, match=f"w is not on the levels of the other.*{message}"):
            archive_of(archive, extra="w")
    else:
        assert_multiple(first_sample(archive, extra="w")[1], "w", 1e-3)


@pytest.mark.parametrize("variables", ["t", "omega"])
def test_spectral_variables_go_with_an_extra_one_on_points(tmp_path, variables):
    def write(start, lead):
        for message in writers.spectral_grib(start, lead):
            yield message
            handle = eccodes.codes_new_from_message(message)
            if other := {"t": "w", "q": "crwc"}.get(eccodes.codes_get(handle, "shortName")):
                eccodes.codes_set(handle, "shortName", other)
                yield eccodes.codes_get_message(handle)
            eccodes.codes_release(handle)

    archive = writers.grib_archive(tmp_path, 1, write)
    whole = decode(archive_of(archive))[0].fields
    fields = whole | first_sample(archive, variables=variables, extra="omega qrain")[1]
    assert_multiple(fields, "omega", 1)
    np.testing.assert_allclose(fields["qrain"], whole["q"], atol=1e-9)


@pytest.mark.parametrize("names", [["pm10"], ["pm10", "o3"]])
def test_files_may_hold_nothing_else(tmp_path, names):
    def change(one):
        one = one.assign(pm10=one.t[-1].drop_vars("level").drop_attrs(), o3=one.t.drop_attrs())
        return one.drop_vars(["u", "v", "t", "q", "ps"])

    space, fields = first_sample(netcdf_archive(tmp_path / "a", change, pairs=1), extra=names)
    fields["t"] = decode(archive_of(netcdf_archive(tmp_path / "b", pairs=1)))[0].fields["t"]
    assert space.variables == tuple(names)
    for name, levels in zip(names, (slice(2, 3), slice(3)), strict=False):
        assert_multiple(fields, name, 1, levels)


@pytest.mark.parametrize(
    ("edition", "short", "asked", "units"),
    [
        (2, "clwc", "qcloud", "kg kg-1"),
        (1, "ciwc", "qice", "kg kg-1"),
        (2, "wz", "w", "m s-1"),
        (2, "w", "omega", "Pa s-1"),
        (2, "no2", "no2", "kg kg-1"),
        (2, "go3", "o3", "kg kg-1"),
        (1, "aermr04", "cams_aerosols", "kg kg-1"),
        (2, "absv", "ABSV", "s-1"),
    ],
)
def test_grib_names_and_units(tmp_path, edition, short, asked, units):
    def change(fields):
        return fields | {short: 1e-6 * fields["t"][:2], "so2": fields["t"]}

    archive = writers.grib_archive(tmp_path, 1, edition=edition, change=change)
    space, fields = first_sample(archive, extra=asked)
    (row,) = space.extras
    assert (row.units, row.own_levels) == (units, weather.LEVELS[:2])
    assert_multiple(fields, row.name, 1e-6, slice(2))


def test_wrf_s_w_is_averaged_to_the_levels_and_its_soil_is_not_offered(tmp_path):
    rng, written = np.random.default_rng(0), []
    for start, lead in weather.runs(1):
        one = writers.wrfout(start, [lead])
        faces = rng.standard_normal((1, 4, *one["T"].shape[2:]))
        one["W"] = ("Time", "bottom_top_stag", *MASS[2:]), faces, {"units": "m s-1"}
        one["bc_a02"] = MASS, faces[:, 1:] ** 2, {"units": "ug/kg-dryair"}
        one["T2"] = ("Time", *MASS[2:]), faces[:, 0], {"units": "K", "description": "TEMP at 2 M"}
        one["TSLB"] = ("Time", "soil_layers_stag", *MASS[2:]), faces
        written.append(faces[0, ::-1])
        put(tmp_path / f"wrfout_{name_of(start, lead)}", one)
    space, fields = first_sample(tmp_path, extra="w bc_2 T2")
    change = written[0] - written[1]
    np.testing.assert_allclose(fields["w"], (change[1:] + change[:-1]) / 2, atol=1e-6)
    np.testing.assert_allclose(fields["bc_2"], (written[0] ** 2 - written[1] ** 2)[:-1], atol=1e-5)
    np.testing.assert_allclose(fields["T2"], change[-1:], atol=1e-6)
    assert [row.is_amount for row in space.extras] == [False, True, False]
    assert list(inspect(tmp_path)["extras"]) == ["w", "bc_2", "T2"]


def test_gfs_ozone_and_cloud_water_are_what_eccodes_gives(data):
    (path,) = (data / "real/pygrib").iterdir()
    expected = {"o3mr": {}, "clwmr": {}}
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            if (name := eccodes.codes_get(handle, "shortName")) in expected:
                values = eccodes.codes_get_values(handle).reshape(73, 144)[::-1]
                expected[name][eccodes.codes_get(handle, "level")] = values
            eccodes.codes_release(handle)
    found = survey(resolve_settings(path, {"extra": "o3mr clwmr o3 qcloud"}))
    recipe, held, _ = plan(Pairing(found, [[fullest_run(found)]], []))
    forecast = duplicates.resolve(held[0][0], recipe, found.context)
    for name, own in ("o3mr", "o3mr"), ("clwmr", "clwmr"), ("o3", "o3mr"), ("qcloud", "clwmr"):
        levels = sorted(expected[own])
        assert list(recipe.routes.row(name).own_levels) == levels
        with OpenFiles() as files:
            values = Decoder(forecast, recipe, files).read(name, recipe.indices(name))
        np.testing.assert_allclose(values, [expected[own][x] for x in levels], 1e-6)
