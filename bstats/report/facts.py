"""What a B was made from, in words and tables."""

import json
import re
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.blocks import kind_of
from bstats.covariance.core.chain import Chain
from bstats.covariance.uncertainty.patchiness import has_variance
from bstats.errors import BstatsError
from bstats.formats.b_file import figures_of, has_made_up_place, settings_of
from bstats.geometry.space import Space
from bstats.summary import extra_words, extras_in, summarise, trust_sentences

from . import choice, style
from .drawing import drawing_of

# The quantity in the B file: its heading, and its format.
_COLUMNS = {
    "sample_std": ("sample σ", "#.3g"),
    "implied_std": ("implied σ", "#.3g"),
    "sample_length_scale": ("sample L", ".0f"),
    "implied_length_scale": ("implied L", ".0f"),
    "explained_variance": ("balanced", "z.0%"),
    "kept_share": ("kept", ".0%"),
}
_MOST_LISTED = 10
_LONGEST_NAME = 70
# Lengths below this get a decimal.
_SHORT_KILOMETRES = 50


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


def facts(dataset: xr.Dataset, chain: Chain) -> dict[str, str]:
    space, attrs = chain.space, dataset.attrs
    found = {
        "Model": f"{attrs['model']}: {' ← '.join(_words(kind_of(b)) for b in chain.blocks)}",
        "Variables": ", ".join(
            name if name in space.extra_variables else space.long_name(name)
            for name in chain.variables
        ),
        "Domain": drawing_of(space.geometry).domain,
        "Levels": _levels(chain),
        "Samples": _samples(dataset),
        "Scaling": f"variances × {chain.scaling:g}" if chain.scaling != 1 else "none",
    }
    if has_made_up_place(dataset):
        found["Domain"] += ". The imported file has no grid, so this place is made up."
    if space.humidity_levels and space.humidity_levels != space.levels:
        found["Levels"] += f" Humidity lies on {len(space.humidity_levels)} of them."
    if (shown := choice.detailed_extras(space)) != space.extra_variables:
        found["Figures"] = (
            "Every extra variable has its profiles of σ and L, its vertical correlations and its "
            f"table. The other figures are of {', '.join(shown)} alone."
        )
    return found | {"Written by": str(attrs.get("source", "an unknown version"))}


def full_name(space: Space, name: str) -> str:
    long_name = space.long_name(name)
    if name not in space.extra_variables or long_name == name:
        return long_name
    return f"{name}, {textwrap.shorten(long_name, _LONGEST_NAME, placeholder='…')}"


def extras(dataset: xr.Dataset, space: Space) -> Table:
    """What each extra variable is, and what its statistics rest on."""
    rows = []
    for name, extra in extras_in(dataset).items():
        std = dataset.get(f"implied_std_{name}")
        levels = "surface" if extra["at_surface"] else str(space.count(name))
        if (
            std is not None
            and not (varying := has_variance(space.describe(name), std.values)).all()
        ):
            levels = f"{varying.sum()} of {levels}" if varying.any() else "none"
        samples, share = (dataset.get(f"carrying_{key}_{name}") for key in ("samples", "share"))
        carriers = ["–"] * 2
        if samples is not None and share is not None:
            carriers = [f"{samples.item():.1f}", f"{100 * share.item():.3g}%"]
        units = style.typeset(extra["units"]) or "1"
        rows.append([name, extra["long_name"], units, *extra_words(extra), levels, *carriers])
    header = ["name", "what it is", "units", "transform", "statistics", "levels that vary"]
    return Table("Extra variables", [*header, "samples", "area"], rows)


def settings(dataset: xr.Dataset) -> dict[str, str]:
    return {name: _as_text(value) for name, value in _flat(settings_of(dataset)).items()}


def _flat(values: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": item for inner, item in _flat(value).items()}
        elif value is not None and value != []:
            flat[name] = value
    return flat


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return _some([_as_text(item) for item in value])
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _some(items: list[str]) -> str:
    if len(items) <= _MOST_LISTED:
        return ", ".join(items)
    return f"{', '.join(items[:2])}, …, {items[-1]} ({len(items)} in all)"


def _words(name: str) -> str:
    return name.replace("_", " ")


def _levels(chain: Chain) -> str:
    levels = chain.space.levels
    values = _some([f"{value:g}" for value in levels.values]).partition(" (")[0]
    units = "" if levels.units == "1" else f" {levels.units}"
    text = f"{len(levels)} {levels.kind} level{'s' * (len(levels) > 1)}: {values}{units}."
    if levels.kind in ("sigma", "hybrid"):
        surface = chain.space.mean_pressure("ps")[0] / 100
        text += f" Figures show their pressure over a surface at {surface:.0f} hPa."
    return text


def _samples(dataset: xr.Dataset) -> str:
    try:
        summary = summarise(dataset)
    except BstatsError as error:
        # The page must still show the verdict on a damaged file.
        return str(error)
    if not summary["samples"]:
        return "none: this B was not estimated from samples by bstats"
    dof = summary["degrees_of_freedom"]
    text = f"{summary['samples']}, with {dof} degree{'s' * (dof != 1)} of freedom"
    times = sorted({str(time) for time in np.ravel(dataset.get("valid_time", []))})
    if times and all(re.match(r"\d+-\d+-\d+", time) for time in times):
        first, last = (time[:16].replace("T", " ") for time in (times[0], times[-1]))
        text += (
            f", valid at {first}"
            if first == last
            else f", valid at {len(times)} times from {first} to {last}"
        )
    return " ".join([f"{text}.", *trust_sentences(summary)])


def tables(dataset: xr.Dataset, chain: Chain) -> list[Table]:
    """The figures of each variable by level, with the surface variables last."""
    stds = figures_of(dataset, "implied_std")
    names = sorted(stds, key=lambda name: chain.space.describe(name).at_surface)
    return [_table(dataset, chain.space, name) for name in names]


def _table(dataset: xr.Dataset, space: Space, name: str) -> Table:
    levels, std = space.levels_of(name), dataset[f"implied_std_{name}"].values
    factor, units = style.in_units(std, space.describe(name).units)
    columns = {"level": [f"{value:g}" for value in levels.values] if levels else ["surface"]}
    for quantity, (heading, form) in _COLUMNS.items():
        if (stored := f"{quantity}_{name}") in dataset:
            is_std = quantity.endswith("std")
            values = dataset[stored].values * (factor if is_std else 1)
            # Where there is no variance, there is no length and nothing to take a share of.
            known = np.isfinite(values) & (is_std | has_variance(space.describe(name), std))
            short = (
                quantity.endswith("length_scale")
                and values[known].max(initial=0) < _SHORT_KILOMETRES
            )
            cells = [format(value, ".1f" if short else form).removesuffix(".") for value in values]
            if quantity == "explained_variance" and f"{quantity}_lower_{name}" in dataset:
                margins = values - dataset[f"{quantity}_lower_{name}"].values
                cells = [f"{100 * v:z.0f} ± {m:.0%}" for v, m in zip(values, margins, strict=True)]
            columns[heading] = np.where(known, cells, "–").tolist()
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(f"{full_name(space, name)} ({units})", list(columns), rows)
