"""Step 1: a pass over the headers, for the forecasts that there are and what was passed over."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from bstats.errors import BstatsError

from ...settings.quantities import WITNESSES
from ...settings.schema import Settings
from ...settings.spelling import counted, some
from ...settings.template import Template
from ...settings.times import Moment
from ..readers import files, in_memory, netcdf, zarr_stores
from ..readers.grib import reader as grib
from ..readers.horizontal import UnsupportedGrid
from ..readers.records import BadSample, Entry, OwnOutput, Scan, Unreadable
from ..readers.wrf import layout as wrf
from . import hours
from .selection import time_is_chosen

# A reader is a module with recognises(path, head) and scan(path, context).
READERS: tuple[Any, ...] = (netcdf, zarr_stores, grib)

_HEAD_BYTES = 2048
# Formats go by content; but a file named like this that holds none of them is a failed transfer.
_DATA_SUFFIX = re.compile(r"\.(nc4?|gri?b[12]?|zarr)(\.(gz|bz2|xz))?$")


@dataclass
class Survey:
    """`forecasts` are those that the settings select; `leads` and `times` cover all."""

    context: Scan
    forecasts: dict[Moment, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    # One forecast that is not selected, to describe an archive of which none is.
    spare: list[Entry] = field(default_factory=list)
    leads: set[int | None] = field(default_factory=set)
    times: set[str] = field(default_factory=set)
    members: set[str] = field(default_factory=set)
    damaged: list[str] = field(default_factory=list)
    strays: list[str] = field(default_factory=list)
    own_outputs: list[str] = field(default_factory=list)
    zipped_stores: list[str] = field(default_factory=list)
    file_count: int = 0
    paths: list[Path] = field(default_factory=list)
    # Every forecast with its file, selected or not; and those whose times wait for the others'.
    seen: set[hours.Seen] = field(default_factory=set)
    off_the_hour: list[Entry] = field(default_factory=list)
    # WRF's files that are not its history, by kind.
    run_files: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    @property
    def settings(self) -> Settings:
        return self.context.settings


def survey(
    settings: Settings,
    dataset: xr.Dataset | None = None,
    *,
    exact_times: bool = False,
    lists_offers: bool = False,
) -> Survey:
    """Unless `exact_times`, a time that is meant for a whole hour is taken as that hour."""
    found = Survey(Scan(settings, lists_offers=lists_offers))
    if dataset is not None:
        found.context.reads_own_output = True
        _guarded(found, "the dataset", in_memory.scan(dataset, found.context), None)
    elif not settings.sources:
        raise BstatsError("No source was given. Name files, folders, globs or a manifest.")
    else:
        _scan_files(found)
    _settle_times(found, exact_times)
    if dataset is not None:
        for entries in found.forecasts.values():
            entries[:] = [in_memory.cut_out(entry, exact_times) for entry in entries]
    calendars = {moment.calendar for moment in found.forecasts if moment.valid is not None}
    if len(calendars) > 1:
        raise BstatsError(
            f"The files use different calendars ({some(sorted(calendars))}). Use those of one."
        )
    return found


def _scan_files(found: Survey) -> None:
    paths, found.paths = files.find(found.settings.sources, found.settings.storage_options)
    template = Template(found.settings.path_template) if found.settings.path_template else None
    unmatched, empty = [], []
    for path in paths:
        reader = _reader(found, path)
        if reader and template and not template.matches(path):
            unmatched.append(path)
        elif reader and not _guarded(found, path, reader.scan(path, found.context), template):
            empty.append(path)
    for kind in wrf.OTHER_KINDS:
        is_needed = not found.file_count or (kind in wrf.ANALYSES and _lacks_analyses(found))
        if is_needed and kind in found.run_files:
            found.context.wrf_kind = kind
            for path in found.run_files.pop(kind):
                _guarded(found, path, _reader(found, path).scan(path, found.context), template)
    if not found.file_count and found.own_outputs:
        # An analysis or draws from B are a source, but only where nothing else is.
        found.context.reads_own_output = True
        outputs, found.own_outputs = found.own_outputs, []
        for path in outputs:
            _guarded(found, path, _reader(found, path).scan(path, found.context), template)
    if found.strays:
        kinds = Counter(
            PurePosixPath(path).suffix or PurePosixPath(path).name for path in found.strays
        )
        found.context.note(
            f"Passed over {counted(len(found.strays), 'stray file')}, neither GRIB, NetCDF nor "
            f"Zarr: {some(f'{kind} ({count})' for kind, count in kinds.most_common())}."
        )
    reasons = {
        f"whose path does not end as the template '{found.settings.path_template}' does": unmatched,
        "with no wind, temperature, humidity or surface pressure that bstats knows": empty,
        "that bstats wrote": found.own_outputs,
        "with a zipped Zarr store, which is read once it is unzipped": found.zipped_stores,
        **{f"of WRF's kind {kind}": names for kind, names in found.run_files.items()},
    }
    for reason, names in reasons.items():
        if names:
            found.context.note(
                f"Passed over {counted(len(names), 'file')} {reason}: {some(names, 3)}."
            )


def _lacks_analyses(found: Survey) -> bool:
    return 0 in (found.settings.leads or ()) and all(one.lead != 0 for one, _ in found.seen)


def _reader(found: Survey, path: str) -> Any:
    # Partial downloads and macOS's ._ files are hidden; but a file that is named is meant.
    if PurePosixPath(path).name.startswith(".") and found.paths != [Path(path)]:
        found.strays.append(path)
        return None
    try:
        head = files.head(path, _HEAD_BYTES)
    except OSError as error:
        found.damaged.append(f"{path} cannot be read: {error.strerror or error}.")
        return None
    reader = next((one for one in READERS if one.recognises(path, head)), None)
    if reader is None and files.is_zipped_store(path, head):
        found.zipped_stores.append(path)
    elif reader is None and _DATA_SUFFIX.search(path.lower()):
        what = "holds neither GRIB, NetCDF nor Zarr" if head else "is empty"
        found.damaged.append(f"{path} is unreadable: it {what}.")
    elif reader is None:
        found.strays.append(path)
    return reader


def _guarded(found: Survey, path: str, entries: Iterable[Entry], template: Template | None) -> bool:
    """Takes in one file's entries. False if it is sound but has none."""
    seen = False
    try:
        for entry in entries:
            seen = seen or any(stack.quantity not in WITNESSES for stack in entry.stacks)
            dated = _with_path(entry, path, template)
            found.seen.add((dated.moment, path))
            if hours.is_on_the_hour(dated.moment):
                _add(found, dated)
            else:
                found.off_the_hour.append(dated)
    except wrf.NoHistory as kind:
        found.run_files[str(kind)].append(path)
        return True
    except OwnOutput:
        found.own_outputs.append(path)
        return True
    except UnsupportedGrid as grid:
        raise BstatsError(f"{path} is on {grid}, which bstats cannot use. {grid.cure}") from None
    # Headers can be wrong in more ways than the readers have words for.
    except (BadSample, Unreadable, OSError, ValueError, LookupError, OverflowError) as error:
        text = str(error) if isinstance(error, BadSample) else f"{path} is unreadable: {error}."
        if _is_outside(found, path, template):
            found.context.note(f"{text} It is outside the selection.")
        else:
            found.damaged.append(text)
        return True
    found.file_count += seen
    return seen


def _with_path(entry: Entry, path: str, template: Template | None) -> Entry:
    moment = entry.moment
    try:
        moment = template.apply(path, moment) if template else moment
    except ValueError as error:
        raise BstatsError(f"{path}: by the template, its path holds no date ({error}).") from None
    if moment.valid is None and moment.start is not None:
        moment = moment._replace(start=None, valid=moment.start)
    return entry._replace(moment=moment)


def _is_outside(found: Survey, path: str, template: Template | None) -> bool:
    """Whether the path alone shows that a file is not needed."""
    moment = template.apply(path, Moment()) if template else Moment()
    return (
        moment.lead is not None
        and moment.valid is not None
        and not _selects(found.settings.model_copy(update={"members": None}), moment)
    )


def _settle_times(found: Survey, exact: bool) -> None:
    leads = found.settings.leads or ()
    meant = {} if exact or not found.off_the_hour else hours.meant_moments(found.seen, leads)
    for entry in found.off_the_hour:
        seen = entry.moment, entry.stacks[0].file.path
        _add(found, entry._replace(moment=meant.get(seen, entry.moment)))
    found.off_the_hour.clear()
    found.seen = (
        {(meant.get(seen, seen[0]), seen[1]) for seen in found.seen} if meant else found.seen
    )
    if meant:
        most = max(
            abs((old or 0) - (new or 0))
            for (moment, _), moved in meant.items()
            for old, new in ((moment.start, moved.start), (moment.valid, moved.valid))
        )
        paths = sorted({path for _, path in meant}, key=files.natural_order)
        found.context.note(
            f"Times up to {most} s from a whole hour are taken as that hour, in "
            f"{counted(len(paths), 'file')}: {some(paths, 3)}."
        )


def _add(found: Survey, whole: Entry) -> None:
    if not (entry := found.context.without_witnesses(whole)):
        return
    moment = entry.moment
    found.leads.add(moment.lead)
    found.times.add(moment.time)
    found.members.add(moment.member)
    if _selects(found.settings, moment):
        found.forecasts[moment].append(entry)
    elif not found.spare or found.spare[0].moment == moment:
        found.spare.append(entry)


def _selects(settings: Settings, moment: Moment) -> bool:
    if settings.leads and not any(moment.lead == round(3600 * lead) for lead in settings.leads):
        return False
    if settings.members and moment.member not in settings.members:
        return False
    return time_is_chosen(moment.time, settings)
