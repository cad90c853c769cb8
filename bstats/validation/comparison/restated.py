"""A B with its extra variables under the names, and in the units, of the samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bstats.analysis.names import counterpart
from bstats.covariance.core.block import Block, Shapes
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.units import factor_between
from bstats.variables import Fields, Variable

# Floors are typed to about this accuracy, once a molar mass has converted them.
_SAME_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Restating(Block):
    """Each of `links` is an outer name, the inner one, and the factor from inner to outer."""

    links: tuple[tuple[str, str, float], ...] = ()

    def forward(self, fields: Fields) -> Fields:
        outer = {inner: (name, factor) for name, inner, factor in self.links}
        return _moved(fields, outer)

    def adjoint(self, fields: Fields) -> Fields:
        return _moved(fields, {name: (inner, factor) for name, inner, factor in self.links})

    def inner_shapes(self, outer: Shapes) -> Shapes:
        inner = {name: inner for name, inner, _ in self.links}
        return {inner.get(name, name): shape for name, shape in outer.items()}


def _moved(fields: Fields, to: dict[str, tuple[str, float]]) -> Fields:
    kept = {name: field for name, field in fields.items() if name not in to}
    return kept | {name: factor * fields[old] for old, (name, factor) in to.items()}


def restated(label: str, chain: Chain, samples: Space) -> Chain:
    """Refuses a variable whose differences are not those of the samples, but for a factor."""
    space, rows, links = chain.space, chain.space.table.copy(), []
    for ours, theirs in _pairs(chain, samples):
        factor = _factor(label, (space, ours), (samples, theirs))
        if factor != 1 or ours.name != theirs.name:
            links.append((theirs.name, ours.name, factor))
            for old, new in (ours.family, theirs.family), (ours.name, theirs.name):
                rows[old] = replace(samples.describe(new), own_levels=ours.own_levels)
    if not links:
        return chain
    outer = {inner: name for name, inner, _ in links}
    variables = tuple(outer.get(name, name) for name in chain.variables)
    space = replace(space, variables=variables, extras=tuple(rows[x.name] for x in space.extras))
    return Chain(space, variables, (Restating(space, tuple(links)), *chain.blocks), chain.scaling)


def _pairs(chain: Chain, samples: Space) -> Iterator[tuple[Variable, Variable]]:
    for row in (row for row in chain.space.extras if row.name in chain.variables):
        other = counterpart(row, chain.space.extras, samples.extras)
        if form := other and samples.table.form_of(other.name, samples.variables):
            yield row, samples.describe(form)


def _factor(label: str, b: tuple[Space, Variable], samples: tuple[Space, Variable]) -> float:
    ours, theirs = b[1], samples[1]
    units = [space.describe(row.family).units for space, row in (b, samples)]
    factor = factor_between(units[0], units[1], ours.molar_mass)
    is_alike = (ours.at_surface, ours.power) == (theirs.at_surface, theirs.power)
    if factor and is_alike and math.isclose(factor * ours.floor, theirs.floor, rel_tol=_SAME_FLOOR):
        return factor**ours.power if ours.transform else factor
    cure = "Leave it out, by naming the others with --variables"
    if factor and ours.transform and ours.at_surface == theirs.at_surface:
        how = f"{theirs.family}={ours.power:g}:{factor * ours.floor:.6g}"
        cure += f"; or, if all the B's have it so, read forecasts with --transform {how}"
    raise BstatsError(
        f"{label} has {_described(ours, units[0])}, and the samples "
        f"{_described(theirs, units[1])}, so their errors cannot be compared. {cure}."
    )


def _described(row: Variable, units: str) -> str:
    text = f"{row.family} in {units}" + " at the surface" * row.at_surface
    how = f"the power {row.power:g}" if row.power else "the logarithm"
    return f"{how} of {text}, with a floor of {row.floor:g}" if row.transform else text
