"""Humidity in its three forms, and the tangent-linear links between them."""

import numpy as np

from bstats.atmosphere import saturation_humidity
from bstats.variables import Array, Fields

_KELVIN_STEP, _RELATIVE_STEP = 1e-3, 1e-5


def saturation_slopes(t: Array, pressure: Array) -> tuple[Array, Array]:
    """The derivatives of the logarithm of saturation humidity by T and by pressure."""
    warmer, colder = (saturation_humidity(t + s * _KELVIN_STEP, pressure) for s in (1, -1))
    step = _RELATIVE_STEP * pressure
    lower, higher = (saturation_humidity(t, pressure + s * step) for s in (1, -1))
    return np.log(warmer / colder) / (2 * _KELVIN_STEP), np.log(lower / higher) / (2 * step)


def humidity_slopes(
    observed: str, form: str, q: Array, t: Array, pressure: Array
) -> tuple[Array, Fields]:
    """q or rh, and its derivatives by B's `form` of humidity, by "t" and by "pressure"."""
    saturation = saturation_humidity(t, pressure)
    by_t, by_pressure = saturation_slopes(t, pressure)
    scale = 1 / saturation if observed == "rh" else np.ones_like(q)
    by_form = {"q": np.ones_like(q), "lnq": q.clip(0), "rh": saturation}[form]
    # At a fixed rh, q follows saturation; at a fixed q, rh goes against it.
    follows = ((form == "rh") - (observed == "rh")) * q * scale
    slopes = {form: by_form * scale, "t": follows * by_t, "pressure": follows * by_pressure}
    return q * scale, slopes
