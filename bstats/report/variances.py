"""Standard deviations: what B implies beside what the samples had."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bstats.covariance.core.matrices import diagonal
from bstats.formats.b_file import figures_of
from bstats.geometry.space import Space
from bstats.validation.structure import Structure
from bstats.variables import (
    POTENTIALS,
    Array,
    Fields,
)

from . import axes as draw
from . import choice, style
from .drawing import drawing_of
from .style import Plate

# Between more levels than this, the scallops are too small to see.
_MOST_SCALLOPED = 20
_WIDEST_INTERVAL = 1.5


def plates(dataset: xr.Dataset, structure: Structure) -> Iterator[Plate]:
    stds = figures_of(dataset, "implied_std")
    names = [n for n, std in stds.items() if std.size > 1 and _has_any(dataset, structure.space, n)]
    for group in choice.groups(structure.space, names, choice.MOST_PANELS):
        yield _profiles(dataset, structure.space, group)
    yield from _by_row(dataset, structure.space)


def _has_any(dataset: xr.Dataset, space: Space, name: str) -> bool:
    """An extra that is absent from the samples and from B has nothing to draw."""
    stds = (dataset.get(f"{source}_std_{name}", 0) for source in ("sample", "implied"))
    return name not in space.extra_variables or any(np.any(std) for std in stds)


def sample_and_implied(
    axes: Axes, dataset: xr.Dataset, space: Space, quantity: str, name: str, factor: float = 1.0
) -> None:
    """The profiles of one stored quantity, such as "std", from zero."""

    def shown(stored: str, source: str) -> Array:
        values, std = dataset[stored].values, dataset.get(f"{source}_std_{name}")
        if quantity == "std":
            return factor * values
        values = factor * draw.with_variance(values)
        return values if std is None else choice.where_varying(space, name, std.values, values)

    widest = np.inf
    for source, line in ("sample", style.SAMPLE), ("implied", style.IMPLIED):
        if (stored := f"{source}_{quantity}_{name}") in dataset:
            draw.profile(axes, space, name, shown(stored, source), **line)
    if f"sample_{quantity}_lower_{name}" in dataset:
        ends = (shown(f"sample_{quantity}_{side}_{name}", "sample") for side in ("lower", "upper"))
        lower, upper = map(draw.with_variance, ends)
        # An interval that few samples leave very wide must not crush the curves.
        widest = _WIDEST_INTERVAL * axes.get_xlim()[1]
        axes.fill_betweenx(draw.heights(space, name), lower, upper, **style.INTERVAL)
    axes.set_xlim(0, 1.05 * min(axes.get_xlim()[1], widest))
    axes.set_title(draw.full_name(space, name))


def _profiles(dataset: xr.Dataset, space: Space, names: list[str]) -> Plate:
    columns = 4 if len(names) in (4, 7, 8) or len(names) > 9 else 3
    figure, panels = style.panels(len(names), columns, sharey=True)
    for axes, name in zip(panels, names, strict=True):
        std = dataset[f"implied_std_{name}"]
        factor, units = draw.units_for(space, name, std)
        sample_and_implied(axes, dataset, space, "std", name, factor)
        axes.set_xlabel(f"σ ({units})")
    style.legend(figure)
    caption = (
        "The two curves should lie together: where they part, the analysis gives observations "
        "more or less weight than the samples justify." + scaling_remark(dataset)
        if figures_of(dataset, "sample_std")
        else "Set these beside the errors that you know your short forecasts to have: there are "
        "no samples in this file to compare with."
    )
    title = choice.titled("Standard deviations over the domain", space, names)
    return Plate("std-profiles", title, caption, figure)


def scaling_remark(dataset: xr.Dataset) -> str:
    scaling = float(dataset.attrs["scaling"])
    if scaling == 1:
        return ""
    return f" B is scaled, so its σ should be {np.sqrt(scaling):.2f} times the sample's."


def _by_row(dataset: xr.Dataset, space: Space) -> Iterator[Plate]:
    implied = {n: std.values for n, std in figures_of(dataset, "implied_row_std").items()}
    sample = {n: std.values for n, std in figures_of(dataset, "sample_row_std").items()}
    hidden = set(POTENTIALS)
    for row in map(space.describe, implied):
        # A field is shown once: as it is, unless only its transform has a sample to compare with.
        if row.of in implied:
            hidden.add(row.name if row.of in sample or row.name not in sample else row.of)
    names = [n for n in choice.detailed(space, implied) if n not in hidden and implied[n].any()]
    if not names:
        return
    deep = [name for name in names if space.count(name) >= draw.FEWEST_CONTOURED]
    word, draws = (
        drawing_of(space.geometry).row_word,
        dataset[f"implied_row_std_{names[0]}"].attrs.get("draws"),
    )
    noise = f" The implied σ is from {draws} random draws, so ignore its ripples." if draws else ""
    for group in choice.groups(space, deep, 6):
        if all(name in sample for name in group):
            figure = _compared_sections(space, group, sample, implied, dataset.attrs["scaling"])
            caption = (
                "The right-hand column should be white: in red regions B trusts the background "
                "less than the samples warrant, and in blue ones more."
            ) + " The ratio leaves out B's overall scaling." * bool(dataset.attrs["scaling"] != 1)
        else:
            figure = _sections(space, {name: implied[name] for name in group})
            caption = (
                "Expect σ to be largest where the variable itself is."
                if group[0] in space.extra_variables
                else "Forecast errors of wind usually peak at the jets, and of T near the ground."
            )
        title = choice.titled(f"σ by {word} and level", space, group)
        yield Plate("std-sections", title, caption + noise, figure)
    for shallow in choice.groups(space, (name for name in names if name not in deep), 6):
        caption = (
            "The dashed line should follow the solid one; where it runs flat across a peak, B "
            "spreads a region's errors over the whole domain." + scaling_remark(dataset)
            if sample
            else "Errors are usually largest in the storm tracks; a flat line is one σ for all."
        )
        what = " and ".join(space.long_name(name) for name in shallow)
        title = f"σ of {what} by {word}" if len(shallow) < 3 else f"σ by {word}"
        yield Plate(
            "std-rows", title, caption + noise, _lines(dataset, space, shallow, sample, implied)
        )


def _compared_sections(
    space: Space,
    names: list[str],
    sample: Fields,
    implied: Fields,
    scaling: float,
) -> Figure:
    figure, panels = style.panels(3 * len(names), height=2.0, sharex=True, sharey=True)
    for row, name in enumerate(names):
        left, middle, right = panels[3 * row : 3 * row + 3]
        factor, units = draw.units_for(space, name, sample[name])
        scale = style.from_zero(factor * np.stack([sample[name], implied[name]]))
        for axes, source, std in (left, "sample", sample), (middle, "implied", implied):
            draw.section(axes, space, name, factor * std[name], scale)
            axes.set_title(f"{style.symbol(name)}, {source}")
        ratio = implied[name] / np.sqrt(scaling) / _counted(space, name, sample[name])
        draw.section(right, space, name, ratio, style.RATIO)
        right.set_title(
            f"{style.symbol(name)}, implied / sample" if len(name) < 9 else "implied / sample"
        )
        style.colour_bar(middle, scale, f"σ ({units})")
        style.colour_bar(right, style.RATIO, "ratio")
    for axes in panels[:-3]:
        axes.set_xlabel("")
    return figure


def _counted(space: Space, name: str, std: Array) -> Array:
    return choice.where_varying(space, name, std, std)


def _sections(space: Space, stds: Fields) -> Figure:
    figure, panels = style.panels(len(stds), columns=2, sharey=True)
    for axes, (name, std) in zip(panels, stds.items(), strict=True):
        factor, units = draw.units_for(space, name, std)
        scale = style.from_zero(factor * std)
        draw.section(axes, space, name, factor * std, scale)
        style.colour_bar(axes, scale, f"σ ({units})")
        axes.set_title(draw.full_name(space, name))
    return figure


def _lines(
    dataset: xr.Dataset, space: Space, names: list[str], sample: Fields, implied: Fields
) -> Figure:
    intervals = {
        name: (lower.values, dataset[f"sample_row_std_upper_{name}"].values)
        for name, lower in figures_of(dataset, "sample_row_std_lower").items()
    }
    shown = [
        (n, level)
        for n in names
        for level, row in enumerate(_counted(space, n, implied[n]))
        if np.any(row > 0)
    ]
    figure, panels = style.panels(len(shown), 2 if len(shown) < 3 else 3, height=2.2)
    for axes, (name, level) in zip(panels, shown, strict=True):
        factor, units = draw.units_for(space, name, implied[name][level])
        for stds, line in (sample, style.SAMPLE), (implied, style.IMPLIED):
            if name in stds:
                axes.plot(draw.row_positions(space), factor * stds[name][level], **line)
        if name in intervals:
            lower, upper = (factor * end[level] for end in intervals[name])
            axes.fill_between(draw.row_positions(space), lower, upper, **style.INTERVAL)
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
        axes.set_ylabel(f"σ ({units})")
        axes.set_title(draw.field_name(space, name, level))
        draw.row_axis(axes, space)
        draw.light_grid(axes)
    style.legend(figure)
    return figure


def effective_std(covariances: Array, weights: Array) -> Array:
    """σ of (1 − w) x[k] + w x[k + 1] for each layer k and weight w (Heckley et al., 39)."""
    variances, cross = diagonal(covariances)[:, None], np.diagonal(covariances, 1)[:, None]
    upper, lower = (1 - weights) ** 2 * variances[:-1], weights**2 * variances[1:]
    return np.sqrt((upper + lower + 2 * weights * (1 - weights) * cross).clip(0))


def between_levels(structure: Structure) -> Iterator[Plate]:
    space = structure.space
    names = [
        name
        for name, covariances in structure.vertical.items()
        if space.describe(name).axis != "y"
        and not space.describe(name).is_potential
        and len(covariances) > 1
        and covariances.any()
        and (name not in space.extra_variables or _layers(space, name, covariances).any())
    ]
    for group in choice.groups(space, choice.detailed(space, names), 6):
        yield _effective(structure, group)


def _layers(space: Space, name: str, covariances: Array) -> Array:
    """Whether each layer lies between two levels that vary."""
    varying = _counted(space, name, np.sqrt(diagonal(covariances))) > 0
    return varying[:-1] & varying[1:]


def _effective(structure: Structure, names: list[str]) -> Plate:
    figure, panels = style.panels(len(names), height=3.0, sharey=True)
    for axes, name in zip(panels, names, strict=True):
        _effective_profile(axes, structure.space, name, structure.vertical[name])
    style.legend(figure)
    caption = (
        "Interpolation averages the errors of two levels, so an observation between them meets a "
        "smaller σ and gets less weight. A large loss means that the levels are far apart for "
        "these correlations (Heckley et al., section 2.5)."
    )
    title = choice.titled("Effective σ between levels", structure.space, names)
    return Plate("effective-std", title, caption, figure)


def _effective_profile(axes: Axes, space: Space, name: str, covariances: Array) -> None:
    weights, heights = np.linspace(0, 1, 21), draw.heights(space, name)
    std, effective = np.sqrt(diagonal(covariances)), effective_std(covariances, weights)
    straight = std[:-1, None] + weights * np.diff(std)[:, None]
    between = heights[:-1, None] + weights * np.diff(heights)[:, None]
    kept = effective / draw.with_variance(straight)
    if name in space.extra_variables:
        kept[~_layers(space, name, covariances)] = np.nan
    axes.set_title(f"{style.symbol(name)}: up to {1 - np.nanmin(kept):.0%} less")
    if len(space.levels) > _MOST_SCALLOPED:
        middle = weights.size // 2
        axes.plot(kept[:, middle], between[:, middle])
        axes.set(xlim=(None, 1), xlabel="σ midway / mean σ of the two levels")
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
        draw.level_axis(axes, space)
        draw.light_grid(axes)
        return
    factor, units = draw.units_for(space, name, std)
    draw.profile(axes, space, name, factor * std, color=style.GREY, label="σ at the levels")
    axes.plot(factor * effective.ravel(), between.ravel(), label="σ of the interpolated field")
    axes.set(xlim=(0, None), xlabel=f"σ ({units})")
