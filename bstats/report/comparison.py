"""The figure of `compare`: the error that each B leaves, by variable and level."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bstats.geometry.space import Space
from bstats.output import PathLike
from bstats.validation.comparison.comparison import compared_variables

from .axes import heights, light_grid, profile
from .figure_files import save_figure
from .style import legend, panels, plain, series, styled, symbol

MOST_ACROSS = 6


def plot_comparison(comparison: xr.Dataset, path: PathLike) -> None:
    """Draw what `compare` returns: the error left above, and its change from the first B below."""
    with styled():
        figure = _figure(comparison)
    save_figure(figure, path)


def paired_panels(
    count: int, height: float, *, width: float, least_width: float
) -> tuple[Figure, list[tuple[Axes, Axes]]]:
    """Two panels for each variable, one above the other. Many variables take several such rows."""
    across = min(count, MOST_ACROSS)
    figure, axes = panels(2 * across * -(-count // across), across, height)
    figure.set_figwidth(max(least_width, width * across))
    grid = np.reshape(np.array(axes), (-1, 2, across))
    pairs = [(above, below) for rows in grid for above, below in rows.T]
    for spare in (panel for pair in pairs[count:] for panel in pair):
        spare.remove()
    return figure, pairs[:count]


def _figure(comparison: xr.Dataset) -> Figure:
    space, names = Space.from_dataset(comparison), compared_variables(comparison)
    figure, pairs = paired_panels(len(names), 2.9, width=1.92, least_width=5.0)
    for name, (above, below) in zip(names, pairs, strict=True):
        above.set(title=symbol(name), xlabel="error left (%)")
        below.set(xlabel="change from the first (%)")
        for panel, quantity in (above, "error_left"), (below, "error_left_change"):
            _draw(panel, space, comparison, quantity, name, with_margins=panel is below)
    legend(figure)
    return figure


def _draw(
    axes: Axes, space: Space, comparison: xr.Dataset, quantity: str, name: str, with_margins: bool
) -> None:
    values = 100 * comparison[f"{quantity}_{name}"].values
    margins = 100 * np.nan_to_num(comparison[f"{quantity}_margin_{name}"].values) * with_margins
    labels = comparison["b"].values.tolist()
    for index, (label, value, margin) in enumerate(zip(labels, values, margins, strict=True)):
        # Matplotlib keeps a label that starts with an underscore out of the legend.
        line: dict[str, Any] = series(index) | {"label": f" {plain(label)}"}
        if value.size == 1:
            axes.errorbar(value, index, xerr=margin, marker="o", color=line["color"])
            axes.plot([], **line)
            axes.set(yticks=[], ylim=(len(labels), -1))
            light_grid(axes)
        else:
            profile(axes, space, name, value, **line)
            ends = value - margin, value + margin
            axes.fill_betweenx(heights(space, name), *ends, color=line["color"], alpha=0.18, lw=0)
    if values.shape[1] > 1:
        top, bottom = heights(space)[[0, -1]]
        axes.set_ylim(bottom + 0.04 * (bottom - top), top - 0.04 * (bottom - top))
    axes.xaxis.set_major_locator(MaxNLocator(4))
