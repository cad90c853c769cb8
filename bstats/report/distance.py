"""Correlation against distance: how far an observation acts, beside how far it should."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bstats.covariance.core.chain import Chain
from bstats.geometry.space import Space
from bstats.variables import Array

from . import axes as draw
from . import choice, style
from .style import Plate

# On the globe the axis ends soon after every curve has come within this of zero.
_FADED = 0.05


class _Panel(NamedTuple):
    title: str
    name: str
    way: str = ""


def plates(dataset: xr.Dataset, chain: Chain) -> Iterator[Plate]:
    space = chain.space
    panels = [
        panel
        for name in choice.detailed(space, chain.variables)
        for panel in _panels_of(space, name)
        if any(_curves(dataset, space, panel))
    ]
    for names in choice.groups(space, dict.fromkeys(panel.name for panel in panels)):
        yield _plate(dataset, space, [panel for panel in panels if panel.name in names])


def _plate(dataset: xr.Dataset, space: Space, wanted: list[_Panel]) -> Plate:
    columns = 2 if len(wanted) in (2, 4) else 3 if space.geometry.is_global else 4
    figure, panels = style.panels(len(wanted), columns, height=2.4, sharey=True)
    for axes, panel in zip(panels, wanted, strict=True):
        _draw(axes, dataset, space, panel)
    least = min(np.nanmin(curve[2]) for each in wanted for curve in _curves(dataset, space, each))
    panels[0].set_ylim(min(least, -0.05) - 0.08, 1.03)
    sampled = f"sample_correlation{wanted[0].way}_{wanted[0].name}" in dataset
    if sampled:
        lines = [style.SAMPLE, style.IMPLIED | {"color": style.INK}]
        handles = [Line2D([], [], **line) for line in lines]
        figure.legend(handles=handles, loc="outside upper center", ncols=2)
    caption = (
        "This is how far an observation acts. Each dashed line should follow the solid one of its "
        "colour: below it, B's reach is too short."
        if sampled
        else "This is how far an observation acts. The file holds no such curve of its samples."
    )
    if any(panel.way for panel in wanted):
        caption += (
            " A rotational wind reverses across its own direction, on the far side of its gyres."
        ) + " B should reverse only where the samples do." * sampled
    caption += " Shading is two standard errors."
    title = choice.titled("Correlation against distance", space, [panel.name for panel in wanted])
    return Plate("correlation-by-distance", title, caption, figure)


def _panels_of(space: Space, name: str) -> list[_Panel]:
    row = space.describe(name)
    if not row.is_component:
        return [_Panel(style.symbol(name), name)]
    if not space.geometry.is_global:
        other = "y" if row.axis == "x" else "x"
        ways = ("_along", f"along (in {row.axis})"), ("_across", f"across (in {other})")
        return [_Panel(f"{name}, {words}", name, way) for way, words in ways]
    # There u and v hold the same figure, that of the whole wind.
    own = ("along", "across") if row.axis == "x" else ()
    return [_Panel(f"wind, {way} its direction", name, f"_{way}") for way in own]


def _curves(
    dataset: xr.Dataset, space: Space, panel: _Panel
) -> Iterator[tuple[int, str, Array, Array]]:
    """The level, the source, and correlations with their errors: NaN where they are not known."""
    name, levels = panel.name, None
    for source in "implied", "sample":
        quantity = f"{source}_correlation{panel.way}"
        if f"{quantity}_{name}" in dataset:
            values, noise = (dataset[f"{quantity}{part}_{name}"].values for part in ("", "_noise"))
            if not values.any():
                continue
            std = values[:, 0] * dataset[f"implied_std_{name}"].values
            levels = levels or choice.typical_levels(space, name, std)
            for level in levels:
                unknown = noise[level] == 1
                curve = np.where(unknown & (values[level] == 0), np.nan, values[level])
                yield level, source, curve, np.where(unknown, np.nan, noise[level])


def _draw(axes: Axes, dataset: xr.Dataset, space: Space, panel: _Panel) -> None:
    distances, curves = dataset["distance"].values, list(_curves(dataset, space, panel))
    levels = sorted({level for level, *_ in curves})
    solid = "sample" if any(source == "sample" for _, source, *_ in curves) else "implied"
    for level, source, values, noise in curves:
        colour = style.COLOURS[levels.index(level)]
        label = draw.level_name(space, panel.name, level) if source == solid else None
        axes.plot(distances, values, "-" if source == solid else "--", color=colour, label=label)
        band = values - 2 * noise, values + 2 * noise
        axes.fill_between(distances, *band, color=colour, alpha=0.12, linewidth=0)
    every = np.array([values for _, _, values, _ in curves])
    shown = np.abs(every) > _FADED if space.geometry.is_global else np.isfinite(every)
    last = np.flatnonzero(shown.any(axis=0)).max() + 2 * space.geometry.is_global
    axes.set_xlim(0, distances[np.clip(last, 1, distances.size - 1)])
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set(title=panel.title, xlabel="distance (km)")
    if (spec := axes.get_subplotspec()) and spec.is_first_col():
        axes.set_ylabel("correlation")
    axes.locator_params(axis="x", nbins=4, steps=[1, 2, 2.5, 5, 10])
    draw.light_grid(axes)
    if space.levels_of(panel.name):
        axes.legend(fontsize=7.5, handlelength=1.2, labelspacing=0.25)
