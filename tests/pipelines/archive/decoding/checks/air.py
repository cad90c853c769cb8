"""Made-up forecasts with a given column of air, and what the checks say of them."""

import numpy as np
import xarray as xr

from bstats.pipelines import inspect
from tests.pipelines.archive.weather import FIRST, GAUSSIAN, LONGITUDES, runs
from tests.pipelines.archive.writers import name_of, put

ATTRS = {
    "t": ("air_temperature", "K"),
    "theta": ("air_potential_temperature", "K"),
    "q": ("specific_humidity", "kg kg-1"),
    "rh": ("relative_humidity", "%"),
    "p": ("air_pressure", "Pa"),
    "gh": ("geopotential_height", "m"),
    "z": ("geopotential", "m2 s-2"),
}
# From the top down.
TROPOSPHERE = {
    "p": [2e4, 5e4, 8.5e4, 1e5],
    "gh": [11800, 5600, 1450, 110],
    "z": [115700, 54900, 14200, 1080],
    "t": [217, 252, 279, 288],
    "theta": [344, 307, 292, 288],
    "q": [2e-5, 8e-4, 4e-3, 7e-3],
    "rh": [30, 45, 65, 75],
}


def of(*names, upwards=False):
    return {name: TROPOSPHERE[name][:: -1 if upwards else 1] for name in names}


def column(profiles, level=None, start=FIRST, lead=24, **level_attrs):
    """Each field varies by 0.3% about its profile."""
    rng = np.random.default_rng([start.day, start.hour, lead])
    count = len(next(iter(profiles.values())))
    shape = count, GAUSSIAN.size, LONGITUDES.size
    fields = {
        name: (
            ("level", "lat", "lon"),
            np.reshape(values, (-1, 1, 1)) * (1 + 3e-3 * rng.normal(size=shape)),
            dict(zip(("standard_name", "units"), ATTRS[name], strict=True)),
        )
        for name, values in profiles.items()
    }
    level_attrs = level_attrs or {"long_name": "model level"}
    return xr.Dataset(
        fields,
        {
            "level": ("level", level or np.arange(1, count + 1), level_attrs),
            "lat": ("lat", GAUSSIAN, {"units": "degrees_north"}),
            "lon": ("lon", LONGITUDES, {"units": "degrees_east"}),
            "time": (
                (),
                np.datetime64(start) + np.timedelta64(lead, "h"),
                {"standard_name": "time"},
            ),
            "reftime": ((), start, {"standard_name": "forecast_reference_time"}),
        },
    )


def archive(folder, profiles, level=None, pairs=2, change=lambda dataset: dataset, **level_attrs):
    for start, lead in runs(pairs):
        dataset = column(profiles, level, start, lead, **level_attrs)
        put(folder / name_of(start, lead), change(dataset))
    return folder


def found(source, check, **options):
    """The gravest outcome of one check, and its text."""
    lines = [
        one for one in inspect(source, check=True, **options)["checks"] if one["check"] == check
    ]
    order = "refused", "warning", "corrected", "passed", "not_run"
    gravest = min(lines, key=lambda one: order.index(one["outcome"]))
    return gravest["outcome"], gravest["text"]
