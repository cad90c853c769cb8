"""Fortran's sequential unformatted files: records, each between two copies of its length."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bstats.errors import BstatsError
from bstats.output import PathLike, whole_file

_MARKER = 4
_LONGEST = 2**31 - 1


class Records:
    """Reads a file's records in turn, in either byte order. `kind` names what it should be.

    `first` has the sizes that the first record may have: by default that of three integers.
    Shapes are NumPy's, so the reverse of Fortran's.
    """

    def __init__(self, path: PathLike, kind: str, first: Sequence[int] = (12,)) -> None:
        self._path, self._kind, self._position, self._count = path, kind, 0, 0
        try:
            with Path(path).open("rb") as file:
                head = file.read(_MARKER)
                self._little = int.from_bytes(head, "little") in first
                if self._length(head) not in first:
                    raise self.fault("it does not start with a Fortran record of its sizes")
                self._bytes = memoryview(head + file.read())
        except OSError as error:
            raise BstatsError(f"Cannot read {path}: {error.strerror}. Check the path.") from error

    def fault(self, problem: str) -> BstatsError:
        return BstatsError(
            f"{self._path} is not a whole {self._kind}: {problem}. Check --format, and that the "
            "file was copied in full."
        )

    def _length(self, marker: bytes | memoryview) -> int:
        return int.from_bytes(marker, "little" if self._little else "big")

    @property
    def next_size(self) -> int | None:
        """The bytes in the next record; None at the end of the file."""
        marker = self._bytes[self._position : self._position + _MARKER]
        return self._length(marker) if marker else None

    def starts_with(self, letters: bytes) -> bool:
        """Whether the next record does."""
        return self._bytes[self._position + _MARKER :][: len(letters)] == letters

    def raw(self, what: str, size: int | None = None) -> memoryview:
        found, start = self.next_size, self._position + _MARKER
        self._count += 1
        which = f"record {self._count} ({what})"
        if found is None or start + found + _MARKER > len(self._bytes):
            raise self.fault(f"it ends before {which} does")
        self._position = start + found + _MARKER
        if self._length(self._bytes[start + found : self._position]) != found:
            raise self.fault(f"the two lengths of {which} differ")
        if size is not None and size != found:
            raise self.fault(f"{which} has {found} bytes where {size} are due")
        return self._bytes[start : start + found]

    def array(self, what: str, kind: str, *shape: int) -> NDArray:
        """Integers ("i4"), or reals ("f4", "f8") in double precision."""
        dtype = np.dtype(kind).newbyteorder("<" if self._little else ">")
        values = np.frombuffer(self.raw(what, math.prod(shape) * dtype.itemsize), dtype)
        if not np.isfinite(values).all():
            raise self.fault(f"record {self._count} ({what}) holds values that are not finite")
        return values.reshape(shape).astype(int if dtype.kind == "i" else float)

    def name(self, what: str, width: int) -> str:
        return self._word(what, self.raw(what, width)).lower()

    def name_and_count(self, what: str, width: int) -> tuple[str, int]:
        record = self.raw(what, width + _MARKER)
        return self._word(what, record[:width]), self._length(record[width:])

    def _word(self, what: str, letters: memoryview) -> str:
        word = bytes(letters).strip(b" \0").decode("latin-1")
        if not (word.isascii() and word.replace("_", "").isalnum()):
            raise self.fault(f"record {self._count} ({what}) holds no name")
        return word


def packed(kind: str, *arrays: ArrayLike) -> bytes:
    """Arrays end to end, big-endian."""
    return b"".join(converted(values, f">{kind}").tobytes() for values in arrays)


def converted(values: ArrayLike, dtype: str) -> NDArray:
    """As a file is to hold them, which must be finite."""
    with np.errstate(over="ignore"):
        result = np.asarray(values).astype(dtype)
    if not np.isfinite(result).all():
        raise BstatsError(
            "This B gives values that are not finite, or too large for the file. Run "
            "`bstats check` on it."
        )
    return result


def padded(name: str, width: int) -> bytes:
    return name.ljust(width).encode("ascii")


def write_records(path: PathLike, records: Iterable[bytes]) -> None:
    with whole_file(path) as scratch, scratch.open("wb") as file:
        for record in records:
            if len(record) > _LONGEST:
                raise BstatsError(f"Cannot write {path}: a record exceeds 2 GB. Check --size.")
            marker = len(record).to_bytes(_MARKER, "big")
            file.writelines((marker, record, marker))


def check_sizes(records: Records, names: str, sizes: Sequence[int], least: Sequence[int]) -> None:
    if any(size < fewest for size, fewest in zip(sizes, least, strict=True)):
        raise records.fault(f"its {names} are {', '.join(map(str, sizes))}")
