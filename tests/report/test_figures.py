"""The numbers behind the figures, against what is known of a B."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from bstats.covariance.core.matrices import to_correlation
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.sphere import Sphere
from bstats.report import axes, dates, style
from bstats.report.increments import Increment
from bstats.report.maps import View
from bstats.report.suite import default_cases
from bstats.report.variances import effective_std
from bstats.validation.single_obs import single_obs_of
from bstats.validation.structure import measure_structure
from tests.report.known import known_chain, temperature_chain
from tests.support import small_space

pytestmark = pytest.mark.usefixtures("rough_figures")


def test_draws_recover_vertical_correlations_at_every_scale():
    structure = measure_structure(temperature_chain(small_space(15), 2.0, 0.6))
    wanted = 0.6 ** np.abs(np.subtract.outer(range(4), range(4)))
    np.testing.assert_allclose(structure.vertical["t"], 4 * wanted, atol=0.2)
    assert len(structure.scales) == 3
    np.testing.assert_allclose(to_correlation(structure.by_scale["t"]), [wanted] * 3, atol=0.15)


def test_shares_are_those_built_into_the_chain():
    chain = known_chain()
    structure, ekman = measure_structure(chain), chain.blocks[1].coefficients("chi", "psi").T
    balanced, left = (ekman * chain.blocks[3].std("psi")) ** 2, chain.blocks[3].std("chi") ** 2
    error = structure.unbalanced_share["chi"] - left / (left + balanced)
    assert np.sqrt(np.mean(error**2)) < 0.03
    # Aloft, ψ and χ have the same spectrum and σ in a ratio of about 3 × 0.9.
    top = structure.divergent_share[0] @ chain.space.row_weights
    assert top == pytest.approx(1 / (1 + 2.7**2), abs=0.03)


def test_effective_sigma_is_what_the_analysis_meets_between_levels():
    chain = temperature_chain(small_space(8, Levels("pressure", (400, 900))), [[1], [2]], 0.3)
    covariances = np.array([[1, 0.6], [0.6, 4]])
    met = single_obs_of(chain, "t", 10, 20, "600hPa").attrs["background_error"]
    ends_and_middle = effective_std(covariances, np.array([0, 0.5, 1]))[0]
    np.testing.assert_allclose(ends_and_middle, [1, met, 2], rtol=1e-3)


def test_winds_are_turned_to_the_map_across_a_pole():
    sphere = Sphere(10)
    latitude, longitude = np.radians(sphere.grid.points())
    # Rotation about an axis in the equator's plane: straight across the pole, along 0° and 180°.
    u, v = -np.sin(latitude) * np.sin(longitude), -np.cos(longitude)
    view = View.around(sphere, 88, 0, 600e3)
    along_x, along_y = view.winds(u[None], v[None], *np.meshgrid(view.x[::5], view.y[::5]))
    np.testing.assert_allclose(along_x, 0, atol=0.01)
    np.testing.assert_allclose(along_y, -1, atol=0.01)


@pytest.mark.parametrize(
    ("geometry", "place"), [(Sphere(8), (-50, 179)), (Plane.cartesian(12, 14, 100e3), (47, 3))]
)
def test_the_map_is_centred_on_the_observation(geometry, place):
    chain = temperature_chain(small_space(geometry=geometry))
    result = single_obs_of(chain, "t", *place, 0.5)
    increment = Increment(chain.space, result)
    at_origin = increment.view.scalar(increment.field("t"), np.zeros(1), np.zeros(1))
    assert at_origin[increment.level("t"), 0] == pytest.approx(result.attrs["solver"], rel=1e-6)


def test_the_usual_cases_avoid_levels_without_variance_and_a_missing_equator():
    chain = temperature_chain(small_space(5), [[1], [0], [1], [1]])
    assert [case.level for case in default_cases(chain, measure_structure(chain))] == [0.75, 0.75]
    for latitude, names in (45, 1), (3, 2):
        chain = temperature_chain(small_space(geometry=Plane.cartesian(12, 8, 1e5, latitude)))
        assert len(default_cases(chain, measure_structure(chain))) == names


@pytest.mark.parametrize("values", [[-0.2, 3.7], [1e-9], [-4e6, 0], [0.0], [np.nan, 0.5]])
def test_signed_scales_are_centred_and_cover_their_values(values):
    edges = style.centred(values).edges
    np.testing.assert_allclose(edges, -edges[::-1])
    assert len(edges) % 2 == 0
    assert edges[-1] >= np.nanmax(np.abs(values))


@pytest.mark.parametrize(
    ("units", "printed"),
    [
        ("m s-1", "m s⁻¹"),
        ("kg kg-1", "kg kg⁻¹"),
        ("1", ""),
        ("1 / (m2 s-2)", "m⁻² s²"),
        ("m2 s-1 / (m2 s-2)", "s"),
        ("(m s-1)^2", "m² s⁻²"),
    ],
)
def test_units_are_typeset(units, printed):
    assert style.typeset(units) == printed


def test_137_hybrid_levels_are_evenly_spaced_and_labelled_by_pressure():
    pressure = 1e5 * np.linspace(0.04, 1, 137) ** 3.5
    levels = Levels("hybrid", tuple(range(1, 138)), tuple(pressure), (0.0,) * 137)
    space, panel = small_space(3, levels), Figure().subplots()
    axes.profile(panel, space, "t", pressure)
    labels = [100 * float(label.get_text()) for label in panel.get_yticklabels()]
    assert len(labels) >= 5
    np.testing.assert_allclose(np.interp(panel.get_yticks(), range(137), pressure), labels, 0.02)
    assert panel.yaxis_inverted()


def test_the_members_of_one_date_are_named_by_what_tells_them_apart(sound_b):
    paths = [f"/runs/m{index:02}/wrfout_d01_0001-01-01_01:00:00" for index in range(40)]
    b = sound_b.assign_coords(member=("sample", paths), valid_time=("sample", ["0001-01-01"] * 40))
    (plate,) = dates.plates(b, known_chain())
    assert [text.get_text() for text in plate.figure.axes[0].get_xticklabels()][:2] == [
        "m00",
        "m06",
    ]
    assert "season" not in plate.caption
