"""Humidity that its packing cannot tell from zero, whose logarithm is noise."""

from dataclasses import replace

import numpy as np

from bstats.geometry.space import HUMIDITY_FLOOR
from bstats.variables import Array

from ....settings.spelling import some
from ...planning.recipe import Recipe
from ..forecast import is_packed_zero
from .probe import Probe

# What rounding may add to the variance of ln q. It adds this where q is three steps from zero.
_MOST_VARIANCE = 0.01


def check(probe: Probe) -> Recipe:
    recipe = probe.recipe
    name = next((one for one in recipe.routes.humidity if one in ("q", "mixing_ratio")), None)
    if not name or "lnq" not in recipe.routes.scalars or recipe.are_differences:
        return recipe
    levels = [recipe.levels[index] for index in recipe.humid]
    lost, dry = [], []
    # The air is driest aloft, so the search ends at the first level that is sound.
    for level in levels:
        (values,) = probe.samples(name, [level])
        if not values.any():
            continue
        if (step := _step(values)) is None:
            # A level with one value has no step of its own; one packing may serve all levels.
            step = _step(probe.samples(name, levels[-1:])[0]) or 0.0
            if abs(values[0]) < step and is_packed_zero(values):
                dry.append(level)
                continue
        floored = np.maximum(values, HUMIDITY_FLOOR * np.maximum(values, 0).mean())
        if not step or np.minimum((step / floored) ** 2 / 12, 1).mean() < _MOST_VARIANCE:
            break
        lost.append((level, step))
    if dry:
        text = f"is within a step of its packing of zero throughout {some(dry)}, and is read as 0"
        probe.context.report("units", "corrected", f"{probe.stack(name).name} {text}.")
    if lost:
        rest = [level.value for level in recipe.levels if level.depth > lost[-1][0].depth]
        unit = "hPa" if probe.kind == "pressure" else ""
        cure = f"keep to --levels {min(rest):g}-{max(rest):g}{unit}" if rest else "leave q out"
        probe.context.report(
            "units",
            "warning",
            f"{probe.stack(name).name} lies within a step or two of its packing ({lost[-1][1]:.2g} "
            f"kg/kg) of zero at {some(level for level, _ in lost)}, so the statistics of ln q "
            f"there are those of the rounding. Use files with more digits, or {cure}.",
        )
    return replace(recipe, packed_zeros=bool(dry))


def _step(values: Array) -> float | None:
    """The spacing of packed values; 0 if they lie on no ladder, and None if all are equal."""
    distinct = np.unique(values.astype(float))
    if distinct.size < 2:
        return None
    # The lowest rungs, which single precision still resolves.
    gaps = np.diff(distinct[:200])
    rungs = gaps / gaps.min()
    is_ladder = np.abs(rungs - rungs.round())[rungs < 20].max() < 0.05
    return float(gaps.min()) if is_ladder else 0.0
