import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain
from bstats.formats.export import export_b
from bstats.pipelines.tasks.import_b import import_b
from tests.formats.gsi import known
from tests.formats.gsi.readers import read_global, read_netcdf

NAMES = {"psi": "sf", "chi": "vp", "t": "t", "rh": "q", "ps": "ps"}
LATITUDES = {
    "even": np.linspace(-90, 90, 46),
    "gaussian": np.r_[-90, np.degrees(np.arcsin(np.polynomial.legendre.leggauss(44)[0])), 90],
}


@pytest.mark.parametrize("spacing", LATITUDES)
def test_a_known_b_comes_out(b, spacing, tmp_path):
    result = export_b(b, tmp_path / "b.nc4", format="gsi-netcdf", size=(72, 46), latitudes=spacing)
    assert result["namelist"]["use_sp_eqspace"] == (spacing == "even")
    file = read_netcdf(tmp_path / "b.nc4")
    assert_allclose(file.latitudes, LATITUDES[spacing], atol=1e-4)
    assert_allclose(file.longitudes, 5 * np.arange(72))
    assert_allclose(file.lev, 1000 * known.SIGMA)
    for side, length in (-1, known.SOUTH_LENGTH), (1, known.NORTH_LENGTH):
        rows = np.abs(side * file.latitudes - 50) < 20
        for name, std in known.STD.items():
            block = file.blocks[NAMES[name]]
            expected = (
                std * known.spread(file.latitudes[rows]).mean() / (1000 if name == "ps" else 1)
            )
            assert_allclose(block.std[rows].mean(axis=0), expected, rtol=0.05)
            assert_allclose(block.length[rows].mean(axis=0), length, rtol=0.05)
            if name != "ps":
                assert_allclose(block.v[rows].mean(axis=0), known.V, rtol=0.05)
        tilt = np.sin(np.radians(file.latitudes[rows])).mean()
        assert_allclose(file.g[rows].mean(axis=0), tilt * known.G, atol=6e-8)
        assert_allclose(file.c[rows].mean(axis=0), tilt * known.C, atol=0.03)
        assert_allclose(file.w[rows].mean(axis=0), tilt * known.W / 1000, atol=5e-9)
    assert_allclose(file.blocks["q"].table[0][:25] / known.STD["rh"], 1.015, rtol=0.05)
    assert not file.blocks["qi"].std.any()


def test_even_latitudes_last_through_the_binary_file(b, tmp_path):
    export_b(b, tmp_path / "a.nc4", format="gsi-netcdf", size=(72, 46), latitudes="even")
    export_b(import_b(tmp_path / "a.nc4", format="gsi"), tmp_path / "b.f77", format="gsi")
    assert_allclose(read_global(tmp_path / "b.f77").latitudes, LATITUDES["even"], atol=1e-4)
    export_b(import_b(tmp_path / "b.f77", format="gsi"), tmp_path / "c.nc4", format="gsi-netcdf")
    first, last = (xr.load_dataset(tmp_path / n).drop_vars("lev") for n in ("a.nc4", "c.nc4"))
    xr.testing.assert_equal(first, last)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.drop_vars("tcon0002"), "lacks GSI's variable tcon0002"),
        (lambda d: d.isel(lat=slice(None, None, -1)), "from 90 to -90"),
        (lambda d: d.assign(ht=d["ht"].where(d["lat"] > 0)), "ht that are missing"),
        (lambda d: d[["t"]], "not in GSI's layout"),
    ],
)
def test_a_damaged_file_is_refused(b, damage, message, tmp_path):
    export_b(b, tmp_path / "b.nc4", format="gsi-netcdf")
    damage(xr.load_dataset(tmp_path / "b.nc4")).to_netcdf(tmp_path / "bad.nc4")
    with pytest.raises(BstatsError, match=message):
        import_b(tmp_path / "bad.nc4", format="gsi")


def test_the_geos_file_goes_in_and_out(data, tmp_path):
    given = data / "more/gsi/gsi-coeffs-geos-global-l72x72y46.nc4"
    import_b(given, tmp_path / "B.nc", format="gsi", truncation=10)
    export_b(tmp_path / "B.nc", tmp_path / "out.nc4", format="gsi-netcdf")
    theirs, ours = xr.load_dataset(given), xr.load_dataset(tmp_path / "out.nc4")
    assert set(ours.variables) == set(theirs.variables)
    for name, values in theirs.variables.items():
        assert ours[name].dims == values.dims
        assert_array_equal(ours[name], values)


def test_gsibec_s_columns_come_back(data):
    chain = read_chain(import_b(data / "gsibec/berror.nc4", format="gsi"))
    # GSIbec answered in its own variables: ψ and χ, virtual T, its own RH, and ps in Pa.
    outer = "Winds", "VirtualTemperature", "IceSaturation"
    blocks = tuple(block for block in chain.blocks if type(block).__name__ not in outer)
    chain = type(chain)(chain.space, (*NAMES, "cw"), blocks)
    latitudes, (_, columns) = chain.space.geometry.row_latitudes, chain.space.geometry.shape
    below, steps = np.searchsorted(latitudes, 44) - 1, np.arange(10)
    share = (44 - latitudes[below]) / (latitudes[below + 1] - latitudes[below])
    impulses = json.loads((data / "gsibec/columns.json").read_text())["impulses"]
    ours_for = {theirs: ours for ours, theirs in NAMES.items()}
    for impulse, responses in impulses.items():
        spike = chain.state.zeros()
        spike[ours_for[impulse]][-4, below : below + 2, 0] = 1 - share, share
        column = chain.multiply(spike)
        for name, theirs in responses.items():
            values = column[ours_for[name]][::-1]
            field, level = CubicSpline(latitudes, values, axis=1), 0 if name == "ps" else 3
            along_row = CubicSpline(np.arange(columns) * 360 / columns, field(44)[level])
            ours = {
                "east": along_row(2.5 * steps),
                "north": field(44 + 2 * steps)[level, :, 0],
                "vertical": field(44)[:, 0],
            }
            # A variable's own peak is its variance; another's is less than the product of the σ.
            peak = max(np.abs(line).max() for line in theirs.values())
            for direction, line in theirs.items():
                assert_allclose(ours[direction], line, atol=0.02 * peak)
