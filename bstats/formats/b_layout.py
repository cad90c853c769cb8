"""Whether the arrays of a B still lie as they were written. Blocks know them by position alone."""

import json
from collections.abc import Iterable

import numpy as np
import xarray as xr

from bstats.constants import STANDARD_PRESSURE
from bstats.errors import BstatsError
from bstats.geometry.space import Space, geometry_of

_AXES = ("level", "humidity_level", "band", "latitude", "longitude", "x", "y")
_CURE = "Use the file as bstats wrote it, or make another with --levels, --box or --truncation."


def layout_of(dataset: xr.Dataset, parameters: Iterable[str]) -> str:
    """The sizes, the order of the levels and the parameters' axes, as JSON."""
    dims = {name: dataset.variables[name].dims for name in parameters}
    levels = {dim: dataset[dim].values.tolist() for dim in Space.from_dataset(dataset).level_axes}
    used = {*_AXES, *levels, *(dim for own in dims.values() for dim in own)}
    sizes = {dim: size for dim, size in dataset.sizes.items() if dim in used}
    return json.dumps({"sizes": sizes, "levels": levels, "dims": dims})


def check_layout(name: str, dataset: xr.Dataset) -> None:
    """Files of the first release have no record of their layout, but must agree with themselves."""
    fault = _against_record(dataset) or _of_grid(dataset) or _of_levels(dataset)
    if fault := fault or _of_figures(dataset):
        raise BstatsError(f"{name} was cut or reordered after it was written: {fault}. {_CURE}")


def _against_record(dataset: xr.Dataset) -> str | None:
    if "layout" not in dataset.attrs:
        return None
    layout = json.loads(dataset.attrs["layout"])
    for dim, size in layout["sizes"].items():
        # A parameter that is gone is named when it is asked for.
        if (found := dataset.sizes.get(dim, size * (dim not in _AXES))) != size:
            return f"its {dim} has {found} entries, and had {size}"
    for dim, values in layout["levels"].items():
        if (np.argsort(dataset[dim].values) != np.argsort(values)).any():
            return f"its {dim} is in another order"
    for name, dims in layout["dims"].items():
        if name in dataset and (found := list(dataset.variables[name].dims)) != dims:
            return f"{name} has the axes {found}, and had {dims}"
    return None


def _of_grid(dataset: xr.Dataset) -> str | None:
    for axis in {"x", "y"} & set(dataset.dims):
        steps = np.diff(dataset[axis].values)
        if not (steps.size and steps.min() > 0 and np.allclose(steps, steps[0], rtol=0.1)):
            return f"its {axis} does not rise in even steps"
    geometry = geometry_of(dataset)
    if geometry.is_global:
        for axis in geometry.dims:
            given, own = dataset[axis].values, geometry.to_dataset()[axis].values
            if given.shape != own.shape or not np.allclose(given, own, rtol=0, atol=1e-3):
                return f"its {axis} is not that of {geometry}, which rises"
    if "band" in dataset.coords:
        bands = geometry.wavenumbers
        if not np.array_equal(dataset["band"].values, np.arange(bands.size)):
            return f"its bands are not the {bands.size} of its grid, in order"
        if "wavenumber" in dataset and not np.allclose(dataset["wavenumber"], bands, 1e-4, 0):
            return "its bands are not those of its grid"
    return None


def _of_levels(dataset: xr.Dataset) -> str | None:
    for dim, size in dataset.sizes.items():
        own = str(dim).removeprefix("predictor_").removeprefix("other_")
        if dataset.sizes.get(own, size) != size:
            return f"its {own} has {dataset.sizes[own]} entries, and its {dim} {size}"
        labelled = own != dim and own in dataset.coords and dim in dataset.coords
        if labelled and not np.array_equal(dataset[dim].values, dataset[own].values):
            return f"its {own} and its {dim} differ"
    if not np.isin(dataset.get("humidity_level", []), dataset["level"]).all():
        return "it has humidity on levels that it lacks"
    space = Space.from_dataset(dataset)
    for levels in space.level_axes.values():
        if levels.has_pressure and (np.diff(levels.pressure(STANDARD_PRESSURE)) < 0).any():
            return "its levels do not run from the top down"
    return None


def _of_figures(dataset: xr.Dataset) -> str | None:
    """These have the levels first in every B, so they tell of one that was transposed whole."""
    for name, variable in dataset.variables.items():
        is_figure = str(name).startswith(("mean_", "sample_row_std_", "implied_row_std_"))
        if is_figure and variable.ndim == 2 and variable.dims[0] in ("latitude", "y"):
            return f"{name} has the axes {list(variable.dims)}, and had them the other way round"
    return None
