"""Levels, rows and wavenumbers as axes, on either geometry and any kind of level."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bstats.geometry.space import Space
from bstats.variables import Array

from .drawing import drawing_of
from .style import (
    GREY,
    LONGEST_LABEL,
    LONGEST_UNITS,
    NO_VALUE,
    Scale,
    colour_bar,
    in_units,
    log_ticks,
    plain,
    symbol,
)

# With fewer levels, contours would invent what lies between them.
FEWEST_CONTOURED = 4
# Above this pressure, in Pa, a linear axis would crush the upper levels together.
_HIGHEST_LINEAR_TOP = 2000.0
_MOST_MARKED = 20
_ROUND_PRESSURES = (1000, 500, 200, 850, 50, 10, 1, 0.1, 700, 950, 100, 300, 0.01)


def _is_linear(space: Space) -> bool:
    levels = space.levels
    known = levels.has_pressure and levels.kind != "height"
    return known and space.mean_pressure()[0] >= _HIGHEST_LINEAR_TOP


def heights(space: Space, name: str = "t") -> Array:
    """Where a variable's levels lie on the vertical axis, which grows downward."""
    count = len(space.levels)
    positions = space.mean_pressure() / 100 if _is_linear(space) else np.arange(float(count))
    return positions[space.level_indices(name) or [-1]]


def level_ticks(axis: Axis, space: Space, label: str | None = "", crowded: bool = False) -> None:
    """Mark an axis of `heights`. `label` goes before the coordinate's name; None omits both.

    A `crowded` axis, as a horizontal one is, gets fewer ticks.
    """
    levels, positions = space.levels, heights(space)
    by_pressure = levels.has_pressure and levels.kind != "height"
    values = space.mean_pressure() / 100 if by_pressure else np.array(levels.values)
    if len(levels) <= (3 if crowded else 6):
        axis.set_ticks(
            positions,
            [f"{value:.{0 if value > 20 else 2}f}".removesuffix(".00") for value in values],
        )
    elif _is_linear(space):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    elif by_pressure:
        ticks = _round_pressures(values, positions, 6 if crowded else 11)
        axis.set_ticks(list(ticks.values()), [f"{pressure:g}" for pressure in ticks])
    else:
        chosen = slice(None, None, -(-len(levels) // 7))
        axis.set_ticks(positions[chosen], [f"{value:g}" for value in values[chosen]])
    if label is not None:
        units = "" if levels.units == "1" else f" ({levels.units})"
        name = "pressure (hPa)" if by_pressure else levels.long_name + units
        axis.set_label_text(f"{label} {name}".strip())


def _round_pressures(pressures: Array, positions: Array, most: int) -> dict[float, float]:
    ticks = {float(f"{pressures[-1]:.3g}"): float(positions[-1])}
    for pressure in _ROUND_PRESSURES:
        place = float(np.interp(np.log(pressure), np.log(pressures), positions, np.nan, np.nan))
        apart = all(abs(place - other) > positions[-1] / most for other in ticks.values())
        if np.isfinite(place) and apart:
            ticks[pressure] = place
    return ticks


def level_axis(axes: Axes, space: Space) -> None:
    """Levels up the side, named only in the first column of panels."""
    spec = axes.get_subplotspec()
    level_ticks(axes.yaxis, space, "" if spec is None or spec.is_first_col() else None)
    if not axes.yaxis_inverted():
        axes.invert_yaxis()


def level_name(space: Space, name: str, index: int) -> str:
    """A level as a reader would say it, with its pressure where that is known."""
    levels = space.levels_of(name)
    if levels is None:
        return "the surface"
    if levels.kind in ("sigma", "hybrid"):
        return f"{float(f'{space.mean_pressure(name)[index] / 100:.3g}'):g} hPa"
    return levels.label(index)


def row_positions(space: Space) -> Array:
    return drawing_of(space.geometry).row_positions


def row_axis(axes: Axes, space: Space) -> None:
    drawing_of(space.geometry).mark_rows(axes)
    axes.set_xlim(*row_positions(space)[[0, -1]])


def band_positions(space: Space) -> Array:
    """Where the bands lie on `band_axis`; NaN for the mean, which has no place on it."""
    return drawing_of(space.geometry).band_positions


def bands_name(space: Space, bands: range) -> str:
    ends = sorted(set(band_positions(space)[[bands[0], bands[-1]]]))
    return drawing_of(space.geometry).bands_name(ends)


def band_axis(axes: Axes, space: Space) -> None:
    """Total wavenumber on the sphere and wavelength on the plane, long waves on the left."""
    positions = band_positions(space)
    first, last = positions[np.isfinite(positions)][[0, -1]]
    axes.set_xscale("log")
    axes.set_xlim((first, last) if first != last else (first / 2, 2 * last))
    log_ticks(axes.xaxis)
    axes.set_xlabel(drawing_of(space.geometry).band_label)


def profile(axes: Axes, space: Space, name: str, values: Array, **line: Any) -> None:
    """A line through a variable's levels."""
    line.setdefault("marker", "o" if len(values) <= _MOST_MARKED else "")
    axes.plot(values, heights(space, name), **line)
    if name in space.extra_variables:
        # Its levels are seen against all the others, though it may vary on few.
        axes.update_datalim([(0, end) for end in heights(space)[[0, -1]]], updatex=False)
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    level_axis(axes, space)
    light_grid(axes)


def light_grid(axes: Axes) -> None:
    axes.grid(True, color=GREY, alpha=0.25, linewidth=0.5)
    axes.set_axisbelow(True)


def shade(axes: Axes, x: Array, y: Array, values: Array, scale: Scale) -> None:
    """Colour values (y, x): by contours where there are enough, else in cells. NaN is grey."""
    if scale.extend == "neither":
        margin = 1e-6 * (scale.edges[-1] - scale.edges[0])
        values = values.clip(scale.edges[0] + margin, scale.edges[-1] - margin)
    masked = np.ma.masked_invalid(values)
    axes.set_facecolor(NO_VALUE)
    filled = ~np.ma.getmaskarray(masked)
    if min(filled.any(axis=0).sum(), filled.any(axis=1).sum()) < FEWEST_CONTOURED:
        axes.pcolormesh(cell_edges(x), cell_edges(y), masked, **scale.style)
    else:
        axes.contourf(x, y, masked, scale.edges, extend=scale.extend, **scale.style)


def cell_edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def section(axes: Axes, space: Space, name: str, values: Array, scale: Scale) -> None:
    """Values (levels, rows) of a variable, in colour by level and latitude."""
    shade(axes, row_positions(space), heights(space, name), values, scale)
    level_axis(axes, space)
    row_axis(axes, space)


def by_row(axes: Axes, space: Space, name: str, values: Array, scale: Scale, label: str) -> None:
    """Values (levels, rows), none negative: a section with its colour bar, or one level's line."""
    if len(values) > 1:
        section(axes, space, name, values, scale)
        colour_bar(axes, scale, label)
        return
    axes.plot(row_positions(space), values[0])
    axes.set(ylim=(0, 1.08 * np.nanmax(values) or 1), ylabel=label)
    row_axis(axes, space)
    light_grid(axes)


def with_variance(std: Array) -> Array:
    """The values, and NaN where they are zero but for rounding."""
    return np.where(std > 1e-10 * np.nanmax(std, initial=0), std, np.nan)


def field_name(space: Space, name: str, level: int) -> str:
    if space.levels_of(name) is None:
        return full_name(space, name)
    return f"{symbol(name)} at {level_name(space, name, level)}"


def full_name(space: Space, name: str) -> str:
    """For a panel's title. An extra's long name may be any text, and shared by others."""
    row = space.describe(name)
    if row.role != "extra":
        return space.long_name(name)
    text = f"{name}: {row.long_name}"
    return plain(text) if len(text) <= LONGEST_LABEL and row.long_name != name else symbol(name)


def units_for(space: Space, name: str, values: ArrayLike) -> tuple[float, str]:
    """`in_units` for a variable's values, as a label."""
    factor, units = in_units(values, space.describe(name).units)
    return factor, plain(units, LONGEST_UNITS)
