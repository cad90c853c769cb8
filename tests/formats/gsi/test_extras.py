"""Extra variables are multiples of one known field: humidity's noise, with σ = 1 on each level."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bstats.covariance.core.sample import Sample
from bstats.covariance.models import gsi
from bstats.errors import BstatsError
from bstats.extras import KNOWN, transformed_row
from bstats.formats.b_file import read_chain
from bstats.formats.export import export_b, export_obstacles
from bstats.geometry.grids import MapGrid
from bstats.geometry.plane import Plane
from bstats.pipelines.archive.decoding.b_extras import matched
from bstats.pipelines.tasks.import_b import import_b
from bstats.variables import Variable
from tests.formats.gsi import known
from tests.formats.gsi.readers import read_global, read_netcdf, read_regional
from tests.support import assert_chain_adjoint

OZONE = replace(KNOWN["o3"], name="o3mr", units="ppmv")
SULPHATE = replace(KNOWN["sulf"], units="ppmv")
RAIN = KNOWN["qrain"]


def own(name, units="ug m-3", **traits):
    return Variable(name, name, units, "extra", **traits)


def with_extras(samples, sizes, weather=True, dtype=float):
    """`sizes` has each row's σ by level from the top, or by level and row."""
    rows = [KNOWN[row.of] for row in sizes if row.of] + list(sizes)
    kept = samples[0].space.variables if weather else ()
    names = (*kept, *(row.name for row in sizes))
    space = replace(samples[0].space, variables=names, extras=tuple(rows))
    for sample in samples:
        # Humidity is the one known field without balance.
        noise = sample.grid("rh") / sample.grid("rh").std(axis=(1, 2), keepdims=True)
        fields = {name: sample.grid(name) for name in kept}
        for row, size in sizes.items():
            fields[row.name] = np.reshape(size, (len(size), -1, 1)) * noise[-len(size) :]
        fields = {name: values.astype(dtype) for name, values in fields.items()}
        yield Sample(space, fields, 1.0, 0, sample.index)


def fitted(samples, sizes, weather=True, **options):
    return known.fitted_b(list(with_extras(samples, sizes, weather)), **options)


def exported(b, path, format, **options):
    result = export_b(b, path, format=format, **options)
    return result | {"notes": " ".join(result["notes"])}


def rms(block):
    return np.sqrt((block.std**2).mean(axis=0))


@pytest.fixture(scope="module")
def plane_samples():
    return known.regional_samples(6, Plane.cartesian(26, 20, known.DX))


@pytest.fixture(scope="module")
def cloudy(samples):
    sizes = {
        OZONE: [0.5, 0.1, 0.02],
        KNOWN["qcloud"]: [0, 3e-5, 1e-5],
        KNOWN["qice"]: [2e-5, 4e-5, 0],
        KNOWN["qgraup"]: [0, 0, 0],
        replace(KNOWN["dust_1"], units="kg kg-1", own_levels=(0.6, 0.95)): [1e-9, 2e-9],
        own("Smoke"): [1, 2, 3],
        own("coarsepm"): [1, 2, 3],
        own("t2m", "K", levels="surface"): [1],
    }
    return fitted(samples[:24], sizes)


def test_a_global_file_has_gsi_s_names_and_units(cloudy, tmp_path):
    result = exported(cloudy, tmp_path / "out", "gsi")
    file = read_global(tmp_path / "out")
    blocks = file.blocks
    assert " ".join(blocks) == "sf vp t q oz cw ps sst ql qi qg dust1 smoke"
    # Lowest first. One ppmv of ozone is 1.657e-6 kg/kg.
    expected = {
        "oz": 1.657e-6 * np.array([0.02, 0.1, 0.5]),
        "ql": [1e-5, 3e-5, 0],
        "qi": [0, 4e-5, 2e-5],
        "cw": [1e-5, 5e-5, 2e-5],
        "qg": [0, 0, 0],
        "dust1": [2, 1, 0],
        "smoke": [3, 2, 1],
    }
    north = file.latitudes > 20
    for name, std in expected.items():
        assert_allclose(rms(blocks[name]), std, rtol=0.06)
        assert ((blocks[name].v >= 0.01) & (blocks[name].v < 5.4)).all()
        # GSI triples that of ozone. Levels without variance have lengths like the others.
        length = blocks[name].length[north].mean(axis=0) * (3 if name == "oz" else 1)
        assert_allclose(length, known.NORTH_LENGTH, rtol=0.25 if name == "qg" else 0.1)
    for text in (
        "leaves out coarsepm: its names have at most 5",
        "leaves out t2m",
        "qg has no variance",
        "ql on 1, qi on 1, dust1 on 1",
        "oz was converted from ppmv",
        "smoke is in ug m-3",
        "With cwoption 1 or 3",
    ):
        assert text in result["notes"]
    text = " ".join(result["namelist_text"].split())
    assert "cwoption = 0" in text
    assert "adjustozvar = .false., cwcoveqqcov = .false., /" in text
    assert "! dust1 3 1 1 -1.0 state dust1" in text


def test_b_wins_over_the_template_and_comes_back(cloudy, samples, tmp_path):
    other = fitted(samples[:4], {OZONE: [9, 9, 9], RAIN: [1e-4] * 3})
    export_b(other, tmp_path / "template", format="gsi")
    options = {"template": tmp_path / "template"}
    notes = exported(cloudy.assign_attrs(scaling=4.0), tmp_path / "out", "gsi-netcdf", **options)
    assert "leaves out qgraup, dust_1, Smoke, coarsepm, t2m" in notes["notes"]
    blocks = read_netcdf(tmp_path / "out").blocks
    assert_allclose(rms(blocks["oz"]), 2 * 1.657e-6 * np.array([0.02, 0.1, 0.5]), rtol=0.06)
    assert_allclose(rms(blocks["cw"]), [2e-5, 1e-4, 4e-5], rtol=0.06)
    assert_allclose(rms(blocks["qr"]), 1e-4, rtol=0.15)
    assert not blocks["qs"].std.any()
    back = import_b(tmp_path / "out", format="gsi", like=cloudy)
    assert read_chain(back).space.extra_variables == ("qice", "qcloud", "qrain", "o3", "cw")
    assert_allclose(back["horizontal_length_o3"], cloudy["horizontal_length_o3mr"], rtol=1e-5)
    assert_allclose(back["control_std_qice"], 2 * cloudy["control_std_qice"], rtol=1e-5)


def test_a_regional_file_has_long_names_surfaces_and_gsi_s_transform(plane_samples, tmp_path):
    sizes = {
        SULPHATE: [1e-4, 2e-4, 3e-4],
        replace(KNOWN["pm2_5"], units="kg m**-3"): [1e-9] * 3,
        own("coarsepm"): [1, 2, 3],
        own("aod", "1", levels="surface"): [0.1],
        own("far_too_long"): [1, 1, 1],
        transformed_row(RAIN, 0.4, 1e-6): [0, 0.02, 0.03],
        KNOWN["qsnow"]: [1e-4] * 3,
        transformed_row(KNOWN["qice"], 0.4, 1e-6): [1, 1, 1],
        KNOWN["w"]: [1, 2, 2],
    }
    result = exported(fitted(plane_samples, sizes), tmp_path / "out", "gsi-regional")
    file = read_regional(tmp_path / "out", width=10)
    blocks = file.blocks
    assert " ".join(blocks) == "sf vp t q ps sulf pm2_5 coarsepm aod qr w"
    # GSI's own factor from ppmv to µg/kg.
    expected = {"sulf": 96.06 / 28.964 * np.array([0.3, 0.2, 0.1]), "pm2_5": 1, "aod": 0.1}
    for name, std in (expected | {"qr": [0.03, 0.02, 0]}).items():
        assert_allclose(rms(blocks[name]), std, rtol=0.06)
        assert_allclose(blocks[name].length, known.GRID_LENGTHS["rh"] * known.DX, rtol=0.15)
    assert_allclose(blocks["coarsepm"].v * file.thickness, blocks["q"].v * file.thickness, 0.1)
    assert result["namelist"]["berror_fv3_cmaq_regional"]
    assert "l_use_cvpqx = .true.,\n  cvpqx_pval = 0.4," in result["namelist_text"]
    for text in "out far_too_long", "out qsnow", "out pow_qice", "of qr, w, and then replaces":
        assert text in result["notes"]
    factor = float(result["namelist_text"].splitlines()[-1].split()[4])
    assert factor * np.linalg.norm(rms(blocks["q"])) == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize("format", ["gsi", "gsi-regional"])
def test_a_species_alone_goes_out_and_in(samples, format, tmp_path):
    b = fitted(samples[:4], {replace(KNOWN["co"], units="ppbv"): [1, 2, 3]}, weather=False)
    export_b(b, tmp_path / "out", format=format)
    file = (read_global if format == "gsi" else read_regional)(tmp_path / "out")
    assert file.blocks.keys() - {"sst"} == {"co"}
    assert not file.g.any()
    assert_allclose(rms(file.blocks["co"]), [3, 2, 1], rtol=0.15)
    with pytest.raises(BstatsError, match="GSI needs u, v"):
        export_b(b, tmp_path / "other", format="gsi-netcdf")


def test_a_block_too_large_for_its_units_is_not_taken_in_them(samples, tmp_path, caplog):
    b = fitted(samples[:4], {RAIN: [0, 1, 1], KNOWN["qsnow"]: [1e-4] * 3})
    export_b(b, tmp_path / "out", format="gsi")
    back = import_b(tmp_path / "out", format="gsi", like=b)
    rows = [read_chain(back).space.describe(name) for name in ("qrain", "qsnow")]
    assert [row.units for row in rows] == ["unknown", "kg kg-1"]
    assert "σ of qr is too large" in json.loads(back.notes)[-1]
    assert list(matched(rows, [RAIN, KNOWN["qsnow"]])) == ["qsnow"]
    assert "does not know the units of qrain" in caplog.text


def test_what_gsi_will_not_take_is_said_before_the_estimate(samples, plane_samples, tmp_path):
    def obstacles(samples, *rows):
        space = next(with_extras(samples, dict.fromkeys(rows, (1, 1, 1)))).space
        return " ".join(export_obstacles("gsi", gsi.build(space, gsi.Options()), {}))

    logarithm, bare = transformed_row(RAIN, 0, 1e-6), replace(OZONE, units="unknown")
    assert obstacles(samples, OZONE, RAIN, SULPHATE) == ""
    assert "leaves out ln_qrain" in obstacles(samples, logarithm)
    assert "leaves out" not in obstacles(plane_samples, logarithm)
    assert "leaves out ln_qrain" in obstacles(plane_samples, transformed_row(RAIN, 0, 1e-8))
    assert "leaves out sf" in obstacles(samples, own("sf"))
    assert "of oz, and then replaces" in obstacles(plane_samples, OZONE)
    assert "will refuse this B. GSI has oz in kg kg-1" in obstacles(samples, bare)
    with pytest.raises(BstatsError, match="qrain and rwmr are both 'qr'"):
        obstacles(samples, RAIN, replace(RAIN, name="rwmr"))
    with pytest.raises(BstatsError, match="cannot be converted"):
        export_b(fitted(samples[:2], {bare: [1, 1, 1]}), tmp_path / "out", format="gsi")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("smoothing", [0, 4])
@pytest.mark.parametrize("geometry", ["sphere", "tall"])
def test_rows_and_levels_without_variance_do_not_spoil_the_rest(samples, geometry, smoothing):
    if geometry == "tall":
        x, y = (tuple(1.5 * np.arange(count) - 5) for count in (24, 44))
        samples = known.regional_samples(8, Plane(MapGrid("+proj=longlat +R=6371000", x, y)))
    rows = samples[0].space.geometry.shape[0]
    north = np.arange(rows) >= 2 * rows // 3
    sizes = {
        RAIN: np.outer([0, 1e-3, 1e-3], north),
        KNOWN["qsnow"]: np.outer([1e-9, 1e-3, 0], np.where(north, 1, 1e-7)),
        KNOWN["qice"]: [0, 0, 0],
        KNOWN["qgraup"]: [1e-3] * 3,
    }
    sizes = {row: np.asarray(size) for row, size in sizes.items()}
    b = known.fitted_b(list(with_extras(samples[:8], sizes, False, "f4")), smoothing=smoothing)
    whole = b["horizontal_length_qgraup"].values
    for name in "qrain", "qsnow":
        lengths = b[f"horizontal_length_{name}"].values
        assert_allclose(lengths[1, -5:], whole[1, -5:], rtol=0.1)
        assert 0.5 * whole.min() < lengths.min() < lengths.max() < 2 * whole.max()
    chain = read_chain(b)
    assert_chain_adjoint(chain)
    increment = chain.multiply(chain.state.noise(np.random.default_rng(0)))
    assert all(np.isfinite(values).all() for values in increment.values())
    assert_array_equal(increment["qice"], 0)
    assert_array_equal(increment["qrain"][0], 0)
