"""The fit of WRFDA's scales at stations, against the chain's own columns and plain analyses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps, stations
from bstats.covariance.blocks.wrfda_winds import WrfdaWinds
from bstats.covariance.core.chain import Chain
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space

SHAPE = 23, 30
SCALES, SCALAR = stations.scales(SHAPE), stations.of_scalar(SHAPE)
SHARES = np.array([[0.8, 0.2], [0.3, 0.7]])


@pytest.mark.parametrize("kind", [0, 1])
def test_the_tables_of_wind_are_the_chain_s(kind):
    space = Space(Plane.cartesian(*SHAPE, 3e3), Levels("sigma", (0.5,)), ("u", "v"))
    names, (rows, columns) = ("psi", "chi"), stations.places(SHAPE)
    sweeps = WrfdaSweeps(space, names).with_steps(dict.fromkeys(names, SCALES[[50]]))
    chain, roots = Chain(space, ("u", "v"), (WrfdaWinds(space), sweeps)), []
    for name in "uv":
        for place in *zip(rows, columns, strict=True), (11, 15):
            spike = chain.state.zeros()
            spike[name][0][place] = 1
            roots.append(chain.adjoint(spike)[names[kind]].ravel())
    roots = np.reshape(roots, (2, len(rows) + 1, -1))
    at_stations = np.concatenate(roots[:, :-1]) / np.linalg.norm(roots[:, -1])
    table = stations.of_winds(SHAPE, space.geometry.spacing)[kind][50]
    assert_allclose(table, at_stations @ at_stations.T, atol=1e-9)


def test_the_cost_is_that_of_analyses_made_one_by_one():
    modelled, true, noise = SCALAR[[40]], SCALAR[[45]], 0.25 * np.eye(SCALAR.shape[1])
    squares = []
    for index, own in enumerate(np.eye(len(noise))):
        others = np.arange(len(noise)) != index
        gain = np.zeros(len(noise))
        gain[others] = np.linalg.solve(
            (modelled[0] + noise)[others][:, others], modelled[0, index, others]
        )
        squares.append((own - gain) @ true[0] @ (own - gain) + gain @ noise @ gain)
    cost, gradient = stations._left_out(modelled, true, 0.25)
    assert cost == pytest.approx(np.log(np.mean(squares)))
    moved = stations._left_out(modelled + 1e-6 * SCALAR[30], true, 0.25)[0]
    assert (moved - cost) / 1e-6 == pytest.approx(np.sum(gradient * SCALAR[30]), rel=1e-3)


def refined(start, **options):
    sampled = np.tensordot(SHARES, SCALAR[[56, 38]], 1)
    return stations.refined(SHAPE, SCALES[start], SHARES, [SCALAR] * 2, sampled, **options)


def test_known_scales_are_found_and_right_ones_left_alone():
    """They start 4 times too short and twice too long, and the price of moving holds them back."""
    assert_allclose(refined([42, 44], free=2), SCALES[[56, 38]], rtol=0.35)
    assert (refined([55, 38], free=2) == SCALES[[55, 38]]).all()


def test_scales_keep_to_their_limits():
    limit = stations.Range(np.array([[1.0, 0]]), np.array([SCALES, SCALES]), 0, SCALES[48], 100)
    found = refined([36, 40], free=1, ranges=[limit])
    assert_allclose(found, SCALES[[48, 40]], rtol=0.01)


def test_the_tables_are_read_without_kinks():
    places = np.array([7.3, 8 - 1e-9, 8 + 1e-9, 0, 63])
    nodes, weights = stations._cubic(places)
    values, slopes = np.vecdot(weights, (np.arange(64.0) ** 2)[nodes][:, None]).T
    assert_allclose(values, places**2, atol=1e-9)
    assert_allclose(slopes[:3], 2 * places[:3])
