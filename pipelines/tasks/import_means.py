"""The space of a forecast, with the mean state that an imported B is linearised about."""

from dataclasses import replace

import numpy as np

from bstats.geometry.space import Space
from bstats.variables import MEAN_STATE_VARIABLES

from ..archive.decoding.state import Source, read_any_state, read_space


def read_space_with_means(source: Source) -> Space:
    """WRFDA's humidity is relative to the saturation of its first guess, so B needs that."""
    space = read_space(source)
    if space.geometry.is_global:
        return space
    state = read_any_state(source)
    means = {
        name: space.geometry.archive_row_means(state.grid, state.fields[name])
        for name in MEAN_STATE_VARIABLES
        if name in state.fields and len(state.fields[name]) == space.count(name)
    }
    return replace(space, mean_state={k: v for k, v in means.items() if np.isfinite(v).all()})
