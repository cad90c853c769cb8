"""Starting, or joining, whatever a job runs on."""

import logging
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from bstats.errors import BstatsError

from .options import BATCH_SYSTEMS, Compute, format_walltime, parse_walltime
from .resources import Needs, allocated_cores, allocated_memory, size, workers_within
from .runner import Runner

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 20
_DEFAULT_WALLTIME = "1h"
_HOLD = {"slurm": "--hold", "pbs": "-h"}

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
            yield Runner(threads=_local_workers(compute, need))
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
    elif scheduler in BATCH_SYSTEMS:
        target = {"address": stack.enter_context(_batch_cluster(compute, need))}
    elif Path(scheduler).is_file():
        target = {"scheduler_file": scheduler}
    elif scheduler.rpartition(":")[2].isdigit():
        target = {"address": scheduler}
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


def job_options(compute: Compute, need: Needs) -> dict[str, Any]:
    """The arguments of a dask-jobqueue job: one worker, which retires before its wall time."""
    cores = compute.cores or 1
    memory = compute.memory_bytes or int(1.25 * need.memory(cores))
    workers_within(need, memory, cores, cores, "--cores")
    walltime = parse_walltime(compute.walltime or _DEFAULT_WALLTIME)
    lifetime = ["--lifetime", f"{0.85 * walltime:.0f}s"]
    # Workers that retire one by one can hand their sums to the others.
    stagger = ["--lifetime-stagger", f"{0.05 * walltime:.0f}s"]
    return {
        "cores": cores,
        "processes": 1,
        "memory": f"{memory}B",
        "walltime": format_walltime(walltime),
        "queue": compute.queue,
        "account": compute.account,
        "interface": compute.interface,
        "job_name": "bstats",
        "worker_extra_args": [*lifetime, *stagger, "--no-dashboard"],
    }


@contextmanager
def _batch_cluster(compute: Compute, need: Needs) -> Iterator[Any]:

    try:
        import dask_jobqueue
    except ImportError:
        raise BstatsError(
            f"--scheduler {compute.scheduler} needs dask-jobqueue: pip install dask-jobqueue"
        ) from None
    kinds: dict[str, Any] = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}
    kind = kinds[compute.scheduler]
    options, jobs = job_options(compute, need), compute.workers or 1
    if not shutil.which(kind.job_cls.submit_command):
        raise BstatsError(
            f"--scheduler {compute.scheduler} needs {kind.job_cls.submit_command}, which is not "
            "on the PATH. Run on a node that can submit jobs, or leave --scheduler out."
        )
    if compute.interface not in (None, *psutil.net_if_addrs()):
        known = ", ".join(psutil.net_if_addrs())
        raise BstatsError(f"--interface is '{compute.interface}'; this machine has {known}.")
    quiet = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    with kind(**options, scheduler_options=quiet, silence_logs=logging.ERROR) as cluster:
        _try_submitting(cluster, _HOLD[compute.scheduler])
        logger.info("Submitting %d worker jobs, and waiting for the first to start", jobs)
        # Adapting replaces the workers that retire.
        cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)
        yield cluster


def _try_submitting(cluster: Any, hold: str) -> None:
    """Submit a held job and cancel it: dask-jobqueue would wait for ever on one that is refused."""
    job = cluster.job_cls
    tried = subprocess.run(
        [job.submit_command, hold], input=cluster.job_script(), capture_output=True, text=True
    )
    found = re.search(job.job_id_regexp, tried.stdout)
    if tried.returncode or not found:
        raise BstatsError(
            f"The batch system refused a worker's job: {' '.join(tried.stderr.split())} Check "
            "--queue, --account, --cores, --memory and --walltime."
        )
    subprocess.run([job.cancel_command, found["job_id"]], capture_output=True)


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
