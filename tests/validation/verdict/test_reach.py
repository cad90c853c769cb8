from pathlib import Path

import pytest

from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from bstats.validation.verdict.verdict import verdict
from tests.report.known import by_name, estimated_from, known_chain, plain_b

pytestmark = pytest.mark.usefixtures("rough_figures")

RELEASE = Path(__file__).parents[2] / "release"


@pytest.mark.parametrize(
    ("geometry", "length"), [(Sphere(15), 2000e3), (Plane.cartesian(20, 20, 20e3), 300e3)]
)
def test_a_short_reach_and_a_false_reversal_warn_whatever_the_file_says(geometry, length):
    sound = estimated_from(known_chain(geometry, length), 24)
    figures = [name for name in sound.data_vars if name.startswith("sample_")]
    short = plain_b(known_chain(geometry, length / 4)).assign(sound[figures].data_vars)
    stale = {n.replace("sample", "implied"): sound[n] for n in figures}
    right, wrong = (by_name(verdict(b)) for b in (sound, short.assign(stale)))
    for name, variables in ("reach", "uvt"), ("wind_reversal", "uv"):
        assert (right[name]["status"], wrong[name]["status"]) == ("pass", "warn")
        assert {part[0] for part in wrong[name]["found"].split("; ")} == set(variables)


@pytest.mark.parametrize(
    ("name", "why"), [("cmc-plane", "estimate it again"), ("gsi-imported", "no figures of samples")]
)
def test_a_file_without_the_figures_skips_with_the_reason(name, why):
    found = by_name(verdict(RELEASE / "format_1" / f"{name}.nc"))
    for check in found["reach"], found["wind_reversal"]:
        assert (check["status"], why in check["found"]) == ("skip", True)
