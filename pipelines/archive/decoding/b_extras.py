"""A B's extra variables, in an archive that may have other names for them, or lack them."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from bstats.analysis.names import counterpart
from bstats.extras import KNOWN
from bstats.units import UNKNOWN_UNITS
from bstats.variables import Variable

from ...settings import spelling
from ...settings.schema import PathLike, Settings, manifest_among, resolve_settings
from ..readers.records import Entry

Source = PathLike | Iterable[PathLike] | xr.Dataset


def asking_for(extras: Sequence[Variable], source: Source, options: Mapping[str, Any]) -> Settings:
    """Settings that look for them by B's names, the known ones, and the source's own `extra`."""
    paths = _paths(source)
    names = [name for row in extras for name in (row.family, row.known) if name]
    asked = list(dict.fromkeys([*names, *own_extra(paths, options)]))
    settings = resolve_settings(paths, {**options, "extra": asked or None})
    said = {key: _under_both_names(getattr(settings, key), extras) for key in ("names", "units")}
    return settings.model_copy(update=said)


def own_extra(source: Source, options: Mapping[str, Any]) -> list[str]:
    """What the options or the manifest give under `extra`."""
    own = options.get("extra")
    if own is None and (manifest := manifest_among(_paths(source))):
        from ...settings.manifest import read_manifest  # noqa: PLC0415 (yaml is slow)

        own = read_manifest(manifest).get("extra")
    return list(map(str, spelling.as_list(own or [], of_names=True)))


def _paths(source: Source) -> list[str]:
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)]
    return [] if isinstance(source, xr.Dataset) else [os.fspath(path) for path in source]


def _under_both_names(said: dict[str, Any], extras: Sequence[Variable]) -> dict[str, Any]:
    """What a manifest says of clwmr holds for qcloud, and the reverse."""
    pairs = [
        (row.family, row.known)
        for row in extras
        if row.known and counterpart(row, extras, [KNOWN[row.known]])
    ]
    return {to: said[of] for pair in pairs for of, to in (pair, pair[::-1]) if of in said} | said


def extras_in(forecasts: Iterable[Iterable[Entry]]) -> dict[str, Variable]:
    """The rows that a survey found, by the names that it asked for."""
    stacks = (stack for entries in forecasts for entry in entries for stack in entry.stacks)
    return {stack.quantity: stack.extra for stack in stacks if stack.extra}


def matched(extras: Sequence[Variable], held: Sequence[Variable]) -> dict[str, Variable]:
    """B's plain rows, by the name of the one of `held` that is each."""
    chosen = {}
    for row in (row for row in extras if not row.transform):
        # One field may answer to several names, and then the known one will do.
        own = counterpart(row, extras, held)
        if own := own or counterpart(row, extras, [x for x in held if x.name == x.known]):
            if row.units == UNKNOWN_UNITS != own.units:
                _warn_of_unknown_units(row, own)
            else:
                chosen[own.name] = row
    return chosen


def _warn_of_unknown_units(row: Variable, own: Variable) -> None:
    text = f"B does not know the units of {row.name}, which is left out."
    # One whose units are fixed has lost them by being impossible in those.
    if not (own.known and KNOWN[own.known].units):
        text += (
            f" If they are {own.units}, as in the forecasts, give 'units: {{{own.name}: unknown}}' "
            "in a manifest to use it."
        )
    logging.getLogger("bstats").warning(text)
