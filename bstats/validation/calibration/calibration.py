"""B beside what the innovations say of the background's error, and B rescaled to agree."""

import json
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise
from bstats.analysis.table import TableLike
from bstats.covariance.core.block import parameter
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.sums import FEWEST_BLOCKS
from bstats.covariance.diagnostics import default_draws, draw_sample
from bstats.covariance.uncertainty.jackknife import (
    CONFIDENCE,
    standard_errors_of_sum,
    student_factor,
)
from bstats.errors import BstatsError
from bstats.formats.b_file import BLike, read_chain
from bstats.geometry.space import Space
from bstats.variables import (
    Array,
    Fields,
    describe,
)

from .innovations import (
    Innovations,
    group_innovations,
    level_positions,
    read_innovations,
    refuse_other_unit,
)
from .variogram import EDGES, FEWEST_PAIRS, Variogram, fit_variogram, measure_variogram

FORMAT = "bstats calibration"
FORMAT_VERSION = 1

_TIME_BLOCKS = 10
# An innovation this many times the RMS of its group is a gross error.
_GROSS = 6.0
# B is measured at no more than this many of a group's places.
_MOST_PLACES = 600
_FEWEST_DRAWS = 20
_LARGE_MARGIN = 0.1

# The figures of each group; "" stands for the units of its variable.
FIGURES = {
    "observations": ("number of innovations", "1"),
    "mean_innovation": ("mean of O − B, which is removed", ""),
    "innovation_std": ("standard deviation of O − B", ""),
    "background_std": ("background error by Hollingsworth and Lönnberg's method", ""),
    "background_std_margin": (f"half its {CONFIDENCE:.0%} interval", ""),
    "observation_std": ("observation error by Hollingsworth and Lönnberg's method", ""),
    "observation_std_margin": (f"half its {CONFIDENCE:.0%} interval", ""),
    "length_scale_km": ("length scale by Hollingsworth and Lönnberg's method", "km"),
    "length_scale_km_margin": (f"half its {CONFIDENCE:.0%} interval", "km"),
    "implied_std": ("background error that B gives at the observations", ""),
    "implied_std_from_t": ("for humidity, the part of that which T's error alone gives", ""),
    "implied_length_scale_km": ("length scale that the same method finds in B", "km"),
    "desroziers_background_std": ("root of the mean of (A − B)(O − B)", ""),
    "desroziers_observation_std": ("root of the mean of (O − A)(O − B)", ""),
}
_CURVES = {
    "distance": ("mean separation of the pairs in each bin", "km"),
    "pairs": ("number of pairs", "1"),
    "covariance": ("covariance of the innovations", ""),
}


@dataclass(frozen=True, eq=False)
class _Group:
    variable: str
    position: float
    innovations: Innovations


def calibrate(
    b: BLike, innovations: "TableLike | Sequence[TableLike]", *, skip_bad: bool = False
) -> xr.Dataset:
    """Background and observation errors from innovations, for each variable and level.

    `innovations` are tables with the columns variable, latitude, longitude, level, innovation and
    time, or outputs of `analyse`. docs/trust.md lists the result's variables. With `skip_bad`,
    rows that cannot be read are left out.
    """
    chain = read_chain(b)
    sources = list(innovations) if isinstance(innovations, list | tuple) else [innovations]
    given, notes = read_innovations(sources, skip_bad)
    groups, left_out = _usable_groups(chain, given)
    rows = [
        _of_innovations(group.innovations) | implied
        for group, implied in zip(groups, _of_b(chain, groups), strict=True)
    ]
    for group, row in zip(groups, rows, strict=True):
        refuse_other_unit(group.variable, group.innovations, row["implied_std"])
    notes += [*left_out, *_doubts(groups, rows)]
    for note in notes:
        logging.getLogger("bstats").warning("%s", note)
    return _to_dataset(chain.space, groups, rows, notes)


def _doubts(groups: list[_Group], rows: list[dict[str, Any]]) -> Iterator[str]:
    def where(doubtful: Callable[[dict[str, Any]], bool]) -> str:
        found = Counter(g.variable for g, row in zip(groups, rows, strict=True) if doubtful(row))
        return ", ".join(f"{name} ({n} level{'s' * (n > 1)})" for name, n in found.items())

    def unsure(row: dict[str, Any]) -> bool:
        margin = row.get("background_std_margin", np.nan)
        return "shape" in row and not margin < _LARGE_MARGIN * row["background_std"]

    cure = "Give more times, or a denser network."
    if failed := where(lambda row: "shape" not in row):
        yield (
            f"There is no Hollingsworth–Lönnberg fit for {failed}: it needs {FEWEST_PAIRS} pairs "
            f"of one time, near enough to share their background error. {cure}"
        )
    if vague := where(unsure):
        yield f"σb is not known to within {_LARGE_MARGIN:.0%} for {vague}. {cure}"


def _usable_groups(chain: Chain, innovations: Innovations) -> tuple[list[_Group], list[str]]:
    positions = level_positions(chain.space, innovations.observations)
    left_out = Counter({"outside B's levels": int(np.isnan(positions).sum())})
    groups, repeats = [], 0
    for name, position, own in group_innovations(innovations, positions):
        reasons = linearise(chain, own.observations).reasons
        left_out.update(reasons[reasons != ""].tolist())
        if (reasons == "").any():
            own = own.select(reasons == "")
            departures = own.observations.value - own.observations.value.mean()
            gross = np.abs(departures) > _GROSS * departures.std()
            left_out[f"over {_GROSS:g} times the RMS"] += int(gross.sum())
            groups.append(_Group(name, position, own.select(~gross)))
            repeats += _repeats(own)
    reasons_text = ", ".join(f"{count} {reason}" for reason, count in (+left_out).items())
    if not groups:
        raise BstatsError(
            f"B can use none of the innovations: {reasons_text or 'all were rejected'}. Give those "
            "of its variables, area and levels."
        )
    if repeats > innovations.times.size / 2:
        raise BstatsError(
            "Most innovations repeat a place and level within one time, so several times seem to "
            "be mixed. Add a `time` column, or give one file for each time."
        )
    return groups, [f"Innovations left out: {reasons_text}."] if reasons_text else []


def _repeats(innovations: Innovations) -> int:
    seen = innovations.observations
    heights = np.nan_to_num(np.fmax(seen.level, seen.pressure))
    places = np.stack([seen.latitude, seen.longitude, heights, innovations.times], axis=1)
    return len(places) - len(np.unique(places, axis=0))


def _of_innovations(innovations: Innovations) -> dict[str, Any]:
    seen = innovations.observations
    values = seen.value - seen.value.mean()
    times, ranks = np.unique(innovations.times, return_inverse=True)
    blocks = min(times.size, _TIME_BLOCKS)
    sums = np.zeros((blocks, 3, EDGES.size))
    for rank in range(times.size):
        now = ranks == rank
        sums[rank * blocks // times.size] += measure_variogram(
            seen.latitude[now], seen.longitude[now], values[None, now]
        )
    variogram = Variogram(*sums.sum(axis=0))
    distance, covariance = variogram.means()
    row = {
        "observations": len(seen),
        "mean_innovation": seen.value.mean(),
        "innovation_std": values.std(),
        "distance": distance,
        "pairs": variogram.pairs[1:],
        "covariance": covariance,
    } | _desroziers(seen.value, innovations.residuals)
    if fit := fit_variogram(variogram):
        row |= {"shape": fit.shape} | _fitted(sums.sum(axis=0))
        if blocks >= FEWEST_BLOCKS:
            errors = standard_errors_of_sum(_fitted, sums, sums[:, 0, 0])
            row |= {f"{name}_margin": student_factor(blocks - 1) * errors[name] for name in errors}
    return row


def _fitted(sums: Array) -> Fields:
    fit = fit_variogram(Variogram(*sums))
    if fit is None:
        return {}
    return {
        "background_std": np.sqrt(fit.background_variance),
        "observation_std": np.sqrt(fit.observation_variance),
        "length_scale_km": np.array(fit.length),
    }


def _desroziers(innovations: Array, residuals: Array) -> dict[str, float]:
    """Each is right if the analysis had the true statistics. One below zero is dropped."""
    known = np.isfinite(residuals)
    if np.count_nonzero(known) < 2:
        return {}
    (total, observation), _ = np.cov(innovations[known], residuals[known])
    variances = {"background": total - observation, "observation": observation}
    return {f"desroziers_{name}_std": value**0.5 for name, value in variances.items() if value >= 0}


def _of_b(chain: Chain, groups: list[_Group]) -> list[dict[str, float]]:
    """σ and length of draws from B, seen at the observations' own places."""
    places = [_some_places(group.innovations.observations) for group in groups]
    operators = [linearise(chain, seen) for seen in places]
    drawn, from_t = [], np.zeros(len(groups))
    for seed in range(max(_FEWEST_DRAWS, default_draws(chain))):
        sample = draw_sample(chain, seed)
        fields = {name: sample.grid(name) for name in chain.variables}
        drawn.append([operator.forward(fields) for operator in operators])
        for index, (group, operator) in enumerate(zip(groups, operators, strict=True)):
            if describe(group.variable).role != "humidity":
                from_t[index] = np.nan
            elif "t" in operator.matrices:
                from_t[index] += np.mean((operator.matrices["t"] @ fields["t"].ravel()) ** 2)
    rows = map(_of_draws, places, map(np.array, zip(*drawn, strict=True)))
    stds = np.sqrt(from_t / len(drawn))
    return [row | {"implied_std_from_t": std} for row, std in zip(rows, stds, strict=True)]


def _some_places(seen: Observations) -> Observations:
    distinct = np.unique(seen.latitude + 1j * seen.longitude, return_index=True)[1]
    return seen.select(np.random.default_rng(0).permutation(distinct)[:_MOST_PLACES])


def _of_draws(places: Observations, values: Array) -> dict[str, float]:
    variogram = Variogram(*measure_variogram(places.latitude, places.longitude, values))
    # Every draw gives the same pairs again.
    fit = fit_variogram(Variogram(*np.multiply(variogram, len(values))), correlated_only=True)
    length = fit.length if fit else np.nan
    return {"implied_std": variogram.variance**0.5, "implied_length_scale_km": length}


def _to_dataset(
    space: Space, groups: list[_Group], rows: list[dict[str, Any]], notes: list[str]
) -> xr.Dataset:
    dataset = space.to_dataset()
    for dims, figures in (("group",), FIGURES), (("group", "bin"), _CURVES):
        for name, (title, units) in figures.items():
            values = np.array([row.get(name, np.nan) for row in rows])
            dataset[name] = parameter(dims, values, title, units or "by variable, in SI")
    shapes = [row.get("shape", "") for row in rows]
    dataset["shape"] = ("group", shapes, {"long_name": "the correlation function that fits best"})
    names = np.array([group.variable for group in groups])
    positions = np.array(
        [np.nan if describe(g.variable).at_surface else g.position for g in groups]
    )
    levels = _levels_at(space, positions)
    dataset = dataset.assign_coords(
        group_variable=("group", names, {"long_name": "the variable observed"}),
        group_level=("group", levels, dataset["level"].attrs),
        group_position=parameter(("group",), positions, "place among B's levels, from 0", "1"),
    )
    return dataset.assign_attrs(
        title="Background and observation errors from innovations",
        format=FORMAT,
        format_version=FORMAT_VERSION,
        notes=json.dumps(notes),
    )


def _levels_at(space: Space, positions: Array) -> Array:
    values, index = np.array(space.levels.values, float), np.arange(len(space.levels))
    if space.levels.kind in ("pressure", "sigma"):
        found = np.exp(np.interp(positions, index, np.log(values)))
    else:
        found = np.interp(positions, index, values)
    # Positions are rounded, so 500 hPa would come back as 499.998.
    return np.where(np.isnan(positions), np.nan, [float(f"{value:.4g}") for value in found])


def summarise_calibration(calibration: xr.Dataset) -> dict[str, Any]:
    """What `bstats calibrate --json` prints. None stands for what could not be measured."""

    def number(name: str, index: int) -> float | None:
        value = calibration[name].values[index]
        return value.item() if np.isfinite(value) else None

    groups = [
        {"variable": str(name), "level": number("group_level", index)}
        | {figure: number(figure, index) for figure in FIGURES}
        | {"shape": str(calibration["shape"].values[index]) or None}
        for index, name in enumerate(calibration["group_variable"].values)
    ]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "confidence": CONFIDENCE,
        "groups": groups,
        "notes": json.loads(calibration.attrs["notes"]),
    }
