"""Which way is up."""

import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.pipelines import inspect
from bstats.pipelines.archive.decoding.state import read_space, read_state
from tests.pipelines.archive.decoding.checks.air import TROPOSPHERE, archive, column, found, of
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.weather import FIRST
from tests.pipelines.archive.writers import message, put

HPA = [200, 500, 850, 1000]
GRIB = {"t": (0, 0), "q": (1, 0), "p": (3, 0), "gh": (3, 5)}


def means(state, name="t"):
    return state.fields[name].mean(axis=(1, 2))


def grib_column(path, profiles, **keys):
    rng = np.random.default_rng(0)
    grid = {"Ni": 16, "Nj": 31, "dataDate": int(f"{FIRST:%Y%m%d}"), "bitsPerValue": 24}
    parts = []
    for name, values in profiles.items():
        for number, value in enumerate(values, 1):
            product = dict(zip(("parameterCategory", "parameterNumber"), GRIB[name], strict=True))
            product |= {
                "scaleFactorOfFirstFixedSurface": 0,
                "scaledValueOfFirstFixedSurface": number,
            }
            field = value * (1 + 3e-3 * rng.normal(size=16 * 31))
            parts.append(message("regular_ll_pl_grib2", grid | keys | product, field))
    return put(path, b"".join(parts))


@pytest.mark.parametrize("upwards", [False, True])
@pytest.mark.parametrize("names", ["t p", "t gh", "t z", "t q", "t", "t theta"])
def test_numbered_levels_run_as_the_data_show(names, upwards):
    # As cfgrib labels all levels.
    dataset = column(of(*names.split(), upwards=upwards), positive="down", long_name="model level")
    state = read_state(dataset.assign_attrs(GRIB_edition=2))
    np.testing.assert_allclose(means(state), TROPOSPHERE["t"], 1e-3)
    assert state.levels.values == ((4, 3, 2, 1) if upwards else (1, 2, 3, 4))
    assert not state.warnings
    assert any("taken as the bottom" in note for note in state.notes) == upwards


@pytest.mark.parametrize(("centre", "code"), [(59, 105), (7, 105), (74, 118), (78, 119)])
@pytest.mark.parametrize("upwards", [False, True])
def test_grib_levels_follow_the_pressure_whatever_the_centre(tmp_path, centre, code, upwards):
    keys = {"centre": centre, "typeOfFirstFixedSurface": code}
    path = grib_column(tmp_path / "a.grib", of("t", "p", upwards=upwards), **keys)
    np.testing.assert_allclose(means(read_state(path)), TROPOSPHERE["t"], 1e-3)
    assert read_space(path).levels.values[0] == (4 if upwards else 1)


def test_zarr_and_a_false_positive_attribute(tmp_path):
    dataset = column(of("t", "p", upwards=True), positive="down", long_name="hybrid level")
    dataset.to_zarr(tmp_path / "a.zarr", consolidated=False)
    np.testing.assert_allclose(means(read_state(tmp_path / "a.zarr")), TROPOSPHERE["t"], 1e-3)


# Each from the top down, with the warm or the moist end on top.
MISLEADING = {
    "stratosphere": {"t": [268, 240, 218, 205], "q": [4e-6, 3.6e-6, 3e-6, 2.8e-6]},
    "dry stratosphere": {"t": [270, 240, 218, 205]},
    "inversion": {"t": [256, 252, 244, 236], "q": [8e-4, 6e-4, 3e-4, 1.2e-4]},
    "thermosphere": {"t": [390, 190, 265, 288]},
}


@pytest.mark.parametrize("profiles", MISLEADING.values(), ids=MISLEADING)
def test_misleading_profiles_turn_nothing_over(profiles):
    unstated = read_state(column(profiles))
    assert unstated.levels.values == (1, 2, 3, 4)
    assert "first_level: bottom" in unstated.warnings[0]
    stated = read_state(column(profiles, positive="down", long_name="model level"))
    assert (stated.levels.values, stated.warnings) == ((1, 2, 3, 4), ())


@pytest.mark.parametrize(
    ("name", "hectopascals"),
    [("stratosphere", [1, 5, 30, 100]), ("inversion", [850, 900, 950, 1000])],
)
def test_misleading_profiles_on_pressure_levels_pass_in_silence(name, hectopascals):
    assert not read_state(column(MISLEADING[name], hectopascals, units="hPa")).warnings


def test_humidity_outweighs_a_warm_stratopause():
    state = read_state(column({"t": [258, 235, 215, 270], "q": [1.2e-3, 2e-4, 3e-6, 4e-6]}))
    assert state.levels.values == (4, 3, 2, 1)


def test_levels_that_are_not_chosen_are_evidence_too(tmp_path):
    archive(tmp_path, of("t", "q", upwards=True))
    assert archive_of(tmp_path, levels="1 2").space.levels.values == (2, 1)


def test_the_user_wins_with_a_warning():
    dataset = column(of("t", "p", upwards=True))
    state = read_state(dataset, first_level="top")
    assert state.levels.values == (1, 2, 3, 4)
    assert "first_level says" in state.warnings[0]
    assert not read_state(dataset, first_level="bottom").warnings


def test_differences_go_by_the_spread_of_humidity_and_not_by_their_means(tmp_path):
    def centred(dataset):
        return dataset.map(lambda field: field - field.mean(("lat", "lon")), keep_attrs=True)

    moist = archive(tmp_path / "q", of("t", "q", upwards=True), change=centred)
    assert archive_of(moist, method="differences").space.levels.values == (4, 3, 2, 1)
    biased = archive(tmp_path / "t", {"t": [30, 10, 1, 0.1], "p": [90, 20, 5, 1]})
    assert found(biased, "level_order", method="differences")[0] == "warning"
    assert archive_of(biased, method="differences").space.levels.values == (1, 2, 3, 4)


def test_samples_are_those_of_the_files_in_the_right_order(tmp_path):
    right = archive(tmp_path / "right", of("t", "q"))

    def renumbered(dataset):
        return dataset.isel(level=slice(None, None, -1)).assign_coords(level=dataset.level)

    assert_same(samples(archive(tmp_path / "up", of("t", "q"), change=renumbered)), samples(right))


@pytest.mark.parametrize("names", ["t gh", "t q"])
def test_a_coordinate_that_was_reversed_alone_is_refused(names):
    dataset = column(of(*names.split()), HPA[::-1], units="hPa")
    with pytest.raises(BstatsError, match="upside down against their pressure levels"):
        read_state(dataset)
    assert inspect(dataset, check=True)["problems"]
    assert not inspect(dataset)["problems"]
    mended = dataset.assign_coords(level=("level", dataset.level.values[::-1], dataset.level.attrs))
    assert found(mended, "level_order")[0] == "passed"


def test_temperature_alone_against_a_coordinate_is_a_warning():
    (warning,) = read_state(column(of("t"), HPA[::-1], units="hPa")).warnings
    assert "upside down" in warning


def test_a_misnamed_height_does_not_outweigh_coordinate_and_profile():
    state = read_state(column(of("t", "q") | of("gh", upwards=True), HPA, units="hPa"))
    assert not state.warnings


def hybrid(profiles):
    terms = {"formula_terms": "ap: ap b: b ps: ps"}
    dataset = column(profiles, standard_name="atmosphere_hybrid_sigma_pressure_coordinate", **terms)
    ps = xr.full_like(dataset.t.isel(level=0, drop=True), 1e5).drop_attrs()
    return dataset.assign(
        ap=("level", [1.5e4, 1e4, 2e3, 0], {"units": "Pa"}),
        b=("level", [0.05, 0.4, 0.83, 0.995]),
        ps=ps.assign_attrs(units="Pa"),
    )


def test_hybrid_coefficients_in_the_wrong_order_are_mended_by_the_pressure():
    state = read_state(hybrid(of("t", "p", upwards=True)))
    assert (state.levels.values, state.warnings) == ((4, 3, 2, 1), ())
    np.testing.assert_allclose(state.levels.pressure(1e5), TROPOSPHERE["p"], 0.01)
    np.testing.assert_allclose(means(state), TROPOSPHERE["t"], 1e-3)


@pytest.mark.parametrize("options", [{}, {"level_type": "hybrid"}])
def test_hybrid_coefficients_against_the_profiles_are_set_aside(options):
    state = read_state(hybrid(of("t", "q", upwards=True)), **options)
    assert (state.levels.kind, state.levels.values) == ("model", (4, 3, 2, 1))
    assert "set aside" in state.warnings[0]


def test_the_advice_on_hybrid_coefficients_works():
    dataset = hybrid(of("t", upwards=True))
    assert "first_level: bottom" in read_state(dataset).warnings[0]
    state = read_state(dataset, first_level="bottom")
    assert (state.levels.values, state.warnings) == ((4, 3, 2, 1), ())


@pytest.mark.parametrize(("levels", "unit"), [([100 * p for p in HPA], "hPa"), (HPA, "Pa")])
@pytest.mark.parametrize("names", ["t", "t q", "t z"])
def test_pressure_levels_in_the_other_unit(levels, unit, names):
    dataset = column(of(*names.split()), levels, units=unit)
    assert read_state(dataset).levels.values == tuple(HPA)
    kept = read_state(dataset, units={"level": unit})
    assert kept.levels.values != tuple(HPA)
    assert "units: {level:" in kept.warnings[0]


def test_the_upper_stratosphere_keeps_its_levels():
    state = read_state(column(MISLEADING["stratosphere"], [100, 300, 700, 1000], units="Pa"))
    assert (state.levels.values, state.warnings) == ((1, 3, 7, 10), ())
