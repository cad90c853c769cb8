"""Innovations of known statistics, made without any of bstats.

The background's error is a sum of plane waves through the globe with random wavenumbers, so it can
be had at any place, and its correlation is known in closed form.
"""

import numpy as np
import pandas as pd

RADIUS = 6371.0
BACKGROUND = 0.6
WAVES = 150

# Factors on normal wavenumbers. Student's t gives the Matérn family.
STRETCH = {
    "gaussian": lambda rng: np.ones(WAVES),
    "soar": lambda rng: rng.chisquare(3, WAVES) ** -0.5,
    "exponential": lambda rng: rng.chisquare(1, WAVES) ** -0.5 / 2,
    "matern 1": lambda rng: rng.chisquare(2, WAVES) ** -0.5 / 1.4,
    "heavy tail": lambda rng: rng.gamma(0.7, 1 / 0.7, WAVES) ** 0.5,
    "two scales": lambda rng: np.where(rng.random(WAVES) < 0.5, 0.5, 1.5),
}


def field(rng, latitude, longitude, length, shape="soar"):
    north, east = np.radians(latitude), np.radians(longitude)
    points = RADIUS * np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=1
    )
    waves = rng.standard_normal((3, WAVES)) * STRETCH[shape](rng) / length
    phases = (points @ waves + rng.uniform(0, 2 * np.pi, WAVES)).astype(np.float32)
    return np.cos(phases) @ rng.rayleigh(size=WAVES) / WAVES**0.5


def places(rng, count):
    """Half over a continent, and the rest in two patches of it."""
    latitude, longitude = rng.uniform(25, 65, count), rng.uniform(-30, 40, count)
    for patch, centre in enumerate([(50, 10), (35, -15)]):
        chosen = np.arange(count) % 4 == patch
        latitude[chosen], longitude[chosen] = rng.normal(centre, (3, 4), (chosen.sum(), 2)).T
    return latitude, longitude


def innovations(
    seed,
    *,
    stations=300,
    times=30,
    shape="soar",
    length=300,
    background=BACKGROUND,
    noise=0.8,
    bias=0.0,
    reporting=1.0,
    moving=0.0,
    peak=None,
    twins=0.0,
    memory=0.0,
):
    """A table of T at 500 hPa. `background` and `noise` may be functions of latitude.

    `bias` is the size of a regional one and of each station's own. `peak` is the σ and length of
    an error that neighbours share. `twins` is the share of reports that come again 2 km away.
    """
    rng, days = np.random.default_rng(seed), []
    latitude, longitude = places(rng, stations)
    own, error = bias * rng.standard_normal(stations), None
    for time in range(times):
        moves = np.arange(stations) < moving * stations
        latitude, longitude = np.where(moves, places(rng, stations), (latitude, longitude))
        sizes = [size(latitude) if callable(size) else size for size in (background, noise)]
        fresh = field(rng, latitude, longitude, length, shape)
        error = fresh if error is None else memory * error + (1 - memory**2) ** 0.5 * fresh
        values = sizes[0] * error + sizes[1] * rng.standard_normal(stations) + own * ~moves
        values += bias * field(np.random.default_rng([seed, 1]), latitude, longitude, 700)
        if peak:
            values += peak[0] * field(rng, latitude, longitude, peak[1], "gaussian")
        day = pd.DataFrame({"latitude": latitude, "longitude": longitude, "innovation": values})
        again = day[np.arange(stations) < twins * stations]
        day = pd.concat([day, again.assign(latitude=again.latitude + 0.018)])
        days.append(day[rng.random(len(day)) < reporting].assign(time=time))
    return pd.concat(days, ignore_index=True).assign(variable="t", level="500hPa")
