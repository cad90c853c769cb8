"""Readers of the three layouts, latitude first, which share no code with the product."""

from types import SimpleNamespace

import netCDF4
import numpy as np

from tests.formats.readers import numbers, records

IN_NETCDF = ["sf", "vp", "t", "q", "qi", "ql", "qr", "qs", "oz", "cw"]


def read_global(path, cwoption=0):
    rest = iter(records(path))
    file = SimpleNamespace(blocks={})
    file.shape = nsig, nlat, nlon = tuple(numbers(next(rest), "i4"))
    radians, file.sigma = np.split(numbers(next(rest), "f4"), [nlat])
    file.latitudes = np.degrees(radians)
    # GSI's own test of whether that record is there.
    assert file.sigma.size == nsig
    assert (np.diff(file.sigma) < 0).all()
    assert file.sigma[0] <= 1
    assert file.sigma[-1] >= 0
    balance = numbers(next(rest), "f4", nlat, nsig, -1)
    file.g, (file.c, file.w, *file.ps_on_t) = balance[..., :nsig], np.moveaxis(balance, 2, 0)[nsig:]
    for header in rest:
        name, (levels,) = header[:5].decode().rstrip(), numbers(header[5:], "i4")
        shape = nlat, nlon if name == "sst" else levels
        arrays = 1 + (name == "q" or (name, cwoption) == ("cw", 2))
        std, *table = np.moveaxis(numbers(next(rest), "f4", *shape, arrays), 2, 0)
        length = numbers(next(rest), "f4", *shape)
        v = numbers(next(rest), "f4", *shape) if levels > 1 else None
        file.blocks[name] = SimpleNamespace(std=std, table=table, length=length, v=v)
    return file


def read_regional(path, width=5):
    """Without the extra rows, and with v as the file has it."""
    rest = iter(records(path))
    file = SimpleNamespace(blocks={})
    k, m = numbers(next(rest), "i4", 2)
    file.latitudes, file.sigma = np.split(numbers(next(rest), "f4", m + k), [m])
    balance = numbers(next(rest), "f4", m + 2, k, k + 2)[1:-1]
    file.g, file.c, file.w = balance[..., :k], balance[..., k], balance[..., k + 1]
    steps = -np.diff(np.log(file.sigma))
    file.thickness = np.r_[steps[0], (steps[1:] + steps[:-1]) / 2, steps[-1]]
    for header in rest:
        name, (levels,) = header[:width].decode().rstrip(), numbers(header[width:], "i4", 1)
        std, *table = np.moveaxis(numbers(next(rest), "f4", m, levels, 1 + (name == "q")), 2, 0)
        length = numbers(next(rest), "f4", m + 2, levels)[1:-1]
        v = None if levels == 1 else numbers(next(rest), "f4", k, m + 2).T[1:-1]
        file.blocks[name] = SimpleNamespace(std=std, table=table, length=length, v=v)
    return file


def read_netcdf(path):
    with netCDF4.Dataset(path) as dataset:

        def read(name, *dims):
            assert (dataset[name].dimensions, dataset[name].dtype) == (dims, "f4")
            return np.asarray(dataset[name][:])

        def section(name):
            return read(name, "lev", "lat").T

        file = SimpleNamespace(c=section("vpcon"), w=section("pscon"), blocks={})
        file.latitudes, file.lev, file.longitudes = (read(n, n) for n in ("lat", "lev", "lon"))
        file.g = np.stack([section(f"tcon{k + 1:04d}") for k in range(file.lev.size)], axis=2)
        for name in IN_NETCDF:
            std, length, v = (section(part + name) for part in ("", "h", "v"))
            file.blocks[name] = SimpleNamespace(std=std, length=length, v=v)
        file.blocks["q"].table = [section("nrh")]
        std, length = (read(name, "lat")[:, None] for name in ("ps", "hps"))
        file.blocks["ps"] = SimpleNamespace(std=std, length=length)
        std, length = (read(name, "lat", "lon") for name in ("sst", "hsst"))
        file.blocks["sst"] = SimpleNamespace(std=std, length=length)
    return file
