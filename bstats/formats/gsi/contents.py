"""What GSI's files hold, in GSI's own names and units.

Levels run from the lowest up, and latitudes, the last axis, from south to north. That axis has a
row at each end for which GSI uses its neighbour: the poles, or the extra rows of a regional file.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from bstats.geometry.sphere.harmonics import gaussian_latitudes
from bstats.variables import Array

Layout = Literal["gsi", "gsi-netcdf", "gsi-regional"]
LAYOUTS: tuple[Layout, ...] = ("gsi", "gsi-netcdf", "gsi-regional")
SPACINGS = ("gaussian", "even")
NAMES = {"psi": "sf", "chi": "vp", "t": "t", "rh": "q", "ps": "ps"}
BALANCE = ("t_on_sf", "vp_on_sf", "ps_on_sf", "ps_on_t")
PASCALS = 1e3  # in GSI's unit of pressure
# The rows of the table of σ by background RH.
RH_CLASSES = 25
_SAME_DEGREES = 1e-3


class Amplitudes(NamedTuple):
    """Arrays (levels, latitudes); for sst, (longitudes, latitudes).

    The inverse length is per level. `table` has σ by class of the background value, from the start
    of the axis of the latitudes.
    """

    std: Array
    length: Array
    inverse_vertical_length: Array | None = None
    table: Array | None = None


@dataclass(frozen=True)
class Berror:
    """`t_on_sf` is (levels of sf, levels of t, latitudes); the other arrays (levels, latitudes).

    `degrees` are the latitudes. A binary file labels its levels by `sigma`, and one in NetCDF by
    `hectopascals`.
    """

    layout: Layout
    longitudes: int
    degrees: Array
    t_on_sf: Array
    vp_on_sf: Array
    ps_on_sf: Array
    ps_on_t: Array | None
    blocks: dict[str, Amplitudes]
    sigma: Array | None = None
    hectopascals: Array | None = None

    @property
    def levels(self) -> int:
        return self.vp_on_sf.shape[0]

    @property
    def latitudes(self) -> int:
        return self.degrees.size

    @property
    def is_regional(self) -> bool:
        return self.layout == "gsi-regional"

    @property
    def has_weather(self) -> bool:
        """A file may hold chemistry alone."""
        return bool(self.blocks.keys() & NAMES.values())

    def on_latitudes(self, degrees: Array) -> "Berror":
        if are_same(degrees, self.degrees):
            return self

        def moved(values: Array) -> Array:
            return with_ends(resample(values[..., 1:-1], self.degrees[1:-1], degrees[1:-1]))

        blocks = {name: mapped(block, moved) for name, block in self.blocks.items()}
        balance = {name: getattr(self, name) for name in BALANCE}
        balance = {name: moved(values) for name, values in balance.items() if values is not None}
        return replace(self, degrees=degrees, blocks=blocks, **balance)

    def on_levels(self, sigma: Array) -> "Berror":
        """As regional GSI interpolates: in ln σ, and with no allowance for sums over levels."""
        assert self.sigma is not None
        weights = resample(np.eye(self.levels), -np.log(self.sigma), -np.log(sigma)).T
        per_level = weights * thickness(sigma)[:, None] / thickness(self.sigma)

        def moved(block: Amplitudes) -> Amplitudes:
            std, length, vertical, table = block
            if vertical is None:
                return block
            table = None if table is None else weights @ table
            return Amplitudes(weights @ std, weights @ length, per_level @ vertical, table)

        return replace(
            self,
            sigma=sigma,
            t_on_sf=weights @ np.tensordot(weights, self.t_on_sf, 1),
            vp_on_sf=weights @ self.vp_on_sf,
            ps_on_sf=weights @ self.ps_on_sf,
            blocks={name: moved(block) for name, block in self.blocks.items()},
        )


def global_latitudes(count: int, spacing: str = "gaussian") -> Array:
    if spacing == "even":
        return np.linspace(-90, 90, count)
    return np.r_[-90, gaussian_latitudes(count - 2), 90]


def spacing_of(degrees: Array) -> str:
    return "even" if are_same(degrees, global_latitudes(degrees.size, "even")) else "gaussian"


def are_same(degrees: Array, others: Array) -> bool:
    return degrees.size == others.size and np.allclose(degrees, others, 0, _SAME_DEGREES)


def thickness(sigma: Array) -> Array:
    """Of each level in ln σ, as regional GSI takes it."""
    return -np.gradient(np.log(sigma))


def fall(labels: Array) -> bool:
    """Whether these can be the pressures or sigmas of levels, from the lowest up."""
    return bool(labels[-1] > 0 and (np.diff(labels) < 0).all())


def resample(values: Array, latitudes: Array, wanted: Array) -> Array:
    """Linear interpolation along the last axis, level beyond its ends."""
    position = np.interp(wanted, latitudes, np.arange(latitudes.size))
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    return values[..., below] * (1 - position % 1) + values[..., above] * (position % 1)


def with_ends(values: Array) -> Array:
    """With the first and the last row repeated."""
    return values[..., np.arange(-1, values.shape[-1] + 1).clip(0, values.shape[-1] - 1)]


def classes(table: Array, count: int) -> Array:
    """A table as long as an axis of latitudes, of which GSI reads only the start."""
    return table[:, np.arange(count).clip(0, table.shape[1] - 1)]


def mapped(block: Amplitudes, move: Callable[[Array], Array]) -> Amplitudes:
    """The block on other latitudes. Its table is none the less by class."""
    std, length, vertical, table = block
    std = move(std)
    return Amplitudes(
        std,
        move(length),
        None if vertical is None else move(vertical),
        None if table is None else classes(table, std.shape[1]),
    )
