"""Small known B's and archives that many tests share."""

import numpy as np

from bstats.covariance.core.fitting import gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import describe_implied, fit_and_describe
from bstats.covariance.models import find_model, parse_options
from bstats.formats.b_file import to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere

SIGMA = Levels("sigma", (0.25, 0.5, 0.75, 0.95))


def small_space(truncation=10, levels=SIGMA, geometry=None):
    geometry = geometry or Sphere(truncation)
    return Space(geometry, levels, (*geometry.wind_variables, "t", "lnq", "lnps"))


def draw_samples(chain, count, seed=0):
    """Draws from a chain about their mean, as the pipeline hands samples to the fit."""
    rng = np.random.default_rng(seed)
    draws = [chain.draw(rng) for _ in range(count)]
    mean = {name: np.mean([draw[name] for draw in draws], axis=0) for name in draws[0]}
    return [
        Sample(
            chain.space,
            {name: draw[name] - mean[name] for name in draw},
            dof=1 - 1 / count,
            date_block=index * min(count, 10) // count,
            index=index,
        )
        for index, draw in enumerate(draws)
    ]


def fit_model(samples, model="cmc", **options):
    """The fitted chain and its sample figures, without the pipeline."""
    chain = find_model(model).build(samples[0].space, parse_options(model, options))
    return fit_and_describe(chain, gather_from(samples))


def as_b(chain, figures=None, model="cmc"):
    figures = (figures or {}) | describe_implied(chain, draws=20)
    return to_dataset(chain, figures, model=model, settings={})


def dense(operator):
    return operator @ np.eye(operator.shape[1])


def assert_adjoint(forward, adjoint, inner, outer, seed=0):
    """The dot test between two layouts, for each output on its own so that units hide nothing."""
    rng = np.random.default_rng(seed)
    x = inner.noise(rng)
    image = forward(x)
    for name, shape in outer.shapes.items():
        y = outer.zeros() | {name: rng.standard_normal(shape)}
        back = adjoint(y)
        left = np.vdot(image[name], y[name])
        right = sum(np.vdot(x[key], back[key]) for key in x)
        assert abs(left - right) <= 1e-12 * np.linalg.norm(image[name]), name


def assert_chain_adjoint(chain):
    for block, outer, inner in zip(chain.blocks, chain.layouts, chain.layouts[1:], strict=False):
        assert_adjoint(block.forward, block.adjoint, inner, outer)
    assert_adjoint(chain.forward, chain.adjoint, chain.control, chain.state)


def saturation(t, pressure):
    """Bolton's saturation specific humidity, written apart from the product's."""
    vapour = 611.2 * np.exp(17.67 * (t - 273.15) / (t - 29.65))
    return 0.62197 * vapour / (pressure - 0.37803 * vapour)


def fitted_as_estimated(chain, samples):
    """With the steps that follow the fit of the blocks. The samples are numbered for that."""
    for index, sample in enumerate(samples):
        sample.index = index
    return fit_and_describe(chain, gather_from(samples))[0]
