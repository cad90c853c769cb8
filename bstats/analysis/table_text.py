"""The cells of a table, however a person or a spreadsheet saved it."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bstats.errors import BstatsError
from bstats.output import PathLike

MAX_BYTES = 200_000_000
MAX_ROWS = 1_000_000

_LINES_BEFORE_HEADER = 100
_LONGEST_HEADER = 20_000
_DELIMITERS = ",;\t| "
_ALIASES = {
    "var": "variable",
    "lat": "latitude",
    "lon": "longitude",
    "long": "longitude",
    "lng": "longitude",
    "lev": "level",
    "err": "error",
    **dict.fromkeys(("datetime", "valid_time"), "time"),
    "unit": "units",
    **dict.fromkeys(("omb", "o-b", "o_minus_b", "omf"), "innovation"),
}
# A heading may carry a unit that changes nothing.
_PLAIN_UNIT = re.compile(
    r"\s*[(\[]\s*(si( units)?|°\s*[ne]?|deg(rees?)?[ _]?(n|e|north|east)?)[)\]]$"
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


@dataclass(frozen=True)
class Cells:
    """The text of each wanted column, and the row of the file that each entry is from.

    With `skip_bad`, `skipped` says what is wrong with each row that cannot be read.
    """

    source: str
    rows: list[int]
    columns: dict[str, list[str]]
    skip_bad: bool = False
    skipped: dict[int, str] = field(default_factory=dict)

    def reject(self, index: int, problem: str) -> None:
        self.reject_row(self.rows[index], problem)

    def reject_row(self, row: int, problem: str) -> None:
        if not self.skip_bad:
            raise BstatsError(f"{self.source}, row {row}: {problem}")
        self.skipped.setdefault(row, problem)


def column_name(heading: object) -> str:
    name = _PLAIN_UNIT.sub("", str(heading).strip().lstrip("#").strip().lower())
    return _ALIASES.get(name, name)


def read_cells(
    path: PathLike,
    wanted: Sequence[str],
    optional: Sequence[str] = (),
    *,
    hints: Sequence[str] = (),
    skip_bad: bool = False,
) -> Cells:
    """`hints` are columns that may be absent, cut off, or there twice."""
    text = io.StringIO(_decode(_read(path), path), newline=None)
    line, delimiter, header = _find_header(text, path, wanted, optional)
    places = {name: header.index(name) for name in wanted if name in header}
    width, needed = max(i for i, name in enumerate(header) if name) + 1, max(places.values()) + 1
    places |= {name: header.index(name) for name in hints if name in header}
    cells = Cells(str(path), [], {name: [] for name in places}, skip_bad)
    for row, record in _records(text, delimiter, line, path):
        if not any(record) or record[0].startswith("#") or _is_header(record, header):
            continue
        if len(record) < needed or any(record[width:]):
            cells.reject_row(
                row,
                f"the header has {width} columns and this row {len(record)}. "
                "Keep the delimiter of an empty level, separate columns by semicolons if numbers "
                "have decimal commas, and start a comment with #.",
            )
            continue
        if len(cells.rows) == MAX_ROWS:
            raise _too_large(path)
        cells.rows.append(row)
        for name, place in places.items():
            cells.columns[name].append(record[place] if place < len(record) else "")
    if not cells.rows and not cells.skipped:
        raise BstatsError(f"{path} has a header and no observations. Add a row for each.")
    return cells


def _too_large(path: PathLike) -> BstatsError:
    return BstatsError(
        f"{path} is past the limit of {MAX_ROWS:,} rows or {MAX_BYTES / 1e6:g} MB. Thin the "
        "observations, or average those that lie close together."
    )


def _read(path: PathLike) -> bytes:
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise _too_large(path)
        with Path(path).open("rb") as file:
            # A pipe has no size.
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise BstatsError(
            f"Cannot read {path}: {error.strerror}. Give the path of a CSV table."
        ) from error
    if len(data) > MAX_BYTES:
        raise _too_large(path)
    return data


def _decode(data: bytes, path: PathLike) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding == "utf-8" and max(even, odd) > len(data[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    # All that is read is ASCII, so a code page matters only to columns that are not.
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise BstatsError(f"{path} is not text. Save the table as CSV, and do not compress it.")
    # Blank rows may double the lines; the rows are counted exactly as they are read.
    if max(text.count("\n"), text.count("\r")) > 2 * MAX_ROWS + _LINES_BEFORE_HEADER:
        raise _too_large(path)
    return _INVISIBLE.sub("", text)


def _records(
    lines: Iterator[str], delimiter: str, before: int, path: PathLike
) -> Iterator[tuple[int, list[str]]]:
    # A comment may hold an unmatched quotation mark.
    lines = ("\n" if line.startswith("#") else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    row = before + 1
    try:
        for record in reader:
            if before + reader.line_num > row and any(_runs_on(cell, delimiter) for cell in record):
                raise csv.Error("a quotation mark is not closed")
            yield row, [cell.strip() for cell in record]
            row = before + reader.line_num + 1
    except csv.Error as error:
        raise BstatsError(f"{path}, row {row}: {error}. Check its quotation marks.") from error


def _runs_on(cell: str, delimiter: str) -> bool:
    """Whether a quoted cell has swallowed what looks like later rows."""
    return any(line.count(delimiter) >= 4 for line in cell.split("\n")[1:])


def _is_header(record: list[str], header: list[str]) -> bool:
    """Tables joined end to end repeat it."""
    return column_name(record[0]) == header[0] and list(map(column_name, record)) == header


def _find_header(
    lines: Iterator[str], path: PathLike, wanted: Sequence[str], optional: Sequence[str]
) -> tuple[int, str, list[str]]:
    required = [name for name in wanted if name not in optional]
    nearest = 0, required
    for number, line in zip(range(1, _LINES_BEFORE_HEADER + 2), lines, strict=False):
        for delimiter in _DELIMITERS:
            cells = csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter, skipinitialspace=True)
            header = [column_name(cell) for cell in next(cells, [])]
            missing = [name for name in required if name not in header]
            # A sentence or a comment may name the columns too.
            if not missing and not (delimiter == " " and header[0] not in wanted):
                if twice := [name for name in wanted if header.count(name) > 1]:
                    raise BstatsError(
                        f"{path}, row {number}: two columns are called {twice[0]}. Rename one."
                    )
                return number, delimiter, header
            if 0 < len(missing) < len(nearest[1]):
                nearest = number, missing
    needed = [name for name in wanted if name in required or name == "level"]
    where = f", row {nearest[0]}: the header lacks" if nearest[0] else " has no header with"
    raise BstatsError(
        f"{path}{where} {', '.join(nearest[1])}. The table needs the columns {','.join(needed)}."
    )
