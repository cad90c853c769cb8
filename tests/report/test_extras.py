"""Extra variables in `show`, `check`, the verdict and the page."""

import json
from dataclasses import replace
from html import escape

import numpy as np
import pytest

import bstats
from bstats.covariance.core.chain import Chain
from bstats.covariance.diagnostics import describe_implied
from bstats.extras import transformed_row
from bstats.formats.b_file import read_chain
from bstats.pipelines.cli.show import as_text
from bstats.report import choice, horizontal, style, suite
from bstats.validation.structure import measure_structure
from bstats.validation.verdict.agreement import std_gaps
from tests.report.extras import LEVELS, RAIN, samples_of, smooth_noise, tracer
from tests.report.known import by_name, estimated, not_passed, plain_b, times

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning"),
    pytest.mark.usefixtures("rough_figures"),
]

AWKWARD = "<b>dust</b> $\\frac{$ 降水 \x1b[2J" + "of a very long name " * 9
LOG = replace(transformed_row(tracer("soot"), 0, 1e-3), where_present=True)
ROWS = [
    RAIN,
    tracer("none"),
    tracer("skin", levels="surface", long_name=AWKWARD, units="10-3 $ug/kg-dry$ <i>"),
    tracer("low", own_levels=LEVELS.values[-2:]),
    tracer("soot"),
    LOG,
]


def with_implied(b):
    return b.assign(describe_implied(read_chain(b), 24))


@pytest.fixture(scope="module")
def b():
    """Rain is absent from the top level, next to absent from the second, and most on the fifth."""
    rain = 1e-3 * smooth_noise(32, seed=1) * np.reshape([0, 1e-20, 0.1, 0.5, 1, 0.4], (6, 1, 1))
    rain[3:] = 0
    fields = {
        "qrain": rain,
        "none": 0 * rain,
        "skin": smooth_noise(32, 1, seed=2),
        "low": smooth_noise(32, 2, seed=3),
        "ln_soot": smooth_noise(32, seed=4),
    }
    return with_implied(estimated(samples_of(fields, ROWS)))


def scaled(b, name, factors):
    return times(b, np.reshape(factors, (-1, 1)), f"control_std_{name}")


def test_the_summary_has_none_where_there_is_no_level_or_no_variance(b):
    summary = bstats.summarise(b)
    json.dumps(summary, allow_nan=False)
    assert summary["sample_std"]["low"] == [None] * 4 + b["sample_std_low"].values.tolist()
    for key in "sample_length_scale_km", "implied_length_scale_km":
        assert [value is None for value in summary[key]["qrain"]] == [True] * 2 + [False] * 4
        assert summary[key]["none"] == [None] * 6
    assert summary["outlying_dates"] == []


def test_show_says_what_each_extra_is_and_rests_on(b):
    text = as_text(bstats.summarise(b))
    assert "qrain: rain (kg kg-1)\ntransform: none; statistics: all points" in text
    assert "transform: ln max(soot, 0.001 ppb); statistics: only where present" in text
    assert "Few of the 32 samples carry the variance of qrain (3" in text
    assert "\x1b" not in text
    assert "statistics: not known" in as_text(bstats.summarise(plain_b(read_chain(b))))


def test_an_absent_extra_passes_the_checks_unless_there_is_nothing_else(b):
    assert bstats.check(b)["passed"]
    for name in "qrain", "skin", "low", "ln_soot":
        b = scaled(b, name, 0)
    assert not by_name(bstats.check(b))["positivity"]["passed"]


def test_positivity_names_the_right_variable_whatever_order_the_blocks_give(b, monkeypatch):
    draw = Chain.draw
    monkeypatch.setattr(Chain, "draw", lambda *given: dict(reversed(draw(*given).items())))
    assert "but none, which" in by_name(bstats.check(b))["positivity"]["description"]


def test_the_verdict_minds_a_wrong_extra_but_not_its_negligible_levels(b):
    dropped = scaled(b, "qrain", [1, 0, 1, 1, 1, 1])
    verdict = bstats.verdict(dropped)
    few = {"carrying_samples", "effective_samples", "sampling_error"}
    assert not_passed(verdict).keys() <= {*few, "regional_std"}
    assert "of 32 for qrain" in by_name(verdict)["carrying_samples"]["found"]
    assert by_name(verdict)["carrying_samples"]["status"] == "warn"
    space = read_chain(b).space
    assert std_gaps(with_implied(dropped), space) == []
    for factor in 10, 0:
        wrong = scaled(b, "qrain", factor)
        assert not_passed(bstats.verdict(wrong))["implied_std"] == "fail"
        assert "qrain" in std_gaps(with_implied(wrong), space)[0]


def test_lengths_and_observations_are_only_where_there_is_variance(b):
    chain = read_chain(b)
    structure = measure_structure(chain)
    cases = {case.variable: case.level for case in suite.default_cases(chain, structure)}
    assert cases.keys() == {"qrain", "skin", "low", "ln_soot"}
    assert (cases["qrain"], cases["skin"]) == (0.85, None)
    with style.styled():
        panels = next(horizontal.plates(b, structure)).figure.axes
    assert [panel.get_title("left") for panel in panels][:2] == ["qrain: rain", "low"]
    for line in panels[0].lines:
        assert np.isnan(line.get_xdata()).tolist() == [True] * 2 + [False] * 4


def test_the_page_of_an_import_keeps_a_file_s_text_as_text(tmp_path):
    fields = {"skin": smooth_noise(8, 1), "none": np.zeros_like(smooth_noise(8))}
    b = plain_b(read_chain(estimated(samples_of(fields, ROWS[1:3]))))
    bstats.write_report(b, tmp_path / "b.html", figures=tmp_path / "figures")
    page = (tmp_path / "b.html").read_text()
    assert escape("<b>dust</b>") in page
    assert "<b>dust" not in page
    assert "10-3 $ug/kg-dry$ &lt;i&gt;" in page
    names = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert {"single-obs-skin", "std-map-skin"} <= names
    assert not any("none" in name or "profiles" in name for name in names)


def test_a_balance_is_not_drawn_where_an_extra_has_no_variance(b):
    space = read_chain(b).space
    shown = np.isfinite(choice.blanked(space, b, "qrain", np.ones((2, 6)), 1))
    assert shown.tolist() == [[False] * 2 + [True] * 4] * 2
    assert choice.varying(space, b, ["none", "skin"]) == ["skin"]


def test_many_extras_are_shared_out_among_figures():
    rows = [tracer(f"x{n}") for n in range(39)]
    fields = dict.fromkeys(["t", *(row.name for row in rows)], np.zeros((1, 1)))
    space = samples_of(fields, rows)[0].space
    groups = choice.groups(space, fields, 12)
    assert [len(group) for group in groups] == [1, 10, 10, 10, 9]
    assert [name for group in groups for name in group] == list(fields)
    assert choice.detailed(space, fields) == ["t", "x0", "x13", "x25", "x38"]


@pytest.mark.parametrize("units", ["ug/kg-dryair", "1e-9 mol/mol", "10-6 kg", "kg/kg", "# m-3"])
def test_units_that_are_not_understood_are_left_as_they_are(units):
    assert style.typeset(units) == units
    assert style.typeset(units, 2) == f"({units})²"
