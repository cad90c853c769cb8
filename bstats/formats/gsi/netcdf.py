"""GSI's statistics in NetCDF, as GSIbec reads them for JEDI."""

import numpy as np
import xarray as xr

from bstats.errors import BstatsError
from bstats.output import PathLike, write_netcdf
from bstats.variables import Array

from ..b_file import FORMAT, load_netcdf
from ..fortran import converted
from .contents import NAMES, Amplitudes, Berror, fall

ALOFT = ("sf", "vp", "t", "q", "qi", "ql", "qr", "qs", "oz", "cw")
_SECTION = "lev", "lat"
_UNITS = {"sf": "m2 s-1", "vp": "m2 s-1", "t": "K", "q": "1", "ps": "kPa", "sst": "K"}
_LEAST_HECTOPASCALS, _MOST_HECTOPASCALS = 100, 1200


def read_netcdf(path: PathLike) -> Berror:
    dataset = load_netcdf(path)
    if dataset.attrs.get("format") == FORMAT:
        raise BstatsError(f"{path} is a B file of bstats. `bstats export` makes GSI's file of it.")
    if not {"tcon0001", "vpcon", "hsf"} & set(dataset.variables):
        raise BstatsError(
            f"{path} is NetCDF, but not in GSI's layout, which has variables such as sf, hsf and "
            "tcon0001. Other layouts are not read: give GSI's berror file."
        )

    def values(name: str, *dims: str) -> Array:
        if name not in dataset.variables or set(dataset[name].dims) != set(dims):
            raise BstatsError(f"{path} lacks GSI's variable {name}({', '.join(dims)}). Remake it.")
        found = dataset[name].transpose(*dims).values.astype(float)
        if not np.isfinite(found).all():
            raise BstatsError(f"{path} has values of {name} that are missing. Remake it.")
        return found

    degrees, vp = values("lat", "lat"), values("vpcon", *_SECTION)
    if min(len(vp) - 2, degrees.size - 4) < 0 or not _from_pole_to_pole(degrees):
        raise BstatsError(
            f"{path} has {len(vp)} levels and {degrees.size} latitudes from {degrees[0]:g} to "
            f"{degrees[-1]:g}. GSI needs 2 or more, and 4 or more from -90 to 90. Remake it."
        )
    blocks = {
        name: Amplitudes(*(values(part + name, *_SECTION) for part in ("", "h", "v")))
        for name in ALOFT
        if name in dataset or name in NAMES.values()
    }
    blocks["q"] = blocks["q"]._replace(table=values("nrh", *_SECTION))
    blocks["ps"] = Amplitudes(values("ps", "lat")[None], values("hps", "lat")[None])
    if "sst" in dataset:
        blocks["sst"] = Amplitudes(values("sst", "lon", "lat"), values("hsst", "lon", "lat"))
    t = np.array([values(f"tcon{level + 1:04d}", *_SECTION) for level in range(len(vp))])
    columns, ps = dataset.sizes.get("lon", 2 * degrees.size), values("pscon", *_SECTION)
    # GSIbec never reads the coordinate, so it may hold anything.
    labels = dataset["lev"].values.astype(float)
    known = (
        labels if fall(labels) and _LEAST_HECTOPASCALS < labels[0] < _MOST_HECTOPASCALS else None
    )
    return Berror("gsi-netcdf", columns, degrees, t, vp, ps, None, blocks, hectopascals=known)


def _from_pole_to_pole(degrees: Array) -> bool:
    return bool((np.diff(degrees) > 0).all() and np.allclose(degrees[[0, -1]], [-90, 90], 1e-4))


def write_gsi_netcdf(path: PathLike, file: Berror) -> None:
    """The file must have every block of `ALOFT`: GSIbec takes the one before for one that lacks."""
    dataset = xr.Dataset(attrs={"title": "Background-error statistics for GSI"})

    def put(name: str, dims: tuple[str, ...], values: Array | None, title: str, units: str) -> None:
        attrs = {"long_name": title} | ({"units": units} if units else {})
        dataset[name] = xr.Variable(
            dims, converted(np.asarray(values), "f4"), attrs, {"_FillValue": None}
        )

    longitudes = np.arange(file.longitudes) * 360 / file.longitudes
    put("lon", ("lon",), longitudes, "longitude", "degrees_east")
    put("lat", ("lat",), file.degrees, "latitude", "degrees_north")
    if file.hectopascals is None:
        put("lev", ("lev",), np.arange(file.levels) + 1, "level number, from the ground", "1")
    else:
        put("lev", ("lev",), file.hectopascals, "mean pressure of the level", "hPa")
    for name, (std, length, vertical, _) in file.blocks.items():
        dims: tuple[str, ...] = _SECTION
        if name == "ps":
            dims, std, length = ("lat",), std[0], length[0]
        elif name == "sst":
            dims, std, length = ("lat", "lon"), std.T, length.T
        put(name, dims, std, f"standard deviation of {name}", _UNITS.get(name, ""))
        put(
            f"h{name}", dims, length, f"horizontal length of {name}", "km" if name == "sst" else "m"
        )
        if vertical is not None:
            put(f"v{name}", dims, vertical, f"inverse vertical length of {name}, per level", "1")
    put("nrh", _SECTION, file.blocks["q"].table, "standard deviation of q by class of RH", "1")
    put("vpcon", _SECTION, file.vp_on_sf, "regression of vp on sf", "1")
    put("pscon", _SECTION, file.ps_on_sf, "regression of ps on sf", "kPa s m-2")
    for level, values in enumerate(file.t_on_sf, 1):
        put(
            f"tcon{level:04d}",
            _SECTION,
            values,
            f"regression of t on sf of level {level}",
            "K s m-2",
        )
    write_netcdf(dataset, path)
