"""The rows that the readers return, as innovations of one B: their cycles, levels and winds."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from bstats.analysis.observations import Observations
from bstats.atmosphere import standard_pressure
from bstats.errors import BstatsError
from bstats.geometry.grids import MapGrid
from bstats.geometry.space import Space
from bstats.variables import Array

from .innovations import Innovations
from .readers.rows import MISSING, leave_out

_HOUR = 3600.0
# A file that spans more than the first holds several cycles, which are taken to be this far apart.
_LONGEST_WINDOW, _USUAL_CYCLE = 12 * _HOUR, 6 * _HOUR
# A file's reports fall a little short of its window's ends.
_WINDOW_SLACK = 1.1
# B's lowest level can stand for the screen if it follows the ground, at this share of ps or more.
_NEAR_GROUND = 0.9
_TYPES_NAMED = 3
FEWEST_TO_BE_A_COPY = 10
_IDENTITY = ["cycle", "time", "type", "variable", "latitude", "longitude", "pressure", "observed"]

_REMARKS = {
    "virtual": "are of virtual temperature, and are taken for T's. In moist air their error "
    "includes some of humidity's",
    "near_ground": "were measured near the ground, and are taken to be on B's lowest level. "
    "--types can leave them out",
    "by_height": "have a height and no pressure, and are placed by the standard atmosphere",
    "satellite": "are from satellites. Errors that these share would be taken for the "
    "background's: choose others with --types",
    "unnamed": "are from aircraft that the files do not tell apart. A bias along one flight "
    "would be taken for the background's error: choose others with --types",
    "unscreened": "have no quality flags, and are all taken",
    "not_turned": "are winds along WRF's grid, and are taken as eastward and northward, since B "
    "has no map projection",
    "later_loop": "are in a file named as a later outer loop's, whose O − B is not against the "
    "background. Give only the first loop's: gts_omb_oma_01, or GSI's 'ges'",
}


def gather(files: Sequence[tuple[int, str, pd.DataFrame]]) -> pd.DataFrame:
    """The rows of each numbered and named file, with their cycles. GSI's O − A joins its O − B."""
    cycles = _cycles([rows for *_, rows in files])
    parts = [
        rows.assign(source=number, cycle=cycle)
        for (number, _, rows), cycle in zip(files, cycles, strict=True)
    ]
    rows = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    names = {number: name for number, name, _ in files}
    placed = (rows["latitude"].abs() <= 90) & (rows["longitude"].abs() <= 360)
    leave_out(rows, ~np.isfinite(rows["innovation"]), MISSING)
    leave_out(rows, ~placed, "with no place")
    analysed, rows = rows[rows["of_analysis"]], rows[~rows["of_analysis"]].reset_index(drop=True)
    _refuse_repeats(rows, names)
    return _with_residuals(rows, analysed, names) if len(analysed) else rows


def _cycles(files: Sequence[pd.DataFrame]) -> list[Array]:
    """Unless a file states it, the middle of its times, or of a wider file's that enclose them."""
    cycles, spans = [rows["cycle"].to_numpy(float) for rows in files], {}
    for number, rows in enumerate(files):
        times = rows["time"].to_numpy(float)
        if rows["cycle"].notna().any() or np.isnan(times).all():
            continue
        first, last = np.nanpercentile(times, [1, 99])
        if last - first > _LONGEST_WINDOW:
            cycles[number] = _USUAL_CYCLE * np.ceil(times / _USUAL_CYCLE - 0.5)
        else:
            spans[number] = (first + last) / 2, (last - first) / 2
    windows = np.empty((0, 2))
    for number, (middle, half) in sorted(spans.items(), key=lambda item: -item[1][1]):
        apart = np.abs(windows[:, 0] - middle)
        encloses = apart + half <= _WINDOW_SLACK * windows[:, 1]
        if encloses.any():
            middle, half = windows[np.where(encloses, apart, np.inf).argmin()]
        else:
            windows = np.vstack([windows, (middle, half)])
        step = _HOUR if 2 * half > _HOUR else 60
        cycles[number] = np.full(len(files[number]), step * round(middle / step))
    return cycles


def _refuse_repeats(rows: pd.DataFrame, names: dict[int, str]) -> None:
    """As when GSI's file of the analysis has lost its name, or two outer loops are given."""
    used = rows.loc[rows["reason"] == "", [*_IDENTITY, "source"]].drop_duplicates()
    used["earlier"] = used.groupby(_IDENTITY, dropna=False)["source"].shift()
    sizes, dated = used["source"].value_counts(), set(used["source"][used["cycle"].notna()])
    for (source, earlier), count in used.groupby(["source", "earlier"]).size().items():
        # Without dates, a few values may come again by chance.
        is_telling = source in dated or count >= FEWEST_TO_BE_A_COPY
        if is_telling and count > min(sizes[source], sizes[int(earlier)]) / 2:
            cure = (
                "GSI's file of the analysis needs 'anl' in its name."
                if source in dated
                else "Of WRFDA's outer loops, give only the first."
            )
            raise BstatsError(
                f"{names[source]} has the same observations as {names[int(earlier)]}. Give each "
                f"once. {cure}"
            )


def _with_residuals(
    rows: pd.DataFrame, analysed: pd.DataFrame, names: dict[int, str]
) -> pd.DataFrame:
    known = set(zip(rows["cycle"], rows["variable"], strict=True))
    for source, cycle, name in analysed[["source", "cycle", "variable"]].drop_duplicates().values:
        if (cycle, name) not in known:
            raise BstatsError(
                f"By its name, {names[source]} holds O − A. Give the 'ges' file of that cycle, "
                "which holds O − B, with it or in its place."
            )
    used = analysed[analysed["reason"] == ""].drop_duplicates(_IDENTITY, keep=False)
    found = rows[_IDENTITY].merge(used[[*_IDENTITY, "innovation"]], how="left")["innovation"]
    return rows.assign(residual=found.fillna(rows["residual"]))


def choose_types(rows: pd.DataFrame, patterns: Sequence[str]) -> None:
    kinds, chosen = sorted(set(rows.loc[rows["variable"] != "", "type"])), set()
    for pattern in patterns:
        matched = {kind for kind in kinds if fnmatchcase(kind.lower(), str(pattern).lower())}
        if not matched:
            raise BstatsError(
                f"No observations are of the type '{pattern}'. Choose from: {', '.join(kinds)}."
            )
        chosen |= matched
    leave_out(rows, ~rows["type"].isin(chosen), "of other types")


def describe_types(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """What passed the system's own checks, to set beside that system's own statistics."""
    return [
        {
            "type": kind,
            "variable": name,
            "observations": len(values),
            "mean_innovation": float(values.mean()),
            "innovation_std": float(values.std(ddof=0)),
            "innovation_rms": float((values**2).mean() ** 0.5),
        }
        for (kind, name), values in rows[rows["reason"] == ""].groupby(["type", "variable"])[
            "innovation"
        ]
    ]


def as_innovations(rows: pd.DataFrame, space: Space) -> tuple[Innovations, pd.DataFrame, list[str]]:
    """The usable rows in both forms, and notes on the others. `times` is still to be set."""
    rows = rows.copy()
    _place_on_levels(rows, space)
    _turn_winds(rows, space)
    _number_platforms(rows)
    used = rows[rows["reason"] == ""]
    observations = Observations.of(
        used["variable"].to_numpy(str),
        **{name: used[name] for name in ("latitude", "longitude", "level", "pressure")},
        value=used["innovation"],
    )
    delays = np.nan_to_num((used["time"] - used["cycle"]).to_numpy(float))
    residuals, times = used["residual"].to_numpy(float), np.zeros(len(used), int)
    innovations = Innovations(observations, residuals, times, delays, used["platform"].to_numpy())
    return innovations, used, list(_notes(rows, used))


def _number_platforms(rows: pd.DataFrame) -> None:
    """A name that most reports of a type bear, in all the files, stands for no one platform."""
    of_name, of_type = (
        rows.groupby(keys)["type"].transform("size") for keys in (["type", "platform"], ["type"])
    )
    named = (rows["platform"] != "") & (of_name <= of_type / 2) & ~rows["satellite"]
    rows["platform"] = pd.factorize(rows["platform"].where(named))[0]
    rows["unnamed"] = rows["aircraft"] & ~named


def _place_on_levels(rows: pd.DataFrame, space: Space) -> None:
    levels, aloft = space.levels, rows["variable"] != "ps"
    rows["near_ground"] &= aloft
    aloft &= ~rows["near_ground"]
    if levels.kind != "model" and not levels.coefficients()[1][-1] >= _NEAR_GROUND:
        leave_out(rows, rows["near_ground"], "measured near the ground, where B has no level")
    rows["level"] = np.where(rows["near_ground"], levels.values[-1], np.nan)
    rows["by_height"] = aloft & ~(rows["pressure"] > 0)
    pressure = np.where(rows["by_height"], standard_pressure(rows["height"]), rows["pressure"])
    rows["pressure"] = np.where(aloft, pressure, np.nan)
    leave_out(rows, aloft & ~(rows["pressure"] > 0), "with neither a pressure nor a height")


def _turn_winds(rows: pd.DataFrame, space: Space) -> None:
    """The file does not describe its grid, which is taken to have the projection of B's."""
    winds = rows[rows["along_grid"] & (rows["reason"] == "")]
    rows["not_turned"] = rows["along_grid"] & (not isinstance(space.geometry.grid, MapGrid))
    if winds.empty:
        return
    with np.errstate(invalid="ignore"):
        angle = space.geometry.rotation(winds["latitude"].values, winds["longitude"].values)
    angle = np.nan_to_num(angle) * np.where(winds["variable"] == "u", -1, 1)
    for name in "innovation", "residual":
        other = np.where(angle != 0, winds[f"other_{name}"], 0)
        rows.loc[winds.index, name] = winds[name] * np.cos(angle) + other * np.sin(angle)
    leave_out(rows, rows["innovation"].isna(), "that lack the wind's other component")


def _notes(rows: pd.DataFrame, used: pd.DataFrame) -> Iterator[str]:
    reasons = []
    for reason, kinds in rows[rows["reason"] != ""].groupby("reason")["type"]:
        named = sorted(set(kinds))
        listed = ", ".join(named[:_TYPES_NAMED]) + ", ..." * (len(named) > _TYPES_NAMED)
        reasons.append(f"{len(kinds)} {reason} ({listed})")
    if reasons:
        count = len(rows) - len(used)
        yield f"Of {len(rows)} values in the files, {count} are left out: {'; '.join(reasons)}."
    for name, remark in _REMARKS.items():
        if count := int(used[name].sum()):
            yield f"{count} innovations {remark}."
