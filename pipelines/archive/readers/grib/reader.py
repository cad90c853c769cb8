"""GRIB, editions 1 and 2, field by field through ecCodes."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from bstats.geometry.grids import Grid
from bstats.variables import Array

from ....settings.quantities import QUANTITIES, conversion
from ....settings.spelling import member_label
from ....settings.times import Moment, seconds_at
from ..files import open_binary, signature
from ..horizontal import UnsupportedGrid
from ..records import BadSample, Entry, Level, Position, Scan, Stack, Unreadable, level_at
from . import messages
from .grids import Keys, Points, grid_of
from .messages import Broken, Frame, Span

# By discipline, category and number, which mean the same at every centre.
_EDITION_2 = {row.archived.grib2: row.name for row in QUANTITIES.values() if row.archived.grib2}
_WMO_EDITION_1 = {row.archived.grib1: row.name for row in QUANTITIES.values() if row.archived.grib1}
_SHORT_NAMES = {
    short: row.name for row in QUANTITIES.values() for short in row.archived.short_names.split()
}
# The code of a level type: its kind, and the factor to that kind's unit.
_LEVEL_TYPES: dict[int, dict[int, tuple[Any, float]]] = {
    1: {
        **{100: ("pressure", 1), 210: ("pressure", 0.01), 107: ("sigma", 1e-4)},
        **{103: ("height", 1), 105: ("height", 1), 109: ("hybrid", 1), 110: ("model", 1)},
    },
    2: {
        **{100: ("pressure", 0.01), 104: ("sigma", 1), 102: ("height", 1), 103: ("height", 1)},
        **{105: ("hybrid", 1), 118: ("model", 1), 119: ("hybrid", 1), 150: ("model", 1)},
    },
}
_GROUND, _NO_SURFACE, _NCEP = 1, 255, 7
_ABOVE_GROUND = {1: 105, 2: 103}
# ecCodes parses its definition files as it first meets each kind of message.
_PARSING = threading.Lock()


class _Product(NamedTuple):
    quantity: str
    level: Level | None
    lead: int
    member: str


@dataclass(frozen=True)
class GribFile:
    path: str
    signature: str

    def open(self) -> Any:
        # Nothing stays open: with one file a field, a case may have thousands.
        return nullcontext(self.path)

    def identity(self, locator: Any, position: Position) -> str:
        return self.signature


@dataclass(frozen=True)
class GribLocator:
    fields: tuple[tuple[Span, ...], ...]
    points: Points
    scale: float
    offset: float

    def read(self, opened: str, position: Position, indices: Sequence[int]) -> Array:
        with open_binary(opened) as file:
            fields = [self._decode(file, index) for index in indices]
        values = fields[0][None] if len(fields) == 1 else np.stack(fields)
        if self.scale != 1:
            values *= self.scale
        if self.offset:
            values[(..., slice(1)) if self.points.spectral else ...] += self.offset
        return values

    def _decode(self, file: IO[bytes], index: int) -> Array:
        import eccodes

        try:
            with _handle(messages.message(file, self.fields[index])) as handle:
                if self.points.spectral:
                    return self.points.arrange(eccodes.codes_get_values(handle))
                eccodes.codes_set_double(handle, "missingValue", np.nan)
                try:
                    values = eccodes.codes_get_float_array(handle, "values")
                except eccodes.FunctionNotImplementedError:
                    values = eccodes.codes_get_values(handle).astype(np.float32)
            return self.points.arrange(values)
        except (eccodes.CodesInternalError, EOFError, ValueError) as error:
            raise Unreadable(f"it cannot be decoded ({error})", index) from None


def recognises(path: str, head: bytes) -> bool:
    return messages.looks_like_grib(head)


def scan(path: str, context: Scan) -> Iterator[Entry]:
    found: dict[Any, list[tuple[_Product, Frame]]] = defaultdict(list)
    damage, source = None, GribFile(path, signature(path))
    with open_binary(path) as file:
        try:
            for frame in messages.frames(file):
                if product := _product(file, frame, context):
                    _grid(file, frame, context)
                    kind = product.level and product.level.kind
                    group = product.quantity, kind, frame.grid
                    found[_moment(frame, product), group].append((product, frame))
            if not found:
                _note_unused(file, context)
        except Broken as broken:
            damage = _damage(path, file, broken, context)
        for (moment, _), fields in found.items():
            # Surface fields that repeat stay apart, so that they are seen as duplicates.
            for part in [fields] if fields[0][0].level else [[one] for one in fields]:
                yield Entry(moment, (_stack(source, file, part, context),))
    if damage:
        raise damage


def _note_unused(file: IO[bytes], context: Scan) -> None:
    with suppress(UnsupportedGrid, StopIteration):
        grid = _grid(file, next(messages.frames(file)), context)[0]
        context.unused_grids[str(grid)] = None


def _moment(frame: Frame, product: _Product) -> Moment:
    start = seconds_at(frame.start)
    return Moment(start, product.lead, start + product.lead, product.member)


def _stack(
    source: GribFile, file: IO[bytes], fields: list[tuple[_Product, Frame]], context: Scan
) -> Stack:
    product, frame = fields[0]
    grid, points, wind_axes = _grid(file, frame, context)
    quantity, settings = product.quantity, context.settings
    default = QUANTITIES[quantity].archived.grib_units or QUANTITIES[quantity].units
    scale, offset = conversion(quantity, settings.units.get(quantity, default)) or (1.0, 0.0)
    offset = 0.0 if settings.method == "differences" else offset
    locator = GribLocator(tuple(frame.spans for _, frame in fields), points, scale, offset)
    levels = tuple(product.level for product, _ in fields if product.level)
    return Stack(source, quantity, quantity, grid, levels, locator, wind_axes)


@contextmanager
def _handle(message: bytes) -> Iterator[Any]:
    import eccodes

    with _PARSING:
        handle = eccodes.codes_new_from_message(message)
    try:
        yield handle
    finally:
        eccodes.codes_release(handle)


def _value(handle: Any, name: str, kind: type | None = None) -> Any:
    import eccodes

    try:
        if name in ("pl", "pv"):
            return eccodes.codes_get_array(handle, name)
        return eccodes.codes_get(handle, name, kind)
    except eccodes.CodesInternalError:
        return None


def _cached(key: Any, file: IO[bytes], frame: Frame, context: Scan, describe: Any) -> Any:
    """Headers recur from date to date, so ecCodes sees each only once."""
    if key not in context.cache:
        import eccodes

        try:
            with _handle(messages.message(file, frame.spans)) as handle:
                context.cache[key] = describe(partial(_value, handle))
        except (eccodes.CodesInternalError, TypeError, ValueError):
            raise Broken(frame.spans[0][0]) from None
    return context.cache[key]


def _grid(file: IO[bytes], frame: Frame, context: Scan) -> tuple[Grid, Points, str]:
    def describe(key: Keys) -> tuple[Grid, Points, str]:
        return *grid_of(key), "grid" if key("uvRelativeToGrid") else "earth"

    # Edition 1 may name a centre's catalogued grid in place of describing it.
    return _cached(("grib grid", frame.grid or frame.product[4:7]), file, frame, context, describe)


def _product(file: IO[bytes], frame: Frame, context: Scan) -> _Product | None:
    if not frame.is_state:
        return None
    # Edition 1 keeps the hybrid coefficients with the grid.
    key = "grib product", frame.product, frame.grid if frame.edition == 1 else b""
    return _cached(key, file, frame, context, partial(_describe, frame.edition, context))


def _describe(edition: int, context: Scan, key: Any) -> _Product | None:
    quantity = _quantity(edition, context, key)
    if not quantity or not _matches(key, context.settings.grib_keys):
        return None
    if edition == 1 and (key("stepType") != "instant" or key("dataType") in ("em", "es")):
        return None
    code, value = _level_code(edition, key)
    on_ground = code == _GROUND or (code == _ABOVE_GROUND[edition] and value == 0)
    quantity = "ps" if quantity == "p" and on_ground else quantity
    level = None if QUANTITIES[quantity].at_surface else _level(edition, code, value, context, key)
    if level is None and not QUANTITIES[quantity].at_surface:
        return None
    start, valid = (
        _seconds(key(f"{name}Date"), key(f"{name}Time")) for name in ("data", "validity")
    )
    number = key("number", int)
    member = "" if number is None else member_label(number)
    return _Product(quantity, level, valid - start, member)


def _seconds(date: int, time: int) -> int:
    return seconds_at((date // 10000, date // 100 % 100, date % 100, time // 100, time % 100))


def _matches(key: Any, wanted: dict[str, Any]) -> bool:
    def equal(name: str, value: Any) -> bool:
        if isinstance(value, str):
            return member_label(key(name, str)) == member_label(value)
        return key(name, type(value)) == value

    return all(equal(name, value) for name, value in wanted.items())


def _quantity(edition: int, context: Scan, key: Any) -> str | None:
    names = context.settings.names
    for name, wanted in names.items():
        keys = wanted if isinstance(wanted, dict) else {"shortName": wanted}
        if name in QUANTITIES and _matches(key, keys):
            return name
    if edition == 2:
        category, number = key("parameterCategory", int), key("parameterNumber", int)
        quantity = _EDITION_2.get((key("discipline", int), category, number))
    elif key("table2Version") <= 3:
        quantity = _WMO_EDITION_1.get(key("indicatorOfParameter", int))
    else:
        quantity = None
    if quantity is None and (edition == 1 or key("discipline", int) == 192):
        quantity = _SHORT_NAMES.get(key("shortName"))
    return None if quantity in names else quantity


def _level_code(edition: int, key: Any) -> tuple[int, float]:
    if edition == 1:
        code = key("indicatorOfTypeOfLevel", int)
        return code, key("topLevel" if code == 110 else "level", int)
    factor = key("scaleFactorOfFirstFixedSurface", int)
    value = key("scaledValueOfFirstFixedSurface", int) or 0
    factor = factor if factor is not None and abs(factor) < 30 else 0
    return key("typeOfFirstFixedSurface", int), value / 10.0**factor


def _level(edition: int, code: int, value: float, context: Scan, key: Any) -> Level | None:
    if code not in _LEVEL_TYPES[edition]:
        return None
    kind, factor = _LEVEL_TYPES[edition][code]
    is_layer = edition == 2 and key("typeOfSecondFixedSurface", int) == code
    if kind not in ("hybrid", "model"):
        return None if is_layer else level_at(kind, value * factor)
    pv, number = key("pv") if key("NV") else None, round(value)
    if (
        kind == "hybrid"
        and not is_layer
        and pv is not None
        and pv.size % 2 == 0
        and 0 < number < pv.size // 2
    ):
        # The coefficients are those of the half levels above and below.
        a, b = pv.reshape(2, -1)[:, number - 1 : number + 1].mean(axis=1)
        if 0 <= b <= 1:
            return level_at("hybrid", value, a, b)
    first = context.settings.first_level or ("bottom" if key("centre", int) == _NCEP else "top")
    return level_at("model", value, upwards=first == "bottom")


def _damage(path: str, file: IO[bytes], broken: Broken, context: Scan) -> BadSample:
    import eccodes

    where = f"the message at byte {broken.offset}"
    if (frame := broken.frame) and sum(length for _, length in frame.spans) < 2**28:
        try:
            with _handle(messages.headers_only(frame, file)) as handle:
                product = _describe(frame.edition, context, partial(_value, handle))
            if product:
                level = f" at {product.level}" if product.level else ""
                where = f"{product.quantity}{level} of {_moment(frame, product)}"
        except (eccodes.CodesInternalError, TypeError, ValueError):
            pass
    return BadSample(f"{path} is truncated or corrupt: it breaks off in {where}.")
