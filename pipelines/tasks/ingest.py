"""From an archive to a sample store: decode what the store does not hold yet."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bstats.errors import BstatsError
from bstats.output import PathLike, check_outside_zarr

from ..archive.decoding.contents import Archive, Case, open_archive
from ..archive.decoding.differences import BadSample, differences
from ..compute.cluster import start_runner
from ..compute.options import Compute
from ..compute.resources import Needs, check_disk, needs, sample_bytes
from ..compute.runner import Runner
from ..settings.schema import Settings
from ..store.store import Decoding, Entry, Store, entry_for
from .source import Source, resolve_source, store_among

_UNPAIRED_LISTED = 40
_FITTING_KEYS = ("mean_by_cycle", "model", "options", "scaling", "balance")

logger = logging.getLogger("bstats")


@dataclass(frozen=True)
class Ingested:
    """`entries` are the archive's usable cases, of which `decoded` were new to the store."""

    entries: list[Entry]
    decoded: int
    skipped: list[str]


def ingest(
    source: Source, output: PathLike, *, part: str | None = None, **options: Any
) -> dict[str, Any]:
    """Fill or extend the sample store `output`, and say what was done.

    `part="2/10"` takes the second of ten shares of the archive, for a job array.
    """
    compute, options = Compute.split(options)
    settings, dataset = resolve_source(source, options)
    if store_among(settings.sources):
        raise BstatsError(
            f"{settings.sources[0]} is a sample store already. Give it to `bstats estimate`."
        )
    share = _parse_part(part)
    archive = open_archive(settings, dataset)
    check_outside_zarr(output, archive.paths)
    announce(archive, settings)
    if later := [key for key in _FITTING_KEYS if key in settings.model_fields_set]:
        logger.warning("a store does not keep %s; give that to `estimate`", ", ".join(later))
    with start_runner(compute, needs_of(archive)) as runner:
        store = Store.open_or_create(Path(output), archive.space, Decoding.of(settings))
        _warn_of_old_humidity(store)
        done = fill(store, archive.cases[share], runner, settings.skip_bad)
        replaced = _remove_superseded(store, archive.cases[share], archive)
    return {
        "store": str(output),
        "samples": sum(len(entry.members) for entry in store.entries()),
        "decoded": done.decoded,
        "reused": len(done.entries) - done.decoded,
        "replaced": replaced,
        "skipped": done.skipped,
    }


def _warn_of_old_humidity(store: Store) -> None:
    lacking = ["floor under ln q"] * store.lacks_floor + ["pseudo-RH"] * store.lacks_pseudo_rh
    if lacking:
        logger.warning(
            "The store %s is of format 1, with no %s, and new samples are made to match it. For a "
            "better B of humidity, ingest all the forecasts into a new store.",
            store.path,
            " and no ".join(lacking),
        )


def needs_of(archive: Archive) -> Needs:
    counts = [len(case.members) for case in archive.cases]
    return needs(archive.space, sum(counts), max(counts))


def announce(archive: Archive, settings: Settings) -> None:
    samples = sum(len(case.members) for case in archive.cases)
    what = {"nmc": "pairs", "ensemble": "members", "differences": "differences"}[settings.method]
    space = archive.space
    logger.info(
        "Found %d %s, on %s with %d levels", samples, what, space.geometry, len(space.levels)
    )
    if archive.unpaired:
        lines = archive.unpaired[:_UNPAIRED_LISTED]
        if len(archive.unpaired) > len(lines):
            lines.append("... `bstats inspect` lists them all")
        listing = "\n  ".join(lines)
        logger.warning("%d forecasts have no partner:\n  %s", len(archive.unpaired), listing)
    for note in archive.notes:
        logger.log(logging.WARNING if note in archive.warnings else logging.INFO, "%s", note)


def fill(store: Store, cases: Sequence[Case], runner: Runner, skip_bad: bool) -> Ingested:
    new = [case for case in cases if not store.holds(_entry(case))]
    if len(new) < len(cases):
        logger.info("%d of %d are in the store already", len(cases) - len(new), len(cases))
    check_disk(store.path, sample_bytes(store.space) * sum(len(case.members) for case in new))
    problems = runner.map(partial(_decode, store, skip_bad), new, "Decoding")
    skipped = {_entry(case): text for case, text in zip(new, problems, strict=True) if text}
    for text in skipped.values():
        logger.warning("skipped: %s", text)
    entries = [entry for entry in map(_entry, cases) if entry not in skipped]
    return Ingested(entries, len(new) - len(skipped), list(skipped.values()))


def _decode(store: Store, skip_bad: bool, case: Case) -> str | None:
    """Gives the reason where the case is skipped."""
    try:
        store.write(_entry(case), differences(case, store.space, pseudo_rh=store.has_pseudo_rh))
    except BadSample as error:
        if not skip_bad:
            raise
        return str(error)
    return None


def _entry(case: Case) -> Entry:
    return entry_for(case.time, case.members, case.fingerprint)


def _remove_superseded(store: Store, done: Sequence[Case], archive: Archive) -> int:
    """Remove what earlier files gave for the times and members of the cases just done."""

    def places(item: Case | Entry) -> set[tuple[str, str]]:
        # An ensemble's samples all depend on which members it had.
        members = ("",) if store.decoding.method == "ensemble" else item.members
        return {(item.time, member) for member in members}

    current, taken = set(map(_entry, archive.cases)), set().union(*map(places, done))
    stale = [entry for entry in store.entries() if entry not in current and taken & places(entry)]
    for entry in stale:
        store.remove(entry)
    return len(stale)


def _parse_part(part: str | None) -> slice:
    if part is None:
        return slice(None)
    match = re.fullmatch(r"(\d+)/(\d+)", part)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise BstatsError(f"--part is '{part}'; give K/N with K from 1 to N, such as 2/10.")
    return slice(int(match[1]) - 1, None, int(match[2]))
