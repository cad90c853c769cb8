"""The coefficients of a regression block."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.core.binning import bin_weights
from bstats.covariance.uncertainty.jackknife import CONFIDENCE
from bstats.variables import Array

from . import axes as draw
from . import choice, style
from .drawing import drawing_of
from .style import Plate
from .vertical import level_matrix

_MOST_DOTS = 48
_BAND: dict[str, Any] = style.INTERVAL | {"label": None}


def plates(block: Regression, dataset: xr.Dataset | None = None) -> Iterator[Plate]:
    pairs = [
        (target, predictor)
        for target in choice.detailed(block.space, block.targets)
        for predictor in block.predictors
        if block.coefficients(target, predictor).any()
    ]
    # One number is no figure.
    shown = [pair for pair in pairs if block.coefficients(*pair).size > 1]
    for start in range(0, len(shown), choice.MOST_PANELS):
        yield _plate(block, dataset, shown[start : start + choice.MOST_PANELS])


def _plate(block: Regression, dataset: xr.Dataset | None, shown: list[tuple[str, str]]) -> Plate:
    figure, panels = style.panels(len(shown), 2 if len(shown) in (1, 2, 4) else 3, height=2.8)
    for axes, (target, predictor) in zip(panels, shown, strict=True):
        _coefficients(axes, block, dataset, target, predictor)
    targets, predictors = (list(dict.fromkeys(names)) for names in zip(*shown, strict=True))
    title = f"Balance coefficients: {_listed(targets)} on {_listed(predictors)}"
    name = "-".join(["balance", *targets, "on", *predictors]).replace("_", "-")
    caption = _caption(block, shown)
    if any(_margins(block, dataset, *pair).any() for pair in shown):
        caption += (
            f" Grey bands are {CONFIDENCE:.0%} intervals, and dots mark where one includes zero."
        )
    return Plate(name, title, caption, figure)


def _margins(block: Regression, dataset: xr.Dataset | None, target: str, predictor: str) -> Array:
    """Half of each coefficient's interval, or zeros where that is not known."""
    shape, stored = block.coefficients(target, predictor).shape, f"{target}_on_{predictor}_margin"
    if dataset is None or stored not in dataset:
        return np.zeros(shape)
    return dataset[stored].values.reshape(shape)


def _dot_doubtful(
    axes: Axes, x: Array, y: Array, values: Array, margins: Array, scale: style.Scale
) -> None:
    """Dots on the coloured values (y, x) that could as well be zero."""
    doubtful = (np.abs(values) < margins) & (np.abs(values) > np.abs(scale.edges).min())
    rows, columns = (slice(None, None, -(-count // _MOST_DOTS)) for count in values.shape)
    row, column = np.nonzero(doubtful[rows, columns])
    dots: dict[str, Any] = {"color": style.INK, "marker": ".", "markersize": 2, "linestyle": ""}
    axes.plot(x[columns][column], y[rows][row], scalex=False, scaley=False, **dots)


def _listed(names: list[str]) -> str:
    return " and ".join(", ".join(map(style.symbol, names)).rsplit(", ", 1))


def _caption(block: Regression, pairs: list[tuple[str, str]]) -> str:
    sentences = []
    if ("chi", "balanced_mass") in pairs:
        sentences.append(
            "Friction draws air into lows, so the coefficient between the lowest levels of χ and "
            "the mass should be negative."
        )
    if ("chi", "psi") in pairs:
        sentences.append(
            "Friction ties χ to the rotational wind near the ground: the coefficient on ψ should "
            "be negative there in the northern hemisphere, and positive in the southern."
        )
    if block.column and ("t", "balanced_mass") in pairs:
        sentences.append(
            "Hydrostatic balance makes T rise with the mass above it and fall with the mass below, "
            "so look for red and blue on either side of the diagonal."
        )
    if block.column:
        sentences.append(
            "Neighbouring levels are nearly collinear, so large coefficients of alternating sign "
            "mostly cancel, and call for stronger regularisation."
        )
    return " ".join(sentences) or "The coefficients should vary smoothly; patches are noise."


def _coefficients(
    axes: Axes, block: Regression, dataset: xr.Dataset | None, target: str, predictor: str
) -> None:
    space, values = block.space, block.coefficients(target, predictor)
    margins = _margins(block, dataset, target, predictor)
    # Coefficients on a level that hardly varies are huge, and would blank the scale.
    values = choice.blanked(space, dataset, target, values, 1)
    values = choice.blanked(space, dataset, predictor, values, -1)
    factor, units = style.in_units(
        values, block.parameters[f"{target}_on_{predictor}"].attrs["units"]
    )
    values, margins = factor * values, factor * margins
    label = f"coefficient ({style.plain(units, style.LONGEST_LABEL)})"
    title = f"{style.symbol(target)} on {style.symbol(predictor)}"
    if block.has_matrices and min(values.shape[1:]) > 1:
        index, where = _typical_bin(block)
        scale = style.centred(values[index])
        level_matrix(axes, space, (target, predictor), values[index], scale)
        x, y = (draw.heights(space, name) for name in (predictor, target))
        _dot_doubtful(axes, x, y, values[index], margins[index], scale)
        draw.level_ticks(axes.xaxis, space, f"{style.symbol(predictor)}:", crowded=True)
        draw.level_ticks(axes.yaxis, space, f"{style.symbol(target)}:")
        style.colour_bar(axes, scale, label)
        title += where
    else:
        along = predictor if block.has_matrices and space.count(target) == 1 else target
        values, margins = (array.reshape(len(array), -1).T for array in (values, margins))
        _by_bin(axes, block, along, values, margins, label)
    axes.set_title(title)


def _typical_bin(block: Regression) -> tuple[int, str]:
    """The bin whose matrix is shown, and words that say so."""
    space = block.space
    if block.bins == "domain":
        return 0, ""
    if block.bins == "wavenumber":
        band = max(1, len(bin_weights(space, "wavenumber")) // 3)
        return band, f", {draw.bands_name(space, range(band, band + 1))}"
    return drawing_of(space.geometry).typical_row


def _by_bin(
    axes: Axes, block: Regression, name: str, values: Array, margins: Array, label: str
) -> None:
    """Coefficients (levels of `name`, bins)."""
    space, spectral = block.space, block.bins == "wavenumber"
    if block.bins == "domain":
        draw.profile(axes, space, name, values[:, 0])
        ends = (values - margins)[:, 0], (values + margins)[:, 0]
        axes.fill_betweenx(draw.heights(space, name), *ends, **_BAND)
        draw.level_ticks(axes.yaxis, space, f"{style.symbol(name)}:")
        axes.axvline(0, color=style.GREY, linewidth=0.8)
        axes.set_xlabel(label)
        return
    positions = draw.band_positions(space) if spectral else draw.row_positions(space)
    shown = np.isfinite(positions)
    values, margins, positions = values[:, shown], margins[:, shown], positions[shown]
    used = np.flatnonzero(np.nan_to_num(values).any(axis=1))
    if used.size == 1:
        axes.plot(positions, values[used[0]], label=f"only {draw.field_name(space, name, used[0])}")
        axes.fill_between(
            positions, (values - margins)[used[0]], (values + margins)[used[0]], **_BAND
        )
        if len(values) > 1:
            axes.legend()
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.set_ylabel(label)
    else:
        scale = style.centred(values)
        draw.shade(axes, positions, draw.heights(space, name), values, scale)
        _dot_doubtful(axes, positions, draw.heights(space, name), values, margins, scale)
        draw.level_axis(axes, space)
        draw.level_ticks(axes.yaxis, space, f"{style.symbol(name)}:")
        style.colour_bar(axes, scale, label)
    (draw.band_axis if spectral else draw.row_axis)(axes, space)
