"""The limits of an analysis of extra variables: no negative amount, and no unseen flood."""

from dataclasses import replace

import numpy as np

from bstats.variables import Array

from .observations import Observations
from .state import Alignment, State

_FAR_MORE = 3.0


def not_negative(alignment: Alignment, state: State) -> tuple[State, list[str]]:
    """What the background has under zero may stay. The state is the same object if all is well."""
    held, counts = {}, []
    for name in (row.name for row in state.extras if row.is_amount and row.name in state.fields):
        values, least = state.fields[name], np.minimum(alignment.background.fields[name], 0)
        if count := np.count_nonzero(below := values < least):
            held[name] = np.where(below, least, values)
            gain = _gain(alignment.background.fields[name], values, held[name])
            counts.append(f"{name} at {count} of {values.size} points{gain}")
    if not held:
        return state, []
    note = f"The increment would have made amounts negative. Held at zero: {'; '.join(counts)}."
    return replace(state, fields=state.fields | held), [note]


def overshoots(alignment: Alignment, state: State, used: Observations) -> list[str]:
    """A factor that lifts dry points to an observation also lifts the wet ones beside them."""
    warnings = []
    for row in (row for row in alignment.space.extras if row.of in state.fields):
        fields = alignment.background.fields[row.of], used.value[used.variable == row.of]
        known = max(np.nanmax(values, initial=row.floor) for values in fields)
        if (most := np.nanmax(state.fields[row.of], initial=0)) > _FAR_MORE * known:
            warnings.append(
                f"The analysis of {row.of} reaches {most:.3g}, and neither the background nor an "
                f"observation exceeds {known:.3g}. B's {row.name} multiplies what is there: "
                "estimate B with a higher power or floor in --transform."
            )
    return warnings


def _gain(background: Array, free: Array, held: Array) -> str:
    total = np.nansum(background.clip(0))
    share = np.nansum(held - free) / total if total else 0
    return f", which adds {share:.1%} of the background's sum" * bool(share >= 5e-4)
