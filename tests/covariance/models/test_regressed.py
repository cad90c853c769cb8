"""The ecmwf, wrfda and gsi models, and their own blocks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats.atmosphere import saturation_humidity
from bstats.covariance.blocks.gen_be_filter import GenBeFilter, ProductsByDistance, separations
from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.vertical_gaussian import VerticalGaussian
from bstats.covariance.blocks.virtual_temperature import VirtualTemperature
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.models import find_model, parse_options
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain, to_dataset
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.covariance.cases import LEVELS, SPACES, mixed_samples
from tests.support import assert_chain_adjoint, fitted_as_estimated


def fitted(samples, model, **options):
    chain = find_model(model).build(samples[0].space, parse_options(model, options))
    return fitted_as_estimated(chain, samples)


@pytest.mark.parametrize(
    ("kind", "model", "options"),
    [
        ("sphere", "ecmwf", {"humidity_balance": True}),
        ("plane", "ecmwf", {"humidity_balance": True, "regularisation": "eof"}),
        ("sphere", "gsi", {}),
        ("sphere", "gsi", {"lengths": "gradient", "smoothing": 0}),
        ("plane", "gsi", {}),
        ("sphere", "wrfda", {}),
        ("plane", "wrfda", {"cv_options": 6, "bins": "latitude"}),
        ("plane", "wrfda", {"cv_options": 7}),
        ("plane", "wrfda", {"estimator": "gen_be"}),
    ],
)
def test_adjoints_hold_and_the_file_gives_the_chain_back(kind, model, options):
    chain = fitted(mixed_samples(SPACES[kind], 4), model, **options)
    assert_chain_adjoint(chain)
    back = read_chain(to_dataset(chain, {}, model=model, settings={}))
    first, second = (one.draw(np.random.default_rng(0)) for one in (chain, back))
    for name, values in first.items():
        assert values.std() > 0
        assert_allclose(second[name], values)


@pytest.mark.parametrize("names", [("t",), ("ps",), ("psi", "chi"), ("t", "rh")])
@pytest.mark.parametrize(
    ("kind", "model"),
    [("sphere", "ecmwf"), ("sphere", "gsi"), ("plane", "gsi"), ("plane", "wrfda")],
)
def test_a_model_uses_what_there_is(kind, model, names):
    chain = fitted(mixed_samples(replace(SPACES[kind], variables=names), 2), model)
    state = chain.draw(np.random.default_rng(0))
    assert len(state) == len(names)
    assert all(values.std() > 0 for values in state.values())


def test_ecmwf_recovers_a_balance_that_changes_with_wavenumber():
    space, rng = SPACES["sphere"], np.random.default_rng(0)
    n, samples = np.repeat(np.arange(6), 2 * np.arange(6) + 1), []
    for index in range(60):
        psi, chi_u, t_u = rng.standard_normal((3, 3, 36)) * (n > 0)
        mass = 1e4 * space.geometry.linear_balance(psi)
        fields = {
            "psi": psi,
            "chi": chi_u + mass * n,
            "t": 0.1 * t_u + mass[::-1] - chi_u * (6 - n),
        }
        samples.append(Sample(replace(space, variables=tuple(fields)), fields, 1.0, index // 20))
    _, on_chi, on_t, *_ = fitted(samples, "ecmwf").blocks
    for band in range(2, 6):
        found = on_chi.coefficients("chi", "balanced_mass")[band] / 1e4
        assert_allclose(found, band * np.eye(3), atol=0.3)
        assert_allclose(on_t.coefficients("t", "chi")[band], (band - 6) * np.eye(3), atol=0.03)


@pytest.mark.parametrize(
    ("kind", "model", "options", "message"),
    [
        ("sphere", "gsi", {"lengths": "distance"}, "limited area"),
        ("sphere", "wrfda", {"estimator": "gen_be"}, "limited area"),
        ("plane", "wrfda", {"estimator": "gen_be", "cv_options": "6"}, "5 or 7"),
        ("plane", "wrfda", {"cv_options": "3"}, "cv_options"),
        ("plane", "wrfda", {"n_smth_sl": "0"}, "needs estimator=gen_be"),
        ("plane", "wrfda", {"smoothing": "2"}, "needs bins=latitude"),
    ],
)
def test_refusals(kind, model, options, message):
    with pytest.raises(BstatsError, match=message):
        find_model(model).build(SPACES[kind], parse_options(model, options))


def test_gen_be_s_estimator_ignores_the_map():
    on_map = mixed_samples(SPACES["plane"], 4)
    space = replace(SPACES["plane"], geometry=Plane.cartesian(7, 9, 3e5))
    flat = [Sample(space, {name: s.grid(name) for name in space.variables}) for s in on_map]
    first, second = (fitted(one, "wrfda", estimator="gen_be").blocks for one in (on_map, flat))
    assert_allclose(first[2].coefficients("t", "psi"), second[2].coefficients("t", "psi"))
    assert_allclose(first[3].std("chi"), second[3].std("chi"))
    assert_allclose(*(blocks[4].scales("t") / blocks[4].grid_length for blocks in (first, second)))


def test_products_by_distance_are_those_of_all_pairs():
    sample = mixed_samples(SPACES["plane"], 1)[0]
    values, (y, x) = sample.grid("ps").ravel(), np.indices((7, 9)).reshape(2, -1)
    squares = np.subtract.outer(y, y) ** 2 + np.subtract.outer(x, x) ** 2
    expected = [np.outer(values, values)[squares == square].mean() for square in np.unique(squares)]
    assert_allclose(ProductsByDistance("ps").measure(sample)[0], expected)
    assert_allclose(separations(7, 9).distances ** 2, np.unique(squares))


def test_noise_gets_a_positive_gen_be_length_and_a_warning(caplog):
    space, noise = SPACES["plane"], np.random.default_rng(0).standard_normal((4, 3, 7, 9))
    gather = gather_from([Sample(space, {"t": one}) for one in noise])
    (block,) = fit_blocks([GenBeFilter(space, ("t",))], gather)
    assert_allclose(block.scales("t"), block.grid_length / 3)
    assert "no length for the first mode of t" in caplog.text


@pytest.mark.parametrize("humidity", ["rh", "lnq", "q"])
def test_virtual_temperature_is_the_derivative_of_its_definition(humidity):
    space = replace(SPACES["sphere"], variables=("t", humidity))
    block, step = VirtualTemperature(space, humidity), 1e-6
    t, q = space.mean("t")[1:, :, None], space.mean("q")[..., None]
    pressure = space.mean_pressure("q")[:, None, None]
    (sample,) = mixed_samples(replace(space, variables=("t", "rh")), 1)
    dt, dh = sample.grid("t"), sample.grid("rh") / (100 if humidity == "q" else 1)
    new_t = t + step * dt[1:]
    new_q = {
        "rh": (q / saturation_humidity(t, pressure) + step * dh)
        * saturation_humidity(new_t, pressure),
        "lnq": q * np.exp(step * dh),
        "q": q + step * dh,
    }[humidity]
    expected = (new_t * (1 + 0.6078 * new_q) - t * (1 + 0.6078 * q)) / step
    virtual = block.remove(Sample(space, {"t": dt, humidity: dh})).grid("t")
    assert_allclose(virtual, np.vstack([dt[:1], expected]), atol=2e-3)
    assert_allclose(block.forward({"t": virtual, humidity: dh})["t"], dt)


@pytest.fixture(scope="module")
def gaussians():
    """Lengths that grow by 70% from south to north."""
    space = Space(Sphere(23, 24), LEVELS, ("t",))
    growth = np.linspace(1, 1.7, 24)
    vertical = VerticalGaussian(space, ("t",)).with_inverse_lengths({"t": 2 / growth})
    horizontal = HorizontalGaussian(space, ("t",)).with_lengths({"t": 1e6 * growth})
    return Chain(space, ("t",), (vertical, horizontal)), growth


@pytest.mark.parametrize("row", [5, 12, 18])
def test_the_gaussians_have_unit_variance_and_their_shapes(gaussians, row):
    (chain, growth), spike = gaussians, gaussians[0].state.zeros()
    spike["t"][0, row, 0] = 1
    found = chain.multiply(spike)["t"][:, row]
    assert_allclose(found[:, 0], np.exp(-((np.arange(3) / growth[row]) ** 2)))
    latitude = np.radians(chain.space.geometry.row_latitudes[row])
    r = 2 * 6.371e6 * np.arcsin(np.cos(latitude) * np.sin(np.arange(48) * np.pi / 48))
    assert_allclose(found[0], np.exp(-0.5 * (r / (1e6 * growth[row])) ** 2), atol=0.01)


@pytest.mark.parametrize("derivative", ["laplacian", "gradient"])
def test_the_gaussians_are_recovered_from_their_draws(gaussians, derivative):
    (chain, growth), rng = gaussians, np.random.default_rng(0)
    gather = gather_from([Sample(chain.space, chain.draw(rng)) for _ in range(240)])
    blocks = (
        VerticalGaussian(chain.space, ("t",), 5.0),
        HorizontalGaussian(chain.space, ("t",), derivative, 5.0),
    )
    vertical, horizontal = fit_blocks(blocks, gather)
    assert_allclose(vertical.inverse_lengths("t").mean(0)[4:-4], 2 / growth[4:-4], rtol=0.05)
    assert_allclose(horizontal.lengths("t").mean(0)[4:-4], 1e6 * growth[4:-4], rtol=0.04)
