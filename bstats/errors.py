"""The one error that is a user's to mend."""

import difflib
from collections.abc import Iterable


class BstatsError(Exception):
    """Bad input or an impossible request. The message names the cause and the cure."""


def unknown(what: str, name: str, known: Iterable[str]) -> BstatsError:
    """The error for a name that is not one of `known`, with the nearest that is."""
    choices = list(known)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return BstatsError(f"Unknown {what} '{name}'.{hint} Choose from: {', '.join(choices)}.")
