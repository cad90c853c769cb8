import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "lorenc.py"))


def test_preconditioning_turns_thousands_of_iterations_into_one(script, tmp_path):
    found = script["main"](tmp_path)
    assert found["condition number of B⁻¹, by equation 25"] == pytest.approx(65**4)
    assert 1e7 < found["condition number of B⁻¹, from its matrix"] < 65**4
    assert found["condition number with preconditioning"] == pytest.approx(2, rel=0.01)
    assert found["iterations without preconditioning"] > 1000
    assert [found[f"iterations, {title}"] for title in script["filters"]()] == [1, 1, 1]
    assert found["largest difference between the two solutions"] < 1e-5
    for name in "filters", "convergence":
        assert (tmp_path / f"lorenc-{name}.png").read_bytes().startswith(b"\x89PNG")


def test_only_the_third_filter_is_isotropic(script):
    recursive, matching, isotropic = (
        script["preconditioned"](chain)[0][15:, 15:] for chain in script["filters"]().values()
    )
    assert np.abs(recursive - matching)[:8, :8].max() < 0.01
    # Both points are 500 km from the observation.
    assert isotropic[3, 4] == pytest.approx(isotropic[0, 5], rel=0.005)
    assert recursive[3, 4] < 0.97 * recursive[0, 5]
    assert isotropic[0, 5] == pytest.approx(0.5 * (1 + 1.25) * np.exp(-1.25), rel=0.02)
