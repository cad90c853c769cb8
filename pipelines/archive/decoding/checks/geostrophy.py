"""Which of two readings of the wind on a map blows along the contours of the mass field."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bstats.constants import DRY_GAS_CONSTANT, EARTH_RADIUS, GRAVITY
from bstats.geometry.grids import MapGrid
from bstats.geometry.plane.maps import grid_rotation
from bstats.variables import Array

from ...planning import staggering
from ...readers.horizontal import same_grid
from ...readers.records import Level
from .. import polar_winds, regridding
from .probe import Probe, nominal_pressure

# Smaller scales are not geostrophic, so fields are averaged over blocks of about this size.
_BLOCK_METRES = 1e5
_LEAST_BLOCKS, _TILES = 8, 4
_LEAST_LATITUDE = 20.0
# The middle troposphere is above friction and most mountains.
_BEST_PASCALS, _USABLE_PASCALS = 4.5e4, (2e4, 7.1e4)
# Real weather gives more than 0.9 with the right reading; made-up fields give about 0.
_LEAST_CORRELATION = 0.8
# Real winds cross the contours by a few degrees, even on average over a large area.
_LEAST_SPREAD_DEGREES = 2.5


class Untestable(Exception):
    """The reason, as a clause."""


class Verdict(NamedTuple):
    """`axes` is None where neither is clearly the better. The misfits are angles in degrees."""

    axes: str | None
    misfits: dict[str, float]
    against: str


def weigh(probe: Probe) -> Verdict:
    grid = probe.recipe.grid
    assert isinstance(grid, MapGrid)
    blocks = _Blocks(probe, grid)
    wind, force, against = _wind_and_force(probe, blocks)
    latitude = blocks.grid.points()[0]
    # As complex numbers: the geostrophic wind has low pressure on its left in the north.
    geostrophic = (
        -1j * np.sign(latitude) * force / np.maximum(np.abs(np.sin(np.radians(latitude))), 0.1)
    )
    product = wind * geostrophic.conj()
    usable = np.isfinite(product) & (np.abs(latitude) > _LEAST_LATITUDE)
    if usable.sum() < _LEAST_BLOCKS**2 / 2:
        raise Untestable("too little of the domain lies outside the tropics and has values")
    product, angle = np.where(usable, product, 0), grid_rotation(blocks.grid)
    readings = {"grid": product, "earth": product * np.exp(-1j * angle)}
    norm = np.linalg.norm(wind[usable]) * np.linalg.norm(geostrophic[usable])
    if not max(one.real.sum() for one in readings.values()) > _LEAST_CORRELATION * norm:
        raise Untestable(f"the winds do not follow {against} on either reading")
    # Errors are alike over long distances, so each tile counts as one piece of evidence.
    tiles = {axes: _tile_sums(one) for axes, one in readings.items()}
    weight = np.sqrt(np.abs(tiles["grid"]) + np.abs(tiles["earth"]))
    weight /= weight.sum()
    crossing = {axes: np.degrees(np.angle(one)) for axes, one in tiles.items()}
    misfits = {axes: float(np.sqrt(weight @ one**2)) for axes, one in crossing.items()}
    best, worst = sorted(misfits, key=misfits.__getitem__)
    apart = np.sqrt(weight @ ((crossing["grid"] - crossing["earth"] + 180) % 360 - 180) ** 2)
    noise = max(misfits[best], _LEAST_SPREAD_DEGREES)
    is_clear = misfits[worst] > 1.7 * noise and apart > 1.5 * noise
    return Verdict(best if is_clear else None, misfits, against)


class _Blocks:
    """Fields averaged over square blocks of points."""

    def __init__(self, probe: Probe, grid: MapGrid) -> None:
        self.probe, self.fine = probe, grid
        metres = np.radians(EARTH_RADIUS) if grid.is_angular else 1.0
        step = (grid.y[1] - grid.y[0]) * metres
        self.size = max(1, min(round(_BLOCK_METRES / step), min(grid.shape) // _LEAST_BLOCKS))
        x, y = (self._along(np.array(axis), 0) for axis in (grid.x, grid.y))
        if min(x.size, y.size) < _LEAST_BLOCKS:
            raise Untestable("the domain has too few points")
        self.grid = replace(grid, x=tuple(x.tolist()), y=tuple(y.tolist()))

    def _along(self, values: Array, axis: int) -> Array:
        count = values.shape[axis] // self.size
        whole = np.moveaxis(values, axis, 0)[: count * self.size]
        return np.moveaxis(whole.reshape(count, self.size, *whole.shape[1:]).mean(axis=1), 0, axis)

    def has(self, quantity: str, level: Level) -> bool:
        if level not in self.probe.levels(quantity):
            return False
        own = self.probe.holdings[quantity][level.value][0].stack.grid
        return same_grid(own, self.fine) or staggering.is_staggered(own, self.fine)

    def _on_points(self, quantity: str, level: Level) -> Array:
        own = self.probe.holdings[quantity][level.value][0].stack.grid
        return regridding.move(np.array(self.probe.fields(quantity, [level])), own, self.fine)[0]

    def _averaged(self, values: Array) -> Array:
        return self._along(self._along(values.astype(float), 0), 1)

    def field(self, quantity: str, level: Level) -> Array:
        return self._averaged(self._on_points(quantity, level))

    def wind(self, level: Level) -> Array:
        """u + iv, as the files have them."""
        fields = {
            name: self._on_points(name, level) for name in self.probe.recipe.routes.wind_inputs
        }
        fields = polar_winds.components(fields) if self.probe.recipe.routes.polar else fields
        return self._averaged(fields["u"]) + 1j * self._averaged(fields["v"])

    def downhill(self, values: Array) -> Array:
        """Minus the gradient as x + iy, but for the map factor, which turns nothing."""
        along_y, along_x = np.gradient(values, self.grid.y, self.grid.x)
        if self.grid.is_angular:
            along_x /= np.cos(np.radians(self.grid.y))[:, None]
        return -(along_x + 1j * along_y)


def _wind_and_force(probe: Probe, blocks: _Blocks) -> tuple[Array, Array, str]:
    """A wind and the pressure gradient force on it, or else their changes across a layer."""
    names = probe.recipe.routes.wind_inputs
    levels = [one for one in probe.levels(names[0]) if blocks.has(names[1], one)]
    pressures = _pressures(probe, levels)
    usable = [
        one for one in pressures if _USABLE_PASCALS[0] <= pressures[one] <= _USABLE_PASCALS[1]
    ]
    for level in sorted(usable, key=lambda one: abs(pressures[one] - _BEST_PASCALS)):
        if (force := _force(probe, blocks, level)) is not None:
            return blocks.wind(level), force, f"the mass field at {level}"
    # On steep model levels T has a gradient that no wind balances; the fit is then poor.
    layer = [one for one in usable if pressures[one] >= 2.9e4 and blocks.has("t", one)]
    if len(layer) < 2 or pressures[layer[-1]] - pressures[layer[0]] < 1.4e4:
        raise Untestable(
            "the files hold neither heights nor a layer of T in the middle troposphere"
        )
    top, middle, bottom = layer[0], layer[len(layer) // 2], layer[-1]
    t = sum(blocks.field("t", one) for one in (top, middle, middle, bottom))
    shear = blocks.wind(top) - blocks.wind(bottom)
    return shear, blocks.downhill(np.asarray(t)), f"the thermal wind from {bottom} to {top}"


def _pressures(probe: Probe, levels: list[Level]) -> dict[Level, float]:
    if probe.kind != "model":
        return {level: nominal_pressure(level) or 0.0 for level in levels}
    # Of numbered levels, a few in the part of the list where the middle troposphere usually is.
    shared = [level for level in levels if level in probe.levels("p")]
    chosen = list(
        dict.fromkeys(shared[len(shared) * tenths // 10] for tenths in (3, 5, 7) if shared)
    )
    return dict(zip(chosen, probe.medians("p", chosen), strict=True))


def _force(probe: Probe, blocks: _Blocks, level: Level) -> Array | None:
    has_p = blocks.has("p", level)
    if probe.kind == "height":
        return blocks.downhill(np.log(blocks.field("p", level))) if has_p else None
    name = next((one for one in ("height", "geopotential") if blocks.has(one, level)), None)
    if name is None or not (probe.kind == "pressure" or (has_p and blocks.has("t", level))):
        return None
    force = blocks.downhill(blocks.field(name, level) * (GRAVITY if name == "height" else 1))
    if probe.kind != "pressure":
        slope = blocks.downhill(np.log(blocks.field("p", level)))
        force += DRY_GAS_CONSTANT * blocks.field("t", level) * slope
    return force


def _tile_sums(values: Array) -> Array:
    bands = np.array_split(values, _TILES)
    return np.array([tile.sum() for band in bands for tile in np.array_split(band, _TILES, axis=1)])
