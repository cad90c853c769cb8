"""Lists of regressions, their scores, the balance file and the `regress` command."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from bstats.covariance.balance import balance_of, chain_for, parse_regressions
from bstats.covariance.balance_scores import score_balance
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.models import find_model, parse_options
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.formats import balance_file
from bstats.geometry.levels import Levels
from bstats.geometry.sphere import Sphere
from bstats.pipelines.archive.synthetic import write_archive
from bstats.pipelines.cli import main
from bstats.report.regression import plates
from tests.covariance.cases import SPACES, mixed_samples
from tests.support import small_space

SPACE = SPACES["sphere"]
LINES = ["chi on psi vertical=level", "t, ps on balanced_mass, chi bins=latitude smoothing=20"]


def fit_list(samples, lines):
    chain = chain_for(samples[0].space, parse_regressions(samples[0].space, lines))
    return replace(chain, blocks=fit_blocks(chain.blocks, gather_from(samples)))


def model(name, space=SPACE, **options):
    return find_model(name).build(space, parse_options(name, options))


@pytest.mark.parametrize(
    "line",
    [
        "t,ps on psi,chi bins=latitude band_width=30",
        "  T, PS  ON psi + chi; bins = latitude, band-width=30 ",
        "t ps on psi chi\tband_width=3e+1 bins=Latitude",
    ],
)
def test_spellings_of_one_regression(line):
    (block,) = parse_regressions(SPACE, [line])
    assert (block.targets, block.predictors) == (("t", "ps"), ("psi", "chi"))
    assert (block.bins, block.band_width, block.column) == ("latitude", 30, True)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", "TARGETS on PREDICTORS"),
        ("t psi", "TARGETS on PREDICTORS"),
        ("t on", "TARGETS on PREDICTORS"),
        ("t on pssi", "Did you mean 'psi'"),
        ("t on t", "named twice"),
        ("psi on balanced_mass", "follows from psi"),
        ("t on psi bin=latitude", "Did you mean 'bins'"),
        ("t on psi bins=height", "bins=height"),
        ("t on psi strength=-1", "strength=-1"),
        ("t on psi strength=nan", "strength=nan"),
        ("t on psi smoothing=2,5 bins=latitude", "Unknown variable '5'"),
        ("t on psi smoothing=4", "need bins=latitude"),
        ("t on psi strength=1 strength=2", "given twice"),
        ("t on psi|t on chi", "already predicted"),
        ("t on u|ps on psi", "one form"),
        ("lnq on t", "have no lnq"),
    ],
)
def test_bad_lists_are_refused(lines, message):
    with pytest.raises(BstatsError, match=message):
        chain_for(SPACE, parse_regressions(SPACE, lines.split("|")))


@pytest.mark.parametrize("kind", SPACES)
def test_scores_are_those_of_explicit_fits(kind):
    samples = mixed_samples(SPACES[kind], 6)
    chain, geometry = fit_list(samples, LINES), SPACES[kind].geometry
    figures, (_, first, second) = score_balance(chain, gather_from(samples)), chain.blocks
    inner = [first.remove(sample) for sample in samples]

    def squares(some):
        return sum((s.grid("t") ** 2 * geometry.weights).sum(axis=2) for s in some)

    def left(predictors, held_out):
        block, found = replace(second, predictors=predictors, parameters={}), []
        for fold in range(3):
            training = [s for s in inner if s.date_block != fold or not held_out]
            (part,) = fit_blocks([block], gather_from(training))
            found += [part.remove(s) for s in inner if s.date_block == fold]
        return squares(found)

    whole = squares(inner)
    for kind, held_out in ("", False), ("held_out_", True):
        one, both = left(("balanced_mass",), held_out), left(second.predictors, held_out)
        gains = {"": whole - both, "_by_balanced_mass": whole - one, "_by_chi": one - both}
        for ending, gain in gains.items():
            stored = f"{kind}explained_variance_t{ending}"
            assert_allclose(figures[stored], gain.sum(axis=1) / whole.sum(axis=1))
            assert_allclose(figures[f"binned_{stored}"], gain / whole)
    columns = [
        np.vstack([s.grid("ps"), s.grid("t")]).reshape(4, -1) * np.sqrt(geometry.weights).ravel()
        for s in map(second.remove, inner)
    ]
    units = np.hstack(columns) / np.linalg.norm(np.hstack(columns), axis=1, keepdims=True)
    assert_allclose(figures["correlation_ps_with_t"], units[:1] @ units[1:].T)


@pytest.mark.parametrize(("kind", "count"), [("sphere", 2), ("plane", 4)])
def test_every_form_can_be_drawn(kind, count):
    samples = mixed_samples(SPACES[kind], count)
    lines = ["rh on t,ps vertical=level bins=wavenumber", "ps on t vertical=level bins=latitude"]
    chain = fit_list(samples, lines)
    figures = score_balance(chain, gather_from(samples))
    assert ("held_out_explained_variance_rh" in figures) == (count > 2)
    found = plates(balance_file.to_dataset(chain, figures, model="", settings={}))
    assert [plate.name for plate in found] == [
        "explained-by-level",
        "explained-by-bin-rh",
        "explained-by-bin-ps",
        "balance-rh-on-t-ps",
        "balance-ps-on-t",
        "correlation-left",
    ]


@pytest.fixture(scope="module")
def balance():
    chain = fit_list(mixed_samples(SPACE, 4), LINES)
    return balance_file.to_dataset(chain, {}, model="", settings={})


@pytest.mark.parametrize("options", [{}, {"balance": False}])
def test_a_balance_takes_the_place_of_the_model_s_and_is_not_refitted(balance, options):
    chain = balance_file.with_balance(model("cmc", **options), balance)
    _, on_chi, on_t, std, _ = fit_blocks(chain.blocks, gather_from(mixed_samples(SPACE, 4, 1)))
    assert_allclose(on_t.values("t_on_chi"), balance["t_on_chi"])
    left = [on_t.remove(on_chi.remove(s)).grid("t") for s in mixed_samples(SPACE, 4, 1)]
    assert_allclose(std.std("t") ** 2, np.mean(np.square(left), axis=(0, 3)))


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        (model("cmc", replace(SPACE, geometry=Sphere(6))), "T5, and the samples are on .* T6"),
        (model("cmc", SPACES["plane"]), "limited area"),
        (model("cmc", replace(SPACE, levels=Levels("sigma", (0.2, 0.6, 0.9)))), r"0\.3.*0\.2"),
        (model("cmc", replace(SPACE, variables=("psi", "chi", "t", "lnps"))), "name ps, but"),
        (model("cmc", winds="components"), "name chi, psi, but"),
        (model("gsi"), "this model has virtual temperature"),
    ],
)
def test_a_balance_of_something_else_is_refused(balance, chain, message):
    with pytest.raises(BstatsError, match=message):
        balance_file.with_balance(chain, balance)


def test_a_last_rescaling_is_no_part_of_the_balance(balance):
    chain = model("waveband")
    assert balance_of(chain).blocks == chain.blocks[1:4]
    assert balance_file.with_balance(chain, balance).blocks[:2] == chain.blocks[:2]


def test_other_files_are_refused(balance):
    for message, bad in {
        "not a balance file": xr.Dataset(),
        "Upgrade": balance.assign_attrs(format_version=99),
    }.items():
        with pytest.raises(BstatsError, match=message):
            balance_file.with_balance(model("cmc"), bad)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    write_archive(folder, synthetic_chain(small_space(5)), 5)
    return str(folder)


def test_regress_and_then_estimate(archive, tmp_path, capsys):
    balance, b, figures = (str(tmp_path / name) for name in ("balance.nc", "B.nc", "figures"))
    listed = ["--regression", "lnps on balanced_mass,chi", "--figures", figures]
    assert main(["regress", archive, "-o", balance, *listed, "--figure-format", "svg"]) == 0
    stored, text = xr.load_dataset(balance), capsys.readouterr().out
    assert f"{stored['held_out_explained_variance_lnps_by_chi'].item():.1%}" in text
    assert f"{stored['explained_variance_lower_lnps'].item():.1%} to" in text
    assert (stored["lnps_on_chi_margin"] > 0).all()
    assert all({"units", "long_name"} <= set(stored[name].attrs) for name in stored)
    assert len(list((tmp_path / "figures").glob("*.svg"))) == 3
    assert main(["estimate", archive, "--balance", balance, "-o", b]) == 0
    assert_allclose(xr.load_dataset(b)["lnps_on_chi"], stored["lnps_on_chi"])
    assert "t_on_balanced_mass" not in xr.load_dataset(b)


def test_without_a_list_it_is_the_model_s_balance(archive, tmp_path, capsys):
    balance = str(tmp_path / "balance.nc")
    assert main(["regress", archive, "--option", "balance=false", "-o", balance]) == 1
    assert "--regression" in capsys.readouterr().err
    assert main(["regress", archive, "--model", "metoffice", "-o", balance]) == 0
    assert "mass on balanced_mass" in capsys.readouterr().out
    space = balance_file.read_balance(balance).space
    chain = balance_file.with_balance(model("metoffice", space), balance)
    assert [bool(block.parameters) for block in chain.blocks[1:5]] == [False, True, True, False]
