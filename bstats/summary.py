"""A B in a few numbers for each level."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .covariance.core.matrices import divide
from .covariance.core.sums import FEWEST_BLOCKS
from .covariance.uncertainty.error_bars import outlier_sentence
from .covariance.uncertainty.jackknife import CONFIDENCE
from .covariance.uncertainty.outliers import outlying_ratios
from .covariance.uncertainty.patchiness import has_variance
from .covariance.uncertainty.persistence import is_one_date
from .errors import BstatsError
from .extras import extras_notes, extras_of, table_of
from .extras.transforms import formula
from .formats.b_file import BLike, figures_of, notes_of, open_b, settings_of
from .variables import Array, Variable, form_of

ENOUGH_FOR_ERROR_BARS = f"{FEWEST_BLOCKS} dates or more, or one date with as many members"
# An extra is said to rest on few samples, or on few points, below these.
_FEW_SAMPLES, _SMALL_SHARE = 10, 0.2
_MOST_NAMED = 8

# JSON key: the prefix of the B file's variables.
_BY_LEVEL = {
    "sample_std": "sample_std",
    "implied_std": "implied_std",
    "explained_variance": "explained_variance",
    "sample_length_scale_km": "sample_length_scale",
    "implied_length_scale_km": "implied_length_scale",
    "kept_share": "kept_share",
}


def summarise(b: BLike, *, accuracy: float = 0.05) -> dict[str, Any]:
    """What `bstats show --json` prints. A list by level has None where a variable is absent.

    `accuracy` is the relative error of σ that `days_needed` is worked out for.
    """
    if not 1e-4 <= accuracy < 1:
        raise BstatsError(f"The accuracy is {accuracy:g}. Give a share, such as 0.05 for 5%.")
    dataset = open_b(b)
    attrs = dataset.attrs
    summary = {
        "model": attrs["model"],
        "samples": int(attrs.get("samples", 0)),
        "degrees_of_freedom": int(attrs.get("degrees_of_freedom", 0)),
        "geometry": attrs["geometry"],
        "truncation": int(attrs["truncation"]) if "truncation" in attrs else None,
        "variables": attrs["state_variables"].split(),
        "humidity": _humidity(attrs),
        "level_kind": attrs["level_kind"],
        "levels": dataset["level"].values.tolist(),
        "scaling": float(attrs["scaling"]),
    }
    for key, quantity in _BY_LEVEL.items():
        figures = figures_of(dataset, quantity)
        summary[key] = {name: _listed(dataset, quantity, name) for name in figures}
    summary |= _trust(dataset, accuracy) | {"extras": extras_in(dataset)}
    return summary | {"settings": settings_of(dataset), "notes": notes_in_full(dataset)}


def notes_in_full(dataset: xr.Dataset) -> list[str]:
    """The file's notes, with those on how its extras were sampled if it lacks them."""
    notes, sampled = notes_of(dataset), bool(figures_of(dataset, "sample_std"))
    more = extras_notes(extras_of(dataset.attrs)) if sampled else []
    return notes + [note for note in more if note not in notes]


def extras_in(dataset: xr.Dataset) -> dict[str, dict[str, Any]]:
    """`where_present` is None where the file does not say: it was not estimated by bstats."""
    table = table_of(dataset.attrs)

    def entry(row: Variable) -> dict[str, Any]:
        base = {"of": row.of, "units": table[row.family].units}
        is_known = row.where_present or f"sample_std_{row.name}" in dataset
        return row.attrs | {
            "at_surface": row.at_surface,
            "transform": base | {"power": row.power, "floor": row.floor} if row.transform else None,
            "where_present": row.where_present if is_known else None,
        }

    rows = (table[name] for name in dataset.attrs["state_variables"].split())
    return {row.name: entry(row) for row in rows if row.role == "extra"}


def extra_words(extra: dict[str, Any]) -> tuple[str, str]:
    """The transform of one of a summary's `extras`, and the points that its statistics are of."""
    points = {True: "only where present", False: "all points", None: "not known"}
    how = extra["transform"]
    taken = formula(how["of"], how["units"], how["power"], how["floor"]) if how else "none"
    return taken, points[extra["where_present"]]


def _counted(dataset: xr.Dataset, name: str, source: str = "sample") -> Array | bool:
    """The levels on which an extra has enough variance for its other figures to mean anything."""
    row, std = table_of(dataset.attrs)[name], dataset.get(f"{source}_std_{name}")
    return has_variance(row, std.values) if row.role == "extra" and std is not None else True


def _listed(dataset: xr.Dataset, quantity: str, name: str, side: str = "") -> list[float | None]:
    figure = dataset["_".join(filter(None, (quantity, side, name)))]
    source = "implied" if quantity.startswith("implied") else "sample"
    if not quantity.endswith("std") and not np.all(counted := _counted(dataset, name, source)):
        figure = figure.copy(data=np.where(counted, figure.values, np.array(None)))
    return by_level(dataset, figure)


def _humidity(attrs: dict[Any, Any]) -> str | None:
    """The form that B holds, as the models' option names it."""
    form = form_of("q", attrs["state_variables"].split())
    return "pseudo_rh" if form == "rh" and attrs.get("rh_form") == "pseudo" else form


def by_level(dataset: xr.Dataset, figure: xr.DataArray) -> list[float | None]:
    values = figure.values.tolist()
    if not str(dim := figure.dims[0]).endswith("_level"):
        return values
    known = dict(zip(dataset[dim].values.tolist(), values, strict=True))
    return [known.get(level) for level in dataset["level"].values.tolist()]


def _trust(dataset: xr.Dataset, accuracy: float) -> dict[str, Any]:
    def scalars(quantity: str) -> dict[str, float]:
        return {name: float(figure) for name, figure in figures_of(dataset, quantity).items()}

    intervals = {
        key: {
            name: {side: _listed(dataset, quantity, name, side) for side in ("lower", "upper")}
            for name in figures_of(dataset, f"{quantity}_lower")
        }
        for key, quantity in _BY_LEVEL.items()
    }
    correlations, sizes = scalars("serial_correlation"), scalars("effective_samples")
    if is_one_ensemble(dataset):
        # Files of the first release took the members for a series.
        correlations, sizes = {}, dict.fromkeys(sizes, float(dataset.sizes["sample"]))
    return {
        "confidence": CONFIDENCE,
        "intervals": {key: found for key, found in intervals.items() if found},
        "serial_correlation": correlations,
        "effective_samples": sizes,
        "carrying_samples": scalars("carrying_samples"),
        "carrying_share": scalars("carrying_share"),
        "days_needed": _days_needed(dataset, accuracy) if "sampled_days" in dataset else None,
        "outlying_dates": list(outliers_of(dataset)),
    }


def is_one_ensemble(dataset: xr.Dataset) -> bool:
    """Whether B's samples are the members of one date."""
    return "valid_time" in dataset and is_one_date(dataset["valid_time"].values)


def outliers_of(dataset: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Files of the first release also list samples that stand out in a variable that B lacks.

    Such a sample counts if it stands out in the size of one of B's own, over all levels.
    """
    own = dataset.attrs["state_variables"].split()
    sizes = {
        name: size for name, size in figures_of(dataset, "relative_rms").items() if name in own
    }
    ratios = {
        name: outlying_ratios(size.values[:, None] ** 2)[:, 0] for name, size in sizes.items()
    }
    for found in json.loads(dataset["outlying"].attrs["findings"]) if "outlying" in dataset else ():
        odd = {
            name: float(r[found["sample"]]) for name, r in ratios.items() if r[found["sample"]] != 1
        }
        if found["variable"] in own:
            yield {"member": None, "variables": list({found["variable"]: 0} | odd)} | found
        elif name := next(iter(odd), None):
            instead = {"variable": name, "level": None, "rms_ratio": odd[name]}
            yield found | instead | {"member": None, "variables": list(odd)}


def _days_needed(dataset: xr.Dataset, accuracy: float) -> dict[str, Any]:
    """Further days for σ over the domain, and along the median row, at the worst level."""
    days = float(dataset["sampled_days"])
    result: dict[str, Any] = {"accuracy": accuracy, "sampled_days": days}
    for key, quantity in ("more_days", "sample_std"), ("more_days_by_row", "sample_row_std"):
        result[key] = {}
        for name, lower in figures_of(dataset, f"{quantity}_lower").items():
            std, upper = dataset[f"{quantity}_{name}"], dataset[f"{quantity}_upper_{name}"]
            growth = _growth(std.values, lower.values, upper.values, accuracy)
            by_levels = np.median(growth.reshape(len(growth), -1), axis=1)
            worst = (by_levels * _counted(dataset, name)).max()
            if not math.isfinite(days * worst):
                raise BstatsError(
                    f"This B is damaged: sampled_days, {std.name} or its error bars are not "
                    "finite. Estimate it again."
                )
            result[key][name] = max(0, math.ceil(days * (worst - 1)))
    return result


def _growth(std: Array, lower: Array, upper: Array, accuracy: float) -> Array:
    """The factor x on the archive's length with bias / x + margin / √x = accuracy."""
    bias = np.abs(divide(np.sqrt(lower * upper) - std, std))
    margin = divide(upper - lower, upper + lower)
    return ((margin + np.sqrt(margin**2 + 4 * accuracy * bias)) / (2 * accuracy)) ** 2


def trust_sentences(summary: dict[str, Any]) -> list[str]:
    """What a summary says of the sample's size and quality, in words."""
    sentences = []
    if summary["serial_correlation"]:
        sizes, correlations = summary["effective_samples"], summary["serial_correlation"]
        sentences.append(
            f"Successive samples correlate at {_span(correlations, '.2f')}, so the "
            f"{summary['samples']} are worth {_span(sizes, '.0f')} independent ones."
        )
    elif summary["effective_samples"]:
        sentences.append("The samples are the members of one date, and are taken as independent.")
    elif summary["samples"]:
        sentences.append(f"There are no error bars: they need {ENOUGH_FOR_ERROR_BARS}.")
    if needed := summary["days_needed"]:
        extras = [name for name in needed["more_days"] if name in summary["extras"]]
        usual = [name for name in needed["more_days"] if name not in extras]
        sentences.append(
            f"The samples cover {needed['sampled_days']:g} days. To know σ within "
            f"{100 * needed['accuracy']:g}% at every level takes {_more(needed, usual or extras)}."
            + f" For the extra variables it takes {_more(needed, extras)}."
            * bool(usual and extras)
        )
    outliers = [outlier_sentence(finding) for finding in summary["outlying_dates"]]
    return [*sentences, *_few_carriers(summary), *outliers]


def fewest_carrying(summary: dict[str, Any]) -> float:
    """With fewer samples in effect, an extra is known less well than the other variables."""
    return min(_FEW_SAMPLES, summary["samples"] / 2)


def _few_carriers(summary: dict[str, Any]) -> Iterator[str]:
    def named(values: dict[str, float], bound: float, factor: float, unit: str) -> str:
        few = sorted((name for name in values if values[name] < bound), key=values.__getitem__)
        text = ", ".join(
            f"{name} ({factor * values[name]:.2g}{unit})" for name in few[:_MOST_NAMED]
        )
        return text + f" and {len(few) - _MOST_NAMED} more" * (len(few) > _MOST_NAMED)

    if few := named(summary["carrying_samples"], fewest_carrying(summary), 1, " in effect"):
        yield f"Few of the {summary['samples']} samples carry the variance of {few}."
    if few := named(summary["carrying_share"], _SMALL_SHARE, 100, "%"):
        yield f"A small share of the area carries the variance of {few}."


def _more(needed: dict[str, Any], names: list[str]) -> str:
    whole, by_row = (
        _days({name: days for name, days in needed[key].items() if name in names})
        for key in ("more_days", "more_days_by_row")
    )
    return f"{whole} over the domain, and {by_row} along a typical row of the grid"


def _span(values: dict[str, float], style: str) -> str:
    low, high = (format(extreme(values.values()), f"z{style}") for extreme in (min, max))
    return low if low == high else f"{low} to {high}"


def _days(more: dict[str, int]) -> str:
    days, name = max(((days, name) for name, days in more.items()), default=(0, ""))
    return f"about {days} more days (for {name})" if days else "no more days"
