"""What each `ingest` set out to do, skipped and warned of, for an `estimate` that comes later.

Each record is a small JSON file that appears by one rename, so jobs need no lock. They lie in the
folder of the array `level`, since Zarr readers warn of any stray file in a group.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..settings.spelling import counted, some
from . import zarr_group
from .signature import digest
from .store import Entry, Store


class History(NamedTuple):
    """`gaps` say which samples a store should have and has not."""

    gaps: list[str]
    warnings: list[str]


def record_plan(store: Store, run: Any, entries: Sequence[Entry], parts: int) -> None:
    """All the parts write the same plan, which replaces that of an earlier, like `run`.

    It `outdates` the stored samples whose files have changed: each name, with its index here.
    """
    names = {entry.name for entry in entries}
    indices = {place: i for i, entry in enumerate(entries) for place in store.places(entry)}
    outdates = {
        entry.name: indices[place]
        for entry in store.entries(skip_damaged=True)
        for place in store.places(entry)
        if entry.name not in names and place in indices
    }
    places = [(entry.time, entry.members) for entry in entries]
    _write(store, "plan", run, {"parts": parts, "places": places, "outdates": outdates})
    # What an earlier plan outdated may be wanted again.
    for path, plan in _records(store, "plan"):
        if plan and names & plan.get("outdates", {}).keys():
            kept = {name: i for name, i in plan["outdates"].items() if name not in names}
            del plan[zarr_group.CHECKSUMS]
            zarr_group.write_record(path, plan | {"outdates": kept})


def record_warnings(store: Store, entries: Sequence[Entry], warnings: Sequence[str]) -> None:
    """They take the place of those of any ingest whose samples this one has all seen again."""
    names = sorted(entry.name for entry in entries)
    places = {digest([entry.time, entry.members]) for entry in entries}
    own = _path(store, "warnings", names) if warnings else None
    if own:
        _write(store, "warnings", names, {"entries": names, "covers": [*places], "texts": warnings})
    for path, record in _records(store, "warnings"):
        if record and path != own and places.issuperset(record.get("covers", ())):
            path.unlink(missing_ok=True)


def record_skipped(store: Store, entry: Entry, reason: str) -> None:
    place = entry.time, entry.members
    _write(store, "skipped", place, {"place": place, "reason": reason})


def remove_damaged(store: Store) -> None:
    for path, record in _records(store, "*"):
        if record is None:
            path.unlink(missing_ok=True)


def read_history(
    store: Store, used: Sequence[Entry], is_chosen: Callable[[Entry], bool]
) -> History:
    """As far as it bears on the entries `used`, which are all that `is_chosen` among the stored."""
    held = {place for entry in used for place in store.places(entry)}

    def is_missing(place: Sequence[Any]) -> bool:
        entry = Entry("", place[0], tuple(place[1]))
        return is_chosen(entry) and not store.places(entry) & held

    records = list(_records(store, "*"))
    gaps = [
        f"{path}, a record of an ingest, is damaged. Run `bstats ingest` again to mend it."
        for path, record in records
        if record is None
    ]
    intact = [(path, record) for path, record in records if record]
    skipped = {path: one for path, one in intact if "reason" in one and is_missing(one["place"])}
    gaps += [
        f"Skipped: {record['reason']} To do without it for good, remove {path}."
        for path, record in skipped.items()
    ]
    explained = {digest(record["place"]) for record in skipped.values()}
    names = {entry.name for entry in used}
    for path, plan in (item for item in intact if "parts" in item[1]):
        lacking = [
            index
            for index, place in enumerate(plan["places"])
            if is_missing(place) and digest(place) not in explained
        ]
        outdated = sorted(i for name, i in plan.get("outdates", {}).items() if name in names)
        for indices, fault in (lacking, "lacks samples"), (outdated, "has outdated samples"):
            gaps += [_unfinished(store, path, plan, indices, fault)] if indices else []
    warned = (record for _, record in intact if names & set(record.get("entries", ())))
    return History(gaps, list(dict.fromkeys(text for one in warned for text in one["texts"])))


def _unfinished(
    store: Store, path: Path, plan: dict[str, Any], lacking: list[int], fault: str
) -> str:
    count = plan["parts"]
    parts = [f"{part + 1}/{count}" for part in sorted({index % count for index in lacking})]
    cause = "an ingest did not finish, or they were removed. Run `bstats ingest` again"
    if count > 1:
        which = f"part{'s' * (len(parts) > 1)} {', '.join(parts)} of a job array"
        cause = f"{which} never ran or did not finish. Run `bstats ingest` with each such --part"
    times = list(dict.fromkeys(plan["places"][index][0] for index in lacking))
    return (
        f"The store {store.path} {fault} of {counted(len(times), 'time')} "
        f"({some(times, 4)}): {cause}; or remove {path}, if they are not wanted."
    )


def _path(store: Store, kind: str, key: Any) -> Path:
    return store.path / "level" / f"ingest-{kind}-{digest(key)}.json"


def _write(store: Store, kind: str, key: Any, record: dict[str, Any]) -> None:
    zarr_group.write_record(_path(store, kind, key), record)


def _records(store: Store, kind: str) -> Iterator[tuple[Path, dict[str, Any] | None]]:
    """None stands for one that is damaged."""
    for path in sorted(store.path.glob(f"level/ingest-{kind}-*.json")):
        # Another job may just have removed it.
        with suppress(FileNotFoundError):
            try:
                record = zarr_group.read_record(path)
            except ValueError:
                record = None
            yield path, record
