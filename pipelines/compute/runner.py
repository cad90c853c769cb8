"""Dask graphs that map and add, on threads of this process or on a distributed scheduler."""

import operator
import uuid
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

from bstats.cores import using_cores
from bstats.errors import BstatsError

from .progress import progress

Item = TypeVar("Item")
Result = TypeVar("Result")
Key = tuple[str, int]
Graph = dict[Key, Any]

# Results are added in runs of this length, and so are the runs' totals. A run holds one partial
# sum at a time, and its order depends on nothing but the number of items.
_RUN = 16


@dataclass(frozen=True)
class Runner:
    """Runs on `client` where there is one, else on `threads` threads.

    `watch` looks after the client's workers while they work. It is given a way to stop the work.
    `on_progress` is called as they finish each item for the first time.
    """

    threads: int = 1
    client: Any = None
    watch: Callable[[Callable[[], None]], AbstractContextManager[Any]] = nullcontext
    on_progress: Callable[[], None] = lambda: None

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str
    ) -> list[Result]:
        graph, leaves = _leaves(function, items)
        return list(self._compute(graph, leaves, leaves, label)) if items else []

    def reduce(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str
    ) -> Result:
        """The sum of the function over the items."""
        graph, leaves = _leaves(function, items)
        keys, name = leaves, f"add-{uuid.uuid4().hex}"
        while len(keys) > 1:
            runs, keys = [keys[start : start + _RUN] for start in range(0, len(keys), _RUN)], []
            for total, *rest in runs:
                for key in rest:
                    graph[name, len(graph)] = (operator.add, total, key)
                    total = (name, len(graph) - 1)
                keys.append(total)
        return self._compute(graph, leaves, keys, label)[0]

    def _compute(self, graph: Graph, leaves: list[Key], wanted: list[Key], label: str) -> Any:
        with progress(label, len(leaves)) as advance:
            if self.client is None:
                return self._on_threads(graph, set(leaves), wanted, advance)
            return self._on_cluster(graph, leaves, wanted, advance)

    def _on_threads(
        self, graph: Graph, leaves: set[Key], wanted: list[Key], advance: Callable[[], None]
    ) -> Any:
        import dask.threaded

        def after_task(key: Key, *_: object) -> None:
            if key in leaves:
                advance()

        callbacks = [(None, None, None, after_task, None)]
        # Leaving the pool waits for running tasks, so that none writes after a failure.
        with ThreadPoolExecutor(self.threads, "bstats") as pool:
            return dask.threaded.get(graph, wanted, pool=pool, callbacks=callbacks)

    def _on_cluster(
        self, graph: Graph, leaves: list[Key], wanted: list[Key], advance: Callable[[], None]
    ) -> Any:
        from distributed import KilledWorker, as_completed

        # Waiting on a leaf that is only added would keep it in memory.
        results, items = dict.fromkeys(wanted), set(leaves)
        added = (key for key in leaves if key not in results)
        ticks = {(f"done-{name}", index): (_forget, (name, index)) for name, index in added}
        with warnings.catch_warnings():
            # The means travel in the graph on purpose: scattered data would die with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self.client.get(graph | ticks, [*wanted, *ticks], sync=False)
        try:
            with self.watch(lambda: self.client.cancel(futures)):
                for future in as_completed(futures, loop=self.client.loop):
                    # Fetched at once, since a worker that retires alone takes its results along.
                    if future.key in results:
                        results[future.key] = future.result()
                    elif future.status != "finished":
                        future.result()
                    future.release()
                    if future.key in ticks or future.key in items:
                        self.on_progress()
                        advance()
                return list(results.values())
        except KilledWorker as error:
            raise BstatsError(
                "Workers keep dying on the same task, most likely for lack of memory or time. Give "
                "each more --memory or --walltime, or lower --truncation."
            ) from error
        except CancelledError as error:
            raise BstatsError(
                "The scheduler went away or cancelled the job. Run it again: samples in the "
                "--work-dir are kept."
            ) from error
        finally:
            for future in futures:
                future.release()


class _Opaque:
    """A function with its first argument. Dask would otherwise hash all that the argument holds."""

    def __init__(self, function: Callable[..., Any], first: Any) -> None:
        self.function, self.first, self.token = function, first, uuid.uuid4().hex

    def __call__(self, *rest: Any) -> Any:
        return self.function(self.first, *rest)

    def __dask_tokenize__(self) -> str:
        return self.token


def _leaves(function: Callable[[Any], Any], items: Sequence[Any]) -> tuple[Graph, list[Key]]:
    """The function, which may carry large arrays, is one node that a worker fetches once."""
    token = uuid.uuid4().hex
    shared = (f"function-{token}", 0)
    leaves = {
        (f"item-{token}", index): (_Opaque(_call, item), shared) for index, item in enumerate(items)
    }
    return {shared: (_Opaque(_identity, function),), **leaves}, list(leaves)


def _identity(value: Item) -> Item:
    return value


def _call(item: Item, function: Callable[[Item], Result]) -> Result:
    # The tasks themselves fill the cores.
    with using_cores(1):
        return function(item)


def _forget(_: object) -> None:
    pass
