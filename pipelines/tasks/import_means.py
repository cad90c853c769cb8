"""The space of a forecast, with the mean state that an imported B is linearised about."""

import logging
from dataclasses import replace

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.variables import MEAN_STATE_VARIABLES

from ..archive.decoding.state import Source, read_any_state, read_space


def read_space_with_means(source: Source) -> Space:
    """Both systems' humidity is relative to the saturation of the first guess, so B needs that."""
    space = read_space(source)
    try:
        state = read_any_state(source)
    except BstatsError as error:
        if not space.geometry.is_global:
            raise
        # A global file needs no more of it than its levels.
        logging.getLogger("bstats").warning("--like gives B no mean state. %s", error)
        return space
    means = {
        name: space.geometry.archive_row_means(state.grid, state.fields[name])
        for name in MEAN_STATE_VARIABLES
        if name in state.fields and len(state.fields[name]) == space.count(name)
    }
    return replace(space, mean_state={k: v for k, v in means.items() if np.isfinite(v).all()})
