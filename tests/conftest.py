import os
from pathlib import Path

import pytest

from bstats.pipelines.cli import main
from tests.report.known import estimated_from, known_chain


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which are not part of the project."""
    folder = os.environ.get("BSTATS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BSTATS_TEST_DATA does not name the folder of real test files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def speedy_b(data, tmp_path_factory):
    """The path of the cmc B of speedy-winter."""
    folder = tmp_path_factory.mktemp("speedy")
    options = ["--truncation", "30", "--workers", "1", "--work-dir", str(folder)]
    assert (
        main(["estimate", str(data / "speedy-winter"), *options, "-o", str(folder / "B.nc")]) == 0
    )
    return folder / "B.nc"


@pytest.fixture(scope="module")
def rough_background_check():
    """The background check needs only a rough σ_b."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bstats.analysis.quality._MOST_DRAWS", 16)
        yield


@pytest.fixture
def rough_figures(monkeypatch):
    """A tiny B would get 200, and these tests need no such precision."""
    monkeypatch.setattr("bstats.covariance.diagnostics.implied._MOST_DRAWS", 24)


@pytest.fixture(scope="session")
def sound_b():
    return estimated_from(known_chain(), 40)
