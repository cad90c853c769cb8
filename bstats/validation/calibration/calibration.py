"""B beside what the innovations say of the background's error."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bstats.analysis.table import TableLike
from bstats.errors import BstatsError
from bstats.formats.b_file import BLike, read_chain
from bstats.variables import Array

from .curves import FEWEST_PAIRS
from .estimates import estimate
from .groups import Group, checked_box, refuse_other_unit, usable_groups
from .implied import Probe, measure_b
from .results import to_dataset
from .sources import read_innovations

_LARGE_MARGIN = 0.1
# Errors this many times shorter than B's may not be the background's at all.
_FAR_SHORTER = 8


def calibrate(
    b: BLike,
    innovations: "TableLike | Sequence[TableLike]",
    *,
    skip_bad: bool = False,
    box: Sequence[float] | None = None,
    types: Sequence[str] | str = (),
) -> xr.Dataset:
    """Background and observation errors from innovations, for each variable and level.

    `innovations` are tables with the columns variable, latitude, longitude, level, innovation and
    time, outputs of `analyse`, or files of WRFDA, GSI, JEDI or DART. docs/calibration.md lists the
    result's variables. With `skip_bad`, rows of a table that cannot be read are left out. `box` is
    south, north, west and east in degrees. `types` are those of the observations to take, in which
    * stands for any letters.
    """
    chain, region = read_chain(b), None if box is None else checked_box(box)
    sources = list(innovations) if isinstance(innovations, list | tuple) else [innovations]
    patterns = [types] if isinstance(types, str) else types
    given, described, notes = read_innovations(sources, chain.space, skip_bad, patterns)
    if not len(given):
        raise BstatsError(" ".join(["No innovation can be used.", *notes, "Give other files."]))
    groups, left_out = usable_groups(chain, given, region)
    rows, probes = [], []
    for group in groups:
        paired = group.innovations.observations.select(group.paired)
        network = group.network()
        figures, fit = estimate(network, paired.value)
        rows.append(_of_all_reports(group) | figures)
        probes.append(Probe.of(chain, paired, network, fit))
    for group, row, implied in zip(groups, rows, measure_b(chain, probes), strict=True):
        row |= implied
        refuse_other_unit(chain.space.describe(group.variable), group, row["implied_std"])
    notes += [*left_out, *_doubts(groups, rows)]
    for note in notes:
        logging.getLogger("bstats").warning("%s", note)
    return to_dataset(chain.space, groups, rows, box=region, types=described, notes=notes)


def _of_all_reports(group: Group) -> dict[str, Any]:
    values = group.innovations.observations.value
    return {
        "observations": values.size,
        "mean_innovation": values.mean(),
        "innovation_std": values.std(),
        "times": np.unique(group.innovations.times).size,
    } | _desroziers(values, group.innovations.residuals)


def _desroziers(innovations: Array, residuals: Array) -> dict[str, float]:
    """Each is right if the analysis had the true statistics. One below zero is dropped."""
    known = np.isfinite(residuals)
    if np.count_nonzero(known) < 2:
        return {}
    (total, observation), _ = np.cov(innovations[known], residuals[known])
    variances = {"background": total - observation, "observation": observation}
    return {f"desroziers_{name}_std": value**0.5 for name, value in variances.items() if value >= 0}


def _doubts(groups: list[Group], rows: list[dict[str, Any]]) -> Iterator[str]:
    def where(doubtful: Callable[[dict[str, Any]], bool], fitted: bool = True) -> str:
        found = Counter(
            group.variable
            for group, row in zip(groups, rows, strict=True)
            if ("shape" in row) == fitted and doubtful(row)
        )
        return ", ".join(f"{name} ({n} level{'s' * (n > 1)})" for name, n in found.items())

    def unsure(row: dict[str, Any]) -> bool:
        return not row.get("background_std_margin", np.nan) < _LARGE_MARGIN * row["background_std"]

    def short(row: dict[str, Any]) -> bool:
        return row["length_scale_km"] * _FAR_SHORTER < row["implied_length_scale_km"]

    cure = "Give more times, or a denser network."
    if failed := where(lambda row: True, fitted=False):
        yield (
            f"There is no Hollingsworth–Lönnberg fit for {failed}: it needs {FEWEST_PAIRS} pairs "
            "of one time, near enough to share their background error, and a covariance that "
            f"stands above its noise and falls with distance. {cure}"
        )
    if vague := where(unsure):
        yield f"σb is not known to within {_LARGE_MARGIN:.0%} for {vague}. {cure}"
    if once := where(lambda row: row["times"] == 1):
        yield f"With one time, a bias passes for error of the background in {once}. Give more."
    if lasting := where(lambda row: row["persistence_factor"] > 1 + _LARGE_MARGIN):
        yield (
            f"The errors of {lasting} last for much of the period, and σb is raised by over "
            f"{_LARGE_MARGIN:.0%} for what the stations' means took. Give a longer period."
        )
    if peaked := where(lambda row: row["peak_std"] > 0):
        yield (
            f"The nearest pairs of {peaked} share more than the fitted curve. That part, "
            "peak_std, counts as error of the observations."
        )
    if narrow := where(short):
        yield (
            f"The length found for {narrow} is under 1/{_FAR_SHORTER} of B's. Either B is far "
            "too broad, or this σb is an error that neighbouring reports share. See the --plot."
        )
