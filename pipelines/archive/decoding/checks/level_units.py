"""Pressure levels in Pa that are called hPa, and the reverse."""

from ...readers.records import Level, level_at
from .level_order import Relabel
from .probe import Probe

_HIGHEST_HECTOPASCALS = 1200.0
# Twenty times what the air holds at 12 hPa, and what it does below 300 hPa.
_TROPOSPHERIC_Q = 1e-4
# The height of 12 hPa is about 30 km.
_TROPOSPHERIC_HEIGHTS = {"height": 1e4, "geopotential": 1e5}


def check(probe: Probe) -> Relabel | None:
    main = probe.recipe.routes.main
    if probe.kind != "pressure" or not main:
        return None
    lowest = probe.levels(main[0])[-1]
    if lowest.value > _HIGHEST_HECTOPASCALS:
        unit, factor, why = "Pa", 0.01, "which no air has"
    elif lowest.value <= _HIGHEST_HECTOPASCALS / 100 and (sign := _sign_of_troposphere(probe)):
        unit, factor, why = "hPa", 100.0, f"but {sign}"
    else:
        return None
    fault = f"The lowest level is said to be at {lowest}, {why}."
    values = [level.value for level in probe.levels(main[0])]
    # Small values may also be the levels' numbers, or sigma.
    is_doubtful = lowest.value < 5 or values == list(range(1, len(values) + 1))
    if "level" in probe.settings.units or is_doubtful:
        cure = f"If the levels are in {unit}, give 'units: {{level: {unit}}}' in a manifest."
        probe.context.report("units", "warning", f"{fault} {cure}")
        return None
    probe.context.report("units", "corrected", f"{fault} The levels are read as {unit}.")

    def relabel(level: Level) -> Level:
        return level_at("pressure", factor * level.value) if level.kind == "pressure" else level

    return relabel


def _sign_of_troposphere(probe: Probe) -> str | None:
    if probe.recipe.are_differences:
        return None
    if name := probe.first_of(*_TROPOSPHERIC_HEIGHTS):
        (height,) = probe.medians(name, probe.levels(name)[-1:])
        is_low = height < _TROPOSPHERIC_HEIGHTS[name]
        return f"{probe.stack(name).name} there is only {height:.4g}" if is_low else None
    if name := probe.first_of("q", "mixing_ratio"):
        (q,) = probe.medians(name, probe.levels(name)[-1:])
        return f"{probe.stack(name).name} there is {q:.2g} kg/kg" if q > _TROPOSPHERIC_Q else None
    if probe.first_of("t") and probe.levels("t")[-1].value >= 7:
        (t,) = probe.medians("t", probe.levels("t")[-1:])
        return f"{probe.stack('t').name} there is {t:.0f} K" if t > 270 else None
    return None
