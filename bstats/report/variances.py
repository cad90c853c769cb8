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
    describe,
)

from . import axes as draw
from . import style
from .drawing import drawing_of
from .style import Plate

# Between more levels than this, the scallops are too small to see.
_MOST_SCALLOPED = 20


def plates(dataset: xr.Dataset, structure: Structure) -> Iterator[Plate]:
    yield from _profiles(dataset, structure.space)
    yield from _by_row(dataset, structure.space)


def sample_and_implied(
    axes: Axes, dataset: xr.Dataset, space: Space, quantity: str, name: str, factor: float = 1.0
) -> None:
    """The profiles of one stored quantity, such as "std", from zero."""
    for source, line in ("sample", style.SAMPLE), ("implied", style.IMPLIED):
        if (stored := f"{source}_{quantity}_{name}") in dataset:
            values = dataset[stored].values
            shown = draw.with_variance(values) if quantity == "length_scale" else values
            draw.profile(axes, space, name, factor * shown, **line)
    if f"sample_{quantity}_lower_{name}" in dataset:
        ends = (dataset[f"sample_{quantity}_{side}_{name}"].values for side in ("lower", "upper"))
        lower, upper = (factor * draw.with_variance(end) for end in ends)
        axes.fill_betweenx(draw.heights(space, name), lower, upper, **style.INTERVAL)
    axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
    axes.set_title(space.long_name(name))


def _profiles(dataset: xr.Dataset, space: Space) -> Iterator[Plate]:
    stds = {n: std for n, std in figures_of(dataset, "implied_std").items() if std.size > 1}
    if not stds:
        return
    figure, panels = style.panels(len(stds), 4 if len(stds) in (4, 7, 8) else 3, sharey=True)
    for axes, (name, std) in zip(panels, stds.items(), strict=True):
        factor, units = style.variable_units(std, name)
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
    yield Plate("std-profiles", "Standard deviations over the domain", caption, figure)


def scaling_remark(dataset: xr.Dataset) -> str:
    scaling = float(dataset.attrs["scaling"])
    if scaling == 1:
        return ""
    return f" B is scaled, so its σ should be {np.sqrt(scaling):.2f} times the sample's."


def _by_row(dataset: xr.Dataset, space: Space) -> Iterator[Plate]:
    implied = {n: std.values for n, std in figures_of(dataset, "implied_row_std").items()}
    sample = {n: std.values for n, std in figures_of(dataset, "sample_row_std").items()}
    hidden = set(POTENTIALS)
    for row in map(describe, implied):
        # A field is shown once: as it is, unless only its transform has a sample to compare with.
        if row.of in implied:
            hidden.add(row.name if row.of in sample or row.name not in sample else row.of)
    names = [name for name in implied if name not in hidden and implied[name].any()]
    if not names:
        return
    deep = [name for name in names if space.count(name) >= draw.FEWEST_CONTOURED]
    word, draws = (
        drawing_of(space.geometry).row_word,
        dataset[f"implied_row_std_{names[0]}"].attrs.get("draws"),
    )
    noise = f" The implied σ is from {draws} random draws, so ignore its ripples." if draws else ""
    if deep:
        if all(name in sample for name in deep):
            figure = _compared_sections(space, deep, sample, implied, dataset.attrs["scaling"])
            caption = (
                "The right-hand column should be white: in red regions B trusts the background "
                "less than the samples warrant, and in blue ones more."
            ) + " The ratio leaves out B's overall scaling." * bool(dataset.attrs["scaling"] != 1)
        else:
            figure = _sections(space, {name: implied[name] for name in deep})
            caption = "Forecast errors of wind usually peak at the jets, and of T near the ground."
        yield Plate("std-sections", f"σ by {word} and level", caption + noise, figure)
    if shallow := [name for name in names if name not in deep]:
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
        factor, units = style.variable_units(sample[name], name)
        scale = style.from_zero(factor * np.stack([sample[name], implied[name]]))
        for axes, source, std in (left, "sample", sample), (middle, "implied", implied):
            draw.section(axes, space, name, factor * std[name], scale)
            axes.set_title(f"{style.symbol(name)}, {source}")
        ratio = implied[name] / np.sqrt(scaling) / draw.with_variance(sample[name])
        draw.section(right, space, name, ratio, style.RATIO)
        right.set_title(f"{style.symbol(name)}, implied / sample")
        style.colour_bar(middle, scale, f"σ ({units})")
        style.colour_bar(right, style.RATIO, "ratio")
    for axes in panels[:-3]:
        axes.set_xlabel("")
    return figure


def _sections(space: Space, stds: Fields) -> Figure:
    figure, panels = style.panels(len(stds), columns=2, sharey=True)
    for axes, (name, std) in zip(panels, stds.items(), strict=True):
        factor, units = style.variable_units(std, name)
        scale = style.from_zero(factor * std)
        draw.section(axes, space, name, factor * std, scale)
        style.colour_bar(axes, scale, f"σ ({units})")
        axes.set_title(space.long_name(name))
    return figure


def _lines(
    dataset: xr.Dataset, space: Space, names: list[str], sample: Fields, implied: Fields
) -> Figure:
    intervals = {
        name: (lower.values, dataset[f"sample_row_std_upper_{name}"].values)
        for name, lower in figures_of(dataset, "sample_row_std_lower").items()
    }
    shown = [(n, level) for n in names for level, row in enumerate(implied[n]) if row.any()]
    figure, panels = style.panels(len(shown), 2 if len(shown) < 3 else 3, height=2.2)
    for axes, (name, level) in zip(panels, shown, strict=True):
        factor, units = style.variable_units(implied[name][level], name)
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
    matrices = {
        name: covariances
        for name, covariances in structure.vertical.items()
        if describe(name).axis != "y"
        and not describe(name).is_potential
        and len(covariances) > 1
        and covariances.any()
    }
    if not matrices:
        return
    figure, panels = style.panels(len(matrices), height=3.0, sharey=True)
    for axes, (name, covariances) in zip(panels, matrices.items(), strict=True):
        _effective_profile(axes, structure.space, name, covariances)
    style.legend(figure)
    caption = (
        "Interpolation averages the errors of two levels, so an observation between them meets a "
        "smaller σ and gets less weight. A large loss means that the levels are far apart for "
        "these correlations (Heckley et al., section 2.5)."
    )
    yield Plate("effective-std", "Effective σ between levels", caption, figure)


def _effective_profile(axes: Axes, space: Space, name: str, covariances: Array) -> None:
    weights, heights = np.linspace(0, 1, 21), draw.heights(space, name)
    std, effective = np.sqrt(diagonal(covariances)), effective_std(covariances, weights)
    straight = std[:-1, None] + weights * np.diff(std)[:, None]
    between = heights[:-1, None] + weights * np.diff(heights)[:, None]
    kept = effective / draw.with_variance(straight)
    axes.set_title(f"{style.symbol(name)}: up to {1 - np.nanmin(kept):.0%} less")
    if len(space.levels) > _MOST_SCALLOPED:
        middle = weights.size // 2
        axes.plot(kept[:, middle], between[:, middle])
        axes.set(xlim=(None, 1), xlabel="σ midway / mean σ of the two levels")
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
        draw.level_axis(axes, space)
        draw.light_grid(axes)
        return
    factor, units = style.variable_units(std, name)
    draw.profile(axes, space, name, factor * std, color=style.GREY, label="σ at the levels")
    axes.plot(factor * effective.ravel(), between.ravel(), label="σ of the interpolated field")
    axes.set(xlim=(0, None), xlabel=f"σ ({units})")
