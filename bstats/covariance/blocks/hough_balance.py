"""The balance of mass and wind that the Hough modes give, in the tropics too."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bstats.covariance.core.block import Block, parameter
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.sums import Moments
from bstats.modes.hydrostatic import Column
from bstats.modes.vertical import VerticalModes
from bstats.modes.wave_split import Split
from bstats.modes.waves import Weights
from bstats.variables import Array, Fields

VARIABLES = ("psi", "chi", "mass")
# In metres. Shallower gravity waves move at under 3 m/s, which does not make them fast.
SHALLOWEST_SPLIT = 1.0
# A sample with only one kind of wave must still give finite weights.
_LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class WaveEnergy:
    """The energy of slow and of fast waves, (2, split vertical modes, bands)."""

    split: Split

    @property
    def variables(self) -> tuple[str, ...]:
        return VARIABLES

    def measure(self, sample: Sample) -> Array:
        return self.split.energies(_in_modes(VerticalModes.of(Column.of(sample.space)), sample))


@dataclass(frozen=True, eq=False)
class HoughBalance(Block):
    """An inner ψ to Rossby waves, and an inner χ and P to gravity waves, of the same energy.

    The first `split_modes` vertical modes are split so, by default those deeper than
    `SHALLOWEST_SPLIT`. The others pass through: they are the univariate part. No depth counts as
    less than `least_depth` metres, and `depth_ratio` is that of `Split`.

    The inner fields hold a share ε₀ of their energy in fast waves. Slow waves are weighted by
    √((1 − ε)/(1 − ε₀)) and fast ones by √(ε/ε₀), where ε is `gravity_share`, or else ε₀. The waves
    that `slow_kelvin` and `slow_wavenumber` make slow have the statistics of the fast ones, with
    (1 − ε)/ε times their variance. Kelvin modes of under `kelvin_period` hours stay fast.
    """

    split_modes: int | None = None
    depth_ratio: float = 3.0
    least_depth: float = 0.0
    slow_kelvin: bool = False
    kelvin_period: float = 24.0
    slow_wavenumber: int = 0
    gravity_share: float | None = None

    def forward(self, fields: Fields) -> Fields:
        geometry, modes = self.space.geometry, self.modes
        control = modes.projection @ _stack(geometry.to_spectral, fields)
        state = self.split.from_control(control, self._weights)
        return fields | _unstack(geometry.to_grid, modes.structures @ state)

    def adjoint(self, fields: Fields) -> Fields:
        geometry, modes = self.space.geometry, self.modes
        state = modes.structures.T @ _stack(geometry.to_grid_adjoint, fields)
        control = self.split.from_control_adjoint(state, self._weights)
        return fields | _unstack(geometry.to_spectral_adjoint, modes.projection.T @ control)

    def remove(self, sample: Sample) -> Sample:
        share = float(self.values("control_gravity_share"))
        weights = Weights(promoted=math.sqrt(share / (1 - share)))
        control = self.split.to_control(_in_modes(self.modes, sample), weights)
        return sample.replace(dict(zip(VARIABLES, self.modes.structures @ control, strict=True)))

    @property
    def changes(self) -> tuple[str, ...]:
        return VARIABLES

    def wants(self) -> list[Statistic]:
        return [WaveEnergy(self.split)]

    def fit(self, moments: Moments) -> Self:
        slow, fast = moments.mean(WaveEnergy(self.split))
        share = np.clip(divide(fast.sum(), (slow + fast).sum()), _LEAST_SHARE, 1 - _LEAST_SHARE)
        block = self.with_control_share(float(share))
        energies = {
            f"sample_{kind}_energy": parameter(
                ("split_mode", "band"), values, f"sample energy of {kind} waves", "m2 s-2"
            )
            for kind, values in (("slow", slow), ("fast", fast))
        }
        return replace(block, parameters=block.parameters | energies)

    def with_control_share(self, share: float) -> Self:
        """The block for inner fields that have this ε₀. The modes are stored for the reader."""
        modes, fast = self.modes, "share of the energy of the split modes that is in fast waves"
        used = share if self.gravity_share is None else self.gravity_share
        parameters = {
            "gravity_share": parameter((), np.array(used), fast, "1"),
            "control_gravity_share": parameter((), np.array(share), f"{fast}, unweighted", "1"),
            "equivalent_depth": parameter(
                ("normal_mode",), modes.depths, "equivalent depth of the vertical mode", "m"
            ),
            "vertical_structure": parameter(
                ("level", "normal_mode"), modes.structures, "vertical normal modes", "1"
            ),
        }
        return replace(self, parameters=parameters)

    @cached_property
    def modes(self) -> VerticalModes:
        return VerticalModes.of(Column.of(self.space))

    @cached_property
    def split(self) -> Split:
        count = self.split_modes or np.count_nonzero(self.modes.depths > SHALLOWEST_SPLIT)
        depths = tuple(np.maximum(self.modes.depths[:count], self.least_depth).tolist())
        truncation = len(self.space.geometry.bands) - 1
        fastest = 2 * math.pi / (3600 * self.kelvin_period) if self.kelvin_period else math.inf
        kelvin = fastest if self.slow_kelvin else 0.0
        return Split(truncation, depths, self.depth_ratio, kelvin, self.slow_wavenumber)

    @property
    def _weights(self) -> Weights:
        used = float(self.values("gravity_share"))
        own = float(self.values("control_gravity_share"))
        return Weights(*np.sqrt([(1 - used) / (1 - own), used / own, (1 - used) / own]))


def _in_modes(modes: VerticalModes, sample: Sample) -> Array:
    return modes.projection @ np.array([sample.spectral(name) for name in VARIABLES])


def _stack(transform: Callable[[Array], Array], fields: Fields) -> Array:
    return np.array([transform(fields[name]) for name in VARIABLES])


def _unstack(transform: Callable[[Array], Array], stacked: Array) -> Fields:
    return dict(zip(VARIABLES, map(transform, stacked), strict=True))
