from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bstats.covariance.core.sample import Sample
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain
from bstats.formats.export import export_b
from bstats.formats.gsi.layouts import read_berror
from bstats.pipelines.cli import main
from bstats.pipelines.tasks.import_b import import_b
from tests.formats import readers
from tests.formats.gsi import known
from tests.formats.gsi.readers import read_global

NAMES = {"psi": "sf", "chi": "vp", "t": "t", "rh": "q", "ps": "ps"}
NLON, NLAT = 96, 50


@pytest.fixture(scope="module")
def berror(b, tmp_path_factory):
    return exported(b, tmp_path_factory.mktemp("gsi"), size=(NLON, NLAT))


@pytest.fixture(scope="module")
def file(berror):
    return read_global(berror)


def exported(b, folder, **options):
    export_b(b, folder / "out.f77", format="gsi", **options)
    return folder / "out.f77"


def middle_latitudes(file):
    """The rows of each hemisphere, and the known length there."""
    for side, length in (-1, known.SOUTH_LENGTH), (1, known.NORTH_LENGTH):
        yield np.abs(side * file.latitudes - 50) < 20, length


def test_grid_and_blocks(file):
    assert file.shape == (3, NLAT, NLON)
    gaussian = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(NLAT - 2)[0]))
    assert_allclose(file.latitudes, [-90, *gaussian, 90], rtol=1e-6)
    assert_allclose(file.sigma, [0.95, 0.6, 0.2], rtol=1e-6)
    assert list(file.blocks) == ["sf", "vp", "t", "q", "cw", "ps", "sst"]
    for values in file.g, file.c, file.w, file.blocks["t"].std, file.blocks["ps"].length:
        assert_array_equal(values[[0, -1]], values[[1, -2]])


@pytest.mark.parametrize("name", NAMES)
def test_known_deviations_and_lengths_come_out_in_gsi_units(file, name):
    block, std = file.blocks[NAMES[name]], known.STD[name] / (1000 if name == "ps" else 1)
    for rows, length in middle_latitudes(file):
        expected = std * known.spread(file.latitudes[rows]).mean()
        assert_allclose(block.std[rows].mean(axis=0), expected, rtol=0.03)
        assert_allclose(block.length[rows].mean(axis=0), length, rtol=0.03)
        if name != "ps":
            assert_allclose(block.v[rows].mean(axis=0), known.V, rtol=0.06)


def test_t_is_virtual(samples, file):
    """The case tells the two apart: at the lowest level, σ of T itself is far from the known."""
    plain = replace(samples[0].space, variables=("psi", "chi", "t", "ps"))
    dry = [Sample(plain, {name: s.grid(name) for name in plain.variables}) for s in samples[:8]]
    sensible = known.fitted_b(dry)["control_std_t"].values[-1].mean()
    assert sensible > 1.25 * file.blocks["t"].std[:, 0].mean()


def test_known_regressions(file):
    for rows, _ in middle_latitudes(file):
        tilt = np.sin(np.radians(file.latitudes[rows])).mean()
        assert_allclose(file.c[rows].mean(axis=0), tilt * known.C, atol=0.03)
        assert_allclose(file.g[rows].mean(axis=0), tilt * known.G, atol=6e-8)
        assert_allclose(file.w[rows].mean(axis=0), tilt * known.W / 1000, atol=5e-9)


def test_the_humidity_table_has_each_level_s_deviation(file):
    expected = known.STD["rh"] * np.sqrt(1 + 0.3**2 / 3)
    assert_allclose(file.blocks["q"].table[0][:25], np.tile(expected, (25, 1)), rtol=0.03)


def test_scaling_multiplies_the_variances_alone(b, file, tmp_path):
    scaled = read_global(exported(b.assign_attrs(scaling=0.25), tmp_path, size=(NLON, NLAT)))
    for name in NAMES.values():
        assert_allclose(scaled.blocks[name].std, file.blocks[name].std / 2)
        assert_array_equal(scaled.blocks[name].length, file.blocks[name].length)
    assert_allclose(scaled.blocks["q"].table[0], file.blocks["q"].table[0] / 2)
    assert_array_equal(scaled.g, file.g)


def test_import_gives_the_same_b_and_the_same_file(b, tmp_path):
    first = exported(b, tmp_path).rename(tmp_path / "first.f77")
    back = import_b(first, format="gsi", like=b)
    assert exported(back, tmp_path).read_bytes() == first.read_bytes()
    state = read_chain(b).state.noise(np.random.default_rng(0))
    ours = read_chain(b).multiply(state)
    # The file's default cloud water is one more variable.
    theirs = read_chain(back).multiply(state | {"cw": state["t"]})
    for name, values in ours.items():
        assert_allclose(theirs[name], values, atol=1e-4 * values.std())
    assert import_b(first, format="gsi")["level"].values.tolist() == [0.2, 0.6, 0.95]


def test_the_regression_of_ps_on_t_goes_in_and_out(berror, tmp_path):
    found = readers.records(berror)
    found[2] += np.repeat([0.01, 0.02, 0.03], NLAT).astype(">f4").tobytes()
    given = readers.write(tmp_path / "given.f77", found)
    back = import_b(given, format="gsi")
    assert_allclose(back["ps_on_t"].values[7, 0], [30, 20, 10], rtol=1e-6)
    assert exported(back, tmp_path).read_bytes() == given.read_bytes()


def test_a_little_endian_file_reads_alike(berror, tmp_path):
    def swapped(record):
        start = len(record) % 4 and 5
        return record[:start] + np.frombuffer(record[start:], "i4").byteswap().tobytes()

    little = readers.write(tmp_path / "little.f77", map(swapped, readers.records(berror)), "<")
    assert_array_equal(read_berror(little).t_on_sf, read_berror(berror).t_on_sf)


def test_gsi_s_own_settings_stretch_the_correlations(berror):
    b = import_b(berror, format="gsi", hzscl=[1.0, 0.5], hswgt=[0.6, 0.4], vs=0.7)
    *_, vertical, horizontal = read_chain(b).blocks
    root = known.vertical_root(vertical.inverse_lengths("t")[::-1, 10] / 0.7)
    assert_allclose(vertical.correlations("t")[10, ::-1, ::-1], root @ root.T)
    row, space = 10, horizontal.space
    spike = {name: np.zeros(space.shape(name)) for name in horizontal.variables}
    spike["ps"][0, row, 0] = 1
    found = horizontal.forward(horizontal.adjoint(spike))["ps"][0, row]
    half = np.radians(b["longitude"].values) / 2
    r = 2 * 6.371e6 * np.arcsin(np.cos(np.radians(b["latitude"].values[row])) * np.sin(half))
    scaled = (r / horizontal.lengths("ps")[0, row]) ** 2 / 4
    assert_allclose(found, 0.6 * np.exp(-scaled) + 0.4 * np.exp(-scaled / 0.25), atol=0.01)


def test_a_template_gives_the_grid_and_the_blocks_that_b_lacks(b, berror, file, tmp_path):
    found = readers.records(berror)
    ozone = 1e-8 * np.outer([1, 2, 3], 100 + file.latitudes)
    sst = np.add.outer(np.cos(np.arange(NLON) * 2 * np.pi / NLON), 2 + file.latitudes / 90)
    found[-2] = sst.astype(">f4").tobytes()
    found += [b"oz   " + found[3][5:], ozone.astype(">f4").tobytes(), *found[5:7]]
    template = readers.write(tmp_path / "template.f77", found)
    assert read_global(exported(b, tmp_path, template=template)).shape == file.shape
    ours = read_global(exported(b, tmp_path, template=template, size=(40, 30)))
    assert_allclose(ours.blocks["oz"].std, 1e-8 * np.outer(100 + ours.latitudes, [1, 2, 3]), 1e-5)
    expected = np.add.outer(2 + ours.latitudes / 90, np.cos(np.arange(40) * 2 * np.pi / 40))
    assert_allclose(ours.blocks["sst"].std, expected, atol=1e-3)
    assert_allclose(ours.blocks["sf"].std[1:-1], b["control_std_psi"].values[::-1].T, rtol=1e-6)


def test_defaults_are_stated(samples, tmp_path):
    plain = replace(samples[0].space, variables=("psi", "chi", "t", "ps"))
    b = known.fitted_b([Sample(plain, {n: samples[0].grid(n) for n in NAMES})])
    notes = " ".join(export_b(b, tmp_path / "out.f77", format="gsi")["notes"])
    blocks = read_global(tmp_path / "out.f77").blocks
    for name in "q", "cw", "sst":
        assert f"{name} is a default: σ = {blocks[name].std[3, 1]:.1g}" in notes
    assert "oz is left out" in notes


def test_refusals(b, berror, tmp_path, capsys):
    b.to_netcdf(tmp_path / "B.nc")
    b.assign_attrs(model="ecmwf").to_netcdf(tmp_path / "other.nc")
    found = readers.records(berror)
    readers.write(tmp_path / "short.f77", found[:11])
    readers.write(tmp_path / "zero.f77", [*found[:5], bytes(len(found[5])), *found[6:]])
    before = sorted(tmp_path.iterdir())
    cases = {
        "--model gsi": "export other.nc",
        "4 or more": "export B.nc --size 96 2",
        "a B file of bstats": "export B.nc --template B.nc",
        "one of the inputs": "export B.nc -o B.nc",
        "no block 't'": "import short.f77",
        "length of zero": "import zero.f77",
        "Cannot read": "import absent.f77",
        "one weight": "import zero.f77 --hzscl 1 2 --hswgt 1",
    }
    for message, line in cases.items():
        command, *words = (f"{tmp_path}/{w}" if "." in w else w for w in line.split())
        assert main([command, "--format", "gsi", "-o", f"{tmp_path}/out", *words]) == 1
        assert message in capsys.readouterr().err
    assert sorted(tmp_path.iterdir()) == before


def test_the_operational_file_goes_in_and_out(data, b, tmp_path):
    given = data / "real/comgsi-fix/global_berror.l64y96.f77"
    back = import_b(given, format="gsi")
    assert exported(back, tmp_path, sigma_record=False).read_bytes() == given.read_bytes()
    path = exported(back, tmp_path)
    assert read_global(path).shape == (64, 96, 192)
    assert read_berror(path).sigma is None
    with pytest.raises(BstatsError, match="template has 64 levels and B has 3"):
        exported(b, tmp_path, template=given)
