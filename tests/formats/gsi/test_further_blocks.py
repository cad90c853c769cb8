import numpy as np
import pytest
from numpy.testing import assert_allclose

from bstats.covariance.diagnostics import implied
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain
from bstats.formats.export import export_b
from bstats.pipelines.tasks.import_b import import_b
from bstats.report import page
from tests.formats.gsi.readers import read_regional
from tests.formats.readers import numbers, records, write


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(implied, "_DRAWN_VALUES", 0)


@pytest.fixture
def found(regional_b, tmp_path):
    """The records of a regional file; 4 to 6 are the arrays of sf, and the last two those of ps."""
    export_b(regional_b, tmp_path / "plain", format="gsi-regional")
    return records(tmp_path / "plain")


def block(found, name, std=None):
    return [name.ljust(5).encode() + found[3][5:], std or found[4], *found[5:7]]


def again(b, folder, format="gsi-regional"):
    export_b(b, folder / "again", format=format)
    return folder / "again"


def test_odd_names_become_variables_and_go_back_as_they_were(found, regional_b, tmp_path):
    names = {"PM25": "pm2_5", "pm2_5": "extra_pm2_5", "U": "extra_u", "ln_a": "extra_ln_a"}
    names |= {"_x": "extra__x", "Foo": "foo", "psi": "extra_psi"}
    more = block(found, "none", bytes(len(found[4])))
    more += [record for name in names for record in block(found, name)]
    more += block(found, "minus", (-np.frombuffer(found[4], ">f4")).astype(">f4").tobytes())
    more += [b"aod  " + found[-3][5:], *found[-2:]]
    given = write(tmp_path / "given", found + more)
    b = import_b(given, tmp_path / "B.nc", format="gsi", like=regional_b)
    space = read_chain(b).space
    assert space.extra_variables == (*names.values(), "aod")
    assert space.describe("aod").at_surface
    assert "B leaves out none, minus" in b.attrs["notes"]
    assert_allclose(b["control_std_foo"], regional_b["control_std_psi"], rtol=1e-5)
    assert again(tmp_path / "B.nc", tmp_path).read_bytes() == given.read_bytes()

    before = read_regional(given).blocks
    scaled = read_regional(again(b.assign_attrs(scaling=4.0), tmp_path)).blocks
    assert_allclose(scaled["PM25"].std, 2 * before["PM25"].std, rtol=1e-6)
    b["control_std_extra_u"] = 3 * b["control_std_extra_u"]
    edited = read_regional(again(b, tmp_path)).blocks
    assert list(edited) == list(before)
    assert_allclose(edited["U"].std[0], 3 * before["U"].std[0], rtol=1e-5)


def test_a_template_adds_to_a_species_but_does_not_repeat_it(found, regional_b, tmp_path):
    given = write(tmp_path / "given", found[:3] + block(found, "pm2_5"))
    template = write(tmp_path / "template", found + block(found, "PM25") + block(found, "BC1"))
    b = import_b(given, format="gsi", like=regional_b)
    result = export_b(b, tmp_path / "out", format="gsi-regional", template=template)
    assert list(read_regional(tmp_path / "out").blocks) == ["pm2_5", "BC1"]
    assert result["namelist"]["berror_chem"]
    assert "The template's sf, vp, t, q, ps are left out" in " ".join(result["notes"])


def test_a_file_with_nothing_to_use_is_refused(found, tmp_path):
    given = write(tmp_path / "given", found[:3] + block(found, "so2", bytes(len(found[4]))))
    with pytest.raises(BstatsError, match="holds only so2, and no block with variance"):
        import_b(given, format="gsi")


def test_a_file_of_the_surface_alone(found, regional_b, tmp_path):
    given = write(tmp_path / "given", [*found[:3], b"aod  " + found[-3][5:], *found[-2:]])
    b = import_b(given, format="gsi", like=regional_b)
    assert again(b, tmp_path).read_bytes() == given.read_bytes()


def test_ncep_s_ozone_is_as_gsi_takes_it(data):
    given = data / "real/comgsi-fix/global_berror.l64y96.f77"
    b, found = import_b(given, format="gsi", truncation=20), records(given)
    space = read_chain(b).space
    assert [(row.name, row.units) for row in space.extras] == [("o3", "kg kg-1"), ("cw", "kg kg-1")]
    header = [record[:5] for record in found].index(b"oz   ")
    latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(94)[0]))
    length = np.interp(b["latitude"], latitudes, numbers(found[header + 2], "f4", 96, 64)[1:-1, -1])
    assert_allclose(b["horizontal_length_o3"][0], 3 * length, rtol=1e-4)


# Levels are counted from 1 at the ground. The second row of CMAQ's file is at 60°N.
@pytest.mark.parametrize(
    ("name", "variable", "extras", "level", "std", "length"),
    [
        ("wrf_chem_berror_big_endian", "sulf", 17, 29, 0.3115, 56392),
        ("cmaq_berror_big_endian", "pm2_5", 1, 17, 0.2096, 97053),
    ],
)
def test_real_chemistry(data, tmp_path, monkeypatch, name, variable, extras, level, std, length):
    monkeypatch.setattr("bstats.pipelines.tasks.import_gsi._HALF_SIDE", 6)
    given = data / "more/gsi" / name
    b = import_b(given, format="gsi", lat=60, dx="30km")
    assert len(read_chain(b).space.extra_variables) == extras
    assert b[f"control_std_{variable}"][-level, -1] == pytest.approx(std, abs=5e-5)
    assert b[f"horizontal_length_{variable}"][-level, -1] == pytest.approx(length, abs=1)
    assert again(b, tmp_path).read_bytes() == given.read_bytes()

    drawn = []

    def examine(plate, kind):
        """Rendering is the slow part."""
        drawn.extend(axes.get_title("left") for axes in plate.figure.axes if axes.has_data())
        return b""

    monkeypatch.setattr(page, "render", examine)
    page.write_report(b, tmp_path / "report.html")
    assert {title.partition(":")[0] for title in drawn} >= set(read_chain(b).space.extra_variables)
    assert "single-obs-pm2_5" in (tmp_path / "report.html").read_text()


def test_little_endian_chemistry_with_long_names(data):
    given = data / "more/gsi/cmaq_pm2_5_reg_berror_12z.bin"
    b = import_b(given, format="gsi", lat=0)
    # Three latitudes, of which the second is the equator; σ is the first array after the name.
    raw = given.read_bytes()
    std = np.frombuffer(raw, "<f4", 3 * 22, raw.lower().index(b"pm2_5") + 24).reshape(22, 3)
    assert_allclose(b["control_std_pm2_5"][::-1, 32], std[:, 1], rtol=1e-6)
