"""Which rows share a length."""

import numpy as np

from bstats.covariance.core.binning import pool_rows
from bstats.covariance.core.statistics import Bins
from bstats.geometry.space import Space
from bstats.variables import Array


def pooled(space: Space, name: str, rows: Array, bins: Bins, smoothing: float) -> Array:
    """A variable's statistic by row, smoothed; or as one row, if it is to be the same in all."""
    if bins == "domain" or (
        space.describe(name).is_potential and space.geometry.default_bins == "domain"
    ):
        return np.tensordot(space.row_weights, rows, 1)[None]
    return pool_rows(space, rows, smoothing)
