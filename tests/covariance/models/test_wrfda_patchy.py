"""The `wrfda` model on fields that have levels of next to no variance, or none at all."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.core.sample import Sample
from bstats.covariance.models import find_model, parse_options
from bstats.extras import KNOWN
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.formats.wrf_ensemble import patchy
from tests.support import assert_chain_adjoint, fitted_as_estimated

PLANE = Plane.cartesian(24, 28, 3e3)
CASES = [(PLANE, "bstats"), (PLANE, "gen_be"), (Sphere(15), "bstats")]


def fitted(geometry, estimator, std, dtype=float):
    """The chain, and the samples' σ. A level's draws are the same whatever the others' σ."""
    levels = Levels("sigma", tuple(np.linspace(0.1, 0.9, len(std))))
    space = Space(geometry, levels, ("qrain",), extras=(KNOWN["qrain"],))
    rng = np.random.default_rng(0)
    fields = np.array([patchy(rng, std, *geometry.shape) for _ in range(8)])
    fields = (fields - fields.mean(axis=0)).astype(dtype)
    chain = find_model("wrfda").build(space, parse_options("wrfda", {"estimator": estimator}))
    chain = fitted_as_estimated(chain, [Sample(space, {"qrain": field}) for field in fields])
    return chain, np.sqrt((fields.astype(float) ** 2 * geometry.weights).sum(axis=(2, 3)).mean(0))


def lengths(chain):
    (values,) = (one.values for one in chain.blocks[-1].parameters.values())
    return values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("geometry", "estimator"), CASES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "std", [(0, 1e-43, 1e-29, 1e-3, 1e-7, 5e-4, 0), (0, 0, 0), (0, 1e-3, 0), (0, 1e-20, 1e-19)]
)
def test_empty_levels_leave_b_finite_and_the_rest_right(geometry, estimator, std, dtype):
    chain, sampled = fitted(geometry, estimator, std, dtype)
    (modes,) = (block for block in chain.blocks if isinstance(block, VerticalModes))
    found = np.sqrt(modes.eofs("qrain") ** 2 @ modes.std("qrain")[:, 0] ** 2)
    assert_allclose(found, sampled, rtol=0.03, atol=1e-7 * max(std))
    assert np.isfinite(lengths(chain)).all()
    assert (lengths(chain) > 0).all()
    product = chain.multiply(chain.state.noise(np.random.default_rng(0)))["qrain"]
    assert np.isfinite(product).all()
    assert product.any() == any(std)
    if any(std):
        assert_chain_adjoint(replace(chain, scaling=max(std) ** -2))


def test_faint_levels_do_not_move_the_lengths_of_the_rest():
    """Smooth rain, under levels that hold only its trace and much more noise."""
    levels = Levels("sigma", tuple(np.linspace(0.1, 0.9, 6)))
    space = Space(PLANE, levels, ("qrain",), extras=(KNOWN["qrain"],))
    chain = find_model("wrfda").build(space, parse_options("wrfda", {}))
    found = []
    for faint in 0, 1e-11:
        rng, samples = np.random.default_rng(0), []
        for _ in range(8):
            rain = patchy(rng, [1e-3], *PLANE.shape)
            above = faint * (100 * rain + rng.standard_normal((5, *PLANE.shape)))
            samples.append(Sample(space, {"qrain": np.concatenate([above, rain])}))
        found.append(lengths(fitted_as_estimated(chain, samples))[0])
    assert found[1] == pytest.approx(found[0])
