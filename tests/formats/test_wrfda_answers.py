"""What WRFDA does with a file: its own answers, and what an export says of them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats import export_b, single_obs
from bstats.covariance.balance import regressions_of
from bstats.covariance.blocks.wrfda_sweeps import lengths
from bstats.covariance.core.sample import Sample
from bstats.covariance.models import find_model, parse_options
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain
from bstats.formats.export import export_obstacles
from bstats.formats.wrfda.file import read_be_dat
from bstats.geometry.grids import MapGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.pipelines import import_b
from bstats.validation.single_obs import grid_point
from tests.formats import known, readers
from tests.support import as_b, fit_model

FORMAT_1 = Path(__file__).parents[1] / "release/format_1"
STATE = "u", "v", "t", "rh", "ps"
ROWS, COLUMNS, DX = 24, 28, 3e3


@pytest.mark.parametrize("cv_options", [5, 7])
def test_an_imported_file_answers_as_wrfda_did(data, cv_options):
    folder = data / f"wrfda/cv{cv_options}_domain_rim0"
    b = import_b(folder / "be.dat", format="wrfda", like=data / "wrfda/fg")
    chain, cases = read_chain(b), json.loads((folder / "wrfda.json").read_text())["cases"]
    cases = [case for case in cases if case["observed"] in ("t", "u", "v", "q")]
    assert len(cases) >= 4
    for case in cases:
        i, j, k = case["i"], case["j"], case["k"]
        place = *grid_point(chain, i, j), chain.space.levels.values[-k]
        found = single_obs(b, case["observed"], *place, case["innovation"], case["error"])
        assert found.attrs["cost"] == pytest.approx(case["J"], rel=0.005)
        for name, lines in case["increments"].items():
            field = found[name].values.reshape(-1, *chain.space.geometry.shape)[::-1]
            level = field[min(k, len(field)) - 1]
            ours = {"row": level[j - 1], "column": level[:, i - 1]}
            ours["vertical"] = field[:, j - 1, i - 1]
            peak = max(np.abs(line).max() for line in lines.values())
            for key, line in lines.items():
                assert_allclose(ours[key], line, atol=0.02 * peak + 1e-12, err_msg=name)


def waves(rng, length):
    """A field of unit variance with a Gaussian correlation, and its slopes along x and y."""
    y, x = np.indices((ROWS, COLUMNS))[..., None]
    k, phase = rng.standard_normal((2, 40)) / length, rng.uniform(0, 2 * np.pi, 40)
    angle = k[0] * x + k[1] * y + phase
    return np.array([np.cos(angle).sum(-1), *(-np.sin(angle) @ k.T).transpose(2, 0, 1)]) / 20**0.5


@pytest.fixture(scope="module")
def stormy():
    """ψ is alike on all levels at large scales, and the middle one has small eddies besides.

    Half of T's variance is larger than the domain.
    """
    rng, samples = np.random.default_rng(0), []
    space = Space(Plane.cartesian(ROWS, COLUMNS, DX), known.SIGMA, STATE, pseudo_rh=True)
    for index in range(40):
        broad = np.array([1, 1.1, 1.2])[:, None, None, None] * waves(rng, 5.0) * 5
        psi = broad + [share * waves(rng, 1.5) for share in (0.2, 3, 0.2)]
        scalars = [[waves(rng, 2.0)[0] + waves(rng, 200.0)[0] for _ in range(3)] for _ in range(3)]
        t, rh, ps = np.array(scalars)
        fields = {"u": -psi[:, 2], "v": psi[:, 1], "t": t, "rh": 0.1 * rh, "ps": 50 * ps[:1]}
        samples.append(Sample(space, fields, 1.0, index // 10, index))
    return samples


@pytest.fixture(scope="module")
def b(stormy):
    return as_b(*fit_model(stormy, "wrfda"), model="wrfda")


def variances_in_the_middle(b, name):
    chain, found = read_chain(b), []
    _, rows, columns = chain.state.shapes[name]
    for level in range(chain.space.count(name)):
        spike = chain.state.zeros()
        spike[name][level, rows // 2, columns // 2] = 1
        found.append(np.sum(chain.control.flatten(chain.adjoint(spike)) ** 2))
    return np.array(found)


@pytest.mark.parametrize("size", [None, (60, 50)])
def test_wrfda_has_the_samples_variance_on_every_level(stormy, b, tmp_path, size):
    """An imported file is filtered as WRFDA does it, with no allowance for the edges."""
    export_b(b, tmp_path / "be.dat", format="wrfda", size=size)
    back = import_b(tmp_path / "be.dat", format="wrfda", dx=DX)
    for names in ("u", "v"), ("t",), ("rh",), ("ps",):
        sampled = sum(b[f"sample_std_{name}"].values ** 2 for name in names)
        found = sum(variances_in_the_middle(back, name) for name in names)
        assert_allclose(found**0.5, sampled**0.5, rtol=0.03)
    for modes in read_be_dat(tmp_path / "be.dat").modes.values():
        assert (np.diff(modes.values) <= 0).all()
        assert_allclose(modes.vectors @ modes.vectors.T, np.eye(len(modes.values)), atol=1e-12)


def test_a_correlation_reaches_further_than_its_gradient_says(b):
    chain = read_chain(b)
    spike = chain.state.zeros()
    spike["t"][1, 12, 14] = 1
    row = chain.multiply(spike)["t"][1, 12, 14:]
    scale = 1e3 * b["sample_length_scale_t"].values[1] / (np.sqrt(3) * DX)
    by_gradient = lengths.modelled((ROWS, COLUMNS), np.array(scale))
    # Each level is one mode here, whose one length cannot have both the peak and the tail.
    assert row[8] / row[0] > 2 * by_gradient[lengths.lags(ROWS).tolist().index(8)]
    assert row[3] / row[0] < 0.85


def test_a_gaussian_psi_keeps_the_scale_of_its_gradient():
    """Stations would make it longer, as the filter is more peaked than a Gaussian."""
    rng, samples = np.random.default_rng(0), []
    space = Space(Plane.cartesian(ROWS, COLUMNS, DX), Levels("sigma", (0.5,)), ("u", "v"))
    for index in range(80):
        psi = waves(rng, 4.0)[:, None]
        samples.append(Sample(space, {"u": -psi[2], "v": psi[1]}, 1.0, index // 20, index))
    steps = fit_model(samples, "wrfda")[0].blocks[-1].steps("psi")
    assert_allclose(steps, 4 / np.sqrt(3), rtol=0.1)


def test_the_namelist_keeps_all_modes_and_rows(stormy, b, tmp_path):
    by_row = known.fitted_b(stormy[:4], "wrfda", cv_options=6, bins="latitude")
    for one, cv_options, rows in (b, "5", ".false."), (by_row, "6", ".true."):
        text = export_b(one, tmp_path / "be.dat", format="wrfda")["namelist_text"]
        groups = {
            name: dict(re.findall(r"(\w+) = (\S+),", body))
            for name, body in re.findall(r"&(\w+)\n(.*?)\n/", text, re.DOTALL)
        }
        assert groups["wrfvar7"]["cv_options"] == cv_options
        assert groups["wrfvar11"] == {"lat_stats_option": rows}
        assert {groups["wrfvar13"][f"max_vert_var{n}"] for n in range(1, 6)} == {"100.0"}
        factors = [value for key, value in groups["wrfvar13"].items() if key.endswith("_factor")]
        assert factors == ["1.0"] * {"5": 3, "6": 9}[cv_options]
        assert groups["domains"] == {"e_we": "29", "e_sn": "25", "e_vert": "4"}


def test_export_says_how_far_it_is_from_the_samples(b, tmp_path):
    def said(b):
        return export_b(b, tmp_path / "be.dat", format="wrfda")

    exact = b.assign({f"implied_std_{n}": b[f"sample_std_{n}"] for n in STATE})
    assert said(exact)["notes"] == []
    result = said(exact.assign(implied_std_v=exact.implied_std_v * [0.7, 1, 1.1]))
    assert "is 0.70 to 1.10 for v of" in result["notes"][0]
    assert "1.00 for u, 0.70 to 1.10 for v" in result["namelist_text"]


def test_a_box_needs_the_size_of_the_domain(b, tmp_path):
    boxed = b.assign_attrs(settings=json.dumps({"box": [40, 50, 0, 10], "levels": ["0.2"]}))
    alone, sized = (
        " ".join(export_b(boxed, tmp_path / "be.dat", format="wrfda", size=size)["notes"])
        for size in (None, (50, 60))
    )
    assert "28 × 24 points, and WRFDA refuses" in alone
    assert "--box" not in sized
    assert "has 3 levels, and WRFDA refuses" in sized


WHOLE = Space(Plane.cartesian(8, 8, DX), Levels("sigma", (0.25, 0.7, 0.95)), STATE)


@pytest.mark.parametrize(
    ("change", "settings", "said"),
    [
        ({}, {}, None),
        ({}, {"levels": ["0.1-1"]}, None),
        ({"levels": WHOLE.levels.select([1, 2])}, {"levels": ["0.7-1"]}, "--levels"),
        ({}, {"box": [40, 50, 0, 10], "rim": 1}, "10 × 10"),
        ({"variables": ("t", "rh")}, {}, "needs u, v, ps"),
        ({"variables": ("u", "v", "t", "ps")}, {}, "needs rh"),
        ({"geometry": Sphere(5)}, {}, "limited area"),
    ],
)
def test_obstacles_are_known_before_the_fit(change, settings, said):
    chain = find_model("wrfda").build(replace(WHOLE, **change), parse_options("wrfda", {}))
    found = export_obstacles("wrfda", chain, settings)
    assert [said in text for text in found] == [True] * bool(said)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("wrfda", "15% too large.*bstats estimate"),
        ("wrfda-gen-be", "The file is gen_be's.*bstats estimate"),
        ("wrfda-imported", "The file is right.*bstats import"),
    ],
)
def test_a_b_of_format_1_is_exported_as_it_was_with_its_faults_named(tmp_path, name, said):
    result = export_b(FORMAT_1 / f"{name}.nc", tmp_path / "be.dat", format="wrfda")
    assert re.search(said, " ".join(result["notes"]))
    old = read_chain(FORMAT_1 / f"{name}.nc").blocks[-1]
    written = readers.read_wrfda(tmp_path / "be.dat").modes["psi"].s
    assert_allclose(written, old.scales("psi") / old.grid_length)


def test_other_layouts_are_named(b, tmp_path):
    export_b(b, tmp_path / "be.dat", format="wrfda")
    found, sizes = readers.records(tmp_path / "be.dat"), np.array([42, 48], ">i4").tobytes()
    cases = {"cv_options 3": [sizes, bytes(400)], "global file": [*found[:41], sizes, bytes(4)]}
    for said, records in cases.items():
        with pytest.raises(BstatsError, match=f"{said}.* does not read"):
            read_be_dat(readers.write(tmp_path / "other.dat", records))


@pytest.mark.parametrize(
    ("south", "options", "bins"),
    [
        (-25, {}, "latitude"),
        (-5, {}, "domain"),
        (-25, {"bins": "domain"}, "domain"),
        (-25, {"estimator": "gen_be"}, "domain"),
    ],
)
def test_both_hemispheres_do_not_share_one_balance(south, options, bins):
    degrees = tuple(np.linspace(south, 35, 13))
    space = replace(WHOLE, geometry=Plane(MapGrid("+proj=longlat +R=6371000", degrees, degrees)))
    chain = find_model("wrfda").build(space, parse_options("wrfda", options))
    assert {block.bins for block in regressions_of(chain)} == {bins}
