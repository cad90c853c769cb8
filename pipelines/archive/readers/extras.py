"""Which of a file's variables are the extra ones that were asked for, in any format."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from bstats.extras import KNOWN
from bstats.units import UNKNOWN_UNITS, is_amount, to_si
from bstats.variables import InArchives, Variable

from .records import Offer, Scan

# THREDDS and MET Norway append the type of level to the name.
LEVEL_SUFFIX = re.compile(r"_(isobaric|hybrid|sigma|altitude_above_msl|ml|pl)\d*$")
_ANY_VALUE = InArchives((-1e18, 1e18), 1e18)
_LONGEST_TEXT = 60


class Claim(NamedTuple):
    """An extra variable as one file describes it. `scale` leads to the row's units."""

    row: Variable
    scale: float


def claims(context: Scan, offer: Offer, has_keys: Callable[[dict], bool]) -> list[Claim]:
    """`has_keys` says whether a GRIB field has the keys that `names` give."""
    found, settings = [], context.settings
    for name in context.extras:
        given = settings.names.get(name)
        if isinstance(given, dict) and not has_keys(given):
            continue
        if isinstance(given, str) and given != offer.name:
            continue
        if given is None and not _goes_by(offer, name):
            continue
        stated = offer._replace(units=settings.units.get(name) or offer.units)
        if claim := _claim(name, stated, context):
            found.append(claim)
    return found


def note_offer(context: Scan, offer: Offer) -> None:
    if offer.name not in context.offers:
        context.offers[offer.name] = offer._replace(units=_tidy(offer.units))


def known_as(offer: Offer) -> Variable | None:
    """The known variable that it is, by its names and its units."""
    rows = [row for row in KNOWN.values() if _resembles(offer, row)]
    if not offer.units:
        return rows[0] if len(rows) == 1 else None
    return next((row for row in rows if not row.units or to_si(row.units, offer.units)), None)


def _goes_by(offer: Offer, name: str) -> bool:
    return offer.name.lower() == name.lower() or (name in KNOWN and _resembles(offer, KNOWN[name]))


def _resembles(offer: Offer, row: Variable) -> bool:
    archived, word = row.archived, LEVEL_SUFFIX.sub("", offer.name.lower())
    if offer.standard_name in archived.standard_names.split():
        return True
    if archived.grib2 and offer.grib2 == archived.grib2:
        return True
    # Short names mean many things: qs may be snow, or the humidity at saturation.
    is_other = len(word) <= 2 and word != "w" and word != row.name and offer.standard_name
    return word in archived.names.split() and not is_other


def _claim(name: str, offer: Offer, context: Scan) -> Claim | None:
    known = KNOWN.get(name) or known_as(offer)
    if known and known.units:
        is_plain = not offer.units and known_as(offer._replace(name=name)) == known
        if is_plain:
            context.note(f"{offer.name} has no units; they are taken to be {known.units}.")
        if factors := to_si(known.units, known.units if is_plain else offer.units):
            return Claim(replace(known, name=name), factors[0])
        context.misfits[name] = offer
        return None
    if not offer.units:
        cure = f"Give them in a manifest, as 'units: {{{name}: ...}}'"
        context.note(f"{offer.name} has no units, and is used as it is. {cure}.")
    units = _tidy(offer.units) or UNKNOWN_UNITS
    if known:
        return Claim(replace(known, name=name, units=units), 1.0)
    title = _tidy(offer.long_name) or name
    row = Variable(name, title, units, "extra", archived=_ANY_VALUE, is_amount=is_amount(units))
    return Claim(row, 1.0)


def _tidy(text: str) -> str:
    words = "".join(c if c.isprintable() else " " for c in text.replace("**", "")).split()
    return " ".join(words)[:_LONGEST_TEXT]
