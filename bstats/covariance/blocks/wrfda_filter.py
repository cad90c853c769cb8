"""WRFDA's recursive filter, with the scale of the Gaussian that it stands for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bstats.covariance.core.filters import roughness, scales_for
from bstats.covariance.core.sums import Moments

from .recursive_filter import RecursiveFilter


@dataclass(frozen=True, eq=False)
class WrfdaFilter(RecursiveFilter):
    """The scale is half the length of the Gaussian that has each mode's mean square gradient."""

    # Half of WRFDA's rf_passes, which counts those of B.
    passes: int = 3

    @property
    def grid_length(self) -> float:
        """The true distance between neighbouring points, the unit of WRFDA's scales."""
        return float(np.sqrt(np.prod(self._plane.spacing)))

    def fit(self, moments: Moments) -> Self:
        plane, scales = self._plane, {}
        extent = np.multiply(plane.shape, plane.spacing).max()
        for name in self.variables:
            lengths = scales_for(plane, "gaussian", roughness(moments, name))
            # A mode with no gradient would ask for an endless length.
            scales[name] = np.minimum(lengths, extent) / 2
        return self.with_scales(scales)
