"""Step 1: a pass over the headers, for the forecasts that there are and what was passed over."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from bstats.errors import BstatsError

from ...settings.schema import Settings
from ...settings.spelling import counted, some
from ...settings.template import Template
from ...settings.times import Moment
from ..readers import files, in_memory, netcdf, zarr_stores
from ..readers.grib import reader as grib
from ..readers.horizontal import UnsupportedGrid
from ..readers.records import BadSample, Entry, OwnOutput, Scan, Unreadable
from .selection import time_is_chosen

# A reader is a module with recognises(path, head) and scan(path, context).
READERS: tuple[Any, ...] = (netcdf, zarr_stores, grib)

_HEAD_BYTES = 2048
# Formats go by content; but a file named like this that holds none of them is a failed transfer.
_DATA_SUFFIXES = (".nc", ".nc4", ".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2", ".zarr")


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
    file_count: int = 0
    paths: list[Path] = field(default_factory=list)

    @property
    def settings(self) -> Settings:
        return self.context.settings


def survey(settings: Settings, dataset: xr.Dataset | None = None) -> Survey:
    found = Survey(Scan(settings))
    if dataset is not None:
        found.context.reads_own_output = True
        _guarded(found, "the dataset", in_memory.scan(dataset, found.context), None)
        for entries in found.forecasts.values():
            entries[:] = map(in_memory.cut_out, entries)
    elif not settings.sources:
        raise BstatsError("No source was given. Name files, folders, globs or a manifest.")
    else:
        _scan_files(found)
    calendars = {moment.calendar for moment in found.forecasts if moment.valid is not None}
    if len(calendars) > 1:
        raise BstatsError(
            f"The files use different calendars ({some(sorted(calendars))}). Use those of one."
        )
    return found


def _scan_files(found: Survey) -> None:
    paths, found.paths = files.find(found.settings.sources)
    template = Template(found.settings.path_template) if found.settings.path_template else None
    unmatched, empty = [], []
    for path in paths:
        reader = _reader(found, path)
        if reader and template and not template.matches(path):
            unmatched.append(path)
        elif reader and not _guarded(found, path, reader.scan(path, found.context), template):
            empty.append(path)
    if not found.leads and found.own_outputs:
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
    }
    for reason, names in reasons.items():
        if names:
            found.context.note(
                f"Passed over {counted(len(names), 'file')} {reason}: {some(names, 3)}."
            )


def _reader(found: Survey, path: str) -> Any:
    # Partial downloads and macOS's ._ files are hidden; but a file that is named is meant.
    if PurePosixPath(path).name.startswith(".") and found.paths != [Path(path)]:
        found.strays.append(path)
        return None
    try:
        head = _head(path)
    except OSError as error:
        found.damaged.append(f"{path} cannot be read: {error.strerror or error}.")
        return None
    reader = next((one for one in READERS if one.recognises(path, head)), None)
    if reader is None and path.lower().endswith(_DATA_SUFFIXES):
        what = "holds neither GRIB, NetCDF nor Zarr" if head else "is empty"
        found.damaged.append(f"{path} is unreadable: it {what}.")
    elif reader is None:
        found.strays.append(path)
    return reader


def _head(path: str) -> bytes:
    if files.is_url(path):
        if files.is_zarr_group(path):
            return b""
    elif Path(path).exists() and not Path(path).is_file():
        return b""
    with files.open_binary(path) as file:
        return file.read(_HEAD_BYTES)


def _guarded(found: Survey, path: str, entries: Iterable[Entry], template: Template | None) -> bool:
    """Takes in one file's entries. False if it is sound but has none."""
    seen = False
    try:
        for entry in entries:
            if own := found.context.without_witnesses(_with_path(entry, path, template)):
                seen = True
                _add(found, own)
    except OwnOutput:
        found.own_outputs.append(path)
        return True
    except UnsupportedGrid as grid:
        raise BstatsError(
            f"{path} is on {grid}, which bstats cannot use. Regrid it to a lat-lon, Gaussian or "
            "conformal grid, for example with 'cdo remapcon'."
        ) from None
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


def _add(found: Survey, entry: Entry) -> None:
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
