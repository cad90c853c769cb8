"""What a job needs, and what its allocation gives."""

import math
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from bstats.cores import control_groups, first_number
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.sums import DATE_BLOCKS
from bstats.covariance.footprint import footprint
from bstats.errors import BstatsError
from bstats.geometry.space import Space

_INTERPRETER_BYTES = 250e6
_DECODING_BYTES = 100e6


class Needs(NamedTuple):
    """In bytes."""

    memory_per_worker: int
    memory_shared: int
    disk: int

    def memory(self, workers: int) -> int:
        return self.memory_shared + workers * self.memory_per_worker


def needs(space: Space, samples: int, members: int = 1) -> Needs:
    """To decode and store samples, and to walk over them; `with_fit` adds a model's share.

    `members` is the most samples that are decoded together.
    """
    stored = sample_bytes(space)
    worker = max(_field_bytes(space), 2 * members * stored + _DECODING_BYTES)
    return Needs(int(worker), int(_INTERPRETER_BYTES + 2 * stored), stored * samples)


def with_fit(
    need: Needs, chain: Chain, times: Sequence[str], by_cycle: bool, *, all_by_dates: bool = False
) -> Needs:
    """For samples valid at these `times`. benchmarks/memory.py checks the multiples."""
    fit = footprint(chain, min(len(times), DATE_BLOCKS), all_by_dates=all_by_dates)
    # A worker holds a sample's sums, the total so far, and the two added.
    worker = max(need.memory_per_worker, _field_bytes(chain.space) + 3 * fit.of_sample)
    more_means = len({time.partition("T")[2] for time in times}) - 1 if by_cycle else 0
    shared = need.memory_shared + fit.of_fit + 2 * more_means * sample_bytes(chain.space)
    return Needs(worker, shared, need.disk)


def _field_bytes(space: Space) -> int:
    """One sample's fields, as coefficients and twice on the grid."""
    geometry = space.geometry
    aloft = [name for name in space.variables if not space.describe(name).at_surface]
    extra = len(set(aloft) & set(space.extra_variables))
    upper_air = min(4, len(aloft) - extra) + extra
    values = 2 * math.prod(geometry.shape) + geometry.bands[-1].stop
    return int(upper_air * len(space.levels) * values * np.dtype(space.precision).itemsize)


def sample_bytes(space: Space) -> int:
    # A store holds rh in two forms.
    levels = sum(space.count(name) * (1 + (name == "rh")) for name in space.variables)
    return 4 * levels * math.prod(space.geometry.stored_shape)


def allocated_memory() -> int:
    limits = [psutil.virtual_memory().total, *_cgroup_limits()]
    if per_node := first_number("SLURM_MEM_PER_NODE"):
        limits.append(per_node * 2**20)
    elif per_core := first_number("SLURM_MEM_PER_CPU"):
        cores = first_number("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK") or 1
        limits.append(per_core * cores * 2**20)
    return min(limits)


def workers_within(need: Needs, memory: int, cores: int, asked: int | None, option: str) -> int:
    """How many tasks to run at once in one memory: those `asked` for, else as many as fit."""
    fitting = (memory - need.memory_shared) // need.memory_per_worker
    if fitting >= (asked or 1):
        return asked or min(cores, fitting)
    cure = f"{option} {fitting}" if fitting >= 1 else "a lower --truncation or fewer --levels"
    raise BstatsError(
        f"This job needs about {size(need.memory(asked or 1))} of memory with {option} "
        f"{asked or 1}, and has {size(memory)}. Use {cure}, or give it more memory (--memory)."
    )


def check_disk(folder: Path, wanted: int) -> None:
    free = shutil.disk_usage(folder).free
    if wanted > free:
        raise BstatsError(
            f"The new samples need {size(wanted)} in {folder}, which has {size(free)} free. Put "
            "the store (--work-dir, or -o of ingest) on a larger disk, or lower --truncation."
        )


def size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 0.1):.3g} MB"


def _cgroup_limits() -> list[int]:
    limits = []
    for folder in control_groups("memory"):
        for name in "memory.max", "memory.limit_in_bytes":
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return limits
