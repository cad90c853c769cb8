"""The blocks that work on vertical modes: their variances, filter scales and balance factors."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.covariance.core.block import Block
from bstats.variables import Array, Fields

from . import axes as draw
from . import choice, style
from .style import Plate

_SMALLEST_SHARE_SHOWN = 1e-8


def parameters_of(block: Block, prefix: str) -> Fields:
    """The parameters that a block has one of for each variable."""
    stored = [name for name in block.parameters if name.startswith(f"{prefix}_")]
    return {name.removeprefix(f"{prefix}_"): block.values(name) for name in stored}


def by_mode(axes: Axes, lines: Fields, label: str) -> None:
    for index, (name, values) in enumerate(lines.items()):
        marker = "o" if len(values) <= 20 else ""
        modes = np.arange(1, len(values) + 1)
        axes.plot(modes, values, marker=marker, label=style.symbol(name), **style.series(index))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="vertical mode", ylabel=label)
    draw.light_grid(axes)


def variance_plates(block: Block, dataset: xr.Dataset) -> Iterator[Plate]:
    variances = {
        name: std**2 @ block.space.row_weights
        for name, std in parameters_of(block, "mode_std").items()
        if len(std) > 1 and std.any()
    }
    caption = (
        "These are B's own modes, of each variable less its balanced part. The shares should fall "
        "steadily; a cliff means that there were too few samples for the modes beyond it."
    )
    for names in choice.lines(block.space, variances):
        figure, (axes,) = style.panels(1)
        by_mode(axes, {name: _shares(variances[name]) for name in names}, "share of the variance")
        axes.set_yscale("log")
        style.log_ticks(axes.yaxis)
        style.legend(figure)
        title = choice.titled("Variance of each vertical mode", block.space, names)
        yield Plate("mode-variances", title, caption, figure)


def _shares(variances: Array) -> Array:
    shares = variances / variances.sum()
    return np.where(shares > _SMALLEST_SHARE_SHOWN, shares, np.nan)


def scale_plates(block: Block, dataset: xr.Dataset) -> Iterator[Plate]:
    """A scale that varies over the domain is shown by its mean."""
    weights = block.space.geometry.weights
    scales = {
        name: 1e-3 * (values if values.ndim == 1 else np.tensordot(values, weights))
        for name, values in parameters_of(block, "filter_scale").items()
    }
    stds = {name: dataset.get(f"mode_std_{name}") for name in scales}
    for name, std in stds.items():
        if std is not None and len(std) == len(scales[name]):
            # A mode without variance has a scale only for form's sake.
            largest = std.values.max(axis=1)
            scales[name] = choice.where_varying(block.space, name, largest, scales[name])
    if max(map(len, scales.values()), default=0) < 2:
        return
    caption = (
        "Deep modes come first and should be the broadest. A scale that jumps from mode to mode is "
        "sampling noise. This is the filter's own parameter, which need not equal L."
    )
    for names in choice.lines(block.space, (n for n in scales if np.isfinite(scales[n]).any())):
        figure, (axes,) = style.panels(1)
        by_mode(axes, {name: scales[name] for name in names}, "scale of the filter (km)")
        axes.set_ylim(bottom=0)
        style.legend(figure)
        title = choice.titled("Horizontal scale of each vertical mode", block.space, names)
        yield Plate("filter-scales", title, caption, figure)


def factor_plates(block: Block, dataset: xr.Dataset) -> Iterator[Plate]:
    figure, (axes,) = style.panels(1)
    by_mode(axes, {"mass": block.values("balance_factor")}, "factor (dimensionless)")
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    caption = (
        "A factor of 1 is exact linear balance. Deep modes should be near it, and shallow ones "
        "may fall away; none should be negative."
    )
    yield Plate("balance-factors", "Balance coefficient of each vertical mode", caption, figure)
