import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from bstats.covariance.blocks.rescaling import Rescaling
from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.core.chain import Chain
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.pipelines.archive.synthetic import write_archive
from bstats.pipelines.cli import main
from bstats.pipelines.tasks.compare import compare
from bstats.pipelines.tasks.estimate import estimate
from bstats.pipelines.tasks.ingest import ingest
from bstats.validation.comparison.comparison import Design, compare_chains, summarise_comparison
from tests.support import SIGMA, as_b, draw_samples, small_space


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    monkeypatch.setattr("bstats.validation.comparison.comparison._CHECKED_COLUMNS", 150)
    monkeypatch.setattr("bstats.covariance.diagnostics.implied._MOST_DRAWS", 20)


def compared(chains, samples, **design):
    def total(function):
        return sum(map(function, samples[1:]), function(samples[0]))

    return compare_chains(chains, samples[0].space, total, Design(**design))


def one_variable(space, name="t", std=1.0):
    bands = np.exp(-((space.geometry.wavenumbers * 1e6) ** 2))[:, None, None] * np.eye(
        space.count(name)
    )
    blocks = (
        StandardDeviation(space, (name,)).with_std({name: np.array(std)}),
        SpectralCorrelation(space, (name,)).with_covariances({name: bands}),
    )
    return Chain(space, (name,), blocks)


@pytest.mark.parametrize(
    ("geometry", "length"), [(Sphere(10), 1500e3), (Plane.cartesian(14, 16, 1e5), 200e3)], ids=str
)
def test_the_true_b_ranks_first(geometry, length):
    space = small_space(geometry=geometry)
    truth = synthetic_chain(space, length)
    weak = Rescaling(space, truth.variables).with_factors(dict.fromkeys(truth.variables, 0.4))
    chains = {
        "true": truth,
        "narrow": synthetic_chain(space, length / 2),
        "unbalanced": replace(truth, blocks=truth.blocks[:1] + truth.blocks[3:]),
        "weak": replace(truth, blocks=(weak, *truth.blocks)),
    }
    result = compared(chains, draw_samples(truth, 8), stations=20)
    assert summarise_comparison(result)["ranking"][0] == "true"
    assert (result["score_change"] > result["score_change_margin"])[1:].all()


def test_the_error_left_is_that_of_the_dense_analysis(monkeypatch):
    """With the true B, it is the trace of (B⁻¹ + HᵀR⁻¹H)⁻¹, averaged over networks."""
    space = Space(Sphere(5), Levels("sigma", (0.5,)), ("t",))
    chain, rng = one_variable(space), np.random.default_rng(1)
    root = chain.square_root() @ np.eye(chain.control.size)
    networks = (rng.choice(len(root), 12, p=space.geometry.weights.ravel()) for _ in range(100))
    weighted = root.T * space.geometry.weights.ravel() @ root
    lefts = [
        np.linalg.solve(np.eye(36) + 4 * root[n].T @ root[n], weighted).trace() for n in networks
    ]
    result = compared(
        {"a": chain, "b": chain}, draw_samples(chain, 80), stations=12, error_ratio=0.5
    )
    assert result["score"][0] == pytest.approx(np.sqrt(np.mean(lefts)), abs=0.03)
    assert 0.005 < result["score_margin"][0] < 0.06
    assert result["score_change"][1] == result["score_change_margin"][1] == 0


def test_other_truncations_and_levels_meet_where_all_reach():
    space = Space(Sphere(8), SIGMA, ("t",))
    chains = {
        "true": one_variable(space),
        "finer": one_variable(replace(space, geometry=Sphere(12))),
        "lower": one_variable(replace(space, levels=SIGMA.select([1, 2, 3]))),
        "coarse": one_variable(replace(space, geometry=Sphere(2))),
    }
    result = compared(chains, draw_samples(chains["true"], 4), stations=40)
    assert np.isnan(result["error_left_t"][:, 0]).all()
    np.testing.assert_allclose(result["score_change"][1:3], 0, atol=0.01)
    assert result["score_change"][3] > 0.05
    assert "t is not compared on 1 of its 4 levels" in result.attrs["notes"]
    json.dumps(summarise_comparison(result), allow_nan=False)


def test_the_same_b_in_q_and_in_ln_q_scores_the_same():
    space = Space(Sphere(6), SIGMA, ("q",))
    in_q = one_variable(space, "q", 0.1 * space.mean("q"))
    in_lnq = one_variable(replace(space, variables=("lnq",)), "lnq", 0.1)
    result = compared({"q": in_q, "lnq": in_lnq}, draw_samples(in_q, 2), stations=30)
    assert result["score_q"][0] < 0.9
    np.testing.assert_allclose(result["error_left_change_q"], 0, atol=1e-3)
    assert np.isnan(result["score_margin"]).all()


def test_each_b_keeps_its_own_floor_under_ln_q():
    space = Space(Sphere(6), SIGMA, ("q",))
    dry_north = np.where(space.geometry.row_latitudes > 0, 1e-3, 1) * space.mean("q")
    space = replace(space, mean_state={"q": dry_north})
    chains = {"q": one_variable(space, "q", 0.1 * space.mean("q").max())}
    for floor in 0, 0.1:
        own = replace(space, variables=("lnq",), humidity_floor=floor)
        chains[f"floor {floor}"] = one_variable(own, "lnq", 2.0)
    samples = draw_samples(chains["q"], 2)
    orders = chains, dict(reversed(chains.items()))
    first, second = (compared(order, samples, stations=30)["score_q"] for order in orders)
    np.testing.assert_allclose(first, second[::-1])


def test_levels_of_unknown_pressure_are_matched_in_order():
    space = Space(Sphere(6), SIGMA, ("t",))
    numbered = one_variable(replace(space, levels=Levels("model", (4, 3, 2, 1))))
    chains = {"sigma": one_variable(space), "numbered": numbered}
    result = compared(chains, draw_samples(chains["sigma"], 2), stations=30)
    np.testing.assert_allclose(result["error_left_change_t"], 0, atol=1e-6)


def test_files_with_nothing_in_common_are_refused():
    space = Space(Sphere(4), SIGMA, ("t",))
    samples = draw_samples(one_variable(space), 2)
    others = {
        "No variable": one_variable(replace(space, variables=("q",)), "q"),
        "share some levels": one_variable(replace(space, levels=Levels("pressure", (5, 10)))),
        "b has 2 model levels": one_variable(replace(space, levels=Levels("model", (2, 1)))),
        "No point": one_variable(replace(space, geometry=Plane.cartesian(4, 4, 1e3))),
    }
    for words, other in others.items():
        with pytest.raises(BstatsError, match=words):
            compared({"a": one_variable(space), "b": other}, samples)


def test_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = synthetic_chain(small_space(7), 1500e3)
    write_archive(tmp_path / "archive", truth, 8)
    as_b(truth).to_netcdf("true.nc")
    ingest("archive", "samples.zarr")
    estimate("samples.zarr", "$fit$.nc", end="2000-01-04")
    command = ["compare", "$fit$.nc", "true.nc", "--on", "samples.zarr"]
    held_out = [*command, "--start", "2000-01-05"]

    assert main([*held_out, "--json", "-o", "scores.nc", "--plot", "scores.png"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["ranking"] == ["true.nc", "$fit$.nc"]
    assert "was fitted to" not in err
    assert (tmp_path / "scores.png").read_bytes().startswith(b"\x89PNG")
    assert main([*held_out, "--json", "--workers", "1"]) == 0
    assert capsys.readouterr().out == out
    assert xr.load_dataset("scores.nc")["error_left_u"].dims == ("b", "level")

    assert main([*command, "--start", "2000-01-04", "--end", "2000-01-05"]) == 0
    out, err = capsys.readouterr()
    assert "$fit$.nc was fitted to 2 of these 4 dates" in err
    assert "±" in out
    for mistake in ["-o", "true.nc"], ["--stations", "0"], ["--plot", "scores.txt"]:
        assert main([*command, *mistake]) == 1
    assert main(["compare", "true.nc", "--on", "samples.zarr"]) == 1


def test_speedy_winter_ranks_the_models_on_held_out_dates(data, tmp_path):
    store = tmp_path / "samples.zarr"
    files = str(data / "speedy-winter" / "speedy_*")
    ingest(files, store, truncation=21, variables=["u", "v", "t", "ps"], cycles=[0])
    variants = {
        "cmc": {},
        "separable": {"options": {"separable": True}},
        "unbalanced": {"options": {"balance": False}},
        "waveband": {"model": "waveband"},
    }
    bs = {name: estimate(store, end="2001-02-08", **more) for name, more in variants.items()}
    result = compare(bs, store, start="2001-02-12", stations=150)
    assert summarise_comparison(result)["ranking"][:2] == ["waveband", "cmc"]
