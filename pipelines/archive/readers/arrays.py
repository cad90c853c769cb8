"""Where a stack lies in a file of named arrays, and the reading of it in whole chunks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bstats.variables import Array

from .headers import Arrays, Index, MissingChunk, OpenArrays
from .horizontal import Order
from .packing import Packing
from .records import File, Position, Unreadable

# So many other forecasts must agree that a chunk holds only zeros.
_MOST_PEERS = 3

# Forecasts with one variable in different chunks: by file and first index, the file and position.
Peers = dict[tuple[File, Position], Position]


@dataclass(frozen=True)
class ArrayLocator:
    """The sum of `terms`, which are variables with the same dimensions; mostly there is one."""

    terms: tuple[tuple[str, Packing], ...]
    dims: tuple[str, ...]
    # The names of the level dimension, if any, the rows, if any, and the columns.
    axes: tuple[str | None, str | None, str]
    order: Order
    level_chunk: int = 1
    # The dimension of an ensemble's members, and how many of them share a chunk.
    member_chunk: tuple[str, int] = field(default=("", 1), repr=False, compare=False)
    chunks: tuple[int, ...] = field(default=(), repr=False, compare=False)
    peers: Peers = field(default_factory=dict, repr=False, compare=False)

    def read(self, opened: OpenArrays, position: Position, indices: Sequence[int]) -> Array:
        parts = [
            term[1].unpack(self._stored(opened, term, position, indices)) for term in self.terms
        ]
        return self.order.apply(sum(parts[1:], parts[0]))

    def add_peer(self, file: File, position: Position) -> None:
        if len(self.peers) <= _MOST_PEERS:
            self.peers.setdefault((file, self._first_in_chunk(position)), position)

    def _first_in_chunk(self, position: Position) -> Position:
        extents = dict(zip(self.dims, self.chunks, strict=False))
        return tuple((dim, at - at % extents.get(dim, 1)) for dim, at in position)

    def _stored(
        self, opened: OpenArrays, term: tuple[str, Packing], place: Position, indices: Sequence[int]
    ) -> Any:
        """Reading whole chunks, and keeping them, saves decoding one for each level and member."""
        dim, count = self.member_chunk
        member = dict(place).get(dim, 0) % count
        first = tuple((one, at - member * (one == dim)) for one, at in place)
        earlier, parts = opened.kept.pop((term[0], first), {}), []
        blocks: dict[range, Any] = {}
        for run in _runs(indices):
            low, high, chunk = min(run), max(run) + 1, self.level_chunk
            at_hand = earlier | blocks
            span = next((one for one in at_hand if low in one and high - 1 in one), None)
            span = span or range(low - low % chunk, high + -high % chunk)
            if span not in at_hand:
                at_hand[span] = self._block(opened.arrays, term, first, span)
            blocks[span] = at_hand[span]
            parts.append(blocks[span][member, low - span.start : high - span.start][:: run.step])
        if self.level_chunk > 1 or count > 1:
            opened.kept[term[0], first] = blocks
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _index(self, position: Position, span: range) -> Index:
        (level, rows, columns), (dim, count) = self.axes, self.member_chunk
        places: dict[Any, Any] = {**dict(position), rows: slice(None), columns: slice(None)}
        places[level] = slice(span.start, span.stop)
        if count > 1:
            first = places.get(dim, 0) // count * count
            places[dim] = slice(first, first + count)
        return tuple(places.get(one, 0) for one in self.dims)

    def _block(
        self, arrays: Arrays, term: tuple[str, Packing], position: Position, span: range
    ) -> Any:
        """(members, levels, ...)."""
        level, (dim, count) = self.axes[0], self.member_chunk
        try:
            block = np.asarray(arrays.read(term[0], self._index(position, span)))
        except MissingChunk as error:
            if not self._is_zero_in_all(error, term, position, span):
                index = error.corner[self.dims.index(level)] if level else None
                raise Unreadable(str(error), index) from None
            block = error.values
        wanted = [one for one in (dim if count > 1 else None, *self.axes) if one]
        kept = [one for one in self.dims if one in wanted]
        block = block.transpose([kept.index(one) for one in wanted])
        block = block if count > 1 else block[None]
        return block if level else block[:, None]

    def _is_zero_in_all(
        self, error: MissingChunk, term: tuple[str, Packing], position: Position, span: range
    ) -> bool:
        """Zarr writes no chunk for a dry level. Only other forecasts tell that from a lost one."""
        name, packing = term
        fill, here = error.values[error.absent][0], (error.path, self._first_in_chunk(position))
        others = [
            (file, at) for (file, first), at in self.peers.items() if (file.path, first) != here
        ]
        if not others or fill in packing.missing or not packing.is_zero(fill):
            return False
        for file, place in others:
            try:
                with file.open() as opened:
                    values = np.asarray(opened.arrays.read(name, self._index(place, span)))
            except MissingChunk as absent:
                values = absent.values
            except Unreadable:
                return False
            if values.shape != error.absent.shape or (values[error.absent] != fill).any():
                return False
        return True


@dataclass(frozen=True)
class BetweenLevels(ArrayLocator):
    """Of a variable on the faces of the layers. A level is the mean of the two around it."""

    def read(self, opened: OpenArrays, position: Position, indices: Sequence[int]) -> Array:
        faces = sorted({*indices, *(index + 1 for index in indices)})
        values, below = super().read(opened, position, faces), np.searchsorted(faces, indices)
        return (values[below] + values[below + 1]) / 2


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
