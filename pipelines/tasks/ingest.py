"""From an archive to a sample store: decode what the store does not hold yet."""

import logging
import os
import re
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bstats.errors import BstatsError
from bstats.extras import SETS
from bstats.geometry.space import Space
from bstats.output import PathLike, check_outside_zarr

from ..archive.decoding.contents import Archive, Case, open_archive
from ..archive.decoding.differences import BadSample, differences, extra_differences
from ..compute.cluster import start_runner
from ..compute.options import Compute
from ..compute.resources import Needs, check_disk, needs, sample_bytes
from ..compute.runner import Runner
from ..settings.schema import Settings
from ..settings.spelling import some
from ..store import extras, history
from ..store.signature import Decoding
from ..store.store import Entry, Store, entry_for
from .source import Source, resolve_source, store_among
from .strict import refuse

_UNPAIRED_LISTED = 40
# A corrected time is hours from the old one, so only this many cases either side are tried.
_NEAR_CASES = 200
_FITTING_KEYS = ("mean_by_cycle", "where_present", "model", "options", "scaling", "balance")

logger = logging.getLogger("bstats")


@dataclass(frozen=True)
class Ingested:
    """`entries` are the archive's usable cases, of which `decoded` were new to the store."""

    entries: list[Entry]
    decoded: int
    skipped: list[str]
    extras: list[extras.Extra]


def ingest(
    source: Source,
    output: PathLike,
    *,
    part: str | None = None,
    strict: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Fill or extend the sample store `output`, and say what was done.

    `part="2/10"` takes the second of ten shares of the archive, for a job array. With `strict`
    it is an error to have skipped a sample; the others are stored all the same.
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
    check_transforms(archive.space, settings)
    space = extras.without_extras(archive.space)
    announce(archive, settings)
    if later := [key for key in _FITTING_KEYS if key in settings.model_fields_set]:
        logger.warning("a store does not keep %s; give that to `estimate`", ", ".join(later))
    with start_runner(compute, needs_of(archive)) as runner:
        store = Store.open_or_create(Path(output), space, Decoding.of(settings))
        _warn_of_old_humidity(store)
        _record_start(store, archive, settings, share.step or 1)
        done = fill(store, archive.space, archive.cases[share], runner, settings.skip_bad)
        replaced = _remove_superseded(store, archive.cases[share], archive)
        extras.remove_outdated(store, done.extras)
        _warn_of_initial_states(store, archive)
    if strict:
        refuse([f"Skipped: {text}" for text in done.skipped], "the store is incomplete")
    return {
        "store": str(output),
        "samples": sum(len(entry.members) for entry in store.entries(skip_damaged=True)),
        "decoded": done.decoded,
        "reused": len(done.entries) - done.decoded,
        "replaced": replaced,
        "skipped": done.skipped,
    }


def _record_start(store: Store, archive: Archive, settings: Settings, parts: int) -> None:
    entries = list(map(_entry, archive.cases))
    # Job arrays may share an archive out by dates as well; a single job replaces the last one.
    choice = {"start", "end", "months", "cycles", "members"} if parts > 1 else set()
    sources = [os.path.abspath(source) for source in settings.sources]  # noqa: PTH100 (keeps links)
    history.remove_damaged(store)
    history.record_plan(
        store, [sources, settings.model_dump(mode="json", include=choice)], entries, parts
    )
    history.record_warnings(store, entries, [*unpaired_note(archive), *archive.warnings])


def unpaired_note(archive: Archive) -> list[str]:
    return [f"{len(archive.unpaired)} forecasts had no partner."] * bool(archive.unpaired)


def _warn_of_initial_states(store: Store, archive: Archive) -> None:
    if not archive.initial_times:
        return
    others = set(store.entries(skip_damaged=True)) - set(map(_entry, archive.cases))
    if times := sorted({entry.time for entry in others} & archive.initial_times):
        logger.warning(
            "The store holds WRF's initial states at %s, which are now left out. Unless they are "
            "meant, ingest into a new store.",
            some(times),
        )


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


def check_transforms(space: Space, settings: Settings) -> None:
    held = {row.family.lower() for row in space.extras}
    for name in settings.transform:
        if held.isdisjoint(SETS.get(name, [name.lower()])):
            raise BstatsError(
                f"--transform names {name}, which is not among the extra variables. Add it to "
                "--extra, or leave its transform out."
            )


def fill(
    store: Store, space: Space, cases: Sequence[Case], runner: Runner, skip_bad: bool
) -> Ingested:
    """`space` is the store's, with any extra variables."""
    others = [extras.open_extra(store, space, name) for name in space.extra_variables]
    places = {case: _places(store, others, case) for case in cases}
    held = [(one, entry) for own in places.values() for one, entry in own if one.has(entry)]
    faults = runner.map(_damage, held, "Checking the store") if held else []
    for (one, entry), fault in zip(held, faults, strict=True):
        if fault:
            logger.warning("%s is damaged (%s), and is decoded again", one.path / entry.name, fault)
            one.remove(entry)
    missing = {case: [x for x, at in own if not x.has(at)] for case, own in places.items()}
    new = [case for case in cases if missing[case]]
    if len(new) < len(cases):
        logger.info("%d of %d are in the store already", len(cases) - len(new), len(cases))
    if added := [one for case in new if store not in missing[case] for one in missing[case]]:
        names = dict.fromkeys(one.space.variables[0] for one in added)
        logger.info("Adding %s to samples that are in the store already", some(names))
    sizes = (sample_bytes(one.space) * len(case.members) for case in new for one in missing[case])
    check_disk(store.path, sum(sizes))
    problems = runner.map(partial(_decode, store, others, space, skip_bad), new, "Decoding")
    skipped = {case: text for case, text in zip(new, problems, strict=True) if text}
    for case, text in skipped.items():
        logger.warning("skipped: %s", text)
        history.record_skipped(store, _entry(case), text)
    kept = [places[case] for case in cases if case not in skipped]
    found = [
        extras.Extra(one, {own[0][1].name: own[index][1] for own in kept})
        for index, one in enumerate(others, 1)
    ]
    return Ingested(
        [own[0][1] for own in kept], len(new) - len(skipped), [*skipped.values()], found
    )


def _places(store: Store, others: list[Store], case: Case) -> list[tuple[Store, Entry]]:
    entry = _entry(case)
    return [(store, entry), *((one, extras.entry_in(one, entry, case)) for one in others)]


def _damage(place: tuple[Store, Entry]) -> str | None:
    return place[0].damage(place[1])


def _decode(
    store: Store, others: list[Store], space: Space, skip_bad: bool, case: Case
) -> str | None:
    """Gives the reason where the case is skipped, and then stores nothing of it."""
    first, *rest = _places(store, others, case)
    places = [(one, entry) for one, entry in rest if not one.has(entry)]
    try:
        parts = (
            [] if store.has(first[1]) else [(first, differences(case, store.space, store.arrays))]
        )
        names = [one.space.variables[0] for one, _ in places]
        parts += zip(places, extra_differences(case, space, names) if names else (), strict=True)
    except BadSample as error:
        if not skip_bad:
            raise
        return str(error)
    for (one, entry), samples in parts:
        one.write(entry, samples)
    return None


def _entry(case: Case) -> Entry:
    return entry_for(case.time, case.members, case.fingerprint)


def _remove_superseded(store: Store, done: Sequence[Case], archive: Archive) -> int:
    """Remove what earlier files gave for the times and members of the cases just done."""
    current = set(map(_entry, archive.cases))
    taken = set().union(*(store.places(_entry(case)) for case in done))
    others = [entry for entry in store.entries(skip_damaged=True) if entry not in current]
    dated = sorted((case for case in done if "T" in case.time), key=lambda case: case.time)
    stale = [one for one in others if taken & store.places(one) or _was_misdated(one, dated)]
    for entry in stale:
        store.remove(entry)
    return len(stale)


def _was_misdated(entry: Entry, dated: Sequence[Case]) -> bool:
    """Whether it is one of the cases under a time that has since been corrected."""
    middle = bisect(dated, entry.time, key=lambda case: case.time)
    near = dated[max(middle - _NEAR_CASES, 0) : middle + _NEAR_CASES]
    return any(entry_for(entry.time, entry.members, case.fingerprint) == entry for case in near)


def _parse_part(part: str | None) -> slice:
    if part is None:
        return slice(None)
    match = re.fullmatch(r"(\d+)/(\d+)", part)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise BstatsError(f"--part is '{part}'; give K/N with K from 1 to N, such as 2/10.")
    return slice(int(match[1]) - 1, None, int(match[2]))
