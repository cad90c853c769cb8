"""The figures of a balance file: what is explained, the coefficients, and what is left."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bstats.covariance.balance import regressions_of
from bstats.covariance.balance_scores import correlations_left
from bstats.covariance.blocks.regression import Regression
from bstats.formats.balance_file import read_balance
from bstats.geometry.space import Space
from bstats.variables import Array

from . import axes as draw
from . import blocks, choice, facts, style
from .figure_files import named_apart, render, write_folder
from .style import Plate
from .vertical import level_matrix

_SHARE = "share of variance"
_LONGEST_TITLE = 100
_KINDS = {"": "fitted", "held_out_": "held out"}
# A fit can add variance to dates that it has not seen, so the scale runs on below zero.
_EXPLAINED = style.Scale(np.linspace(-1.05, 1.05, 22), "RdBu_r", "min", (-1, -0.5, 0, 0.5, 1))


def write_figures(balance: xr.Dataset, folder: Path, figure_format: str) -> None:
    files = {}
    seen: Counter[str] = Counter()
    with style.styled():
        for plate in plates(balance):
            plate.figure.supxlabel(
                style.plain(plate.title, _LONGEST_TITLE), fontweight="bold", fontsize="medium"
            )
            files[f"{named_apart(plate.name, seen)}.{figure_format}"] = render(plate, figure_format)
    write_folder(folder, files)


def plates(balance: xr.Dataset) -> Iterator[Plate]:
    chain = read_balance(balance)
    space = chain.space
    steps = [
        (block, target)
        for block in regressions_of(chain)
        for target in choice.varying(space, balance, block.targets)
    ]
    for start in range(0, len(steps), choice.MOST_PANELS):
        yield _by_level(balance, steps[start : start + choice.MOST_PANELS])
    for block in regressions_of(chain):
        if block.bins != "domain":
            targets = choice.detailed(space, choice.varying(space, balance, block.targets))
            yield from (_by_bin(balance, block, target) for target in targets)
    yield from blocks.plates(balance, chain)
    yield from _left(balance, space)


def _parts(block: Regression) -> dict[str, str]:
    """The ending of each stored share, and its label."""
    each = {f"_by_{name}": f"by {style.symbol(name)}" for name in block.predictors}
    return {"": "in all"} | each if len(each) > 1 else {"": "in all"}


def _by_level(balance: xr.Dataset, steps: list[tuple[Regression, str]]) -> Plate:
    labels = list(dict.fromkeys(label for block, _ in steps for label in _parts(block).values()))
    colours = dict(zip(labels, (style.INK, *style.COLOURS * len(labels)), strict=False))
    figure, panels = style.panels(len(steps), 2 if len(steps) in (1, 2, 4) else 3, height=2.8)
    for axes, (block, target) in zip(panels, steps, strict=True):
        one = _profiles if block.space.count(target) > 1 else _bars
        one(axes, balance, block, target, colours)
        axes.axvline(0, color=style.GREY, linewidth=0.8)
        on = ", ".join(map(style.symbol, block.predictors))
        axes.set(title=f"{style.symbol(target)} on {on}", xlabel=_SHARE)
    style.legend(figure)
    caption = "A held-out share far below the fitted one means too few dates for so many bins."
    title = "Explained variance: fitted (solid, with its 90% interval) and held out (dashed)"
    return Plate("explained-by-level", title, caption, figure)


def _interval(balance: xr.Dataset, target: str) -> list[Array]:
    ends = (f"explained_variance_{end}_{target}" for end in ("lower", "upper"))
    return [balance[name].values for name in ends if name in balance]


def _profiles(
    axes: Axes, balance: xr.Dataset, block: Regression, target: str, colours: dict[str, str]
) -> None:
    space = block.space
    for ending, label in _parts(block).items():
        for kind, line in ("", {"label": label}), ("held_out_", {"linestyle": "--", "marker": ""}):
            if (stored := f"{kind}explained_variance_{target}{ending}") in balance:
                values = choice.blanked(space, balance, target, balance[stored].values)
                draw.profile(axes, space, target, values, color=colours[label], **line)
    if interval := _interval(balance, target):
        heights = draw.heights(space, target)
        lower, upper = (choice.blanked(space, balance, target, end) for end in interval)
        axes.fill_betweenx(heights, lower, upper, color=style.INK, alpha=0.15, linewidth=0)
    draw.level_ticks(axes.yaxis, space)


def _bars(
    axes: Axes, balance: xr.Dataset, block: Regression, target: str, colours: dict[str, str]
) -> None:
    parts = _parts(block)
    for place, (ending, label) in enumerate(parts.items()):
        stored, colour = f"explained_variance_{target}{ending}", colours[label]
        axes.barh(place - 0.17, balance[stored].values, 0.3, color=colour, alpha=0.75)
        if (held_out := f"held_out_{stored}") in balance:
            share = balance[held_out].values
            axes.barh(place + 0.17, share, 0.3, fill=False, edgecolor=colour, linestyle="--")
    if interval := _interval(balance, target):
        axes.plot(np.ravel(interval), [-0.17] * 2, color=style.GREY, marker="|", markersize=9)
    axes.set_yticks(range(len(parts)), list(parts.values()))
    margin = 0.6 if len(parts) > 1 else 1.5
    axes.set_ylim(len(parts) - 1 + margin, -margin)
    draw.light_grid(axes)


def _by_bin(balance: xr.Dataset, block: Regression, target: str) -> Plate:
    space, spectral = block.space, block.bins == "wavenumber"
    positions = draw.band_positions(space) if spectral else draw.row_positions(space)
    shown = np.isfinite(positions)
    shares = {
        f"{label}, {word}": choice.blanked(space, balance, target, balance[stored].values[:, shown])
        for ending, label in _parts(block).items()
        for kind, word in _KINDS.items()
        if (stored := f"binned_{kind}explained_variance_{target}{ending}") in balance
    }
    figure, panels = style.panels(len(shares), columns=2, height=2.2, sharey=True)
    for axes, (title, values) in zip(panels, shares.items(), strict=True):
        if len(values) > 1:
            draw.shade(axes, positions[shown], draw.heights(space, target), values, _EXPLAINED)
            draw.level_axis(axes, space)
        else:
            axes.plot(positions[shown], values[0])
            axes.axhline(0, color=style.GREY, linewidth=0.8)
            axes.set_ylabel(_SHARE)
            draw.light_grid(axes)
        (draw.band_axis if spectral else draw.row_axis)(axes, space)
        axes.set_title(title)
    if space.count(target) > 1:
        style.colour_bar(panels, _EXPLAINED, _SHARE, aspect=9 * max(2, len(panels)))
    title = f"Explained variance of {facts.full_name(space, target)} in each bin"
    caption = "Where the held-out share is below zero, the regression does harm."
    return Plate(f"explained-by-bin-{target}", title, caption, figure)


def _left(balance: xr.Dataset, space: Space) -> Iterator[Plate]:
    """Pairs with an extra grow as the square of their number, so only the strongest are drawn."""
    left, extras = correlations_left(balance), set(space.extra_variables)
    if usual := {names: matrix for names, matrix in left.items() if extras.isdisjoint(names)}:
        yield _pairs(space, usual, "Correlation left by the balance")
    others = {}
    for first, second in (names for names in left if names not in usual):
        matrix = choice.blanked(space, balance, first, left[first, second])
        if np.isfinite(matrix := choice.blanked(space, balance, second, matrix, 1)).any():
            others[first, second] = matrix
    strongest = sorted(others, key=lambda names: -np.nanmax(np.abs(others[names])))[
        : choice.MOST_PANELS
    ]
    if strongest:
        title = "Correlation left with extra variables"
        title += f": the strongest of {len(others)} pairs" * (len(others) > len(strongest))
        yield _pairs(space, {names: others[names] for names in strongest}, title)


def _pairs(space: Space, left: dict[tuple[str, str], Array], title: str) -> Plate:
    scale = style.centred(np.concatenate([matrix.ravel() for matrix in left.values()]))
    figure, panels = style.panels(len(left), columns=4 if len(left) > 9 else 3, height=2.2)
    for axes, (names, matrix) in zip(panels, left.items(), strict=True):
        first, second = map(style.symbol, names)
        if min(matrix.shape) > 1:
            level_matrix(axes, space, names, matrix, scale)
            draw.level_ticks(axes.xaxis, space, f"{second}:", crowded=True)
            draw.level_ticks(axes.yaxis, space, f"{first}:")
        else:
            along = names[len(matrix) == 1]
            draw.profile(axes, space, along, matrix.ravel())
            draw.level_ticks(axes.yaxis, space, f"{style.symbol(along)}:")
            axes.axvline(0, color=style.GREY, linewidth=0.8)
            axes.set(xlim=scale.edges[[0, -1]], xlabel="correlation")
        axes.set_title(f"{first} with {second}")
    if any(min(matrix.shape) > 1 for matrix in left.values()):
        style.colour_bar(panels, scale, "correlation", aspect=40, shrink=0.7)
    caption = "B takes all of these to be zero. A strong pattern is a regression worth adding."
    return Plate("correlation-left", title, caption, figure)
