"""Against errors that are sums of plane waves, most of them longer than the domain."""

from dataclasses import replace

import numpy as np
import pytest

from bstats.covariance.blocks.large_scales import LargeScales
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import describe_implied
from bstats.covariance.models import find_model, parse_options
from bstats.formats.b_file import read_chain, to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.report import large_scales
from tests.geometry.plane.support import covariance_with, flat_space, gaussian_fields, map_grid
from tests.support import assert_chain_adjoint, fit_model

ROWS, COLUMNS = 24, 30
LEVELS = Levels("pressure", (500.0, 850.0))
SPACE = Space(Plane.cartesian(ROWS, COLUMNS, 1e4), LEVELS, ("u", "v", "t"))
# Wavenumbers per grid length, with an energy that falls as k^(-5/3) beyond 150 grid lengths.
SIZES, ANGLES = np.geomspace(2 * np.pi / 600, 1.2, 24), np.pi * (np.arange(16) + 0.5) / 16
K, ANGLE = (axis.ravel() for axis in np.meshgrid(SIZES, ANGLES))
ENERGY = K * (K**2 + (2 * np.pi / 150) ** 2) ** (-5 / 6)
ENERGY /= ENERGY.sum()
Y, X = np.indices((ROWS, COLUMNS)).reshape(2, -1, 1)
WAVES = np.sqrt(ENERGY) * np.exp(1j * K * (X * np.cos(ANGLE) + Y * np.sin(ANGLE)))
# The wind lies across its waves, and for a third of the energy along them.
ACROSS, ALONG = np.sqrt(4 / 3) * WAVES, np.sqrt(2 / 3) * WAVES
WIND_ROOT = np.block(
    [
        [-np.sin(ANGLE) * ACROSS, np.cos(ANGLE) * ALONG],
        [np.cos(ANGLE) * ACROSS, np.sin(ANGLE) * ALONG],
    ]
)


@pytest.fixture(scope="module")
def samples():
    rng = np.random.default_rng(0)

    def draws(root):
        real, imaginary = rng.standard_normal((2, 60, 2, root.shape[1]))
        fields = ((real + 1j * imaginary) @ root.T).real
        return fields.reshape(60, 2, -1, ROWS, COLUMNS)

    return [
        Sample(SPACE, {"u": wind[:, 0], "v": wind[:, 1], "t": t[:, 0]}, index=i, date_block=i // 6)
        for i, (wind, t) in enumerate(zip(draws(WIND_ROOT), draws(WAVES), strict=True))
    ]


def fit(samples, model="cmc", **options):
    chain = find_model(model).build(samples[0].space, parse_options(model, options))
    return replace(chain, blocks=fit_blocks(chain.blocks, gather_from(samples)))


def column(chain, name, row, place):
    impulse = chain.state.zeros()
    impulse[name][0, row, place] = 1
    return chain.multiply(impulse)


def correlation_gap(chain, samples, name):
    """At half the width of the domain."""
    fields = np.array([sample.grid(name)[0] for sample in samples])
    measured = np.mean(fields[..., 15:] * fields[..., :-15]) / np.mean(fields**2)
    line = column(chain, name, 12, 7)[name][0, 12]
    return abs(line[22] / line[7] - measured)


def excess_wind_error(chain):
    """Of an analysis of 15 stations, over that with the true covariance."""
    true = (WIND_ROOT @ WIND_ROOT.conj().T).real
    sites = np.random.default_rng(1).choice(ROWS * COLUMNS, 15, replace=False)
    seen = np.r_[sites, sites + ROWS * COLUMNS]
    responses = (column(chain, n, *divmod(site, COLUMNS)) for n in "uv" for site in sites)
    modelled = np.array([np.ravel([r["u"][0], r["v"][0]]) for r in responses])
    noise = 0.3**2 * np.eye(seen.size)

    def error(rows):
        gain = np.linalg.solve(rows[:, seen] + noise, rows)
        change = gain * ((true[seen][:, seen] + noise) @ gain - 2 * true[seen])
        return np.sqrt(np.trace(true) + change.sum())

    return error(modelled) / error(true[seen]) - 1


@pytest.mark.parametrize("model", ["cmc", "ecmwf", "waveband", "metoffice"])
def test_correlations_and_analyses_are_near_the_truth(samples, model):
    chain = fit(samples, model)
    assert max(correlation_gap(chain, samples, name) for name in "uvt") < 0.12
    assert excess_wind_error(chain) < 0.04
    assert_chain_adjoint(chain)


def test_waves_alone_miss_them(samples):
    chain = fit(samples, large_scales=False)
    assert correlation_gap(chain, samples, "v") > 0.4
    assert excess_wind_error(chain) > 0.06


@pytest.mark.parametrize("shape", ["soar", "gaussian", "sine", "recursive"])
def test_every_filter_carries_a_uniform_wind(samples, shape):
    assert correlation_gap(fit(samples, "metoffice", filter=shape), samples, "v") < 0.3


def test_b_has_the_samples_variance_and_survives_its_file(samples):
    chain, figures = fit_model(samples)
    dataset = to_dataset(chain, figures, model="cmc", settings={})
    for name in "uvt":
        response = column(chain, name, 12, 15)[name]
        std = figures[f"sample_std_{name}"].values[0]
        assert response[0, 12, 15] ** 0.5 == pytest.approx(std, rel=0.1)
        assert np.array_equal(column(read_chain(dataset), name, 12, 15)[name], response)
    (plate,) = large_scales.plates(chain.blocks[-2], dataset)
    assert len(plate.figure.axes[0].lines) == 3


def test_the_block_costs_no_pass_of_its_own(samples):
    walks = []
    chain = find_model("cmc").build(SPACE, parse_options("cmc", {}))
    fit_blocks(chain.blocks, lambda walk: walks.append(walk) or gather_from(samples[:12])(walk))
    assert len(walks) == 2


def test_chi_keeps_to_the_samples_where_it_predicts(samples):
    stds = {m: describe_implied(fit(samples, m), 16)["implied_std_chi"] for m in ("cmc", "ecmwf")}
    assert (stds["cmc"] > 1.5 * stds["ecmwf"]).all()


@pytest.mark.parametrize("shift", [0, 1])
def test_a_short_correlation_gets_a_plateau_only_from_a_true_shift(shift):
    rng, space = np.random.default_rng(2), flat_space(40, 44)
    shifts = shift * rng.choice([-1, 1], (30, 1, 1))
    fields = gaussian_fields(rng, 30, (40, 44), 2)[0] + shifts
    chain = fit([Sample(space, {"t": field[None]}) for field in fields])
    covariance = covariance_with(chain, 20, 2)
    assert covariance[20, 2] == pytest.approx(1 + shift, rel=0.07)
    assert covariance[:, 30:].mean() == pytest.approx(shift, abs=0.02 + 0.08 * shift)


def test_levels_without_variance_get_none(samples):
    mask = np.array([0.0, 1.0])[:, None, None]
    flat = [Sample(SPACE, {n: mask * sample.grid(n) for n in "uvt"}) for sample in samples[:6]]
    for field in fit(flat).draw(np.random.default_rng(0)).values():
        assert np.abs(field[0]).max() < 1e-6 * field[1].std()


def test_one_run_of_draws_gives_the_trends_exact_variance():
    space = replace(SPACE, levels=Levels("pressure", tuple(np.linspace(200.0, 900, 8))))
    rng, block = np.random.default_rng(3), LargeScales(space, ("t",))
    shifts = rng.standard_normal((20, 8)).cumsum(axis=1)[..., None, None]
    drawn = [Sample(space, {"t": shift + np.zeros(space.shape("t"))}) for shift in shifts]
    chain = Chain(space, ("t",), fit_blocks([block], gather_from(drawn)))
    implied = describe_implied(chain, chain.fewest_draws)["implied_std_t"].values
    assert implied == pytest.approx(np.sqrt(np.mean(shifts**2, axis=0)).ravel(), rel=1e-4)


@pytest.mark.parametrize("name", ["lambert", "lat-lon"])
def test_the_slopes_of_psi_are_the_mean_wind(name):
    plane = Plane(map_grid(name))
    psi = gaussian_fields(np.random.default_rng(4), 3, plane.shape, 9)[0]
    trend = plane.trends.to_grid(plane.trends.amplitudes(psi))
    parts = plane.mean_square_gradient(trend) + plane.mean_square_gradient(psi - trend)
    assert parts == pytest.approx(plane.mean_square_gradient(psi))
