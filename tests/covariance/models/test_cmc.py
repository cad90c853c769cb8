import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import eval_legendre

from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import Pass, fit_blocks, gather_from
from bstats.covariance.core.matrices import to_correlation
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Sums
from bstats.covariance.models import cmc, parse_options
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from tests.support import assert_chain_adjoint, dense, draw_samples, fit_model, small_space


@pytest.fixture(scope="module")
def samples():
    return draw_samples(synthetic_chain(small_space(10), 1500e3), 30)


def block(chain, kind):
    return next(item for item in chain.blocks if isinstance(item, kind))


@pytest.mark.parametrize(
    "options",
    [{}, {"separable": True, "smoothing": 8, "localisation": 0.5}, {"winds": "components"}],
)
def test_each_block_and_the_chain_pass_the_dot_test(samples, options):
    assert_chain_adjoint(fit_model(samples, **options)[0])


def test_b_equals_its_dense_form():
    """Gauthier's (2.6), with the correlations summed from Legendre polynomials as in (2.7)."""
    space = small_space(4, Levels("sigma", (0.4, 0.9)))
    chain, _ = fit_model(draw_samples(synthetic_chain(space, 2500e3), 20))
    _, ekman, mass, std, correlation = chain.blocks
    sphere, points = space.geometry, np.prod(space.geometry.shape)
    lat, lon = (np.radians(angle).ravel() for angle in sphere.grid.points())
    cosine = np.outer(np.sin(lat), np.sin(lat))
    cosine += np.outer(np.cos(lat), np.cos(lat)) * np.cos(lon[:, None] - lon)

    def by_point(rows):
        return np.repeat(rows, sphere.shape[1], axis=1).ravel()

    def univariate(name):
        bands = enumerate(correlation.covariances(name))
        sigma = by_point(std.std(name))
        return np.outer(sigma, sigma) * sum(np.kron(c, eval_legendre(n, cosine)) for n, c in bands)

    unit = np.eye(points).reshape(points, *sphere.shape)
    balance = sphere.to_grid(sphere.linear_balance(unit)).reshape(points, -1).T
    from_psi, from_chi = (
        np.vstack([np.kron(np.eye(2), wind.reshape(points, -1).T) for wind in sphere.winds(*pair)])
        for pair in ((unit, 0 * unit), (0 * unit, unit))
    )
    psi_column = np.vstack(
        [
            from_psi + from_chi * by_point(ekman.coefficients("chi", "psi").T),
            np.kron(mass.coefficients("t", "balanced_mass")[0], balance),
            np.zeros((2 * points, 2 * points)),
            np.kron(mass.coefficients("lnps", "balanced_mass")[0], balance),
        ]
    )
    unbalanced = [from_chi @ univariate("chi") @ from_chi.T, *map(univariate, ("t", "lnq", "lnps"))]
    expected = psi_column @ univariate("psi") @ psi_column.T + block_diag(*unbalanced)

    root = dense(chain.square_root())
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(root @ root.T / scale, expected / scale, atol=1e-11)


def test_chunked_equals_direct(samples):
    product = Product("t", "psi", "latitude", column=True)
    walk = Pass((), {product: True})
    chunks = [gather_from(samples[start : start + 7])(walk) for start in range(0, 30, 7)]
    t, psi = (np.array([sample.grid(name) for sample in samples]) for name in ("t", "psi"))
    direct = np.einsum("skyx,slyx->ykl", t, psi) / (29 * t.shape[-1])
    found = sum(reversed(chunks), Sums()).mean(product)
    np.testing.assert_allclose(found, direct, atol=1e-12 * np.abs(direct).max())


def test_two_passes_give_what_one_pass_a_block_gives(samples):
    passes = []

    def gather(walk):
        passes.append(walk)
        return gather_from(samples)(walk)

    blocks = cmc.build(samples[0].space, cmc.Options()).blocks
    together = fit_blocks(blocks, gather)
    assert len(passes) == 2
    apart = ()
    for item in blocks:
        apart = fit_blocks((*apart, item), gather)
    for one, other in zip(together[:-1], apart, strict=False):
        for name in one.parameters:
            np.testing.assert_allclose(one.values(name), other.values(name), rtol=1e-9)
    np.testing.assert_allclose(
        together[-1].covariances("t"), apart[-1].covariances("t"), atol=1e-12
    )


def test_separable_correlations_are_the_same_at_all_scales(samples):
    def spread(**options):
        bands = block(fit_model(samples, **options)[0], SpectralCorrelation).covariances("psi")
        return np.ptp(to_correlation(bands[1:]), axis=0).max()

    assert spread(separable=True) < 1e-9
    assert spread() > 0.1


def test_localisation_is_a_gaussian_in_log_pressure(samples):
    plain, local = (
        block(fit_model(samples, localisation=width)[0], SpectralCorrelation).covariances("psi")
        for width in (0, 0.5)
    )
    np.testing.assert_allclose(local[:, 0, 1], plain[:, 0, 1] * np.exp(-2 * np.log(2) ** 2))
    np.testing.assert_allclose(local[:, 0, 0], plain[:, 0, 0])


def test_smoothing_brings_a_flat_sigma_nearer_the_truth(samples):
    def error(width):
        chain, _ = fit_model(samples, smoothing=width)
        return np.std(block(chain, StandardDeviation).std("chi")[0])

    assert error(20) < 0.5 * error(0)


def test_scaling_multiplies_the_variance(samples):
    chain, _ = fit_model(samples)
    state = chain.state.noise(np.random.default_rng(0))
    scaled = Chain(chain.space, chain.variables, chain.blocks, scaling=0.25)
    np.testing.assert_allclose(scaled.multiply(state)["t"], chain.multiply(state)["t"] / 4)


def test_a_level_without_variance_gets_no_increment(samples):
    flat = [s.replace({"lnq": s.grid("lnq") * np.c_[[0, 1, 1, 1]][..., None]}) for s in samples]
    chain, figures = fit_model(flat)
    draw = chain.draw(np.random.default_rng(0))
    assert not draw["lnq"][0].any()
    assert all(np.isfinite(values).all() for values in [*draw.values(), *figures.values()])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"smothing": 3}, "Did you mean 'smoothing'"), ({"smoothing": -1}, "smoothing=-1")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(BstatsError, match=message):
        parse_options("cmc", options)
