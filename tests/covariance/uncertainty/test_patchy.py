"""Error bars and outliers of variables that are mostly zero."""

import json

import numpy as np
import pytest

from bstats.covariance.core.fitting import Pass, gather_from
from bstats.covariance.core.statistics import MeanSquare
from bstats.covariance.uncertainty.error_bars import ErrorBars
from bstats.covariance.uncertainty.outliers import patchy_ratios
from bstats.covariance.uncertainty.patchiness import carrying_share
from bstats.covariance.uncertainty.persistence import Sketch
from bstats.covariance.uncertainty.recorder import Recorder
from tests.report.extras import RAIN, samples_of, smooth_noise, tracer
from tests.support import fit_model

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def bars_of(samples, times=()):
    space = samples[0].space
    wanted = (*map(MeanSquare, space.variables), *map(Sketch, space.variables))
    record = Recorder(gather_from(samples), wanted)
    record(Pass((), {}))
    return ErrorBars(space, record, times)


def figures(values, row):
    return bars_of(samples_of({row.name: values}, [row])).outliers([row.name])


def findings(values, row):
    return json.loads(figures(values, row)["outlying"].attrs["findings"])


def showers(count):
    return 1e-3 * (smooth_noise(count) - 1).clip(0)


@pytest.mark.parametrize("row", [RAIN, tracer("ash")])
@pytest.mark.parametrize("wet", [0, 1, 3, 12])
def test_wet_samples_among_dry_ones_are_not_outlying(row, wet):
    values = showers(30)
    values[wet:] = 0
    assert findings(values, row) == []


def test_nor_are_storms_among_drizzle_or_a_level_that_one_sample_reaches():
    values = showers(30)
    values[2:] *= 1e-3
    assert findings(values, RAIN) == []
    values = showers(30)
    values[1:, 0] = 0
    assert findings(values, tracer("ash")) == []


@pytest.mark.parametrize("count", [8, 30])
@pytest.mark.parametrize("factor", [1e3, 1e6])
def test_a_sample_in_another_unit_is_found_with_its_factor(count, factor):
    values = showers(count)
    values[5] *= factor
    (found,) = findings(values, tracer("ash"))
    assert (found["sample"], found["variable"]) == (5, "ash")
    assert factor / 2 < found["rms_ratio"] < 2 * factor


def test_it_is_found_among_the_wet_ones_and_on_one_level():
    values = showers(40)
    values[15:] = 0
    values[5, 3] *= 1e3
    assert [found["sample"] for found in findings(values, RAIN)] == [5]


def test_a_faulty_member_does_not_make_those_of_its_date_outlying():
    values = showers(24).reshape(4, 6, 6, *showers(1).shape[2:])
    values[1] = 0
    values[2, 3] *= 1e3
    values = (values - values.mean(axis=1, keepdims=True)).reshape(24, *values.shape[2:])
    times = np.repeat([f"2020-01-0{day}T00:00" for day in "1234"], 6)
    bars = bars_of(samples_of({"ash": values}, [tracer("ash")]), times)
    assert np.flatnonzero(bars.outliers(["ash"])["outlying"].values).tolist() == [15]


@pytest.mark.parametrize("spread", [0.3, 1, 2])
def test_weather_of_any_spread_seldom_gives_an_outlier(spread):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(200):
        sketches = rng.lognormal(0, spread, (30, 1)) * rng.standard_normal((30, 64))
        alarms += (patchy_ratios(sketches, np.zeros(30), 0) != 1).any()
    assert alarms <= 6


def test_the_carriers_are_the_wet_samples_and_the_patch():
    values = smooth_noise(60)
    assert figures(values, tracer("ash"))["carrying_share_ash"] > 0.9
    values[4:], values[..., values.shape[-1] // 4 :] = 0, 0
    found = figures(values, tracer("ash"))
    assert found["carrying_samples_ash"].values == pytest.approx(4, rel=0.2)
    assert found["carrying_share_ash"].values == pytest.approx(0.25, rel=0.2)


def test_a_level_counts_in_the_share_by_its_variance():
    squares = np.array([[3.0, 1.0]])
    assert carrying_share(squares, 3 * squares**2 / [0.1, 0.5]) == pytest.approx(0.2)


def test_any_name_has_error_bars():
    t = smooth_noise(12)
    found = fit_model(samples_of({"t": t, "pm2_5": 7 * t}, [tracer("pm2_5")]))[1]
    for stored, factor in ("std_lower", 7), ("row_std_upper", 7), ("length_scale_upper", 1):
        expected = factor * found[f"sample_{stored}_t"].values
        np.testing.assert_allclose(found[f"sample_{stored}_pm2_5"], expected, 1e-5)


def test_a_persistent_extra_does_not_widen_the_bars_of_an_inner_variable():
    t, slow = smooth_noise(30), smooth_noise(30, seed=1).cumsum(axis=0)
    alone = bars_of(samples_of({"t": t}, []))
    both = bars_of(samples_of({"t": t, "ash": slow}, [tracer("ash")]))
    assert both.widening("ash") > 1.2 * both.widening("t")
    assert both.widening("mass") == alone.widening("mass")
