"""Increments on B's own grid, as xarray datasets."""

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.variables import (
    VARIABLES,
    Fields,
    describe,
    form_of,
)

from .humidity import humidity_slopes


def with_derived(chain: Chain, increment: Fields) -> Fields:
    """B's variables, with ψ, χ, q and ps where they follow linearly about the mean state."""
    space, fields = chain.space, dict(increment)
    if chain.has_winds:
        potentials = space.geometry.potentials(fields["u"], fields["v"])
        fields["psi"], fields["chi"] = map(space.geometry.to_grid, potentials)
    if "lnps" in fields:
        fields["ps"] = space.mean("ps")[..., None] * fields["lnps"]
    form = form_of("q", chain.variables)
    if form == "lnq" and (space.levels.has_pressure or "q" in space.mean_state):
        fields["q"] = space.mean("q").clip(0)[..., None] * fields["lnq"]
    elif form == "rh" and space.levels.has_pressure:
        humid = space.level_indices("q")
        means = space.mean("q"), space.mean("t")[humid]
        pressure = space.levels.pressure(space.mean("ps")[0])[humid]
        slopes = humidity_slopes("q", "rh", *means, pressure)[1]
        changes = {"rh": fields["rh"]}
        if "t" in fields:
            changes["t"] = fields["t"][humid]
        if "ps" in fields:
            changes["pressure"] = space.levels.coefficients()[1][humid, None, None] * fields["ps"]
        parts = (slopes[name][..., None] * change for name, change in changes.items())
        fields["q"] = sum(parts, np.zeros(space.shape("q")))
    return {name: fields[name] for name in VARIABLES if name in fields}


def on_b_grid(chain: Chain, fields: Fields, what: str, leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Fields (*leading, levels, rows, columns) with B's coordinates. `what` starts long names."""
    space = chain.space
    dataset = space.to_dataset()
    dataset = dataset.drop_vars([name for name in dataset if str(name).startswith("mean_")])
    del dataset.attrs["variables"]
    for name, field in fields.items():
        row = describe(name)
        long_name = row.long_name
        if row.is_component and not space.geometry.is_global:
            long_name = f"wind along the grid's {row.axis} axis"
        attrs = {"long_name": f"{what} {long_name}", "units": row.units}
        variable = xr.Variable(
            (*leading, space.level_dim(name), *space.geometry.dims), field, attrs
        )
        dataset[name] = variable.squeeze("surface") if row.at_surface else variable
    return dataset
