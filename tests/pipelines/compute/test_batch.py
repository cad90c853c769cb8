import logging
import os
import subprocess

import pytest
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob

from bstats.cores import allocated_cores
from bstats.errors import BstatsError
from bstats.pipelines.compute import progress, resources
from bstats.pipelines.compute.options import Compute, parse_walltime
from bstats.pipelines.compute.resources import Needs
from bstats.pipelines.compute.runner import Runner
from bstats.pipelines.compute.worker_jobs import job_options
from bstats.pipelines.store.store import Store
from tests.pipelines.helpers import bstats

GB = 10**9


@pytest.mark.parametrize(
    ("system", "index", "directives"),
    [
        ("slurm", "SLURM_ARRAY_TASK_ID", ["--cpus-per-task=4", "--time=01:30:00", "--array=1-3"]),
        ("pbs", "PBS_ARRAY_INDEX", ["ncpus=4:mem=8192mb", "walltime=01:30:00", "-J 1-3"]),
    ],
)
def test_a_printed_script_runs_with_its_text_as_text(
    archive, tmp_path, monkeypatch, capsys, system, index, directives
):
    folder = tmp_path / "it's a $folder"
    folder.mkdir()
    monkeypatch.chdir(folder)
    name = 'a "store"; $(touch oops) `touch oops`.zarr'
    job = ["--cores", 4, "--memory", "8GiB", "--walltime", "90min", "--array", 3]
    assert bstats("job-script", system, *job, "--", "ingest", archive, "-o", name) == 0
    script = capsys.readouterr().out
    assert all(directive in script for directive in directives)
    assert not list(folder.iterdir())
    subprocess.run(["bash", "-c", script], env=os.environ | {index: "2"}, cwd=tmp_path, check=True)
    assert [path.name for path in folder.iterdir()] == [name]
    assert len(Store.open(folder / name).entries()) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--queue", "fast\nrm x", "--", "demo"], "only letters"),
        (["--walltime", "1:30", "--", "demo"], "01:30:00"),
        (["--memory", "16", "--", "demo"], "16GB"),
        (["--array", 3, "--", "demo"], "splits `ingest`"),
        (["--", "estimate", "files"], "-o"),
    ],
)
def test_a_bad_script_is_not_printed(capsys, arguments, words):
    assert bstats("job-script", "slurm", *arguments) != 0
    printed = capsys.readouterr()
    assert not printed.out
    assert words in printed.err


@pytest.mark.parametrize(("system", "job"), [("slurm", SLURMJob), ("pbs", PBSJob)])
def test_workers_retire_before_the_wall_time(system, job):
    compute = Compute(scheduler=system, cores=2, walltime="1000min", queue="nwp", account="da")
    script = job(
        "tcp://127.0.0.1:1", name="a", **job_options(compute, Needs(GB, GB, 0))
    ).job_script()
    for words in "16:40:00", "--lifetime 51000s", "--lifetime-stagger 3000s", "--nthreads 2", "nwp":
        assert words in script


def test_walltimes():
    assert [parse_walltime(text) for text in ("1.5h", "1-02:00:30")] == [5400, 93630]


def test_defaults_follow_the_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "700")
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    assert allocated_cores() == 1
    assert resources.allocated_memory() == 700 * 2**20


def test_the_default_is_as_many_workers_as_fit():
    need = Needs(2 * GB, GB, 0)
    assert resources.workers_within(need, 8 * GB, 16, None, "--workers") == 3
    with pytest.raises(BstatsError, match=r"9\.0 GB.*has 8\.0 GB.*--workers 3"):
        resources.workers_within(need, 8 * GB, 16, 4, "--workers")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--memory", "100MB"], "has 100 MB. Use a lower --truncation"),
        (["--scheduler", "slrum"], "threads, processes, slurm"),
        (["--queue", "fast"], "add --scheduler slurm or pbs"),
    ],
)
def test_an_impossible_job_is_refused_at_the_start(archive, tmp_path, capsys, arguments, words):
    assert bstats("ingest", archive, *arguments, "-o", tmp_path / "s.zarr") == 1
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_progress_without_a_terminal_is_lines_with_the_time_left(caplog):
    with caplog.at_level(logging.INFO, "bstats"), progress.progress("Decoding", 3) as advance:
        for _ in range(3):
            advance()
    first, last = caplog.messages
    assert first.startswith("Decoding: 1/3, about")
    assert first.endswith("left")
    assert last.startswith("Decoding: 3/3 in")


@pytest.mark.parametrize("threads", [1, 3])
def test_sums_keep_their_order(threads):
    assert Runner(threads).reduce(lambda item: [item], range(300), "Adding") == list(range(300))
