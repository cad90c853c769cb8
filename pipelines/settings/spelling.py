"""Leads, dates, levels and lists, in the ways that people write them."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_SECONDS = {
    **dict.fromkeys(("ns", "nanosecond"), 1e-9),
    **dict.fromkeys(("us", "microsecond"), 1e-6),
    **dict.fromkeys(("ms", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("m", "min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}
_HECTOPASCALS = {"hpa": 1.0, "mb": 1.0, "mbar": 1.0, "pa": 0.01, "kpa": 10.0}
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_DATE = re.compile(
    r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))"
    r"(?:[t_ ]*(\d\d?)(?::?(\d\d)(?::?(\d\d)(?:\.0+)?)?)?)? ?(?:z|utc|([+-]\d\d):?(\d\d)?)?"
)


class LevelChoice(NamedTuple):
    """One level or a range of them, in hPa or in the archive's own vertical coordinate."""

    low: float
    high: float
    is_pressure: bool

    def __str__(self) -> str:
        unit = "hPa" if self.is_pressure else ""
        ends = dict.fromkeys((self.low, self.high))
        return "..".join(f"{end:.10g}{unit}" for end in ends)


def seconds_in(unit: str) -> float | None:
    name = unit.strip().lower()
    return _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))


def as_list(value: Any, *, of_names: bool = False) -> list[Any]:
    """A list from a list, one value, or text with spaces or commas between the values.

    A unit stays with its number, unless the list is `of_names`, such as "o3 z".
    """
    if hasattr(value, "dtype") and value.dtype.kind in "mM":
        return list(value.reshape(-1))
    value = value.tolist() if hasattr(value, "tolist") else value
    parts = list(value) if isinstance(value, list | tuple | set | range) else [value]
    if not all(isinstance(part, str | int | float) for part in parts):
        return parts
    text = re.sub(r"\s*(\.\.|–)\s*", "..", " ".join(map(str, parts))).replace("−", "-")
    units = r"hpa|kpa|pa|mbar|mb|hours?|hrs?|h|days?|d|minutes?|min|m|z|utc"
    if not of_names:
        text = re.sub(rf"(?<=\d)\s+(?=(?:{units})\b)", "", text, flags=re.IGNORECASE)
    return [word for word in re.split(r"[\s,;]+", text) if word]


def lead_hours(value: Any) -> float:
    if hasattr(value, "dtype") and value.dtype.kind == "m":
        value = value.astype("m8[s]").item()
    if isinstance(value, timedelta):
        return value.total_seconds() / 3600
    text = str(value).strip().lower().removeprefix("+")
    if re.fullmatch(rf"f?{_NUMBER}", text):
        return float(text.removeprefix("f"))
    if clock := re.fullmatch(r"(\d+):(\d\d)(?::00)?", text):
        return int(clock[1]) + int(clock[2]) / 60
    if re.fullmatch(r"p(\d+d)?(t[\d.hms]+)?", text):
        text = text[1:].replace("t", "")
    if (seconds := duration_seconds(text)) is not None:
        return seconds / 3600
    if ends := re.fullmatch(r"(f?\d+[a-z]*)(?:-|\.\.)(f?\d+[a-z]*)", text):
        raise ValueError(
            f"'{value}' could be a pair or a range; list each lead, as in '{ends[1]} {ends[2]}'"
        )
    raise ValueError(f"'{value}' is not a lead; write it as 48h, 2d, 90min or PT48H")


def duration_seconds(text: str) -> float | None:
    """Of numbers that each have their unit, such as 1h30m."""
    text = re.sub(r"(?<=[a-z]) +| +(?=[a-z])", "", text.strip().lower())
    parts = re.findall(rf"({_NUMBER})([a-z]+)", text)
    seconds = [seconds_in(unit) for _, unit in parts]
    if not parts or "".join(map("".join, parts)) != text or None in seconds:
        return None
    return sum(float(n) * (unit or 0) for (n, _), unit in zip(parts, seconds, strict=True))


def slashed(item: Any) -> list[Any]:
    """The parts of a list as MARS writes it, 500/850 or 1/to/137. A last unit is that of all."""
    if not isinstance(item, str) or not re.fullmatch(r"[^/]+(/[^/]+)+", item):
        return [item]
    text = item.lower().replace("/to/", "..")
    if "/by/" in text:
        raise ValueError(f"'{item}' has a step; list each value")
    unit = re.search(r"(?<=\d)[a-z]+$|$", text)
    return [part + unit[0] * part[-1].isdigit() for part in text.split("/") if unit]


def lead_text(seconds: float) -> str:
    return f"{seconds / 3600:g} h"


def date_text(value: Any, *, end_of_day: bool | None = None) -> str:
    """YYYY-MM-DDTHH:MM:SS in UTC. It stays text, since 30 February exists in some calendars.

    `end_of_day` says which end of a period this is. Only such an end may be a month or a year.
    """
    whole = re.fullmatch(r"(\d{4})[-/](\d\d?)|((?:19|20)\d\d)", str(value).strip())
    if whole and end_of_day is not None and 1 <= int(whole[2] or 1) <= 12:
        month = int(whole[2] or (12 if end_of_day else 1))
        value = f"{whole[1] or whole[3]}-{month}-{_most_days(month) if end_of_day else 1}"
    if hasattr(value, "dtype") and value.dtype.kind == "M":
        value = value.astype("M8[s]") if value.dtype != "M8[D]" else value
    match = _DATE.fullmatch(str(value).strip().lower())
    if not match:
        raise ValueError(
            f"'{value}' is not a date; write it as 2024-01-31, 2024-01-31T12:00 or 2024013112"
        )
    year, month, day = int(match[1]), int(match[2] or match[4]), int(match[3] or match[5])
    hour, minute, second = (int(part or 0) for part in match.group(6, 7, 8))
    if match[6] is None and end_of_day:
        hour, minute, second = 23, 59, 59
    longest = _most_days(month)
    if not (1 <= month <= 12 and 1 <= day <= longest and hour < 24 and max(minute, second) < 60):
        raise ValueError(f"'{value}' is not a date in any calendar; the order is year, month, day")
    if match[9] and (int(match[9]) or int(match[10] or 0)):
        offset = timedelta(hours=int(match[9]), minutes=int(match[9][0] + (match[10] or "0")))
        local = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        return f"{local - offset:%Y-%m-%dT%H:%M:%S}"
    return f"{year:04d}-{month:02d}-{day:02d}T{hour:02d}:{minute:02d}:{second:02d}"


def _most_days(month: int) -> int:
    return 30 if month in (2, 4, 6, 9, 11) else 31


def level_choice(value: Any) -> LevelChoice:
    one = rf"({_NUMBER})(hpa|kpa|pa|mbar|mb|m)?"
    match = re.fullmatch(rf"{one}(?:(?:\.\.|-){one})?", str(value).strip().lower())
    if not match:
        raise ValueError(f"'{value}' is not a level; write it as 500hPa, 0.51, 96 or 60..137")
    first, first_unit, last, last_unit = match.groups()
    ends = [(first, first_unit or last_unit), (last or first, last_unit or first_unit)]
    low, high = sorted(float(number) * _HECTOPASCALS.get(unit, 1.0) for number, unit in ends)
    return LevelChoice(low, high, ends[0][1] in _HECTOPASCALS)


def month_number(value: Any) -> int:
    text = str(value).lower()
    for number, name in enumerate(_MONTHS, 1):
        if text.lstrip("0") == str(number) or (len(text) >= 3 and name.startswith(text)):
            return number
    raise ValueError(f"'{value}' is not a month; write 1 to 12, Jan to Dec, Dec-Feb or DJF")


def month_numbers(value: Any) -> list[int]:
    """One month, a range such as Dec-Feb, or a season by three initials or more, such as DJF."""
    text = str(value).lower()
    initials = "".join(name[0] for name in _MONTHS) * 2
    if 3 <= len(text) <= 12 and text in initials:
        first, count = initials.index(text), len(text)
    elif ends := re.fullmatch(r"(\w+)(?:-|\.\.)(\w+)", text):
        first = month_number(ends[1]) - 1
        count = (month_number(ends[2]) - 1 - first) % 12 + 1
    else:
        return [month_number(value)]
    return [(first + step) % 12 + 1 for step in range(count)]


def cycle_hour(value: Any) -> int:
    match = re.fullmatch(r"t?(\d\d?)(?::?00)?(?:z|utc|h)?", str(value).lower())
    if not match or int(match[1]) > 23:
        raise ValueError(f"'{value}' is not an hour of the day; write 0 to 23")
    return int(match[1])


def member_label(value: Any) -> str:
    """Numbers lose their padding, so that 007 in a path and 7 in a file are one member."""
    text = (value.decode() if isinstance(value, bytes) else str(value)).strip()
    return str(int(float(text))) if re.fullmatch(r"\d+(\.0*)?", text) else text


def member_labels(value: Any) -> list[str]:
    if span := re.fullmatch(r"(\d{1,4})(?:\.\.|-)(\d{1,4})", str(value)):
        low, high = sorted(map(int, span.groups()))
        return [str(number) for number in range(low, high + 1)]
    return [member_label(value)]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def some(items: Any, limit: int = 6) -> str:
    """The first few of a list, for a message."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest
