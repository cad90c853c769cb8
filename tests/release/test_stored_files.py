"""Files that a release wrote open in every later one, and give the answers that they gave."""

import json
import pkgutil
from pathlib import Path

import pytest

import bstats
from bstats.covariance import blocks
from bstats.covariance.models import model_names
from bstats.pipelines import estimate
from tests.release.make_fixtures import answers

FOLDERS = sorted(Path(__file__).parent.glob("format_*"))
B_FILES = [path for folder in FOLDERS for path in sorted(folder.glob("*.nc"))]


def assert_answers(b, path, tolerance):
    expected = json.loads(path.with_name("answers.json").read_text())[path.name]
    found = answers(b)
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        size = expected[key.replace("pattern", "rms")]
        assert found[key] == pytest.approx(value, abs=tolerance * size + 1e-15), key


@pytest.mark.parametrize("path", B_FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_b_file_gives_its_answers(path):
    assert_answers(bstats.open_b(path), path, 1e-6)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_store_and_a_balance_give_their_b(folder):
    store = folder / "samples.zarr"
    assert_answers(estimate(store), store, 1e-5)
    assert_answers(estimate(store, balance=folder / "balance.netcdf"), store, 1e-5)


def test_every_model_and_kind_of_block_has_a_file():
    files = [bstats.open_b(path).attrs for path in B_FILES]
    assert {attrs["model"] for attrs in files} == set(model_names())
    kinds = {block["kind"] for attrs in files for block in json.loads(attrs["blocks"])}
    assert kinds == {module.name for module in pkgutil.iter_modules(blocks.__path__)}
