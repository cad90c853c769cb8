"""How global GSI blends its band of latitudes with the polar patches, which it filters apart.

Their amplitudes are the cosine and the sine of an angle. So the variance is kept, and a correlation
between two latitudes is multiplied by the cosine of the angle between them.
"""

from math import comb

import numpy as np

from bstats.constants import EARTH_RADIUS
from bstats.variables import Array

# In degrees. GSI's own ends lie within a row or two of these.
_FIRST, _LAST = 45.0, 80.0
# The degree of its polynomial, which is flat to the fourth derivative at both ends.
_DEGREE = 9
_STEP = 0.01


def polar_angle(latitudes: Array) -> Array:
    x = np.clip((np.abs(latitudes) - _FIRST) / (_LAST - _FIRST), 0, 1)
    powers = range(_DEGREE // 2 + 1, _DEGREE + 1)
    share = np.sum([comb(_DEGREE, n) * x**n * (1 - x) ** (_DEGREE - n) for n in powers], axis=0)
    return np.arcsin(np.sqrt(share.clip(0, 1)))


def polar_turning(latitudes: Array) -> Array:
    """The change of that angle for each metre northward."""
    change = polar_angle(latitudes + _STEP) - polar_angle(latitudes - _STEP)
    return change / (2 * np.radians(_STEP) * EARTH_RADIUS)
