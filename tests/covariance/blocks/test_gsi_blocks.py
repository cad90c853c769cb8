"""The blocks that imitate GSI, against GSI's own answers and dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats.atmosphere import gsi_saturation_humidity
from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.ice_saturation import IceSaturation
from bstats.covariance.blocks.vertical_filter import VerticalFilter
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.sums import Sums
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.formats.gsi.known import saturation, vertical_root
from tests.support import assert_chain_adjoint


def column(count, humid=None):
    levels = Levels("sigma", tuple(np.linspace(0.05, 0.99, count).tolist()))
    return Space(Sphere(1), levels, ("rh",), humid and levels.select(humid), pseudo_rh=True)


def test_the_vertical_correlation_is_gsibec_s():
    v = np.array([0.874, 0.954, 1.038, 1.330, 2.458, 3.388, 5.278, 5.278])
    block = VerticalFilter(column(8), ("rh",)).with_inverse_lengths({"rh": v[::-1, None]})
    expected = [0.079, 0.251, 0.630, 1, 0.096, 0, 0, 0]
    assert_allclose(block.correlations("rh")[0, -4, ::-1], expected, atol=0.013)


@pytest.mark.parametrize(
    ("v", "humid"),
    [
        (np.geomspace(0.15, 3, 60), None),
        (np.full(12, 0.3), None),
        (np.array([1, 1, 2.5, 0.7, 1.5, 3]), None),
        (np.full(10, 0.8), [3, 4, 6, 7, 8, 9]),
    ],
)
def test_the_fit_gives_back_gsi_s_correlations(v, humid):
    space, root = column(v.size, humid), vertical_root(v)
    own = space.level_indices("rh")
    known = (root @ root.T)[::-1, ::-1][np.ix_(own, own)]
    block = VerticalFilter(space, ("rh",))
    rows = np.broadcast_to(known, (space.geometry.shape[0], *known.shape))
    block = block.fit(Sums({(block.wants()[0], None): rows}, {0: 1.0}))
    assert_allclose(block.correlations("rh"), rows, atol=0.005)
    assert_allclose(block.root("rh") @ block.root("rh").mT, rows, atol=0.005)
    assert_chain_adjoint(Chain(space, ("rh",), (IceSaturation.of(space), block)))


def test_saturation_is_over_ice_and_no_higher_above_the_tropopause():
    pressure = 100 * np.array([1.0, 30, 100, 250, 500, 850])
    t = np.array([270.0, 220, 200, 225, 263, 290])
    expected = saturation(np.r_[200, 200, t[2:]], pressure, ice=True)
    # GSI's constant heat capacities put it 2% under Murphy and Koop's formula at 200 K.
    assert_allclose(gsi_saturation_humidity(t, pressure), expected, rtol=0.025)


def test_the_polar_patches_keep_the_variance_and_part_the_latitudes():
    space, columns = Space(Sphere(23, 24), Levels("sigma", (0.5,)), ("t",)), []
    latitudes = space.geometry.row_latitudes
    row = np.abs(latitudes - 42).argmin()
    for patches in False, True:
        block = HorizontalGaussian(space, ("t",), polar_patches=patches).with_lengths({"t": 3e6})
        chain = Chain(space, ("t",), (block,))
        assert_chain_adjoint(chain)
        spike = chain.state.zeros()
        spike["t"][0, [row, 3], 0] = 1
        columns.append(chain.multiply(spike)["t"][0, :, 0])
    assert columns[1][3] == pytest.approx(1, abs=1e-3)
    assert_allclose(columns[1][row - 2 : row + 1], columns[0][row - 2 : row + 1], atol=0.01)
    assert columns[0][-1] > 0.2
    assert abs(columns[1][-1]) < 1e-3
