"""The blocks whose Gaussian correlations have a length at each level and latitude."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bstats.covariance.core.block import Block
from bstats.geometry.space import Space
from bstats.variables import Fields

from . import axes as draw
from . import choice, style
from .modes import parameters_of
from .style import Plate


def horizontal_plates(block: Block, dataset: xr.Dataset) -> Iterator[Plate]:
    lengths = {n: 1e-3 * values for n, values in parameters_of(block, "horizontal_length").items()}
    caption = (
        "Each variable is less its balanced part. Expect longer scales in the tropics and the "
        "stratosphere, and no patches."
    )
    for title, figure in _sections(block.space, lengths, dataset, "Horizontal", "km"):
        yield Plate("gaussian-lengths", title, caption, figure)


def vertical_plates(block: Block, dataset: xr.Dataset) -> Iterator[Plate]:
    lengths: Fields = {
        name: 1 / draw.with_variance(inverse)
        for name, inverse in parameters_of(block, "inverse_vertical_length").items()
        if len(inverse) > 1
    }
    caption = (
        "Each variable is less its balanced part. The lengths are counted in levels, so they "
        "should be greatest where the levels are closest."
    )
    for title, figure in _sections(block.space, lengths, dataset, "Vertical", "levels"):
        yield Plate("gaussian-depths", title, caption, figure)


def _sections(
    space: Space, lengths: Fields, dataset: xr.Dataset, way: str, units: str
) -> Iterator[tuple[str, Figure]]:
    fields = {}
    for name in choice.detailed(space, lengths):
        # Where a variable has no variance, its length means nothing.
        std = np.asarray(dataset.get(f"control_std_{name}", 1))
        fields[name] = choice.where_varying(space, name, std, lengths[name])
    for names in choice.groups(space, (n for n in fields if np.isfinite(fields[n]).any()), 9):
        figure, panels = style.panels(len(names), 2 if len(names) in (2, 4) else 3)
        for axes, name in zip(panels, names, strict=True):
            scale = style.from_zero(fields[name])
            draw.by_row(axes, space, name, fields[name], scale, f"length ({units})")
            axes.set_title(draw.full_name(space, name))
        yield choice.titled(f"{way} lengths by latitude", space, names), figure
