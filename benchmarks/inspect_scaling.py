"""The time that `inspect` takes on 1,000 and on 10,000 small files, which should be linear.

python benchmarks/inspect_scaling.py [COUNT ...]
"""

import sys
import tempfile
import time
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import eccodes
import netCDF4
import numpy as np

from bstats.pipelines.tasks.inspect import inspect

LEVELS = (250, 500, 850)
UNITS = {"u": "m s-1", "v": "m s-1", "t": "K"}
FIRST = datetime(2000, 1, 1)


def write_netcdf(path: Path, start: datetime, lead: int) -> None:
    hours = (start - FIRST) / timedelta(hours=1)
    axes = {
        "level": (LEVELS, "hPa"),
        "lat": (np.linspace(-90, 90, 7), "degrees_north"),
        "lon": (np.arange(0, 360, 30), "degrees_east"),
        "reftime": ([hours], f"hours since {FIRST}"),
        "step": ([lead], "hours"),
    }
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, units) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name).units = units
            file[name][:] = values
        for name, units in UNITS.items():
            file.createVariable(
                name, "f4", ("reftime", "step", "level", "lat", "lon")
            ).units = units


def write_grib(path: Path, start: datetime, lead: int) -> None:
    with path.open("wb") as file:
        for handle in grib_fields():
            eccodes.codes_set(handle, "dataDate", int(f"{start:%Y%m%d}"))
            eccodes.codes_set(handle, "dataTime", 100 * start.hour)
            eccodes.codes_set(handle, "forecastTime", lead)
            eccodes.codes_write(handle, file)


@cache
def grib_fields() -> list[int]:
    handles = []
    for name in UNITS:
        for level in LEVELS:
            handles.append(eccodes.codes_grib_new_from_samples("regular_gg_pl_grib2"))
            eccodes.codes_set(handles[-1], "shortName", name)
            eccodes.codes_set(handles[-1], "level", level)
    return handles


def cpu_seconds(write, count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        for index in range(count):
            lead = 24 * (1 + index % 2)
            start = FIRST + timedelta(hours=12 * (index // 2) - lead)
            write(Path(folder, f"{start:%Y%m%d%H}_f{lead:03d}"), start, lead)
        before = time.process_time()
        samples = inspect(folder)["samples"]
        seconds = time.process_time() - before
    if samples != count // 2:
        sys.exit(f"found {samples} pairs among {count} files")
    return seconds


def main(counts: list[int]) -> None:
    for name, write in ("GRIB 2", write_grib), ("NetCDF 4", write_netcdf):
        # The first call pays for the imports.
        cpu_seconds(write, 4)
        for count in counts:
            seconds = cpu_seconds(write, count)
            each = 1e3 * seconds / count
            print(f"{name:9}{count:7} files {seconds:7.2f} s CPU {each:6.2f} ms a file")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1_000, 10_000])
