"""Where a job runs. Nothing here changes its result."""

import math
import re
from dataclasses import dataclass, fields
from typing import Any

from bstats.errors import BstatsError
from bstats.output import PathLike

from ..settings.spelling import duration_seconds

BATCH_SYSTEMS = ("slurm", "pbs")


@dataclass(frozen=True)
class Compute:
    """The keyword arguments, and flags, that say where to run; docs/clusters.md describes them."""

    work_dir: PathLike | None = None
    workers: int | None = None
    scheduler: Any = None
    memory: str | int | None = None
    cores: int | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    interface: str | None = None

    def __post_init__(self) -> None:
        for name in ("workers", "cores"):
            count = getattr(self, name)
            if count is not None and not (isinstance(count, int) and count >= 1):
                raise BstatsError(f"--{name} is {count!r}; give a whole number, 1 or more.")
        for name in ("cores", "walltime", "queue", "account", "interface"):
            if getattr(self, name) is not None and self.scheduler not in BATCH_SYSTEMS:
                raise BstatsError(f"--{name} is for workers' jobs: add --scheduler slurm or pbs.")
        for name in ("queue", "account", "interface"):
            check_word(name, getattr(self, name))
        if self.memory is not None:
            parse_memory(self.memory)
        if self.walltime is not None:
            parse_walltime(self.walltime)

    @classmethod
    def split(cls, options: dict[str, Any]) -> tuple["Compute", dict[str, Any]]:
        """The options that belong here, and the others."""
        names = {field.name for field in fields(cls)}
        own = cls(**{name: value for name, value in options.items() if name in names})
        return own, {name: value for name, value in options.items() if name not in names}

    @property
    def memory_bytes(self) -> int | None:
        return None if self.memory is None else parse_memory(self.memory, self.scheduler)


def check_word(option: str, text: str | None) -> None:
    """Batch systems have no common way to quote a directive, so only plain names go into one."""
    if text is not None and not re.fullmatch(r"\w[\w.,:@+/-]*", text, re.ASCII):
        raise BstatsError(
            f"--{option} is {text!r}; a batch system's names have only letters, digits and "
            "_ . , : @ + / -"
        )


def parse_memory(text: str | int, scheduler: Any = None) -> int:
    """Bytes. GB is 10⁹; GiB is 2³⁰, and so are Slurm's own G and, for PBS, its own gb."""
    from dask.utils import parse_bytes

    binary = r"(?<=[\d. ])([kmgtKMGT])$" + r"|(?<=[\d. ])([kmgt])b$" * (scheduler == "pbs")
    try:
        size = parse_bytes(re.sub(binary, lambda unit: f"{unit[0][0]}iB", str(text).strip()))
    except (ValueError, OverflowError):
        size = 0
    if size < 1e6:
        raise BstatsError(f"--memory is {text!r}; give a size with its unit, such as 16GB.")
    return size


def parse_walltime(given: str) -> int:
    """Seconds, from 90min, 1h30m, HH:MM:SS or D-HH:MM:SS. Shorter forms differ by system."""
    text = str(given).strip()
    if text.isdigit():
        raise BstatsError(
            f"--walltime is {text}, which Slurm takes for minutes and PBS for seconds. Give its "
            f"unit, as {text}min or {text}h."
        )
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        total: float = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    else:
        total = duration_seconds(text) or 0
    if not 60 <= total < math.inf:
        raise BstatsError(f"--walltime is {text!r}; give a minute or more, as 1h30m or 01:30:00.")
    return round(total)


def format_walltime(seconds: int) -> str:
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
