"""A B in a few numbers for each level."""

from typing import Any

import xarray as xr

from .formats.b_file import BLike, figures_of, notes_of, open_b, settings_of

# JSON key: the prefix of the B file's variables.
_BY_LEVEL = {
    "sample_std": "sample_std",
    "implied_std": "implied_std",
    "explained_variance": "explained_variance",
    "sample_length_scale_km": "sample_length_scale",
    "implied_length_scale_km": "implied_length_scale",
    "kept_share": "kept_share",
}


def summarise(b: BLike) -> dict[str, Any]:
    """What `bstats show --json` prints. A list by level has None where a variable is absent."""
    dataset = open_b(b)
    attrs = dataset.attrs
    summary = {
        "model": attrs["model"],
        "samples": int(attrs.get("samples", 0)),
        "degrees_of_freedom": int(attrs.get("degrees_of_freedom", 0)),
        "geometry": attrs["geometry"],
        "truncation": int(attrs["truncation"]) if "truncation" in attrs else None,
        "variables": attrs["state_variables"].split(),
        "level_kind": attrs["level_kind"],
        "levels": dataset["level"].values.tolist(),
        "scaling": float(attrs["scaling"]),
    }
    for key, quantity in _BY_LEVEL.items():
        figures = figures_of(dataset, quantity)
        summary[key] = {name: by_level(dataset, figure) for name, figure in figures.items()}
    return summary | {"settings": settings_of(dataset), "notes": notes_of(dataset)}


def by_level(dataset: xr.Dataset, figure: xr.DataArray) -> list[float | None]:
    values = figure.values.tolist()
    if figure.dims != ("humidity_level",):
        return values
    known = dict(zip(dataset["humidity_level"].values.tolist(), values, strict=True))
    return [known.get(level) for level in dataset["level"].values.tolist()]
