"""Sampling noise between distant levels is damped, and real links between them are kept."""

import numpy as np
import pytest

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.core.tapers import reaches
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.support import draw_samples

HEIGHTS = np.linspace(9, 0.05, 24)
DEEP = Levels("sigma", tuple(np.exp(-HEIGHTS).tolist()))
DISTANCE = np.abs(HEIGHTS[:, None] - HEIGHTS)
LOCAL, FAR = np.exp(-0.5 * (DISTANCE / 0.5) ** 2), DISTANCE > 4.5


def samples_of(geometry, vertical, coefficients=None):
    space = Space(geometry, DEEP, ("t", "q"))
    sizes = np.array([band.stop - band.start for band in geometry.bands])
    bands = dict.fromkeys(space.variables, sizes[:, None, None] * vertical)
    blocks = [SpectralCorrelation(space, space.variables).with_covariances(bands)]
    if coefficients is not None:
        regression = Regression(space, ("t",), ("q",))
        blocks.insert(0, regression.with_coefficients({("t", "q"): coefficients[None]}))
    return draw_samples(Chain(space, space.variables, tuple(blocks)), 20)


def with_and_without(samples, kind, *arguments, **settings):
    blocks = (kind(samples[0].space, *arguments, tapered=on, **settings) for on in (True, False))
    return [fit_blocks([block], gather_from(samples))[0] for block in blocks]


@pytest.mark.parametrize("geometry", [Sphere(8), Plane.cartesian(10, 10, 1e5)], ids=str)
def test_noise_between_distant_levels_is_damped(geometry):
    blocks = with_and_without(samples_of(geometry, LOCAL), SpectralCorrelation, ("t",))
    tapered, plain = (block.covariances("t") for block in blocks)
    assert np.sum(tapered[:, FAR] ** 2) < 0.1 * np.sum(plain[:, FAR] ** 2)
    np.testing.assert_allclose(*(np.diagonal(c, 0, 1, 2) for c in (tapered, plain)), atol=1e-12)
    near = DISTANCE < 1
    np.testing.assert_allclose(tapered.sum(0)[near], plain.sum(0)[near], atol=0.02)


def test_a_correlation_through_the_whole_column_is_kept():
    samples = samples_of(Sphere(8), 0.7 * LOCAL + 0.3)
    tapered, _ = with_and_without(samples, SpectralCorrelation, ("t",))
    assert tapered.covariances("t").sum(0)[FAR].mean() == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("link", [0, 1])
def test_a_regression_is_tapered_unless_distant_levels_predict(link):
    truth = np.eye(len(DEEP)) + link * np.eye(len(DEEP))[::-1]
    samples = samples_of(Sphere(8), LOCAL, truth)
    blocks = with_and_without(samples, Regression, ("t",), ("q",), bins="wavenumber")
    tapered, plain = (block.coefficients("t", "q") for block in blocks)
    if link:
        np.testing.assert_array_equal(tapered, plain)
    else:
        errors = [np.sum((c - truth) @ LOCAL * (c - truth)) for c in (tapered, plain)]
        assert errors[0] < 0.8 * errors[1]
        assert not tapered[:, FAR].any()


@pytest.mark.parametrize(
    "levels", [Levels("sigma", (0.025, 0.5, 0.95)), Levels("model", (1, 2, 3))]
)
def test_shallow_columns_and_those_of_unknown_depth_have_no_taper(levels):
    assert reaches(Space(Sphere(4), levels, ("t",))) == (0,)
