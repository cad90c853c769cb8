"""Temperature from virtual temperature and humidity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstats.atmosphere import EPSILON, pseudo_rh_unit, saturation_humidity
from bstats.covariance.core.block import Block
from bstats.covariance.core.sample import Sample
from bstats.variables import Array, Fields

_VAPOUR_EXCESS = 1 / EPSILON - 1
_STEP = 0.01  # K


@dataclass(frozen=True, eq=False)
class VirtualTemperature(Block):
    """Inside this block `t` is T (1 + 0.608 q), linearised about the mean state of each row.

    `humidity` is the form that the state has: rh, lnq or q.
    """

    humidity: str

    def forward(self, fields: Fields) -> Fields:
        by_t, by_humidity = self._derivatives(self.humidity, fields["t"])
        t = fields["t"].copy()
        t[self._humid] -= by_humidity * fields[self.humidity]
        t[self._humid] /= by_t
        return fields | {"t": t}

    def adjoint(self, fields: Fields) -> Fields:
        by_t, by_humidity = self._derivatives(self.humidity, fields["t"])
        t = fields["t"].copy()
        t[self._humid] /= by_t
        return fields | {
            "t": t,
            self.humidity: fields[self.humidity] - by_humidity * t[self._humid],
        }

    def inner_variance(self, of_t: Array, of_humidity: Array) -> Array:
        """The variance, (levels, rows), of a T_v independent of humidity that gives this of T."""
        by_t, by_humidity = self._derivatives(self.humidity, of_t)[..., 0]
        inner = of_t.copy()
        inner[self._humid] = by_t**2 * of_t[self._humid] - by_humidity**2 * of_humidity
        return inner

    def remove(self, sample: Sample) -> Sample:
        # A difference of q itself needs no saturation humidity, which varies much along a row.
        humidity = "q" if "q" in self.space.variables else self.humidity
        t = sample.grid("t").copy()
        by_t, by_humidity = self._derivatives(humidity, t)
        t[self._humid] = by_t * t[self._humid] + by_humidity * sample.grid(humidity)
        return sample.replace({"t": t})

    @property
    def changes(self) -> tuple[str, ...]:
        return ("t",)

    @cached_property
    def _humid(self) -> list[int]:
        return self.space.level_indices(self.humidity)

    def _derivatives(self, humidity: str, like: Array) -> Array:
        """Those of virtual temperature by T and by this form of humidity, the other held fixed."""
        space = self.space
        t, q = space.mean("t")[self._humid], space.mean("q").clip(0)
        q_by_t, q_by_humidity = np.zeros_like(q), q if humidity == "lnq" else np.ones_like(q)
        if humidity == "rh":
            pressure = space.levels.pressure(space.mean("ps")[0])[self._humid]
            q_by_humidity = saturation = saturation_humidity(t, pressure)
            if space.pseudo_rh:
                q_by_humidity = pseudo_rh_unit(saturation)
            else:
                q_by_t = q * np.log(saturation_humidity(t + _STEP, pressure) / saturation) / _STEP
        derivatives = 1 + _VAPOUR_EXCESS * (q + t * q_by_t), _VAPOUR_EXCESS * t * q_by_humidity
        return np.array(derivatives, like.dtype)[..., None]
