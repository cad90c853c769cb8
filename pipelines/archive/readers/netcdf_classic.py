"""Whether a classic NetCDF file is as long as its header says."""

import math
from typing import IO, NamedTuple

import numpy as np

_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Variable(NamedTuple):
    name: str
    # Without the record dimension.
    shape: tuple[int, ...]
    item: int
    begin: int
    has_records: bool

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.item


class _Header:
    def __init__(self, file: IO[bytes], size: int) -> None:
        self.file, self.size = file, size
        file.seek(3)
        version = self.number(1)
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def take(self, length: int) -> bytes:
        data = self.file.read(min(length, self.size))
        if len(data) < length:
            raise EOFError
        return data

    def number(self, length: int = 0) -> int:
        return int.from_bytes(self.take(length or self.count_bytes))

    def padded(self, length: int) -> bytes:
        return self.take(length + -length % 4)[:length]

    def items(self) -> range:
        self.number(4)
        return range(self.number())

    def dimension(self) -> int:
        self.padded(self.number())
        return self.number()

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.padded(self.number())
            item = _ITEM_BYTES[self.number(4)]
            self.padded(item * self.number())

    def variable(self, lengths: list[int]) -> _Variable:
        name = self.padded(self.number()).decode(errors="replace")
        shape = tuple(lengths[self.number()] for _ in range(self.number()))
        self.skip_attributes()
        item = _ITEM_BYTES[self.number(4)]
        self.number()
        has_records = shape[:1] == (0,)
        return _Variable(
            name, shape[has_records:], item, self.number(self.offset_bytes), has_records
        )


def first_cut(file: IO[bytes]) -> tuple[str, tuple[int, ...]] | None:
    """The variable and index at which the file ends too soon, if it does."""
    size = file.seek(0, 2)
    try:
        header = _Header(file, size)
        records = header.number()
        lengths = [header.dimension() for _ in header.items()]
        header.skip_attributes()
        variables = [header.variable(lengths) for _ in header.items()]
    except (EOFError, KeyError, IndexError):
        return "its header", ()
    sizes = [variable.size for variable in variables if variable.has_records]
    stride = sum(one + -one % 4 for one in sizes) if len(sizes) > 1 else sum(sizes)
    # A writer that streams leaves the count of records open.
    records = 0 if records == 256**header.count_bytes - 1 else records
    cuts = []
    for variable in variables:
        record = 0
        if variable.has_records and stride:
            record = max(0, (size - variable.begin - variable.size) // stride + 1)
        begin = variable.begin + record * stride
        if (
            variable.size
            and begin + variable.size > size
            and record < records + (not variable.has_records)
        ):
            flat = max(0, size - begin) // variable.item
            index = tuple(map(int, np.unravel_index(flat, variable.shape)))
            cuts.append((begin, variable.name, (record,) * variable.has_records + index))
    return min(cuts)[1:] if cuts else None
