"""An analysed WRF file, judged by the model's own diagnosis of pressure from THM, MU and PH."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from bstats.pipelines import analyse, estimate
from bstats.pipelines.archive.decoding.state import read_state
from bstats.pipelines.archive.decoding.state_output import with_followers
from tests.pipelines.archive import writers
from tests.pipelines.archive.weather import FIRST

R, CP, VAPOUR, TOP = 287.0, 1004.5, 461.6 / 287.0, 5000.0
MASS = "Time", "bottom_top", "south_north", "west_east"


def values(file, name):
    return file[name].values[0].astype(float)


def bounds(file):
    """The dry pressure between the layers."""
    eta, column = values(file, "ZNW")[:, None, None], values(file, "MU") + values(file, "MUB")
    if "C3F" not in file:
        return eta * column + values(file, "P_TOP")
    b, a = (values(file, name)[:, None, None] for name in ("C3F", "C4F"))
    return b * column + a + values(file, "P_TOP")


def dry_mass(file):
    dry = bounds(file)
    if file.attrs.get("HYPSOMETRIC_OPT") == 2:
        return (dry[1:] + dry[:-1]) / 2 * np.log(dry[:-1] / dry[1:])
    return -np.diff(dry, axis=0)


def moist_theta(file):
    theta = values(file, "THM" if "THM" in file else "T") + 300
    return theta * (1 if file.attrs.get("USE_THETA_M") else 1 + VAPOUR * values(file, "QVAPOR"))


def diagnosed_pressure(file):
    volume = np.diff(values(file, "PH") + values(file, "PHB"), axis=0) / dry_mass(file)
    return 1e5 * (R * moist_theta(file) / (1e5 * volume)) ** (CP / (CP - R))


def weight(file):
    """The pressure at the ground, and at each level."""
    layers = -np.diff(bounds(file), axis=0) * (1 + values(file, "QVAPOR"))
    below = np.cumsum(layers[::-1], axis=0)[::-1] + values(file, "P_TOP")
    return below[0], below - layers / 2


def whole_wrfout(version=4, hybrid=True, moist=True, hypsometric=2):
    """The small wrfout of the other tests, with what WRF starts from, at rest."""
    file = writers.wrfout(FIRST, (6,), moist=False).drop_vars(
        ["THM", "C3H", "C4H"], errors="ignore"
    )
    file.attrs |= {"USE_THETA_M": int(moist), "HYPSOMETRIC_OPT": hypsometric}
    eta = np.linspace(1, 0, file.sizes["bottom_top"] + 1)
    b = eta**2 if hybrid else eta
    columns = {"ZNU": (eta[1:] + eta[:-1]) / 2, "ZNW": eta}
    if version == 4:
        columns |= {"C3F": b, "C4F": (eta - b) * (1e5 - TOP), "C1H": np.diff(b) / np.diff(eta)}
        columns["C2H"] = (1 - columns["C1H"]) * (1e5 - TOP)
    for name, column in columns.items():
        file[name] = ("Time", "bottom_top" + "_stag" * (len(column) == len(eta))), column[None]
    file["P_TOP"] = "Time", [TOP]
    file["MUB"], file["MU"] = 0 * file.PSFC + 9e4, file.PSFC - 9e4 - TOP
    ground, pressure = weight(file)
    file["PSFC"].values[0] = ground
    file["PB"], file["P"] = (MASS, 0.99 * pressure[None]), (MASS, 0.01 * pressure[None])
    if version == 4:
        theta = (file["T"] + 300) * (1 + moist * VAPOUR * file.QVAPOR) - 300
        file["THM"] = MASS, theta.values
    volume = R * moist_theta(file) / 1e5 * (pressure / 1e5) ** (R / CP - 1)
    height = np.cumsum(np.concatenate([0 * ground[None], volume * dry_mass(file)]), axis=0)[None]
    dims = ("Time", "bottom_top_stag", *MASS[2:])
    file["PHB"], file["PH"] = (dims, 0.99 * height), (dims, 0.01 * height)
    return file


@pytest.fixture
def stored(tmp_path):
    """Writes a file, and reads its state."""
    paths = (tmp_path / f"wrfout_{number}" for number in range(9))

    def read(file):
        file.to_netcdf(path := next(paths))
        return read_state(path)

    return read


def changed(state, names=("t", "q", "ps")):
    shape = np.linspace(0, 1, state.fields["t"].shape[-1])
    sizes = {"t": 2.3, "q": 0.2 * state.fields["q"], "ps": 300.0}
    return {name: state.fields[name] + sizes[name] * shape for name in names}


def assert_startable(before, after, pascals):
    def change(of):
        return of(after) - of(before)

    moved = change(lambda file: values(file, "P"))
    assert_allclose(change(diagnosed_pressure), moved, atol=pascals)
    assert_allclose(change(lambda file: weight(file)[1]), moved, atol=pascals)
    ps = change(lambda file: values(file, "PSFC"))
    assert_allclose(change(lambda file: weight(file)[0]), ps, atol=0.1)
    virtual = change(lambda file: (values(file, "T") + 300) * (1 + VAPOUR * values(file, "QVAPOR")))
    assert_allclose(change(moist_theta), virtual, atol=2e-3)
    assert (after.PH[0, 0] == before.PH[0, 0]).all()


@pytest.mark.parametrize("names", [("t",), ("q",), ("ps",), ("t", "q", "ps")])
@pytest.mark.parametrize(
    "kind", [(4, True, True, 2), (4, True, False, 1), (4, False, True, 1), (3, False, False, 2)]
)
def test_wrf_finds_the_analysed_pressure_and_temperature(stored, kind, names):
    before = whole_wrfout(*kind)
    state = stored(before)
    new = changed(state, names)
    after, followers = with_followers(state, new)
    assert_startable(before, after, 0.5)
    assert not followers.notes + followers.warnings
    again = stored(after).fields
    for name in "t", "q", "ps":
        assert_allclose(again[name], (state.fields | new)[name], rtol=2e-6)
    for name in followers.names:
        assert (after[name][..., 0] == before[name][..., 0]).all()


def test_a_dataset_in_memory_keeps_what_wrf_starts_from():
    before = whole_wrfout()
    state = read_state(before)
    assert_startable(before, state.as_dataset(changed(state)), 0.5)


@pytest.mark.parametrize("moist", [False, True])
def test_a_file_with_thm_alone_changes_alike(stored, moist):
    whole = whole_wrfout(moist=moist)
    states = stored(whole), stored(whole.drop_vars(["T", "ZNW"]))
    expected, found = (state.as_dataset(changed(state)) for state in states)
    for name in "THM", "MU", "P", "PH":
        assert_allclose(found[name], expected[name], rtol=1e-4, atol=0.05)


@pytest.mark.parametrize(
    ("dropped", "followed", "said"),
    [
        (["MUB"], {"THM", "PH"}, "lacks MUB, so MU could not follow"),
        (["PHB"], {"THM", "MU", "P"}, "lacks PHB, so PH could not follow"),
        (["MU", "MUB", "PH", "PHB"], {"THM"}, "lacks MU, MUB, PH, PHB. To run"),
    ],
)
def test_what_cannot_follow_is_named(stored, dropped, followed, said):
    state = stored(whole_wrfout().drop_vars(dropped))
    new = changed(state)
    after, followers = with_followers(state, new)
    assert set(followers.names) == followed
    (text,) = followers.warnings if "could not" in said else followers.notes
    assert said in text
    assert_allclose(stored(after).fields["t"], new["t"], rtol=2e-6)


@pytest.mark.parametrize("pattern", ["wrf-storm/mem01/wrfout*", "real/RAiDER/wrfout*"])
def test_files_that_wrf_wrote(data, pattern):
    (path,) = data.glob(pattern)
    state = read_state(path)
    assert_startable(state.as_dataset({}), state.as_dataset(changed(state)), 1.0)


def test_a_storm_is_given_back_its_spread_and_analysed(data, tmp_path):
    b = estimate(data / "wrf-storm", method="ensemble", model="wrfda", workers=1)
    for name in "uvtq":
        assert_allclose(b[f"implied_std_{name}"], b[f"sample_std_{name}"], rtol=0.3)
    (path,) = data.glob("wrf-storm/mem01/wrfout*")
    fields = read_state(path).fields
    place = {"latitude": b.latitude.values[20, 20], "longitude": b.longitude.values[20, 20]}
    rows = [("t", 20, 1.0, 0.5), ("q", 21, 5e-4, 3e-4), ("ps", 0, 20.0, 10.0)]
    table = pd.DataFrame(
        {"variable": name, **place, "value": fields[name][k, 20, 20] + size, "error": error}
        | {"level": "" if name == "ps" else str(b.level.values[k])}
        for name, k, size, error in rows
    )
    analyse(b, path, table, tmp_path / "analysis.nc")
    before, after = (
        xr.load_dataset(p, decode_times=False) for p in (path, tmp_path / "analysis.nc")
    )
    assert_startable(before, after, 1.0)
    for name in "THM", "MU", "P", "PH":
        assert np.abs(after[f"increment_{name}"]).max() > 0.05
        assert_allclose(after[f"increment_{name}"], after[name] - before[name], atol=1e-3)
        assert after[name].dtype == np.float32
