"""The increment from one observation: a map, a cross-section and a profile."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bstats.formats.b_file import BLike, has_made_up_place, open_b
from bstats.geometry.space import Space
from bstats.output import PathLike
from bstats.variables import (
    WINDS,
    Array,
    Variable,
)

from . import axes as draw
from . import maps, style
from .figure_files import save_figure

# A response below this, in m/s or K for an increment of the size of σ, is rounding.
_NEGLIGIBLE = 1e-9
_BOUNDARY_LAYER = 85e3  # Pa
_PLACE: dict[str, Any] = {
    "color": "white",
    "markeredgecolor": style.INK,
    "marker": "o",
    "markersize": 4.5,
}


def plot_single_obs(b: BLike, result: xr.Dataset, path: PathLike) -> None:
    """Draw what `single_obs` gave for this B, to a PNG, PDF or SVG file."""
    dataset = open_b(b)
    increment = Increment(Space.from_dataset(dataset), result, not has_made_up_place(dataset))
    with style.styled():
        figure = increment.figure(titled=True)
    save_figure(figure, path)


@dataclass(frozen=True)
class Increment:
    """Unless it is `placed` on the Earth, its map has no coasts."""

    space: Space
    result: xr.Dataset
    placed: bool = True

    @property
    def observed(self) -> str:
        return self.result.attrs["observed_variable"]

    @property
    def variable(self) -> Variable:
        return self.space.describe(self.observed)

    @cached_property
    def shown(self) -> str:
        """The observed variable, or the form of it that the increment holds."""
        forms = reversed(self.space.table.forms_of(self.observed))
        return next(name for name in (self.observed, *forms) if name in self.result)

    @property
    def place(self) -> tuple[float, float]:
        return self.result.attrs["observed_latitude"], self.result.attrs["observed_longitude"]

    @cached_property
    def height(self) -> float:
        """Where the observation lies on the vertical axis."""
        heights, levels = draw.heights(self.space), np.array(self.space.levels.values)
        if self.variable.at_surface:
            return float(heights[-1])
        order = np.argsort(levels)
        value = self.result.attrs["observed_level_value"]
        return float(np.interp(value, levels[order], heights[order]))

    def level(self, name: str) -> int:
        return int(np.abs(draw.heights(self.space, name) - self.height).argmin())

    def field(self, name: str) -> Array:
        return self.result[name].values.reshape(self.space.shape(name))

    def responds(self, name: str) -> bool:
        if name not in self.result:
            return False
        attrs = self.result.attrs
        size = abs(attrs["closed_form"]) / (attrs["background_error"] or 1)
        floor = 0 if name == self.shown else _NEGLIGIBLE * size
        return bool(np.abs(self.result[name].values).max() > floor)

    @property
    def title(self) -> str:
        where = style.place(*self.place)
        if self.variable.at_surface:
            return f"{self.variable.symbol or self.observed} at {where}"
        level, attrs = self.level(self.shown), self.result.attrs
        words = attrs["observed_level"]
        if "hPa" not in words and draw.heights(self.space, self.shown)[level] == self.height:
            usual = draw.level_name(self.space, self.shown, level)
            words += f" ({usual})" * (usual != words)
        return f"{self.variable.symbol or self.observed} at {where}, {words}"

    @property
    def numbers(self) -> str:
        attrs = self.result.attrs
        factor, units = draw.units_for(self.space, self.observed, attrs["innovation"])

        def amount(key: str, form: str = ".3g") -> str:
            return format(factor * attrs[key], form).replace("-", "−")

        return (
            f"Innovation {amount('innovation')}, observation error {amount('error')}, background "
            f"error {amount('background_error')}. Increment: closed form "
            f"{amount('closed_form', '#.6g')}, solver {amount('solver', '#.6g')} ({units})"
        )

    @cached_property
    def view(self) -> maps.View:
        geometry, level = self.space.geometry, self.level(self.shown)
        mapped = self.field(self.mapped)[self.level(self.mapped)]
        radius = maps.reach(geometry, *self.place, mapped)
        if self.variable.is_component:
            speed = np.hypot(self.field("u")[level], self.field("v")[level])
            # The gyres lie beside the observation, and may reach far beyond its wind.
            near = maps.reach(geometry, *self.place, speed)
            radius = float(np.clip(0.6 * radius, 0.8 * near, 2 * near))
        return maps.View.around(geometry, *self.place, radius)

    @cached_property
    def mapped(self) -> str:
        """What the map shows in colour."""
        if not self.variable.is_component:
            return self.shown
        return "ps" if self.at_lowest_level and self.responds("ps") else "psi"

    @property
    def at_lowest_level(self) -> bool:
        """Whether the observation is on a lowest level that feels the ground."""
        space = self.space
        low = not space.levels.has_pressure or space.mean_pressure()[-1] > _BOUNDARY_LAYER
        return bool(low and self.level("u") == len(space.levels) - 1)

    def figure(self, titled: bool = False) -> Figure:
        heading = f"One observation of {style.plain(self.title)}\n" * titled + self.numbers
        if not self.responds(self.shown):
            figure = Figure((style.WIDTH, 1.0))
            why = "B has no variance there" if self.result.attrs["innovation"] else "as expected"
            figure.text(
                0.5, 0.5, f"{heading}\nThe increment is zero: {why}.", ha="center", va="center"
            )
            return figure
        deep = self._deep_variable()
        figure = Figure((style.WIDTH, 3.3 + 0.15 * titled), layout="constrained")
        panels = figure.subplots(
            1, 3 if deep else 2, width_ratios=(1, 1, 0.5) if deep else (1, 1.2)
        )
        self._map(panels[0])
        if deep:
            self._section(panels[1], deep)
            self._profile(panels[2], deep)
            panels[2].sharey(panels[1])
            panels[2].tick_params(labelleft=False)
        else:
            self._cut(panels[1])
        figure.suptitle(heading, size=8.5)
        return figure

    def _deep_variable(self) -> str | None:
        """What the cross-section shows, if anything has more than one level."""
        names = ("t", "u") if self.variable.at_surface else (self.shown,)
        return next((n for n in names if self.responds(n) and self.space.count(n) > 1), None)

    def _map(self, axes: Axes) -> None:
        name, view = self.mapped, self.view
        level = self.level(name)
        (values,) = view.scalar(self.field(name)[level][None], *np.meshgrid(view.x, view.y))
        self._shade(axes, name, view.x, view.y, values)
        view.frame(axes, self.placed)
        surface = self.space.describe(name).at_surface
        axes.set_title(style.symbol(name) if surface else draw.field_name(self.space, name, level))
        if self.responds("u"):
            self._arrows(axes)
        axes.plot(0, 0, **_PLACE)

    def _arrows(self, axes: Axes) -> None:
        u, v, level = self.field("u"), self.field("v"), self.level("u")
        if not (self.variable.is_component or self.variable.at_surface):
            # The thermal wind changes sign at a temperature observation, so look above or below.
            level = int((u**2 + v**2).max(axis=(1, 2)).argmax())
        elsewhere = level != self.level("u") or self.variable.at_surface
        where = f", {draw.level_name(self.space, 'u', level)}" * elsewhere
        self.view.arrows(axes, u[level], v[level], where)

    def _shade(self, axes: Axes, name: str, x: Array, y: Array, values: Array) -> None:
        factor, units = draw.units_for(self.space, name, values)
        scale = style.centred(factor * values)
        draw.shade(axes, x, y, factor * values, scale)
        style.colour_bar(axes, scale, f"{style.symbol(name)} ({units})", aspect=24)

    @property
    def _across(self) -> int:
        """The axis that the section runs along: across an observed wind, where its jet shows."""
        return 0 if self.variable.axis == "y" else 1

    def _along(self, name: str, distance: Array) -> Array:
        """A field on the line of the section, (levels, distances)."""
        x, y = (distance, 0 * distance) if self._across == 0 else (0 * distance, distance)
        if self.space.describe(name).is_component:
            return self.view.winds(self.field("u"), self.field("v"), x, y)[WINDS.index(name)]
        return self.view.scalar(self.field(name), x, y)

    def _distance_axis(self, axes: Axes) -> Array:
        distance = (self.view.x, self.view.y)[self._across]
        axes.set_xlim(distance[0], distance[-1])
        axes.set_xlabel(f"distance {self.view.directions[self._across]} (km)")
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
        return distance

    def _section(self, axes: Axes, name: str) -> None:
        distance, title = self._distance_axis(axes), style.symbol(name)
        self._shade(
            axes, name, distance, draw.heights(self.space, name), self._along(name, distance)
        )
        other = "t" if self.space.describe(name).is_component else "u"
        if self.responds(other) and self.space.count(other) >= draw.FEWEST_CONTOURED:
            values = self._along(other, distance)
            step = float(f"{np.abs(values).max() / 4:.1g}")
            if step:
                levels = step * np.array([n for n in range(-7, 8) if n])
                lines: dict[str, Any] = {"colors": style.INK, "linewidths": 0.6}
                axes.contour(distance, draw.heights(self.space, other), values, levels, **lines)
                units = style.typeset(self.space.describe(other).units)
                title += f"; lines: {style.symbol(other)} every {step:g} {units}"
        axes.plot(0, self.height, clip_on=False, zorder=5, **_PLACE)
        draw.level_axis(axes, self.space)
        draw.level_ticks(axes.yaxis, self.space)
        axes.set_title(title)

    def _profile(self, axes: Axes, name: str) -> None:
        values = self._along(name, np.zeros(1))[:, 0]
        factor, units = draw.units_for(self.space, name, values)
        draw.profile(axes, self.space, name, factor * values, clip_on=False)
        axes.axvline(0, color=style.GREY, linewidth=0.8)
        label = f"{style.symbol(name)} ({units})"
        axes.set(xlabel=label if len(label) <= style.LONGEST_UNITS else units, title="at the place")
        axes.locator_params(axis="x", nbins=3)
        axes.margins(x=0.12)

    def _cut(self, axes: Axes) -> None:
        distance = self._distance_axis(axes)
        values = self._along(self.shown, distance)[0]
        factor, units = draw.units_for(self.space, self.shown, values)
        axes.plot(distance, factor * values)
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.set(ylabel=f"{style.symbol(self.shown)} ({units})", title="through the place")
        draw.light_grid(axes)
