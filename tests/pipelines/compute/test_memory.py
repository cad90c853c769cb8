import pytest

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.geometry.levels import Levels
from bstats.pipelines.archive.synthetic import write_archive
from tests.support import small_space


@pytest.fixture(scope="module")
def deep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deep")
    levels = Levels("sigma", tuple((index + 0.5) / 60 for index in range(60)))
    write_archive(folder, synthetic_chain(small_space(10, levels), 1500e3), 4)
    return folder


def predicted(bstats, *words):
    needs = bstats("inspect", *words, "--json").json["needs_bytes"]
    return needs["memory_shared"] + needs["memory_per_worker"]


def test_the_prediction_follows_the_model_and_its_options(bstats, deep):
    cmc, ecmwf = (predicted(bstats, deep, "--model", model) for model in ("cmc", "ecmwf"))
    assert cmc == predicted(bstats, deep)
    assert cmc < ecmwf < predicted(bstats, deep, "--model", "ecmwf", "--option", "humidity_balance")
    assert cmc < predicted(bstats, deep, "--mean-by-cycle")
    assert "Did you mean 'ecmwf'" in bstats("inspect", deep, "--model", "ecmfw").err


@pytest.mark.parametrize("command", ["estimate", "regress"])
def test_a_model_that_does_not_fit_is_refused_before_the_work(bstats, deep, tmp_path, command):
    where = ["--memory", predicted(bstats, deep), "--work-dir", tmp_path / "work"]
    result = bstats(command, deep, "--model", "ecmwf", *where, "-o", tmp_path / "B.nc")
    assert result.code == 1
    assert "This job needs about" in result.err
    assert not list(tmp_path.iterdir())
