"""The hough model, fitted to samples."""

from dataclasses import replace

import numpy as np
import pytest

from bstats.covariance.blocks.hough_balance import HoughBalance, WaveEnergy
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.models import hough, parse_options
from bstats.covariance.models.parametric import Correlations
from bstats.covariance.models.prescribed import prescribed_chain
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain, to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.output import write_netcdf
from bstats.pipelines.tasks.estimate import estimate
from bstats.report import style, waves
from bstats.summary import summarise
from bstats.validation.checks import check, check_chain
from tests.support import SIGMA, as_b, assert_chain_adjoint, draw_samples, fit_model, small_space

SPACE = replace(small_space(8), variables=("psi", "chi", "t", "lnps"))
SHARE = 0.2


@pytest.fixture(scope="module")
def truth():
    options = hough.Options(gravity_share=SHARE)
    return prescribed_chain(SPACE, {}, Correlations(n0=4), options)[0]


@pytest.fixture(scope="module")
def samples(truth):
    return draw_samples(truth, 60)


@pytest.fixture(scope="module")
def fitted(samples):
    return fit_model(samples, "hough", bins="domain", rescale=False)


def fit(samples, **options):
    chain = hough.build(samples[0].space, hough.Options(rescale=False, **options))
    return replace(chain, blocks=fit_blocks(chain.blocks, gather_from(samples)))


def energies(chain, split, count=20):
    """Of slow and fast waves in draws from a chain, by vertical mode."""
    draws = map(chain.blocks[1].remove, draw_samples(chain, count, seed=5))
    return sum(map(WaveEnergy(split).measure, draws)).sum(axis=2)


def test_a_known_b_is_recovered_with_its_gravity_share(truth, fitted):
    chain, _ = fitted
    assert chain.blocks[2].values("gravity_share") == pytest.approx(SHARE, abs=0.02)
    for name, row in ("u", 7), ("t", 11):
        point = chain.state.zeros()
        point[name][1, row, 0] = 1
        found, expected = chain.multiply(point), truth.multiply(point)
        for other in "u", "t":
            gap = np.linalg.norm(found[other] - expected[other])
            assert gap < 0.25 * np.linalg.norm(expected[other])


@pytest.mark.parametrize("share", [0.05, 0.7])
def test_a_given_share_keeps_the_total_energy(samples, fitted, share):
    own, split = fitted[0], fitted[0].blocks[2].split
    slow, fast = energies(fit(samples, gravity_share=share, bins="domain"), split).sum(axis=1)
    assert fast / (slow + fast) == pytest.approx(share, rel=0.08)
    assert slow + fast == pytest.approx(energies(own, split).sum(), rel=0.08)


@pytest.mark.parametrize("options", [{"slow_kelvin": True}, {"slow_wavenumber": 3}])
def test_promoted_waves_leave_the_fast_share(samples, fitted, options):
    block, plain = fit(samples, **options).blocks[2], fitted[0].blocks[2]
    assert block.values("gravity_share") < 0.95 * plain.values("gravity_share")
    outer = fitted[0].blocks[1].remove(samples[0])
    inner = block.remove(outer)
    back = block.forward({name: inner.grid(name) for name in block.changes})
    for name in block.changes:
        np.testing.assert_allclose(back[name], outer.grid(name), atol=1e-9 * back[name].max())


def test_modes_that_are_not_split_are_univariate():
    block = HoughBalance(SPACE, split_modes=2).with_control_share(0.1)
    pattern = SPACE.geometry.to_grid(np.random.default_rng(0).standard_normal((1, 81)))
    for mode, coupled in (1, True), (2, False):
        psi = block.modes.structures[:, mode, None, None] * pattern * 1e6
        mass = block.forward({"psi": psi, "chi": 0 * psi, "mass": 0 * psi})["mass"]
        assert (np.abs(mass).max() > 1e-6) == coupled


@pytest.mark.parametrize(
    "options",
    [
        {"gravity_share": 0.4, "slow_kelvin": True, "slow_wavenumber": 2},
        {"split_modes": 2, "least_depth": 5e3, "kernel": "smooth", "separable": True},
    ],
)
def test_adjoints_and_the_file(samples, options, tmp_path):
    chain = fit(samples[:6], **options)
    assert_chain_adjoint(chain)
    write_netcdf(to_dataset(chain, {}, model="hough", settings={}), tmp_path / "B.nc")
    again, expected = (
        c.draw(np.random.default_rng(0)) for c in (read_chain(tmp_path / "B.nc"), chain)
    )
    for name in expected:
        np.testing.assert_array_equal(again[name], expected[name])


def test_many_levels_share_hough_modes():
    space = replace(small_space(5), levels=Levels("sigma", tuple(np.linspace(0.02, 0.99, 30))))
    chain, _ = prescribed_chain(space, {"lnq": np.ones(30)}, Correlations(), hough.Options())
    split = chain.blocks[3].split
    assert len(split.solved_depths) < 12 < len(split.depths)
    assert_chain_adjoint(chain)


@pytest.mark.parametrize(
    ("held", "state", "count"),
    [
        (("psi", "chi", "t"), ("u", "v", "t"), 4),
        (("psi", "chi", "t"), ("u", "v", "t"), 1),
        (("psi", "chi", "lnps"), ("u", "v", "lnps"), 4),
        (("t",), ("t",), 4),
    ],
)
def test_it_uses_what_the_archive_has(samples, held, state, count):
    space = Space(SPACE.geometry, SIGMA.select(range(count)), held)
    chain = fit([Sample(space, {n: s.field(n)[:count] for n in held}) for s in samples[:8]])
    assert chain.variables == state
    assert check_chain(chain)["passed"]


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        (small_space(geometry=Plane.cartesian(8, 8, 1e5, 45, 0)), {}, "--model metoffice"),
        (small_space(4, Levels("model", (1, 2))), {}, "--model cmc"),
        (SPACE, {"split_modes": 5}, "4 or fewer"),
        (SPACE, {"gravity_share": 1}, "less than 1"),
        (SPACE, {"kelvin_period": 12}, "needs slow_kelvin"),
    ],
)
def test_refusals(space, options, message):
    with pytest.raises(BstatsError, match=message):
        hough.build(space, parse_options("hough", options))


def test_the_figures(fitted):
    dataset = as_b(*fitted, model="hough")
    with style.styled():
        (share,) = waves.plates(fitted[0].blocks[2], dataset)
        (spectrum,) = waves.spectrum_plates(dataset, SPACE)
    for axes in share.figure.axes[:2]:
        percent = int(axes.get_title("left").partition(": ")[2].partition("%")[0])
        assert percent == pytest.approx(100 * SHARE, abs=2)
    peak = float(spectrum.figure.axes[0].get_title("left").rpartition("= ")[2])
    assert peak == pytest.approx(4, rel=0.15)


def test_on_speedy_winter(data):
    b = estimate(data / "speedy-winter", model="hough", truncation=15, end="2001-01-24", workers=1)
    assert check(b)["passed"]
    summary = summarise(b)
    for name in "u", "v", "t", "ps":
        ratios = np.divide(summary["implied_std"][name], summary["sample_std"][name])
        np.testing.assert_allclose(ratios, 1, atol=0.2)
    shares = b.sample_fast_energy.sum("band") / (b.sample_fast_energy + b.sample_slow_energy).sum(
        "band"
    )
    assert shares[0] < 0.1 < 0.4 < shares[-1]
