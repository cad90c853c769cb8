"""The power transform of an extra variable x: (max(x, floor)^p − 1) / p, and for p = 0 its log."""

from dataclasses import replace

import numpy as np

from bstats.variables import Array, Variable


def transformed_row(row: Variable, power: float, floor: float) -> Variable:
    """It has a name of its own, as lnq has, since its values and units are not the variable's."""
    how = f"power {power:g}" if power else "logarithm"
    return replace(
        row,
        name=f"{'pow' if power else 'ln'}_{row.name}",
        long_name=f"{how} of {row.long_name}",
        units="1",
        transform="power",
        of=row.name,
        is_amount=False,
        power=power,
        floor=floor,
    )


def formula(name: str, units: str, power: float, floor: float) -> str:
    x = f"max({name}, {floor:g} {units})"
    return f"({x}^{power:g} − 1) / {power:g}" if power else f"ln {x}"


def as_option(row: Variable) -> str:
    """What asks for this transform on the command line."""
    return f"--transform {row.of}={row.power:g}:{row.floor:g}"


def transformed(row: Variable, values: Array) -> Array:
    """In double precision: the differences of a small power lie in its last digits."""
    logarithm = np.log(np.maximum(values, row.floor, dtype=float))
    return np.expm1(row.power * logarithm) / row.power if row.power else logarithm


def slope_of(row: Variable, values: Array) -> Array:
    """The derivative of x by its transform. Under the floor it is that at the floor."""
    return np.maximum(values, row.floor) ** (1 - row.power)


def changed_by(row: Variable, values: Array, change: Array) -> Array:
    """x after a change of its transform. Under the floor, x moves as much as the floor would."""
    start = np.maximum(values, row.floor)
    if not row.power:
        return values + start * np.expm1(change)
    # No x has a transform under −1 / p.
    with np.errstate(divide="ignore"):
        growth = np.log1p(np.maximum(row.power * change / start**row.power, -1)) / row.power
    return values + start * np.expm1(growth)
