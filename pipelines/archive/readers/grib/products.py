"""What a GRIB field is: its quantity, level, lead and member."""

from typing import Any, NamedTuple

from ....settings.quantities import QUANTITIES, READABLE
from ....settings.schema import Settings
from ....settings.spelling import member_label
from ....settings.times import seconds_at
from ..extras import Claim, claims, note_offer
from ..records import Level, Offer, Scan, level_at
from .handles import Keys
from .messages import STATE_TEMPLATES

# By discipline, category and number, which mean the same at every centre.
_EDITION_2 = {row.archived.grib2: row.name for row in READABLE.values() if row.archived.grib2}
_WMO_EDITION_1 = {row.archived.grib1: row.name for row in READABLE.values() if row.archived.grib1}
_SHORT_NAMES = {
    short: row.name for row in READABLE.values() for short in row.archived.short_names.split()
}
# The code of a level type: its kind, and the factor to that kind's unit.
_LEVEL_TYPES: dict[int, dict[int, tuple[Any, float]]] = {
    1: {
        **{100: ("pressure", 1), 210: ("pressure", 0.01), 107: ("sigma", 1e-4)},
        **{103: ("height", 1), 105: ("height", 1), 109: ("hybrid", 1), 110: ("model", 1)},
    },
    2: {
        **{100: ("pressure", 0.01), 104: ("sigma", 1), 102: ("height", 1), 103: ("height", 1)},
        **{105: ("hybrid", 1), 118: ("model", 1), 119: ("hybrid", 1), 150: ("model", 1)},
    },
}
_GROUND, _NCEP = 1, 7
# COSMO's own time range, for the state at the end of its assimilation.
_NUDGED_ANALYSIS = 13
_ABOVE_GROUND = {1: 105, 2: 103}
# The WMO's tables, and HARMONIE's, which keeps their numbers but which ecCodes has for few centres.
_WMO_TABLES = (0, 1, 2, 3, 253)
# Level types that are numbered one way: hybrid height from the ground, and ICON's from the top.
_COUNTS_UPWARDS = {118: True, 150: False}
# Means, spreads, extremes, probabilities and errors, as MARS calls them.
# fmt: off
_STATISTICAL_TYPES = frozenset((
    "cd", "cl", "cm", "cpf", "cs", "ea", "ed", "ef", "efi", "efic", "em", "emdn", "ep", "es", "est",
    "fa", "fcmax", "fcmean", "fcmin", "fcstdev", "fp", "hcmean", "pb", "pd", "ses", "sot", "svar",
    "taem", "taes", "tpa", "tu", "wem", "wes",
))
# fmt: on
_STATISTICAL_PROCESSES = {5: "a probability", 6: "a forecast's error", 7: "an analysis' error"}


class Product(NamedTuple):
    quantity: str
    level: Level | None
    lead: int
    member: str
    states_level_order: bool = False
    level_axis: str = ""
    # For an extra variable: its row and scale, and ecCodes' name for it.
    claim: Claim | None = None
    name: str = ""


class NoState(NamedTuple):
    """A field that would be of use, were it not an average or another statistic."""

    quantity: str
    mark: str


def describe(settings: Settings, key: Keys) -> Product | NoState | None:
    edition = key("edition", int)
    quantity = _quantity(edition, settings, key)
    if not quantity or not _matches(key, settings.grib_keys):
        return None
    code, value = _level_code(edition, key)
    on_ground = code == _GROUND or (code == _ABOVE_GROUND[edition] and value == 0)
    quantity = "ps" if quantity == "p" and on_ground else quantity
    at_surface = READABLE[quantity].at_surface
    level = None if at_surface else _level(edition, code, value, key)
    if level is None and not at_surface:
        return None
    if mark := _statistic(edition, settings, key):
        return NoState(quantity, mark)
    return _product(quantity, level, key)


def _product(quantity: str, level: Level | None, key: Keys) -> Product:
    edition, number = key("edition", int), key("number", int)
    member = "" if number is None else member_label(number)
    axis = _text(key, "typeOfLevel") if level and level.kind == "model" else ""
    is_ordered = edition == 2 and _level_code(edition, key)[0] in _COUNTS_UPWARDS
    return Product(quantity, level, _lead(key), member, is_ordered, axis)


def extras(context: Scan, key: Keys) -> list[Product]:
    """The extra variables that a field is. On no known type of level, it is a surface field."""
    edition, settings = key("edition", int), context.settings
    if not _matches(key, settings.grib_keys):
        return []
    numbers = "discipline", "parameterCategory", "parameterNumber"
    name, units, title = (_text(key, one) for one in ("shortName", "units", "name"))
    code = tuple(key(one, int) for one in numbers) if edition == 2 else None
    offer, mark = Offer(name, units, title, grib2=code), _statistic(edition, settings, key)
    if name and not mark and _quantity(edition, settings, key) not in QUANTITIES:
        note_offer(context, offer)
    found = claims(context, offer, lambda keys: _matches(key, keys))
    for row, _ in found if mark else ():
        context.note(f"Passed over {row.name} where it is a statistic, not a state ({mark}).")
    if mark or not found:
        return []
    level = _level(edition, *_level_code(edition, key), key)
    shown = name if name and level else label(key)
    return [_product(one.row.name, level, key)._replace(claim=one, name=shown) for one in found]


def _text(key: Keys, name: str) -> str:
    return "" if (text := key(name)) in (None, "unknown", "~") else str(text)


def label(key: Keys) -> str:
    """Enough for a user to know the field, and to choose it by `names`."""
    if key("edition", int) == 2 and key("gridType") is None:
        return (
            f"fields on a grid that ecCodes does not know (3.{key('gridDefinitionTemplateNumber')})"
        )
    name = key("shortName")
    if name in (None, "unknown", "~"):
        numbers = (
            ("table2Version", "indicatorOfParameter")
            if key("edition", int) == 1
            else ("discipline", "parameterCategory", "parameterNumber")
        )
        name = "{" + ", ".join(f"{one}: {key(one, int)}" for one in numbers) + "}"
    return f"{name} ({key('typeOfLevel') or 'no level'})"


def _statistic(edition: int, settings: Settings, key: Keys) -> str | None:
    """What shows that a field is not the state of one forecast at one time."""
    if edition == 2:
        if (template := key("productDefinitionTemplateNumber", int)) not in STATE_TEMPLATES:
            return f"product template 4.{template}"
        process = _STATISTICAL_PROCESSES.get(key("typeOfGeneratingProcess", int))
        if process and settings.method != "differences":
            return f"marked as {process}"
    elif key("timeRangeIndicator", int) != _NUDGED_ANALYSIS and key("stepType") != "instant":
        return f"step type {key('stepType')}"
    kind = key("marsType") or key("dataType")
    return f"MARS type {kind}" if kind in _STATISTICAL_TYPES else None


def _lead(key: Keys) -> int:
    if key("timeRangeIndicator", int) == _NUDGED_ANALYSIS:
        return 0
    start, valid = (
        _seconds(key(f"{name}Date"), key(f"{name}Time")) for name in ("data", "validity")
    )
    return valid - start


def _seconds(date: int, time: int) -> int:
    return seconds_at((date // 10000, date // 100 % 100, date % 100, time // 100, time % 100))


def _matches(key: Keys, wanted: dict[str, Any]) -> bool:
    def equal(name: str, value: Any) -> bool:
        if isinstance(value, str):
            return member_label(key(name, str)) == member_label(value)
        return key(name, type(value)) == value

    return all(equal(name, value) for name, value in wanted.items())


def _quantity(edition: int, settings: Settings, key: Keys) -> str | None:
    names = settings.names
    for name, wanted in names.items():
        keys = wanted if isinstance(wanted, dict) else {"shortName": wanted}
        if name in READABLE and _matches(key, keys):
            return name
    if edition == 2:
        category, number = key("parameterCategory", int), key("parameterNumber", int)
        quantity = _EDITION_2.get((key("discipline", int), category, number))
    elif key("table2Version") in _WMO_TABLES:
        quantity = _WMO_EDITION_1.get(key("indicatorOfParameter", int))
    else:
        quantity = None
    if quantity is None and (edition == 1 or key("discipline", int) == 192):
        quantity = _SHORT_NAMES.get(key("shortName"))
    return None if quantity in names else quantity


def _level_code(edition: int, key: Keys) -> tuple[int, float]:
    if edition == 1:
        code = key("indicatorOfTypeOfLevel", int)
        return code, key("topLevel" if code == 110 else "level", int)
    factor = key("scaleFactorOfFirstFixedSurface", int)
    value = key("scaledValueOfFirstFixedSurface", int) or 0
    factor = factor if factor is not None and abs(factor) < 30 else 0
    return key("typeOfFirstFixedSurface", int), value / 10.0**factor


def _level(edition: int, code: int, value: float, key: Keys) -> Level | None:
    if code not in _LEVEL_TYPES[edition]:
        return None
    kind, factor = _LEVEL_TYPES[edition][code]
    is_layer = edition == 2 and key("typeOfSecondFixedSurface", int) == code
    if kind not in ("hybrid", "model"):
        return None if is_layer else level_at(kind, value * factor)
    pv, number = key("pv") if key("NV") else None, round(value)
    if (
        kind == "hybrid"
        and not is_layer
        and pv is not None
        and pv.size % 2 == 0
        and 0 < number < pv.size // 2
    ):
        # The coefficients are those of the half levels above and below.
        a, b = pv.reshape(2, -1)[:, number - 1 : number + 1].mean(axis=1)
        if 0 <= b <= 1:
            return level_at("hybrid", value, a, b)
    upwards = _COUNTS_UPWARDS.get(code, key("centre", int) == _NCEP)
    return level_at("model", value, upwards=upwards)
