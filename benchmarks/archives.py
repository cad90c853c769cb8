"""Synthetic archives of a chosen size, and a way to time a command on them."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.geometry.grids import GlobalGrid
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.pipelines.archive.synthetic import file_name, forecasts

BSTATS = [sys.executable, "-m", "bstats.pipelines"]
QUARTER_DEGREE = GlobalGrid(tuple(np.linspace(-90, 90, 721)), (1440,) * 721)


class Usage(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    peak_gigabytes: float


def run(command: list[str | Path]) -> Usage:
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    wall = time.perf_counter() - start
    return Usage(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss * 1024 / 1e9)


def make(folder: Path, sphere: Sphere, levels: int, pairs: int, grib: bool = False) -> Path:
    """NetCDF on the sphere's own grid, or GRIB 2 at 0.25°. An earlier archive is kept."""
    if not folder.exists():
        # In another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(_write, folder, sphere, levels, pairs, grib).result()
    return folder


def _write(folder: Path, sphere: Sphere, levels: int, pairs: int, grib: bool) -> None:
    pressures = Levels("pressure", tuple(np.linspace(48, 1000, levels).round().tolist()))
    space = Space(sphere, pressures, ("psi", "chi", "t", "lnq", "lnps"))
    # Short enough for every wave of the truncation to have variance.
    chain = synthetic_chain(space, length_scale=2e7 / sphere.truncation)
    scratch = folder.with_name(f"{folder.name}.partial")
    scratch.mkdir(parents=True, exist_ok=True)
    for forecast in forecasts(chain, pairs):
        path = scratch / file_name(forecast)
        if grib:
            _write_grib(forecast, sphere, path.with_suffix(".grib2"))
        else:
            forecast.to_netcdf(path)
    scratch.rename(folder)


def _write_grib(forecast: xr.Dataset, sphere: Sphere, path: Path) -> None:
    import eccodes

    start = forecast["forecast_reference_time"].dt
    header = (
        "Ni=1440,Nj=721,iDirectionIncrement=250000,jDirectionIncrement=250000,"
        "latitudeOfFirstGridPoint=90000000,latitudeOfLastGridPoint=-90000000,"
        "longitudeOfFirstGridPoint=0,longitudeOfLastGridPoint=359750000,"
        f"dataDate={start.strftime('%Y%m%d').item()},hour={int(start.hour)},"
        f"step={int(forecast['forecast_period'])},packingType=grid_ccsds,bitsPerValue=16"
    )
    with path.open("wb") as file:
        for name, variable in forecast.data_vars.items():
            fields = sphere.evaluate(QUARTER_DEGREE, variable.values.reshape(-1, *sphere.shape))
            for level, field in zip(forecast["level"].values, fields, strict=False):
                kind, keys = "pl", f"shortName={name},level={int(level)}"
                if name == "ps":
                    kind, keys = "sfc", "shortName=sp"
                handle = eccodes.codes_grib_new_from_samples(f"regular_ll_{kind}_grib2")
                eccodes.codes_set_key_vals(handle, f"{header},{keys}")
                eccodes.codes_set_values(handle, field[::-1].ravel().astype(float))
                eccodes.codes_write(handle, file)
                eccodes.codes_release(handle)
