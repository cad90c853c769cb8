from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats.covariance.core.sample import Sample
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain, to_dataset
from bstats.formats.export import export_b
from bstats.formats.wrfda.file import read_be_dat
from bstats.pipelines.cli import main
from bstats.pipelines.tasks import import_b as importing
from bstats.validation.single_obs import grid_point, single_obs
from bstats.variables import POTENTIALS
from tests.formats import known, readers
from tests.formats.readers import read_wrfda

ROWS = 36
TILT = np.linspace(0.5, 1.5, ROWS)
NAMES = {"psi": "psi", "chi": "chi_u", "t": "t_u", "rh": "rh", "ps": "ps_u"}


@pytest.fixture(scope="module")
def samples():
    return known.regional_samples(40, TILT)


@pytest.fixture(scope="module")
def b(samples):
    return known.fitted_b(samples, "wrfda", bins="latitude", smoothing=0.2)


@pytest.fixture(scope="module")
def be_dat(b, tmp_path_factory):
    return exported(b, tmp_path_factory.mktemp("wrfda"))


def exported(b, folder, **options):
    export_b(b, folder / "out.dat", format="wrfda", **options)
    return folder / "out.dat"


def covariance(modes):
    return modes.e * modes.values @ modes.e.T


def assert_same_values(first, second):
    for ours, theirs in zip(readers.records(first), readers.records(second), strict=True):
        if ours != theirs:
            assert_allclose(readers.numbers(ours, "f8"), readers.numbers(theirs, "f8"), rtol=1e-14)


@pytest.mark.parametrize("name", NAMES)
def test_known_deviations_and_lengths_come_out_in_wrfda_units(be_dat, name):
    modes, std = read_wrfda(be_dat).modes[NAMES[name]], known.STD[name]
    correlations = known.VERTICAL[: std.size, : std.size]
    assert_allclose(np.sqrt(np.diag(covariance(modes))), std, rtol=0.04)
    assert_allclose(covariance(modes) / np.outer(std, std), correlations, atol=0.08)
    # The filter has a Gaussian's gradient with s = L / √3. On so few points, WRFDA's three-point
    # differences need ψ and χ to be a little rougher.
    assert_allclose(
        modes.s, known.GRID_LENGTHS[name] / np.sqrt(3), rtol=0.12 if name in POTENTIALS else 0.04
    )
    assert_allclose(modes.e.T @ modes.e, np.eye(std.size), atol=1e-12)
    assert (np.diff(modes.values) < 0).all()
    assert (modes.bin_e == modes.e[..., None]).all()


def test_known_regressions_come_out_from_south_to_north(be_dat):
    file = read_wrfda(be_dat)
    assert (file.shape, file.bin_type, file.count) == ((44, ROWS, 3), 1, 50)
    for half in slice(2, 16), slice(20, 34):
        tilt, bins = TILT[half].mean(), file.bins2d[0, half] - 1
        c = file.balance["psi_chi"][file.bins[0, half] - 1]
        assert_allclose(c.mean(axis=0), tilt * known.C, atol=0.04)
        assert_allclose(file.balance["psi_t"][..., bins].mean(axis=2), tilt * known.G, atol=9e-8)
        assert_allclose(file.balance["psi_ps"][:, bins].mean(axis=1), tilt * known.W, atol=8e-6)


def test_cv6_has_each_regression_where_wrfda_looks(samples, tmp_path):
    b = known.fitted_b(samples[:4], "wrfda", cv_options=6)
    file, chain = read_wrfda(exported(b, tmp_path)), read_chain(b)
    assert (file.count, list(file.modes)) == (65, ["psi", "chi_u", "t_u", "rh_u", "ps_u"])
    fields = inner = {name: samples[5].grid(name) for name in NAMES}
    for block in chain.blocks[3:0:-1]:
        fields = block.forward(fields)
    control = {NAMES[name]: values[::-1, 3, 7] for name, values in inner.items()}
    for target in "t", "ps", "rh":
        expected = control[NAMES[target]]
        for predictor, column in control.items():
            if (values := file.balance.get(f"{predictor}_{target}")) is not None:
                expected = expected + values[..., 0].reshape(expected.size, -1) @ column
        assert_allclose(fields[target][::-1, 3, 7], expected)


def test_cv7_has_winds_and_no_regression(samples, tmp_path):
    file = read_wrfda(exported(known.fitted_b(samples[:8], "wrfda", cv_options=7), tmp_path))
    assert (file.count, list(file.modes)) == (47, ["u", "v", "t", "rh", "ps"])
    squares = np.mean([sample.grid("u") ** 2 for sample in samples[:8]], axis=(0, 2, 3))
    assert_allclose(np.diag(covariance(file.modes["u"])), squares[::-1])


@pytest.mark.parametrize("bins", ["domain", "latitude"])
@pytest.mark.parametrize("cv_options", [5, 6, 7])
def test_import_gives_the_same_b_and_the_same_file(samples, tmp_path, cv_options, bins):
    b = known.fitted_b(samples[:4], "wrfda", cv_options=cv_options, bins=bins)
    first = exported(b, tmp_path).rename(tmp_path / "first.dat")
    back = importing.import_b(first, format="wrfda", like=b)
    assert_same_values(first, exported(back, tmp_path))
    state = read_chain(b).state.noise(np.random.default_rng(0))
    ours, theirs = (read_chain(one).multiply(state) for one in (b, back))
    for name, values in ours.items():
        assert_allclose(theirs[name], values, atol=1e-9 * values.std())


def test_scaling_multiplies_the_eigenvalues_alone(b, be_dat, tmp_path):
    plain, scaled = read_wrfda(be_dat), read_wrfda(exported(b.assign_attrs(scaling=0.25), tmp_path))
    assert_allclose(scaled.modes["t_u"].values, plain.modes["t_u"].values / 4)
    assert_allclose(scaled.modes["t_u"].s, plain.modes["t_u"].s)
    assert_allclose(scaled.balance["psi_t"], plain.balance["psi_t"])


def test_the_rim_is_given_back(samples, tmp_path):
    b = known.fitted_b(samples[:2], "wrfda", {"rim": 2}, bins="latitude")
    file, own = read_wrfda(exported(b, tmp_path)), b["ps_on_psi"].values[:, 0, ::-1]
    assert file.shape == (48, ROWS + 4, 3)
    assert_allclose(file.balance["psi_ps"].T, np.pad(own, ((2, 2), (0, 0)), "edge"))
    with pytest.raises(BstatsError, match="only a grid of 40 rows"):
        exported(b, tmp_path, size=(48, 50))


def test_humidity_on_fewer_levels_gets_a_full_set_of_modes(samples, tmp_path):
    space = replace(samples[0].space, humidity_levels=known.SIGMA.select([1, 2]))
    dry = [
        Sample(space, {name: s.grid(name)[int(name == "rh") :] for name in NAMES})
        for s in samples[:2]
    ]
    b = known.fitted_b(dry, "wrfda", cv_options=6)
    result = export_b(b, tmp_path / "be.dat", format="wrfda", size=(50, 60))
    assert result["namelist"] == {"cv_options": 6, "e_we": 51, "e_sn": 61, "e_vert": 4}
    assert "no humidity on 1" in result["notes"][0]
    modes = read_wrfda(tmp_path / "be.dat").modes["rh_u"]
    assert_allclose(modes.e.T @ modes.e, np.eye(3), atol=1e-12)
    assert (np.diag(covariance(modes)) > 1e-20).tolist() == [True, True, False]
    assert (modes.s > 0).all()


def test_cloud_variables_and_eofs_by_row_go_back_into_the_file(be_dat, tmp_path):
    found = readers.records(be_dat)
    found[15] = (np.frombuffer(found[15], ">f8") * np.linspace(1, 2, 3 * ROWS)).astype(">f8")
    found[15] = found[15].tobytes()
    name = [b"qcloud    "]
    found = found[:34] + name + found[23:28] + found[34:48] + name + found[45:46] + found[48:]
    given = readers.write(tmp_path / "cloud.dat", found)
    back = importing.import_b(given, tmp_path / "B.nc", format="wrfda", dx="12km")
    assert "cannot read a file whose extra variables are qcloud" in back.attrs["notes"]
    variances = np.diag(covariance(read_wrfda(given).modes["qcloud"]))
    assert_allclose(back.implied_std_qcloud[::-1], np.sqrt(variances), rtol=0.1)
    assert_same_values(given, exported(tmp_path / "B.nc", tmp_path))


def test_a_record_of_eta_values_is_passed_over(be_dat, tmp_path):
    found = readers.records(be_dat)
    given = readers.write(tmp_path / "eta.dat", [*found[:2], bytes(24), *found[2:]])
    assert_allclose(read_be_dat(given).modes["psi"].scales, read_wrfda(be_dat).modes["psi"].s)


def test_every_cut_or_missing_record_is_refused(be_dat, tmp_path):
    found, whole, bad = readers.records(be_dat), be_dat.read_bytes(), tmp_path / "bad.dat"
    nan = np.full(3, np.nan, ">f8").tobytes()
    variants = [found[:count] for count in range(len(found))]
    variants += [found[:index] + found[index + 1 :] for index in range(len(found))]
    for variant in [*variants, [*found, b"more"], [*found[:41], nan, *found[42:]]]:
        with pytest.raises(BstatsError, match=r"bad\.dat is not a whole WRFDA"):
            read_be_dat(readers.write(bad, variant))
    for cut in 3, 21, len(whole) // 2, len(whole) - 1:
        bad.write_bytes(whole[:cut])
        with pytest.raises(BstatsError, match="not a whole"):
            read_be_dat(bad)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--dx 30km"),
        (["--dx", "30"], "needs its unit"),
        (["--dx", "0km"], "not a grid spacing"),
        (["--dx", "30km", "--vs", "1"], "does not apply"),
        (["--dx", "30km", "--lat", "95"], "latitude"),
        (["--format", "gsi"], "is WRFDA's be.dat"),
    ],
)
def test_import_refuses(be_dat, tmp_path, capsys, options, message):
    assert main(["import", str(be_dat), "--format", "wrfda", "-o", f"{tmp_path}/B.nc", *options])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_export_refuses_what_the_file_cannot_hold(b, samples, tmp_path):
    chain = read_chain(b)
    winds, on_chi, on_mass, *inner = chain.blocks

    def with_blocks(*blocks):
        return to_dataset(replace(chain, blocks=blocks), {}, model="wrfda", settings={})

    spectral = replace(on_mass, bins="wavenumber")
    late = replace(on_mass, predictors=("chi",)).with_coefficients(
        {(name, "chi"): on_mass.coefficients(name, "psi") for name in on_mass.targets}
    )
    dry = replace(samples[0].space, variables=("psi", "chi", "t", "ps"))
    cases = {
        "--model wrfda": b.assign_attrs(model="cmc"),
        "t on psi by wavenumber": with_blocks(winds, on_chi, spectral, *inner),
        "t on chi before that of chi": with_blocks(winds, late, on_chi, *inner),
        "needs rh": known.fitted_b([Sample(dry, {n: samples[0].grid(n) for n in NAMES})], "wrfda"),
        "--box": known.fitted_b(known.global_samples(1), "wrfda"),
    }
    for message, bad in cases.items():
        with pytest.raises(BstatsError, match=message):
            exported(bad, tmp_path)
    assert not list(tmp_path.iterdir())


def test_gen_be_estimator_gives_gen_be_s_file(data, tmp_path):
    b, ours = str(tmp_path / "B.nc"), tmp_path / "be.dat"
    how = ["--method", "differences", "--model", "wrfda", "--option", "estimator=gen_be"]
    assert main(["estimate", str(data / "gen_be/perturbations.nc"), *how, "-o", b]) == 0
    assert main(["export", b, "--format", "wrfda", "-o", str(ours)]) == 0
    assert readers.records(ours)[:7] == readers.records(data / "gen_be/be.dat")[:7]
    found, expected = read_wrfda(ours), read_wrfda(data / "gen_be/be.dat")
    for name, values in expected.balance.items():
        assert_allclose(found.balance[name], values, rtol=1e-7)
    for name, modes in expected.modes.items():
        own = found.modes[name]
        assert_allclose(own.values, modes.values, rtol=1e-9)
        assert_allclose(own.s, modes.s, rtol=1e-7)
        assert_allclose(own.e * np.sign(np.diag(own.e.T @ modes.e)), modes.e, atol=1e-9)


def test_imported_file_gives_wrfda_s_answer_and_goes_back(data, tmp_path):
    b = importing.import_b(data / "gen_be/be.dat", format="wrfda", dx="30km")
    increment = single_obs(b, "t", *grid_point(read_chain(b), 16, 14), 4, innovation=1, error=1)
    assert increment.attrs["cost"] == pytest.approx(0.21787, rel=1e-3)
    assert increment["ps"].values[13, 15] == pytest.approx(-14.29, rel=1e-3)
    assert_same_values(exported(b, tmp_path), data / "gen_be/be.dat")
