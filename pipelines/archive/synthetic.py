"""Forecast files whose differences are drawn from a known B."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.output import write_netcdf
from bstats.variables import (
    Fields,
    describe,
)

TITLE = "Synthetic forecast drawn at random by bstats; not weather"
FIRST_VALID_TIME = datetime(2000, 1, 3)


def write_archive(folder: Path, chain: Chain, pairs: int, seed: int = 0) -> None:
    """CF NetCDF files of 24 h and 48 h forecasts, every 12 h, for a global chain."""
    folder.mkdir(parents=True, exist_ok=True)
    for forecast in forecasts(chain, pairs, seed):
        write_netcdf(forecast, folder / file_name(forecast))


def file_name(forecast: xr.Dataset) -> str:
    start = forecast["forecast_reference_time"].dt.strftime("%Y%m%d%H").item()
    return f"synthetic_{start}_f{int(forecast['forecast_period']):03d}.nc"


def forecasts(chain: Chain, pairs: int, seed: int = 0) -> Iterator[xr.Dataset]:
    """For each valid time, the 24 h forecast and then the 48 h one, which differs by a draw."""
    rng = np.random.default_rng(seed)
    for pair in range(pairs):
        valid = FIRST_VALID_TIME + timedelta(hours=12 * pair)
        weather, error = chain.draw(rng), chain.draw(rng)
        yield _forecast(chain, weather, valid, 24)
        yield _forecast(chain, {name: weather[name] + error[name] for name in error}, valid, 48)


def _forecast(chain: Chain, anomaly: Fields, valid: datetime, lead: int) -> xr.Dataset:
    space = chain.space
    mean = {name: space.mean(name)[..., None] for name in ("t", "q", "ps")}
    state = {
        "u": anomaly["u"],
        "v": anomaly["v"],
        "t": mean["t"] + anomaly["t"],
        "q": mean["q"] * np.exp(anomaly["lnq"]),
        "ps": (mean["ps"] * np.exp(anomaly["lnps"]))[0],
    }
    level_name = {"pressure": "air_pressure", "sigma": "atmosphere_sigma_coordinate"}
    level = {"standard_name": level_name[space.levels.kind], "units": space.levels.units}
    start = valid - timedelta(hours=lead)
    dataset = space.geometry.to_dataset().assign_coords(
        level=("level", list(space.levels.values), level | {"positive": "down"}),
        time=((), valid, {"standard_name": "time"}),
        forecast_reference_time=((), start, {"standard_name": "forecast_reference_time"}),
        forecast_period=((), lead, {"standard_name": "forecast_period", "units": "hours"}),
    )
    for name, values in state.items():
        row = describe(name)
        attrs = {"standard_name": row.archived.standard_names.split()[0], "units": row.units}
        dims = ("level", *space.geometry.dims)[-values.ndim :]
        dataset[name] = (dims, values.astype(np.float32), attrs)
    dataset.attrs = {"Conventions": "CF-1.8", "title": TITLE}
    return dataset
