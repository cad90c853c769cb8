"""Standard deviations, spectra, length scales and balanced shares, from their moments."""

import numpy as np
import xarray as xr

from bstats.covariance.core.block import parameter
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import Bins, MeanSquare, variance
from bstats.covariance.core.sums import Moments
from bstats.geometry.space import Space
from bstats.variables import (
    Array,
)

Figures = dict[str, xr.Variable]


def has_spectrum(space: Space, name: str) -> bool:
    # On the sphere u and v are no scalar fields: they jump at the poles.
    return not space.describe(name).is_component or name in space.geometry.wind_variables


def statistics_of(space: Space, names: tuple[str, ...], by_row: tuple[str, ...]) -> list[Statistic]:
    statistics: list[Statistic] = [variance(name, "latitude") for name in by_row]
    for name in names:
        statistics.append(MeanSquare(name))
        if has_spectrum(space, name):
            statistics += [MeanSquare(name, of_gradient=True), variance(name, "wavenumber")]
    return statistics


def figures_from(
    source: str, space: Space, moments: Moments, names: tuple[str, ...], by_row: tuple[str, ...]
) -> Figures:
    figures: Figures = {}
    for name in names:
        level, variable = space.level_dim(name), space.describe(name)
        long_name, units = variable.long_name, variable.units
        variances = moments.mean(MeanSquare(name))
        figures |= standard_deviations(source, space, name, variances)
        if name in by_row:
            rows = moments.mean(variance(name, "latitude"))
            figures |= row_standard_deviations(source, space, name, rows)
        if has_spectrum(space, name):
            gradient = moments.mean(MeanSquare(name, of_gradient=True))
            figures[f"{source}_length_scale_{name}"] = parameter(
                (level,),
                np.sqrt(divide(2 * variances, gradient)) / 1e3,
                f"{source} length scale of {long_name}",
                "km",
            )
            figures[f"{source}_spectrum_{name}"] = parameter(
                (level, "band"),
                moments.mean(variance(name, "wavenumber")).T,
                f"{source} variance of {long_name} in each band",
                "1" if units == "1" else f"({units})^2",
            )
    return figures


def standard_deviations(source: str, space: Space, name: str, variances: Array) -> Figures:
    long_name, units = space.describe(name).long_name, space.describe(name).units
    title = f"{source} standard deviation of {long_name} over the domain"
    dims = (space.level_dim(name),)
    return {f"{source}_std_{name}": parameter(dims, np.sqrt(variances), title, units)}


def row_standard_deviations(source: str, space: Space, name: str, variances: Array) -> Figures:
    long_name, units = space.describe(name).long_name, space.describe(name).units
    title = f"{source} standard deviation of {long_name} along each row"
    dims = (space.level_dim(name), space.geometry.dims[0])
    return {f"{source}_row_std_{name}": parameter(dims, np.sqrt(variances.T), title, units)}


def explained_share(
    space: Space, name: str, bins: Bins, before: Moments, after: Moments
) -> tuple[str, xr.Variable]:
    whole, left = (moments.mean(variance(name, bins)).T for moments in (before, after))
    level, share = space.level_dim(name), divide(whole - left, whole)
    title = f"share of the variance of {space.describe(name).long_name} that is balanced"
    if bins == "domain":
        return f"explained_variance_{name}", parameter((level,), share[:, 0], title, "1")
    dims = (level, space.geometry.dims[0])
    return f"row_explained_variance_{name}", parameter(dims, share, f"{title}, by row", "1")
