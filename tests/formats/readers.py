"""Readers of both files in Fortran's order of axes, which share no code with the product."""

from types import SimpleNamespace

import numpy as np
from scipy.io import FortranFile

CV6 = [
    "psi_chi",
    "psi_t",
    "psi_ps",
    "psi_rh",
    "chi_u_t",
    "chi_u_ps",
    "chi_u_rh",
    "t_u_rh",
    "ps_u_rh",
]


def records(path):
    found = []
    with FortranFile(path, header_dtype=">u4") as file:
        while sum(map(len, found)) + 8 * len(found) < path.stat().st_size:
            found.append(file.read_record("u1").tobytes())
    return found


def write(path, found, order=">"):
    with FortranFile(path, "w", header_dtype=f"{order}u4") as file:
        for record in found:
            file.write_record(np.frombuffer(record, "u1"))
    return path


def numbers(record, kind, *shape):
    return np.frombuffer(record, f">{kind}").reshape(shape or -1, order="F")


def read_wrfda(path):
    found = records(path)
    file, rest = SimpleNamespace(count=len(found), balance={}, modes={}), iter(found[7:])
    file.shape = ni, nj, nk = tuple(numbers(found[0], "i4"))
    (file.bin_type,), (nb, nb2) = numbers(found[1], "i4"), numbers(found[4], "i4")
    file.bins, file.bins2d = numbers(found[5], "i4", ni, nj, nk), numbers(found[6], "i4", ni, nj)
    named = found[7].startswith(b"regcoeff")
    for name in CV6 if named else [] if len(found[7]) == 10 else ["psi_chi", "psi_ps", "psi_t"]:
        assert not named or next(rest) == f"regcoeff_{name}".ljust(80).encode()
        columns = (nk, nb2) if "ps" in name.split("_") else (nk, nk, nb2)
        file.balance[name] = numbers(next(rest), "f8", *((nb,) if name == "psi_chi" else columns))
    while not {"ps", "ps_u"} & set(file.modes):
        name, (n, bins) = next(rest).decode().rstrip(), numbers(next(rest), "i4")
        assert bins == nb2
        shapes = {"e": (n, n), "values": (n,), "bin_e": (n, n, nb2), "bin_values": (n, nb2)}
        parts = {part: numbers(next(rest), "f8", *shape) for part, shape in shapes.items()}
        file.modes[name] = SimpleNamespace(**parts)
    for name, modes in file.modes.items():
        assert next(rest) == name.ljust(10).encode()
        modes.s = numbers(next(rest), "f8", len(modes.values))
    assert next(rest, None) is None
    return file


def read_gsi(path):
    rest = iter(records(path))
    file = SimpleNamespace(blocks={})
    file.shape = nsig, nlat, nlon = tuple(numbers(next(rest), "i4"))
    file.latitudes, file.sigma = np.split(numbers(next(rest), "f4"), [nlat])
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
        std, *table = np.moveaxis(numbers(next(rest), "f4", *shape, 1 + (name == "q")), 2, 0)
        length = numbers(next(rest), "f4", *shape)
        v = numbers(next(rest), "f4", *shape) if levels > 1 else None
        file.blocks[name] = SimpleNamespace(std=std, table=table, length=length, v=v)
    return file
