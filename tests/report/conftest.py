import pytest

from bstats.covariance import diagnostics
from tests.report.known import estimated_from, known_chain


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    """A tiny B would get 200, and these tests need no such precision."""
    monkeypatch.setattr(diagnostics, "_MOST_DRAWS", 24)


@pytest.fixture(scope="session")
def sound_b():
    return estimated_from(known_chain(), 40)
