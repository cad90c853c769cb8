"""A surface pressure that two files of one forecast hold."""

import pytest

from bstats.errors import BstatsError
from tests.pipelines.archive.reading import archive_of, assert_same, samples
from tests.pipelines.archive.weather import runs
from tests.pipelines.archive.writers import put, ufs


def ufs_runs(folder, other=None, factor=1.0):
    for start, lead in runs(2):
        dataset, run = ufs(start, lead), folder / f"{start:%Y%m%d%H}"
        put(run / f"atmf{lead:03d}.nc", dataset)
        if other:
            surface = dataset[["pressfc", "lat", "lon"]]
            surface["pressfc"] = surface.pressfc.copy(data=surface.pressfc.values * factor + lead)
            put(run / f"{other}{lead:03d}.nc", surface)
    return folder


@pytest.mark.parametrize("other", ["sfcf", "a_sfcf"])
def test_that_of_the_file_with_the_levels_is_used(tmp_path, other):
    both = ufs_runs(tmp_path / "both", other)
    assert_same(samples(both), samples(ufs_runs(tmp_path / "alone")), 1e-9)
    assert sum("differs slightly" in note for note in archive_of(both).notes) == 1


def test_another_pressure_altogether_is_a_conflict(tmp_path):
    with pytest.raises(BstatsError, match="Conflicting duplicates"):
        archive_of(ufs_runs(tmp_path, "sfcf", 1.02))
