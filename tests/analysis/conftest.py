import pytest


@pytest.fixture(scope="session")
def speedy_b(data, tmp_path_factory):
    """The path of the cmc B of speedy-winter."""
    from bstats.pipelines.cli import main

    folder = tmp_path_factory.mktemp("speedy")
    options = ["--truncation", "30", "--workers", "1", "--work-dir", str(folder)]
    assert (
        main(["estimate", str(data / "speedy-winter"), *options, "-o", str(folder / "B.nc")]) == 0
    )
    return folder / "B.nc"


@pytest.fixture(scope="module", autouse=True)
def _few_draws():
    """The background check needs only a rough σ_b."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bstats.analysis.quality._MOST_DRAWS", 16)
        yield
