"""Maps of σ and the lengths of the unbalanced variables, against fields made to have them."""

from dataclasses import dataclass

import numpy as np
import pytest

from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import gather_from, plan_passes
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import blocks_to_fit, describe_implied, fit_and_describe
from bstats.covariance.diagnostics.unbalanced import describe_unbalanced
from bstats.covariance.models import find_model, parse_options
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from tests.geometry.plane.support import flat_space, gaussian_fields


@dataclass(frozen=True, eq=False)
class Times(Block):
    std: np.ndarray

    def forward(self, fields):
        # Neighbours are mixed, or random signs would give the variance without any noise.
        mixed = fields["t"] + np.roll(fields["t"], 1, 1) + np.roll(fields["t"], 1, 2)
        return {"t": self.std * mixed / np.sqrt(3)}

    adjoint = forward


def test_the_samples_map_is_their_std_at_the_points_and_levels_that_it_names():
    levels = Levels("pressure", (100.0, 240.0, 400.0, 520.0, 700.0, 870.0))
    space = Space(Plane.cartesian(90, 131, 1e4), levels, ("t",))
    values = np.random.default_rng(0).standard_normal((4, *space.shape("t")))
    values -= values.mean(axis=0)
    samples = [Sample(space, {"t": each}, 0.75, index=i) for i, each in enumerate(values)]
    figures = fit_and_describe(Chain(space, ("t",), ()), gather_from(samples))[1]
    found = (
        space.to_dataset().assign(figures).assign(std=(("level", "y", "x"), values.std(0, ddof=1)))
    )
    assert found["map_level"].values.tolist() == [240, 520, 870]
    assert 2000 < found["sample_map_std_t"][0].size <= 5000
    there = found["std"].sel({dim: found[f"map_{dim}"] for dim in ("level", "y", "x")})
    np.testing.assert_allclose(found["sample_map_std_t"], there, rtol=1e-6)


@pytest.mark.parametrize("shape", ["even", "by row", "a hill", "low edges"])
def test_few_draws_give_the_map_of_b_and_know_their_noise(shape):
    space, (y, x) = flat_space(50, 60), np.indices((50, 60))
    std = {
        "even": np.full(x.shape, 2.0),
        "by row": 1.0 + 9 * (y % 2),
        "a hill": 1 + 2 * np.exp(-((x - 40) ** 2 + (y - 15) ** 2) / 200),
        "low edges": np.where(x % 59, 1, 0.4) * np.where(y % 49, 1, 0.4),
    }[shape]
    found = describe_implied(Chain(space, ("t",), (Times(space, std),)), 8)["implied_map_std_t"]
    error = np.sqrt(np.mean((found.values[0] / std - 1) ** 2))
    # Unsmoothed, eight draws leave 20%.
    assert error < 0.06
    assert error / 3 - 0.005 < found.attrs["noise"] < 3 * error + 0.005


def test_one_draw_owns_up_to_being_noise():
    space = flat_space(8, 8)
    found = describe_implied(Chain(space, ("t",), (Times(space, np.ones(1)),)), 1)
    assert found["implied_map_std_t"].attrs["noise"] > 0.5


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_the_unbalanced_length_is_that_of_what_was_added_to_the_balance(monkeypatch, precision):
    monkeypatch.setattr(Space, "precision", precision)
    plane, rng = Plane.cartesian(36, 40, 1e4), np.random.default_rng(2)
    space = Space(plane, Levels("pressure", (500.0,)), ("u", "v", "t"))
    psi, chi, own = (gaussian_fields(rng, 29, plane.shape, n)[0][:, None] for n in (7, 4, 2.5))
    samples = []
    for index in range(29):
        u, v = plane.winds(1e5 * psi[index], 1e4 * chi[index])
        t = 0.5 * plane.linear_balance(plane.potentials(u, v)[0]) + own[index]
        samples.append(Sample(space, {"u": u, "v": v, "t": t}, index=index))
    chain, passes = find_model("cmc").build(space, parse_options("cmc", {})), []
    planned = len(list(plan_passes(blocks_to_fit(chain))))
    chain, figures = fit_and_describe(chain, lambda w: passes.append(w) or gather_from(samples)(w))
    assert len(passes) == planned
    assert figures["sample_length_scale_t"].item() > 45
    assert figures["sample_unbalanced_length_scale_t"].item() == pytest.approx(25, rel=0.08)
    implied = describe_unbalanced(chain)["implied_unbalanced_length_scale_t"]
    assert implied.item() == pytest.approx(25, rel=0.08)
