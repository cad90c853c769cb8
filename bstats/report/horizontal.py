"""Length scales and spectra."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bstats.formats.b_file import figures_of
from bstats.geometry.space import Space
from bstats.validation.structure import Structure
from bstats.variables import (
    Array,
)

from . import axes as draw
from . import choice, style
from .drawing import drawing_of
from .style import Plate
from .variances import sample_and_implied

_ENERGIES = {"psi": "rotational kinetic energy", "chi": "divergent kinetic energy"}
_DECADES_SHOWN = 4
_WHOLE: dict[str, Any] = {
    "color": style.GREY,
    "linewidth": 1,
    "marker": "",
    "label": "whole variable in B",
}


def plates(dataset: xr.Dataset, structure: Structure) -> Iterator[Plate]:
    space = structure.space

    def profiles(quantity: str) -> list[list[str]]:
        lengths = figures_of(dataset, quantity)
        names = [name for name, length in lengths.items() if length.size > 1 and length.any()]
        return choice.groups(space, names, choice.MOST_PANELS)

    for names in profiles("implied_length_scale"):
        yield _length_scales(dataset, space, names)
    for names in profiles("implied_unbalanced_length_scale"):
        yield _unbalanced_lengths(dataset, space, names)
    if np.isfinite(drawing_of(space.geometry).resolved_band_positions).sum() > 1:
        spectra = figures_of(dataset, "implied_spectrum")
        names = [n for n in spectra if not space.describe(n).is_component and spectra[n].any()]
        for group in choice.groups(space, choice.detailed(space, names), 9):
            yield _spectra(dataset, space, group)


def _length_scales(dataset: xr.Dataset, space: Space, names: list[str]) -> Plate:
    figure, panels = style.panels(len(names), columns=4, height=2.7, sharey=True)
    for axes, name in zip(panels, names, strict=True):
        sample_and_implied(axes, dataset, space, "length_scale", name)
        axes.set_xlabel("L (km)")
    style.legend(figure)
    caption = (
        "Daley's L is the width of the correlation's peak, which the smallest scales set. It "
        "should vary smoothly with height, and usually grows above the tropopause."
    )
    if figures_of(dataset, "sample_length_scale"):
        caption += " Where the implied L exceeds the sample's, increments are too smooth."
    title = choice.titled("Horizontal length scales", space, names)
    return Plate("length-scales", title, caption, figure)


def _unbalanced_lengths(dataset: xr.Dataset, space: Space, names: list[str]) -> Plate:
    lengths = figures_of(dataset, "implied_unbalanced_length_scale")
    sampled = figures_of(dataset, "sample_unbalanced_length_scale")
    figure, panels = style.panels(len(names), columns=4, height=2.7, sharey=True)
    for axes, name in zip(panels, names, strict=True):
        if (whole := dataset.get(f"implied_length_scale_{name}")) is not None:
            std, values = dataset[f"implied_std_{name}"].values, draw.with_variance(whole.values)
            draw.profile(
                axes, space, name, choice.where_varying(space, name, std, values), **_WHOLE
            )
        sample_and_implied(axes, dataset, space, "unbalanced_length_scale", name)
        axes.set(xlabel="L (km)", title=f"unbalanced {style.symbol(name)}")
    style.legend(figure)
    caption = (
        "These are the lengths of what is left once the balance is taken off, which is what B "
        "correlates (Gauthier et al., figure 6). They are shorter than the whole variable's where "
        "the balance explains the large scales. A zigzag from level to level may be the forecast "
        "model's own."
    )
    for name in (name for name in lengths if lengths[name].size == 1 and lengths[name].any()):
        caption += f" Unbalanced {style.symbol(name)} has {_kilometres(lengths[name])} in B"
        caption += f", and {_kilometres(sampled[name])} in the samples." if name in sampled else "."
    title = choice.titled("Length scales of the unbalanced variables", space, names)
    return Plate("unbalanced-length-scales", title, caption, figure)


def _kilometres(length: xr.DataArray) -> str:
    return f"{float(f'{length.item():.3g}'):g} km"


def _spectra(dataset: xr.Dataset, space: Space, names: list[str]) -> Plate:
    figure, panels = style.panels(len(names), 2 if len(names) < 3 else 3, height=2.7)
    for axes, name in zip(panels, names, strict=True):
        _spectrum(axes, dataset, space, name)
    sampled = bool(figures_of(dataset, "sample_spectrum"))
    if sampled:
        lines = [style.SAMPLE, style.IMPLIED | {"color": style.INK}]
        handles = [Line2D([], [], **line) for line in lines]
        figure.legend(handles=handles, loc="outside upper center", ncols=2)
    caption = (
        "Each dashed line should follow the solid one of its colour. A spectrum that is still high "
        "at the right-hand end has errors at scales that B does not resolve."
        if sampled
        else "The peak is the scale that observations correct most; B leaves scales far down the "
        "right-hand slope as the background had them."
    )
    title = choice.titled("Variance by horizontal scale", space, names)
    return Plate("spectra", title, caption, figure)


def _spectrum(axes: Axes, dataset: xr.Dataset, space: Space, name: str) -> None:
    variable = space.describe(name)
    factor: Array | float = 0.5 * space.geometry.wavenumbers**2 if variable.is_potential else 1.0
    stored = {source: f"{source}_spectrum_{name}" for source in ("sample", "implied")}
    found = {
        source: factor * dataset[key].values for source, key in stored.items() if key in dataset
    }
    positions, peaks = drawing_of(space.geometry).resolved_band_positions, []
    levels = choice.typical_levels(space, name, np.sqrt(found["implied"].sum(axis=1)))
    for level, colour in zip(levels, style.COLOURS, strict=False):
        for order, spectrum in enumerate(found.values()):
            values = np.where(spectrum[level] > 0, spectrum[level], np.nan)
            label = None if order else draw.level_name(space, name, level)
            axes.plot(positions, values, style.DASHES[order], color=colour, label=label)
            peaks.append(spectrum[level][np.isfinite(positions)].max())
    axes.set_yscale("log")
    if min(peaks) > 0:
        floor = max(axes.get_ylim()[0], min(peaks) / 10**_DECADES_SHOWN)
        axes.set_ylim(min(floor, max(peaks) / 5), 2 * max(peaks))
    style.log_ticks(axes.yaxis)
    draw.band_axis(axes, space)
    axes.set_xlim(right=positions[np.isfinite(positions)][-1])
    draw.light_grid(axes)
    axes.set_title(_ENERGIES.get(name, draw.full_name(space, name)))
    units = style.typeset("m s-1" if variable.is_potential else variable.units, 2)
    axes.set_ylabel(f"per band ({style.plain(units, style.LONGEST_UNITS) or 'dimensionless'})")
    if space.levels_of(name):
        axes.legend(fontsize=7.5, handlelength=1.2, labelspacing=0.25)
