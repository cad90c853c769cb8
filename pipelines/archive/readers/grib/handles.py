"""The keys and values of one message, through ecCodes."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bstats.variables import Array

# Gives the value of a GRIB key, or None.
Keys = Callable[..., Any]

# ecCodes parses its definition files as it first meets each kind of message.
_PARSING = threading.Lock()
# For other packings its single-precision path is absent, prints errors, or skips a step.
_SINGLE_PRECISION = (
    "grid_simple",
    "grid_ccsds",
    "grid_complex",
    "grid_complex_spatial_differencing",
)


@contextmanager
def opened(message: bytes) -> Iterator[Any]:
    import eccodes

    with _PARSING:
        handle = eccodes.codes_new_from_message(message)
    try:
        yield handle
    finally:
        eccodes.codes_release(handle)


def value(handle: Any, name: str, kind: type | None = None) -> Any:
    import eccodes

    try:
        if name in ("pl", "pv"):
            return eccodes.codes_get_array(handle, name)
        return eccodes.codes_get(handle, name, kind)
    except eccodes.CodesInternalError:
        return None


def values(message: bytes, *, spectral: bool) -> Array:
    """Coefficients in double precision; points in single, with NaN where they are missing."""
    import eccodes

    with opened(message) as handle:
        if spectral:
            return eccodes.codes_get_values(handle)
        eccodes.codes_set_double(handle, "missingValue", np.nan)
        if value(handle, "packingType") in _SINGLE_PRECISION:
            return eccodes.codes_get_float_array(handle, "values")
        return eccodes.codes_get_values(handle).astype(np.float32)
