"""Step 2: which forecasts make a sample together."""

import itertools
import os
import re
from collections import Counter, defaultdict
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from ...settings.spelling import counted, lead_text, some
from ...settings.times import Moment
from ..readers.files import natural_order
from ..readers.records import Entry
from .survey import Survey


class Run(NamedTuple):
    """All that the archive holds of one forecast."""

    moment: Moment
    entries: list[Entry]

    @property
    def paths(self) -> list[str]:
        stacks = (stack for entry in self.entries for stack in entry.stacks)
        return list(dict.fromkeys(stack.file.path for stack in stacks))

    def __str__(self) -> str:
        return f"{self.moment} ({some(self.paths, 2)})"


# The longer and the shorter lead of a pair; all members at one time; or one difference.
Group = list[Run]


class Pairing(NamedTuple):
    """The groups in order of time, and a line for each forecast that is in none."""

    survey: Survey
    groups: list[Group]
    unpaired: list[str]


def pair(found: Survey) -> Pairing:
    runs = [Run(*item) for item in found.forecasts.items()]
    if found.settings.method == "differences":
        return Pairing(found, [[run] for run in _numbered(found, runs)], [])
    unpaired = [f"{run} has no time" for run in runs if run.moment.valid is None]
    runs = sorted((run for run in runs if run.moment.valid is not None), key=_order)
    groups, alone = (_pairs if found.settings.method == "nmc" else _ensembles)(found, runs)
    if found.settings.method == "nmc" and groups and (advice := _joined_runs(found)):
        firsts = list(found.context.assumed_runs.values())
        if len(groups) == 1:
            found.context.warn(f"There is only one pair. {advice}")
        elif len(set(firsts)) == len(firsts) > 2 and not _shares_starts(found):
            found.context.warn(f"Every file begins at another lead. {advice}")
    return Pairing(found, groups, unpaired + alone)


def _shares_starts(found: Survey) -> bool:
    """Whether some run has several files."""
    files = {(moment.start, path) for moment, path in found.seen}
    return len({start for start, _ in files}) < len(files)


def _joined_runs(found: Survey) -> str:
    """For files of several times that name no start, and so may be of several runs."""
    assumed = found.context.assumed_runs
    if not assumed:
        return ""
    path, lead = next(iter(assumed.items()))
    name = PurePosixPath(path).name
    template, count = re.subn(rf"(?<!\d)0*{lead // 3600}(?!\d)", "{lead}", name)
    how = f"'{template}'" if count == 1 else "'step{lead}.nc' for files named as step24.nc is"
    return (
        "Each file is taken as one run. If it holds one lead of many runs, as after "
        f"'cdo mergetime', give the lead by --path-template {how}."
    )


def _order(run: Run) -> tuple[Any, ...]:
    return run.moment.valid, natural_order(run.moment.member), -(run.moment.lead or 0)


def _pairs(found: Survey, runs: list[Run]) -> tuple[list[Group], list[str]]:
    if all(run.moment.member in ("", "0") for run in runs):
        # Some files call a single forecast member 0, and others do not.
        merged: dict[Moment, list[Entry]] = defaultdict(list)
        for moment, entries in runs:
            merged[moment._replace(member="")] += entries
        runs = sorted((Run(*item) for item in merged.items()), key=_order)
    together: dict[Any, Group] = defaultdict(list)
    for run in runs:
        together[run.moment.valid, run.moment.member].append(run)
    both = sum(round(3600 * lead) for lead in found.settings.leads or ())
    unpaired = [
        f"{alone[0]} has no {lead_text(both - (alone[0].moment.lead or 0))} partner"
        for alone in together.values()
        if len(alone) == 1
    ]
    return [group for group in together.values() if len(group) == 2], unpaired


def _ensembles(found: Survey, runs: list[Run]) -> tuple[list[Group], list[str]]:
    runs = _without_first_output(found, runs)
    # Forecasts of different runs are never one ensemble, though they be valid at one time.
    together: dict[Any, Group] = defaultdict(list)
    for run in runs:
        together[run.moment.valid, run.moment.lead or 0].append(run)
    groups, unpaired = [], []
    for key in sorted(together):
        members = together[key]
        if len(members) == 1 and not members[0].moment.member:
            members = _members_by_file(found, members[0])
        elif len(members) > 1:
            unpaired += [
                f"{run} is no member of the ensemble" for run in members if not run.moment.member
            ]
            members = [run for run in members if run.moment.member]
        if len(members) > 1:
            groups.append(members)
        else:
            unpaired += [f"{run} is the only member at its time" for run in members]
    leads = sorted({lead for members in groups if (lead := members[0].moment.lead) is not None})
    if len(leads) > 1 and not found.settings.leads:
        found.context.note(
            f"The ensembles have different leads ({some(map(lead_text, leads))}), and all are "
            "used. Choose among them with --leads."
        )
    return groups, unpaired


def _without_first_output(found: Survey, runs: list[Run]) -> list[Run]:
    """WRF writes its initial state as its first output, whether or not that is wanted."""
    histories = found.context.wrf_histories
    if found.settings.leads or not histories:
        return runs
    later = [run for run in runs if run.moment.lead != 0 or not histories.issuperset(run.paths)]
    if 0 < len(later) < len(runs):
        found.context.initial_times = {run.moment.time for run in runs if run.moment.lead == 0}
        found.context.note("WRF's output at 0 h is left out. To use it, name it in --leads.")
    return later or runs


def _members_by_file(found: Survey, run: Run) -> Group:
    """Unlabelled members: files, groups in files, or else folders, with the same variables."""
    for what in "file", "group", "folder":
        parts: dict[str, list[Entry]] = defaultdict(list)
        for entry in run.entries:
            file = entry.stacks[0].file
            group = f"{file.path}/{getattr(file, 'group', '')}".removesuffix("/")
            owners = {"file": file.path, "group": group, "folder": os.path.dirname(file.path)}  # noqa: PTH120
            parts[owners[what]].append(entry)
        contents = {frozenset(map(_content, entries)) for entries in parts.values()}
        if len(parts) > 1 and len(contents) == 1:
            found.context.note(f"The files name no members, so each {what} is taken as one.")
            common = len(os.path.commonpath(list(parts))) + 1
            return [Run(run.moment._replace(member=name[common:]), parts[name]) for name in parts]
    return [run]


def _content(entry: Entry) -> frozenset[Any]:
    return frozenset((stack.quantity, stack.levels[:1]) for stack in entry.stacks)


def _numbered(found: Survey, runs: list[Run]) -> list[Run]:
    """Differences with a time keep it. The others are taken in the order of their files."""
    dated = sorted((run for run in runs if run.moment.valid is not None), key=_order)
    undated: dict[Any, list[Entry]] = defaultdict(list)
    for moment, entries in (run for run in runs if run.moment.valid is None):
        # The nth file with a variable goes with the nth file with each other variable.
        seen: Counter[Any] = Counter()
        for entry in entries:
            undated[seen[_content(entry)], moment.member].append(entry)
            seen[_content(entry)] += 1
    if dated and undated:
        found.context.note(f"Left out {counted(len(undated), 'difference')} without a time.")
    if dated:
        return dated
    keys = sorted(undated, key=lambda key: (key[0], natural_order(key[1])))
    return [Run(Moment(member=str(n)), undated[key]) for n, key in enumerate(keys, 1)]


def fullest_run(found: Survey) -> Run:
    """The forecast with the most fields, to stand for an archive that gives no samples."""
    runs = [Run(*item) for item in found.forecasts.items()]
    runs = runs or [Run(found.spare[0].moment, found.spare)]
    return max(runs, key=lambda run: sum(len(s.levels) for e in run.entries for s in e.stacks))


def why_none(found: Survey) -> str:
    """Why the archive gives no sample, and what to do about it."""
    settings = found.settings
    if not found.leads:
        return _nothing_found(found)
    leads = sorted(lead for lead in found.leads if lead is not None)
    times, members = sorted(found.times - {""}), sorted(found.members - {""}, key=natural_order)
    present = (
        f"The leads present are {some(map(lead_text, leads), 24)}"
        if leads
        else ("The files give no leads")
    )
    present += f", valid from {times[0]} to {times[-1]}" if times else ", and no valid times"
    present += f", of members {some(members)}." if len(members) > 1 else "."
    limits = [
        key for key in ("start", "end", "months", "cycles", "members") if getattr(settings, key)
    ]
    cures = [f"widen the selection by {some(limits)}"] if limits else []
    other_leads, ensemble_leads = _commonest_pair(found), _ensemble_leads(found)
    if settings.method == "nmc":
        longer, shorter = (lead_text(3600 * lead) for lead in settings.leads or ())
        what = f"No pairs: no {longer} forecast is valid at the same time as a {shorter} forecast."
        if other_leads and other_leads != _as_option(3600 * one for one in settings.leads or ()):
            cures.append(f"choose two that are valid at one time, as with --leads {other_leads}")
        elif leads and not other_leads:
            cures.append("add forecasts of other runs, so that two --leads are valid at one time")
        cures += ["use --method ensemble"] * bool(ensemble_leads)
        cures += ["use --method differences for ready-made perturbations"] * (not leads)
    elif settings.method == "ensemble":
        what = "No samples: no time has two or more members."
        if settings.leads and (known := [lead for lead in ensemble_leads if lead is not None]):
            cures.append(f"choose other leads, as with --leads {_as_option(known[-1:])}")
        cures += ["leave out --leads"] * bool(settings.leads and None in ensemble_leads)
        cures += [f"use --method nmc --leads {other_leads}"] * bool(other_leads)
    else:
        what = "No samples: no difference is selected."
        cures += ["leave out --leads"] * bool(settings.leads)
    if len(leads) < 2 and len(members) < 2 and found.file_count > 1:
        cures.append("give a manifest whose 'path_template' takes times and members from the paths")
    cure = "; or ".join(cures or ["add the files of other members or runs"])
    joined = _joined_runs(found) if settings.method == "nmc" and found.file_count > 1 else ""
    return f"{what} {present} {cure[:1].upper()}{cure[1:]}. {joined}".strip()


def _nothing_found(found: Survey) -> str:
    notes = "".join(f" {note}" for note in found.context.notes if note.startswith("Passed"))
    text = f"No forecasts were found in {some(found.settings.sources, 3) or 'the dataset'}.{notes}"
    held = found.context.unused_fields
    if held and (unplaced := found.context.unplaced_fields):
        return (
            f"{text} The files hold: {some(held, 12)}. But there are no latitudes and longitudes "
            f"for {some(unplaced, 3)}. If the files have them, give their 'names' in a manifest, "
            "as 'names: {latitude: NAME, longitude: NAME}'."
        )
    if held:
        return (
            f"{text} The files hold: {some(held, 12)}. If one is wind, temperature, humidity or "
            "surface pressure, give its name under 'names' in a manifest, as 'names: {t: NAME}'."
        )
    return f"{text} bstats reads GRIB, NetCDF and Zarr."


def _as_option(leads: Any) -> str:
    return " ".join(f"{lead / 3600:g}h" if lead % 900 == 0 else f"{lead:.0f}s" for lead in leads)


def _commonest_pair(found: Survey) -> str:
    """The two leads that would give the most pairs, as --leads takes them."""
    leads: dict[Any, set[int]] = defaultdict(set)
    for moment, _ in found.seen:
        if moment.lead is not None and moment.valid is not None:
            leads[moment.valid, moment.member if moment.member != "0" else ""].add(moment.lead)
    counts = Counter(
        pair for one in leads.values() for pair in itertools.pairwise(sorted(one, reverse=True))
    )
    # An analysis is no forecast, so it is the last resort.
    best = max(counts, key=lambda pair: (pair[1] > 0, counts[pair], -pair[0]), default=())
    return _as_option(best)


def _ensemble_leads(found: Survey) -> list[int | None]:
    """Those at which some time has several members, or several folders that may be members."""
    members: dict[Any, set[str]] = defaultdict(set)
    for moment, path in found.seen:
        members[moment.valid, moment.lead].add(moment.member or os.path.dirname(path))  # noqa: PTH120
    leads = {
        lead for (valid, lead), names in members.items() if valid is not None and len(names) > 1
    }
    return sorted(leads, key=lambda lead: lead or 0)
