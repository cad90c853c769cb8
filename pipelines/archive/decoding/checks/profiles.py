"""What the fields say of up and down: whether the level that is put first is the higher one."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bstats.atmosphere import standard_temperature

from ...readers.records import Level
from .probe import NoValues, Probe, nominal_pressure

# In the stratosphere q is a few millionths, and has no slope to speak of.
_LEAST_TROPOSPHERIC_Q = 5e-5
# No layer but the lowest is so warm on average, short of the thermosphere or a summer pole.
_WARM_KELVIN = (275.0, 330.0)
_STRATOPAUSE_KELVIN, _STRATOPAUSE_PASCALS, _TROPOPAUSE_PASCALS = 270.0, 100.0, 5000.0


class Weight(IntEnum):
    # Enough to bear out a header, but a strong inversion could give it too.
    SLIGHT = 1
    LIKELY = 2
    CERTAIN = 3


class Evidence(NamedTuple):
    agrees: bool
    weight: Weight
    # A clause, with the figures.
    text: str


def from_witness(probe: Probe) -> Evidence | None:
    """Pressure falls upwards and height rises, in any weather."""
    for name in "p", "height", "geopotential":
        if len(probe.levels(name)) < 2 or (probe.recipe.are_differences and name != "p"):
            continue
        try:
            top, bottom = probe.samples(name, _ends(probe, name))
        except NoValues:
            continue
        upper, lower = float(np.median(top)), float(np.median(bottom))
        # What is called the pressure may be a departure from a base state, or a difference.
        is_full = name != "p" or (min(upper, lower) > 0 and max(upper, lower) > 5e3)
        if upper != lower and is_full:
            agrees = (lower > upper) == (name == "p")
            unit = {"p": "Pa", "height": "m", "geopotential": "m2 s-2"}[name]
            return Evidence(agrees, Weight.CERTAIN, _clause(probe, name, upper, lower, unit))
    return None


def from_profiles(probe: Probe) -> Evidence | None:
    """Humidity and temperature together are certain; in conflict, they say nothing."""
    if probe.recipe.are_differences:
        return _spread_of_humidity(probe)
    moist, warm = _humidity(probe), _temperature(probe)
    if not (moist and warm):
        alone = moist or warm
        return alone if alone and (alone is moist or alone.weight > Weight.SLIGHT) else None
    if moist.agrees != warm.agrees:
        # T rises with height through the stratosphere, in which q says nothing.
        return moist if moist.weight > warm.weight else None
    weight = Weight.SLIGHT if max(moist.weight, warm.weight) == Weight.SLIGHT else Weight.CERTAIN
    return Evidence(moist.agrees, weight, f"{warm.text}, and {moist.text}")


def _ends(probe: Probe, name: str) -> list[Level]:
    levels = probe.levels(name)
    return [levels[0], levels[-1]]


def _clause(probe: Probe, name: str, upper: float, lower: float, unit: str) -> str:
    first, last = _ends(probe, name)
    return f"{probe.stack(name).name} is {upper:.4g} {unit} at {first} and {lower:.4g} at {last}"


def _humidity(probe: Probe) -> Evidence | None:
    if not (name := probe.first_of("q", "mixing_ratio", levels=2)):
        return None
    upper, lower = probe.medians(name, _ends(probe, name))
    dry, moist = sorted((upper, lower))
    if moist < _LEAST_TROPOSPHERIC_Q or moist < 4 * dry:
        return None
    # Over polar snow the air at the top of an inversion can hold ten times the ground's vapour.
    weight = Weight.LIKELY if moist > max(20 * dry, 5e-4) else Weight.SLIGHT
    return Evidence(lower > upper, weight, _clause(probe, name, upper, lower, "kg/kg"))


def _spread_of_humidity(probe: Probe) -> Evidence | None:
    """Errors of q fall off with height as q does."""
    if not (name := probe.first_of("q", levels=2)):
        return None
    upper, lower = (float(np.std(one)) for one in probe.samples(name, _ends(probe, name)))
    dry, moist = sorted((upper, lower))
    # A level with no spread at all may be one that the model holds fixed.
    if not 0 < 20 * dry < moist or moist < _LEAST_TROPOSPHERIC_Q / 5:
        return None
    text = f"the spread of {_clause(probe, name, upper, lower, 'kg/kg')}"
    return Evidence(lower > upper, Weight.LIKELY, text)


def _temperature(probe: Probe) -> Evidence | None:
    if not (name := probe.first_of("t", "theta", "moist_theta", levels=2)):
        return None
    upper, lower = probe.medians(name, _ends(probe, name))
    text, gap = _clause(probe, name, upper, lower, "K"), abs(upper - lower)
    if name != "t":
        # Air is stable but for a kelvin or two next to hot ground.
        return Evidence(upper > lower, Weight.LIKELY, text) if gap > 5 else None
    if probe.kind != "model":
        return _against_standard(probe, text)
    if gap < 8 or max(upper, lower) > _WARM_KELVIN[1]:
        return None
    is_ground = gap > 20 and max(upper, lower) > _WARM_KELVIN[0]
    return Evidence(lower > upper, Weight.LIKELY if is_ground else Weight.SLIGHT, text)


def _against_standard(probe: Probe, text: str) -> Evidence | None:
    """Where the levels have pressures: whether T fits them better as it is, or turned over."""
    levels = probe.levels("t")
    last, quarter = len(levels) - 1, len(levels) // 4
    chosen = [levels[index] for index in sorted({0, quarter, last - quarter, last})]
    pressure = np.array([nominal_pressure(level) for level in chosen], float)
    # The mesosphere and thermosphere follow no one profile.
    known = pressure >= _STRATOPAUSE_PASCALS
    if known.sum() < 2:
        return None
    share = np.log(pressure[known] / _TROPOPAUSE_PASCALS) / np.log(
        _STRATOPAUSE_PASCALS / _TROPOPAUSE_PASCALS
    )
    usual = standard_temperature(pressure[known])
    usual += np.maximum(share, 0) * (_STRATOPAUSE_KELVIN - usual)
    t = np.array(probe.medians("t", chosen))
    # A climate may be warmer or colder throughout, so only the shapes are compared.
    as_it_is, turned = (float(np.std(one[known] - usual)) for one in (t, t[::-1]))
    if max(as_it_is, turned) < max(12, 2 * min(as_it_is, turned)):
        return None
    # Winter over a pole turns the lowest kilometres, or the stratosphere, on their head.
    is_deep = pressure.max() > 7e4 and pressure.min() < 6e4
    return Evidence(as_it_is < turned, Weight.LIKELY if is_deep else Weight.SLIGHT, text)
