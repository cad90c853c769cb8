"""What is wrong with a table whose every row can be read: codes, repeats and other units."""

from collections.abc import Sequence

import numpy as np

from bstats.geometry.interpolation import Mask
from bstats.units import to_si
from bstats.variables import Array, Variable

MISSING_CODE = "missing-value code"
REPEAT = "repeats an earlier row"

_NINES = [10.0**digits - less for digits in range(2, 11) for less in (1, 0.1, 0.01)]
_CODES = np.array(
    [
        *(-code for code in (*_NINES, 777777, 888888, 8888, 32767, 32768, 2147483647, 2147483648)),
        *(code for code in (*_NINES, 32767, 65535, 2147483647) if code >= 999),
        *(sign * 10.0**power for power in (9, 10, 11, 20, 30) for sign in (1, -1)),
    ]
)
# A code that could be a true value counts as one if it is this much commoner than its neighbours.
_COMMONER, _NEIGHBOURS = 4, 10
# A size must be this far from both the usual one and B's to be plainly in another unit.
_PLAINLY = 10.0


def is_code(written: Array) -> Mask:
    """Also as single precision has rounded it."""
    return np.isin(written, [_CODES, _CODES.astype(np.float32)])


def missing_codes(written: Array, possible: Mask) -> Mask:
    """Which numbers of one variable stand for none. 99999 is also a surface pressure."""
    coded = is_code(written)
    missing = coded & ~possible
    if (coded & possible).any():
        others, counts = np.unique(written[~coded], return_counts=True)
        for code in np.unique(written[coded & possible]) if others.size else ():
            order = np.argsort(np.abs(others - code))
            # Where some instruments report whole hPa, all whole numbers are common.
            whole = order[others[order] % 1 == code % 1]
            nearest = counts[[*order[:_NEIGHBOURS], *whole[:_NEIGHBOURS]]]
            if np.sum(written == code) > _COMMONER * nearest.max():
                missing |= written == code
    return missing


def repeats(columns: Sequence[Array]) -> Mask:
    """The rows that agree with an earlier one in every column."""
    ranks = np.stack([np.unique(column, return_inverse=True)[1] for column in columns])
    order = np.lexsort(ranks)
    again = np.zeros(order.size, bool)
    again[order[1:]] = (np.diff(ranks[:, order]) == 0).all(axis=0)
    return again


def other_unit(row: Variable) -> str | None:
    """The unit that a variable often comes in, if that would change the size of its errors."""
    mistaken = row.mistaken_units
    unit = mistaken and mistaken.theirs.split(" or ")[0].replace("per cent", "%")
    return unit if unit and _scale(row, unit) != 1 else None


def in_other_unit(row: Variable, sizes: Array, background_errors: Array) -> Mask:
    """Which errors, or spreads of innovations, make sense only in the `other_unit`."""
    unit, usual = other_unit(row), row.innovation
    if not unit or not usual:
        return np.zeros(np.shape(sizes), bool)
    if _scale(row, unit) > 1:
        return (sizes > 0) & (sizes * _PLAINLY < np.minimum(usual, background_errors))
    return sizes > _PLAINLY * np.maximum(usual, background_errors)


def _scale(row: Variable, unit: str) -> float:
    return (to_si(row.units, unit) or (1.0, 0.0))[0]
