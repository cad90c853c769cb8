"""Vertical correlations: of the whole field, by horizontal scale, and as EOFs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.covariance.core.matrices import diagonal, eofs, to_correlation
from bstats.covariance.uncertainty.patchiness import has_variance
from bstats.geometry.space import Space
from bstats.validation.structure import Structure
from bstats.variables import (
    Array,
    Fields,
)

from . import axes as draw
from . import choice, style
from .style import Plate

_CORRELATION = style.Scale(np.linspace(-1.05, 1.05, 22), "RdBu_r", ticks=(-1, -0.5, 0, 0.5, 1))
_EOFS_SHOWN = 3
_MOST_NUMBERED = 3


def plates(dataset: xr.Dataset, structure: Structure) -> Iterator[Plate]:
    space = structure.space
    every = {
        name: _correlations(space, name, covariances)
        for name, covariances in structure.vertical.items()
        if space.describe(name).axis != "y"
    }
    counts = {name: np.isfinite(diagonal(matrix)).sum() for name, matrix in every.items()}
    for group in choice.groups(space, (n for n in every if counts[n] > 1), 9):
        yield _matrices(space, {name: every[name] for name in group})
    # Of two levels, the matrix has said all.
    deep = [n for n in every if not space.describe(n).is_component and counts[n] > 2]
    deep = choice.detailed(space, deep)
    for group in choice.groups(space, (name for name in deep if name in structure.by_scale)):
        yield from _by_scale(structure, group)
    for group in choice.groups(space, deep, 5):
        yield _eofs(space, {name: every[name] for name in group})


def _correlations(space: Space, name: str, covariances: Array) -> Array:
    """NaN for the levels that have no variance."""
    empty = ~has_variance(space.describe(name), np.sqrt(diagonal(covariances)))
    return np.where(empty | empty[:, None], np.nan, to_correlation(covariances))


def level_matrix(
    axes: Axes, space: Space, names: tuple[str, str], values: Array, scale: style.Scale
) -> None:
    """A matrix between the levels of two variables, with the top levels at the top left."""
    rows, columns = (draw.cell_edges(draw.heights(space, name)) for name in names)
    axes.set_facecolor(style.NO_VALUE)
    axes.pcolormesh(columns, rows, np.ma.masked_invalid(values), rasterized=True, **scale.style)
    draw.level_axis(axes, space)
    draw.level_ticks(axes.xaxis, space, crowded=True)
    axes.set(xlim=columns[[0, -1]], ylim=rows[[-1, 0]])


def _matrices(space: Space, matrices: Fields) -> Plate:
    figure, panels = style.panels(len(matrices), height=2.7)
    for axes, (name, matrix) in zip(panels, matrices.items(), strict=True):
        level_matrix(axes, space, (name, name), matrix, _CORRELATION)
        axes.set_title(draw.full_name(space, name))
        if len(matrix) <= _MOST_NUMBERED:
            _write_numbers(axes, draw.heights(space, name), matrix)
    style.colour_bar(panels, _CORRELATION, "correlation", aspect=18 * (1 + (len(panels) > 3)))
    caption = (
        "The width of the red band is the depth through which an observation acts. Patches far "
        "from the diagonal are sampling noise unless physics explains them, as it does the "
        "reversal of T across the tropopause."
    )
    if any(np.isnan(matrix).any() for matrix in matrices.values()):
        caption += " Grey levels have no variance."
    title = choice.titled("Vertical correlations", space, list(matrices))
    return Plate("vertical-correlations", title, caption, figure)


def _write_numbers(axes: Axes, heights: Array, matrix: Array) -> None:
    for row, column in np.argwhere(np.isfinite(matrix) & ~np.eye(len(matrix), dtype=bool)):
        text = f"{matrix[row, column]:z.2f}".replace("-", "−")
        colour = "white" if abs(matrix[row, column]) > 0.7 else style.INK
        axes.text(heights[column], heights[row], text, color=colour, ha="center", va="center")


def _by_scale(structure: Structure, names: list[str]) -> Iterator[Plate]:
    space = structure.space
    if len(structure.scales) < 2:
        return
    figure, panels = style.panels(len(names), columns=4, height=2.9, sharey=True)
    for axes, name in zip(panels, names, strict=True):
        std = np.sqrt(diagonal(structure.vertical[name]))
        level = choice.nearest_level(space, name, 250 if name == "psi" else 500, std)
        for index, (run, covariances) in enumerate(
            zip(structure.scales, structure.by_scale[name], strict=True)
        ):
            line = style.series(index) | {"label": draw.bands_name(space, run)}
            draw.profile(axes, space, name, _correlations(space, name, covariances)[level], **line)
        axes.axvline(0, color=style.GREY, linewidth=0.8)
        axes.set_xlim(min(-0.3, axes.get_xlim()[0]), 1.08)
        axes.set(xlabel="correlation", title=f"with {draw.field_name(space, name, level)}")
    style.legend(figure)
    caption = (
        "Below the planetary scales, shorter waves should be shallower (Gauthier et al., figure "
        "7). In a separable B the curves coincide, but for noise of about 0.05 from the draws."
    )
    title = choice.titled("Vertical correlations Cₙ at several horizontal scales", space, names)
    yield Plate("correlations-by-scale", title, caption, figure)


def _eofs(space: Space, matrices: Fields) -> Plate:
    count = len(matrices)
    figure, panels = style.panels(2 * count, max(count, 2), height=2.3)
    for index, (name, matrix) in enumerate(matrices.items()):
        shapes, shares = panels[index], panels[count + index]
        filled = np.isfinite(diagonal(matrix))
        values, vectors = eofs(matrix[np.ix_(filled, filled)])
        for mode, vector in enumerate(vectors.T[:_EOFS_SHOWN]):
            shape = np.full(filled.size, np.nan)
            shape[filled] = vector
            draw.profile(shapes, space, name, shape, label=f"EOF {mode + 1}", **style.series(mode))
        shapes.axvline(0, color=style.GREY, linewidth=0.8)
        shapes.set(xlabel="amplitude (unit norm)", title=draw.full_name(space, name))
        if index:
            shapes.sharey(panels[0])
        _cumulative_shares(shares, values)
    panels[count].set_ylabel("cumulative share")
    style.legend(figure)
    caption = (
        "The leading EOFs of the correlations should be smooth, each with one more change of "
        "sign than the last. If a few hold all the variance, B cannot correct fine vertical "
        "structure."
    )
    return Plate("eofs", choice.titled("Vertical EOFs", space, list(matrices)), caption, figure)


def _cumulative_shares(axes: Axes, eigenvalues: Array) -> None:
    shares = np.cumsum(eigenvalues) / eigenvalues.sum()
    modes = np.arange(1, shares.size + 1)
    axes.plot(modes, shares, color=style.INK, marker="o" if shares.size <= 20 else "")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    title = f"{modes[shares >= 0.9][0]} of {shares.size} hold 90%"
    axes.set(ylim=(0, 1.05), xlabel="number of EOFs", title=title)
    draw.light_grid(axes)
