"""The flags that say where a job runs."""

import argparse
from typing import Any

_NAMES = ("work_dir", "workers", "scheduler", "interface")
_JOB_NAMES = ("cores", "memory", "walltime", "queue", "account")


def add_compute_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where to run")
    group.add_argument(
        "--work-dir",
        metavar="FOLDER",
        help="keep the samples here, so that a rerun decodes only what is new "
        "(default: a temporary folder; `ingest` needs none)",
    )
    group.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="threads, processes or batch jobs (default: the allocation's cores; one batch job)",
    )
    group.add_argument(
        "--scheduler",
        metavar="WHERE",
        help="threads (the default), processes, slurm, pbs, or the address or scheduler file of "
        "a Dask cluster",
    )
    add_job_arguments(group, "a batch job")
    group.add_argument("--interface", help="the network that batch workers use, such as ib0")


def add_job_arguments(group: argparse._ArgumentGroup, job: str) -> None:
    group.add_argument("--memory", metavar="SIZE", help="the memory to keep within, such as 16GB")
    group.add_argument("--cores", type=int, metavar="N", help=f"the cores of {job}")
    group.add_argument("--walltime", metavar="TIME", help=f"the time limit of {job}, such as 2h")
    group.add_argument("--queue", help=f"the queue or partition of {job}")
    group.add_argument("--account", help=f"the account that pays for {job}")


def compute_overrides(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _NAMES + _JOB_NAMES if name in args}
