"""Write tiny files of the present formats, with their answers, into a new folder.

Run it once for each new format version: python -m tests.release.make_fixtures FOLDER
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import bstats
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.formats.b_file import read_chain
from bstats.geometry.levels import Levels
from bstats.output import write_netcdf
from bstats.pipelines import estimate, import_b, ingest, prescribe, regress
from bstats.pipelines.archive.synthetic import file_name, forecasts
from tests.support import small_space

# Between them they hold every kind of block, on both geometries.
GLOBAL = {
    "cmc": {"scaling": 0.5},
    **{name: {"model": name} for name in ("ecmwf", "gsi", "hough", "metoffice", "waveband")},
}
EXTRAS = {"extra": "qrain o3 Skin", "transform": "qrain=0.4"}
LIMITED = {
    "cmc-plane": {"where_present": True},
    "metoffice-sine": {"model": "metoffice", "options": {"filter": "sine"}},
    "metoffice-recursive": {"model": "metoffice", "options": {"filter": "recursive"}},
    "metoffice-plane": {"model": "metoffice", "box": (32, 54, 10, 55)},
    "gsi-plane": {"model": "gsi"},
    "wrfda": {"model": "wrfda"},
    "wrfda-gen-be": {"model": "wrfda", "options": {"estimator": "gen_be"}},
}


def answers(b):
    """For three observations and one of each extra: σ_b, and the size and pattern of increments."""
    found, space = {}, read_chain(b).space
    extras = [(name, space.levels_of(name) and 0.6) for name in space.extra_variables]
    for variable, level in ("u", 0.95), ("t", 0.6), ("q", 0.6), *extras:
        if variable == "q" and not {"q", "lnq", "rh"} & set(bstats.summarise(b)["variables"]):
            continue
        increment = bstats.single_obs(b, variable, 42, 33, level)
        found[f"{variable}: background_error"] = increment.attrs["background_error"]
        for name in bstats.summarise(b)["variables"]:
            values = increment[name].values.ravel()
            found[f"{variable}: rms of {name}"] = np.sqrt(np.mean(values**2))
            # Uneven weights, so that an increment in the wrong place or of the wrong sign shows.
            weights = np.cos(np.arange(values.size) / 7.0)
            found[f"{variable}: pattern of {name}"] = values @ weights / np.sqrt(values.size)
    return found


def write_forecasts(folder, chain):
    """With patchy rain, ozone on the upper levels, and a variable of their own at the surface."""
    folder.mkdir()
    for one in forecasts(chain, 6):
        v, dims = one["v"].values, one["t"].dims
        one.coords["aloft"] = "aloft", one[dims[0]].values[:2], one[dims[0]].attrs
        one["qrain"] = dims, 1e-4 * (v - v.mean()).clip(0), {"units": "kg kg-1"}
        one["o3"] = ("aloft", *dims[1:]), 1e-3 * one["t"].values[:2], {"units": "ppmv"}
        one["Skin"] = dims[1:], one["t"].values[-1], {"units": "K", "long_name": "skin"}
        one.to_netcdf(folder / file_name(one))


def write(folder, scratch):
    levels = Levels("sigma", (0.25, 0.6, 0.95))
    write_forecasts(scratch / "coarse", synthetic_chain(small_space(5, levels), 2000e3))
    write_forecasts(scratch / "fine", synthetic_chain(small_space(31, levels), 700e3))
    store, box = folder / "samples.zarr", {"box": (22, 62, 10, 55), "extra": "qrain"}
    ingest(scratch / "coarse", store, end="2000-01-04T00", **EXTRAS)
    regress(store, folder / "balance.netcdf")
    for name, options in GLOBAL.items():
        yield name, estimate(scratch / "coarse", **EXTRAS | options)
    for name, options in LIMITED.items():
        yield name, estimate(scratch / "fine", **box | options)
    yield "prescribed", prescribe(levels=levels.values, truncation=5, std={"t": 1.0})
    for name, source, options in ("gsi", "coarse", {"extra": "o3"}), ("wrfda", "fine", box):
        b = estimate(scratch / source, model=name, **options)
        bstats.export_b(b, scratch / name, format=name)
        yield f"{name}-imported", import_b(scratch / name, format=name, like=b)
    b = estimate(scratch / "fine", model="gsi", **box)
    bstats.export_b(b, scratch / "regional", format="gsi-regional")
    hzscl = (0.5, 1, 1.5)
    yield "gsi-regional-imported", import_b(scratch / "regional", format="gsi", like=b, hzscl=hzscl)


def main(folder):
    folder.mkdir()
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, b in write(folder, Path(scratch)):
            write_netcdf(without_paths(b), folder / f"{name}.nc")
            found[f"{name}.nc"] = answers(folder / f"{name}.nc")
    balance = folder / "balance.netcdf"
    write_netcdf(without_paths(xr.load_dataset(balance)), balance)
    found["samples.zarr"] = answers(estimate(folder / "samples.zarr"))
    (folder / "answers.json").write_text(json.dumps(found, indent=1) + "\n")


def without_paths(dataset):
    for key in "settings", "notes":
        text = dataset.attrs[key].replace(tempfile.gettempdir(), "scratch")
        dataset.attrs[key] = text.replace(str(Path.cwd()), ".")
    return dataset


if __name__ == "__main__":
    main(Path(sys.argv[1]))
