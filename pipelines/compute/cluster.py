"""Starting, or joining, whatever a job runs on."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bstats.cores import allocated_cores, using_cores
from bstats.errors import BstatsError

from .options import BATCH_SYSTEMS, Compute
from .resources import Needs, allocated_memory, size, workers_within
from .runner import Runner
from .worker_jobs import worker_jobs

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 20
_FILE_SECONDS = 60
# The share of its limit at which a Dask worker stops taking tasks, unless configured otherwise.
_PAUSE = 0.8

logger = logging.getLogger("bstats")


def is_remote(compute: Compute) -> bool:
    """Whether workers may be on other machines, which do not see this one's temporary folder."""
    return _chosen(compute) not in ("threads", "processes")


@contextmanager
def start_runner(compute: Compute, need: Needs) -> Iterator[Runner]:
    """Refuses a job that will not fit in memory, and leaves a caller's cluster running."""
    scheduler = _chosen(compute)
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if scheduler == "threads":
            threads = _local_workers(compute, need)
            with using_cores(threads):
                yield Runner(threads=threads)
            return
        # The cores are the workers', and this may be a login node.
        stack.enter_context(using_cores(1))
        if scheduler in BATCH_SYSTEMS:
            jobs = stack.enter_context(worker_jobs(compute, need))
            client = _connect(jobs.address, compute, need, stack)
            yield Runner(client=client, watch=jobs.watch, on_progress=jobs.note_progress)
            return
        client = scheduler
        if isinstance(scheduler, str | os.PathLike):
            client = _connect(os.fspath(scheduler), compute, need, stack)
        _check_workers(client, need)
        yield Runner(client=client)


def _chosen(compute: Compute) -> Any:
    if compute.scheduler is not None:
        return compute.scheduler
    # A caller with a Client has imported distributed; nobody else should wait for that import.
    if "distributed" in sys.modules:
        try:
            return sys.modules["distributed"].get_client()
        except ValueError:
            pass
    return "threads"


def _local_workers(compute: Compute, need: Needs) -> int:
    memory = compute.memory_bytes or allocated_memory()
    return workers_within(need, memory, allocated_cores(), compute.workers, "--workers")


def _connect(scheduler: str, compute: Compute, need: Needs, stack: ExitStack) -> Any:
    from distributed import Client

    target: dict[str, Any]
    if scheduler == "processes":
        target = {"address": stack.enter_context(_local_cluster(compute, need))}
    elif scheduler.rpartition(":")[2].isdigit() and not Path(scheduler).is_file():
        target = {"address": scheduler}
    elif "://" not in scheduler and _await_file(Path(scheduler)):
        target = {"scheduler_file": scheduler}
    else:
        raise BstatsError(
            f"--scheduler is '{scheduler}', which is no file. Give threads, processes, slurm, pbs, "
            "an address such as tcp://node:8786, or the path of a Dask scheduler file."
        )
    try:
        return stack.enter_context(Client(**target, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise BstatsError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start it, or check the address."
        ) from error


def _local_cluster(compute: Compute, need: Needs) -> Any:
    from distributed import LocalCluster

    # Each process has its own copy of what threads would share.
    apart = need._replace(memory_per_worker=need.memory(1))
    return LocalCluster(
        n_workers=_local_workers(compute, apart),
        threads_per_worker=1,
        memory_limit=0,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )


def _await_file(path: Path) -> bool:
    """A batch script starts the scheduler and bstats together, so its file may come late."""
    if not path.exists() and (path.suffix == ".json" or len(path.parts) > 1):
        logger.info("Waiting up to %d s for the scheduler file %s", _FILE_SECONDS, path)
        deadline = time.monotonic() + _FILE_SECONDS
        while not path.exists() and time.monotonic() < deadline:
            time.sleep(0.2)
    return path.is_file()


def _check_workers(client: Any, need: Needs) -> None:
    workers = client.scheduler_info()["workers"]
    if not workers:
        logger.info("The scheduler has no workers yet; the job starts when one joins")
    for address, worker in workers.items():
        wanted = need.memory(worker["nthreads"])
        if 0 < (worker["memory_limit"] or 0) < wanted:
            raise BstatsError(
                f"The worker {address} needs about {size(wanted)} for its {worker['nthreads']} "
                f"threads, and has {size(worker['memory_limit'])}. Start workers with fewer "
                "--nthreads or a higher --memory-limit, or lower --truncation."
            )
        if 0 < _PAUSE * (worker["memory_limit"] or 0) < wanted:
            logger.warning(
                "The worker %s may need %s, and Dask pauses it at %.0f%% of its %s. If the job "
                "stalls, start workers with a --memory-limit of %s.",
                *(address, size(wanted), 100 * _PAUSE, size(worker["memory_limit"])),
                size(1.05 * wanted / _PAUSE),
            )
