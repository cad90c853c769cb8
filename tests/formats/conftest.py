from functools import partial

import pytest

from bstats.pipelines.tasks import import_b as importing


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    """The implied figures of an import take most of its time, and no test here reads them."""
    monkeypatch.setattr(importing, "describe_implied", partial(importing.describe_implied, draws=1))
