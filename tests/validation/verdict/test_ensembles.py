import numpy as np
import pytest
import xarray as xr

from bstats.pipelines import estimate
from bstats.summary import summarise, trust_sentences
from bstats.validation.verdict.verdict import verdict
from tests.pipelines.archive.weather import FIRST, forecast
from tests.report.known import by_name

pytestmark = pytest.mark.usefixtures("rough_figures")

COUNT = 14


def estimated(order):
    """From members that each resemble the one before, as a series would; the last is faulty."""
    like = forecast(FIRST, 6)[["t"]]
    noise = 0.2 * np.random.default_rng(0).standard_normal((COUNT + 2, *like["t"].shape))
    errors = noise[2:] + noise[1:-1] + noise[:-2]
    errors[-1] *= 3
    states = [like.assign(t=like["t"].copy(data=like["t"].values + errors[i])) for i in order]
    members = xr.concat(states, "number", coords="minimal", compat="override")
    return estimate(members.assign_coords(number=range(COUNT)), method="ensemble", workers=1)


@pytest.fixture(scope="module")
def b():
    return estimated(range(COUNT))


def test_the_order_of_the_members_changes_no_error_bar(b):
    shuffled = estimated(np.random.default_rng(1).permutation(COUNT))
    for name in "sample_std_lower_t", "sample_row_std_upper_t", "sample_length_scale_upper_t":
        np.testing.assert_allclose(shuffled[name], b[name], rtol=1e-4)


def test_one_date_has_no_serial_correlation_and_no_period_to_lengthen(b):
    assert "serial_correlation_t" not in b
    assert b["effective_samples_t"] == pytest.approx(COUNT)
    as_first_release = b.assign(serial_correlation_t=0.4, effective_samples_t=5.0)
    summary, checks = summarise(as_first_release), by_name(verdict(as_first_release))
    assert (summary["serial_correlation"], summary["effective_samples"]) == ({}, {"t": COUNT})
    words = [check[key] for check in checks.values() for key in ("found", "advice")]
    text = " ".join(words + trust_sentences(summary)).lower()
    assert not any(word in text for word in ("successive", "period", "add dates", "more days"))
    assert "member 13" in checks["outlying_dates"]["found"]
