"""The figure of the scales that are larger than a limited area."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from bstats.covariance.blocks.large_scales import LargeScales

from . import axes as draw
from . import choice, style
from .modes import by_mode
from .style import Plate


def plates(block: LargeScales, dataset: xr.Dataset) -> Iterator[Plate]:
    for names in choice.lines(block.space, choice.varying(block.space, dataset, block.variables)):
        yield _plate(block, dataset, names)


def _plate(block: LargeScales, dataset: xr.Dataset, names: list[str]) -> Plate:
    space, label = block.space, "share of the variance"
    shares = {name: block.variance_share(name) for name in names}
    figure, (axes,) = style.panels(1)
    if any(f"mode_std_{name}" in dataset for name in shares):
        by_mode(axes, shares, label)
        axes.set_ylim(0, 1)
    else:
        for index, (name, values) in enumerate(shares.items()):
            line: dict[str, Any] = style.series(index) | {"label": style.symbol(name)}
            if name in space.extra_variables:
                values = choice.where_varying(
                    space, name, dataset[f"implied_std_{name}"].values, values
                )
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
    title = choice.titled("Scales larger than the domain", space, names)
    return Plate("large-scales", title, caption, figure)
