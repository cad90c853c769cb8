"""The size of each sample in turn."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.formats.b_file import figures_of
from bstats.geometry.space import Space
from bstats.summary import outliers_of
from bstats.variables import Array

from . import axes as draw
from . import choice, style
from .style import Plate

_FEWEST_SHOWN = 4
_LONGEST_NAME = 18


def plates(dataset: xr.Dataset, chain: Chain) -> Iterator[Plate]:
    sizes = figures_of(dataset, "relative_rms")
    names = [name for name in chain.variables if name in sizes and sizes[name].any()]
    if names and dataset.sizes["sample"] >= _FEWEST_SHOWN:
        # Whatever is outlying is drawn.
        odd = {name for found in outliers_of(dataset) for name in found["variables"]}
        wanted = odd.union(choice.detailed(chain.space, names))
        shown = [name for name in names if name in wanted]
        for group in choice.groups(chain.space, shown, len(style.COLOURS) + 1):
            yield _plate(dataset, chain.space, group)


def _plate(dataset: xr.Dataset, space: Space, names: list[str]) -> Plate:
    sizes = figures_of(dataset, "relative_rms")
    figure, (axes,) = style.panels(1, columns=1, height=2.2)
    order = np.arange(dataset.sizes["sample"])
    for index, name in enumerate(names):
        line = style.series(index)
        axes.plot(order, sizes[name].values, linewidth=1.1, label=style.symbol(name), **line)
    for odd in np.flatnonzero(dataset["outlying"].values):
        axes.axvspan(odd - 0.5, odd + 0.5, color="#f0e442", alpha=0.5, lw=0, label="outlying")
    ticks = order[:: -(-order.size // 7)]
    times = dataset["valid_time"].values if "valid_time" in dataset else order + 1
    of_one_date = len(set(map(str, times))) == 1
    if of_one_date:
        members = _short_names(dataset["member"].values if "member" in dataset else order + 1)
        labels = [style.plain(members[tick]) for tick in ticks]
    else:
        labels = [style.plain(str(times[tick])[:16].replace("T", "\n")) for tick in ticks]
    axes.set_xticks(ticks, labels)
    dated = "\n" in labels[0]
    axes.set_xlabel(
        "member" if of_one_date else "samples in order, by valid time" if dated else "sample"
    )
    axes.set(xlim=(-0.5, order.size - 0.5), ylabel="RMS / median RMS")
    draw.light_grid(axes)
    style.legend(figure)
    caption = (
        "The lines should wander about 1. A spike is a faulty forecast or an exceptional day; a "
        "step or a trend means that the model, the observations or the season changed."
    )
    if of_one_date:
        caption = (
            "The lines should wander about 1. A spike is a member far from the rest, and a dip one "
            "near their mean, as the control is. The members' order means nothing."
        )
    elif len(set(map(str, times))) < len(times):
        caption += " A regular dip is a member near the ensemble's mean, as the control is."
    if names[-1] in space.extra_variables:
        caption += (
            " A variable that comes and goes with the weather, as rain does, varies far more."
        )
    return Plate(
        "sample-sizes", choice.titled("Size of each sample", space, names), caption, figure
    )


def _short_names(members: Array) -> list[str]:
    """Members may be named by their files' paths: of those, the parts that differ."""
    parts = [re.split(r"[/.]", str(member)) for member in members]
    shared = set.intersection(*map(set, parts))
    return ["/".join(p for p in own if p not in shared)[-_LONGEST_NAME:] for own in parts]
