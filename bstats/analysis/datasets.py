"""Increments on B's own grid, as xarray datasets."""

import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.variables import Fields


def with_derived(chain: Chain, increment: Fields) -> Fields:
    """B's variables, with ψ, χ, q and ps where they follow linearly about the mean state."""
    space, fields = chain.space, dict(increment)
    if chain.has_winds:
        potentials = space.geometry.potentials(fields["u"], fields["v"])
        fields["psi"], fields["chi"] = map(space.geometry.to_grid, potentials)
    if "lnps" in fields:
        fields["ps"] = space.mean("ps")[..., None] * fields["lnps"]
    if space.q_slopes(increment):
        fields["q"] = space.change_of_q(increment)
    return {name: fields[name] for name in space.table if name in fields}


def on_b_grid(chain: Chain, fields: Fields, what: str, leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Fields (*leading, levels, rows, columns) with B's coordinates. `what` starts long names."""
    space = chain.space
    dataset = space.to_dataset()
    dataset = dataset.drop_vars([name for name in dataset if str(name).startswith("mean_")])
    del dataset.attrs["variables"]
    for name, field in fields.items():
        row = space.describe(name)
        long_name = space.long_name(name)
        if row.is_component and not space.geometry.is_global:
            long_name = f"wind along the grid's {row.axis} axis"
        attrs = {"long_name": f"{what} {long_name}", "units": row.units}
        variable = xr.Variable(
            (*leading, space.level_dim(name), *space.geometry.dims), field, attrs
        )
        dataset[name] = variable.squeeze("surface") if row.at_surface else variable
    return dataset
