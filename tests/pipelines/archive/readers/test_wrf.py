import numpy as np
import pytest

from bstats.errors import BstatsError
from bstats.geometry.grids import MapGrid
from bstats.pipelines.archive.decoding.state import read_state
from tests.pipelines.archive import weather
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.writers import WRF_ETA, WRF_TOP, put, wrf_truth, wrfout

STARTS = sorted({start for start, _ in weather.runs(1, (24, 12))})


def archive(folder, change=lambda dataset: dataset, **options):
    for start in STARTS:
        dataset = change(wrfout(start, (12, 24), **options))
        put(folder / f"{start:%Y%m%d%H}" / "wrfout_d01", dataset, unlimited_dims=["Time"])
    return folder


@pytest.mark.parametrize("moist", [False, True])
def test_wrfout_gives_the_differences_on_its_mass_points(tmp_path, moist):
    found = samples(archive(tmp_path, moist=moist), leads="24 12")
    longer, shorter = (wrf_truth(*run) for run in weather.runs(1, (24, 12)))
    truth = {name: (longer[name] - shorter[name])[None] for name in "uvtq"}
    assert_same(
        found, truth | {"ps": (longer["ps"] - shorter["ps"])[None, None]}, names=[*truth, "ps"]
    )


def test_the_grid_and_levels_are_those_of_the_file(tmp_path):
    space = archive_of(archive(tmp_path), leads="24 12", rim=1).space
    truth = wrf_truth(STARTS[0], 12)
    for found, name in zip(space.geometry.grid.points(), ("latitude", "longitude"), strict=True):
        np.testing.assert_allclose(found, truth[name][1:-1, 1:-1], atol=1e-4)
    np.testing.assert_allclose(
        space.levels.pressure(9e4), WRF_TOP + WRF_ETA[::-1] * (9e4 - WRF_TOP), 1e-6
    )


@pytest.mark.parametrize(
    ("attrs", "projection", "step"),
    [
        ({"MAP_PROJ": 2, "TRUELAT1": -71.0}, "+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=-100", 5e4),
        ({"MAP_PROJ": 3, "CEN_LON": 178.0}, "+proj=merc +lat_ts=30 +lon_0=175", 5e4),
        ({"MAP_PROJ": 6}, "+proj=longlat", 0.5),
        (
            {"MAP_PROJ": 6, "POLE_LAT": 40.0, "POLE_LON": 180.0},
            "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=100",
            0.5,
        ),
    ],
)
def test_the_other_projections(attrs, projection, step):
    axes = (tuple(step * np.arange(5.0, 5 + count)) for count in (10, 8))
    points = MapGrid(f"{projection} +R=6370000", *axes).points()
    dataset = wrfout(STARTS[0], [12]).assign_attrs(attrs)
    dataset.XLAT[0], dataset.XLONG[0] = points
    np.testing.assert_allclose(read_state(dataset).grid.points(), points, atol=1e-3)


def test_t_is_dry_where_a_moist_model_also_writes_thm(tmp_path):
    def with_both(dataset):
        return dataset.assign(THM=dataset["T"] * 1.01).assign_attrs(USE_THETA_M=1)

    found = samples(archive(tmp_path / "both", with_both), leads="24 12")
    assert_same(found, samples(archive(tmp_path / "dry"), leads="24 12"), 1e-9)


def test_two_nests_in_one_folder_are_refused(tmp_path):
    put(archive(tmp_path) / "wrfout_d02", wrfout(STARTS[0], (24,), step=1e4))
    with pytest.raises(BstatsError, match=r"(?s)grids differ.*50 km apart.*10 km apart"):
        archive_of(tmp_path, leads="24 12")


def test_a_moving_nest_is_refused(tmp_path):
    def moving(dataset):
        return dataset.assign(XLAT=dataset.XLAT + np.arange(2)[:, None, None])

    with pytest.raises(BstatsError, match="grid changes with time"):
        archive_of(archive(tmp_path, moving), leads="24 12")
