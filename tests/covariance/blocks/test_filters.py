"""The vertical modes, and the horizontal filters that act on them."""

import numpy as np
import pytest

from bstats.constants import EARTH_RADIUS
from bstats.covariance.blocks.recursive_filter import RecursiveFilter
from bstats.covariance.blocks.sine_filter import SineFilter
from bstats.covariance.blocks.spectral_filter import SpectralFilter
from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.core.statistics import variance
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.geometry.plane.support import (
    PRESSURES,
    covariance_with,
    flat_space,
    gaussian_fields,
    map_grid,
    one_field_space,
)
from tests.support import assert_chain_adjoint, dense

T = ("t",)
STEP = 1e4
FILTERS = {
    "gaussian": lambda space: SpectralFilter(space, T, "gaussian"),
    "soar": lambda space: SpectralFilter(space, T, "soar"),
    "recursive": lambda space: RecursiveFilter(space, T),
    "three passes": lambda space: RecursiveFilter(space, T, 3),
    "sine": lambda space: SineFilter(space, T),
    "matching sine": lambda space: SineFilter(space, T, "recursive"),
}


def chain_of(name, space, scale):
    return Chain(space, T, (FILTERS[name](space).with_scales({"t": np.array([scale])}),))


def fitted(blocks, fields):
    samples = [Sample(blocks[0].space, {"t": field}) for field in fields]
    return Chain(blocks[0].space, T, fit_blocks(blocks, gather_from(samples)))


def soar(r):
    return (1 + r) * np.exp(-r)


@pytest.mark.parametrize("name", FILTERS)
def test_adjoint(name):
    assert_chain_adjoint(chain_of(name, one_field_space(Plane(map_grid("polar", 9, 11))), 3e5))


@pytest.mark.parametrize(
    ("name", "curve", "isotropic"),
    [
        ("gaussian", lambda r: np.exp(-(r**2) / 2), True),
        ("soar", soar, True),
        ("sine", soar, True),
        ("recursive", soar, False),
        ("matching sine", soar, False),
    ],
)
def test_correlations_follow_their_formula(name, curve, isotropic):
    found = covariance_with(chain_of(name, flat_space(61, 71), 4 * STEP), 30, 35)
    y, x = np.abs(np.mgrid[-30:31, -35:36]) / 4
    assert (
        np.abs(found - (curve(np.hypot(y, x)) if isotropic else curve(y) * curve(x))).max() < 0.015
    )


def test_three_passes_are_the_filter_of_wrfda():
    """Its response at s = 4 grid lengths, from a run of WRFDA."""
    found = covariance_with(chain_of("three passes", flat_space(61, 61), 4 * STEP), 30, 30)
    expected = [1, 0.959, 0.848, 0.537, 0.272, 0.117, 0.015]
    assert found[30, 30 + np.array([0, 2, 4, 8, 12, 16, 24])] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("name", ["gaussian", "soar", "recursive", "three passes"])
def test_the_edges_are_like_the_middle_and_do_not_wrap(name):
    chain = chain_of(name, flat_space(41, 45), 3 * STEP)
    middle = covariance_with(chain, 20, 22)
    for row, column, step in (0, 0, 1), (40, 44, -1):
        corner = covariance_with(chain, row, column)[::step, ::step]
        assert np.abs(corner[:21, :23] - middle[20:, 22:]).max() < 0.02
        assert max(np.abs(corner[-1]).max(), np.abs(corner[:, -1]).max()) < 0.01


def test_the_sine_filter_fades_at_the_edges():
    assert covariance_with(chain_of("sine", flat_space(31, 31), 4 * STEP), 0, 15)[0, 15] < 0.15


def test_a_gaussian_on_the_sphere():
    sphere = Sphere(31)
    found = covariance_with(chain_of("gaussian", one_field_space(sphere), 8e5), 30, 0)[:, 0]
    distance = np.radians(sphere.row_latitudes - sphere.row_latitudes[30]) * EARTH_RADIUS
    assert np.abs(found - np.exp(-0.5 * (distance / 8e5) ** 2)).max() < 0.01


def test_the_recursive_filter_works_in_true_distance():
    plane = Plane(map_grid("lat-lon", 41, 61))
    chain = chain_of("recursive", one_field_space(plane), 15e4)
    for row in 5, 30:
        distance = np.arange(8) * plane.local_spacing[1][row, 30]
        assert covariance_with(chain, row, 30)[row, 30:38] == pytest.approx(
            soar(distance / 15e4), abs=0.05
        )


@pytest.mark.parametrize("name", ["gaussian", "soar", "recursive", "three passes"])
def test_a_filter_recovers_its_own_scale(name):
    space, rng = flat_space(48, 56), np.random.default_rng(0)
    truth = chain_of(name, space, 2.5 * STEP)
    found = fitted([FILTERS[name](space)], [truth.draw(rng)["t"] for _ in range(100)])
    assert found.blocks[0].scales("t") == pytest.approx(2.5 * STEP, rel=0.04)


def test_the_measured_spectrum_recovers_a_known_correlation():
    space = flat_space(36, 44)
    fields = gaussian_fields(np.random.default_rng(1), 400, (36, 44), 4)[0][:, None]
    found = covariance_with(fitted([SpectralFilter(space, T)], fields), 0, 0)
    y, x = np.mgrid[:36, :44] / 4
    assert np.abs(found - np.exp(-(x**2 + y**2) / 2)).max() < 0.03


def test_a_scale_that_varies_in_space_is_applied_and_recovered():
    space, rng = flat_space(40, 90), np.random.default_rng(2)
    scales = np.broadcast_to(np.linspace(2, 5, 90) * STEP, (1, 40, 90))
    truth = Chain(space, T, (RecursiveFilter(space, T).with_scales({"t": scales}),))
    assert_chain_adjoint(truth)
    block = RecursiveFilter(space, T, scale_smoothing=60)
    found = fitted([block], [truth.draw(rng)["t"] for _ in range(100)]).blocks[0].scales("t")
    for column in 15, 70:
        scale = scales[0, 0, column]
        along = covariance_with(truth, 20, column)[20:30, column]
        assert along == pytest.approx(soar(np.arange(10) * STEP / scale), abs=0.02)
        assert found[0, :, column].mean() == pytest.approx(scale, rel=0.08)


@pytest.fixture(scope="module", params=[Sphere(4), Plane(map_grid("lambert", 6, 7))], ids=str)
def columns(request):
    """Samples with correlated levels, whose variance grows northwards."""
    space, rng = Space(request.param, PRESSURES, T), np.random.default_rng(3)
    mixing = np.exp(-np.abs(np.subtract.outer(range(4), range(4))) / 3) * [1, 2, 3, 4]
    fields = np.einsum("lm,smyx->slyx", mixing, rng.standard_normal((9, *space.shape("t"))))
    return space, fields * np.linspace(1, 3, space.geometry.shape[0])[:, None]


@pytest.mark.parametrize("bins", ["domain", "latitude"])
@pytest.mark.parametrize("mass_weighted", [True, False])
def test_all_the_modes_give_back_the_vertical_covariance(columns, bins, mass_weighted):
    space, fields = columns
    chain = fitted([VerticalModes(space, T, mass_weighted, bins)], fields)
    assert_chain_adjoint(chain)
    weights = space.geometry.weights
    root = dense(chain.square_root()).reshape(4, *weights.shape, -1)
    implied = np.einsum("lyxc,myxc,yx->lm", root, root, weights)
    assert np.allclose(implied, np.einsum("slyx,smyx,yx->lm", fields, fields, weights) / 9)
    vectors = chain.blocks[0].eofs("t")
    thickness = np.array([250, 225, 175, 150]) / 200 if mass_weighted else 1
    assert np.allclose(vectors.T * thickness @ vectors, np.eye(4))
    north, south = (np.sum(root[:, row] ** 2) for row in (-1, 0))
    assert north / south == pytest.approx(9 if bins == "latitude" else 1, rel=0.5)


def test_modes_are_cut_at_the_share_of_variance(columns):
    space, fields = columns
    variances = fitted([VerticalModes(space, T)], fields).blocks[0].std("t")[:, 0] ** 2
    share = variances[:2].sum() / variances.sum()
    for kept, count in (share - 1e-6, 2), (share + 1e-6, 3):
        chain = fitted([VerticalModes(space, T, kept_variance=kept)], fields)
        assert chain.control.shapes["t"][0] == count


def test_products_of_modes_follow_from_those_of_levels(columns):
    space, fields = columns
    block = fitted([VerticalModes(space, T, kept_variance=0.99)], fields).blocks[0]
    sample, statistic = Sample(space, {"t": fields[0]}), variance("t", "wavenumber")
    direct = block.remove(sample).measure(statistic)
    assert np.allclose(block.derive(statistic, sample.measure), direct)
