"""The names of extra variables, and their transforms, as people write them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from bstats.extras import KNOWN, SETS
from bstats.variables import INNER_VARIABLES, VARIABLES

from . import spelling
from .quantities import COORDINATES, READABLE

# bstats' own files use these for axes and arrays, and build names with these beginnings.
_TAKEN = {
    *READABLE, *INNER_VARIABLES, *COORDINATES, "x", "y", "band", "sample", "surface", "time",
    "wind", "humidity", "all", "on", "pseudo_rh", "wavenumber", "distance", "coefficient",
}  # fmt: skip
_BEGINNINGS = re.compile(r"(upper|lower|noise|along|across|mean|inner|increment|ln|pow|trends)_")
_EXAMPLE = "as in qrain=log:1e-6 or qrain=0.4:1e-6"


def extra_name(given: Any) -> str:
    """Known names and sets are in lower case, and an archive's own stay as they are typed."""
    name = str(given).strip()
    if (word := name.lower().replace("-", "_")) in KNOWN or word in SETS:
        return word
    rename = f"choose another name, and give 'names: {{OTHER: {name}}}' in a manifest"
    if word in VARIABLES:
        raise ValueError(f"{word} is read without it. For a second variable like it, {rename}")
    if word in _TAKEN or _BEGINNINGS.match(word):
        raise ValueError(f"bstats uses the name '{name}' for something else; {rename}")
    if not re.fullmatch(r"[A-Za-z0-9]\w{0,63}", name, re.ASCII):
        raise ValueError(f"'{name}' is not a name of letters, digits and underscores; {rename}")
    return name


def members_of(names: Iterable[str]) -> dict[str, bool]:
    """Each variable, and whether it was named itself rather than by a set."""
    names = list(names)
    members = [member for name in names for member in SETS.get(name, (name,))]
    spelled = {member.lower(): member for member in reversed(members)}
    return {spelled[member.lower()]: spelled[member.lower()] in names for member in members}


def transforms(given: Any) -> dict[str, str]:
    """From a mapping, or from words such as qrain=log:1e-6."""
    if not isinstance(given, Mapping):
        text = re.sub(
            r"\s*([=:])\s*", r"\1", " ".join(map(str, spelling.as_list(given, of_names=True)))
        )
        pairs = [word.partition("=") for word in text.split()]
        if len({name.lower() for name, _, _ in pairs}) < len(pairs):
            raise ValueError("a variable is given two transforms; keep one")
        given = {name: how for name, _, how in pairs}
    found = {extra_name(name): _as_text(how) for name, how in given.items()}
    for name, how in found.items():
        for member in members_of([name]):
            power_and_floor(member, how)
    return found


def _as_text(how: Any) -> str:
    if isinstance(how, Mapping) and "power" in how and set(how) <= {"power", "floor"}:
        return ":".join(str(how[key]) for key in ("power", "floor") if key in how)
    return str(how).lower().replace(" ", "")


def power_and_floor(name: str, how: str) -> tuple[float, float]:
    """A hydrometeor has a floor by default."""
    power, _, floor = how.partition(":")
    try:
        numbers = 0.0 if power in ("log", "ln") else float(power), float(floor or 0)
    except ValueError:
        raise ValueError(f"give {name} 'log' or a power, and a floor, {_EXAMPLE}") from None
    if not 0 <= numbers[0] <= 1:
        raise ValueError(f"the power of {name} is {power}; give one from 0 to 1, {_EXAMPLE}")
    usual = KNOWN[name].trace if name in KNOWN and not floor else numbers[1]
    if not 0 < usual < math.inf:
        raise ValueError(f"{name} needs a positive floor, in its own units, {_EXAMPLE}")
    return numbers[0], usual
