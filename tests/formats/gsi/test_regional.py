import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain
from bstats.formats.export import export_b
from bstats.geometry.grids import MapGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.pipelines.tasks.import_b import import_b
from tests.formats.gsi import known
from tests.formats.gsi.readers import read_regional
from tests.formats.readers import records, write
from tests.support import assert_chain_adjoint

NAMES = {"psi": "sf", "chi": "vp", "t": "t", "rh": "q", "ps": "ps"}


def exported(b, folder):
    export_b(b, folder / "out.gcv", format="gsi-regional")
    return folder / "out.gcv"


def test_a_known_b_comes_out(tmp_path):
    """The edge blurs the split of the wind, so the domain is 40 times as wide as ψ's length."""
    samples = known.regional_samples(20, Plane.cartesian(120, 120, known.DX), np.full(120, 0.5))
    path = exported(known.fitted_b(samples), tmp_path)
    file = read_regional(path)
    assert (len(records(path)), list(file.blocks)) == (22, list(NAMES.values()))
    assert_allclose(file.sigma, known.SIGMA, rtol=1e-6)
    for name, std in known.STD.items():
        block = file.blocks[NAMES[name]]
        assert_allclose(block.std / std * (1000 if name == "ps" else 1), 1, rtol=0.05)
        assert_allclose(block.length, known.DX * known.GRID_LENGTHS[name], rtol=0.05)
        if name != "ps":
            assert_allclose(block.v * file.thickness / known.V, 1, rtol=0.05)
    assert_allclose(file.blocks["q"].table[0][:25] / known.STD["rh"], 1, rtol=0.05)
    assert_allclose(file.g[0], known.G / 2, atol=4e-8)
    assert_allclose(file.w[0], known.W / 2000, atol=6e-9)
    assert file.c[0, 0] == pytest.approx(known.C[0] / 2, abs=0.03)
    assert not file.c[:, 1:].any()


def test_a_tall_domain_has_its_balance_by_latitude(tmp_path):
    x, y = np.arange(40.0), np.arange(-18.0, 19)
    plane = Plane(MapGrid("+proj=longlat +R=6371000", tuple(x), tuple(y)))
    b = known.fitted_b(known.regional_samples(16, plane, np.tanh(y / 4)))
    assert_chain_adjoint(read_chain(b))
    file = read_regional(exported(b, tmp_path))
    assert_allclose(file.latitudes, y, atol=1e-5)
    assert_allclose(file.g[[6, 30], 1, 2], [-3e-7, 3e-7], rtol=0.15)
    assert not np.ptp(file.blocks["sf"].std, axis=0).any()


def test_a_polar_domain_has_one_set_of_statistics_on_enough_rows(tmp_path):
    axis = tuple(2e5 * np.arange(-7.5, 8))
    plane = Plane(MapGrid("+proj=stere +lat_0=90 +R=6371000", axis, axis))
    samples = known.regional_samples(4, plane)
    file = read_regional(exported(known.fitted_b(samples), tmp_path))
    assert file.latitudes.size >= 25
    assert (np.diff(file.latitudes) > 0).all()
    assert not np.ptp(file.g, axis=0).any()
    with pytest.raises(BstatsError, match="bins=domain"):
        known.fitted_b(samples, bins="latitude")


def test_import_gives_the_same_b(regional_b, tmp_path):
    back = import_b(exported(regional_b, tmp_path), format="gsi", like=regional_b)
    state = read_chain(back).state.noise(np.random.default_rng(0))
    ours, theirs = (read_chain(one).multiply(state) for one in (regional_b, back))
    for name, values in ours.items():
        assert_allclose(theirs[name], values, atol=1e-4 * values.std())


def test_other_levels_are_interpolated_as_gsi_does(regional_b, tmp_path):
    path = exported(regional_b, tmp_path).rename(tmp_path / "given.gcv")
    sigma = 0.1, 0.2, (0.2 * 0.6) ** 0.5, 0.6, 0.95
    like = Space(Plane.cartesian(8, 8, 3e4), Levels("sigma", sigma), ("t",)).to_dataset()
    before = read_regional(path)
    after = read_regional(exported(import_b(path, format="gsi", like=like), tmp_path))
    weights = np.array([[1, 0, 0], [0, 1, 0], [0, 0.5, 0.5], [0, 0, 1], [0, 0, 1]])
    assert_allclose(after.g[0], weights @ before.g[0] @ weights.T, rtol=1e-4)
    for part in "std", "length", "v":
        given, found = (getattr(file.blocks["t"], part)[0] for file in (before, after))
        assert_allclose(found, weights @ given, rtol=1e-5)


def test_the_third_weight_is_halved_for_the_wind(regional_b, tmp_path):
    path = exported(regional_b, tmp_path)
    b = import_b(path, format="gsi", like=regional_b, hzscl=[1, 1, 1], hswgt=[0.3, 0.3, 0.4])
    for name, share in ("psi", 0.8), ("t", 1):
        key = f"control_std_{name}"
        assert_allclose(b[key] ** 2, share * regional_b[key] ** 2, rtol=1e-5)


def test_an_edited_b_is_exported_as_it_now_is(regional_b, tmp_path):
    path = exported(regional_b, tmp_path)
    before, back = read_regional(path), import_b(path, format="gsi", like=regional_b)
    after = read_regional(exported(back.assign(control_std_t=2 * back["control_std_t"]), tmp_path))
    assert_allclose(after.blocks["t"].std, 2 * before.blocks["t"].std, rtol=1e-6)
    assert_allclose(after.blocks["q"].v, before.blocks["q"].v, rtol=1e-6)


def test_layouts_that_are_not_read_are_named(regional_b, tmp_path):
    sizes, axes, *rest = records(exported(regional_b, tmp_path))
    rows = len(axes) // 4 - 3
    cases = {
        "cv_options = 3": [sizes, bytes(8 * (2 * rows + 3)), *rest],
        "older regional": [sizes, axes, *[bytes(4 * rows * 13)] * 4],
        "WRFDA's be.dat": [bytes(12), bytes(4)],
        "none of the layouts": [bytes(40)],
    }
    for message, found in cases.items():
        with pytest.raises(BstatsError, match=message) as error:
            import_b(write(tmp_path / "other", found), format="gsi")
        assert "in full" not in str(error.value)
    with pytest.raises(BstatsError, match="not a whole regional GSI"):
        import_b(write(tmp_path / "other", [sizes, axes]), format="gsi")
    with pytest.raises(BstatsError, match="--format gsi"):
        import_b(tmp_path / "out.gcv", format="wrfda", dx="30km")


@pytest.mark.parametrize("layout", ["gsi", "gsi-netcdf"])
def test_a_limited_area_has_no_global_file(regional_b, layout, tmp_path):
    with pytest.raises(BstatsError, match="--format gsi-regional"):
        export_b(regional_b, tmp_path / "out", format=layout)


def test_ncep_s_file_gives_its_figures_and_goes_out_again(data, tmp_path):
    given = data / "more/gsi/nam_nmmstat_na.gcv"
    b = import_b(given, tmp_path / "B.nc", format="gsi")
    assert exported(tmp_path / "B.nc", tmp_path).read_bytes() == given.read_bytes()
    row, level, sigma = b.sel(y=44.5), -38, b["level"].values
    assert sigma[level] == pytest.approx(0.498, abs=5e-4)
    thickness = np.log(sigma[level + 1] / sigma[level - 1]) / 2
    figures = {
        "psi": (683406, 358957, 9.711),
        "chi": (517692, 357726, 11.948),
        "t": (0.8955, 152941, 18.557),
        "rh": (0.1466, 136000, 6.752),
    }
    for name, expected in figures.items():
        parts = "control_std", "horizontal_length", "inverse_vertical_length"
        found = [row[f"{part}_{name}"].values[level] for part in parts]
        assert_allclose(np.divide(found, [1, 1, thickness]), expected, rtol=4e-4)
    assert_allclose([row["control_std_ps"], row["horizontal_length_ps"]], [[64.6], [208558]], 1e-3)
    assert_allclose(row["t_on_psi"].values[[-38, -39], [-39, -38]], [7.538e-8, -6.484e-8], 2e-4)
    assert row["chi_on_psi"].values[-1] == pytest.approx(-0.2172, abs=1e-4)
    assert_array_equal(row["chi_on_psi"].values[sigma < 0.8], 0)
    assert row["ps_on_psi"].values.sum() / 1000 == pytest.approx(1.078e-7, rel=1e-3)
