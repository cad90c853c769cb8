import numpy as np
import pytest

from bstats.covariance.core.chain import Chain
from bstats.covariance.core.sample import Sample
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.validation.geostrophy import GeostrophyMeter
from bstats.validation.verdict.verdict import verdict
from tests.report.known import by_name, known_chain, plain_b, times

pytestmark = pytest.mark.usefixtures("rough_figures")

MASS = ("t_on_balanced_mass", "lnps_on_balanced_mass")
PRESSURES = (200, 300, 400, 500, 700, 850, 1000)


def measured(latitude, *waves):
    """Of waves along x, each with its number of half waves, its wind and its share of the mass."""
    plane, levels = Plane.cartesian(40, 40, 75e3, latitude), Levels("pressure", PRESSURES)
    space = Space(plane, levels, ("u", "v", "t", "ps"))
    f, height = 2 * 7.292e-5 * np.sin(np.radians(latitude)), np.log(1000 / np.array(PRESSURES))
    fields = dict.fromkeys(("psi", "t", "ps"), 0)
    for count, wind, share in waves:
        k = count * np.pi / 3e6
        psi = wind / k * np.cos(k * 75e3 * (np.arange(40) + 0.5)) * np.ones((1, 40, 1))
        fields["psi"] += psi * (1 + height + height**2)[:, None, None]
        fields["t"] += share * f * psi * (1 + 2 * height)[:, None, None] / 287.05
        fields["ps"] += share * f * psi * 1.25  # The density of air at the ground.
    meter = GeostrophyMeter(Chain(space, space.variables, ()))
    return meter.result([meter.products(Sample(space, fields))] * 2)


@pytest.mark.parametrize(("latitude", "share"), [(45, 1), (-60, 1), (45, 0.1)])
def test_a_wave_has_the_size_that_it_was_given_whatever_short_waves_do(latitude, share):
    found = measured(latitude, (2, 1, share), (20, 1, -5))
    sizes = {link.variable: link.size for link in found.links}
    assert sizes == pytest.approx({"t": share, "ps": share}, rel=0.02)


def test_a_wind_of_short_waves_is_not_judged_however_wide_the_domain():
    assert "little of B's wind" in measured(45, (2, 1, 0), (20, 5, 0)).obstacle


@pytest.mark.parametrize(("name", "factor"), [("lnps", 0.1), ("t", 6)])
def test_a_link_of_the_wrong_size_fails_and_is_named(name, factor):
    b = times(plain_b(known_chain()), factor, f"{name}_on_balanced_mass")
    check = by_name(verdict(b))["geostrophy"]
    assert check["status"] == "fail"
    assert {part.split()[1] for part in check["found"].split("; ")} == {name}


@pytest.mark.parametrize(
    ("spacing", "latitude", "status", "words"),
    [(150e3, 50, "fail", "0.0"), (3e3, 50, "skip", "km wide"), (150e3, 12, "skip", "equator")],
)
def test_no_balance_fails_only_where_there_should_be_one(spacing, latitude, status, words):
    chain = known_chain(Plane.cartesian(14, 16, spacing, latitude), 2.5 * spacing)
    result = verdict(times(plain_b(chain), 0, *MASS))
    check = by_name(result)["geostrophy"]
    assert (check["status"], result["status"] == "fail") == (status, status == "fail")
    assert words in check["found"]
