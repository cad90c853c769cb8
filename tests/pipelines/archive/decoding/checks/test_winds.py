"""The axes of winds on a map, and the convention of spectral winds."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from scipy.special import sph_harm_y

from bstats.pipelines.archive.decoding.state import read_state
from tests.pipelines.archive.decoding.checks.air import found
from tests.pipelines.archive.reading import archive_of
from tests.pipelines.archive.weather import FIRST, RADIUS
from tests.pipelines.archive.writers import LAMBERT, along_grid, map_points, messages, put

SOUTHERN = "+proj=stere +lat_0=-90 +lat_ts=-60 +lon_0=30 +R=6371229"
NAMES = {
    "earth": ("eastward_wind", "northward_wind"),
    "grid": ("x_wind", "y_wind"),
    None: ("unknown", "unknown"),
}
HPA = np.array([300.0, 500.0, 700.0])


def shape(latitude, longitude):
    """Of the heights and of T: a slope to the pole, with waves."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    return np.cos(phi) ** 2 * (1 + 0.1 * np.sin(6 * lam) * np.sin(5 * phi))


def weather(axes, said, projection=LAMBERT, mass="gh", is_balanced=True):
    """Geostrophic winds, with noise, along `axes` in a file that says `said`."""
    x, y = np.arange(-20, 20) * 1.2e5, np.arange(-16, 16) * 1.2e5
    y = y + 3.5e6 * (projection == SOUTHERN)
    latitude, longitude, angle = map_points(projection, x, y)
    depth = np.log(1000 / HPA)[:, None, None]
    factor = (
        287 * 40 * depth / (1.458e-4 * np.sin(np.radians(latitude))) / np.radians(0.02 * RADIUS)
    )
    north = shape(latitude + 0.01, longitude) - shape(latitude - 0.01, longitude)
    east = shape(latitude, longitude + 0.01) - shape(latitude, longitude - 0.01)
    wind = {"u": -factor * north, "v": factor * east / np.cos(np.radians(latitude))}
    rng = np.random.default_rng(1)
    wind = {n: w * is_balanced + rng.normal(size=w.shape) for n, w in wind.items()}
    wind = along_grid(wind, angle) if axes == "grid" else wind
    t = 235 + 40 * shape(latitude, longitude) + 0 * depth
    fields = {
        "u": (wind["u"], NAMES[said][0], "m s-1"),
        "v": (wind["v"], NAMES[said][1], "m s-1"),
        "t": (t, "air_temperature", "K"),
        "gh": (287 / 9.81 * t * depth, "geopotential_height", "m"),
    }
    dataset = xr.Dataset(
        {
            name: (("level", "y", "x"), values, {"standard_name": standard, "units": units})
            for name, (values, standard, units) in fields.items()
            if name in ("u", "v", mass)
        },
        {
            "level": ("level", HPA, {"units": "hPa"}),
            "y": ("y", y, {"standard_name": "projection_y_coordinate", "units": "m"}),
            "x": ("x", x, {"standard_name": "projection_x_coordinate", "units": "m"}),
        },
    )
    for variable in dataset.data_vars.values():
        variable.attrs["grid_mapping"] = "crs"
    return dataset.assign(crs=((), 0, pyproj.CRS(projection).to_cf()))


@pytest.mark.parametrize("projection", [LAMBERT, SOUTHERN], ids=["lambert", "southern"])
@pytest.mark.parametrize("mass", ["gh", "t"])
@pytest.mark.parametrize(("axes", "other"), [("grid", "earth"), ("earth", "grid")])
def test_the_mass_field_tells_the_axes(projection, mass, axes, other):
    assert found(weather(axes, axes, projection, mass), "wind_axes")[0] == "passed"
    (warning,) = read_state(weather(axes, other, projection, mass)).warnings
    assert f"give 'wind_axes: {axes}'" in warning


def test_where_the_files_do_not_say_the_mass_field_decides():
    state, truth = read_state(weather("earth", None)), read_state(weather("earth", "earth"))
    np.testing.assert_array_equal(state.fields["v"], truth.fields["v"])
    assert state.recipe.wind_axes == "earth"
    assert not read_state(weather("grid", None)).warnings


def test_the_users_axes_win_with_a_warning():
    dataset = weather("earth", None)
    state = read_state(dataset, wind_axes="grid")
    np.testing.assert_allclose(state.fields["v"], dataset.v, 1e-6)
    assert "as wind_axes says" in state.warnings[0]


def test_winds_that_are_no_weather_give_a_warning_only_where_the_header_is_in_doubt():
    assert not read_state(weather("grid", "earth", is_balanced=False)).warnings
    unsaid = weather("grid", None, is_balanced=False)
    assert "wind_axes: earth" in read_state(unsaid).warnings[0]
    assert not read_state(unsaid, wind_axes="grid").warnings


def coefficients(field, truncation):
    """In GRIB's order and normalisation, by Gaussian quadrature of a function of the angles."""
    sines, weights = np.polynomial.legendre.leggauss(2 * truncation)
    colatitude, longitude = np.arccos(sines), np.arange(4 * truncation) * np.pi / 2 / truncation
    waves = np.fft.rfft(field(np.pi / 2 - colatitude[:, None], longitude), norm="forward")
    order, degree = np.triu_indices(truncation + 1)
    legendre = sph_harm_y(degree, order, colatitude[:, None], 0).real * (-1.0) ** order
    return np.sqrt(np.pi) * (weights[:, None] * legendre * waves[..., order]).sum(axis=-2)


def spectral_file(path, winds, truncation, start=FIRST, lead=24):
    grid = dict.fromkeys("JKM", truncation) | dict.fromkeys(("JS", "KS", "MS"), 2)
    fields = {name: np.ascontiguousarray(values).view(float) for name, values in winds.items()}
    # ecCodes fits its packing to the slope of the spectrum, which exact zeros would ruin.
    rng = np.random.default_rng(lead)
    fields = {name: one + 1e-4 * rng.normal(size=one.shape) for name, one in fields.items()}
    return put(path, b"".join(messages("sh_pl_grib2", grid, start, lead, fields, bitsPerValue=24)))


# A rotation about an axis that is tilted, so that air crosses the poles.
ROTATION = {
    "u": lambda phi, lam: 15 * np.cos(phi) + 8 * np.sin(phi) * np.cos(lam),
    "v": lambda phi, lam: -8 * np.sin(lam) + 0 * phi,
}


@pytest.mark.parametrize("truncation", [21, 42])
@pytest.mark.parametrize(("power", "outcome"), [(1, "passed"), (0, "corrected")])
def test_spectral_winds_of_either_convention(tmp_path, truncation, power, outcome):
    winds = {
        name: coefficients(lambda phi, lam, f=wind: f(phi, lam) * np.cos(phi) ** power, truncation)
        for name, wind in ROTATION.items()
    }
    for lead, start in (24, FIRST), (48, FIRST.replace(day=2)):
        spectral_file(
            tmp_path / f"{lead}", {n: w[None] for n, w in winds.items()}, truncation, start, lead
        )
    assert found(tmp_path, "spectral_winds")[0] == outcome
    assert bool(archive_of(tmp_path).cases[0].recipe.corrections) == (outcome == "corrected")
    state = read_state(tmp_path / "24")
    phi, lam = np.radians(state.grid.points())
    for name, wind in ROTATION.items():
        assert np.abs(state.fields[name][0] - wind(phi, lam))[2:-2].max() < 1


def test_too_few_waves_to_tell_is_a_warning(tmp_path):
    winds = {name: coefficients(wind, 5)[None] for name, wind in ROTATION.items()}
    (warning,) = read_state(spectral_file(tmp_path / "a", winds, 5)).warnings
    assert "spectral_winds: plain" in warning


@pytest.mark.parametrize("truncation", [5, 21])
def test_the_users_form_of_spectral_winds_wins(tmp_path, truncation):
    winds = {name: coefficients(wind, truncation)[None] for name, wind in ROTATION.items()}
    path = spectral_file(tmp_path / "a", winds, truncation)
    plain, cosine = (read_state(path, spectral_winds=form) for form in ("plain", "cosine"))
    assert not plain.warnings
    assert bool(cosine.warnings) == (truncation == 21)
    secant = 1 / np.cos(np.radians(plain.grid.points()[0]))
    np.testing.assert_allclose(cosine.fields["u"], plain.fields["u"] * secant, 1e-4)
