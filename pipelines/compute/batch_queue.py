"""Submitting jobs to Slurm or PBS, asking after them, and finding their logs."""

import re
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bstats.errors import BstatsError

JOB_NAME = "bstats"
_ANSWER_SECONDS = 120


@dataclass(frozen=True)
class Queue:
    """The commands of a batch system, and patterns for what they print.

    `ids` are tried in turn. `row` finds the id, state and reason in a line of `status`.
    `forgotten` is the complaint of `status` about a job that has left the queue.
    """

    submit_command: str
    cancel_command: str
    status: tuple[str, ...]
    id_separator: str
    ids: tuple[str, ...]
    row: str
    ended: tuple[str, ...]
    forgotten: str
    default_log: str

    def submit(self, script: str) -> str:
        """The new job's id. A site may print a banner, with numbers of its own, around that."""
        with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
            file.write(script)
            file.flush()
            answer = _run(self.submit_command, file.name)
        if answer.returncode:
            raise BstatsError(
                f"The batch system refused a worker's job: {_one_line(answer)} Check --queue, "
                "--account, --cores, --memory and --walltime."
            )
        for pattern in self.ids:
            if found := re.findall(pattern, answer.stdout, re.MULTILINE):
                return found[-1]
        raise BstatsError(
            f"{self.submit_command} printed no job id, but: '{_one_line(answer)}'. Cancel any job "
            f"named {JOB_NAME} that it made, and use `bstats job-script` in place of --scheduler."
        )

    def cancel(self, job_id: str) -> None:
        _run(self.cancel_command, job_id)

    def states(self, ids: Sequence[str]) -> dict[str, str] | None:
        """Of those jobs that have not ended; None if the batch system does not answer."""
        answer = _run(*self.status, *self.id_separator.join(ids).split())
        if answer.returncode and not re.search(self.forgotten, answer.stderr, re.IGNORECASE):
            return None
        return {
            job_id: state if reason in ("", "None") else f"{state} ({reason})"
            for job_id, state, reason in re.findall(self.row, answer.stdout, re.MULTILINE)
            if state not in self.ended
        }

    def log(self, script: str, job_id: str) -> Path:
        """Where a job's errors go, which a site's directives may have changed."""
        name = self.default_log
        for flags in "-o|--output", "-e|--error":
            named = re.findall(rf"^#(?:SBATCH|PBS) +(?:{flags})[ =]+(\S+)", script, re.MULTILINE)
            name = named[-1] if named else name
        path = Path(re.sub("%[jJ]", job_id, name).replace("%x", JOB_NAME)).absolute()
        # Given a folder, PBS names the file after the job and its server.
        return next(path.glob(f"{job_id}.*ER"), path) if path.is_dir() else path


QUEUES = {
    "slurm": Queue(
        "sbatch",
        "scancel",
        status=("squeue", "-h", "-o", "%i %T %r", "-j"),
        id_separator=",",
        ids=(r"Submitted batch job (\d+)", r"^(\d+)(?:;\S+)?\s*$"),
        row=r"^ *(\d+) *(\S*) *(.*)$",
        ended=(
            *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
            *("OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
        ),
        forgotten="Invalid job id",
        default_log="slurm-%j.out",
    ),
    "pbs": Queue(
        "qsub",
        "qdel",
        status=("qstat",),
        id_separator=" ",
        ids=(r"^(\d+)\.[A-Za-z][\w.-]*\s*$", r"^(\d+)(?:\.[\w.-]+)?\s*$"),
        row=r"^(\d+)\S* .* ([A-Z]) +\S+ *()$",
        ended=("C", "F", "X"),
        forgotten="Unknown Job Id|Job has finished",
        default_log=f"{JOB_NAME}.e%j",
    ),
}


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", f"{error}.")


def _one_line(answer: subprocess.CompletedProcess[str]) -> str:
    return " ".join((answer.stderr or answer.stdout).split())
