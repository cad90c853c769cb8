"""A B from parameters alone."""

import json

import numpy as np
import pytest

from bstats.constants import EARTH_RADIUS
from bstats.covariance.models.parametric import Correlations
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.formats.b_file import notes_of, read_chain, settings_of
from bstats.geometry.plane import Plane
from bstats.pipelines.cli import main
from bstats.pipelines.tasks.prescribe import prescribe
from bstats.report.waves import nearest_spectrum
from bstats.validation.checks import check
from tests.support import as_b, draw_samples, small_space

SMALL = {"levels": "250hPa 500hPa 850hPa", "truncation": 10}


def test_the_papers_spectrum_gives_485_km():
    assert Correlations().length_scale(106) == pytest.approx(485e3, rel=0.02)
    # The same from the curvature of the correlation function.
    spectrum, angle = Correlations().height_spectrum(np.arange(107.0)), 1e-4
    fall = 1 - np.polynomial.legendre.legval(np.cos(angle), spectrum)
    assert EARTH_RADIUS * angle / np.sqrt(2 * fall) == pytest.approx(485e3, rel=0.02)


def test_the_nearest_spectrum_is_the_one_given():
    shares = Correlations(n0=23).wind_spectrum(np.arange(64.0))
    assert nearest_spectrum(shares).n0 == pytest.approx(23, rel=0.01)


@pytest.mark.parametrize("with_ps", [-0.48, 0.48])
def test_profile_correlations_are_a_correlation_matrix(with_ps):
    pressure = np.geomspace(1e3, 1.05e5, 200)
    matrix = Correlations(t_ps_correlation=with_ps).profile_correlations(pressure, 1e5)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12
    assert np.abs(matrix[-1, :-1]).max() == pytest.approx(abs(with_ps), rel=1e-3)


def test_b_has_the_given_stds_and_the_vertical_correlations_of_t():
    levels = [0.9, 0.7, 0.5, 0.35, 0.2]
    std = {"t": [1.0, 0.9, 0.8, 0.8, 0.7], "ps": 90, "wind": [2, 2, 2.5, 3, 3], "rh": 0.1}
    b = prescribe(levels=levels, truncation=15, std=std)
    samples = draw_samples(read_chain(b), 60)

    def covariance(name):
        spread = np.sqrt(samples[0].space.geometry.weights)
        columns = np.hstack(
            [(s.grid(name) * spread).reshape(len(s.grid(name)), -1) for s in samples]
        )
        return columns @ columns.T / 59

    def sigma(*names):
        return np.sqrt(np.mean([covariance(name).diagonal() for name in names], axis=0))[::-1]

    np.testing.assert_allclose(sigma("t"), std["t"], rtol=0.04)
    np.testing.assert_allclose(sigma("u", "v"), std["wind"], rtol=0.04)
    np.testing.assert_allclose(sigma("lnps") * 101325, std["ps"], rtol=0.04)
    np.testing.assert_allclose(sigma("rh"), std["rh"], rtol=0.04)
    given = Correlations().profile_correlations(101325 * np.array(levels[::-1]), 101325)
    found = covariance("t") / np.outer(sigma("t")[::-1], sigma("t")[::-1])
    np.testing.assert_allclose(found, given[:-1, :-1], atol=0.1)


def test_what_is_not_given_follows_by_balance():
    from_t = prescribe(**SMALL, std={"t": 2})
    wind = np.sqrt((from_t.implied_std_u**2 + from_t.implied_std_v**2) / 2)
    from_wind = prescribe(**SMALL, std={"wind": wind.values})
    np.testing.assert_allclose(from_wind.implied_std_t, 2, rtol=0.03)
    assert not any("geostrophic size" in note for note in notes_of(from_wind))
    clash = prescribe(**SMALL, std={"t": 2, "wind": wind.values / 3})
    assert any("geostrophic size" in note for note in notes_of(clash))


def test_the_command_writes_an_ordinary_b(tmp_path, capsys):
    first, second = str(tmp_path / "B.nc"), str(tmp_path / "like.nc")
    words = "--levels 850hPa 500hPa --truncation T8 --std t=1,0.5 lnq=0.3 --correlation n0=5"
    assert main(["prescribe", "-o", first, *words.split(), "--option", "slow_kelvin"]) == 0
    assert check(first)["passed"]
    assert main(["prescribe", "-o", second, "--like", first]) == 0
    capsys.readouterr()
    assert main(["show", first, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["implied_std"]["t"] == pytest.approx([0.5, 1], rel=0.05)
    assert summary["settings"]["options"]["gravity_share"] == 0.1
    assert read_chain(second).space.levels == read_chain(first).space.levels
    assert main(["prescribe", "-o", first, "--like", first]) == 1


def test_like_a_model_state(data):
    b = prescribe(like=data / "speedy-winter" / "speedy_2001011500_f024.nc", truncation=8)
    assert (b.attrs["level_kind"], b.sizes["level"]) == ("sigma", 8)
    assert settings_of(b)["correlations"]["n0"] == 15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": None}, "in one way"),
        ({"levels": "500 850"}, "with their unit"),
        ({"levels": "500hPa 0.5"}, "with their unit"),
        ({"levels": "500hPa 50000Pa"}, "all differ"),
        ({"truncation": 0}, "Give 1 to"),
        ({"std": {"winds": 1}}, "Did you mean 'wind'"),
        ({"std": {"t": "1,2"}}, "each of its 3 levels"),
        ({"std": {"t": "nan"}}, "above 0"),
        ({"std": {"ps": 1}}, "Pa"),
        ({"std": {"q": 1e-3, "rh": 0.1}}, "one humidity"),
        ({"correlations": {"n": 3}}, "Unknown parameter"),
        ({"correlations": {"t_ps_correlation": 0.9}}, "0.48"),
        ({"options": {"smoothing": 5}}, "acts on samples"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(BstatsError, match=message):
        prescribe(**SMALL | arguments)


def test_a_limited_area_is_refused():
    space = small_space(geometry=Plane.cartesian(8, 8, 1e5, 45, 0))
    with pytest.raises(BstatsError, match="whole globe"):
        prescribe(like=as_b(synthetic_chain(space)))
