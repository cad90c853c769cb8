"""Relative humidity over water from GSI's, which is over ice in the cold."""

from dataclasses import dataclass
from typing import Self

from bstats.atmosphere import gsi_saturation_humidity, pseudo_rh_unit, saturation_humidity
from bstats.covariance.core.block import Block, Lookup, parameter
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import variance
from bstats.geometry.space import Space
from bstats.variables import Array, Fields

_BY_ROW, _WHOLE = variance("rh", "latitude"), variance("rh")


@dataclass(frozen=True, eq=False)
class IceSaturation(Block):
    """Inside this block `rh` is relative to GSI's saturation, at the mean state of each row."""

    @classmethod
    def of(cls, space: Space) -> Self:
        t, pressure = space.mean("t"), space.levels.pressure(space.mean("ps")[0])
        ours = saturation_humidity(t, pressure)
        unit = pseudo_rh_unit(ours) if space.pseudo_rh else ours
        ratios = parameter(
            (space.level_dim("rh"), space.geometry.dims[0]),
            (gsi_saturation_humidity(t, pressure) / unit)[space.level_indices("rh")],
            "GSI's saturation humidity over that over water",
            "1",
        )
        return cls(space, parameters={"saturation_ratio": ratios})

    @property
    def ratios(self) -> Array:
        """(humid levels, rows)."""
        return self.values("saturation_ratio")

    def forward(self, fields: Fields) -> Fields:
        return fields | {"rh": fields["rh"] * self.ratios[..., None].astype(fields["rh"].dtype)}

    def adjoint(self, fields: Fields) -> Fields:
        return self.forward(fields)

    def remove(self, sample: Sample) -> Sample:
        rh = sample.grid("rh")
        return sample.replace({"rh": rh / self.ratios[..., None].astype(rh.dtype)})

    @property
    def changes(self) -> tuple[str, ...]:
        return ("rh",)

    def precursors(self, statistic: Statistic) -> list[Statistic] | None:
        return [_BY_ROW] if statistic in (_BY_ROW, _WHOLE) else super().precursors(statistic)

    def derive(self, statistic: Statistic, outer: Lookup) -> Array:
        if statistic not in (_BY_ROW, _WHOLE):
            return outer(statistic)
        rows = outer(_BY_ROW) / self.ratios.T**2
        return rows if statistic == _BY_ROW else self.space.row_weights[None] @ rows
