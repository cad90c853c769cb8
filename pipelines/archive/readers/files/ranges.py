"""A file to seek and read in, over anything that gives ranges of bytes."""

import io
from collections.abc import Callable
from typing import IO, cast

Fetch = Callable[[int, int], bytes]

# Enough for the end of one GRIB message and the headers of the next to be one request.
_LEAST_BYTES = 4096


class _Ranges(io.IOBase):
    def __init__(self, fetch: Fetch, size: int) -> None:
        self._fetch, self._size = fetch, size
        self._place = self._first = 0
        self._block = b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        place = offset + (0, self._place, self._size)[whence]
        if place < 0:
            raise OSError("it is shorter than its format allows")
        self._place = place
        return place

    def read(self, count: int | None = -1) -> bytes:
        start = self._place
        end = self._size if count is None or count < 0 else min(start + count, self._size)
        if end <= start:
            return b""
        if start < self._first or end > self._first + len(self._block):
            self._block = self._fetch(start, min(max(end, start + _LEAST_BYTES), self._size))
            self._first = start
        data = self._block[start - self._first : end - self._first]
        self._place += len(data)
        return data


def open_ranges(fetch: Fetch, size: int) -> IO[bytes]:
    return cast(IO[bytes], _Ranges(fetch, size))


def read_up_to(stream: IO[bytes], count: int) -> bytes:
    """A stream from a network may give fewer bytes than it has."""
    data = b""
    while len(data) < count and (more := stream.read(count - len(data))):
        data += more
    return data
