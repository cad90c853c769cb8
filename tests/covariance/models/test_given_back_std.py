"""Where a model's own blocks miss the samples' σ: a tall lat-lon box, and a deep atmosphere."""

from dataclasses import replace

import numpy as np
import pytest

from bstats.constants import EARTH_RADIUS
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import describe_implied
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.geometry.grids import MapGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from tests.geometry.plane.support import covariance_with, one_field_space
from tests.support import assert_chain_adjoint, draw_samples, fit_model, small_space

LATITUDES, LONGITUDES = np.arange(20.0, 73, 2), np.arange(0.0, 100, 2.5)
BOX = Plane(MapGrid("+proj=longlat +R=6371000", tuple(LONGITUDES), tuple(LATITUDES)))
LENGTH = 6e5


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("bstats.covariance.diagnostics.implied._MOST_DRAWS", 48)


@pytest.fixture(scope="module")
def fields():
    """With a Gaussian correlation in the chord, from waves through the solid Earth."""
    rng, (lat, lon) = np.random.default_rng(0), np.radians(BOX.grid.points())
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    phases = points @ rng.standard_normal((40, 1, 3, 50)) * EARTH_RADIUS / LENGTH
    return np.cos(phases + rng.uniform(0, 2 * np.pi, (40, 1, 1, 50))).sum(axis=-1) / 5


@pytest.mark.parametrize("model", ["cmc", "metoffice"])
def test_correlations_along_each_row_follow_true_distance(fields, model):
    samples = [Sample(one_field_space(BOX), {"t": f[None]}, index=i) for i, f in enumerate(fields)]
    chain = fit_model(samples, model, rescale=False)[0]
    assert_chain_adjoint(chain)
    on_the_map = replace(chain.blocks[-1], true_distance=False)

    def gap(chain, row):
        distance = np.radians(LONGITUDES[:12]) * np.cos(np.radians(LATITUDES[row])) * EARTH_RADIUS
        line = covariance_with(chain, row, 15)[row, 15:27]
        return np.abs(line - np.exp(-0.5 * (distance / LENGTH) ** 2)).max()

    assert max(gap(chain, row) for row in (0, 13, 26)) < 0.12
    assert gap(replace(chain, blocks=(*chain.blocks[:-1], on_the_map)), 26) > 0.3


@pytest.mark.parametrize("model", ["cmc", "ecmwf", "metoffice"])
def test_the_wind_of_a_tall_box_has_its_std_in_every_third(fields, model):
    space = Space(BOX, Levels("pressure", (500.0,)), ("u", "v"))
    stormier_north = np.linspace(1, 2, LATITUDES.size)[:, None]
    winds = (BOX.winds(LENGTH * field[None], 0 * field[None]) for field in fields)
    samples = [
        Sample(space, {"u": u * stormier_north, "v": v * stormier_north}, index=i)
        for i, (u, v) in enumerate(winds)
    ]
    chain, figures = fit_model(samples, model)
    figures |= describe_implied(chain, 48)
    for name in "uv":
        implied, sample = (figures[f"{s}_row_std_{name}"].values[0] for s in ("implied", "sample"))
        for rows in BOX.regions.values():
            assert implied[rows].mean() == pytest.approx(sample[rows].mean(), rel=0.1)


@pytest.mark.parametrize("model", ["hough", "metoffice"])
def test_a_deep_atmosphere_has_its_std_on_every_level(model):
    space = small_space(8, Levels("sigma", tuple(np.geomspace(1e-3, 0.98, 14))))
    # T also follows ψ on its own level, which neither model's balance can hold.
    samples = [
        sample.replace(
            {"t": sample.grid("t") + 0.01 * space.geometry.to_grid(sample.field("balanced_mass"))}
        )
        for sample in draw_samples(synthetic_chain(space, 1.5e6), 20)
    ]

    def worst(rescale):
        chain, figures = fit_model(samples, model, rescale=rescale)
        figures |= describe_implied(chain, 48)
        # u and v share their factor.
        implied, sample = (
            np.concatenate([np.hypot(u, v), t, lnps])
            for u, v, t, lnps in (
                [figures[f"{source}_std_{n}"].values for n in ("u", "v", "t", "lnps")]
                for source in ("implied", "sample")
            )
        )
        return np.abs(implied / sample - 1).max()

    assert worst(True) < 0.15 < worst(False)
