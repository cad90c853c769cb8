"""The records of GSI's global and regional berror files."""

from collections.abc import Iterator

import numpy as np

from bstats.errors import BstatsError
from bstats.output import PathLike
from bstats.variables import Array

from ..fortran import Records, check_sizes, packed, padded
from .contents import (
    Amplitudes,
    Berror,
    classes,
    fall,
    global_latitudes,
    spacing_of,
    thickness,
    with_ends,
)
from .netcdf import ALOFT

SHORT_NAME, LONG_NAME, _NUMBER = 5, 10, 4
# GSI needs falling sigmas to recognise their record. Multiples of this stand for unknown ones.
_PLACEHOLDER = 1e-6
_LEAST_TRUE_SIGMA = 1e-2


def read_global(path: PathLike) -> Berror:
    records = Records(path, "global GSI berror file")
    levels, rows, columns = sizes = records.array("nsig, nlat, nlon", "i4", 3).tolist()
    check_sizes(records, "nsig, nlat, nlon", sizes, (2, 4, 1))
    sigma, spacing = None, "gaussian"
    if records.next_size == _NUMBER * (rows + levels):
        radians, given = np.split(
            records.array("latitudes and sigmas", "f4", rows + levels), [rows]
        )
        sigma = given if given[0] >= _LEAST_TRUE_SIGMA and fall(given) else None
        spacing = spacing_of(np.degrees(radians))
    count = levels + (3 if records.next_size == _NUMBER * (levels + 3) * levels * rows else 2)
    balance = records.array("regressions", "f4", count, levels, rows)
    blocks = {}
    for name, own in _headers(records, levels):
        shape = columns if name == "sst" else own, rows
        std, table = _read_std(records, name, *shape)
        length = records.array(f"horizontal lengths of {name}", "f4", *shape)
        vertical = records.array(f"vertical lengths of {name}", "f4", *shape) if own > 1 else None
        blocks[name] = Amplitudes(std, length, vertical, table)
    vp, ps, *rest = balance[levels:]
    degrees, ps_on_t = global_latitudes(rows, spacing), next(iter(rest), None)
    return Berror("gsi", columns, degrees, balance[:levels], vp, ps, ps_on_t, blocks, sigma)


def read_regional(path: PathLike) -> Berror:
    records = Records(path, "regional GSI berror file", first=(2 * _NUMBER,))
    levels, rows = sizes = records.array("nsig, nlat", "i4", 2).tolist()
    check_sizes(records, "nsig, nlat", sizes, (2, 1))
    degrees, sigma = np.split(records.array("latitudes and sigmas", "f4", rows + levels), [rows])
    if records.next_size not in (None, _NUMBER * (levels + 2) * levels * (rows + 2)):
        records.raw("regressions")
        raise BstatsError(
            f"{path} is in GSI's older regional layout, whose variables have no names, and that "
            "is not read. Give the newer file, which NCEP names *.gcv."
        )
    balance = records.array("regressions", "f4", levels + 2, levels, rows + 2)
    if not (fall(sigma) and (np.diff(degrees) > 0).all()):
        raise BstatsError(
            f"{path} has latitudes that do not rise, or sigmas that do not fall. Remake it."
        )
    blocks = {}
    for name, own in _headers(records, levels):
        std, table = _read_std(records, name, own, rows)
        length, vertical = records.array(f"horizontal lengths of {name}", "f4", own, rows + 2), None
        if own > 1:
            vertical = records.array(f"vertical lengths of {name}", "f4", rows + 2, own)
            vertical = (vertical * thickness(sigma)).T
        table = None if table is None else classes(table, rows + 2)
        blocks[name] = Amplitudes(with_ends(std), length, vertical, table)
    t, (vp, ps) = balance[:levels], balance[levels:]
    return Berror("gsi-regional", 0, with_ends(degrees), t, vp, ps, None, blocks, sigma)


def _headers(records: Records, levels: int) -> Iterator[tuple[str, int]]:
    """The name and the levels of each block."""
    while (size := records.next_size) is not None:
        width = size - _NUMBER if SHORT_NAME <= size - _NUMBER <= 2 * LONG_NAME else SHORT_NAME
        name, own = records.name_and_count("name of a variable", width)
        if own not in (1, levels):
            raise records.fault(f"{name} has {own} levels, and the file {levels}")
        # GSI matches the names of chemistry to anavinfo's as they are spelt.
        yield name.lower() if name.lower() in (*ALOFT, "ps", "sst") else name, own


def _read_std(records: Records, name: str, count: int, rows: int) -> tuple[Array, Array | None]:
    has_table = name == "q" or (name == "cw" and records.next_size == 2 * _NUMBER * count * rows)
    std, *table = records.array(f"standard deviations of {name}", "f4", 1 + has_table, count, rows)
    return std, next(iter(table), None)


def _reals(*arrays: Array | None) -> bytes:
    return packed("f4", *(values for values in arrays if values is not None))


def global_records(file: Berror, sigma_record: bool = True) -> Iterator[bytes]:
    yield packed("i4", file.levels, file.latitudes, file.longitudes)
    if sigma_record:
        unknown = _PLACEHOLDER * np.arange(file.levels, 0, -1)
        yield _reals(np.radians(file.degrees), unknown if file.sigma is None else file.sigma)
    yield _reals(file.t_on_sf, file.vp_on_sf, file.ps_on_sf, file.ps_on_t)
    for name, block in file.blocks.items():
        aloft = block.inverse_vertical_length is not None
        yield padded(name, SHORT_NAME) + packed("i4", file.levels if aloft else 1)
        yield from (_reals(block.std, block.table), _reals(block.length))
        if aloft:
            yield _reals(block.inverse_vertical_length)


def regional_records(file: Berror) -> Iterator[bytes]:
    assert file.sigma is not None
    yield packed("i4", file.levels, file.latitudes - 2)
    yield _reals(file.degrees[1:-1], file.sigma)
    yield _reals(file.t_on_sf, file.vp_on_sf, file.ps_on_sf)
    longest = max(map(len, file.blocks))
    width = SHORT_NAME if longest <= SHORT_NAME else max(longest, LONG_NAME)
    for name, (std, length, vertical, table) in file.blocks.items():
        yield padded(name, width) + packed("i4", len(std))
        yield from (_reals(std[:, 1:-1], None if table is None else table[:, :-2]), _reals(length))
        if vertical is not None:
            yield _reals(vertical.T / thickness(file.sigma))
