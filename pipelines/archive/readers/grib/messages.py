"""The framing of GRIB files: where each field's sections lie.

Walking the sections here, and not in ecCodes, lets a scan step over the data. It also takes apart
messages with several fields without ecCodes' switch for them, which is global to the process.
"""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_END = b"7777"
_SEARCH_BYTES = 4096
# The product templates of one forecast at one time: plain, of a member, reforecast or
# post-processed; and the same for gases, aerosols and radionuclides. All others are passed over.
STATE_TEMPLATES = frozenset(
    (0, 1, 60, 70, 71, 117, 154, 40, 41, 44, 45, 48, 49, 50, 57, 58, 76, 77, 80, 81, 124, 125, 152)
)
# Up to the second surface. The templates of averages go on with a date.
_UNDATED_BYTES = 34

Span = tuple[int, int]


class Frame(NamedTuple):
    """One field. `product` and `grid` are its header bytes, the former without the start time.

    `spans` are offsets and lengths which, joined, give a message that holds this field alone.
    """

    edition: int
    start: tuple[int, ...]
    product: bytes
    grid: bytes
    spans: tuple[Span, ...]
    # The sections before the data, from the indicator on.
    sections: tuple[bytes, ...]

    def without_data(self) -> bytes:
        """A message with these headers and a field of zeros, which takes no bits."""
        if self.edition == 1:
            _, product, grid = self.sections
            no_bitmap = product[:7] + bytes([product[7] & ~0x40]) + product[8:]
            body = no_bitmap + grid + (12).to_bytes(3) + b"\x08" + bytes(8) + _END
            return b"GRIB" + (8 + len(body)).to_bytes(3) + b"\x01" + body
        packing = (21).to_bytes(4) + b"\x05" + self.grid[6:10] + bytes(12)
        rest = (6).to_bytes(4) + b"\x06\xff" + (5).to_bytes(4) + b"\x07" + _END
        body = b"".join(self.sections[1:]) + packing + rest
        return self.sections[0][:8] + (16 + len(body)).to_bytes(8) + body


class Broken(Exception):
    """The file ends, or stops making sense, inside a message; `frame` is the field it hit."""

    def __init__(self, offset: int, frame: Frame | None = None) -> None:
        super().__init__(offset)
        self.offset, self.frame = offset, frame


def looks_like_grib(head: bytes) -> bool:
    return _START.search(head) is not None


def frames(file: IO[bytes]) -> Iterator[Frame]:
    size = file.seek(0, 2)
    offset = _next_message(file, 0, size)
    while offset is not None:
        head = _read(file, offset, 16)
        found: list[Frame] = []
        try:
            end = (_edition_1 if head[7] == 1 else _edition_2)(file, offset, found)
            whole = end <= size and _read(file, end - 4, 4) == _END
        except (IndexError, KeyError, ValueError):
            whole = False
        if not whole:
            raise Broken(offset, found[-1] if found else None)
        yield from found
        offset = _next_message(file, end, size)


def message(file: IO[bytes], spans: tuple[Span, ...]) -> bytes:
    """The bytes of a message that holds one field."""
    parts = [_read(file, offset, length) for offset, length in spans]
    if [len(part) for part in parts] != [length for _, length in spans]:
        raise EOFError("the file ends inside this field")
    if len(parts) == 1:
        return parts[0]
    length = sum(map(len, parts)) + len(_END)
    return b"".join([parts[0][:8], length.to_bytes(8), *parts[1:], _END])


def _read(file: IO[bytes], offset: int, length: int) -> bytes:
    file.seek(offset)
    return file.read(length)


def _next_message(file: IO[bytes], offset: int, size: int) -> int | None:
    """Passes over padding and bulletin headers."""
    if _START.match(_read(file, offset, 8)):
        return offset
    while offset < size:
        block = _read(file, offset, _SEARCH_BYTES)
        if match := _START.search(block):
            return offset + match.start()
        if len(block) < _SEARCH_BYTES and b"GRIB" in block[-7:]:
            raise Broken(offset)
        offset += _SEARCH_BYTES - 8
    return None


def _edition_1(file: IO[bytes], offset: int, found: list[Frame]) -> int:
    def length_at(place: int) -> int:
        return int.from_bytes(_read(file, place, 3))

    total = length_at(offset + 4)
    product = _read(file, offset + 8, length_at(offset + 8))
    place = offset + 8 + len(product)
    grid = _read(file, place, length_at(place)) if product[7] & 0x80 else b""
    place += len(grid)
    place += length_at(place) if product[7] & 0x40 else 0
    if total & 0x800000 and (remainder := length_at(place)) < 120:
        # ECMWF counts messages of more than 8 MB in units of 120 bytes.
        total = (total & 0x7FFFFF) * 120 - remainder + 4
    start = (100 * (product[24] - 1) + product[12], *product[13:17])
    undated = product[:12] + product[17:24] + product[25:]
    found.append(Frame(1, start, undated, grid, ((offset, total),), (b"GRIB", product, grid)))
    if total < 8 + len(product):
        raise ValueError("impossible length")
    return offset + total


def _edition_2(file: IO[bytes], offset: int, found: list[Frame]) -> int:
    indicator = _read(file, offset, 16)
    end = offset + int.from_bytes(indicator[8:])
    spans, content = {0: (offset, 16)}, {2: b""}
    place, bitmap = offset + 16, None
    while place < end - 4:
        head = _read(file, place, 6)
        length, number = int.from_bytes(head[:4]), head[4]
        if length < 5 or not 1 <= number <= 7 or place + length > end:
            raise ValueError("impossible section")
        spans[number] = place, length
        if number <= 4:
            content[number] = _read(file, place, length)
        elif number == 6 and head[5] == 0:
            bitmap = spans[6]
        elif number == 6 and head[5] == 254 and bitmap:
            spans[6] = bitmap
        elif number == 7:
            parts = tuple(spans[key] for key in sorted(spans))
            alone = sum(size for _, size in parts) + 4 == end - offset
            found.append(_frame(indicator, content, ((offset, end - offset),) if alone else parts))
        place += length
    if not found:
        raise ValueError("no field")
    return end


def _frame(indicator: bytes, content: dict[int, bytes], spans: tuple[Span, ...]) -> Frame:
    origin = content[1]
    start = (int.from_bytes(origin[12:14]), *origin[14:19])
    is_state = int.from_bytes(content[4][7:9]) in STATE_TEMPLATES
    definition = content[4] if is_state else content[4][:_UNDATED_BYTES]
    product = indicator[6:7] + origin[:12] + origin[19:] + content[2] + definition
    sections = indicator, origin, content[2], content[3], content[4]
    return Frame(2, start, product, content[3], spans, sections)
