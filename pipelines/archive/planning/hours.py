"""Times that are meant for a whole hour. A model writes at the first time step after it."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ...settings.times import NEAR_THE_HOUR, Moment

_HOUR = 3600
# Output that is meant to be so frequent comes at multiples of this, and late output seldom does.
_ROUND_SECONDS = 30
_DATE_AND_CLOCK = re.compile(r"\d{4}-\d\d-\d\d.\d\d.\d\d.\d\d")

# A forecast, and the path of a file that holds it.
Seen = tuple[Moment, str]


def is_on_the_hour(moment: Moment) -> bool:
    return not any((time or 0) % _HOUR for time in moment[:3])


def meant_moments(seen: Iterable[Seen], leads: tuple[float, ...]) -> dict[Seen, Moment]:
    """What those forecasts are taken as whose times move. `leads` are in hours, and stay."""
    dated = [(moment, path) for moment, path in seen if moment.valid is not None]
    starts = _to_hours({moment.start for moment, _ in dated if moment.start is not None})
    exact, meant = {round(_HOUR * lead) for lead in leads}, {}
    for series in _series(dated, starts):
        first = series[0][0].start
        start = first if first is None else starts.get(first, first)
        # A run that starts at half past has its hours at half past.
        zero = start or 0
        moves = _to_hours({(moment.valid or 0) - zero for moment, _ in series})
        for moment, path in series:
            lead = (moment.valid or 0) - zero
            moved = moves.get(lead, lead)
            # A forecast of a few minutes is not the analysis.
            if (start is not None and moved == 0 and moment.lead) or (lead in exact and start):
                moved = lead
            if (new := moment._replace(start=start, valid=zero + moved).completed()) != moment:
                meant[moment, path] = new
    return meant


def _series(dated: list[Seen], starts: dict[int, int]) -> list[list[Seen]]:
    """The output of each run. Members without labels are in folders or files of their own."""
    folders: dict[Any, list[Seen]] = defaultdict(list)
    for moment, path in dated:
        start = moment.start if moment.start is None else starts.get(moment.start, moment.start)
        folders[start, moment.member, os.path.dirname(path)].append((moment, path))  # noqa: PTH120
    series: dict[Any, list[Seen]] = defaultdict(list)
    for key, together in folders.items():
        offsets = [_offset((moment.valid or 0) - (key[0] or 0)) for moment, _ in together]
        is_frequent = max(map(abs, offsets)) >= NEAR_THE_HOUR or not any(
            offset % _ROUND_SECONDS for offset in offsets
        )
        for moment, path in together:
            series[key, "" if is_frequent else _DATE_AND_CLOCK.sub("", path)].append((moment, path))
    return list(series.values())


def _offset(time: int) -> int:
    return (time + _HOUR // 2) % _HOUR - _HOUR // 2


def _to_hours(times: set[int]) -> dict[int, int]:
    """The hour of each time that is near one, and much nearer to it than to any other time."""
    ordered, moves = sorted(times), {}
    for index, time in enumerate(ordered):
        others = ordered[max(index - 1, 0) : index] + ordered[index + 1 : index + 2]
        offset = _offset(time)
        if 0 < abs(offset) < NEAR_THE_HOUR and all(2 * abs(offset) < abs(time - t) for t in others):
            moves[time] = time - offset
    return moves
