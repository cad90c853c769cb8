"""Up and down. This alone decides it, for every format."""

from collections.abc import Callable

import numpy as np

from ...readers.records import Level, level_at
from . import profiles
from .probe import NoValues, Probe, nominal_pressure
from .profiles import Evidence, Weight

# Gives what a level of the files really is.
Relabel = Callable[[Level], Level]


def check(probe: Probe) -> Relabel | None:
    main = probe.recipe.routes.main
    if not main or len(probe.levels(main[0])) < 2:
        probe.context.report("level_order", "not_run", "There are fewer than two levels.")
        return None
    return (_numbered if probe.kind == "model" else _placed)(probe, best_evidence(probe))


def best_evidence(probe: Probe) -> Evidence | None:
    witness = profiles.from_witness(probe)
    if witness and (witness.agrees or probe.kind == "model"):
        return witness
    profile = profiles.from_profiles(probe)
    # Against both the coordinate and the profiles, the witness is the one that is misnamed.
    return profile if profile and profile.agrees else witness or profile


def _first_end(probe: Probe) -> tuple[str, str]:
    """Where the lowest number is taken to be, and the other end."""
    levels = probe.levels(probe.recipe.routes.main[0])
    return ("top", "bottom") if levels[0].value < levels[-1].value else ("bottom", "top")


def _numbered_from(kind: str, end: str) -> Relabel:
    def relabel(level: Level) -> Level:
        is_own = level.kind == kind
        return level_at("model", level.value, upwards=end == "bottom") if is_own else level

    return relabel


def _numbered(probe: Probe, evidence: Evidence | None) -> Relabel | None:
    report, (end, other) = probe.context.report, _first_end(probe)
    taken = f"The lowest level number is taken as the {end}"
    cure = f"If that is wrong, give 'first_level: {other}' in a manifest."
    is_given = bool(probe.settings.first_level)
    is_stated = is_given or probe.stack(probe.recipe.routes.main[0]).states_level_order
    source = "first_level says" if is_given else "the files say"
    if evidence and evidence.agrees:
        report("level_order", "passed", f"{taken}: {evidence.text}.")
    elif not evidence or evidence.weight == Weight.SLIGHT:
        unknown = "no field of pressure or height, nor the profile of T or q, shows"
        if is_stated:
            report("level_order", "not_run", f"{taken}, as {source}; {unknown} whether it is.")
        else:
            text = f"The files do not say which way their levels run, and {unknown} it."
            report("level_order", "warning", f"{text} {taken}. {cure}")
    elif is_given or (is_stated and evidence.weight < Weight.CERTAIN):
        text = f"{taken}, as {source}, but the levels then look upside down: {evidence.text}."
        report("level_order", "warning", f"{text} {cure}")
    else:
        despite = ", whatever the header says" * is_stated
        text = f"The lowest level number is taken as the {other}{despite}: {evidence.text}."
        report("level_order", "corrected", text)
        return _numbered_from("model", other)
    return None


def _placed(probe: Probe, evidence: Evidence | None) -> Relabel | None:
    """Levels whose coordinate, or whose coefficients, say where they lie."""
    report, kind = probe.context.report, probe.kind
    if evidence and evidence.agrees:
        report("level_order", "passed", f"The {kind} levels are the right way up: {evidence.text}.")
        return None
    if not evidence or evidence.weight == Weight.SLIGHT:
        text = "No field of pressure or height, nor the profile of T or q, can test the levels."
        report("level_order", "not_run", text)
        return None
    if kind == "hybrid":
        return _against_coefficients(probe, evidence)
    is_certain = evidence.weight == Weight.CERTAIN
    stack = probe.stack(probe.recipe.routes.main[0])
    report(
        "level_order",
        "refused" if is_certain else "warning",
        f"{stack.file.path}: the fields {'are' if is_certain else 'look'} upside down against "
        f"their {kind} levels: {evidence.text}. That happens where only one of the two was "
        "reversed. Write the files again with the levels' values in the opposite order, and the "
        "fields as they are.",
    )
    return None


def _against_coefficients(probe: Probe, evidence: Evidence) -> Relabel | None:
    report, (end, other) = probe.context.report, _first_end(probe)
    fault = (
        f"The hybrid coefficients put the lowest level number at the {end}, but {evidence.text}."
    )
    given = probe.settings.first_level
    if given == end or (given is None and evidence.weight < Weight.CERTAIN):
        cure = f"If it is at the {other}, give 'first_level: {other}' in a manifest."
        report("level_order", "warning", f"{fault} They are used as they are. {cure}")
        return None
    levels = probe.levels(probe.recipe.routes.main[0])
    mirrored = {
        one.value: twin._replace(value=one.value)
        for one, twin in zip(levels, reversed(levels), strict=True)
    }
    if _fits_pressure(probe, mirrored):
        text = f"{fault} In the opposite order they fit the pressure, and are so used."
        report("level_order", "corrected", text)
        return lambda level: mirrored.get(level.value, level) if level.kind == "hybrid" else level
    report(
        "level_order",
        "corrected" if given else "warning",
        f"{fault} They are set aside, and the levels are taken as numbered from the {other}, with "
        "no known pressure.",
    )
    return _numbered_from("hybrid", other)


def _fits_pressure(probe: Probe, levels: dict[float, Level]) -> bool:
    own = probe.levels("p")
    if {level.value for level in own} != set(levels):
        return False
    chosen = [own[0], own[len(own) // 3], own[-1]]
    try:
        found = np.array(probe.medians("p", chosen))
    except NoValues:
        return False
    nominal = np.array([nominal_pressure(levels[level.value]) for level in chosen], float)
    # High ground lowers the pressure of all the levels that follow it.
    return bool(np.all(np.abs(found / nominal - 0.95) < 0.15))
