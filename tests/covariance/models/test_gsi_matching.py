"""The gsi model gives back σ where correlations are not Gaussian."""

import numpy as np
import pytest

from bstats.covariance.core.fitting import gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import describe_implied, fit_and_describe
from bstats.covariance.models import gsi
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere

LEVELS = 12


@pytest.fixture(scope="module")
def samples():
    """Power-law spectra, long vertical tails, and a T that is mostly ψ's change with height."""
    rng, sphere = np.random.default_rng(0), Sphere(21)
    levels = Levels("sigma", tuple(np.linspace(0.1, 0.98, LEVELS).tolist()))
    space = Space(sphere, levels, ("psi", "chi", "t", "ps"))
    n = np.repeat(np.arange(22), 2 * np.arange(22) + 1)
    root = np.linalg.cholesky(0.9 ** np.abs(np.subtract.outer(range(LEVELS), range(LEVELS))))

    def noise():
        amplitudes = (n > 0) / (4 + n**2)
        white = rng.standard_normal((LEVELS, n.size))
        return root @ white * amplitudes / np.linalg.norm(amplitudes)

    def fields():
        psi = noise()
        t = np.gradient(psi, axis=0) + 0.1 * noise()
        ps = 80 * psi[-1:] + 30 * noise()[:1]
        return {"psi": 3e6 * psi, "chi": 1e6 * noise(), "t": t, "ps": ps}

    return [Sample(space, fields(), 1.0, index % 5, index) for index in range(30)]


def worst_ratios(samples, **options):
    chain = gsi.build(samples[0].space, gsi.Options(smoothing=15, **options))
    chain, figures = fit_and_describe(chain, gather_from(samples))
    figures |= describe_implied(chain, 60)
    ratios = {n: figures[f"implied_std_{n}"] / figures[f"sample_std_{n}"] for n in chain.variables}
    return {name: float(np.exp(abs(np.log(ratio)).max())) for name, ratio in ratios.items()}


def test_rescaling_gives_back_what_the_gaussians_lose(samples):
    plain = worst_ratios(samples, rescale=False)
    assert min(plain["u"], plain["t"]) > 1.3
    assert max(worst_ratios(samples).values()) < 1.15
