"""Unpacked copies of compressed files, which cannot be read from the middle.

A copy is a temporary file without a name, so that the system frees it however the process ends.
"""

import mmap
import shutil
import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterable
from typing import IO

from bstats.errors import BstatsError

from .ranges import open_ranges

# The survey and two pairs may each unpack a run's file. One that is wanted more often holds many
# dates, and is kept: unpacking it for each would take a time that grows as their square.
_TIMES_BEFORE_KEEPING = 3
_MOST_KEPT = 256


class Copy:
    def __init__(self, path: str, blocks: Iterable[bytes]) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self.size = 0
        for block in blocks:
            self._append(path, block)

    def _append(self, path: str, block: bytes) -> None:
        try:
            while block:
                count = self._file.write(block)
                self.size, block = self.size + count, block[count:]
        except OSError as error:
            raise BstatsError(
                f"Cannot unpack {path} into {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None

    def _fetch(self, start: int, end: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(end - start)

    def open(self) -> IO[bytes]:
        return open_ranges(self._fetch, self.size)

    def mapped(self) -> mmap.mmap:
        return mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)


class Copies:
    """Those of one process: the ones in use, the latest, and the ones that are often wanted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._alive: weakref.WeakValueDictionary[str, Copy] = weakref.WeakValueDictionary()
        self._times: Counter[str] = Counter()
        self._kept: list[Copy] = []
        self._latest: Copy | None = None

    def get(self, signature: str, make: Callable[[], Copy]) -> Copy:
        if (copy := self._alive.get(signature)) is not None:
            return copy
        copy = make()
        with self._lock:
            self._alive[signature] = self._latest = copy
            self._times[signature] += 1
            if self._times[signature] > _TIMES_BEFORE_KEEPING:
                self._keep(copy)
        return copy

    def _keep(self, copy: Copy) -> None:
        self._kept.append(copy)
        room = shutil.disk_usage(tempfile.gettempdir()).free / 4
        while len(self._kept) > _MOST_KEPT or sum(one.size for one in self._kept) > room:
            self._kept.pop(0)
