"""The figure of `calibrate`: errors from innovations beside B's, and the fits behind them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bstats.geometry.space import Space
from bstats.output import PathLike
from bstats.variables import Array, Variable

from .axes import heights, level_axis, light_grid
from .comparison import MOST_ACROSS, paired_panels
from .figure_files import save_figure
from .style import COLOURS, IMPLIED, INK, INTERVAL, in_units, legend, plain, styled, symbol

_MOST_POINTS = 25
# A peak is drawn where it adds this share of the variance.
_VISIBLE = 0.005
_CAPTION = (
    "The fit starts at σb² / (σb² + σo²). Stations' means are taken off the pairs, and a narrow "
    "peak counts in σo.\n“lasting” is the factor on pairs and fit for what those means take from "
    "errors that last."
)
_LINES: dict[str, dict[str, Any]] = {
    "background_std": {"color": INK, "label": "σb from innovations"},
    "implied_std": IMPLIED | {"label": "B"},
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
    figure, pairs = paired_panels(len(names), 2.8, width=2.2, least_width=7.5)
    for name, (above, below) in zip(names, pairs, strict=True):
        groups = calibration.isel(group=variables == name)
        _profiles(above, space, name, groups)
        fitted = np.flatnonzero(groups["shape"].values != "")
        middle = fitted[fitted.size // 2] if fitted.size else groups["observations"].values.argmax()
        _covariances(below, space.describe(name), groups.isel(group=middle))
    for _, below in pairs[::MOST_ACROSS]:
        below.set_ylabel("covariance over σb² + σo²")
    figure.supxlabel(_CAPTION, fontsize="small")
    legend(figure)
    return figure


def _profiles(axes: Axes, space: Space, name: str, groups: xr.Dataset) -> None:
    variable = space.describe(name)
    factor, units = in_units(groups["innovation_std"].values, variable.units)
    places = np.interp(groups["group_position"], np.arange(len(space.levels)), heights(space))
    for row, (quantity, line) in enumerate(_LINES.items()):
        values: Array = factor * groups[quantity].values
        margins = factor * np.nan_to_num(groups.get(f"{quantity}_margin", 0.0))
        if not np.isfinite(values).any():
            continue
        where = np.array([row]) if places.size == 1 else places
        axes.plot(values, where, marker="o", **line)
        if values.size == 1:
            axes.errorbar(values, where, xerr=margins, color=line["color"], linestyle="")
        elif margins.any():
            axes.fill_betweenx(where, values - margins, values + margins, **INTERVAL)
    if places.size == 1:
        axes.set(yticks=[], ylim=(len(_LINES), -1))
    else:
        level_axis(axes, space)
    title = _title(variable, groups.isel(group=0)) if places.size == 1 else symbol(name)
    axes.set(title=title, xlabel=f"σ ({plain(units)})", xlim=(0, 1.05 * axes.get_xlim()[1]))
    light_grid(axes)


def _covariances(axes: Axes, variable: Variable, group: xr.Dataset) -> None:
    distance, fitted = group["distance"].values, group["in_fit"].values == 1
    parts = ("background_std", "observation_std") if fitted.any() else ("innovation_std",)
    variance, remarks = sum(float(group[key]) ** 2 for key in parts) or np.nan, []
    reach = 1.6 * distance[fitted].max() if fitted.any() else np.nanmax(np.r_[1, distance])
    values, errors = (group[key].values / variance for key in ("covariance", "covariance_error"))
    shown = (distance <= reach) & (errors > 0)
    for which, face, label in (fitted, None, "pairs"), (~fitted, "white", "pairs not fitted"):
        if (rows := shown & which).any():
            x, y, bars = _pooled(distance[rows], values[rows], errors[rows], reach / _MOST_POINTS)
            marks: dict[str, Any] = {"color": COLOURS[2], "markerfacecolor": face, "label": label}
            axes.errorbar(x, y, bars, fmt="o", elinewidth=0.6, **marks)
    if fitted.any():
        curve = group["fitted_covariance"].values / variance
        axes.plot(group["fit_distance"], curve, color=INK, label="fit", zorder=3)
        peak = group["fitted_peak"].values / variance
        if np.count_nonzero(seen := peak > _VISIBLE) > 1:
            whole = np.where(seen, curve + peak, np.nan)
            axes.plot(group["fit_distance"], whole, "-.", color=INK, lw=0.9, label="fit with peak")
        remarks.append(f"fit starts at {curve[0]:.2f}")
        if (lasting := float(group["persistence_factor"]) ** 2) >= 1.005:
            remarks.append(f"lasting: × {lasting:.2f}")
    low, high = np.clip(axes.get_ylim() if shown.any() else (0, 1), -0.5, 1.2)
    of_b = group["implied_covariance"].values / variance
    if (known := np.isfinite(of_b)).any():
        axes.plot(distance[known], of_b[known], **_LINES["implied_std"])
        # B may be far too large, and must not flatten the rest.
        if (start := float(group["implied_std"]) ** 2 / variance) < 3 * high:
            high = max(high, 1.05 * start)
        else:
            remarks.append(f"B starts at {start:.3g}")
    corner: dict[str, Any] = {"ha": "right", "va": "top", "fontsize": "small"}
    axes.text(0.97, 0.97, "\n".join(remarks), transform=axes.transAxes, **corner)
    # Room for the remarks.
    high *= 1.1
    title = _title(variable, group) + ("" if fitted.any() else ": no fit")
    axes.set(title=title, xlabel="separation (km)", xlim=(0, reach), ylim=(min(low, 0), high))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    light_grid(axes)


def _title(variable: Variable, group: xr.Dataset) -> str:
    level = "" if variable.at_surface else f" at level {float(group['group_level']):g}"
    return symbol(variable.name) + level


def _pooled(distance: Array, values: Array, errors: Array, width: float) -> tuple[Array, ...]:
    """The bins at short range are narrow and noisy, so those within one `width` become one."""
    cells = np.unique(distance // width, return_inverse=True)[1]
    weights = np.bincount(cells, errors**-2)
    return *(np.bincount(cells, x / errors**2) / weights for x in (distance, values)), weights**-0.5
