"""The figure of the scales that are larger than a limited area."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.blocks.large_scales import LargeScales
from bstats.geometry.space import Space
from bstats.variables import Fields

from . import axes as draw
from . import choice, style
from .modes import by_mode
from .style import Plate

# An extra variable whose share is nowhere above this is left out.
_VISIBLE = 0.02


def plates(block: LargeScales, dataset: xr.Dataset) -> Iterator[Plate]:
    space, shares = block.space, {name: block.variance_share(name) for name in block.variables}
    for name in shares.keys() & space.extra_variables:
        std = dataset.get(f"mode_std_{name}", dataset[f"implied_std_{name}"]).values
        largest = std.reshape(len(std), -1).max(axis=1)
        shares[name] = choice.where_varying(space, name, largest, shares[name])
        if not np.any(shares[name] > _VISIBLE):
            del shares[name]
    for names in choice.lines(space, shares):
        yield _plate(space, dataset, {name: shares[name] for name in names})


def _plate(space: Space, dataset: xr.Dataset, shares: Fields) -> Plate:
    label = "share of the variance"
    figure, (axes,) = style.panels(1)
    if any(f"mode_std_{name}" in dataset for name in shares):
        by_mode(axes, shares, label)
        axes.set_ylim(0, 1)
    else:
        for index, (name, values) in enumerate(shares.items()):
            line: dict[str, Any] = style.series(index) | {"label": style.symbol(name)}
            if space.levels_of(name) is None:
                lowest = draw.heights(space)[-1:]
                line |= {"marker": "s", "linestyle": "", "clip_on": False}
                axes.plot(values, lowest, **line)
            else:
                draw.profile(axes, space, name, values, **line)
        axes.set(xlabel=label, xlim=(0, 1))
        draw.light_grid(axes)
    style.legend(figure)
    caption = (
        "The share of each unbalanced variable's variance that is one shift of the whole domain, "
        "or for ψ one uniform wind. Where it is large, a single observation corrects all the "
        "domain. It should be near zero where the domain is many length scales wide."
    )
    title = choice.titled("Scales larger than the domain", space, list(shares))
    return Plate("large-scales", title, caption, figure)
