"""Batch scripts that run one bstats command."""

import shlex
import sys
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from bstats.errors import BstatsError, unknown

from .options import BATCH_SYSTEMS, Compute, format_walltime, parse_walltime

_DIRECTIVES = {
    "slurm": {
        "name": "#SBATCH --job-name=bstats",
        "size": "#SBATCH --nodes=1 --ntasks=1 --cpus-per-task={cores}",
        "memory": "#SBATCH --mem={memory}M",
        "walltime": "#SBATCH --time={walltime}",
        "queue": "#SBATCH --partition={queue}",
        "account": "#SBATCH --account={account}",
        "array": "#SBATCH --array=1-{array}",
    },
    "pbs": {
        "name": "#PBS -N bstats",
        "size": "#PBS -l select=1:ncpus={cores}{and_memory}",
        "walltime": "#PBS -l walltime={walltime}",
        "queue": "#PBS -q {queue}",
        "account": "#PBS -A {account}",
        "array": "#PBS -J 1-{array}",
    },
}
_ARRAY_INDEX = {"slurm": "SLURM_ARRAY_TASK_ID", "pbs": "PBS_ARRAY_INDEX"}
_TAKE_MEMORY = ("ingest", "estimate", "regress", "compare")


def job_script(
    scheduler: str,
    command: Sequence[str],
    *,
    cores: int | None = None,
    memory: str | None = None,
    walltime: str | None = None,
    queue: str | None = None,
    account: str | None = None,
    array: int | None = None,
) -> str:
    """A script for "slurm" or "pbs" that runs `bstats COMMAND` in the present folder."""
    if scheduler not in BATCH_SYSTEMS:
        raise unknown("batch system", scheduler, BATCH_SYSTEMS)
    job = Compute(scheduler=scheduler, cores=cores, memory=memory, queue=queue, account=account)
    if array is not None and (command[0] != "ingest" or array < 2):
        raise BstatsError("--array splits `ingest`, and no other command, into 2 or more jobs.")
    if array and any(word.partition("=")[0] == "--part" for word in command):
        raise BstatsError("--array gives each job its --part. Leave --part out of the command.")
    megabytes = -(-job.memory_bytes // 2**20) if job.memory_bytes else None
    values = {
        "cores": job.cores or 1,
        "memory": megabytes,
        "and_memory": f":mem={megabytes}mb" if megabytes else "",
        "walltime": walltime and format_walltime(parse_walltime(walltime)),
        "queue": job.queue,
        "account": job.account,
        "array": array,
    }
    directives = [
        line.format(**values)
        for key, line in _DIRECTIVES[scheduler].items()
        if values.get(key, True) is not None
    ]
    if scheduler == "pbs" and megabytes and _is_sized_by_its_node(command):
        # PBS, unlike Slurm, does not tell a job how much memory it has.
        command = [command[0], "--memory", f"{megabytes}MiB", *command[1:]]
    # Without -P, a folder named bstats in the present one would hide the installed package.
    run = shlex.join([sys.executable, "-P", "-m", "bstats.pipelines", *command])
    if array:
        run += f' --part "${_ARRAY_INDEX[scheduler]}/{array}"'
    folder = shlex.quote(str(Path.cwd()))
    return "\n".join(["#!/bin/bash", *directives, "set -eu", f"cd {folder}", f"exec {run}", ""])


def _is_sized_by_its_node(command: Sequence[str]) -> bool:
    words = [part for word in command for part in word.split("=", 1)]
    submits = any(a == "--scheduler" and b in BATCH_SYSTEMS for a, b in pairwise(words))
    return command[0] in _TAKE_MEMORY and "--memory" not in words and not submits
