import logging
from dataclasses import replace

import numpy as np
import pytest

from bstats.covariance.blocks.wavebands import Wavebands
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import describe_implied
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.formats.b_file import read_chain
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from bstats.report import wavebands as figures
from tests.support import as_b, assert_chain_adjoint, draw_samples, fit_model, small_space

CONTROL = ("psi", "chi", "t", "lnq", "lnps")


@pytest.fixture(scope="module", autouse=True)
def few_draws():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bstats.covariance.diagnostics.implied._MOST_DRAWS", 50)
        yield


def tilted_chain(space):
    """A known B in which T and humidity correlate at ±0.7 sin(latitude) in short waves only."""
    chain, block = synthetic_chain(space), Wavebands(space, CONTROL, 20, 4.0)
    basis = block.basis
    sines = np.sin(np.radians(space.geometry.row_latitudes[basis.node_rows]))
    covariances = np.tile(np.eye(basis.owners.size), (basis.peaks.size, sines.size, 1, 1))
    t, q = (np.flatnonzero(basis.owners == index) for index in (2, 3))
    covariances[2:, :, t, q] = covariances[2:, :, q, t] = 0.7 * sines[:, None]
    block = block.with_covariances(covariances, np.zeros((basis.peaks.size, 2)))
    return replace(chain, blocks=(*chain.blocks, block))


def correlation_at(chain, row):
    """Of T and ln q at one point, exactly."""
    halves = []
    for name in "t", "lnq":
        impulse = chain.state.zeros()
        impulse[name][1, row, 0] = 1
        halves.append(chain.control.flatten(chain.adjoint(impulse)))
    return halves[0] @ halves[1] / np.prod(np.linalg.norm(halves, axis=1))


@pytest.fixture(scope="module")
def tilted():
    truth = tilted_chain(small_space(12))
    return truth, *fit_model(draw_samples(truth, 60), "waveband")


@pytest.mark.parametrize("geometry", [Sphere(1), Sphere(42), Plane.cartesian(12, 16, 1e5)], ids=str)
def test_the_squares_of_the_windows_sum_to_one(geometry):
    basis = Wavebands(small_space(geometry=geometry), CONTROL, 20, 4.0).basis
    np.testing.assert_allclose(basis.shares.sum(axis=0), 1)
    assert basis.shares.min() >= 0


@pytest.mark.parametrize("geometry", [Sphere(6), Plane.cartesian(10, 12, 3e5)], ids=str)
@pytest.mark.parametrize("modes", [2, 20])
def test_adjoint_and_file(geometry, modes):
    samples = draw_samples(synthetic_chain(small_space(geometry=geometry)), 6)
    chain, _ = fit_model(samples, "waveband", modes=modes, shrinkage=0.2)
    assert_chain_adjoint(chain)
    again = read_chain(as_b(chain, model="waveband"))
    first, second = (one.draw(np.random.default_rng(0)) for one in (chain, again))
    np.testing.assert_array_equal(first["t"], second["t"])


def test_a_coupling_that_changes_with_latitude_is_mostly_recovered(tilted):
    truth, fitted, _ = tilted
    for row in 3, 16:
        expected = correlation_at(truth, row)
        assert abs(expected) > 0.3
        # Overlapping windows blur the step at n = 3, and shrinkage takes a fifth of the rest.
        assert 0.5 < correlation_at(fitted, row) / expected < 1


def test_held_out_dates_keep_what_is_real_and_drop_the_rest(tilted):
    shrinkage = tilted[1].blocks[-1].values("waveband_shrinkage_between")
    assert shrinkage[-1] < 0.5
    plain = draw_samples(synthetic_chain(small_space(12)), 30)
    block = fit_model(plain, "waveband", rescale=False)[0].blocks[-1]
    assert block.values("waveband_shrinkage_between").min() > 0.85


def test_full_shrinkage_is_cmc():
    samples = draw_samples(synthetic_chain(small_space(6)), 8)
    plain, _ = fit_model(samples, smoothing=4)
    shrunk, _ = fit_model(samples, "waveband", shrinkage=1, rescale=False)
    first, second = (one.draw(np.random.default_rng(0)) for one in (plain, shrunk))
    np.testing.assert_allclose(first["u"], second["u"], atol=1e-10)


def test_the_last_fit_gives_a_sigma_that_cmc_cannot():
    """Stirring u alone, in the north, is beyond any homogeneous ψ and χ."""
    space = small_space(12)
    north = space.geometry.row_latitudes > 0
    factor = 1.5 + 0.5 * np.tanh(space.geometry.row_latitudes / 30)[:, None]
    samples = []
    for s in draw_samples(synthetic_chain(space), 30):
        fields = {name: s.grid(name) for name in ("t", "lnq", "lnps")}
        winds = space.geometry.potentials(s.grid("u") * factor**2, s.grid("v"))
        fields |= dict(zip(("psi", "chi"), winds, strict=True))
        samples.append(Sample(space, fields, s.dof, s.date_block, s.index))

    def worst(model):
        chain, found = fit_model(samples, model)
        found |= describe_implied(chain, 60)
        weights = np.stack([north, ~north], axis=1) * space.row_weights[:, None]
        implied, sample = (
            np.array([found[f"{source}_row_std_{name}"].values ** 2 @ weights for name in "uvt"])
            for source in ("implied", "sample")
        )
        return np.abs(np.sqrt(implied / sample) - 1).max()

    assert worst("waveband") < 0.08 < 0.15 < worst("cmc")


def test_few_dates_and_an_empty_level(caplog):
    samples = draw_samples(synthetic_chain(small_space(6)), 3)
    dry = np.array([0, 1, 1, 1.0])[:, None, None]
    samples = [sample.replace({"lnq": dry * sample.grid("lnq")}) for sample in samples]
    for options in {}, {"shrinkage": 0}:
        with caplog.at_level(logging.WARNING, "bstats"):
            draw = fit_model(samples, "waveband", **options)[0].draw(np.random.default_rng(0))
        assert all(np.isfinite(field).all() for field in draw.values())
        assert not draw["lnq"][0].any()
    assert sum("held out" in message for message in caplog.messages) == 1


def test_figures_show_each_waveband_and_variable(tilted):
    blocks = tilted[1].blocks
    (bands,), (factors,) = (
        figures.plates(blocks[-1], None),
        figures.rescaling_plates(blocks[0], None),
    )
    assert [len(axes.lines) for axes in bands.figure.axes] == [4] * 5
    assert factors.figure.axes[4].get_title().startswith("ln ps")
