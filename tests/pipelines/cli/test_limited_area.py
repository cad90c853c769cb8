"""Limited areas and the metoffice model, from files to figures."""

import json

import numpy as np
import pytest
import xarray as xr

from bstats.formats.b_file import figures_of, open_b, read_chain
from bstats.pipelines.cli import main
from tests.pipelines.cli import wrfout

MODELS = {
    "cmc": (),
    # The files' T follows ψ on its own level, which is no hydrostatic balance times a factor.
    "metoffice": ("--model", "metoffice", "--option", "balance=column"),
}


def run(*words):
    assert main([str(word) for word in words]) == 0


def assert_implied_std(b, tolerance):
    sample, implied = (figures_of(b, quantity) for quantity in ("sample_std", "implied_std"))
    for name in "u", "v", "t":
        assert implied[name].values == pytest.approx(sample[name].values, rel=tolerance), name


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wrf")
    wrfout.write_archive(folder, pairs=12)
    return folder


@pytest.fixture(scope="module", params=MODELS)
def b_path(request, archive, tmp_path_factory):
    path = tmp_path_factory.mktemp("b") / "B.nc"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bstats.covariance.diagnostics.implied._MOST_DRAWS", 24)
        run("estimate", archive, "-o", path, *MODELS[request.param], "--variables", "u,v,t,ps")
    return path


def test_a_known_b_is_recovered_from_wrfout(b_path):
    b = open_b(b_path)
    assert_implied_std(b, 0.1)
    assert b["sample_std_t"].values == pytest.approx(wrfout.T_STD, rel=0.06)
    assert b["sample_std_psi"].values == pytest.approx(wrfout.PSI_STD, rel=0.08)
    km = read_chain(b).space.geometry.spacing[0] / 1e3
    for source in "sample", "implied":
        for name in "psi", "chi", "t":
            lengths = b[f"{source}_length_scale_{name}"].values
            assert lengths.mean() == pytest.approx(wrfout.LENGTHS[name] * km, rel=0.05), name


def test_winds_are_rebuilt_from_the_potentials(archive, b_path):
    plane = read_chain(b_path).space.geometry
    later, earlier = (xr.load_dataset(path) for path in sorted(archive.glob("*/*01-03_*")))
    u, v = (later[name].values[0] - earlier[name].values[0] for name in "UV")
    wind = np.array([(u[..., 1:] + u[..., :-1]) / 2, (v[:, 1:] + v[:, :-1]) / 2])
    error = plane.winds(*plane.potentials(*wind)) - wind
    assert np.std(wind[..., 0]) > 0.7 * np.std(wind)
    assert np.sqrt(np.mean(error**2) / np.mean(wind**2)) < 0.02


def test_an_increment_at_one_edge_does_not_reach_the_other(b_path, tmp_path):
    output = tmp_path / "increment.nc"
    place = "--grid-point", 1, 28, "--level", 0.5
    run("single-obs", b_path, "--variable", "t", *place, "-o", output)
    increment = np.abs(xr.load_dataset(output)["t"].values)
    assert increment[..., 27, 0].max() == pytest.approx(0.5, rel=0.02)
    # A periodic domain would give over 0.9 of the peak there; sampling noise gives a little.
    assert increment[..., -3:].max() < 0.06 * increment.max()


def test_the_real_gfs_pairs(data, tmp_path, capsys):
    run("estimate", data / "real" / "thredds", "-o", tmp_path / "B.nc")
    assert "Only 2 samples" in capsys.readouterr().err
    run("show", tmp_path / "B.nc", "--json")
    summary = json.loads(capsys.readouterr().out)
    expected = [0.868, 0.935, 0.695, 0.789, 0.827, 1.028]
    assert summary["sample_std"]["t"] == pytest.approx(expected, rel=0.005)
    assert summary["implied_std"]["t"] == pytest.approx(expected, rel=0.03)


def test_metoffice_on_speedy_winter(data, tmp_path, monkeypatch):
    monkeypatch.setattr("bstats.covariance.diagnostics.implied._MOST_DRAWS", 40)
    run("estimate", data / "speedy-winter", "-o", tmp_path / "B.nc", "--model", "metoffice")
    run("check", tmp_path / "B.nc")
    assert_implied_std(open_b(tmp_path / "B.nc"), 0.15)
