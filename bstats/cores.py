"""How many cores a call may use, and the threads that use them.

Work is cut into parts by its shape alone, and results come back in order, so no result depends on
the number of cores. BLAS is held to one thread meanwhile: its own spin while they wait, and round
differently as their number changes.
"""

import math
import os
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .errors import BstatsError

Item = TypeVar("Item")
Result = TypeVar("Result")

# The values of a part. Fewer do not repay handing it to another thread.
_PART_VALUES = 500_000
# The values of all the states in hand at once, each of which needs a few copies of itself.
_VALUES_IN_HAND = 16_000_000

_given: ContextVar[int | None] = ContextVar("cores", default=None)


def allocated_cores() -> int:
    """The fewest that the affinity mask, the control group and the batch system allow."""
    mask = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Not every site confines a job to the cores that it asked for.
    told = first_number("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN")
    return min(limit for limit in (mask or 1, told, _quota()) if limit)


def first_number(*names: str) -> int:
    """That of the first of these environment variables to start with one, or else 0."""
    numbers = (re.match(r"\d+", os.environ.get(name, "")) for name in names)
    return next((int(number[0]) for number in numbers if number), 0)


def cores() -> int:
    return _given.get() or allocated_cores()


@contextmanager
def using_cores(workers: int | None) -> Iterator[None]:
    """Within this, and in this thread, work uses so many cores. None leaves them as they are."""
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise BstatsError(f"--workers is {workers!r}; give a whole number, 1 or more.")
    token = _given.set(workers or cores())
    try:
        with _blas.on_one_thread():
            yield
    finally:
        _given.reset(token)


def parts_of(count: int, values_each: int, fewest: int = 1) -> list[slice]:
    """Even runs of `count` things, each worth a thread and, if there are several, `fewest` long."""
    parts = max(min(round(count * values_each / _PART_VALUES), count // fewest), 1)
    return [slice(*ends) for ends in pairwise(count * part // parts for part in range(parts + 1))]


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], values: float = math.inf
) -> list[Result]:
    """The function of each item. `values` is how many they work on in all, if that may be few.

    Calls may nest: the caller works too, and waits only for items that another thread has begun.
    """
    items = list(items)
    if len(items) < 2 or values < _PART_VALUES:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    failures: dict[int, Exception] = {}
    waiting = list(enumerate(items))[::-1]

    def work() -> None:
        while not failures:
            try:
                index, item = waiting.pop()
            except IndexError:
                return
            try:
                results[index] = function(item)
            except Exception as error:
                failures[index] = error

    with using_cores(None):
        others = cores() - 1
        # The context carries the number of cores, and NumPy's handling of errors.
        helpers = [_pool(others).submit(copy_context().run, work) for _ in items[1:][:others]]
        try:
            work()
        finally:
            waiting.clear()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
    if failures:
        raise failures[min(failures)]
    return results


def in_batches(
    function: Callable[[Item], Result], items: Iterable[Item], values_each: int
) -> Iterator[Result]:
    """The function of each item, for items as large as a state: only a few are in hand at once.

    The items are taken in order in the caller's thread, so they may come from one generator.
    """
    items, width = iter(items), max(min(cores(), _VALUES_IN_HAND // max(values_each, 1)), 1)
    while batch := list(islice(items, width)):
        # A batch of one too must have BLAS on one thread, or its rounding would differ.
        with using_cores(None):
            results = in_parallel(function, batch)
        yield from results


class _Blas:
    """Its number of threads belongs to the process, so the last caller to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._libraries: Any = None

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        with self._lock:
            if not self._callers:
                self._libraries = self._libraries or ThreadpoolController()
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._limit.restore_original_limits()


_blas = _Blas()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "bstats-core")


if hasattr(os, "register_at_fork"):
    # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


@cache
def _quota() -> int:
    """The cores' worth of time that control groups, of either version, allow; 0 for no limit."""
    quotas = []
    for folder in control_groups("cpu"):
        for names in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                quotas.append(math.ceil(quota / period))
    return min((quota for quota in quotas if quota > 0), default=0)


def control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group, and of all above it, in either version."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (Path("/sys/fs/cgroup", controllers, g) for g in (group, *group.parents))
