"""Units, from the size of the values."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bstats.atmosphere import saturation_humidity

from ...planning.recipe import Recipe
from ...readers.records import Level
from .probe import NoValues, Probe, nominal_pressure

# Where the moistest part of a level lies, if RH is read 100 times too small or too large.
_TOO_SMALL, _TOO_LARGE = (0.002, 0.015), (5.0, 200.0)
_TOO_SMALL_DIFFERENCES = (0.0, 0.005)
# Higher up, all of a domain can lie in the stratosphere, where RH is about 1%.
_MOIST_PASCALS, _MOIST_KELVIN = 4e4, 240.0
_UPPER_PASCALS = 2.5e4
_LEAST_VALUES = 4
_DRIEST_SHARE_OF_SATURATION = 3e-3


def check(probe: Probe) -> Recipe:
    humidity = probe.recipe.routes.humidity
    if humidity == ("rh",):
        return _relative_humidity(probe)
    if humidity in (("q",), ("mixing_ratio",)) and not probe.recipe.are_differences:
        is_plausible, text = specific_humidity(probe, humidity[0])
        cure = f"If the files are in kg/kg but say g/kg, give 'units: {{{humidity[0]}: kg/kg}}'"
        if is_plausible:
            probe.context.report("units", "passed", f"{text}.")
        else:
            probe.context.report("units", "warning", f"{text}. {cure} in a manifest.")
    return probe.recipe


def _is_tropospheric(probe: Probe, level: Level) -> bool:
    if (pressure := nominal_pressure(level)) is not None:
        return pressure >= _MOIST_PASCALS
    has_t = level in probe.levels("t") and not probe.recipe.are_differences
    return not has_t or probe.medians("t", [level])[0] > _MOIST_KELVIN


def _largest(probe: Probe, name: str, level: Level) -> float:
    """Nearly. Each value counts once, so that a fill value that nothing declares is passed over."""
    distinct = np.unique(np.abs(probe.samples(name, [level])[0]))
    if name == "rh" and distinct.size < _LEAST_VALUES:
        raise NoValues(f"{probe.stack(name).name} hardly varies at {level}")
    return float(np.quantile(distinct, 0.95, method="lower"))


def _factor(probe: Probe, level: Level) -> float:
    largest = _largest(probe, "rh", level)
    if _TOO_LARGE[0] < largest < _TOO_LARGE[1]:
        return 0.01
    least, most = _TOO_SMALL_DIFFERENCES if probe.recipe.are_differences else _TOO_SMALL
    return 100.0 if least < largest < most and _is_tropospheric(probe, level) else 1.0


def _may_be_a_fraction(probe: Probe, level: Level) -> bool:
    """Too dry for the upper troposphere, on a level that may yet lie above it."""
    if "rh" in probe.settings.units or (nominal_pressure(level) or 1e5) < _UPPER_PASCALS:
        return False
    is_dry = _TOO_SMALL[0] < _largest(probe, "rh", level) < _TOO_SMALL[1]
    return is_dry and not probe.recipe.are_differences


def _relative_humidity(probe: Probe) -> Recipe:
    recipe, report, level = probe.recipe, probe.context.report, probe.levels("rh")[-1]
    factor = _factor(probe, level)
    size = f"{probe.stack('rh').name} reaches {100 * _largest(probe, 'rh', level):.3g}% at {level}"
    unit, words = ("1", "a fraction of 1") if factor > 1 else ("%", "per cent")
    if not recipe.are_differences and (odd := _other_convention(probe, level, factor)):
        if 100 in (factor, odd[1]):
            report(
                "units",
                "warning" if "rh" in probe.settings.units else "refused",
                f"{size} in {probe.held.run}, but {odd[0]}, so the files seem to differ in their "
                "units. Keep to those of one kind with --start and --end; or, if the air is that "
                "dry, state the units in a manifest, as 'units: {rh: \"%\"}'.",
            )
        else:
            # The bounds refuse those of the forecasts that are in per cent.
            report("units", "not_run", f"{size} in {probe.held.run}, but {odd[0]}.")
    elif factor == 1 and _may_be_a_fraction(probe, level):
        cure = "If it is a fraction of 1, give 'units: {rh: \"1\"}' in a manifest"
        report("units", "warning", f'As it is read, {size}. {cure}; "%" ends this warning.')
    elif factor == 1:
        report("units", "passed", f"{size}.")
    elif "rh" in probe.settings.units or (recipe.are_differences and factor > 1):
        # Differences may be small by right.
        cure = f"If it is in {words}, give 'units: {{rh: \"{unit}\"}}' in a manifest."
        report("units", "warning", f"As it is read, {size}. {cure}")
    else:
        report("units", "corrected", f"By its stated units {size}, so it is read as {words}.")
        return replace(recipe, factors=(*recipe.factors, ("rh", factor)))
    return recipe


def _other_convention(probe: Probe, level: Level, factor: float) -> tuple[str, float] | None:
    """A model's units change with its version, so later forecasts must agree with the first."""
    for later in map(probe.at, reversed(probe.later())):
        with suppress(NoValues):
            if level in later.levels("rh") and (other := _factor(later, level)) != factor:
                return f"{100 * _largest(later, 'rh', level):.3g}% in {later.held.run}", other
    return None


def specific_humidity(probe: Probe, name: str) -> tuple[bool, str]:
    """Whether it is large enough, and a clause. What is too large is refused by its bounds."""
    level = probe.levels(name)[-1]
    largest, pressure = _largest(probe, name, level), nominal_pressure(level)
    size = f"{probe.stack(name).name} reaches {largest:.2g} kg/kg at {level}"
    if 0 < largest < 1e-4 and level in probe.levels("t") and (pressure or 1e5) > 6e4:
        (t,) = probe.medians("t", [level])
        saturated = float(saturation_humidity(np.array([t]), pressure or 1e5)[0])
        # Without a pressure, only warmth tells the lowest levels from the stratopause.
        if (pressure or t > 280) and largest < _DRIEST_SHARE_OF_SATURATION * saturated:
            return False, f"{size}, where air at {t:.0f} K can hold {saturated:.2g}"
    return True, size
