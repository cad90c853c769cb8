"""What `calibrate` returns, and its summary."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.core.block import parameter
from bstats.covariance.uncertainty.jackknife import CONFIDENCE
from bstats.geometry.space import Space
from bstats.variables import Array

from .curves import CURVE_DISTANCES
from .groups import Group
from .pairs import BINS

FORMAT = "bstats calibration"
FORMAT_VERSION = 1

_SI = "by variable, in SI"
# The figures of each group; "" stands for the units of its variable.
FIGURES = {
    "observations": ("number of innovations", "1"),
    "mean_innovation": ("mean of O − B", ""),
    "innovation_std": ("standard deviation of O − B", ""),
    "background_std": ("background error by Hollingsworth and Lönnberg's method", ""),
    "background_std_margin": (f"half its {CONFIDENCE:.0%} interval", ""),
    "observation_std": ("observation error by Hollingsworth and Lönnberg's method", ""),
    "observation_std_margin": (f"half its {CONFIDENCE:.0%} interval", ""),
    "length_scale_km": ("length scale by Hollingsworth and Lönnberg's method", "km"),
    "length_scale_km_margin": (f"half its {CONFIDENCE:.0%} interval", "km"),
    "persistence_factor": ("background_std's factor for errors that last", "1"),
    "peak_std": ("error that only the nearest reports share, a part of the observations'", ""),
    "implied_std": ("background error that B gives at the same pairs", ""),
    "implied_std_margin": (f"half its {CONFIDENCE:.0%} interval", ""),
    "implied_std_from_t": ("for humidity, the part of that which T's error alone gives", ""),
    "implied_length_scale_km": ("length scale that the same method finds in B", "km"),
    "desroziers_background_std": ("root of the mean of (A − B)(O − B)", ""),
    "desroziers_observation_std": ("root of the mean of (O − A)(O − B)", ""),
}
_CURVES = {
    "distance": ("mean separation of the pairs in each bin", "km"),
    "pairs": ("number of pairs", "1"),
    "covariance": ("covariance of the innovations, less the stations' means", ""),
    "covariance_error": ("its standard error, were all reports independent", ""),
    "in_fit": ("1 for the bins that are fitted", "1"),
    "implied_covariance": ("covariance that B gives at the same pairs", ""),
}
_FITTED = {
    "fitted_covariance": ("the mean of the fitted curves, without the peak", ""),
    "fitted_peak": ("the mean of the narrow peaks fitted beside them", ""),
}


def to_dataset(
    space: Space, groups: list[Group], rows: list[dict[str, Any]], **records: object
) -> xr.Dataset:
    """`rows` has each group's figures. The `records` become attributes, as JSON."""
    dataset = space.to_dataset()
    for figures, sizes in (
        (FIGURES, {}),
        (_CURVES, {"bin": BINS}),
        (_FITTED, {"fit_distance": CURVE_DISTANCES.size}),
    ):
        absent = np.full(tuple(sizes.values()), np.nan)
        for name, (title, units) in figures.items():
            values = np.array([row.get(name, absent) for row in rows])
            dataset[name] = parameter(("group", *sizes), values, title, units or _SI)
    shapes = [row.get("shape", "") for row in rows]
    dataset["shape"] = ("group", shapes, {"long_name": "the correlation function that fits best"})
    names = np.array([group.variable for group in groups])
    positions = np.array(
        [np.nan if space.describe(g.variable).at_surface else g.position for g in groups]
    )
    levels = _levels_at(space, positions)
    dataset = dataset.assign_coords(
        group_variable=("group", names, {"long_name": "the variable observed"}),
        group_level=("group", levels, dataset["level"].attrs),
        group_position=parameter(("group",), positions, "place among B's levels, from 0", "1"),
        fit_distance=parameter(("fit_distance",), CURVE_DISTANCES, "separation", "km"),
    )
    return dataset.assign_attrs(
        title="Background and observation errors from innovations",
        format=FORMAT,
        format_version=FORMAT_VERSION,
        **{name: json.dumps(record) for name, record in records.items()},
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
        **{name: json.loads(calibration.attrs[name]) for name in ("box", "types", "notes")},
    }
