"""The figures of the wavebands, and of the last factor on σ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.blocks.rescaling import Rescaling
from bstats.covariance.blocks.wavebands import Wavebands
from bstats.covariance.core.matrices import diagonal

from .axes import light_grid, row_axis, row_positions, section
from .style import RATIO, Plate, colour_bar, legend, panels, series, symbol


def rescaling_plates(block: Rescaling, dataset: xr.Dataset) -> Iterator[Plate]:
    space = block.space
    figure, axes = panels(len(block.variables))
    sections = []
    for panel, name in zip(axes, block.variables, strict=True):
        panel.set_title(f"{symbol(name)}: {space.long_name(name)}")
        if space.count(name) > 1:
            section(panel, space, name, block.factors(name), RATIO)
            sections.append(panel)
        else:
            panel.plot(row_positions(space), block.factors(name)[0])
            panel.set_ylabel("factor on σ")
            row_axis(panel, space)
            light_grid(panel)
    if sections:
        colour_bar(axes, RATIO, "factor on σ")
    caption = (
        "The factor that brings σ to the samples', or to the innovations'. Far from 1, it changes "
        "the ratio of wind to mass that the balance gave."
    )
    yield Plate("rescaling", "The last factor on σ", caption, figure)


def plates(block: Wavebands, dataset: xr.Dataset) -> Iterator[Plate]:
    """Nothing where the covariances hold over the whole domain."""
    if block.smoothing is None:
        return
    basis, variances = block.basis, diagonal(block.values("waveband_covariances"))
    figure, axes = panels(len(block.variables), sharey=True)
    for index, (panel, name) in enumerate(zip(axes, block.variables, strict=True)):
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
    yield Plate("wavebands", "Wavebands by latitude", caption, figure)
