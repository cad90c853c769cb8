"""Dask workers as batch jobs.

dask-jobqueue writes the scripts. The jobs are submitted and watched here, since it cannot tell a
job that is queued from one that was refused or has died, and would wait for ever.
"""

import logging
import shlex
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from bstats.errors import BstatsError

from .batch_queue import JOB_NAME, QUEUES, Queue
from .options import Compute, format_walltime, parse_walltime
from .resources import Needs, workers_within

_DEFAULT_WALLTIME = "1h"
# Dask's own imports, and the process that watches the worker.
_DASK_BYTES = 200e6
_LOOK_SECONDS = 0.5
# The queue is asked at ever longer intervals, to spare its server.
_FIRST_ASK_SECONDS, _LONGEST_ASK_SECONDS = 2.0, 30.0
# A worker that has been away this long is not being restarted within its job.
_AWAY_SECONDS = 60.0
# Times that each job is replaced while no further item is done.
_FRUITLESS_ROUNDS = 2
# A job may use all the memory that it asked for. Dask would pause it at 80%, for ever if no other
# worker frees some, and kill it at 95%.
_MEMORY_SETTINGS = (
    "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
    "export DASK_DISTRIBUTED__WORKER__MEMORY__TERMINATE=1.0",
)

logger = logging.getLogger("bstats")


def job_options(compute: Compute, need: Needs) -> dict[str, Any]:
    """The arguments of a dask-jobqueue job: one worker, which retires before its wall time."""
    import dask

    cores = compute.cores or 1
    memory = compute.memory_bytes or int(1.25 * need.memory(cores) + _DASK_BYTES)
    workers_within(need, memory, cores, cores, "--cores")
    walltime = parse_walltime(compute.walltime or _DEFAULT_WALLTIME)
    lifetime = ["--lifetime", f"{0.85 * walltime:.0f}s"]
    # Workers that retire one by one can hand their sums to the others.
    stagger = ["--lifetime-stagger", f"{0.05 * walltime:.0f}s"]

    def of_site(key: str) -> Any:
        return dask.config.get(f"jobqueue.{compute.scheduler}.{key}", None)

    prologue = of_site("job-script-prologue") or of_site("env-extra") or ()
    return {
        "cores": cores,
        "processes": 1,
        "memory": f"{memory}B",
        "walltime": format_walltime(walltime),
        "queue": compute.queue,
        "account": compute.account,
        "interface": compute.interface,
        "job_name": JOB_NAME,
        # PBS starts a job at home. Without -P, a folder named bstats would hide the package.
        "job_script_prologue": [f"cd {shlex.quote(str(Path.cwd()))}", *_MEMORY_SETTINGS, *prologue],
        "python": f"{of_site('python') or shlex.quote(sys.executable)} -P",
        "worker_extra_args": [*lifetime, *stagger, "--no-dashboard"],
    }


@dataclass
class _Job:
    id: str
    worker: str
    script: str
    last_listed: float
    last_seen: float | None = None
    # A queue may be slow to list a new job, so it must miss one twice.
    misses: int = 0


class WorkerJobs:
    """Replaces the jobs whose workers have retired or died, but none that never connected."""

    def __init__(self, queue: Queue, cluster: Any, walltime: int) -> None:
        self.address: str = cluster.scheduler_address
        self._queue, self._cluster, self._walltime = queue, cluster, walltime
        self._jobs: list[_Job] = []
        self._submitted = self._left_since_progress = 0
        self._interval = _FIRST_ASK_SECONDS
        self._next_ask = time.monotonic() + self._interval
        self._said: set[str] = set()

    def submit(self) -> None:
        self._submitted += 1
        worker, spec = f"{JOB_NAME}-{self._submitted}", self._cluster.new_spec
        script = spec["cls"](self.address, name=worker, **spec["options"]).job_script()
        self._jobs.append(_Job(self._queue.submit(script), worker, script, time.monotonic()))

    def add(self, count: int) -> None:
        """A site's limit on one user's jobs is no reason to stop those that it allows."""
        try:
            for _ in range(count):
                self.submit()
        except BstatsError as error:
            self._lose(str(error))

    def note_progress(self) -> None:
        self._left_since_progress = 0

    def cancel(self) -> None:
        while self._jobs:
            self._queue.cancel(self._jobs.pop().id)

    @contextmanager
    def watch(self, stop_work: Callable[[], None]) -> Iterator[None]:
        """Stops the work, and raises the reason, once no job is left that could do it."""
        done, failures = threading.Event(), []

        def keep_looking() -> None:
            try:
                self._look()
                while not done.wait(_LOOK_SECONDS):
                    self._look()
            except Exception as error:
                failures.append(error)
                stop_work()

        thread = threading.Thread(target=keep_looking, name="bstats-jobs", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            if failures:
                raise failures[0] from None

    def _look(self) -> None:
        now = time.monotonic()
        connected = {worker.name for worker in list(self._cluster.scheduler.workers.values())}
        for job in self._jobs:
            if job.worker in connected:
                job.last_seen, job.misses = now, 0
        absent = [job for job in self._jobs if job.worker not in connected]
        if not absent or now < self._next_ask:
            return
        self._interval = min(1.5 * self._interval, _LONGEST_ASK_SECONDS)
        self._next_ask = now + self._interval
        self._ask(absent)
        for job in absent:
            if job.last_seen is None:
                away = now - job.last_listed > self._walltime
            else:
                away = now - job.last_seen > _AWAY_SECONDS
            if job.misses < 2 and not away:
                continue
            self._jobs.remove(job)
            self._queue.cancel(job.id)
            if job.last_seen is None:
                self._lose(self._obituary(job))
            else:
                self._replace(job)

    def _replace(self, job: _Job) -> None:
        """Sums leave with the last worker, so a pass that outlasts it would start over for ever."""
        self._left_since_progress += 1
        if self._left_since_progress > _FRUITLESS_ROUNDS * (len(self._jobs) + 1):
            raise BstatsError(
                f"{self._left_since_progress} worker jobs have ended while the work got no "
                f"further. Give a --walltime above {format_walltime(self._walltime)}, or more "
                f"--workers. If they ended early, see {self._queue.log(job.script, job.id)}."
            )
        logger.info("The worker of job %s has left; submitting another", job.id)
        self.add(1)

    def _ask(self, jobs: list[_Job]) -> None:
        states = self._queue.states([job.id for job in jobs])
        if states is None:
            command = self._queue.status[0]
            self._say(logging.WARNING, f"{command} fails, so a job that dies is noticed late.")
            return
        for job in jobs:
            job.misses = 0 if job.id in states else job.misses + 1
            if job.id in states and job.last_seen is None:
                job.last_listed = time.monotonic()
                self._say(logging.INFO, f"Worker jobs not yet connected: {states[job.id]}")

    def _say(self, level: int, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            logger.log(level, "%s", text)

    def _lose(self, reason: str) -> None:
        if not self._jobs:
            raise BstatsError(reason)
        logger.warning("%s Worker jobs left: %d.", reason, len(self._jobs))

    def _obituary(self, job: _Job) -> str:
        log, ending = self._queue.log(job.script, job.id), ""
        with suppress(OSError, IndexError):
            ending = f", which ends '{log.read_text(errors='replace').strip().splitlines()[-1]}'"
        fate = "ended before it connected"
        if not job.misses:
            fate = f"has not connected, nor has {self._queue.status[0]} answered, in its wall time"
        return (
            f"The worker job {job.id} {fate}. See its log, {log}{ending}. The "
            f"nodes must be able to run {sys.executable}, and to reach {self.address} "
            "(--interface chooses the network)."
        )


@contextmanager
def worker_jobs(compute: Compute, need: Needs) -> Iterator[WorkerJobs]:
    """A scheduler in this process, and its workers' jobs, which are cancelled at the end."""
    try:
        import dask_jobqueue
    except ImportError:
        raise BstatsError(
            f"--scheduler {compute.scheduler} needs dask-jobqueue: pip install dask-jobqueue"
        ) from None
    kinds: dict[str, Any] = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}
    kind, queue = kinds[compute.scheduler], QUEUES[compute.scheduler]
    options, count = job_options(compute, need), compute.workers or 1
    if not shutil.which(queue.submit_command):
        raise BstatsError(
            f"--scheduler {compute.scheduler} needs {queue.submit_command}, which is not on the "
            "PATH. Run on a node that can submit jobs, or leave --scheduler out."
        )
    if compute.interface not in (None, *psutil.net_if_addrs()):
        known = ", ".join(psutil.net_if_addrs())
        raise BstatsError(f"--interface is '{compute.interface}'; this machine has {known}.")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with kind(**options, scheduler_options=quiet, silence_logs=logging.ERROR) as cluster:
        jobs = WorkerJobs(queue, cluster, parse_walltime(options["walltime"]))
        try:
            logger.info("Submitting %d worker jobs, and waiting for the first to start", count)
            jobs.add(count)
            yield jobs
        finally:
            jobs.cancel()
