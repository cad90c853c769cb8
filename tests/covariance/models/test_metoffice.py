import numpy as np
import pytest

from bstats.covariance.blocks.balance_factor import BalanceFactor
from bstats.covariance.blocks.spectral_filter import SpectralFilter
from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import describe_implied
from bstats.covariance.models import metoffice, parse_options
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain, to_dataset
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.geometry.plane.support import PRESSURES, map_grid
from tests.support import SIGMA, assert_chain_adjoint, draw_samples

SPHERE, PLANE = Sphere(10), Plane(map_grid("lambert", 24, 28))
EVERYTHING = ("u", "v", "t", "rh", "lnps")


def known_samples(geometry, variables, levels=SIGMA, count=30):
    """Draws in which shallow modes have shorter scales, as they do in the atmosphere."""
    space = Space(geometry, levels, variables)
    names = tuple({"u": "psi", "v": "chi"}.get(name, name) for name in variables)
    length = 2e6 if geometry is SPHERE else 3e5
    stds = {"psi": length, "chi": length / 3, "t": 1, "rh": 0.1, "q": 1e-3, "lnps": 1e-3, "ps": 90}
    modes = {n: np.arange(space.count(n)) for n in names}
    vectors = {n: np.cos(np.pi * np.outer(m + 0.5, m) / m.size) for n, m in modes.items()}
    blocks = (
        VerticalModes(space, names).with_modes(
            vectors, {n: (stds[n] / 2.0**m) ** 2 for n, m in modes.items()}
        ),
        SpectralFilter(space, names, "gaussian").with_scales(
            {n: length / (1 + m / 3) for n, m in modes.items()}
        ),
    )
    winds = (Winds(space),) if space.has_winds else ()
    return draw_samples(Chain(space, variables, winds + blocks), count)


def fit(samples, **options):
    chain = metoffice.build(samples[0].space, parse_options("metoffice", options))
    return Chain(chain.space, chain.variables, fit_blocks(chain.blocks, gather_from(samples)))


def assert_implies_the_samples(chain, samples, tolerance=0.1):
    implied, dof = describe_implied(chain, draws=40), sum(sample.dof for sample in samples)
    for name in chain.variables:
        squares = sum(chain.space.geometry.mean_square(sample.grid(name)) for sample in samples)
        expected = np.sqrt(squares / dof)
        assert implied[f"implied_std_{name}"].values == pytest.approx(expected, rel=tolerance), name


@pytest.fixture(scope="module")
def samples():
    return {geometry: known_samples(geometry, EVERYTHING) for geometry in (SPHERE, PLANE)}


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (SPHERE, {}),
        (SPHERE, {"filter": "soar", "smoothing": 10, "balance": "column"}),
        (PLANE, {}),
        (PLANE, {"filter": "gaussian", "bins": "latitude"}),
        (PLANE, {"winds": "components"}),
        (PLANE, {"filter": "recursive", "balance": "none"}),
        (PLANE, {"filter": "recursive", "scale_smoothing": 500}),
    ],
    ids=str,
)
def test_b_has_the_variances_of_the_samples_and_survives_its_file(samples, geometry, options):
    chain = fit(samples[geometry], **options)
    assert_chain_adjoint(chain)
    # The recursive filter's rough ψ has too much wind on the outermost points, a seventh of these.
    tolerance = 0.15 if options.get("filter") == "recursive" else 0.1
    assert_implies_the_samples(chain, samples[geometry], tolerance)
    again = read_chain(to_dataset(chain, {}, model="metoffice", settings={}))
    first, second = (c.draw(np.random.default_rng(0)) for c in (chain, again))
    assert all(np.array_equal(first[name], second[name]) for name in EVERYTHING)


@pytest.mark.parametrize("geometry", [SPHERE, PLANE], ids=str)
@pytest.mark.parametrize(
    "variables", [("t",), ("u", "v"), ("u", "v", "t", "q"), ("u", "v", "ps"), ("t", "ps")], ids=str
)
@pytest.mark.parametrize("levels", [PRESSURES, PRESSURES.select([1])], ids=len)
def test_it_uses_what_the_archive_has(geometry, variables, levels):
    drawn = known_samples(geometry, variables, levels)
    chain = fit(drawn)
    assert chain.variables == variables
    assert_implies_the_samples(chain, drawn, 0.12)


def test_truncation_keeps_fewer_modes(samples):
    shapes = fit(samples[SPHERE], kept_variance=0.8).control.shapes
    assert shapes["rh"][0] == 1
    assert shapes["psi"][0] < len(SIGMA)


def test_a_known_balance_factor_is_found(samples):
    rng, space = np.random.default_rng(0), samples[PLANE][0].space
    mixed = []
    for sample in samples[PLANE]:
        balanced = sample.grid("balanced_mass")
        mass = 0.8 * balanced + 0.1 * balanced.std() * rng.standard_normal(balanced.shape)
        mixed.append(Sample(space, {"psi": sample.grid("psi"), "mass": mass}))
    (block,) = fit_blocks([BalanceFactor(space)], gather_from(mixed))
    assert block.values("balance_factor") == pytest.approx(0.8, abs=0.02)
    assert np.allclose(block.coefficients("mass", "balanced_mass")[0], 0.8 * np.eye(4), atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": "sine"}, "needs a limited area"),
        ({"filter": "recursive"}, "needs a limited area"),
        ({"scale_smoothing": 100}, "needs filter=recursive"),
        ({"kept_variance": 99}, "kept_variance=99"),
    ],
)
def test_impossible_options_are_refused(samples, options, message):
    with pytest.raises(BstatsError, match=message):
        fit(samples[SPHERE], **options)
