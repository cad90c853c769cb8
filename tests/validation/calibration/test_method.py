"""The method on networks that could fool it. benchmarks/calibration.py tries many seeds."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.geometry.sphere import Sphere
from bstats.report.calibration import _figure
from bstats.validation.calibration.calibration import calibrate
from bstats.validation.calibration.curves import SHAPES, find_window, fit_curves
from bstats.validation.calibration.estimates import estimate
from bstats.validation.calibration.pairs import BINS, EDGES, Covariances, Network, Sums, measure
from bstats.validation.calibration.persistence import measure_persistence
from bstats.validation.calibration.rescaled import rescale
from tests.analysis.cases import sphere_chain, univariate_chain
from tests.support import SIGMA, as_b, small_space

from .networks import BACKGROUND, innovations

DISTANCE = np.sqrt(EDGES[1:] * EDGES[:-1])


def network_of(latitude, longitude, times):
    times = np.asarray(times)
    return Network.of(np.asarray(latitude, float), np.asarray(longitude, float), 0 * times, times)


def covariances(network, values):
    return Covariances.of(measure(network, np.asarray(values, float), 1)[0])


def fit_to(covariance):
    ones = np.ones(BINS)
    found = Covariances(1000 * ones, DISTANCE, covariance, 9 * ones, 0.003 * ones)
    return fit_curves(found, find_window(found))


@pytest.fixture(scope="module")
def b():
    return as_b(synthetic_chain(small_space(6), 2500e3))


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_has_daleys_length_and_is_found(name):
    shape, step = SHAPES[name].correlation, 1e-4
    if name != "exponential":
        assert 2 * (1 - shape(np.array(step))) / step**2 == pytest.approx(1, rel=1e-3)
    fit = fit_to(3 * shape(DISTANCE / 400))
    assert fit.shape == name
    assert (fit.variance, fit.length) == pytest.approx((3, 400), rel=0.02)


@pytest.mark.parametrize("width", [2, 10, 25, 45])
def test_a_peak_as_high_as_the_background_does_not_pull_the_fit(width):
    broad = (1 + DISTANCE / 300) * np.exp(-DISTANCE / 300)
    assert fit_to(broad + np.exp(-((DISTANCE / width) ** 2) / 2)).variance == pytest.approx(
        1, abs=0.08
    )


def test_pairs_are_by_great_circle_distance_and_not_within_a_station():
    found = covariances(network_of([0, 0, 0], [359, 1, 1.002], [0, 0, 0]), [1, 2, 6])
    (filled,) = np.flatnonzero(found.pairs)
    assert found.distance[filled] == pytest.approx(222.5, abs=0.1)
    assert found.covariance[filled] == pytest.approx(-2 * (-1 + 3) / 2)


@pytest.mark.parametrize(
    ("first", "second"),
    [([0, 1], [0, 1]), ([0, 1, 2], [2, 3]), ([0, 1, 2, 3], [1, 2, 4]), ([0, 1, 2], [0, 1, 2])],
)
def test_station_means_cost_exactly_what_is_given_back(first, second):
    """A quadratic form's expectation is its sum over the columns of a root of the covariance."""
    times, station = np.r_[first, second], np.repeat([0, 1], [len(first), len(second)])
    truth = (times[:, None] == times) * np.where(station[:, None] == station, 2, 0.7)
    network = network_of(station, 0 * station, times)
    found = [covariances(network, column + 5 * station) for column in np.linalg.cholesky(truth).T]
    assert np.nansum([one.covariance for one in found]) == pytest.approx(0.7)
    assert np.nansum([one.variance for one in found]) == pytest.approx(2)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.7])
def test_errors_that_last_are_given_back_too(correlation):
    times, station = np.tile(np.arange(8), 2), np.repeat([0, 1], 8)
    truth = 0.7 * correlation ** np.abs(times[:, None] - times) + np.eye(16)
    network = network_of(station, 0 * station, times)
    added = np.mean([measure(network, 4 * x, 1)[0] for x in np.linalg.cholesky(truth).T], axis=0)
    found = measure_persistence(Sums(*100 * added), np.ones(BINS), 8)
    assert found.correlation == pytest.approx(correlation, abs=1e-3)
    assert np.nansum(Covariances.of(added).covariance) / found.kept == pytest.approx(0.7, rel=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        {"bias": 0.8, "moving": 1},
        {"bias": 0.8, "reporting": 0.08, "stations": 2000},
        {"peak": (0.8, 30), "stations": 300},
        {"twins": 0.3},
        {"shape": "gaussian", "noise": lambda latitude: np.where(latitude > 45, 0.4, 1.2)},
    ],
    ids=lambda case: " ".join(case),
)
def test_hard_networks(case):
    table = innovations(0, **{"stations": 200, "times": 40} | case)
    network = network_of(table.latitude, table.longitude, table.time)
    found = estimate(network, table.innovation.to_numpy()).figures
    # The margin is of a 90% interval.
    assert abs(found["background_std"] - BACKGROUND) < 1.5 * found["background_std_margin"] < 0.16
    assert np.isfinite(found["peak_std"]) == bool(case.keys() & {"peak", "twins"})


def test_biases_alone_give_no_background_error(b):
    found = calibrate(b, innovations(0, stations=150, times=10, background=0, bias=1))
    assert np.isnan(found["background_std"]).all()
    assert "no Hollingsworth" in found.attrs["notes"]


def test_boxes_find_their_own_errors_whatever_the_length_of_b(b):
    table = innovations(
        0, length=120, background=lambda latitude: np.where(latitude > 43, 1.2, 0.6)
    )
    for box, expected in ((43, 90, -40, 50), 1.2), ((0, 43, 320, 50), 0.6):
        found = calibrate(b, table, box=box)
        assert found["background_std"].item() == pytest.approx(expected, rel=0.12)
        outside = np.sum(~table.latitude.between(*box[:2]))
        assert f"{outside} outside the box" in found.attrs["notes"]
        assert json.loads(found.attrs["box"]) == list(box)
    assert "from the box 0 43 320 50" in rescale(b, found).attrs["notes"]
    for box in (50, 40, 0, 10), (0, 10, 5), "1234", (0, 10, 0, np.nan):
        with pytest.raises(BstatsError, match="south, north, west and east"):
            calibrate(b, table, box=box)


def test_b_is_measured_where_the_close_pairs_are():
    """B's σ is 1.5 K north of 30°N, which has the only close pairs, and 0.5 K at most stations."""
    chain, rng = univariate_chain(Sphere(21), SIGMA, ("t",), length=600e3), np.random.default_rng(0)
    std = np.where(np.array(chain.space.geometry.grid.latitudes) > 20, 1.5, 0.5)
    sized = chain.blocks[0].with_std({"t": np.tile(std, (len(SIGMA), 1))})
    chain = replace(chain, blocks=(sized, *chain.blocks[1:]))
    latitude = np.r_[rng.uniform(40, 65, 100), np.repeat([10, -5, -20, -35], 30)]
    longitude = np.r_[rng.uniform(0, 60, 100), np.tile(12 * np.arange(30), 4)]
    operator = linearise(chain, Observations.of("t", latitude, longitude, level=0.5))
    place = {"variable": "t", "latitude": latitude, "longitude": longitude, "level": 0.5}
    days = [
        pd.DataFrame(place).assign(innovation=operator.forward(chain.draw(rng)) / 2 + noise)
        for noise in rng.normal(0, 0.4, (60, 220))
    ]
    found = calibrate(as_b(chain), days).isel(group=0)
    assert found["implied_std"] == pytest.approx(1.5, rel=0.07)
    assert found["background_std"] == pytest.approx(0.75, rel=0.08)
    assert found["observation_std"] == pytest.approx(0.4, rel=0.1)


def test_reports_of_other_heights_or_of_the_same_station_are_not_paired(b):
    """Unrelated errors 30 hPa apart join one level of B, and would halve the covariance."""
    layers = [innovations(seed, stations=100, times=20, length=150) for seed in (0, 1)]
    table = pd.concat(layers, ignore_index=True)
    pressures = np.repeat([490, 525], 2000) + np.random.default_rng(0).uniform(-1, 1, 4000)
    table["level"] = [f"{pressure:.3f}hPa" for pressure in pressures]
    found = calibrate(b, pd.concat([table, table[:50].assign(innovation=1)]))
    assert found["observations"].values.tolist() == [4050]
    assert found["background_std"].item() == pytest.approx(BACKGROUND, rel=0.15)
    assert "50 innovations are counted but not paired" in found.attrs["notes"]


def test_values_that_never_change_give_no_fit():
    table = innovations(0, stations=100, times=6)
    network = network_of(table.latitude, table.longitude, table.time)
    assert estimate(network, table.latitude.to_numpy()).fit is None


def test_the_figure_shows_how_the_fit_gives_the_errors():
    table = innovations(0, stations=600, times=12, bias=0.7, memory=0.6, peak=(0.6, 40))
    found = calibrate(as_b(sphere_chain(6)), table)
    axes, group = _figure(found).axes[1], found.isel(group=0)
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    background, observation = (float(group[f"{n}_std"]) ** 2 for n in ("background", "observation"))
    assert lines["fit"][0, 1] == pytest.approx(background / (background + observation))
    near = group.isel(bin=np.flatnonzero((group["in_fit"] == 1) & (group["distance"] < 60))[1:])
    pairs = near["covariance"].values / (background + observation)
    misses = {
        label: np.average(
            pairs - np.interp(near["distance"], *lines[label].T), weights=near["pairs"]
        )
        for label in ("fit", "fit with peak")
    }
    assert abs(misses["fit with peak"]) < 0.5 * misses["fit"]
    assert f"× {float(group['persistence_factor']) ** 2:.2f}" in axes.texts[0].get_text()
