"""The blocks whose Gaussian correlations have a length at each level and latitude."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bstats.covariance.core.block import Block
from bstats.geometry.space import Space
from bstats.variables import Fields

from . import axes as draw
from . import style
from .modes import parameters_of
from .style import Plate


def horizontal_plates(block: Block, dataset: xr.Dataset) -> Iterator[Plate]:
    lengths = {n: 1e-3 * values for n, values in parameters_of(block, "horizontal_length").items()}
    caption = (
        "Each variable is less its balanced part. Expect longer scales in the tropics and the "
        "stratosphere, and no patches."
    )
    figure = _sections(block.space, _where_varying(lengths, dataset), "length (km)")
    yield Plate("gaussian-lengths", "Horizontal lengths by latitude", caption, figure)


def vertical_plates(block: Block, dataset: xr.Dataset) -> Iterator[Plate]:
    lengths: Fields = {
        name: 1 / draw.with_variance(inverse)
        for name, inverse in parameters_of(block, "inverse_vertical_length").items()
        if len(inverse) > 1
    }
    if lengths:
        caption = (
            "Each variable is less its balanced part. The lengths are counted in levels, so they "
            "should be greatest where the levels are closest."
        )
        figure = _sections(block.space, _where_varying(lengths, dataset), "length (levels)")
        yield Plate("gaussian-depths", "Vertical lengths by latitude", caption, figure)


def _where_varying(lengths: Fields, dataset: xr.Dataset) -> Fields:
    """Where a variable has no variance, its length means nothing."""
    return {
        name: np.where(np.asarray(dataset.get(f"control_std_{name}", 1)) > 0, values, np.nan)
        for name, values in lengths.items()
    }


def _sections(space: Space, fields: Fields, label: str) -> Figure:
    fields = {name: values for name, values in fields.items() if np.isfinite(values).any()}
    figure, panels = style.panels(len(fields), 2 if len(fields) in (2, 4) else 3)
    for axes, (name, values) in zip(panels, fields.items(), strict=True):
        draw.by_row(axes, space, name, values, style.from_zero(values), label)
        axes.set_title(space.long_name(name))
    return figure
