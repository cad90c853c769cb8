"""The look that all figures share: panels, colours and units.

Figures are made without pyplot, so they need no screen and leave a user's own figures alone.
Draw inside `with styled():`.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from bstats.covariance.uncertainty.jackknife import CONFIDENCE
from bstats.units import UNKNOWN_UNITS
from bstats.variables import (
    INNER_VARIABLES,
    VARIABLES,
    Array,
)

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
INK, GREY, NO_VALUE = "#1c2430", "#8a93a0", "#d9dce1"
SAMPLE: dict[str, Any] = {"color": INK, "label": "sample"}
IMPLIED: dict[str, Any] = {"color": COLOURS[1], "linestyle": "--", "label": "implied by B"}
INTERVAL: dict[str, Any] = {
    "color": GREY,
    "alpha": 0.3,
    "linewidth": 0,
    "label": f"{CONFIDENCE:.0%} interval",
}

WIDTH = 9.6  # inches
DPI = 170
_HANDLE_WIDTH, _LETTER_WIDTH = 0.55, 0.07  # inches, in a legend
# In letters: what the narrowest panel has room for.
LONGEST_LABEL, LONGEST_UNITS, _LONGEST_SYMBOL = 28, 22, 16

_SETTINGS = {
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    # A fixed title position spares matplotlib a measurement of every tick.
    "axes.titley": 1.0,
    "axes.titlepad": 5,
    "axes.labelsize": 8.5,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 3,
    "figure.constrained_layout.wspace": 0.04,
    "figure.constrained_layout.w_pad": 0.06,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "pdf.fonttype": 42,
    **{f"{axis}tick.color": GREY for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.labelsize": 8 for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
}
_FACTOR = r"(?:[A-Za-zµμ°]+|%)(?:\^?-?\d+)?"
_PRODUCT = rf"(?:1|{_FACTOR}(?: {_FACTOR})*)"
_POWER = rf"(?:{_PRODUCT}|\({_PRODUCT}\)(?:\^\d)?)"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Plate:
    """A figure of the report. `name` is its file's, and `caption` says what to look for."""

    name: str
    title: str
    caption: str
    figure: Figure


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def panels(
    count: int, columns: int = 3, height: float = 2.5, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels in even rows, each row `height` inches high."""
    rows = math.ceil(count / columns)
    across = math.ceil(count / rows)
    width = WIDTH if across == columns else min(WIDTH, 2.6 + 3.0 * across)
    figure = Figure((width, rows * height + 0.3), layout="constrained")
    axes = list(figure.subplots(rows, across, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def legend(figure: Figure) -> None:
    """One legend above the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        widest = _HANDLE_WIDTH + _LETTER_WIDTH * np.mean(list(map(len, entries)))
        columns = min(len(entries), 6, max(int(figure.get_figwidth() / widest), 1))
        figure.legend(
            list(entries.values()), list(entries), loc="outside upper center", ncols=columns
        )


def series(index: int) -> dict[str, Any]:
    """The line of one among several, which differs from its neighbours in grey print too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def plain(text: str, longest: int | None = None) -> str:
    """A user's text on one line, with no formula and no letter that the font lacks."""
    font = get_font(findfont(FontProperties()))
    letters = (
        c if c.isprintable() and font.get_char_index(ord(c)) else "?"
        for c in " ".join(text.split())
    )
    text = "".join(letters)
    if longest and len(text) > longest:
        # Like names differ at either end.
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def symbol(name: str) -> str:
    """An extra variable has none but its name."""
    row = VARIABLES.get(name) or INNER_VARIABLES.get(name)
    return (row.symbol or name) if row else plain(name, _LONGEST_SYMBOL)


def place(latitude: float, longitude: float) -> str:
    return f"{latitude_name(latitude)} {longitude_name(longitude)}"


def latitude_name(latitude: float) -> str:
    degrees = round(float(latitude), 2)
    return f"{abs(degrees):g}°" + ("N" if degrees > 0 else "S" if degrees < 0 else "")


def longitude_name(longitude: float) -> str:
    degrees = round((float(longitude) + 180) % 360 - 180, 2)
    side = "" if abs(degrees) in (0, 180) else "E" if degrees > 0 else "W"
    return f"{abs(degrees):g}°{side}"


def typeset(units: str, power: int = 1) -> str:
    """Units as in print, raised to a power: "K / (m2 s-2)" becomes "K m⁻² s²", and "1" nothing.

    An archive's units may be any text, which is left as it is.
    """
    if UNKNOWN_UNITS in units.split() or not re.fullmatch(f"{_POWER}(?: / {_POWER})?", units):
        text = "unknown units" if units == UNKNOWN_UNITS else units
        return text if power == 1 else f"({text}){str(power).translate(_SUPERSCRIPTS)}"
    factors: list[tuple[str, int]] = []
    for sign, part in zip((1, -1), units.split("/", 1), strict=False):
        inner, _, outer = part.partition(")^")
        for base, digits in re.findall(r"([A-Za-zµμ°]+|%)\^?(-?\d*)", inner):
            exponent = sign * power * int(outer or 1) * int(digits or 1)
            # Only a division cancels, so that kg kg⁻¹ stays as it is.
            if sign < 0 and (same := [factor for factor in factors if factor[0] == base]):
                factors.remove(same[0])
                exponent += same[0][1]
            factors.append((base, exponent))
    return " ".join(b + str(e).translate(_SUPERSCRIPTS) * (e != 1) for b, e in factors if e)


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def in_units(values: ArrayLike, units: str) -> tuple[float, str]:
    """A factor that makes these values short numbers, and the units that they are then in."""
    largest = _largest(values)
    text = typeset(units)
    if not largest or 0.02 <= largest < 1e4:
        return 1.0, text or "dimensionless"
    exponent = 3 * math.floor(math.log10(largest * 5) / 3)
    times = "× " * text[:1].isdigit()
    return 10.0**-exponent, f"{power_of_ten(exponent)} {times}{text}".strip()


def log_ticks(axis: Axis) -> None:
    """Plain labels for an axis that is already logarithmic and has its limits."""
    low, high = sorted(axis.get_view_interval())
    steps = (1, 2, 5) if high / low < 150 else (1,)

    def label(value: float, _: int) -> str:
        return f"{value:g}" if 5e-3 < value < 2e4 else _scientific(value)

    axis.set_major_locator(LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter(FuncFormatter(label))
    axis.set_minor_locator(NullLocator())


def _scientific(value: float) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    return f"{digit}×".removeprefix("1×") + power_of_ten(int(exponent))


@dataclass(frozen=True)
class Scale:
    """Steps of colour between `edges`. `ticks` are the edges to label, where not the usual."""

    edges: Array
    colours: str
    extend: str = "neither"
    ticks: tuple[float, ...] = ()

    @property
    def style(self) -> dict[str, Any]:
        """The arguments that give `pcolormesh` or `contourf` this scale."""
        steps = len(self.edges) - 1
        return {"cmap": self._colour_map(steps), "norm": BoundaryNorm(self.edges, steps)}

    def _colour_map(self, steps: int) -> Colormap:
        source = matplotlib.colormaps[self.colours]
        listed = ListedColormap(source(np.linspace(0.1, 0.9, steps)))
        return listed.with_extremes(under=source(0.0), over=source(1.0), bad=NO_VALUE)


def centred(values: ArrayLike) -> Scale:
    """Blue through white to red, with zero in the middle of the white step."""
    largest = _largest(values) or 1.0
    step = float(np.diff(MaxNLocator(8, steps=[1, 2, 2.5, 4, 5, 10]).tick_values(0, largest))[0])
    count = math.ceil(largest / step - 0.5 - 1e-9)
    ticks = step * 2 * np.arange(-(count // 2), count // 2 + 1)
    return Scale(step * (np.arange(-count, count + 2) - 0.5), "RdBu_r", ticks=tuple(ticks))


def up_to_one(shares: ArrayLike) -> Scale:
    """Light to dark over the range of some shares, which ends at one."""
    least = float(np.clip(np.nanmin(np.asarray(shares, float)), 0, 0.9))
    edges = np.asarray(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(least, 1))
    return Scale(edges, "YlGnBu", "max", tuple(edges[::-2]))


def from_zero(values: ArrayLike) -> Scale:
    """Light to dark, for what cannot be negative."""
    edges = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(0, _largest(values) or 1.0)
    return Scale(np.asarray(edges), "YlGnBu", ticks=tuple(edges[::2]))


SHARE = Scale(np.linspace(0, 1, 11), "YlGnBu", ticks=(0, 0.2, 0.4, 0.6, 0.8, 1))
_RATIOS = np.array([1.05, 1.15, 1.25, 1.5, 2])
RATIO = Scale(
    np.concatenate([1 / _RATIOS[::-1], _RATIOS]), "RdBu_r", "both", (0.5, 0.8, 1, 1.25, 2)
)


def colour_bar(axes: Axes | Sequence[Axes], scale: Scale, label: str, **place: Any) -> None:
    group = [axes] if isinstance(axes, Axes) else list(axes)
    place = {"pad": 0.02, "aspect": 18} | place
    bar = group[0].figure.colorbar(
        ScalarMappable(**scale.style),
        ax=group,
        label=label,
        extend=scale.extend,
        ticks=scale.ticks or None,
        format=FuncFormatter(lambda value, _: f"{value:.4g}".replace("-", "−")),
        **place,
    )
    bar.minorticks_off()


def _largest(values: ArrayLike) -> float:
    sizes = np.abs(np.asarray(values, float))
    return float(sizes[np.isfinite(sizes)].max(initial=0))
