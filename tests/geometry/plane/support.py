"""Grids on every kind of map, and random fields that owe nothing to the plane's own code."""

import numpy as np

from bstats.geometry.grids import MapGrid
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space

_EARTH = "+R=6371000"
# The projection, the first x and y, and the step.
MAPS = {
    "lambert": (f"+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=-98 {_EARTH}", -1e6, -8e5, 1e5),
    "polar": (f"+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-105 {_EARTH}", -15e5, -2e6, 15e4),
    "south": (f"+proj=stere +lat_0=-90 +lat_ts=-60 +lon_0=170 {_EARTH}", -1e6, 2e6, 1e5),
    "mercator": (f"+proj=merc +lat_ts=10 +lon_0=180 {_EARTH}", -1e6, -5e5, 1e5),
    "lat-lon": (f"+proj=longlat {_EARTH}", 170.0, 40.0, 1.0),
    "rotated": (
        f"+proj=ob_tran +o_proj=longlat +o_lat_p=37.5 +o_lon_p=0 +lon_0=357.5 {_EARTH}",
        -10.0,
        -5.0,
        1.0,
    ),
}
PRESSURES = Levels("pressure", (250.0, 500.0, 700.0, 850.0))


def map_grid(name, rows=22, columns=27):
    projection, x, y, step = MAPS[name]
    axes = (tuple((a + step * np.arange(n)).tolist()) for a, n in ((x, columns), (y, rows)))
    return MapGrid(projection, *axes)


def one_field_space(plane):
    return Space(plane, Levels("pressure", (500.0,)), ("t",))


def flat_space(rows, columns, spacing=1e4):
    return one_field_space(Plane.cartesian(rows, columns, spacing))


def gaussian_fields(rng, count, shape, length):
    """Fields of unit variance and correlation exp(−r²/2L²), with their exact x and y derivatives.

    They are sums of random waves on a far larger domain, so nothing marks the edges. The unit is
    the grid length.
    """
    reach = 5 / length
    period = 4 * max(shape)
    k = 2 * np.pi / period * np.arange(-int(reach * period / 6), int(reach * period / 6) + 1)
    spectrum = np.exp(-((k[:, None] ** 2 + k**2) * length**2) / 2)
    noise = rng.standard_normal((2, count, k.size, k.size))
    waves = np.sqrt(spectrum / spectrum.sum()) * (noise[0] + 1j * noise[1])
    y, x = (np.exp(1j * np.outer(np.arange(n), k)) for n in shape)
    return tuple((y @ (waves * factor) @ x.T).real for factor in (1, 1j * k, 1j * k[:, None]))


def covariance_with(chain, row, column):
    """The column of B for one point of a single field."""
    impulse = chain.state.zeros()
    impulse["t"][0, row, column] = 1
    return chain.multiply(impulse)["t"][0]
