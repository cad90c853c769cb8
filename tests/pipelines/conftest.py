import json
import shutil
from typing import NamedTuple

import pytest

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.pipelines.archive.synthetic import write_archive
from bstats.pipelines.cli import main
from bstats.pipelines.tasks.estimate import estimate
from tests.pipelines.archive.reading import samples
from tests.pipelines.archive.writers import grib_archive, netcdf_archive
from tests.support import small_space

PAIRS = 6


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def bstats(capsys):
    def run(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        return Result(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """Three pairs as CF NetCDF, not to be changed."""
    return netcdf_archive(tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="session")
def expected(plain):
    return samples(plain)


@pytest.fixture(scope="session")
def plain_grib(tmp_path_factory):
    return grib_archive(tmp_path_factory.mktemp("grib"))


@pytest.fixture
def netcdf_copy(plain, tmp_path):
    return shutil.copytree(plain, tmp_path / "archive")


@pytest.fixture
def grib_copy(plain_grib, tmp_path):
    return shutil.copytree(plain_grib, tmp_path / "grib")


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    write_archive(folder, synthetic_chain(small_space(10), 1500e3), PAIRS)
    return folder


@pytest.fixture(scope="session")
def reference(archive):
    return estimate(archive, workers=1)
