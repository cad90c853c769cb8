import json
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats.covariance.balance import with_regressions
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.core.sample import Sample
from bstats.covariance.models import find_model, parse_options
from bstats.errors import BstatsError
from bstats.extras import KNOWN, SETS, extras_of, transformed_row
from bstats.formats.b_file import read_chain
from bstats.formats.export import export_b, export_obstacles
from bstats.geometry.plane import Plane
from bstats.pipelines import estimate, import_b
from bstats.pipelines.cli import main
from bstats.variables import Variable
from tests.formats import known, readers, wrf_ensemble
from tests.formats.readers import read_wrfda
from tests.formats.test_wrfda import assert_same_values, covariance, exported
from tests.formats.wrf_ensemble import CLOUD_STD, MASS, W_STD

STD = {name: np.array(std) for name, std in CLOUD_STD.items()} | {"w": W_STD}
GASES = ["so2", "no2", "o3", "co"]
# As WRFDA's reader lists them.
BINS = "1234"
GOCART = [f"{kind}_{n}" for kind in ("dust", "seas") for n in BINS]
GOCART += ["oc1", "oc2", "bc1", "bc2", "sulf", "p25", "p10", *GASES]
MOSAIC = [f"{k}_{n}" for k in ("bc", "oc", "so4", "no3", "nh4", "cl", "na", "oin") for n in BINS]
MADE = ["so4a", "nh4a", "no3a", "naa", "cla", "orgpa", "ec", "p25"]
MADE = [kind + mode for kind in MADE + [f"{a}soa{n}" for a in "ab" for n in BINS] for mode in "ij"]
TRACER = Variable("tr17_1", "tracer", "1", "extra")


def std_in(file, name):
    return np.sqrt(np.diag(covariance(file.modes[name])))


def setting(text, name):
    """The values of a namelist's variable, with repeats written out."""
    (values,) = re.findall(rf"^ {name} = (.*),$", text, re.MULTILINE)
    runs = (item.rpartition("*") for item in values.split(", "))
    return [value for count, _, value in runs for _ in range(int(count or 1))]


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    files = wrf_ensemble.write(tmp_path_factory.mktemp("wrf"), 20, (40, 44), wrf_ensemble.clouds)
    options = {"model": "wrfda", "options": {"cv_options": 7}, "workers": 1}
    return estimate(files, method="ensemble", extra=["w", "hydrometeors"], **options)


@pytest.mark.parametrize("name", STD)
@pytest.mark.parametrize("source", ["sample", "implied"])
def test_patchy_hydrometeors_and_staggered_w_have_their_sigma(storm, source, name):
    found = storm[f"{source}_std_{name}"].values[::-1]
    assert_allclose(found, STD[name], rtol=0.1, atol=1e-6 * STD[name].max())


def test_their_cv7_file_has_95_records_in_wrfda_s_order(storm, tmp_path):
    result = export_b(storm, tmp_path / "be.dat", format="wrfda")
    file, text = read_wrfda(tmp_path / "be.dat"), result["namelist_text"]
    assert (file.count, file.shape) == (95, (44, 40, 5))
    assert " ".join(file.modes) == "u v t rh qcloud qrain qice qsnow qgraup w ps"
    for name, std in STD.items():
        modes = file.modes[name]
        assert_allclose(std_in(file, name), std, rtol=0.1, atol=1e-6 * std.max())
        assert_allclose(modes.e.T @ modes.e, np.eye(5), atol=1e-12)
        assert (np.diff(modes.values) <= 0).all()
        assert (modes.s > 0).all()
    # W was smoothed as T was.
    assert_allclose(file.modes["w"].s, file.modes["t"].s, rtol=0.1)
    assert result["notes"] == []
    assert result["namelist"].items() >= {"cloud_cv_options": 2, "use_cv_w": True}.items()
    assert setting(text, "cloud_cv_options") + setting(text, "use_cv_w") == ["2", ".true."]
    for n in range(1, 12):
        found = (setting(text, f"{k}{n}") for k in ("var_scaling", "len_scaling", "max_vert_var"))
        assert list(found) == [["1.0"], ["1.0"], ["100.0"]]


def test_wrf_chem_goes_through_gocart(tmp_path, capsys):
    sizes = {name: (n + 1) * 10.0 ** (n % 4 - 4) for n, name in enumerate(GOCART)}
    sizes["no2"], profile = 0.0, np.array([1, 0.8, 0.5, 0.2, 0.1])

    def chemistry(rng, shape):
        field = profile[:, None, None] * (6 + wrf_ensemble.gaussian(rng, 5, *shape))
        found = {"DUST_5": (MASS, field, {"units": "ug/kg-dryair"})}
        for name, size in sizes.items():
            is_gas = name in (*GASES, "sulf")
            units = {"units": "ppmv" if is_gas else "ug/kg-dryair"}
            found[name if is_gas else name.upper()] = MASS, size * field, units
        return found

    files = wrf_ensemble.write(tmp_path, 6, (24, 26), chemistry)
    b, be_dat = str(tmp_path / "B.nc"), tmp_path / "be.dat"
    how = ["--method", "ensemble", "--model", "wrfda", "--extra", "gocart", "--workers", "1"]
    assert main(["estimate", *map(str, files), *how, "-o", b]) == 0
    assert main(["export", b, "--format", "wrfda", "-o", str(be_dat)]) == 0
    file, text = read_wrfda(be_dat), capsys.readouterr().out
    assert list(file.modes) == ["psi", "chi_u", "t_u", "rh", *GOCART, "ps_u"]
    assert file.count == 50 + 8 * 19
    for name, size in sizes.items():
        assert_allclose(std_in(file, name), size * profile, rtol=0.1)
        assert (file.modes[name].s > 0).all()
    assert "cloud_cv_options = 0, use_cv_w = .false., chem_cv_options = 10\n" in text
    assert setting(text, "var_scaling12") == setting(text, "len_scaling12") == ["1.0"] * 19
    # no2 is the fifth in WRFDA's registry.
    assert setting(text, "max_vert_var12") == ["100.0"] * 4 + ["99.0"] + ["100.0"] * 14
    units = {r.name: r.units for r in extras_of(import_b(be_dat, format="wrfda", like=b).attrs)}
    assert units == {n: "ppmv" if n in (*GASES, "sulf") else "ug/kg-dryair" for n in GOCART}


@pytest.fixture(scope="module")
def samples():
    found = known.regional_samples(2, np.ones(8))
    space = replace(found[0].space, geometry=Plane.cartesian(8, 9, known.DX))
    return [Sample(space, {n: one.grid(n)[..., :9].copy() for n in known.STD}) for one in found]


def row(known_as, **changes):
    units = KNOWN[known_as].units or ("ppmv" if known_as in (*GASES, "sulf") else "ug kg-1")
    return replace(KNOWN[known_as], **{"units": units} | changes)


def space_with(samples, rows):
    space, bases = samples[0].space, {one.of for one in rows}
    names = tuple(one.name for one in rows if one.name not in bases)
    return replace(space, variables=space.variables + names, extras=tuple(rows))


def b_with(samples, *rows, **options):
    """Each extra variable is a copy of RH."""
    space = space_with(samples, rows)
    fields = (
        {name: sample.grid(name) for name in known.STD}
        | {name: sample.grid("rh")[-space.count(name) :] for name in space.extra_variables}
        for sample in samples
    )
    return known.fitted_b([Sample(space, one) for one in fields], "wrfda", **options)


@pytest.mark.parametrize(
    ("options", "rows", "names", "switches", "count"),
    [
        ({"cv_options": 7}, ["qrain"], list(CLOUD_STD), (2, False), 87),
        ({"cv_options": 5, "bins": "latitude"}, ["w"], [*CLOUD_STD, "w"], (2, True), 98),
        (
            {"cv_options": 7, "estimator": "gen_be"},
            ["w", "bc1"],
            [*GOCART, "w"],
            (0, True, 10),
            207,
        ),
        ({"cv_options": 6}, ["o3", "na_2"], MOSAIC + GASES, (0, False, 20), 65 + 8 * 36),
        ({}, ["soila"], [*MADE, "antha", "seas", "soila", *GASES], (0, False, 108), 50 + 8 * 39),
    ],
)
def test_a_set_is_made_whole_and_comes_back(
    samples, tmp_path, options, rows, names, switches, count
):
    b, first = b_with(samples, *map(row, rows), **options), tmp_path / "first.dat"
    result = export_b(b, first, format="wrfda")
    file, said = read_wrfda(first), " ".join(result["notes"])
    assert (file.count, set(list(file.modes)[4:-1])) == (count, set(names))
    keys = "cloud_cv_options", "use_cv_w", "chem_cv_options"
    assert tuple(result["namelist"][key] for key in keys[: len(switches)]) == switches
    lacking = re.search(r"B lacks (.*?)\. The file gives them no variance", said)[1].split(", ")
    assert set(lacking) == set(names) - set(rows)
    assert ("reads w and gives it no increments" in said) == (switches[:2] == (0, True))
    for name in names:
        modes = file.modes[name]
        assert modes.values.any() == (name in rows)
        assert (modes.s > 0).all()
        assert_allclose(modes.e.T @ modes.e, np.eye(3), atol=1e-12)

    back = import_b(first, tmp_path / "back.nc", format="wrfda", like=b)
    assert [(r.name, r.known) for r in extras_of(back.attrs)] == [
        (name, name) for name in list(file.modes)[4:-1]
    ]
    assert all(np.isfinite(back[f"implied_std_{name}"]).all() for name in names)
    assert_same_values(first, exported(tmp_path / "back.nc", tmp_path))
    ours, theirs = read_chain(b), read_chain(back)
    state = theirs.state.noise(np.random.default_rng(0))
    expected = ours.multiply({name: state[name] for name in ours.variables})
    for name in rows:
        assert_allclose(theirs.multiply(state)[name], expected[name], atol=1e-9)


def test_names_units_and_levels_become_wrfda_s(samples, tmp_path):
    rows = (
        row("o3", name="o3mr", units="kg kg-1"),
        row("co", units="ppbv", where_present=True),
        row("so2", own_levels=known.SIGMA.values[1:]),
    )
    result = export_b(b_with(samples, *rows, cv_options=7), tmp_path / "be.dat", format="wrfda")
    file, said = read_wrfda(tmp_path / "be.dat"), " ".join(result["notes"])
    rh = std_in(file, "rh")
    assert_allclose(std_in(file, "o3"), rh * 1e6 * 28.96 / 48, rtol=1e-3)
    assert_allclose(std_in(file, "co"), rh / 1e3)
    assert_allclose(std_in(file, "so2"), rh * [1, 1, 0], rtol=0.02, atol=1e-12)
    assert "no so2 on 1 of the 3 levels" in said
    assert "The statistics of co are those of the points where" in said
    assert "the file is for chem_cv_options = 10 (gocart). For another" in said


def test_a_file_without_extras_says_so(samples, tmp_path):
    text = export_b(b_with(samples), tmp_path / "be.dat", format="wrfda")["namelist_text"]
    assert setting(text, "cloud_cv_options") + setting(text, "use_cv_w") == ["0", ".false."]
    assert "scaling6" not in text


def planned(samples, rows):
    return find_model("wrfda").build(space_with(samples, rows), parse_options("wrfda", {}))


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([TRACER, *map(row, CLOUD_STD)], r"no place for tr17_1: .* with --extra hydrometeors\."),
        ([row("dust_5")], r"no place for dust_5: .* without --extra\."),
        ([row("o3", levels="surface"), row("co")], r"no place for o3: .* with --extra co\."),
        ([row("qrain"), transformed_row(row("qrain"), 0, 1e-6)], "ln_qrain.* without --transform"),
        ([row("bc1", units="ug m-3")], "bc1 is in 'ug m-3', which cannot be converted"),
        ([row("qice"), row("qice", name="ciwc")], r"both WRFDA's qice.* --extra qice\."),
        ([row("qrain"), row("w"), row("o3")], r"has no o3.* --extra qrain w\."),
        ([row("bc1"), row("oc1"), row("bc_1")], r"has no bc_1.* --extra bc1 oc1\."),
    ],
)
def test_what_has_no_place_is_foretold_and_refused(samples, tmp_path, rows, said):
    (warning,) = export_obstacles("wrfda", planned(samples, rows), {})
    assert re.search(f"will refuse this B.*{said}", warning)
    with pytest.raises(BstatsError, match=said):
        exported(b_with(samples, *rows, cv_options=7), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("target", "predictor"), [("qrain", "t"), ("t", "qrain")])
def test_an_extra_in_the_balance_is_refused(samples, target, predictor):
    chain = planned(samples, [row("qrain")])
    regression = Regression(chain.space, (target,), (predictor,), True, "domain")
    (warning,) = export_obstacles("wrfda", with_regressions(chain, [regression]), {})
    assert "balance names qrain" in warning


@pytest.mark.parametrize(
    ("names", "asked"),
    [([*CLOUD_STD, *SETS["mosaic"]], None), (["qrain", "bc1"], ["gocart", "hydrometeors"])],
)
def test_clouds_with_chemistry_are_refused_before_the_estimate(samples, names, asked):
    with pytest.raises(BstatsError, match="with both the hydrometeors and"):
        export_obstacles("wrfda", planned(samples, list(map(row, names))), {"extra": asked})


def test_blocks_that_b_cannot_use_are_carried(samples, tmp_path):
    found = readers.records(exported(b_with(samples, row("qrain"), row("qice")), tmp_path))
    eofs, lengths = (
        [i for i, record in enumerate(found) if record == name.ljust(10)]
        for name in (b"qgraup", b"qice")
    )
    for index in eofs:
        found[index] = b"qnrain    "
    # Those of qice, which WRFDA would use, and of qsnow, which has no variance.
    found[lengths[1] + 1] = found[lengths[1] + 3] = bytes(24)
    given = readers.write(tmp_path / "odd.dat", found)
    b = import_b(given, format="wrfda", dx="12km")
    said = " ".join(json.loads(b.attrs["notes"]))
    assert read_chain(b).variables[5:] == ("qcloud", "qrain", "qsnow")
    assert re.search("leaves out qnrain, since .* leaves out qice, since .* cannot read", said)
    before, after = read_wrfda(given).modes, read_wrfda(exported(b, tmp_path)).modes
    assert before.keys() == after.keys()
    for name, modes in before.items():
        assert_allclose(covariance(after[name]), covariance(modes), rtol=1e-12)
        assert_allclose(after[name].s, 1 if name == "qsnow" else modes.s)
