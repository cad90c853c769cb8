"""Small B's for the report's tests."""

from dataclasses import replace

import numpy as np

from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.core.chain import Chain
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.formats.b_file import to_dataset
from tests.support import draw_samples, fit_model, small_space


def known_chain(geometry=None, length=1500e3, **space):
    return synthetic_chain(small_space(8, geometry=geometry, **space), length)


def plain_b(chain):
    """A B with no figures at all, as an import's might be."""
    return to_dataset(chain, {}, model="cmc", settings={})


def estimated(samples, model="cmc", **options):
    chain, figures = fit_model(samples, model, **options)
    b = to_dataset(chain, figures, model=model, settings={"options": options})
    return b.assign_attrs(samples=len(samples), degrees_of_freedom=len(samples) - 1)


def estimated_from(chain, count, **options):
    return estimated(draw_samples(chain, count), **options)


def times(b, factor, *names):
    return b.assign({name: b[name].copy(data=factor * b[name].values) for name in names})


def temperature_chain(space, std=1.0, between_levels=0.5, name="t"):
    """One variable, whose levels k apart correlate at `between_levels` to the power k."""
    space, levels = replace(space, variables=(name,)), np.arange(space.count(name))
    vertical = between_levels ** np.abs(levels[:, None] - levels)
    scaled = 4 * space.geometry.wavenumbers / space.geometry.wavenumbers[-1]
    bands = ((0.1 + scaled) * np.exp(-0.5 * scaled**2))[:, None, None] * vertical
    blocks = (
        StandardDeviation(space, (name,)).with_std({name: np.asarray(std, float)}),
        SpectralCorrelation(space, (name,)).with_covariances({name: bands}),
    )
    return Chain(space, (name,), blocks)


def by_name(verdict):
    return {check["name"]: check for check in verdict["checks"]}


def not_passed(verdict):
    return {c["name"]: c["status"] for c in verdict["checks"] if c["status"] in ("warn", "fail")}
