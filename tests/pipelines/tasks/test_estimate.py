import json
import shutil

import numpy as np
import pytest
import xarray as xr

from bstats.covariance.core.matrices import to_correlation
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.formats.b_file import read_chain
from bstats.geometry import space
from bstats.pipelines.archive.synthetic import forecasts, write_archive
from bstats.pipelines.tasks.estimate import estimate
from tests.pipelines.helpers import assert_same_b, bstats, hole, rewrite
from tests.support import small_space


def shown(capsys, path):
    capsys.readouterr()
    assert bstats("show", path, "--json") == 0
    return json.loads(capsys.readouterr().out)


def test_speedy_winter(data, tmp_path, capsys):
    output = tmp_path / "B.nc"
    assert bstats("estimate", data / "speedy-winter", "--truncation", 30, "-o", output) == 0
    log = capsys.readouterr().err
    assert "Found 64 pairs" in log
    assert "8 forecasts have no partner" in log
    assert "speedy_2001021912_f024.nc" in log
    assert "lnq has no variance at sigma 0.025, sigma 0.095" in log
    assert "floor of ln q" in log

    found, expected = shown(capsys, output), json.loads((data / "speedy-winter.json").read_text())
    assert found["samples"] == expected["samples"]
    assert found["levels"] == pytest.approx(expected["levels"])
    for key in "sample_std", "sample_length_scale_km":
        for name, values in expected[key].items():
            assert found[key][name] == pytest.approx(values, rel=0.01)
    for name, values in expected["explained_variance"].items():
        assert found["explained_variance"][name] == pytest.approx(values, abs=0.01)
    for name in "u", "v", "t", "lnps":
        assert found["implied_std"][name] == pytest.approx(found["sample_std"][name], rel=0.15)
    b = xr.load_dataset(output)
    assert all(np.isfinite(values).all() for values in b.data_vars.values())
    ekman = b["chi_on_psi"].isel(level=-1).interp(latitude=[45, -45])
    assert ekman.values == pytest.approx([-0.22, 0.10], abs=0.01)


def test_era5_ensemble(data, tmp_path, capsys):
    source, output = data / "real/cfgrib/era5-levels-members.grib", tmp_path / "B.nc"
    options = ["--method", "ensemble", "--variables", "t", "--truncation", 30]
    assert bstats("estimate", source, *options, "-o", output) == 0
    log = capsys.readouterr().err
    assert "38% for t" in log
    assert "B leaves out wind, humidity, surface pressure" in log
    found = shown(capsys, output)
    assert (found["samples"], found["degrees_of_freedom"]) == (40, 36)
    assert found["sample_std"]["t"] == pytest.approx([0.1592, 0.2736], rel=0.01)
    assert found["kept_share"]["t"] == pytest.approx([0.41, 0.38], abs=0.01)


def test_a_known_b_comes_back(tmp_path):
    truth = synthetic_chain(small_space(15), 1200e3)
    write_archive(tmp_path / "archive", truth, 100)
    assert bstats("estimate", tmp_path / "archive", "-o", tmp_path / "B.nc") == 0
    found = read_chain(tmp_path / "B.nc")

    # 99 degrees of freedom and about ten independent points along a row: 2% for one σ.
    for name in truth.blocks[3].variables:
        ratio = found.blocks[3].std(name) / truth.blocks[3].std(name)
        assert np.sqrt(np.mean((ratio - 1) ** 2)) < 0.05, name
        bands, true_bands = (chain.blocks[4].covariances(name) for chain in (found, truth))
        np.testing.assert_allclose(bands, true_bands, atol=0.025)
        np.testing.assert_allclose(
            to_correlation(bands[3:10].sum(0)), to_correlation(true_bands[3:10].sum(0)), atol=0.04
        )
    ekman, true_ekman = (chain.blocks[1].coefficients("chi", "psi") for chain in (found, truth))
    assert np.sqrt(np.mean((ekman - true_ekman) ** 2)) < 0.03
    draw = truth.draw(np.random.default_rng(1))
    inner = truth.blocks[0].inner_shapes(truth.state.shapes)
    psi = truth.space.geometry.to_grid(truth.space.geometry.potentials(draw["u"], draw["v"])[0])
    fields = {name: np.zeros(shape) for name, shape in inner.items()} | {"psi": psi}
    balanced, true_balanced = (chain.blocks[2].forward(fields) for chain in (found, truth))
    for name in "t", "lnps":
        assert np.std(balanced[name] - true_balanced[name]) < 0.1 * np.std(true_balanced[name])


def add_bias(folder, pattern, size=1.0):
    def change(forecast):
        shape = (
            size * np.cos(np.radians(forecast.latitude)) * np.sin(np.radians(forecast.longitude))
        )
        for name, values in {"u": 3 * shape, "v": -shape, "t": 2 * shape + size}.items():
            forecast[name].values += values.values
        forecast["q"].values *= np.exp(0.1 * shape.values)
        forecast["ps"].values *= np.exp(1e-3 * shape.values)

    for path in folder.glob(pattern):
        rewrite(path, change)


def test_a_constant_bias_changes_nothing(archive, reference, tmp_path):
    biased = shutil.copytree(archive, tmp_path / "biased")
    add_bias(biased, "*_f048.nc")
    # The files are in single precision.
    assert_same_b(estimate(biased), reference, 1e-3)


def test_a_bias_of_one_cycle_needs_the_mean_by_cycle(archive, tmp_path):
    biased = shutil.copytree(archive, tmp_path / "biased")
    add_bias(biased, "*12_f048.nc")
    by_cycle = estimate(archive, mean_by_cycle=True)
    assert by_cycle.attrs["degrees_of_freedom"] == 4
    assert_same_b(estimate(biased, mean_by_cycle=True), by_cycle, 1e-3)
    assert (estimate(biased)["sample_std_t"] > 1.3 * by_cycle["sample_std_t"]).all()


def test_sample_std_is_the_direct_one(archive, reference):
    files = list(forecasts(synthetic_chain(small_space(10), 1500e3), 6))
    u = np.array([late.u - early.u for early, late in zip(files[::2], files[1::2], strict=True)])
    weights = np.polynomial.legendre.leggauss(u.shape[2])[1] / 2
    expected = np.sqrt(u.var(axis=0, ddof=1).mean(axis=2) @ weights)
    np.testing.assert_allclose(reference["sample_std_u"], expected, rtol=1e-5)


def test_single_precision_fields_change_b_by_little(archive, reference, monkeypatch):
    monkeypatch.setattr(space, "_SINGLE_PRECISION_VALUES", 0)
    single = estimate(archive)
    assert not single["control_std_t"].equals(reference["control_std_t"])
    assert_same_b(single, reference, 1e-4)


def test_scaling_is_recorded_and_applied(archive, reference):
    scaled = estimate(archive, scaling=0.25)
    assert scaled.attrs["scaling"] == 0.25
    np.testing.assert_allclose(scaled["implied_std_t"], reference["implied_std_t"] / 2, rtol=1e-6)
    np.testing.assert_allclose(scaled["sample_std_t"], reference["sample_std_t"])


def test_the_b_file_describes_itself(reference):
    assert reference.attrs["format_version"] == 1
    assert reference["valid_time"].values[0] == "2000-01-03T00:00:00"
    assert json.loads(reference.attrs["settings"])["leads"] == [48, 24]
    for name, variable in reference.data_vars.items():
        assert {"long_name", "units"} <= variable.attrs.keys(), name


@pytest.mark.parametrize(
    ("spoil", "arguments", "words"),
    [
        (
            lambda d: rewrite(d / "synthetic_2000010200_f048.nc", hole),
            [],
            ["2000010200_f048", "NaN"],
        ),
        (lambda d: [path.unlink() for path in d.glob("*f048.nc")], [], ["24 h", "48 h"]),
        (lambda d: None, ["--end", "2000-01-03T00"], ["Too few samples: 1"]),
        (lambda d: None, ["--model", "cnc"], ["Did you mean 'cmc'"]),
        (lambda d: None, ["--option", "smooth=3"], ["Did you mean 'smoothing'"]),
        (lambda d: None, ["--truncation", 100], ["--truncation 15 or less"]),
        (lambda d: None, ["--workers", 0], ["--workers", "1 or more"]),
    ],
)
def test_mistakes_get_one_message_and_spare_the_old_output(
    archive, tmp_path, capsys, spoil, arguments, words
):
    folder = shutil.copytree(archive, tmp_path / "archive")
    spoil(folder)
    output = tmp_path / "B.nc"
    output.write_text("earlier")
    assert bstats("estimate", folder, *arguments, "-o", output) == 1
    message = capsys.readouterr().err.partition("bstats: error:")[2]
    assert all(word in message for word in words), message
    assert output.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["B.nc", "archive"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["files", "--separable"], "--option NAME=VALUE"),
        (["files", "--truncaton", 30], "The nearest option is --truncation"),
        (["--variables", "t", "files"], "before any option that takes a list"),
    ],
)
def test_a_slip_on_the_command_line_is_told_its_cure(capsys, arguments, words):
    assert bstats("estimate", *arguments, "-o", "B.nc") == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    "command", [["sample"], ["single-obs", "--variable", "ps", "--lat", 0, "--lon", 0]]
)
def test_no_command_overwrites_its_b(reference, tmp_path, capsys, command):
    reference.to_netcdf(tmp_path / "B.nc")
    assert bstats(command[0], tmp_path / "B.nc", *command[1:], "-o", tmp_path / "B.nc") == 1
    assert "one of the inputs" in capsys.readouterr().err


def test_an_input_is_never_overwritten(archive, tmp_path, capsys):
    folder = shutil.copytree(archive, tmp_path / "archive")
    target = next(folder.iterdir())
    assert bstats("estimate", folder, "-o", target) == 1
    assert "one of the inputs" in capsys.readouterr().err
    assert target.read_bytes() == (archive / target.name).read_bytes()


def test_files_that_are_no_b_are_refused(archive, reference, tmp_path, capsys):
    reference.assign_attrs(format_version=99).to_netcdf(tmp_path / "newer.nc")
    reference.drop_vars("control_std_t").to_netcdf(tmp_path / "edited.nc")
    (tmp_path / "text.nc").write_text("no")
    cases = {
        tmp_path / "newer.nc": "Upgrade bstats",
        tmp_path / "edited.nc": "lacks 'control_std_t'",
        tmp_path / "text.nc": "not a NetCDF file",
        tmp_path / "absent.nc": "does not exist",
        next(archive.iterdir()): "not a B file",
    }
    for path, words in cases.items():
        assert bstats("check", path) == 1
        assert words in capsys.readouterr().err
