"""Maps of the standard deviation: the samples' beside B's."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bstats.covariance.core.chain import Chain
from bstats.covariance.diagnostics.maps import mapped_levels
from bstats.covariance.uncertainty.patchiness import has_variance
from bstats.formats.b_file import figures_of, has_made_up_place
from bstats.geometry.space import Space
from bstats.variables import WINDS, Array, Fields

from . import axes as draw
from . import choice, facts, style
from .drawing import drawing_of
from .style import Plate
from .variances import scaling_remark

# Above this relative error, a map's patches are more likely the draws' than B's.
_NOISY = 0.08
# The share of a map that may lie beyond its scale, so that one peak does not blank the rest.
_BEYOND_THE_SCALE = 0.005
_WIDEST_PANEL = 3.9  # inches


def plates(dataset: xr.Dataset, chain: Chain) -> Iterator[Plate]:
    groups = {"wind": WINDS} if chain.has_winds else {}
    space = chain.space
    groups |= {
        name: (name,) for name in choice.detailed(space, chain.variables) if name not in WINDS
    }
    for index, (key, names) in enumerate(groups.items()):
        maps = {}
        for source in "sample", "implied":
            stored = figures_of(dataset, f"{source}_map_std")
            if set(names) <= stored.keys():
                maps[source] = np.sqrt(np.mean([stored[n].values ** 2.0 for n in names], axis=0))
        if "implied" in maps and (shown := _varying(dataset, space, names[0], maps["implied"])):
            what = "a wind component" if key == "wind" else facts.full_name(space, key)
            caption = _advice(dataset, "sample" in maps) * (index == 0) + _noise(dataset, names)
            if index == 0 and not space.geometry.is_global:
                caption += " The smoothing may hide a narrow feature, such as a drop at the edge."
            figure = _figure(dataset, space, names[0], maps, shown)
            yield Plate(f"std-map-{key}", f"σ of {what} from place to place", caption, figure)


def _varying(dataset: xr.Dataset, space: Space, name: str, maps: Array) -> list[int]:
    """Which of the maps are of levels that have variance."""
    std = dataset[f"implied_std_{name}"].values
    counted = has_variance(space.describe(name), std)[mapped_levels(space, name)]
    return np.flatnonzero(counted & maps.any(axis=(1, 2))).tolist()


def _advice(dataset: xr.Dataset, sampled: bool) -> str:
    if not sampled:
        return "This file holds no map of its samples to compare with. "
    return (
        "Where the samples have a broad peak that B lacks, as over a storm track or mountains, the "
        f"analysis gives observations too little weight.{scaling_remark(dataset)} "
    )


def _noise(dataset: xr.Dataset, names: tuple[str, ...]) -> str:
    attrs = max((dataset[f"implied_map_std_{n}"].attrs for n in names), key=lambda a: a["noise"])
    text = (
        f"B's map is smoothed from {attrs['draws']} random draws, which leave about "
        f"{max(attrs['noise'], 0.01):.0%} of noise"
    )
    text += ": do not read its patches as B's own." if attrs["noise"] > _NOISY else "."
    dof = dataset.attrs.get("degrees_of_freedom")
    if dof and f"sample_map_std_{names[0]}" in dataset:
        sizes = (
            dataset.get(f"{kind}_samples_{names[0]}", dof) for kind in ("effective", "carrying")
        )
        worth = min(*map(float, sizes), dof)
        # A field that is mostly zero is far from Gaussian.
        how = "at least" if f"carrying_share_{names[0]}" in dataset else "about"
        text += (
            f" At a point of the samples' map, chance moves σ by {how} {(2 * worth) ** -0.5:.0%}."
        )
    return text


def _figure(dataset: xr.Dataset, space: Space, name: str, maps: Fields, shown: list[int]) -> Figure:
    """A column for each level, with the samples above B; or, of one level, side by side."""
    drawing, levels = drawing_of(space.geometry), mapped_levels(space, name)
    placed = not has_made_up_place(dataset)
    y, x = (dataset[f"map_{dim}"].values for dim in space.geometry.dims)
    rows, columns = (len(maps), len(shown)) if len(shown) > 1 else (1, len(maps))
    width = min((style.WIDTH - 0.9) / columns, _WIDEST_PANEL, 2.9 / drawing.map_shape)
    height = rows * (0.97 * width * drawing.map_shape + 0.3) + 1.1 - 0.3 * space.geometry.is_global
    figure = Figure((max(columns * width + 0.9, 5), height), layout="compressed")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True)
    for index, group in zip(shown, panels.T if len(shown) > 1 else panels, strict=True):
        values = np.array([each[index] for each in maps.values()])
        factor, units = draw.units_for(space, name, values)
        scale = _scale(factor * values)
        level = f"{draw.level_name(space, name, levels[index])}, " * bool(space.levels_of(name))
        for axes, source, std in zip(group, maps, values, strict=True):
            draw.shade(axes, *drawing.whole_map(x, y, factor * std), scale)
            drawing.frame_whole_map(axes, placed)
            # A step of colour can hide a range, or make much of a slight one.
            ends = (f"{float(f'{factor * end:.2g}'):g}" for end in (std.min(), std.max()))
            axes.set_title(f"{level}{source}: {' to '.join(dict.fromkeys(ends))}")
            axes.label_outer()
        place = {
            "location": "bottom",
            "aspect": 28 * (1 + (rows < len(maps))),
            "shrink": 0.9,
            "pad": 0.04,
        }
        style.colour_bar(list(group), scale, f"σ ({units})", **place)
    return figure


def _scale(values: Array) -> style.Scale:
    tops = np.quantile(values, 1 - _BEYOND_THE_SCALE, axis=(1, 2))
    # An even map then takes a middling colour, and not the darkest.
    tops = np.r_[tops, 1.5 * np.median(values)]
    scale = style.from_zero(tops if tops.any() else values)
    beyond = "max" if values.max() > scale.edges[-1] else "neither"
    return style.Scale(scale.edges, scale.colours, beyond, scale.ticks)
