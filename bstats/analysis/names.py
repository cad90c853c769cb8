"""One extra variable under several names: clwmr in one file may be QCLOUD in another."""

from collections.abc import Iterable, Sequence

from bstats.variables import Variable


def spellings(rows: Iterable[Variable]) -> dict[str, str]:
    """The variable that each spelling stands for: its name, in any case, or its known name."""
    rows = list(rows)
    known = {row.name.removesuffix(row.family) + row.known: row.name for row in rows if row.known}
    return known | {row.name.lower(): row.name for row in rows} | {r.name: r.name for r in rows}


def counterpart(
    row: Variable, beside: Sequence[Variable], others: Sequence[Variable]
) -> Variable | None:
    """The plain one of `others` that is this variable, which is one of those `beside` it.

    That has its name; or else it is the same known variable, where that leaves no doubt.
    """
    plain, name = [other for other in others if not other.transform], row.family.lower()
    if named := [other for other in plain if other.name.lower() == name]:
        return named[0]
    ours, theirs = ([x for x in rows if x.known == row.known] for rows in (beside, plain))
    is_plain = row.known and len({x.family for x in ours}) == len(theirs) == 1
    return theirs[0] if is_plain else None
