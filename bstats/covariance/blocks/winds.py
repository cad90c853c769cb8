"""Winds from streamfunction and velocity potential."""

from dataclasses import dataclass

from bstats.covariance.core.block import Block, Shapes
from bstats.covariance.core.sample import Sample
from bstats.variables import Fields


@dataclass(frozen=True, eq=False)
class Winds(Block):
    """(u, v) = k × ∇ψ + ∇χ. A sample derives ψ and χ itself, so there is nothing to remove."""

    def forward(self, fields: Fields) -> Fields:
        rest = dict(fields)
        u, v = self.space.geometry.winds(rest.pop("psi"), rest.pop("chi"))
        return {"u": u, "v": v} | rest

    def adjoint(self, fields: Fields) -> Fields:
        rest = dict(fields)
        psi, chi = self.space.geometry.winds_adjoint(rest.pop("u"), rest.pop("v"))
        return {"psi": psi, "chi": chi} | rest

    def as_sample(self, fields: Fields) -> Sample:
        """The inner fields as a sample, which has this block's winds as well as ψ and χ."""
        return Sample(self.space, fields)

    def inner_shapes(self, outer: Shapes) -> Shapes:
        rest = dict(outer)
        return {"psi": rest.pop("u"), "chi": rest.pop("v")} | rest
