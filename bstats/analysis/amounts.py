"""The limit on an analysis of masses and numbers: they are never negative."""

from dataclasses import replace

import numpy as np

from bstats.variables import Array

from .state import Alignment, State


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


def _gain(background: Array, free: Array, held: Array) -> str:
    total = np.nansum(background.clip(0))
    share = np.nansum(held - free) / total if total else 0
    return f", which adds {share:.1%} of the background's sum" * bool(share >= 5e-4)
