"""Times as whole seconds since 1970 in the archive's own calendar."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import cftime

from .spelling import lead_text

_EPOCH = datetime(1970, 1, 1)
_SINCE_EPOCH = "seconds since 1970-01-01"
# UFS writes "JULIAN" for real dates; from 1901 to 2099 the two have the same leap years.
_REAL = ("standard", "gregorian", "proleptic_gregorian", "julian")
_SYNONYMS = {"365_day": "noleap", "366_day": "all_leap"} | dict.fromkeys(_REAL, "standard")
# The forms of a date that UDUNITS takes: 2024-1-1 12, 2024-01-01T12:00Z, 20240101T120000 +1:00.
_ORIGIN = re.compile(
    r"(?:(?P<packed>\d{8})|(?P<year>[+-]?\d{1,4})(?:[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?)?)"
    r"(?:(?:\s+|\s*[t_]\s*)(?P<hour>\d\d?)"
    r"(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:z|utc|gmt)?"
    r"(?:(?P<sign>\s*[+-]|\s+)(?P<zone>\d\d?)(?::?(?P<zone_minute>\d\d))?)?\s*(?:z|utc|gmt)?"
)
# A time that is nearer than this to a whole hour may be meant for it.
NEAR_THE_HOUR = 300


class Moment(NamedTuple):
    """Which forecast a field belongs to, as far as that is known."""

    start: int | None = None
    lead: int | None = None
    valid: int | None = None
    member: str = ""
    calendar: str = "standard"

    def completed(self) -> "Moment":
        """With the third of start, lead and valid time worked out from the other two."""
        start, lead, valid = self[:3]
        if start is not None and valid is not None:
            lead = valid - start
        elif start is not None and lead is not None:
            valid = start + lead
        elif valid is not None and lead is not None:
            start = valid - lead
        return Moment(start, lead, valid, self.member, self.calendar)

    @property
    def time(self) -> str:
        return "" if self.valid is None else stamp(self.valid, self.calendar)

    def __str__(self) -> str:
        member = f" of member {self.member}" if self.member else ""
        if self.valid is None:
            return f"sample {self.member}" if self.member else "the state without a time"
        kind = "state" if self.lead is None else f"{lead_text(self.lead)} forecast"
        return f"the {kind}{member} valid at {self.time.removesuffix(':00')}"


def calendar_name(name: str) -> str:
    return _SYNONYMS.get(name.strip().lower(), name.strip().lower())


@lru_cache(maxsize=65536)
def stamp(seconds: int, calendar: str = "standard") -> str:
    """YYYY-MM-DDTHH:MM:SS."""
    if calendar == "standard":
        return (_EPOCH + timedelta(seconds=seconds)).isoformat()

    return str(cftime.num2date(seconds, _SINCE_EPOCH, calendar).isoformat())


def seconds_at(parts: tuple[int, ...], calendar: str = "standard") -> int:
    """From year, month, day, and optionally hour, minute and second."""
    year, month, day, hour, minute, second = (*parts, 0, 0, 0)[:6]
    if calendar == "standard":
        return round((datetime(year, month, day, hour, minute, second) - _EPOCH).total_seconds())

    date = cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)
    return int(cftime.date2num(date, _SINCE_EPOCH, calendar))


@lru_cache(maxsize=1024)
def origin_of(text: str, calendar: str) -> int:
    """The time that follows "since" in CF units. `calendar` is as the file spells it."""
    # cftime's own parser stops in silence at what it does not know, such as an hour alone.
    match = _ORIGIN.fullmatch(text.strip().lower())
    if not match:
        raise ValueError(f"'{text}' is no date such as 2024-01-31 12:00:00")
    parts = {key: value for key, value in match.groupdict().items() if value}
    if packed := parts.get("packed"):
        parts |= {"year": packed[:4], "month": packed[4:6], "day": packed[6:]}
    day = f"{parts['year']}-{parts.get('month', 1)}-{parts.get('day', 1)}"
    name = calendar.strip().lower()
    midnight = cftime.date2num(cftime.num2date(0, f"seconds since {day}", name), _SINCE_EPOCH, name)
    hour, minute, second, zone, zone_minute = (
        float(parts.get(key, 0)) for key in ("hour", "minute", "second", "zone", "zone_minute")
    )
    if hour > 24 or minute >= 60 or second > 60 or zone > 14:
        raise ValueError(f"'{text}' has no time of day")
    ahead = (3600 * zone + 60 * zone_minute) * (-1 if "-" in parts.get("sign", "") else 1)
    return round(float(midnight) + 3600 * hour + 60 * minute + second - ahead)
