"""Named arrays with attributes: what NetCDF, Zarr and xarray have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from bstats.variables import Array

from .horizontal import Order
from .records import File, Position, Scan, Unreadable

Index = tuple[int | slice, ...]


class Header(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: dict[str, Any]
    # The extent along each dimension of what is compressed as one piece.
    chunks: tuple[int, ...] | None = None

    def text(self, name: str) -> str:
        value = self.attrs.get(name, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


class Arrays(Protocol):
    """An open file."""

    def attrs(self) -> dict[str, Any]: ...

    def headers(self) -> dict[str, Header]: ...

    def read(self, name: str, index: Index | None = None) -> Any:
        """Values as they are stored. With an index, storage that is absent is an error."""


class OpenArrays:
    """An open file, and the levels last read from each variable whose chunks span several."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        self.kept: dict[Any, tuple[range, Any]] = {}


@dataclass(frozen=True)
class Packing:
    """From stored numbers to SI units."""

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    unsigned: bool = False

    @classmethod
    def of(cls, header: Header, scale: float = 1.0, offset: float = 0.0) -> "Packing":
        """`scale` and `offset` lead on from the variable's own units."""

        def numbers(name: str) -> list[float]:
            try:
                return np.asarray(header.attrs.get(name, []), float).ravel().tolist()
            except ValueError:
                return []

        marks = {mark for mark in numbers("_FillValue") + numbers("missing_value") if mark == mark}
        factor, shift = (*numbers("scale_factor"), 1.0)[0], (*numbers("add_offset"), 0.0)[0]
        unsigned = header.text("_Unsigned").lower() == "true"
        return cls(scale * factor, scale * shift + offset, tuple(sorted(marks)), unsigned)

    def unpack(self, stored: Any) -> Array:
        """Never changes `stored`, which may be the caller's own array."""
        holes = [stored == mark for mark in self.missing]
        if self.unsigned and stored.dtype.kind == "i":
            stored = stored.astype(f"u{stored.dtype.itemsize}")
        values = stored.astype(np.result_type(stored.dtype, np.float32), copy=False)
        if self.scale != 1 or self.offset:
            values = values * self.scale + self.offset
        for hole in holes:
            values = np.where(hole, np.nan, values) if hole.any() else values
        return values


@dataclass
class Contents:
    """An open file during the scan."""

    file: File
    arrays: Arrays
    headers: dict[str, Header]
    attrs: dict[str, Any]
    context: Scan
    _values: dict[str, Array] = field(default_factory=dict)

    def values(self, name: str) -> Array:
        """The whole of a small variable, unpacked, in double precision."""
        if name not in self._values:
            stored = np.asarray(self.arrays.read(name))
            self._values[name] = Packing.of(self.headers[name]).unpack(stored).astype(float)
            if stored.dtype.kind in "iu" and "scale_factor" not in self.headers[name].attrs:
                self._values[name] = stored.astype(float)
        return self._values[name]

    def number(self, name: str, default: float = 0.0) -> float:
        """A global attribute."""
        return float(np.ravel(self.attrs.get(name, default))[0])

    def role(self, name: str) -> str | None:
        """What the user's `names` say that a variable or dimension is."""
        names = self.context.settings.names
        return next((role for role, given in names.items() if given == name), None)


@dataclass(frozen=True)
class ArrayLocator:
    """The sum of `terms`, which are variables with the same dimensions; mostly there is one."""

    terms: tuple[tuple[str, Packing], ...]
    dims: tuple[str, ...]
    # The names of the level dimension, if any, the rows, if any, and the columns.
    axes: tuple[str | None, str | None, str]
    order: Order
    level_chunk: int = 1

    def read(self, opened: OpenArrays, position: Position, indices: Sequence[int]) -> Array:
        parts = [
            packing.unpack(self._stored(opened, name, position, indices))
            for name, packing in self.terms
        ]
        return self.order.apply(sum(parts[1:], parts[0]))

    def _stored(
        self, opened: OpenArrays, name: str, position: Position, indices: Sequence[int]
    ) -> Any:
        blocks = [self._run(opened, name, position, run) for run in _runs(indices)]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _run(self, opened: OpenArrays, name: str, position: Position, run: range) -> Any:
        low, high, chunk = min(run), max(run) + 1, self.level_chunk
        span, block = opened.kept.get((name, position), (range(0), None))
        if low not in span or high - 1 not in span:
            # Reading whole chunks, and keeping them, saves decompressing one for each level.
            span = range(low - low % chunk, high + -high % chunk)
            block = self._block(opened.arrays, name, position, span)
            if chunk > 1:
                opened.kept[name, position] = span, block
        return block[low - span.start : high - span.start][:: run.step]

    def _block(self, arrays: Arrays, name: str, position: Position, span: range) -> Any:
        level, rows, columns = self.axes
        places: dict[Any, int | slice] = {**dict(position), rows: slice(None), columns: slice(None)}
        places[level] = slice(span.start, span.stop)
        try:
            block = np.asarray(arrays.read(name, tuple(places.get(dim, 0) for dim in self.dims)))
        except MissingChunk as error:
            index = error.corner[self.dims.index(level)] if level else None
            raise Unreadable(str(error), index) from None
        kept = [dim for dim in self.dims if dim in self.axes]
        block = block.transpose([kept.index(dim) for dim in self.axes if dim])
        return block if level else block[None]


class MissingChunk(Unreadable):
    def __init__(self, reason: str, corner: tuple[int, ...]) -> None:
        super().__init__(reason)
        self.corner = corner


def _runs(indices: Sequence[int]) -> list[range]:
    """The indices as runs of neighbours, rising or falling."""
    runs: list[range] = []
    for index in indices:
        step = index - runs[-1][-1] if runs else 0
        if abs(step) == 1 and (len(runs[-1]) == 1 or runs[-1].step == step):
            runs[-1] = range(runs[-1].start, index + step, step)
        else:
            runs.append(range(index, index + 1))
    return runs


def level_chunk(header: Header, level: str | None) -> int:
    return header.chunks[header.dims.index(level)] if level and header.chunks else 1
