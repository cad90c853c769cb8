"""Correlation against distance, against pairs counted one by one and against known fields."""

import numpy as np
import pytest

from bstats.constants import EARTH_RADIUS
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import Probe, describe_implied, fit_and_describe
from bstats.geometry.grids import MapGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from tests.geometry.plane.support import gaussian_fields

LEVEL = Levels("pressure", (500.0,))


def described(geometry, states, variables):
    space = Space(geometry, LEVEL, tuple(states[0]))
    samples = [Sample(space, state, index=index) for index, state in enumerate(states)]
    figures = fit_and_describe(Chain(space, variables, ()), gather_from(samples))[1]
    return {name: figure.values.squeeze() for name, figure in figures.items()}


def test_pairs_counted_one_by_one():
    rng = np.random.default_rng(0)
    states = [{n: rng.normal(1, 2, (1, 6, 5)).cumsum(2) for n in "uvt"} for _ in range(3)]
    found = described(Plane.cartesian(6, 5, 1e4), states, ("u", "v", "t"))

    def moments(name, down, right):
        pairs = [
            (state[name][0, row, column], state[name][0, row + down, column + right])
            for state in states
            for row in range(6 - down)
            for column in range(5 - right)
        ]
        return np.mean([(a * b, (a * a + b * b) / 2) for a, b in pairs], axis=0)

    np.testing.assert_allclose(found["distance"], [0, 10, 20, 30, 40])
    for lag in range(4):
        for stored, (p, s) in {
            "along_u": moments("u", 0, lag),
            "across_u": moments("u", lag, 0),
            "along_v": moments("v", lag, 0),
            "across_v": moments("v", 0, lag),
            "t": moments("t", 0, lag) + moments("t", lag, 0),
        }.items():
            assert found[f"sample_correlation_{stored}"][lag] == pytest.approx(p / s)
    # The rows are too short for the last distance, and the columns are not.
    assert found["sample_correlation_along_noise_u"][4] == 1
    assert found["sample_correlation_across_noise_u"][4] < 1


def test_a_gaussian_streamfunction_within_its_standard_errors():
    psi, psi_x, psi_y = gaussian_fields(np.random.default_rng(1), 150, (30, 36), 5)
    states = [
        {"u": -y[None], "v": x[None], "t": t[None]}
        for t, x, y in zip(psi, psi_x, psi_y, strict=True)
    ]
    found = described(Plane.cartesian(30, 36, 1e4), states, ("u", "v", "t"))
    r = found["distance"] / 50
    bell = np.exp(-(r**2) / 2)
    departures = []
    for way, names, expected in (
        ("", "t", bell),
        ("_along", "uv", bell),
        ("_across", "uv", (1 - r**2) * bell),
    ):
        for name in names:
            noise = found[f"sample_correlation{way}_noise_{name}"]
            gap = np.where(noise < 1, found[f"sample_correlation{way}_{name}"] - expected, np.nan)
            assert np.nanmax(np.abs(gap)) < 0.1
            departures += list(gap[1:] / noise[1:])
    assert 0.5 < np.sqrt(np.nanmean(np.square(departures))) < 1.6


def test_a_wind_that_reverses_across_the_domain_and_one_that_does_not():
    plane, ones = Plane.cartesian(40, 40, 3e3), np.ones((1, 40, 40))
    turning = np.cos(np.pi * np.linspace(0, 1, 40))[:, None] * ones
    found = described(plane, [{"u": turning, "v": ones}, {"u": -turning, "v": -ones}], ("u", "v"))
    assert found["distance"][-1] > 0.7 * 117
    assert found["sample_correlation_across_u"][-1] < -0.8
    for stored in "along_u", "along_v", "across_v":
        np.testing.assert_allclose(found[f"sample_correlation_{stored}"], 1)


def test_distances_are_true_in_every_row_of_a_lat_lon_box():
    x, y = np.arange(160, 220, 0.5), np.arange(30, 75, 1.0)
    plane = Plane(MapGrid("+proj=longlat +R=6371000", tuple(x.tolist()), tuple(y.tolist())))
    east = 6371 * np.outer(np.cos(np.radians(y)), np.radians(x))[None]
    north = 6371 * np.radians(y)[None, :, None] + 0 * east
    states = [{"u": f(east / 900), "v": f(north / 900)} for f in (np.sin, np.cos)]
    found = described(plane, states, ("u", "v"))
    for name in "uv":
        correlation = found[f"sample_correlation_along_{name}"]
        known = correlation != 0
        assert found["distance"][known].max() > 3000
        expected = np.cos(found["distance"][known] / 900)
        # Lags lie up to 0.3 of the distance apart, and a chord cuts the wave's corner by this much.
        chord = 0.005 + (0.3 * found["distance"][known] / 900) ** 2 / 8
        assert (np.abs(correlation[known] - expected) < chord).all()


def test_a_globe_that_turns_as_a_solid_body():
    """Along any great circle the wind's part along it is constant, and the other is one wave."""
    psi = np.zeros((1, 36))
    psi[0, 1:4] = 1, -2, 3
    found = described(Sphere(5), [{"psi": psi, "chi": 0 * psi, "t": psi}], ("u", "v", "t"))
    wave = np.cos(1e3 * found["distance"] / EARTH_RADIUS)
    np.testing.assert_allclose(found["sample_correlation_along_u"], 1)
    np.testing.assert_allclose(found["sample_correlation_across_v"], wave, atol=1e-12)
    np.testing.assert_allclose(found["sample_correlation_t"], wave, atol=1e-12)


def test_the_spectra_give_what_the_winds_on_a_meridian_do():
    sphere = Sphere(8)
    degree = sphere.packing.degree
    spreads = {"psi": 1 / (1 + degree) ** 2, "chi": 0.02 * (degree > 0), "t": 1 / (1 + degree)}
    nothing = dict.fromkeys(spreads, np.zeros((1, degree.size)))
    # One coefficient at a time: together they are an isotropic covariance, without noise.
    states = [nothing | {n: row[None]} for n in spreads for row in np.diag(spreads[n])]
    found = described(sphere, states, ("u", "v", "t"))
    start = -50.0
    latitudes = start + np.degrees(1e3 * found["distance"] / EARTH_RADIUS)
    meridian = type(sphere.grid)(tuple(latitudes.tolist()), (32,) * latitudes.size)
    psi, chi, t = (np.concatenate([state[name] for state in states]) for name in spreads)
    u, v = sphere.evaluate_winds(meridian, psi, chi)
    for stored, field in ("across_u", u), ("along_v", v), ("t", sphere.evaluate(meridian, t)):
        covariance = field[:, 0, 0] @ field[:, :, 0]
        np.testing.assert_allclose(
            found[f"sample_correlation_{stored}"], covariance / covariance[0], atol=1e-8
        )


def test_white_noise_as_b_reaches_no_neighbour():
    space = Space(Plane.cartesian(24, 24, 1e4), LEVEL, ("t",))
    figures = describe_implied(Chain(space, ("t",), (Probe(space, "", ()),)), draws=30)
    correlation = figures["implied_correlation_t"]
    assert correlation.attrs["draws"] == 30
    assert correlation[0, 0] == 1
    assert np.abs(correlation.values[0, 1:]).max() < 0.08


def test_a_level_without_variance_has_no_correlation():
    found = described(Plane.cartesian(8, 8, 1e4), [{"t": np.zeros((1, 8, 8))}] * 2, ("t",))
    assert not found["sample_correlation_t"].any()
    assert (found["sample_correlation_noise_t"] == 1).all()
