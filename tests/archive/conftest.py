import json
import shutil
from typing import NamedTuple

import pytest

from bstats.pipelines.cli import main
from tests.archive.reading import samples
from tests.archive.writers import grib_archive, netcdf_archive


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
