"""GRIB, editions 1 and 2, field by field through ecCodes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np

from bstats.variables import Array

from ....settings.quantities import READABLE, WITNESSES, conversion
from ....settings.spelling import some
from ....settings.times import Moment, seconds_at
from ..files import hold, is_url, open_binary, signature
from ..horizontal import UnsupportedGrid
from ..records import BadSample, Entry, Position, Scan, Stack, Unreadable
from . import corners, handles, messages, products
from .grids import Contradiction, Layout, Points, layout_of
from .handles import Keys
from .messages import Broken, Frame, Span
from .products import NoState, Product

_Fields = list[tuple[Product, Frame]]


@dataclass(frozen=True)
class GribFile:
    path: str
    signature: str
    has_many_levels: bool = False

    @contextmanager
    def open(self) -> Iterator[str]:
        # Only the unpacked copy of a file that is read many times stays open: with one file a
        # field, a case may have thousands.
        copy = hold(self.path) if self.has_many_levels else None
        yield self.path
        del copy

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
            message = messages.message(file, self.fields[index])
            return self.points.arrange(handles.values(message, spectral=self.points.spectral))
        except (eccodes.CodesInternalError, EOFError, ValueError) as error:
            raise Unreadable(f"it cannot be decoded ({error})", index) from None


def recognises(path: str, head: bytes) -> bool:
    return messages.looks_like_grib(head)


def scan(path: str, context: Scan) -> Iterator[Entry]:
    found: dict[Any, _Fields] = defaultdict(list)
    others: list[Frame] = []
    statistics: dict[str, dict[str, None]] = defaultdict(dict)
    damage, identity = None, signature(path)
    with open_binary(path) as file:
        headers = _Headers(path, file, context)
        try:
            for frame in messages.frames(file):
                product = headers.product(frame)
                if isinstance(product, Product) and headers.can_place(product, frame):
                    group = product.quantity, product.level and product.level.kind, frame.grid
                    found[_moment(frame, product), group].append((product, frame))
                elif isinstance(product, NoState) and product.quantity not in WITNESSES:
                    statistics[product.mark][product.quantity] = None
                for extra in headers.extras(frame):
                    if headers.can_place(extra, frame):
                        group = extra.quantity, extra.level and extra.level.kind, frame.grid
                        found[_moment(frame, extra), (*group, extra.name)].append((extra, frame))
                if not isinstance(product, Product) or product.quantity in WITNESSES:
                    others.append(frame)
            if all(group[0] in WITNESSES for _, group in found):
                headers.note_unused(others)
        except Broken as broken:
            damage = _damage(path, broken, context)
        _note_statistics(statistics, context)
        source = GribFile(path, identity, any(len(fields) > 1 for fields in found.values()))
        for (moment, _), fields in found.items():
            # Surface fields that repeat stay apart, so that they are seen as duplicates.
            for part in [fields] if fields[0][0].level else [[one] for one in fields]:
                if not _is_orography(part):
                    yield Entry(moment, (_stack(source, headers, part),))
    if damage:
        raise damage


class _Headers:
    """Headers recur from date to date, so ecCodes sees each only once."""

    def __init__(self, path: str, file: IO[bytes], context: Scan) -> None:
        self.path, self.file, self.context = path, file, context

    def product(self, frame: Frame) -> Product | NoState | None:
        describe = partial(products.describe, self.context.settings)
        return self._of_product("grib product", frame, describe)

    def extras(self, frame: Frame) -> list[Product]:
        if not self.context.looks_for_extras:
            return []
        return self._of_product("grib extras", frame, partial(products.extras, self.context))

    def _of_product(self, what: str, frame: Frame, describe: Callable[[Keys], Any]) -> Any:
        settings = self.context.settings
        # The user's own keys may lie beside the data, which it is dear to fetch.
        whole = bool(settings.grib_keys or settings.names) and not is_url(self.path)
        # Edition 1 keeps the hybrid coefficients with the grid.
        key = what, frame.product, frame.grid if frame.edition == 1 else b""
        return self._cached(key, frame, describe, whole=whole)

    def layout(self, frame: Frame) -> Layout:
        def describe(key: Keys) -> Layout:
            return layout_of(key, self.context.settings.first_row)

        return self._cached(("grib grid", _grid_key(frame)), frame, describe, whole=True)

    def can_place(self, product: Product, frame: Frame) -> bool:
        """A grid of no use is an error, unless the field is one that a run can do without."""
        try:
            layout = self.layout(frame)
        except (UnsupportedGrid, Broken, BadSample):
            if product.quantity in WITNESSES or _is_surface_wind_speed(product):
                return False
            raise
        if product.quantity in WITNESSES:
            return True
        if (key := ("grib grid checked", _grid_key(frame))) not in self.context.cache:
            self.context.cache[key] = True
            for outcome, text in corners.findings(layout, frame.without_data()):
                where = "" if outcome in ("passed", "not_run") else f"{self.path}: "
                self.context.report("grid", outcome, where + text)
        return True

    def note_unused(self, frames: list[Frame]) -> None:
        labels = [self._cached(("grib label", one.product), one, products.label) for one in frames]
        self.context.unused_fields.update(dict.fromkeys(labels))
        with suppress(UnsupportedGrid, BadSample, IndexError):
            self.context.unused_grids[str(self.layout(frames[0]).grid)] = None

    def _cached(
        self, key: Any, frame: Frame, describe: Callable[[Keys], Any], *, whole: bool = False
    ) -> Any:
        if key not in self.context.cache:
            import eccodes

            message = messages.message(self.file, frame.spans) if whole else frame.without_data()
            try:
                with handles.opened(message) as handle:
                    self.context.cache[key] = describe(partial(handles.value, handle))
            except UnsupportedGrid as grid:
                self.context.cache[key] = grid
            except Contradiction as fault:
                raise BadSample(f"{self.path} is corrupt: {fault}.") from None
            except (eccodes.CodesInternalError, TypeError, ValueError):
                raise Broken(frame.spans[0][0]) from None
        if isinstance(self.context.cache[key], UnsupportedGrid):
            raise UnsupportedGrid(*self.context.cache[key].args)
        return self.context.cache[key]


def _grid_key(frame: Frame) -> tuple[bytes, bytes]:
    """With the centre, which may have habits of its own, or name a grid in its catalogue."""
    if frame.edition == 1:
        return frame.grid, frame.product[4 : 5 if frame.grid else 7]
    return frame.grid, frame.product[6:8]


def _note_statistics(statistics: dict[str, dict[str, None]], context: Scan) -> None:
    for mark, quantities in statistics.items():
        context.note(
            f"Passed over GRIB fields of {some(sorted(quantities))} that are averages or other "
            f"statistics, not states ({mark})."
        )


def _is_surface_wind_speed(product: Product) -> bool:
    """Wave models write it, or its direction, on grids of their own beside the atmosphere's."""
    is_polar = product.quantity in ("wind_speed", "wind_from_direction")
    return is_polar and product.level is not None and product.level.kind == "height"


def _is_orography(fields: _Fields) -> bool:
    """The IFS files the geopotential of the ground under model level 1."""
    product = fields[0][0]
    if product.quantity != "geopotential" or len(fields) > 1 or product.level is None:
        return False
    return product.level.kind in ("hybrid", "model") and product.level.value == 1


def _moment(frame: Frame, product: Product) -> Moment:
    start = seconds_at(frame.start)
    return Moment(start, product.lead, start + product.lead, product.member)


def _stack(source: GribFile, headers: _Headers, fields: _Fields) -> Stack:
    product, frame = fields[0]
    layout, quantity, settings = headers.layout(frame), product.quantity, headers.context.settings
    if product.claim:
        scale, offset = product.claim.scale, 0.0
    else:
        default = READABLE[quantity].archived.grib_units or READABLE[quantity].units
        scale, offset = conversion(quantity, settings.units.get(quantity, default)) or (1.0, 0.0)
    offset = 0.0 if settings.method == "differences" else offset
    locator = GribLocator(tuple(frame.spans for _, frame in fields), layout.points, scale, offset)
    levels = tuple(product.level for product, _ in fields if product.level)
    return Stack(
        source,
        product.name or quantity,
        quantity,
        layout.grid,
        levels,
        locator,
        layout.wind_axes,
        states_level_order=product.states_level_order,
        level_axis=product.level_axis,
        extra=product.claim.row if product.claim else None,
    )


def _damage(path: str, broken: Broken, context: Scan) -> BadSample:
    import eccodes

    where = f"the message at byte {broken.offset}"
    if frame := broken.frame:
        with suppress(eccodes.CodesInternalError, TypeError, ValueError):
            with handles.opened(frame.without_data()) as handle:
                product = products.describe(context.settings, partial(handles.value, handle))
            if isinstance(product, Product):
                level = f" at {product.level}" if product.level else ""
                where = f"{product.quantity}{level} of {_moment(frame, product)}"
    return BadSample(f"{path} is truncated or corrupt: it breaks off in {where}.")
