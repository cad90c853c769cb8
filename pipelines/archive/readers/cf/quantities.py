"""Which quantity a CF variable holds, in which units, and whether it is a state at all."""

import re

from bstats.errors import BstatsError
from bstats.extras import KNOWN
from bstats.variables import FAMILIES

from ....settings.quantities import QUANTITIES, READABLE, WITNESSES, conversion
from ..extras import LEVEL_SUFFIX, Claim, claims
from ..headers import Contents, Header
from ..packing import Packing
from ..records import Offer
from . import dialects

_BY_STANDARD_NAME = {
    name: key for key, row in READABLE.items() for name in row.archived.standard_names.split()
}
_BY_NAME = {name: key for key, row in READABLE.items() for name in row.archived.names.split()}
# A cell method, such as "time: mean" or "lat: lon: mean".
_CELL_METHOD = re.compile(r"((?:\w+:\s*)+)(\w+)")
_TIME_OR_MEMBER = re.compile(
    r"time|period|step|lead|hour|day|month|year|season|realization|member|ens|^number"
)
_STATISTIC = re.compile(
    r"sum|max|min|mean|median|mode|mid_range|range|standard_deviation|variance|root_mean|av|perc"
)
# ECMWF's types for the statistics of an ensemble or of a cluster.
_ENSEMBLE_STATISTICS = ("em", "es", "ep", "cm", "cs", "wem", "wes", "taem", "taes")


def quantity_of(contents: Contents, name: str, header: Header) -> str | None:
    if not header.dims or name in header.dims or "coordinates" in name:
        return None
    if role := contents.role(name):
        return role if role in QUANTITIES else None
    quantity = header.attrs.get(dialects.QUANTITY, _by_names(name, header))
    if quantity == "ps" and "ln(" in header.text("units"):
        quantity = "lnps"
    if not quantity or quantity in contents.context.settings.names:
        return None
    if statistic := _statistic(header):
        if quantity not in WITNESSES:
            contents.context.note(
                f"Passed over {name}, which is no state at one time ({statistic}). To use it all "
                f"the same, give 'names: {{{quantity}: {name}}}' in a manifest."
            )
        return None
    return str(quantity)


def offer_of(name: str, header: Header) -> Offer:
    title = header.text("long_name") or header.text("description")
    standard = header.text("standard_name").removeprefix("unknown")
    return Offer(name, header.text("units"), title, standard)


def extras_in(contents: Contents, name: str, header: Header) -> list[Claim]:
    """A statistic is taken only where the user has named that very variable."""
    context, names = contents.context, contents.context.settings.names
    found = claims(context, offer_of(name, header), lambda _: False)
    if not (found and (statistic := _statistic(header))):
        return found
    named = [one for one in found if one.row.name not in KNOWN or one.row.name in names]
    for claim in found:
        fault = f"{name} is no state at one time ({statistic})"
        if claim in named:
            context.warn(f"{fault}, and is used as it is.")
        else:
            context.note(f"Passed over {claim.row.name}: {fault}.")
    return named


def _by_names(name: str, header: Header) -> str | None:
    standard = header.text("standard_name")
    quantity = _BY_STANDARD_NAME.get(standard)
    by_name = _BY_NAME.get(LEVEL_SUFFIX.sub("", name.lower()))
    # Files hold standard names that CF does not know; the units then decide.
    if quantity is None and by_name and (standard in ("", "unknown") or _fits(by_name, header)):
        quantity = by_name
    return "ps" if quantity == "p" and by_name == "ps" else quantity


def _fits(quantity: str, header: Header) -> bool:
    standard = header.text("standard_name")
    others = "sea_", "soil", "virtual", "dew", "potential", "standard_error"
    is_other = any(word in standard for word in others)
    return not is_other and conversion(quantity, header.text("units")) is not None


def _statistic(header: Header) -> str | None:
    """The attribute that makes a variable a statistic over time or over members."""
    methods = re.sub(r"\(.*?\)", "", header.text("cell_methods").lower())
    for names, method in _CELL_METHOD.findall(methods):
        if _TIME_OR_MEMBER.search(names) and _STATISTIC.match(method):
            return f"cell_methods has '{names.strip()} {method}'"
    # What NCAR's older models and NOAA's reanalyses have in place of cell_methods.
    for key in "time_op", "statistic":
        if re.search("mean|average", header.text(key).lower()):
            return f"{key} is '{header.text(key)}'"
    if header.text("GRIB_stepType") not in ("", "instant"):
        return f"GRIB_stepType is '{header.text('GRIB_stepType')}'"
    if header.text("GRIB_dataType") in _ENSEMBLE_STATISTICS:
        return f"GRIB_dataType is '{header.text('GRIB_dataType')}'"
    return None


def packing_for(contents: Contents, name: str, quantity: str) -> Packing | None:
    header, settings, row = contents.headers[name], contents.context.settings, READABLE[quantity]
    units = settings.units.get(quantity) or header.text("units")
    if quantity in WITNESSES:
        factors = conversion(quantity, units)
        return header.packing(*factors) if factors else None
    if not units:
        units = row.units
        if units != "1":
            contents.context.note(f"{name} has no units; they are taken to be {units}.")
    # UDUNITS spells the logarithm of pascals "ln(re 1 Pa)".
    is_log_of_si = (
        row.is_logarithm and row.at_surface and re.fullmatch(r"Pa|(1 )?ln\(re 1 ?Pa\)", units)
    )
    if factors := conversion(quantity, "1" if is_log_of_si else units):
        scale, offset = factors
        return header.packing(scale, 0.0 if settings.method == "differences" else offset)
    cure = f"If that is wrong, give the right ones in a manifest, as 'units: {{{quantity}: ...}}'"
    family = next((names for names in FAMILIES.values() if quantity in names), ())
    is_wanted = bool(set(settings.variables or family) & set(family))
    if is_wanted and name != "r":
        raise BstatsError(
            f"{contents.file.path}: {name} has the units '{units}', which bstats cannot convert to "
            f"{row.units}. {cure}; or leave it out with --variables."
        )
    contents.context.note(f"{name} is left out: its units are '{units}'. {cure}.")
    return None
