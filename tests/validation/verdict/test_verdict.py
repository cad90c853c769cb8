import json

import numpy as np
import pytest

import bstats
from bstats.covariance.blocks.winds import Winds
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.pipelines.cli import main
from bstats.validation.calibration.rescaled import rescale
from bstats.validation.calibration.results import FORMAT as CALIBRATION
from bstats.validation.verdict.verdict import verdict
from tests.report.known import (
    by_name,
    estimated,
    estimated_from,
    known_chain,
    not_passed,
    plain_b,
    temperature_chain,
    times,
)
from tests.support import draw_samples, small_space

pytestmark = pytest.mark.usefixtures("rough_figures")

MASS = ("t_on_balanced_mass", "lnps_on_balanced_mass")


def test_a_sound_b_passes_every_check_that_applies(sound_b):
    result = verdict(sound_b)
    assert (result["status"], not_passed(result)) == ("pass", {})
    skipped = {check["name"] for check in result["checks"] if check["status"] == "skip"}
    assert skipped == {"kept_share"}
    assert all(check["advice"] and check["wanted"] for check in result["checks"])


@pytest.mark.parametrize(
    ("names", "check", "words"),
    [
        (MASS, "balance_sign", "low pressure"),
        (MASS[:1], "balance_sign", "cold layer"),
        (("chi_on_psi",), "friction_sign", "inflow"),
    ],
)
def test_a_flipped_balance_fails_for_that_reason_alone(sound_b, names, check, words):
    result = verdict(times(sound_b, -1, *names))
    size = {"geostrophy": "fail"} if check == "balance_sign" else {}
    assert (result["status"], not_passed(result)) == ("fail", {check: "fail"} | size)
    assert words in by_name(result)[check]["found"]


def test_one_flipped_hemisphere_is_named(sound_b):
    flips = np.sign(sound_b["latitude"].values)[:, None]
    found = by_name(verdict(times(sound_b, flips, "chi_on_psi")))["friction_sign"]
    assert found["status"] == "fail"
    assert "southern" in found["found"]


@pytest.mark.parametrize("model", ["ecmwf", "gsi", "metoffice"])
def test_an_archive_with_reversed_winds_fails_under_other_models(model):
    samples = draw_samples(known_chain(), 12)
    reversed_winds = [s.replace({"u": -s.grid("u"), "v": -s.grid("v")}) for s in samples]
    sound, faulty = (by_name(verdict(estimated(s, model))) for s in (samples, reversed_winds))
    assert sound["balance_sign"]["status"] == "pass"
    assert faulty["balance_sign"]["status"] == "fail"


@pytest.mark.parametrize("latitude", [45, -45])
def test_the_sign_holds_on_a_plane_in_either_hemisphere(latitude):
    b = plain_b(known_chain(Plane.cartesian(14, 16, 100e3, latitude), 250e3))
    assert not_passed(verdict(b)) == {}
    assert not_passed(verdict(times(b, -1, *MASS))) == {
        "balance_sign": "fail",
        "geostrophy": "fail",
    }


def test_balance_is_not_judged_on_the_equator_or_without_wind():
    tropical = plain_b(known_chain(Plane.cartesian(10, 10, 100e3, 0), 200e3))
    for b, why in (tropical, "equator"), (plain_b(temperature_chain(small_space(5))), "no wind"):
        check = by_name(verdict(b))["balance_sign"]
        assert (check["status"], check["value"]) == ("skip", None)
        assert why in check["found"]


def test_no_balance_fails_and_is_not_taken_for_a_wrong_sign(sound_b):
    result = verdict(times(sound_b, 0, *MASS, "chi_on_psi"))
    assert (result["status"], by_name(result)["balance_strength"]["status"]) == ("fail", "warn")
    assert by_name(result)["geostrophy"]["status"] == "fail"
    assert by_name(result)["balance_sign"]["status"] == "skip"
    assert by_name(result)["friction_sign"]["status"] == "skip"


def test_three_pairs_warn():
    result = verdict(estimated_from(known_chain(), 3))
    check = by_name(result)["sample_size"]
    assert (result["status"], check["status"], check["value"]) == ("warn", "warn", 2)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_an_edited_sigma_warns_with_the_variable_and_the_factor(sound_b, factor):
    result = verdict(times(sound_b, factor, "control_std_lnq"))
    check = by_name(result)["implied_std"]
    assert not_passed(result) == {"implied_std": "warn", "regional_std": "warn"}
    assert "lnq" in check["found"]
    assert check["value"] == pytest.approx(2, rel=0.12)


def test_a_factor_of_three_fails_and_every_variable_that_is_out_is_named(sound_b):
    edited = times(times(sound_b, 0.28, "control_std_lnq"), 2, "control_std_t")
    check = by_name(verdict(edited))["implied_std"]
    assert check["status"] == "fail"
    assert [part.split()[2] for part in check["found"].split("; ")] == ["lnq", "t"]


def test_the_factor_that_a_calibration_found_does_not_fail():
    b = estimated_from(temperature_chain(small_space(8), 2.0), 30)
    found = {"background_std": 0.25, "implied_std": 1.0, "observations": 500, "group_position": 0.0}
    groups = {name: ("group", [value]) for name, value in found.items()}
    calibration = Space.from_dataset(b).to_dataset().assign(groups).assign_attrs(format=CALIBRATION)
    result = verdict(rescale(b, calibration.assign(group_variable=("group", ["t"]))))
    assert (result["status"], by_name(result)["implied_std"]["status"]) == ("warn", "warn")
    assert by_name(result)["implied_std"]["value"] > 3


def test_parameters_that_are_not_finite_get_a_failing_verdict(sound_b):
    result = verdict(times(sound_b, np.nan, "control_std_t"))
    assert (result["status"], not_passed(result)) == ("fail", {"finite_parameters": "fail"})


@pytest.mark.parametrize("name", ["sample_row_std_t", "sample_std_lower_t", "sample_correlation_t"])
def test_figures_of_the_samples_that_are_not_finite_fail_by_name(sound_b, name):
    result = verdict(times(sound_b, np.nan, name).assign(sampled_days=30.0))
    assert not_passed(result) == {"finite_figures": "fail"}
    assert name in by_name(result)["finite_figures"]["found"]


def test_damaged_error_bars_get_a_message_and_a_page(sound_b, tmp_path):
    b = times(sound_b, np.nan, "sample_std_lower_t").assign(sampled_days=30.0)
    with pytest.raises(bstats.BstatsError, match="sample_std_t or its error bars"):
        bstats.summarise(b)
    assert bstats.write_report(b, tmp_path / "page.html")["status"] == "fail"


@pytest.mark.parametrize("model", ["cmc", "waveband"])
def test_advice_never_names_the_model_or_an_option_in_use(sound_b, model):
    options = {"balance": True, "rescale": True, "smoothing": 0.0, "separable": True}
    b = sound_b.assign_attrs(model=model, settings=json.dumps({"options": options}))
    advice = " ".join(check["advice"] for check in verdict(b)["checks"])
    assert "separable=false" in advice
    assert "--model" in advice
    assert not any(used in advice for used in (model, "balance=", "rescale", "smoothing"))


def test_one_sigma_for_the_globe_warns_where_errors_are_regional():
    space = small_space(10)
    std = np.where(space.geometry.row_latitudes < -30, 0.4, 1.0)
    result = verdict(estimated_from(temperature_chain(space, std), 30, bins="domain"))
    assert not_passed(result) == {"regional_std": "warn"}
    assert "°S" in by_name(result)["regional_std"]["found"]


@pytest.mark.parametrize(
    ("scaling", "wanted"), [(0.5, {}), (9, {"scaling": "warn"}), (0.01, {"scaling": "warn"})]
)
def test_only_a_strange_scaling_warns(sound_b, scaling, wanted):
    assert not_passed(verdict(sound_b.assign_attrs(scaling=scaling))) == wanted


def test_an_outlying_sample_is_named():
    samples = draw_samples(temperature_chain(small_space(10)), 30)
    samples[6] = samples[6].replace({"t": 4 * samples[6].grid("t")})
    check = by_name(verdict(estimated(samples)))["outlying_dates"]
    assert (check["status"], check["value"]) == ("warn", 1)
    assert "number 7" in check["found"]
    assert "t at sigma 0." in check["found"]


def test_a_level_without_variance_is_no_fault():
    chain = temperature_chain(small_space(10), [[0], [1], [1], [1]])
    assert not_passed(verdict(estimated_from(chain, 30))) == {}


def test_a_wrong_adjoint_fails(sound_b, monkeypatch):
    right = Winds.adjoint
    monkeypatch.setattr(Winds, "adjoint", lambda self, f: right(self, f | {"u": 1.01 * f["u"]}))
    assert not_passed(verdict(sound_b))["adjoints"] == "fail"


def test_the_sign_is_judged_on_levels_of_unknown_pressure():
    b = plain_b(known_chain()).assign_attrs(level_kind="model")
    assert by_name(verdict(b))["balance_sign"]["status"] == "pass"
    assert by_name(verdict(times(b, -1, *MASS)))["balance_sign"]["status"] == "fail"


def test_friction_is_not_judged_above_the_boundary_layer():
    chain = known_chain(levels=Levels("pressure", (200, 300, 500)))
    assert by_name(verdict(plain_b(chain)))["friction_sign"]["status"] == "skip"


def test_a_batch_job_gets_strict_json_and_the_exit_status_it_asks_for(tmp_path, capsys):
    path = str(tmp_path / "B.nc")
    estimated_from(temperature_chain(small_space(5)), 3).to_netcdf(path)
    assert main(["report", path, "--json", "--fail-on", "fail"]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (printed["format"], printed["status"]) == ("bstats verdict", "warn")
    keys = ["name", "title", "status", "value", "bound", "found", "wanted", "advice"]
    assert all(list(check) == keys for check in printed["checks"])
    assert main(["report", path, "--fail-on", "warn"]) == 3
    assert "Add dates" in capsys.readouterr().out
