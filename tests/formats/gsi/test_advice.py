import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bstats
from bstats.covariance.models import gsi
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain
from bstats.formats.export import export_b, export_obstacles
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.pipelines.cli import main
from bstats.pipelines.tasks.import_b import import_b
from tests.formats.gsi import known
from tests.formats.gsi.readers import read_global

RELEASED = Path(__file__).parents[2] / "release/format_1"


def test_export_prints_the_settings_that_give_back_the_estimate(b, tmp_path, capsys):
    b.to_netcdf(tmp_path / "B.nc")
    assert main(["export", f"{tmp_path}/B.nc", "--format", "gsi", "-o", f"{tmp_path}/out"]) == 0
    printed = capsys.readouterr().out
    for line in "hzscl = 0.707, 0.707, 0.707,", "hswgt = 0.5, 0.5, 0,", "vs = 1,", "qoption = 1,":
        assert f"  {line}\n" in printed
    tuned = {"hzscl": [1.7, 0.8, 0.5], "hswgt": [0.45, 0.3, 0.25], "vs": 0.7}
    back = import_b(tmp_path / "out", format="gsi", truncation=5, **tuned)
    assert tuned.items() <= export_b(back, tmp_path / "again", format="gsi")["namelist"].items()


def test_cwoption_2_gets_its_table(b, tmp_path):
    export_b(b, tmp_path / "out", format="gsi", cwoption=2)
    assert_allclose(read_global(tmp_path / "out", cwoption=2).blocks["cw"].table[0], 5e-6)


def test_an_imported_rh_is_over_ice_in_the_cold(b, tmp_path):
    export_b(b, tmp_path / "out", format="gsi")
    chain = read_chain(import_b(tmp_path / "out", format="gsi", like=b))
    unit = known.saturation(known.MEAN_T, 1e5 * known.SIGMA, ice=True)
    expected = unit * read_global(tmp_path / "out").blocks["q"].std[11]
    for level, std in enumerate(expected[::-1]):
        spike = chain.state.zeros()
        spike["rh"][level, 10, 0] = chain.space.q_slopes(["rh"])["rh"][level, 10]
        found = np.linalg.norm(chain.control.flatten(chain.adjoint(spike)))
        assert found == pytest.approx(std, rel=0.02)


def test_a_needless_truncation_is_refused(b, tmp_path):
    export_b(b, tmp_path / "out", format="gsi")
    with pytest.raises(BstatsError, match="Give 255 or less"):
        import_b(tmp_path / "out", format="gsi", truncation=3000)


@pytest.mark.parametrize(("name", "cure"), [("gsi", "estimate"), ("gsi-imported", "import")])
def test_an_old_b_keeps_its_numbers_and_says_what_was_wrong(name, cure, tmp_path, caplog):
    old = bstats.open_b(RELEASED / f"{name}.nc")
    with caplog.at_level(logging.WARNING, "bstats"):
        export_b(old, tmp_path / "out", format="gsi")
    assert all(words in caplog.text for words in ("vertical", "over ice", f"`bstats {cure}"))
    assert ("from the forecasts" in caplog.text) == (cure == "estimate")
    block = read_global(tmp_path / "out").blocks["t"]
    assert_allclose(block.v[1:-1], old["inverse_vertical_length_t"].values[::-1].T, rtol=1e-6)


def test_a_new_b_is_not_called_old(b, tmp_path):
    assert "earlier" not in " ".join(export_b(b, tmp_path / "out", format="gsi")["notes"])


WHOLE = Space(Sphere(5), Levels("sigma", (0.5, 0.9)), ("psi", "chi", "t", "rh", "ps"))
AREA = replace(WHOLE, geometry=Plane.cartesian(8, 8, 3e4))
NUMBERED = Levels("model", (2.0, 1.0))


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (WHOLE, None),
        (AREA, None),
        (replace(WHOLE, levels=NUMBERED), None),
        (replace(AREA, levels=NUMBERED), "by their pressure"),
        (replace(WHOLE, variables=("t", "ps")), "needs u, v"),
        (replace(WHOLE, levels=Levels("sigma", (0.5,))), "more than one level"),
        (replace(WHOLE, variables=("psi", "chi", "t", "lnq", "ps")), "lnq cannot be exported"),
    ],
)
def test_obstacles_are_known_before_the_fit(space, message):
    found = export_obstacles("gsi", gsi.build(space, gsi.Options()), {})
    assert len(found) == bool(message)
    assert all(message in text for text in found)


@pytest.mark.parametrize(("layout", "group"), [("gsi", "SETUP"), ("gsi-netcdf", "GRIDOPTS")])
def test_even_latitudes_are_declared_where_the_reader_looks(b, layout, group, tmp_path):
    text = export_b(b, tmp_path / "out", format=layout, latitudes="even")["namelist_text"]
    (found,) = (part for part in text.split("&") if "use_sp_eqspace = .true." in part)
    assert found.startswith(group)


def test_a_global_file_made_regional_says_what_is_lost(b, regional_b, tmp_path):
    for one, layout, count in (b, "gsi", 2), (regional_b, "gsi-regional", 0):
        export_b(one, tmp_path / layout, format=layout)
        back = import_b(tmp_path / layout, format="gsi", like=one, hzscl=[1.7, 0.8, 0.5])
        notes = " ".join(export_b(back, tmp_path / "out", format="gsi-regional")["notes"])
        assert ("drops the regression" in notes) + ("halves the third" in notes) == count
