import pytest

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.pipelines.archive.synthetic import write_archive
from bstats.pipelines.tasks.estimate import estimate
from tests.support import small_space

PAIRS = 6


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    write_archive(folder, synthetic_chain(small_space(10), 1500e3), PAIRS)
    return folder


@pytest.fixture(scope="session")
def reference(archive):
    return estimate(archive, workers=1)
