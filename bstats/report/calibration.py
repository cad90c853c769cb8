"""The figure of `calibrate`: errors from innovations beside B's, and the fits behind them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bstats.geometry.space import Space
from bstats.output import PathLike
from bstats.validation.calibration.variogram import FEWEST_PAIRS, SHAPES
from bstats.variables import (
    Array,
    describe,
)

from .axes import heights, level_axis, light_grid
from .figure_files import save_figure
from .style import COLOURS, IMPLIED, INK, INTERVAL, legend, panels, styled, symbol, variable_units

_LINES: dict[str, dict[str, Any]] = {
    "background_std": {"color": INK, "label": "σb from innovations"},
    "implied_std": IMPLIED | {"label": "σb of B"},
    "observation_std": {"color": COLOURS[0], "label": "σo from innovations"},
    "desroziers_background_std": {"color": INK, "linestyle": ":", "label": "σb, Desroziers"},
    "desroziers_observation_std": {
        "color": COLOURS[0],
        "linestyle": ":",
        "label": "σo, Desroziers",
    },
}


def plot_calibration(calibration: xr.Dataset, path: PathLike) -> None:
    """Draw what `calibrate` returns: profiles above, and the fit at one level below."""
    with styled():
        figure = _figure(calibration)
    save_figure(figure, path)


def _figure(calibration: xr.Dataset) -> Figure:
    space, variables = Space.from_dataset(calibration), calibration["group_variable"].values
    names = list(dict.fromkeys(variables.tolist()))
    figure, axes = panels(2 * len(names), len(names), 2.8)
    figure.set_figwidth(max(7.5, 2.2 * len(names)))
    for name, above, below in zip(names, axes, axes[len(names) :], strict=False):
        groups = calibration.isel(group=variables == name)
        _profiles(above, space, name, groups)
        fitted = np.flatnonzero(groups["shape"].values != "")
        _covariances(below, name, groups.isel(group=fitted[fitted.size // 2] if fitted.size else 0))
    axes[len(names)].set_ylabel("covariance over variance of O − B")
    legend(figure)
    return figure


def _profiles(axes: Axes, space: Space, name: str, groups: xr.Dataset) -> None:
    factor, units = variable_units(groups["innovation_std"].values, name)
    places = np.interp(groups["group_position"], np.arange(len(space.levels)), heights(space))
    for row, (quantity, line) in enumerate(_LINES.items()):
        values: Array = factor * groups[quantity].values
        margins = factor * np.nan_to_num(groups.get(f"{quantity}_margin", 0.0))
        if not np.isfinite(values).any():
            continue
        where = np.array([row]) if describe(name).at_surface else places
        axes.plot(values, where, marker="o", **line)
        if values.size == 1:
            axes.errorbar(values, where, xerr=margins, color=line["color"], linestyle="")
        elif margins.any():
            axes.fill_betweenx(where, values - margins, values + margins, **INTERVAL)
    if describe(name).at_surface:
        axes.set(yticks=[], ylim=(len(_LINES), -1))
    else:
        level_axis(axes, space)
    axes.set(title=symbol(name), xlabel=f"σ ({units})", xlim=(0, 1.05 * axes.get_xlim()[1]))
    light_grid(axes)


def _covariances(axes: Axes, name: str, group: xr.Dataset) -> None:
    variance, shape = float(group["innovation_std"]) ** 2 or np.nan, str(group["shape"].values)
    distance, length = group["distance"].values, float(group["length_scale_km"])
    shown = (group["pairs"].values >= FEWEST_PAIRS) & ~(distance > 3.5 * length)
    covariances = group["covariance"].values[shown] / variance
    axes.plot(distance[shown], covariances, "o", color=COLOURS[2], label="pairs of innovations")
    if shape:
        curve = np.linspace(0, 3.5, 80)
        amplitude = float(group["background_std"]) ** 2 / variance
        axes.plot(curve * length, amplitude * SHAPES[shape](curve), color=COLOURS[2], label="fit")
    level = "" if describe(name).at_surface else f" at level {float(group['group_level']):g}"
    axes.set(title=symbol(name) + level, xlabel="separation (km)", xlim=(0, None), ylim=(None, 1))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    light_grid(axes)
