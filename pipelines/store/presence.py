"""What the records of the extra variables say of their size, and of where they are present."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bstats.covariance.core.matrices import divide
from bstats.geometry.space import LEAST_IN_SINGLE, MOST_IN_SINGLE
from bstats.variables import Fields

from .store import Entry
from .view import View

_EVERYWHERE = 0.999


def with_sizes(view: View, entries: Sequence[Entry], where_present: bool) -> tuple[View, Fields]:
    """The view with what the samples show of its extra variables, and their gains by level.

    A gain makes a level's mean square that of the points where the variable is present. So it
    changes σ, and no correlation.
    """
    traits, gains, in_double = {}, {}, set()
    for name in view.extras:
        places = (view.locate(entry, name) for entry in entries)
        records = [store.read_records(own) for store, own in places]
        whole = np.mean([one[name] for r in records for one in r["archive_mean_square"]], axis=0)
        presence = np.mean([one for record in records for one in record["presence"]], axis=0)
        whole, share, within = (each[view.level_indices(name)] for each in (whole, *presence))
        if where_present and share.min() < _EVERYWHERE:
            gains[name] = np.sqrt(divide(within, share * whole))
        is_extreme = (whole > 0) & ((whole < LEAST_IN_SINGLE**2) | (whole > MOST_IN_SINGLE**2))
        in_double |= {name} if is_extreme.any() else set()
        traits[view.space.describe(name).family] = bool(is_extreme[whole.argmax()]), name in gains
    rows = tuple(
        replace(row, needs_double=traits[row.family][0], where_present=traits[row.family][1])
        for row in view.space.extras
    )
    space = replace(view.space, extras=rows)
    return replace(view, space=space, in_double=frozenset(in_double)), gains
