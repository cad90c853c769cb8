"""WRFDA's filter and winds, against dense matrices and identities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps, lengths, line
from bstats.covariance.blocks.wrfda_winds import WrfdaWinds
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.sample import Sample
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from tests.covariance.cases import SPACES
from tests.support import assert_chain_adjoint

DX = 5e3


def flat(rows, columns):
    return Space(Plane.cartesian(rows, columns, DX), Levels("sigma", (0.5,)), ("u", "v", "t"))


def column(chain, name, row, place):
    spike = chain.state.zeros()
    spike[name][0, row, place] = 1
    return chain.multiply(spike)[name][0]


def sweeps(space, scale, estimator="bstats", names=("t",)):
    return WrfdaSweeps(space, names, estimator).with_steps({n: np.array([scale]) for n in names})


@pytest.mark.parametrize("estimator", ["bstats", "gen_be"])
def test_adjoints_hold_on_a_map(estimator):
    space, steps = SPACES["plane"], np.array([0.1, 1.5, 30])
    block = WrfdaSweeps(space, ("psi", "chi"), estimator).with_steps({"psi": steps, "chi": steps})
    assert_chain_adjoint(Chain(space, ("u", "v"), (WrfdaWinds(space), block)))


@pytest.mark.parametrize("scale", [0.3, 2.0, 9.0])
def test_a_line_is_filtered_as_if_it_went_on_without_noise(scale):
    """Only the first two sweeps down, and the first two up, turn exactly."""
    inside = np.s_[300:340]
    second = 2 * np.eye(640) - np.eye(640, k=1) - np.eye(640, k=-1)
    endless = np.linalg.matrix_power(np.linalg.inv(np.eye(640) + scale**2 / 3 * second), 3)
    found = np.eye(40)
    line.smooth(found, np.array(scale))
    assert_allclose(found[:, 20], endless[inside, 320], atol=0.02 * endless.max())
    assert_allclose(found[:, 0], endless[inside, 300], atol=0.25 * endless.max())


def test_variance_is_lost_near_the_edges_unless_the_middle_is_given_it_back():
    space = flat(21, 31)
    short, long, restored = (
        Chain(space, ("t",), (sweeps(space, scale, estimator),))
        for scale, estimator in ((1.0, "gen_be"), (12.0, "gen_be"), (12.0, "bstats"))
    )
    assert column(short, "t", 10, 15)[10, 15] == pytest.approx(1)
    assert column(short, "t", 10, 0)[10, 0] < 0.8
    assert column(long, "t", 10, 15)[10, 15] < 0.7
    assert column(restored, "t", 10, 15)[10, 15] == pytest.approx(1)


@pytest.mark.parametrize("scale", [0.5, 3.0, 25.0])
def test_the_tables_are_what_the_chain_does(scale):
    space, shape = flat(21, 31), (21, 31)
    block = sweeps(space, scale, names=("psi", "chi"))
    chain = Chain(space, ("u", "v"), (WrfdaWinds(space), block))
    u, v = (column(chain, name, 10, 15) for name in "uv")
    assert (u + v)[10, 15] / 2 == pytest.approx(block.roughness("psi")[0], rel=2e-3)
    assert_allclose(block.with_roughness({"psi": block.roughness("psi")}).steps("psi"), scale)
    found = column(Chain(space, ("t",), (sweeps(space, scale),)), "t", 10, 15)
    # The last pass turns inexactly, which leaves a long scale a little lopsided.
    found = (found + found[::-1, ::-1]) / 2
    expected = np.r_[found[10 + lengths.lags(21), 15], found[10, 15 + lengths.lags(31)]]
    assert_allclose(lengths.modelled(shape, np.array(scale)), expected, atol=2e-3)
    assert_allclose(lengths.for_correlations(shape, expected[None]), scale, rtol=0.02)


def test_a_long_scale_has_the_gradient_of_a_gaussian_root_three_times_as_long():
    roughness = lengths.roughness_at((200, 200), (DX, DX), np.array([10.0]))
    assert_allclose(np.sqrt(2 / roughness), np.sqrt(3) * 10 * DX, rtol=0.02)


def test_winds_of_a_quadratic_are_exact_inside_and_repeated_at_the_edge():
    space, (y, x) = flat(5, 6), DX * np.indices((5, 6))[:, None]
    winds = WrfdaWinds(space).forward({"psi": y**2 + 3 * x, "chi": x**2})
    inner_y, inner_x = y.clip(DX, 3 * DX), x.clip(DX, 4 * DX)
    assert_allclose(winds["u"], 2 * inner_x - 2 * inner_y, atol=1e-6)
    assert_allclose(winds["v"], 3)


def test_lagged_products_are_those_of_the_pairs():
    field = np.random.default_rng(0).standard_normal((1, 9, 12))
    products, squares = lengths.LaggedProducts("t", 1).measure(Sample(flat(9, 12), {"t": field}))
    index = lengths.lags(12).tolist().index(3)
    assert products[index, 0] == pytest.approx(np.mean(field[..., 3:] * field[..., :-3]))
    assert squares[index, 0] == pytest.approx(
        np.mean(field[..., 3:] ** 2 + field[..., :-3] ** 2) / 2
    )
