"""From the numbers that a file stores to SI units, with NaN at missing points."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from bstats.variables import Array

# Models overshoot a range such as 0 to 100%, and marks for missing points lie further out.
_OVERSHOOT = 0.05
# A range that is wider than this, as GEOS's is, excludes nothing that would pass for a value.
_NO_LIMIT = 1e14


@dataclass(frozen=True)
class Packing:
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    unsigned: bool = False

    def unpack(self, stored: Any) -> Array:
        """Never changes `stored`, which may be the caller's own array."""
        holes = self._holes(stored)
        stored = self._as_meant(stored)
        values = stored.astype(np.result_type(stored.dtype, np.float32), copy=False)
        if self.scale != 1 or self.offset:
            values = values * self.scale + self.offset
        for hole in holes:
            values = np.where(hole, np.nan, values) if hole.any() else values
        return values

    def is_zero(self, stored: float) -> bool:
        """Whether this stored number stands for 0, as nearly as one can."""
        return abs(stored * self.scale + self.offset) <= abs(self.scale) / 2

    def _holes(self, stored: Any) -> list[Any]:
        return [stored == mark for mark in self.missing]

    def _as_meant(self, stored: Any) -> Any:
        is_unsigned = self.unsigned and stored.dtype.kind == "i"
        return stored.astype(f"u{stored.dtype.itemsize}") if is_unsigned else stored


@dataclass(frozen=True)
class LimitedPacking(Packing):
    """Also missing: what lies outside `valid`, and the library's fill for what was never written.

    Both are stored numbers. It unpacks (levels, ...).
    """

    valid: tuple[float, float] = (-np.inf, np.inf)
    unwritten: int | None = None

    def _holes(self, stored: Any) -> list[Any]:
        meant = self._as_meant(stored)
        holes = [*super()._holes(stored), (meant < self.valid[0]) | (meant > self.valid[1])]
        if self.unwritten is not None and not self.is_zero(self.unwritten):
            holes.append(np.array([_unwritten(field, self.unwritten) for field in stored]))
        return holes


def _unwritten(field: Any, fill: int) -> Any:
    """Packers that use the whole of a type give this same number to a field's lowest points."""
    marked = field == fill
    if not 0 < np.count_nonzero(marked) <= max(2, field.size // 1000) or marked.all():
        return marked
    others = field[~marked].astype(float)
    return marked & (np.abs(others - fill).min() > np.ptp(others) / 4)


def packing_of(attrs: dict[str, Any], scale: float = 1.0, offset: float = 0.0) -> Packing:
    """`scale` and `offset` lead on from the variable's own units."""
    marks = _numbers(attrs, "_FillValue") + _numbers(attrs, "missing_value")
    factor, shift = _factor_and_shift(attrs)
    missing = tuple(sorted({mark for mark in marks if mark == mark}))
    unsigned = str(attrs.get("_Unsigned", "")).strip().lower() in ("true", "b'true'")
    return Packing(scale * factor, scale * shift + offset, missing, unsigned)


def limited(packing: Packing, attrs: dict[str, Any], dtype: Any, unwritten: int | None) -> Packing:
    """With the marks of missing points that only a field is given (CF 2.5.1)."""
    valid = _valid_range(attrs, np.dtype(dtype), packing.unsigned)
    if "_FillValue" in attrs or unwritten in packing.missing or packing.unsigned:
        unwritten = None
    if unwritten is None and valid == (-np.inf, np.inf):
        return packing
    return LimitedPacking(*astuple(packing), valid, unwritten)  # type: ignore[call-arg]


def _valid_range(attrs: dict[str, Any], dtype: Any, unsigned: bool) -> tuple[float, float]:
    given = [attrs[key] for key in ("valid_range", "valid_min", "valid_max") if key in attrs]
    ends = _numbers(attrs, "valid_range")
    if len(ends) != 2:
        ends = [(*_numbers(attrs, "valid_min"), -np.inf)[0]]
        ends += [(*_numbers(attrs, "valid_max"), np.inf)[0]]
    low, high = (end if abs(end) < _NO_LIMIT else end * np.inf for end in ends)
    own = np.asarray(given[0]).dtype if given else dtype
    if unsigned and high < 0:
        high += 256**dtype.itemsize
    # A file that was unpacked often keeps the range of the integers that it once held.
    is_stale = own.kind in "iu" and (own.itemsize <= 2 or 32000 <= high <= 65535)
    if not low < high or (dtype.kind == "f" and is_stale):
        return -np.inf, np.inf
    if dtype.kind != "f" and own.kind != "f":
        return low, high
    factor, shift = _factor_and_shift(attrs)
    if dtype.kind != "f" and factor:
        # Against the convention, NCEP's reanalyses give the range of the unpacked values.
        low, high = sorted(((low - shift) / factor, (high - shift) / factor))
    width = high - low if np.isfinite(high - low) else min(abs(low), abs(high)) or np.inf
    return low - _OVERSHOOT * width, high + _OVERSHOOT * width


def _factor_and_shift(attrs: dict[str, Any]) -> tuple[float, float]:
    return (*_numbers(attrs, "scale_factor"), 1.0)[0], (*_numbers(attrs, "add_offset"), 0.0)[0]


def _numbers(attrs: dict[str, Any], name: str) -> list[float]:
    try:
        return np.asarray(attrs.get(name, []), float).ravel().tolist()
    except ValueError:
        return []
