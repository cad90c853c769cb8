"""Named arrays with attributes: what NetCDF, Zarr and xarray have in common."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from bstats.variables import Array

from ...settings.quantities import COORDINATES, QUANTITIES
from .packing import Packing, limited, packing_of
from .records import File, Scan, Unreadable

Index = tuple[int | slice, ...]


class Header(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: dict[str, Any]
    # The extent along each dimension of what is compressed as one piece.
    chunks: tuple[int, ...] | None = None
    dtype: Any = np.float32
    # The integer that the format's library gives for a point that was never written.
    unwritten: int | None = None

    def text(self, name: str) -> str:
        value = self.attrs.get(name, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def chunk(self, dim: str | None) -> int:
        return self.chunks[self.dims.index(dim)] if dim in self.dims and self.chunks else 1

    def packing(self, scale: float = 1.0, offset: float = 0.0) -> Packing:
        """Of a field. `scale` and `offset` lead on from its own units."""
        packing = packing_of(self.attrs, scale, offset)
        return limited(packing, self.attrs, self.dtype, self.unwritten)


class Arrays(Protocol):
    """An open file. A variable in a group is named by its path, as "atmos/t"."""

    @property
    def omits_chunks(self) -> bool:
        """Whether a chunk that holds only the fill value may never have been written."""

    def attrs(self, group: str = "") -> dict[str, Any]: ...

    def headers(self) -> dict[str, Header]: ...

    def read(self, name: str, index: Index | None = None) -> Any:
        """Values as they are stored. With an index, storage that is absent is an error."""


class OpenArrays:
    """An open file, and what was last read of each variable whose chunks hold several fields."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        self.kept: dict[Any, dict[range, Any]] = {}


class MissingChunk(Unreadable):
    """`values` are what was asked of the store at `path`, with its fill value where `absent`."""

    def __init__(
        self, reason: str, corner: tuple[int, ...], path: str, values: Any, absent: Any
    ) -> None:
        super().__init__(reason)
        self.corner, self.path, self.values, self.absent = corner, path, values, absent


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
            stored, attrs = np.asarray(self.arrays.read(name)), self.headers[name].attrs
            self._values[name] = packing_of(attrs).unpack(stored).astype(float)
            if stored.dtype.kind in "iu" and "scale_factor" not in attrs:
                self._values[name] = stored.astype(float)
        return self._values[name]

    def part(self, name: str, index: Index) -> Array:
        """Some of a variable, unpacked, with NaN where a store lacks it."""
        try:
            stored = np.asarray(self.arrays.read(name, index))
        except MissingChunk as error:
            return np.full(error.values.shape, np.nan)
        return self.headers[name].packing().unpack(stored[None])[0].astype(float)

    def add(self, name: str, values: Any, dims: tuple[str, ...] = (), **attrs: Any) -> None:
        """A coordinate that the file gives in some other way than as a variable."""
        self._values[name] = np.asarray(values, float)
        self.headers[name] = Header(dims, self._values[name].shape, attrs)

    def number(self, name: str, default: float = 0.0) -> float:
        """A global attribute."""
        return float(np.ravel(self.attrs.get(name, default))[0])

    def role(self, name: str) -> str | None:
        """What the user's `names` say that a variable or dimension is."""
        roles = (role for role, given in self.context.settings.names.items() if given == name)
        return next((role for role in roles if role in (*QUANTITIES, *COORDINATES)), None)
