"""Progress: a bar on a terminal, and plain log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 15.0

logger = logging.getLogger("bstats")


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Yields the function to call as each of `total` steps ends."""
    if not (sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)):
        yield _Lines(label, total).advance
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn(False, True))
    with bars.Progress(f"{label:<22}", *columns, console=Console(stderr=True)) as display:
        task = display.add_task(label, total=total)
        yield lambda: display.advance(task)


class _Lines:
    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done = label, total, 0
        self.start = time.monotonic()
        self.next_line = self.start

    def advance(self) -> None:
        self.done += 1
        now = time.monotonic()
        elapsed = now - self.start
        if self.done == self.total:
            logger.info("%s: %d/%d in %s", self.label, self.done, self.total, _duration(elapsed))
        elif now >= self.next_line:
            left = _duration(elapsed / self.done * (self.total - self.done))
            logger.info("%s: %d/%d, about %s left", self.label, self.done, self.total, left)
            self.next_line = now + _SECONDS_BETWEEN_LINES


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
