"""Moist thermodynamics and the standard atmosphere. Everything is in SI units."""

import numpy as np
from numpy.typing import ArrayLike

from .constants import DRY_GAS_CONSTANT, GRAVITY, STANDARD_PRESSURE, VAPOUR_GAS_CONSTANT
from .pointwise import pointwise
from .variables import Array

EPSILON = DRY_GAS_CONSTANT / VAPOUR_GAS_CONSTANT

_SEA_LEVEL_TEMPERATURE = 288.15
_LAPSE_RATE = 6.5e-3
_TROPOPAUSE_HEIGHT = 11e3
_TROPOPAUSE_TEMPERATURE = _SEA_LEVEL_TEMPERATURE - _LAPSE_RATE * _TROPOPAUSE_HEIGHT
_EXPONENT = DRY_GAS_CONSTANT * _LAPSE_RATE / GRAVITY
# Saturation at a vapour pressure of a tenth of the air's, where GSI too stops.
_LARGEST_UNIT = 0.1 * EPSILON / (1 - 0.1 * (1 - EPSILON))
_KELVIN_STEP, _RELATIVE_STEP = 1e-3, 1e-5
# GSI's constants. Each phase has a latent heat and a heat capacity.
_TRIPLE_POINT, _TRIPLE_PRESSURE, _MIXED_RANGE = 273.16, 610.78, 20.0
_WATER, _ICE, _VAPOUR_HEAT_CAPACITY = (2.5e6, 4185.5), (2.83358e6, 2106.0), 1846.0
_LEAST_SATURATION = 1e-7


@pointwise
def saturation_humidity(t: Array, pressure: Array | float) -> Array:
    """Saturation specific humidity over water, by Bolton's formula as WRFDA uses it."""
    # In place where possible: an archive's fields pass through here whole.
    exponent = t - 273.15
    exponent /= t - (273.15 - 243.5)
    exponent *= 17.67
    # Near the stratopause the formula exceeds the air pressure itself.
    vapour = np.minimum(np.exp(exponent), pressure / 611.2)
    dry = pressure / (611.2 * EPSILON) - (1 / EPSILON - 1) * vapour
    vapour /= dry
    return vapour


def pseudo_rh_unit(saturation: Array) -> Array:
    """The q that a pseudo-RH of 1 stands for. Near the stratopause, saturation has no meaning."""
    return np.minimum(saturation, _LARGEST_UNIT)


def saturation_slopes(t: Array, pressure: Array) -> tuple[Array, Array]:
    """The derivatives of the logarithm of saturation humidity by T and by pressure."""
    warmer, colder = (saturation_humidity(t + s * _KELVIN_STEP, pressure) for s in (1, -1))
    step = _RELATIVE_STEP * pressure
    lower, higher = (saturation_humidity(t, pressure + s * step) for s in (1, -1))
    return np.log(warmer / colder) / (2 * _KELVIN_STEP), np.log(lower / higher) / (2 * step)


def standard_temperature(pressure: ArrayLike) -> Array:
    """The standard troposphere under an isothermal stratosphere."""
    ratio = np.asarray(pressure, float) / STANDARD_PRESSURE
    return np.maximum(_SEA_LEVEL_TEMPERATURE * ratio**_EXPONENT, _TROPOPAUSE_TEMPERATURE)


def standard_pressure(height: ArrayLike) -> Array:
    """The pressure at a height in that same atmosphere."""
    metres = np.asarray(height, float)
    lower = np.minimum(metres, _TROPOPAUSE_HEIGHT)
    troposphere = (1 - _LAPSE_RATE * lower / _SEA_LEVEL_TEMPERATURE) ** (1 / _EXPONENT)
    scale_height = DRY_GAS_CONSTANT * _TROPOPAUSE_TEMPERATURE / GRAVITY
    return STANDARD_PRESSURE * troposphere * np.exp((lower - metres) / scale_height)


def gsi_saturation_humidity(t: Array, pressure: Array) -> Array:
    """GSI's, for columns (levels from the top, ...): over ice in the cold.

    Above the coldest level between 300 and 20 hPa, the vapour pressure is at most that level's.
    """
    liquid = np.clip(1 + (t - _TRIPLE_POINT) / _MIXED_RANGE, 0, 1)
    vapour = liquid * _vapour_pressure(t, *_WATER) + (1 - liquid) * _vapour_pressure(t, *_ICE)
    eligible = np.where((pressure > 2e3) & (pressure < 3e4), t, np.inf)
    coldest = len(t) - 1 - eligible[::-1].argmin(axis=0, keepdims=True)
    there = np.take_along_axis(vapour, coldest, axis=0)
    most = np.minimum(np.where(np.isinf(eligible).all(axis=0), np.inf, there), 0.1 * pressure)
    is_above = np.indices(t.shape)[0] < coldest
    vapour = np.minimum(vapour, np.where(is_above, most, pressure))
    return np.maximum(EPSILON * vapour / (pressure - (1 - EPSILON) * vapour), _LEAST_SATURATION)


def _vapour_pressure(t: Array, latent_heat: float, heat_capacity: float) -> Array:
    """The integral of Clausius and Clapeyron's equation from the triple point."""
    power, ratio = (heat_capacity - _VAPOUR_HEAT_CAPACITY) / VAPOUR_GAS_CONSTANT, _TRIPLE_POINT / t
    rate = power + latent_heat / (VAPOUR_GAS_CONSTANT * _TRIPLE_POINT)
    return _TRIPLE_PRESSURE * ratio**power * np.exp(rate * (1 - ratio))
