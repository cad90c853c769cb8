"""The figures of the wavebands, and of the last factor on σ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.blocks.rescaling import Rescaling
from bstats.covariance.blocks.wavebands import Wavebands
from bstats.covariance.core.matrices import diagonal

from . import choice
from .axes import full_name, light_grid, row_axis, row_positions, section
from .style import RATIO, Plate, colour_bar, legend, panels, series, symbol


def rescaling_plates(block: Rescaling, dataset: xr.Dataset) -> Iterator[Plate]:
    for names in _groups(block, dataset):
        yield _rescaling(block, dataset, names)


def _groups(block: Rescaling | Wavebands, dataset: xr.Dataset) -> list[list[str]]:
    names = choice.varying(block.space, dataset, choice.detailed(block.space, block.variables))
    return choice.groups(block.space, names, 9)


def _rescaling(block: Rescaling, dataset: xr.Dataset, names: list[str]) -> Plate:
    space = block.space
    figure, axes = panels(len(names))
    sections = []
    for panel, name in zip(axes, names, strict=True):
        factors, title = block.factors(name), f"{symbol(name)}: {space.long_name(name)}"
        if name in space.extra_variables:
            std, title = dataset[f"implied_row_std_{name}"].values, full_name(space, name)
            factors = choice.where_varying(space, name, std, factors)
        panel.set_title(title)
        if space.count(name) > 1:
            section(panel, space, name, factors, RATIO)
            sections.append(panel)
        else:
            panel.plot(row_positions(space), factors[0])
            panel.set_ylabel("factor on σ")
            row_axis(panel, space)
            light_grid(panel)
    if sections:
        colour_bar(axes, RATIO, "factor on σ")
    caption = (
        "The factor that brings σ to the samples', or to the innovations'. Far from 1, it changes "
        "the ratio of wind to mass that the balance gave."
    )
    return Plate("rescaling", choice.titled("The last factor on σ", space, names), caption, figure)


def plates(block: Wavebands, dataset: xr.Dataset) -> Iterator[Plate]:
    """Nothing where the covariances hold over the whole domain."""
    for names in [] if block.smoothing is None else _groups(block, dataset):
        yield _by_latitude(block, names)


def _by_latitude(block: Wavebands, names: list[str]) -> Plate:
    basis, variances = block.basis, diagonal(block.values("waveband_covariances"))
    figure, axes = panels(len(names), sharey=True)
    for panel, name in zip(axes, names, strict=True):
        index = block.variables.index(name)
        stds = np.sqrt(variances[..., basis.owners == index].mean(axis=-1))
        for band, (peak, std) in enumerate(zip(basis.peaks, stds, strict=True)):
            line: dict[str, Any] = series(band) | {"label": f"n near {peak:.0f}"}
            panel.plot(block.values("waveband_latitudes"), std, **line)
        panel.set_title(symbol(name))
        row_axis(panel, block.space)
        light_grid(panel)
    axes[0].set_ylabel("σ over its global value")
    legend(figure)
    caption = (
        "Each waveband's share of the unbalanced variance, by latitude. Where short waves stand "
        "above long ones, correlations are narrower than the global mean. A flat line is a "
        "waveband whose structure held-out dates did not confirm."
    )
    return Plate(
        "wavebands", choice.titled("Wavebands by latitude", block.space, names), caption, figure
    )
