"""The filter that stands for WRFDA's in files of format 1. `wrfda_sweeps` is WRFDA's own."""

from dataclasses import dataclass

import numpy as np

from .recursive_filter import RecursiveFilter


@dataclass(frozen=True, eq=False)
class WrfdaFilter(RecursiveFilter):
    """Unlike WRFDA's, it keeps its variance at the edges, and holds its scales in true distance."""

    # Half of WRFDA's rf_passes, which counts those of B.
    passes: int = 3

    @property
    def grid_length(self) -> float:
        """The true distance between neighbouring points, the unit of WRFDA's scales."""
        return float(np.sqrt(np.prod(self._plane.spacing)))
