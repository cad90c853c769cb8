import json
from dataclasses import replace

import numpy as np
import pytest

from bstats.analysis import minimisers
from bstats.analysis.cost import Cost
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.winds import Winds
from bstats.formats.b_file import to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from bstats.pipelines.cli import main
from bstats.validation.checks import check, check_chain
from tests.analysis import cases


@pytest.fixture(scope="module")
def chain():
    return cases.sphere_chain(6)


@pytest.fixture
def b(chain):
    return to_dataset(chain, {}, model="cmc", settings={}).copy(deep=True)


def failures(result):
    names = {entry["name"] for entry in result["checks"] if not entry["passed"]}
    assert result["passed"] == (not names)
    return names


@pytest.mark.parametrize(
    "make",
    [
        cases.sphere_chain,
        cases.plane_chain,
        lambda: replace(cases.sphere_chain(4), scaling=0.3),
        lambda: cases.univariate_chain(Sphere(1), Levels("pressure", (500,)), ("t",)),
        lambda: cases.univariate_chain(
            Plane.cartesian(4, 4, 3e4), Levels("model", (2, 1)), ("t", "rh", "ps"), length=6e4
        ),
        lambda: cases.univariate_chain(Sphere(4), Levels("model", (1, 2)), ("lnq",)),
    ],
)
def test_sound_chains_pass(make):
    assert not failures(check_chain(make()))


def test_a_slightly_wrong_adjoint_fails_its_own_block(chain, monkeypatch):
    right = Winds.adjoint

    def wrong(self, fields):
        result = right(self, fields)
        return result | {"chi": result["chi"] * (1 + 1e-8)}

    monkeypatch.setattr(Winds, "adjoint", wrong)
    failed = failures(check_chain(chain))
    assert {name for name in failed if "adjoint" in name} == {
        "adjoint of block 1 (winds)",
        "adjoint of the chain",
    }


def test_an_adjoint_without_the_balance_fails_everything_that_rests_on_it(chain, monkeypatch):
    monkeypatch.setattr(Regression, "adjoint", lambda self, fields: fields)
    expected = {"symmetry", "gradient", "gradient residual"}
    assert expected < failures(check_chain(chain))


def test_an_adjoint_of_the_wrong_sign_fails_positivity(chain, monkeypatch):
    right = Winds.adjoint
    monkeypatch.setattr(Winds, "adjoint", lambda *args: {n: -x for n, x in right(*args).items()})
    assert "positivity" in failures(check_chain(chain))


def test_a_wrong_gradient_fails_only_the_checks_of_the_cost(chain, monkeypatch):
    right = Cost.gradient
    monkeypatch.setattr(Cost, "gradient", lambda *args: 1.01 * right(*args))
    failed = failures(check_chain(chain))
    assert failed == {"gradient", "gradient residual", "single observation"}


def test_a_solver_that_does_not_move_fails_the_single_observation(chain, monkeypatch):
    monkeypatch.setitem(minimisers._METHODS, "cg", lambda *args: None)
    assert failures(check_chain(chain)) == {"single observation"}


def test_a_variable_without_variance_fails_but_a_level_does_not(b):
    b["control_std_lnq"][:2] = 0
    assert not failures(check(b))
    b["control_std_lnq"][:] = 0
    result = check(b)
    assert failures(result) == {"positivity"}
    assert "(lnq)" in next(e for e in result["checks"] if not e["passed"])["description"]


def test_the_command_says_what_failed_in_its_status_text_and_json(b, tmp_path, capsys):
    path = str(tmp_path / "B.nc")
    b.to_netcdf(path)
    assert main(["check", path]) == 0
    assert "All checks passed" in capsys.readouterr().out
    assert main(["check", path, "--json"]) == 0
    table = json.loads(capsys.readouterr().out)["gradient_test"]
    residuals = np.array([row["ratio"] - 1 for row in table])
    np.testing.assert_allclose(residuals[:5] / residuals[1:6], 10, rtol=1e-2)

    b["control_std_t"][0, 0] = np.nan
    b.to_netcdf(path)
    assert main(["check", path]) == 1
    assert "control_std_t" in capsys.readouterr().out
    assert main(["check", path, "--json"]) == 1
    assert failures(json.loads(capsys.readouterr().out)) == {"finite parameters"}
