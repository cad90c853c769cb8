"""Every form of the regression block, against dense least squares."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.core import least_squares
from bstats.covariance.core.fitting import Pass, fit_blocks, gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.core.statistics import Product
from bstats.covariance.diagnostics import Probe
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.covariance.cases import SPACES, layout, mixed_samples
from tests.support import assert_adjoint

BINS = {
    "domain": {},
    "unweighted": {"weighted": False},
    "rows": {"bins": "latitude"},
    "bands": {"bins": "latitude", "band_width": 45.0},
    "smooth": {"bins": "latitude", "smoothing": 10.0},
    "wavenumber": {"bins": "wavenumber"},
}
LISTS = {
    "column": (("t", "ps", "rh"), ("balanced_mass", "chi"), True),
    "column-on-surface": (("rh",), ("t", "ps"), True),
    "level": (("chi", "t"), ("psi",), False),
    "level-mixed": (("t",), ("rh", "ps", "balanced_mass"), False),
    "level-to-subset": (("rh",), ("t", "chi"), False),
    "level-to-surface": (("ps",), ("psi", "rh"), False),
}
# The place among all levels of each level of a variable; the surface lies at the lowest.
PLACES = {"rh": [1, 2], "ps": [2]}


@pytest.fixture(scope="module", params=SPACES)
def samples(request):
    return mixed_samples(SPACES[request.param])


def fitted(block, samples):
    return fit_blocks([block], gather_from(samples))[0]


def every_form(test):
    return pytest.mark.parametrize("names", LISTS)(pytest.mark.parametrize("bins", BINS)(test))


def make(samples, names, bins, **settings):
    return Regression(samples[0].space, *LISTS[names], **BINS[bins] | settings)


def points(block, samples, name):
    """(levels, samples × points)."""
    form = Sample.spectral if block.bins == "wavenumber" else Sample.grid
    return np.hstack([form(s, name).reshape(block.space.count(name), -1) for s in samples])


def point_weights(block):
    """For each bin, how much each point or coefficient counts."""
    geometry = block.space.geometry
    if block.bins == "wavenumber":
        return [np.eye(geometry.bands[-1].stop)[band].sum(axis=0) for band in geometry.bands]
    area = geometry.weights if block.weighted else np.ones(geometry.shape)
    if block.bins == "domain":
        return [area.ravel()]
    latitudes = geometry.row_latitudes
    if block.smoothing:
        near = np.exp(-0.5 * (np.subtract.outer(latitudes, latitudes) / block.smoothing) ** 2)
    elif block.band_width:
        near = np.equal.outer(*2 * [(latitudes + 90) // block.band_width])
    else:
        near = np.eye(latitudes.size)
    return [(area * row[:, None]).ravel() for row in near]


def allowed(block, target, level):
    """Which of the predictors' levels, end to end, may predict one level of a target."""
    place = PLACES.get(target, [0, 1, 2])[level]
    return np.array(
        [
            block.column or name == "ps" or own == place
            for name in block.predictors
            for own in PLACES.get(name, [0, 1, 2])
        ]
    )


@every_form
def test_balanced_fields_are_those_of_dense_least_squares(samples, names, bins):
    block = fitted(make(samples, names, bins, regularisation="none"), samples)
    design = np.vstack([points(block, samples, name) for name in block.predictors])
    scales = design.std(axis=1)
    for target, (index, weights) in product(block.targets, enumerate(point_weights(block))):
        root, wanted = np.sqrt(np.tile(weights, len(samples))), points(block, samples, target)
        parts = [block.coefficients(target, name)[index] for name in block.predictors]
        ours = np.hstack(parts if block.has_matrices else list(map(np.diag, parts)))
        for level, values in enumerate(wanted):
            used = allowed(block, target, level)
            matrix = (design[used] / scales[used, None] * root).T
            best = matrix @ np.linalg.lstsq(matrix, values * root, rcond=1e-9)[0]
            assert not ours[level, ~used].any()
            np.testing.assert_allclose(ours[level] @ design * root, best, atol=1e-6 * values.std())


@every_form
def test_adjoint_and_remove_match_forward(samples, names, bins):
    block = fitted(make(samples, names, bins), samples)
    fields = layout(block.space)
    assert_adjoint(block.forward, block.adjoint, fields, fields)
    left = block.remove(samples[0])
    back = block.forward({name: left.grid(name) for name in fields.shapes})
    for name, values in back.items():
        np.testing.assert_allclose(values, samples[0].grid(name), atol=1e-10 * values.std())
    assert not np.allclose(left.grid(block.targets[0]), samples[0].grid(block.targets[0]))


@every_form
def test_derived_moments_equal_measured_ones(samples, names, bins):
    block = fitted(make(samples, names, bins), samples[:4])
    first, last, other = block.targets[0], block.targets[-1], block.predictors[-1]
    pairs = [(first, last, True), (first, other, True), (other, last, True), (last, last, False)]
    wanted = [
        Product(a, b, where, column, block.weighted)
        for a, b, column in pairs
        for where in ("domain", "latitude", "wavenumber")
    ]
    derivable = tuple(statistic for statistic in wanted if block.precursors(statistic))
    assert {statistic.bins for statistic in derivable} >= {block.bins}
    passes = []

    def gather(walk):
        passes.append(walk)
        return gather_from(samples[:4])(walk)

    derived = fit_blocks([block, Probe(block.space, "", derivable, True)], gather)[1].moments
    assert [walk.fitted for walk in passes] == [()]
    measured = gather(Pass((block,), dict.fromkeys(derivable, True)))
    for statistic, way in product(derivable, ("mean", "by_dates")):
        expected = getattr(measured, way)(statistic)
        sizes = [np.abs(samples[0].grid(name)).max() for name in statistic.variables]
        found = getattr(derived, way)(statistic)
        np.testing.assert_allclose(found, expected, atol=1e-10 * np.prod(sizes))


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((5, 5)) @ rng.standard_normal((5, 40)) * np.logspace(-3, 6, 5)[:, None]
    y = rng.standard_normal((2, 40))
    return x, y, least_squares.Products(x @ x.T / 40, y @ x.T / 40)


def test_ridge_is_least_squares_with_added_rows(problem):
    x, y, products = problem
    rms = np.sqrt(np.mean(x**2, axis=1))
    design = np.vstack([x.T / rms, np.sqrt(40 * 0.3) * np.eye(5)])
    expected = np.linalg.lstsq(design, np.vstack([y.T, np.zeros((5, 2))]))[0].T / rms
    np.testing.assert_allclose(least_squares.solve(products, "ridge", 0.3), expected)


def test_eof_is_least_squares_on_the_leading_components(problem):
    x, y, products = problem
    _, sizes, components = np.linalg.svd(x / np.linalg.norm(x, axis=1, keepdims=True), False)
    kept = components[sizes**2 > 0.3]
    assert 0 < len(kept) < 5
    np.testing.assert_allclose(least_squares.solve(products, "eof", 0.3) @ x, y @ kept.T @ kept)


def test_gen_be_drops_the_mode_that_reaches_the_trace():
    products = least_squares.Products(np.diag([4.0, 2.0, 1e-5, 1e-7]), np.ones((1, 4)))
    np.testing.assert_allclose(least_squares.solve(products, "gen_be", 0), [[0.25, 0.5, 0, 0]])


def share_left(block, samples):
    """The share of the targets' variance that the block leaves, averaged over their levels."""
    square = block.space.geometry.mean_square
    left = [block.remove(sample) for sample in samples]
    return np.concatenate(
        [
            sum(square(s.field(t)) for s in left) / sum(square(s.field(t)) for s in samples)
            for t in block.targets
        ]
    )


@pytest.mark.parametrize("regularisation", ["ridge", "eof"])
@pytest.mark.parametrize("bins", ["domain", "smooth"])
def test_the_strength_is_the_best_of_an_explicit_cross_validation(bins, regularisation):
    space = SPACES["sphere"]
    samples = [
        sample.replace({"t": sample.field("t") + 12 * other.field("t")})
        for sample, other in zip(mixed_samples(space, 4), mixed_samples(space, 4, 1), strict=True)
    ]
    block = Regression(space, ("t",), ("psi", "chi"), regularisation=regularisation, **BINS[bins])
    whole = sum(space.geometry.mean_square(sample.field("t")) for sample in samples)

    def error(strength):
        total = 0
        for training, held_out in (samples[:2], samples[2:]), (samples[2:], samples[:2]):
            part = fitted(replace(block, strength=strength), training)
            total += sum(space.geometry.mean_square(part.remove(s).field("t")) for s in held_out)
        return np.mean(total / whole)

    errors = [error(float(strength)) for strength in least_squares.STRENGTHS]
    assert min(errors) < errors[0]
    assert error(fitted(block, samples).strength) == pytest.approx(min(errors), rel=1e-10)


def collinear_samples(count, seed):
    """137 levels of ψ with a few smooth modes, in single precision; T is ψ's slope plus noise."""
    rng, height = np.random.default_rng(seed), np.linspace(0.01, 1, 137)
    space = Space(Sphere(7), Levels("sigma", tuple(height)), ("psi", "chi", "t"))
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (np.subtract.outer(height, height) / 0.2) ** 2))
    root, samples = vectors * np.sqrt(values.clip(1e-9)), []
    for index in range(count):
        psi, chi, noise = root @ rng.standard_normal((3, 137, 64))
        fields = {"psi": 1e6 * psi, "chi": chi, "t": 0.2 * np.gradient(psi, height, axis=0) + noise}
        fields = {name: field.astype("f4").astype(float) for name, field in fields.items()}
        samples.append(Sample(space, fields, 1.0, index // 2, index))
    return samples


@pytest.mark.parametrize("bins", ["domain", "rows", "wavenumber"])
def test_137_collinear_levels_and_20_samples(bins):
    training, fresh = collinear_samples(20, 0), collinear_samples(20, 1)
    default = Regression(training[0].space, ("t",), ("psi",), **BINS[bins])
    ours, plain = (fitted(b, training) for b in (default, replace(default, regularisation="none")))
    assert np.isfinite(ours.coefficients("t", "psi")).all()
    # The noise is half of T's variance, so 0.5 is the best that can be done.
    assert share_left(ours, fresh).mean() < min(0.58, share_left(plain, fresh).mean())


def test_each_band_of_wavenumbers_gets_its_own_strength():
    space = SPACES["sphere"]
    samples = []
    for sample, noise in zip(mixed_samples(space), mixed_samples(space, seed=1), strict=True):
        t = np.where(np.arange(36) < 4, 5 * noise.field("t"), 1e-6 * sample.field("psi"))
        samples.append(sample.replace({"t": t}))
    strengths = fitted(Regression(space, ("t",), ("psi",), bins="wavenumber"), samples).strength
    assert strengths[0] > 0.1 > 1e-2 > strengths[-1]


def test_one_block_of_dates_takes_the_fallback_strength(samples):
    block = fitted(make(samples, "column", "wavenumber"), samples[:2])
    assert block.strength == least_squares.FALLBACK_STRENGTH


def test_a_level_without_variance_gets_no_coefficients(samples):
    dry = [s.replace({"rh": (s.field("rh").T * [0, 1]).T}) for s in samples]
    block = fitted(Regression(dry[0].space, ("t",), ("rh", "psi")), dry)
    assert not block.coefficients("t", "rh")[..., 0].any()
    assert block.coefficients("t", "rh")[..., 1].all()
