"""What a user must know of how the statistics of extra variables were taken."""

from collections import defaultdict
from collections.abc import Sequence

from bstats.variables import Variable, table

from .transforms import formula


def extras_notes(extras: Sequence[Variable]) -> list[str]:
    rows, names = table(*extras), defaultdict(list)
    for row in (rows[rows.forms_of(name)[0]] for name in rows if not rows[name].of):
        base = rows[row.family]
        if row.transform:
            taken = formula("x", base.units, row.power, row.floor)
            names[f"each forecast's x was taken as {taken}"].append(row.name)
        if row.where_present:
            least = row.floor if row.transform else row.trace
            where = f"exceeds {least:g} {base.units}" if least else "has any"
            names[f"the statistics are of only the points where some forecast {where}"].append(
                row.name
            )
        elif base.is_amount:
            names[_EVERYWHERE].append(row.name)
    return [f"For {', '.join(own)}, {text}." for text, own in names.items()]


_EVERYWHERE = (
    "the statistics are of all points, also those without any; --where-present takes only the rest"
)
