"""On a real scheduler and worker processes, all on loopback."""

import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading

import psutil
import pytest
import threadpoolctl
from distributed import Client, LocalCluster

from bstats.errors import BstatsError
from bstats.pipelines.compute.cluster import start_runner
from bstats.pipelines.compute.options import Compute
from bstats.pipelines.compute.resources import Needs
from bstats.pipelines.tasks.estimate import estimate
from tests.pipelines.helpers import assert_same_b, bstats, hole, rewrite

# Runs a command, and kills itself at the first log line with a prefix, or at the final write.
DYING_DRIVER = """
import logging, os, signal, sys
from bstats.pipelines.cli import main

def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

class Trigger(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith(sys.argv[1]):
            die()

logging.getLogger("bstats").addHandler(Trigger())
os.fsync = die
main(sys.argv[2:])
"""


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    ) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as connected:
        yield connected


def scale(cluster, client, workers):
    cluster.scale(workers)
    client.wait_for_workers(workers, timeout=120)


@pytest.mark.parametrize("workers", [2, 3, 9])
def test_threads_give_the_same_b(archive, reference, workers):
    assert_same_b(estimate(archive, workers=workers), reference, 0)


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_workers_give_the_same_b(archive, reference, cluster, client, tmp_path, workers):
    scale(cluster, client, workers)
    where = ["--scheduler", cluster.scheduler_address, "--work-dir", tmp_path]
    assert bstats("estimate", archive, *where, "-o", tmp_path / "B.nc") == 0
    assert_same_b(tmp_path / "B.nc", reference)


def test_more_workers_than_pairs_by_a_scheduler_file(archive, cluster, client, tmp_path):
    scale(cluster, client, 3)
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    two = {"end": "2000-01-03T12"}
    b = estimate(archive, scheduler=tmp_path / "scheduler.json", work_dir=tmp_path, **two)
    assert b.attrs["samples"] == 2
    assert_same_b(b, estimate(archive, **two), 1e-7)


def test_a_scheduler_file_that_comes_late_is_waited_for(cluster, tmp_path, monkeypatch):
    path = tmp_path / "scheduler.json"
    timer = threading.Timer(
        0.5, path.write_text, [json.dumps({"address": cluster.scheduler_address})]
    )
    timer.start()
    with start_runner(Compute(scheduler=path), Needs(1, 1, 1)) as runner:
        assert runner.map(abs, [-1], "Asking") == [1]
    monkeypatch.setattr("bstats.pipelines.compute.cluster._FILE_SECONDS", 0)
    never = Compute(scheduler=tmp_path / "never.json")
    with pytest.raises(BstatsError, match="is no file"), start_runner(never, Needs(1, 1, 1)):
        pass


@pytest.mark.parametrize(("share", "warned"), [(0.7, False), (0.9, True)])
def test_a_worker_that_dask_would_pause_is_warned_of(client, caplog, share, warned):
    limit = min(worker["memory_limit"] for worker in client.scheduler_info()["workers"].values())
    with start_runner(Compute(scheduler=client), Needs(int(share * limit), 0, 0)):
        assert ("Dask pauses it" in caplog.text) == warned


def test_a_caller_s_client_is_used_and_left_running(archive, reference, cluster, tmp_path):
    with Client(cluster) as own:
        before = cluster.scheduler.n_tasks
        assert_same_b(estimate(archive, work_dir=tmp_path), reference)
        assert cluster.scheduler.n_tasks > before
        assert own.submit(abs, -1).result() == 1


def test_a_worker_s_error_reaches_the_user_as_it_is(archive, client, tmp_path):
    folder = shutil.copytree(archive, tmp_path / "archive")
    rewrite(folder / "synthetic_2000010200_f048.nc", hole)
    with pytest.raises(BstatsError, match="2000010200_f048"):
        estimate(folder, scheduler=client, work_dir=tmp_path / "work")


@pytest.mark.parametrize("stage", ["Decoding: 1/", "Fitting, pass 1: 1/"])
def test_a_killed_worker_changes_nothing(archive, reference, cluster, client, tmp_path, stage):
    scale(cluster, client, 3)
    victims = list(client.run(os.getpid).values())[:1]

    class Killer(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith(stage) and victims:
                os.kill(victims.pop(), signal.SIGKILL)

    logger, killer = logging.getLogger("bstats"), Killer()
    logger.addHandler(killer)
    try:
        where = ["--scheduler", cluster.scheduler_address, "--work-dir", tmp_path]
        assert bstats("estimate", archive, *where, "-o", tmp_path / "B.nc") == 0
    finally:
        logger.removeHandler(killer)
    assert not victims
    assert_same_b(tmp_path / "B.nc", reference)


@pytest.mark.parametrize("stage", ["Decoding: 1/", "Fitting, pass 1: 1/", "only while writing"])
def test_a_killed_driver_is_simply_rerun(archive, reference, cluster, tmp_path, stage):
    output = tmp_path / "B.nc"
    output.write_text("earlier")
    where = ["--scheduler", cluster.scheduler_address, "--work-dir", tmp_path / "work"]
    command = ["estimate", archive, *where, "-o", output]
    killed = subprocess.run([sys.executable, "-c", DYING_DRIVER, stage, *command])
    assert killed.returncode == -signal.SIGKILL
    assert output.read_text() == "earlier"
    assert bstats(*command) == 0
    assert_same_b(output, reference)


def test_a_local_cluster_listens_on_loopback_only():
    with start_runner(Compute(scheduler="processes", workers=1), Needs(1, 1, 1)) as runner:
        (worker,) = runner.map(lambda _: os.getpid(), [0], "Asking")
        listening = [
            connection.laddr.ip
            for process in (psutil.Process(), psutil.Process(worker))
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
    assert worker != os.getpid()
    assert set(listening) == {"127.0.0.1"}


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}


def test_blas_has_one_thread_in_a_task_and_the_caller_s_afterwards():
    with threadpoolctl.threadpool_limits(2):
        with start_runner(Compute(workers=2), Needs(1, 1, 1)) as runner:
            assert runner.map(blas_threads, [0], "Asking") == [{1}]
        assert blas_threads() == {2}
