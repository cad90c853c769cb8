"""Against a mock batch system, whose jobs run on this machine and connect on loopback."""

import logging
import os
import shutil
import subprocess
import threading
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest

from bstats.errors import BstatsError
from bstats.pipelines.compute import worker_jobs
from bstats.pipelines.compute.batch_queue import QUEUES
from bstats.pipelines.compute.cluster import start_runner
from bstats.pipelines.compute.options import Compute
from bstats.pipelines.compute.resources import Needs
from bstats.pipelines.tasks.estimate import estimate
from tests.pipelines.helpers import assert_same_b, bstats

each_system = pytest.mark.parametrize("system", ["slurm", "pbs"])


@pytest.fixture
def mock(tmp_path, monkeypatch):
    folder, run = tmp_path / "mock", tmp_path / "a run"
    folder.mkdir()
    run.mkdir()
    for name in "sbatch", "squeue", "scancel", "qsub", "qstat", "qdel":
        shutil.copy(Path(__file__).with_name("mock_queue.sh"), folder / name)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("MOCK", str(folder))
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(run)
    for name in "_LOOK_SECONDS", "_FIRST_ASK_SECONDS", "_LONGEST_ASK_SECONDS":
        monkeypatch.setattr(worker_jobs, name, 0.3)
    yield folder
    for script in folder.glob("script.*"):
        subprocess.run(["scancel", script.suffix[1:]], check=True)


def runner_on(system, **options):
    compute = Compute(scheduler=system, interface="lo", memory="2GB", **options)
    return start_runner(compute, Needs(1, 1, 1))


@each_system
def test_a_job_that_dies_before_it_connects_ends_the_run(mock, archive, capsys, system):
    (mock / "dies.101").touch()
    where = ["--scheduler", system, "--interface", "lo"]
    assert bstats("estimate", archive, *where, "-o", "B.nc") == 1
    log = Path.cwd() / {"slurm": "slurm-101.out", "pbs": "bstats.e101"}[system]
    assert f"{log}, which ends 'python: No such file or directory'" in capsys.readouterr().err
    assert list(Path.cwd().iterdir()) == [log]
    assert (mock / "cancelled").read_text().split() == ["101"]


def test_one_good_job_is_enough_from_a_folder_that_hides_the_package(
    mock, archive, reference, caplog
):
    for name in "dies.101", "waits.102", "full.104":
        (mock / name).touch()
    Path("bstats").mkdir()
    Path("bstats/__init__.py").touch()
    shutil.copytree(archive, "forecasts")
    b = estimate("forecasts", scheduler="pbs", interface="lo", workers=4, work_dir="work")
    assert_same_b(b, reference)
    assert "job 101 ended before it connected" in caplog.text
    assert "QOSMaxSubmitJobPerUserLimit" in caplog.text
    assert sorted((mock / "cancelled").read_text().split()) == ["101", "102", "103"]


@each_system
@pytest.mark.parametrize("down", [False, True])
def test_a_queued_job_is_waited_for_even_if_the_queue_is_silent(mock, caplog, system, down):
    (mock / "waits.101").touch()
    if down:
        (mock / "down").touch()
    stopped = threading.Event()
    with (
        caplog.at_level(logging.INFO, "bstats"),
        runner_on(system) as runner,
        runner.watch(stopped.set),
    ):
        assert not stopped.wait(1.5)
    assert ("is noticed late" in caplog.text) == down
    assert ("PENDING (Priority)" in caplog.text) == (system == "slurm" and not down)


def test_a_queue_that_stays_silent_is_given_up_after_the_wall_time(mock, monkeypatch):
    for name in "dies.101", "down":
        (mock / name).touch()
    monkeypatch.setattr(worker_jobs, "parse_walltime", lambda _: 1)
    with runner_on("slurm") as runner, pytest.raises(BstatsError, match=r"squeue.*slurm-101\.out"):
        runner.map(abs, [1], "Asking")


def test_a_job_that_is_killed_at_work_is_replaced(mock):
    with runner_on("slurm") as runner:
        (first,) = runner.map(lambda _: os.getpid(), [0], "Asking")
        with runner.watch(lambda: None):
            subprocess.run(["scancel", "101"], check=True)
        assert runner.map(lambda _: os.getpid(), [0], "Asking") != [first]

        def limits(dask_worker):
            manager = dask_worker.memory_manager
            terminate = dask.config.get("distributed.worker.memory.terminate")
            return manager.memory_pause_fraction, terminate

        assert list(runner.client.run(limits).values()) == [(False, 1.0)]
    assert sorted(path.name for path in mock.glob("script.*")) == ["script.101", "script.102"]


def test_results_outlive_a_lone_worker(mock):
    order = Path("order").absolute()

    def work(item):
        with order.open("a") as file:
            file.write(str(item))
        if len(order.read_text()) == 3:
            time.sleep(1)
            subprocess.run(["setsid", "scancel", "101"], check=True)
        return -item

    with runner_on("slurm") as runner:
        assert runner.map(work, range(4), "Working") == [0, -1, -2, -3]
    assert len(order.read_text()) == 5


@pytest.mark.parametrize("progress", [False, True])
def test_workers_that_get_no_further_are_not_replaced_for_ever(mock, monkeypatch, progress):
    monkeypatch.setattr(worker_jobs, "_FIRST_ASK_SECONDS", 0)
    monkeypatch.setattr(worker_jobs, "_AWAY_SECONDS", 0)
    workers = {}
    spec = {"cls": lambda *_, **__: SimpleNamespace(job_script=str), "options": {}}
    scheduler = SimpleNamespace(workers=workers)
    cluster = SimpleNamespace(scheduler_address="", scheduler=scheduler, new_spec=spec)
    jobs = worker_jobs.WorkerJobs(QUEUES["slurm"], cluster, 60)
    jobs.add(1)
    with nullcontext() if progress else pytest.raises(BstatsError, match=r"--walltime.*103\.out"):
        for life in range(1, 6):
            workers[0] = SimpleNamespace(name=f"bstats-{life}")
            jobs._look()
            if progress:
                jobs.note_progress()
            workers.clear()
            jobs._look()
    assert len(list(mock.glob("script.*"))) == (6 if progress else 3)


def test_a_refusal_is_passed_on(mock):
    (mock / "full.101").touch()
    with pytest.raises(BstatsError, match=r"refused.*QOSMax.*--account"), runner_on("slurm"):
        pass


@pytest.mark.parametrize(
    ("directives", "log"),
    [
        ("#SBATCH -e /logs/bstats-%J.err\n#SBATCH -o /logs/bstats-%J.out", "/logs/bstats-7.err"),
        ("#SBATCH --output=/logs/%x.%j\n#SBATCH --exclusive", "/logs/bstats.7"),
    ],
)
def test_a_site_s_own_log_is_named(directives, log):
    assert QUEUES["slurm"].log(directives, "7") == Path(log)


def test_a_site_s_own_settings_are_kept():
    site = {"job-script-prologue": ["module load eccodes"], "python": "/opt/python"}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        options = worker_jobs.job_options(Compute(scheduler="slurm"), Needs(1, 1, 1))
    assert options["job_script_prologue"][-1] == "module load eccodes"
    assert options["python"] == "/opt/python -P"
