"""The substance of the paper's figures 1 to 4, from the script that draws them."""

import runpy
from pathlib import Path

import numpy as np
import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "heckley.py"))


@pytest.fixture(scope="module")
def figures():
    return SCRIPT["experiments"](truncation=26)


@pytest.fixture(scope="module")
def found(figures):
    return SCRIPT["measure"](figures)


@pytest.mark.parametrize("observed", ["height", "u", "v"])
def test_increments_at_60_north_are_near_geostrophic(found, observed):
    assert found[f"ageostrophic share at 60°N, {observed} observed"] < 0.2


def test_the_equatorial_correlation_is_negative_and_slow_kelvin_modes_weaken_it(found):
    fast, slow = (found[f"u–φ correlation at 0°, Kelvin {kind}"] for kind in ("fast", "slow"))
    assert fast < -0.15
    assert abs(slow) < 0.7 * abs(fast)


def test_a_westerly_on_the_equator_lies_between_two_lows(figures):
    hough, linear = figures["2"]["westerly"].height[0], figures["3"]["linear balance"].height[0]
    np.testing.assert_allclose(hough, hough[::-1], atol=1e-10)
    equator = len(hough) // 2
    assert hough[:, 0].min() < hough[equator, 0] < 0
    assert np.corrcoef(hough.ravel(), linear.ravel())[0, 1] > 0.9


def test_increments_turn_ageostrophic_as_the_gravity_share_grows(found):
    for quantity in "ageostrophic share at 60°N", "divergent share at 0°":
        low, middle, high = (found[f"{quantity}, ε = {share}"] for share in (0.1, 0.5, 0.9))
        assert low < 0.2 < middle < 0.9 < high


def test_the_script_draws_its_figures(figures, tmp_path):
    SCRIPT["draw"]({"3": figures["3"]}, tmp_path)
    assert (tmp_path / "heckley-3.png").read_bytes().startswith(b"\x89PNG")
