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
