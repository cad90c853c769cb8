import json
from dataclasses import replace

import pytest

from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.validation.verdict.verdict import verdict
from bstats.variables import VARIABLES
from tests.report.known import by_name, plain_b, temperature_chain
from tests.support import small_space

pytestmark = pytest.mark.usefixtures("rough_figures")


def checks(std, settings=None, **space):
    b = plain_b(temperature_chain(small_space(6, **space), std))
    return by_name(verdict(b.assign_attrs(settings=json.dumps(settings or {}))))


@pytest.mark.parametrize(
    ("spacing", "latitude", "std", "status"),
    [(200e3, 0, 5, "fail"), (200e3, 55, 5, "pass"), (2e3, 0, 5, "pass"), (2e3, 0, 20, "fail")],
)
def test_what_is_possible_depends_on_latitude_unless_a_storm_fills_the_domain(
    spacing, latitude, std, status
):
    found = checks(std, geometry=Plane.cartesian(10, 10, spacing, latitude))
    assert found["possible_std"]["status"] == status


def test_one_impossible_level_is_named_and_the_thermosphere_is_not_judged():
    levels = Levels("pressure", (1e-4, 300, 500, 850))
    assert checks([[80], [1], [1], [1]], levels=levels)["possible_std"]["status"] == "pass"
    found = checks([[80], [1], [12], [1]], levels=levels)["possible_std"]
    assert (found["status"], "t at 500 hPa" in found["found"]) == ("fail", True)


@pytest.mark.parametrize(
    ("stds", "status"),
    [
        ([1, 1, 0.01, 1], "warn"),
        ([1, 1, 0, 1], "warn"),
        ([1, 1, 5, 1], "warn"),
        ([1, 1, 1, 0.1], "warn"),
        ([1, 0.5, 1, 2], "pass"),
        ([0.01, 1, 1, 1], "pass"),
        ([0, 0, 1, 1], "pass"),
    ],
)
def test_a_level_of_the_troposphere_that_is_unlike_the_next_is_named(stds, status):
    found = checks([[std] for std in stds], levels=Levels("pressure", (10, 300, 500, 850)))
    assert (found["usual_std"]["status"], found["std_steps"]["status"]) == ("pass", status)
    assert "t at 500 hPa" in found["std_steps"]["found"]


@pytest.mark.parametrize(
    ("std", "method", "leads", "status"),
    [
        (0.12, "nmc", [48, 24], "warn"),
        (0.12, "nmc", [6, 3], "pass"),
        (0.12, "ensemble", None, "pass"),
        (2.0, "nmc", [48, 24], "pass"),
        (2.0, "nmc", [6, 3], "warn"),
        (2.0, "ensemble", [3], "warn"),
        (2.0, "ensemble", [120], "pass"),
    ],
)
def test_what_is_usual_depends_on_the_method_and_the_leads(std, method, leads, status):
    assert checks(std, {"method": method, "leads": leads})["usual_std"]["status"] == status


def test_a_variable_without_bounds_is_skipped_by_name(monkeypatch):
    monkeypatch.setitem(VARIABLES, "t", replace(VARIABLES["t"], error_sizes=None))
    found = checks(100)
    for name in "possible_std", "usual_std":
        assert found[name]["status"] == "skip"
        assert "no bound is known for t" in found[name]["found"]
