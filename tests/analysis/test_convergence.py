from dataclasses import replace

import numpy as np
import pytest

from bstats.analysis.minimisers import Minimiser, solve
from bstats.analysis.operators import linearise
from tests.analysis import cases


@pytest.fixture(scope="module")
def problem():
    """Sixty observations, with their H B Hᵀ as a matrix."""
    chain = cases.sphere_chain(6)
    seen = cases.network(chain, 60, ("u", "t", "ps"))
    operator = linearise(chain, seen)
    covariance = np.array(
        [operator.forward(chain.multiply(operator.adjoint(e))) for e in np.eye(60)]
    )
    spread = np.sqrt(np.diag(covariance) + seen.error**2)
    return chain, seen, operator, covariance, spread * np.random.default_rng(0).normal(size=60)


@pytest.mark.parametrize("method", ["cg", "lbfgs"])
@pytest.mark.parametrize("error", [0.5, 1e-3, 1e-5, 1e-12])
def test_a_precise_observation_does_not_end_the_minimisation(problem, method, error):
    chain, seen, operator, covariance, innovations = problem
    errors = replace(seen, error=np.where(np.arange(60) == 1, error, seen.error)).error
    least = innovations @ np.linalg.solve(covariance + np.diag(errors**2), innovations) / 2
    solution = solve(chain, operator, innovations, errors, Minimiser(method))
    if solution.converged:
        reached = solution.cost.value(solution.control, solution.cost.misfits(solution.control))
        assert reached == pytest.approx(least, rel=1e-4)
    assert solution.converged or error < (1e-5 if method == "cg" else 0.5)
