"""Humidity in its forms, the tangent-linear links between them, and the limits of an analysis."""

from dataclasses import replace

import numpy as np

from bstats.atmosphere import saturation_humidity, saturation_slopes
from bstats.variables import Array, Fields, form_of

from .state import Alignment, State

# Of RH: what rounding leaves at a point that is saturated already.
_ROUNDING = 1e-9


def humidity_slopes(
    observed: str, q: Array, t: Array, pressure: Array, *, follows_saturation: bool
) -> tuple[Array, Fields]:
    """q or rh, and its derivatives by "q", and by "t" and "pressure" at a fixed humidity of B's."""
    by_t, by_pressure = saturation_slopes(t, pressure)
    scale = 1 / saturation_humidity(t, pressure) if observed == "rh" else np.ones_like(q)
    # At a fixed rh, q follows saturation; at a fixed q, rh goes against it.
    follows = (follows_saturation - (observed == "rh")) * q * scale
    return q * scale, {"q": scale, "t": follows * by_t, "pressure": follows * by_pressure}


def within_limits(alignment: Alignment, state: State) -> tuple[State, list[str]]:
    """The analysis with no humidity negative or supersaturated beyond the background's.

    The state is the same object where nothing had to be done.
    """
    background = alignment.background
    held = form_of("q", state.fields)
    if held is None:
        return state, []
    values, notes = state.fields[held], []
    least = np.minimum(background.fields[held], 0)
    if count := np.count_nonzero(values < least):
        values = np.where(values < least, least, values)
        notes.append(
            f"The increment would have made {held} negative at {count} points, and was cut there."
        )
    most = _most(background, state, held)
    if most is None:
        if not np.array_equal(values, background.fields[held], equal_nan=True):
            notes.append(
                "The analysis may be supersaturated: saturation needs T and the pressure of the "
                "levels, and the background does not give both."
            )
    elif count := np.count_nonzero(above := values > most * (1 + _ROUNDING)):
        values = np.where(above, most, values)
        notes.append(
            f"The increment would have supersaturated {count} points. Humidity there is held at "
            "saturation, or at the background's RH where that is higher."
        )
    if values is not state.fields[held]:
        state = replace(state, fields=state.fields | {held: values})
    return state, notes


def _most(background: State, state: State, held: str) -> Array | None:
    if held == "rh":
        return np.maximum(background.fields[held], 1)
    levels = state.levels
    is_known = levels.has_pressure and ("ps" in state.fields or not levels.coefficients()[1].any())
    if "t" not in state.fields or not (is_known or state.pressure is not None):
        return None
    before, after = (one.saturation(one.pressure) for one in (background, state))
    return np.fmax(background.fields[held] / before, 1) * after
