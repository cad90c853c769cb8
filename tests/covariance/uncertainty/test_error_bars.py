import json
import logging
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.core.statistics import MeanSquare
from bstats.covariance.core.sums import Sums
from bstats.covariance.diagnostics import fit_and_describe
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.covariance.uncertainty.jackknife import (
    standard_errors,
    standard_errors_of_sum,
    student_factor,
)
from bstats.errors import BstatsError
from bstats.formats.b_file import to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.pipelines.cli import main
from bstats.summary import summarise
from tests.support import SIGMA, as_b, draw_samples, fit_model, small_space

BENCHMARK = Path(__file__).parents[3] / "benchmarks" / "interval_coverage.py"
SPACE = Space(Sphere(15), SIGMA, ("t",))


def autoregression(shape, correlation, seed=0):
    """Along the first axis, with unit variance when summed over the last."""
    series = np.random.default_rng(seed).standard_normal(shape) / np.sqrt(shape[-1])
    for index in range(1, len(series)):
        series[index] = (
            correlation * series[index - 1] + np.sqrt(1 - correlation**2) * series[index]
        )
    return series


def every_12_hours(count, start="2001-01-01T00:00"):
    return [str(np.datetime64(start) + np.timedelta64(12 * i, "h")) for i in range(count)]


def described(series, times=None, space=SPACE):
    count = len(series)
    samples = [
        Sample(space, {"t": field}, 1 - 1 / count, index * min(count, 10) // count, index)
        for index, field in enumerate(series - series.mean(axis=0))
    ]
    return b_of(samples, times)


def b_of(samples, times, members=()):
    chain, figures = fit_and_describe(
        Chain(samples[0].space, ("t",), ()), gather_from(samples), times, members
    )
    return to_dataset(chain, figures, model="none", settings={}).assign_attrs(samples=len(samples))


def test_the_jackknife_of_a_mean_is_the_textbook_standard_error():
    values, key = np.random.default_rng(0).standard_normal((7, 3)), MeanSquare("t")
    sums = Sums({(key, block): row for block, row in enumerate(values)}, dict.fromkeys(range(7), 1))
    found = standard_errors(lambda moments: {"mean": moments.mean(key)}, sums)
    np.testing.assert_allclose(found["mean"], scipy.stats.sem(values))


def test_the_jackknife_is_unbiased_for_blocks_of_unequal_size():
    sizes = np.array([1.0, 1, 2, 8])
    sums = np.random.default_rng(0).standard_normal((4, 40_000)) * np.sqrt(sizes)[:, None]
    table = np.column_stack([sizes, sums])
    errors = standard_errors_of_sum(lambda total: {"mean": total[1:] / total[0]}, table, sizes)
    assert np.mean(errors["mean"] ** 2) == pytest.approx(1 / sizes.sum(), rel=0.02)


@pytest.mark.parametrize("dof", [2, 3, 6.5, 9, 100])
def test_the_student_factor_is_scipys(dof):
    assert student_factor(dof) == pytest.approx(scipy.stats.t.ppf(0.95, dof), rel=0.01)


def test_intervals_cover_the_truth_under_serial_correlation():
    found = runpy.run_path(BENCHMARK)["coverage"](24, samples=48, truncation=7)
    coefficients = [found.pop(name) for name in list(found) if "_on_" in name]
    assert len(found) == 4
    for kind, share in (found | {"coefficients": np.mean(coefficients)}).items():
        assert 0.83 <= share <= 0.96, kind


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_the_effective_size_is_that_of_an_autoregression(correlation):
    b = described(autoregression((150, 4, 256), correlation))
    assert b["serial_correlation_t"] == pytest.approx(correlation, abs=0.02)
    expected = 150 * (1 - correlation**2) / (1 + correlation**2)
    assert b["effective_samples_t"] == pytest.approx(expected, rel=0.1)


def test_the_interval_makes_up_for_what_the_mean_took():
    many = Space(Sphere(15), Levels("model", tuple(range(40))), ("t",))
    b = described(autoregression((40, 40, 256), 0.7), space=many)
    assert b["sample_std_t"].mean() < 0.95
    centre = np.sqrt(b["sample_std_lower_t"] * b["sample_std_upper_t"])
    assert centre.mean() == pytest.approx(1, abs=0.012)


def test_a_gap_in_the_archive_does_not_count_as_a_step():
    runs = [autoregression((4, 4, 256), 0.8, seed) for seed in range(12)]
    times = [time for year in range(12) for time in every_12_hours(4, f"{2001 + year}-01-01T00:00")]
    b = described(np.concatenate(runs), times)
    assert b["serial_correlation_t"] == pytest.approx(0.8, abs=0.03)
    assert b["sampled_days"] == 24


def test_a_360_day_calendar_has_a_30th_of_february():
    times = [f"2001-{month:02d}-{day:02d}T00:00" for month in (2, 3) for day in range(1, 31)]
    assert described(autoregression((60, 4, 256), 0.5), times)["sampled_days"] == 60


def test_members_are_followed_from_date_to_date():
    series = autoregression((20, 5, 4, 256), 0.6)
    series -= series.mean(axis=1, keepdims=True)
    samples = [
        Sample(SPACE, {"t": field}, 0.8, index // 10, index)
        for index, field in enumerate(series.reshape(100, 4, 256))
    ]
    b = b_of(samples, np.repeat(every_12_hours(20), 5))
    assert b["serial_correlation_t"] == pytest.approx(0.6, abs=0.03)
    # The mean over members takes nothing that the divisor does not give back.
    np.testing.assert_allclose(
        b["sample_std_lower_t"] * b["sample_std_upper_t"], b["sample_std_t"] ** 2
    )


def test_members_are_followed_by_name_when_their_order_changes():
    series, rng = autoregression((20, 5, 4, 256), 0.6), np.random.default_rng(1)
    series -= series.mean(axis=1, keepdims=True)
    places = [(date, member) for date in range(20) for member in rng.permutation(5)]
    samples = [Sample(SPACE, {"t": series[p]}, 0.8, p[0] // 2, i) for i, p in enumerate(places)]
    b = b_of(samples, np.repeat(every_12_hours(20), 5), [f"m{member}" for _, member in places])
    assert b["serial_correlation_t"] == pytest.approx(0.6, abs=0.03)


def test_only_the_variables_of_b_make_a_sample_outlying():
    space = Space(Sphere(15), SIGMA, ("t", "q"))
    t, q = (autoregression((12, 4, 256), 0.0, seed) for seed in (0, 1))
    t[2] *= [[2], [4], [2], [2]]
    q[[2, 7]] *= 9
    samples = [Sample(space, {"t": t[i], "q": q[i]}, 1, i % 10, i) for i in range(12)]
    b = b_of(samples, every_12_hours(12))
    (found,) = summarise(b)["outlying_dates"]
    assert (found["sample"], found["variables"], found["level"]) == (2, ["t"], 0.5)
    # As the first release wrote them.
    old = [
        {"sample": i, "time": None, "variable": "q", "level": 0.5, "rms_ratio": 9} for i in (2, 7)
    ]
    b["outlying"].attrs["findings"] = json.dumps(old)
    assert [(f["sample"], f["variable"]) for f in summarise(b)["outlying_dates"]] == [(2, "t")]


def test_the_days_asked_for_give_the_accuracy():
    series = autoregression((400, 4, 256), 0.6)
    short = summarise(described(series[:40], every_12_hours(40)), accuracy=0.02)["days_needed"]
    assert short["sampled_days"] == 20
    assert short["more_days_by_row"]["t"] > short["more_days"]["t"] > 0
    count = 40 + 2 * short["more_days"]["t"]
    longer = described(series[:count], every_12_hours(count))
    worst = float(abs(longer["sample_std_upper_t"] / longer["sample_std_t"] - 1).max())
    assert worst == pytest.approx(0.02, rel=0.3)
    assert summarise(longer, accuracy=0.1)["days_needed"]["more_days"] == {"t": 0}


@pytest.mark.parametrize(("factor", "levels"), [(3.0, 2), (0.0, slice(None))])
def test_an_outlying_date_is_named(caplog, factor, levels):
    series = autoregression((30, 4, 256), 0.0)
    with caplog.at_level(logging.WARNING, "bstats"):
        assert not described(series, every_12_hours(30))["outlying"].any()
        series[7, levels] *= factor
        (finding,) = summarise(described(series, every_12_hours(30)))["outlying_dates"]
    assert finding["time"] == "2001-01-04T12:00"
    assert finding["level"] == 0.75 or factor == 0
    (message,) = caplog.messages
    assert "2001-01-04T12:00" in message


def test_a_level_without_variance_has_an_empty_interval():
    series = autoregression((20, 4, 256), 0.3)
    series[:, 0] = 0
    summary = summarise(described(series, every_12_hours(20)))
    assert summary["intervals"]["sample_std"]["t"]["upper"][0] == 0
    json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize("model", ["cmc", "ecmwf", "wrfda", "gsi", "metoffice"])
def test_every_balance_gets_margins(model):
    chain, figures = fit_model(draw_samples(synthetic_chain(small_space(5)), 8), model)
    names = [name for block in chain.blocks if block.explains for name in block.parameters]
    assert names
    for name in names:
        margins = figures[f"{name}_margin"].values
        assert np.isfinite(margins).all()
        assert margins.max() > 0


def test_show_gives_intervals_or_says_why_not(tmp_path, capsys):
    known = synthetic_chain(small_space(5))
    for count, words in (12, "independent ones"), (3, "no error bars"):
        b = as_b(*fit_model(draw_samples(known, count))).assign_attrs(samples=count)
        b.to_netcdf(tmp_path / "B.nc")
        assert main(["show", str(tmp_path / "B.nc")]) == 0
        text = capsys.readouterr().out
        assert words in text
        assert ("%, " in text) == ("t_on_balanced_mass_margin" in b) == (count == 12)
    with pytest.raises(BstatsError, match="Give a share"):
        summarise(b, accuracy=5)
