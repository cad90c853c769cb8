"""Conventions that change within an archive, as they may with a model's version."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...readers.records import Check
from . import level_order, spectral_winds, units, wind_axes
from .probe import NoValues, Probe
from .profiles import Weight


class Reading(NamedTuple):
    """Whether one forecast fits the way that the archive is read. `text` is a clause."""

    fits: bool
    text: str
    is_certain: bool = False


Read = Callable[[Probe], Reading | None]


def _levels(probe: Probe) -> Reading | None:
    main = probe.recipe.routes.main
    if not main or len(probe.levels(main[0])) < 2:
        return None
    found = level_order.best_evidence(probe)
    if not found or found.weight == Weight.SLIGHT:
        return None
    return Reading(found.agrees, found.text, found.weight == Weight.CERTAIN)


def _axes(probe: Probe) -> Reading | None:
    found = wind_axes.against_mass_field(probe)
    return Reading(*found) if found else None


def _spectral(probe: Probe) -> Reading | None:
    form, text = spectral_winds.weigh(probe) if spectral_winds.applies(probe) else (None, "")
    return Reading((form == "plain") == probe.recipe.plain_spectral_winds, text) if form else None


def _humidity(probe: Probe) -> Reading | None:
    names = probe.recipe.routes.humidity
    if names not in (("q",), ("mixing_ratio",)) or probe.recipe.are_differences:
        return None
    return Reading(*units.specific_humidity(probe, names[0]))


_READS: tuple[tuple[Check, str, Read], ...] = (
    ("level_order", "the order of their levels", _levels),
    ("wind_axes", "the axes of their winds", _axes),
    ("spectral_winds", "the form of their spectral winds", _spectral),
    ("units", "their units of humidity", _humidity),
)


def check(probe: Probe) -> None:
    later = [index for index in probe.later() if not _is_alike(probe, index)]
    for name, what, read in _READS if later else ():
        _compare(probe, later, name, what, read)


def _is_alike(probe: Probe, index: int) -> bool:
    """The first one's partner, or a member in its file, is not worth the bytes that it costs."""
    first, other = probe.forecasts[0].run, probe.forecasts[index].run
    if first.moment.valid is None or first.moment.valid != other.moment.valid:
        return False
    return probe.settings.method == "nmc" or first.paths == other.paths


def _compare(probe: Probe, indices: list[int], name: Check, what: str, read: Read) -> None:
    def reading(index: int) -> Reading | None:
        for only_chosen in False, True:
            try:
                with np.errstate(all="ignore"):
                    return read(probe.at(index, only_chosen=only_chosen))
            except NoValues:
                continue
        return None

    first = reading(0)
    usual = first.fits if first else True
    later = ((index, reading(index)) for index in indices)
    high, odd = next(((at, one) for at, one in later if one and one.fits != usual), (0, None))
    if odd is None:
        return
    is_certain = bool(first and first.is_certain and odd.is_certain)
    # Halving finds where the change came, which the cure needs.
    low = 0
    while high - low > 1:
        middle = (low + high) // 2
        if (one := reading(middle)) and one.fits != usual:
            high, odd = middle, one
        else:
            low = middle
    before = f" In {probe.forecasts[0].run}, {first.text}." if first else ""
    probe.context.report(
        name,
        "refused" if is_certain else "warning",
        f"The forecasts {'differ' if is_certain else 'seem to differ'} in {what}.{before} But "
        f"first in {probe.forecasts[high].run}, {odd.text}. Keep to those of one kind, with "
        "--start and --end or by naming their files.",
    )
