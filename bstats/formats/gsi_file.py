"""The records of GSI's global berror file, in GSI's own names and units.

Levels run from the lowest up, and latitudes, the last axis, from the south pole to the north.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bstats.geometry.sphere.harmonics import gaussian_latitudes
from bstats.output import PathLike
from bstats.variables import Array

from .fortran import Records, check_sizes, packed, padded, write_records

_NAME, _REAL = 5, 4
# GSI needs falling sigmas to recognise their record. Multiples of this stand for unknown ones.
_PLACEHOLDER = 1e-6
_LEAST_TRUE_SIGMA = 1e-2


class Amplitudes(NamedTuple):
    """Arrays (levels, latitudes); for sst, (longitudes, latitudes).

    `table` has σ by class of the background value, along the axis of the latitudes.
    """

    std: Array
    length: Array
    inverse_vertical_length: Array | None = None
    table: Array | None = None


@dataclass(frozen=True)
class Berror:
    """`t_on_sf` is (levels of sf, levels of t, latitudes); the others (levels, latitudes)."""

    longitudes: int
    sigma: Array | None
    t_on_sf: Array
    vp_on_sf: Array
    ps_on_sf: Array
    ps_on_t: Array | None
    blocks: dict[str, Amplitudes]

    @property
    def levels(self) -> int:
        return self.vp_on_sf.shape[0]

    @property
    def latitudes(self) -> int:
        return self.vp_on_sf.shape[1]


def file_latitudes(count: int) -> Array:
    return np.r_[-90, gaussian_latitudes(count - 2), 90]


def read_berror(path: PathLike) -> Berror:
    records = Records(path, "global GSI berror file")
    levels, rows, columns = sizes = records.array("nsig, nlat, nlon", "i4", 3).tolist()
    check_sizes(records, "nsig, nlat, nlon", sizes, (2, 4, 1))
    sigma = None
    if records.next_size == _REAL * (rows + levels):
        sigma = records.array("latitudes and sigmas", "f4", rows + levels)[rows:]
        if not (sigma[0] >= _LEAST_TRUE_SIGMA and sigma[-1] > 0 and (np.diff(sigma) < 0).all()):
            sigma = None
    count = levels + (3 if records.next_size == _REAL * (levels + 3) * levels * rows else 2)
    balance = records.array("regressions", "f4", count, levels, rows)
    blocks = {}
    while records.next_size is not None:
        name, own = records.name_and_count("name of a variable", _NAME)
        if own not in (1, levels):
            raise records.fault(f"{name} has {own} levels, and the file {levels}")
        blocks[name] = _read_block(records, name, columns if name == "sst" else own, rows, own > 1)
    vp, ps, *ps_on_t = balance[levels:]
    return Berror(columns, sigma, balance[:levels], vp, ps, next(iter(ps_on_t), None), blocks)


def _read_block(records: Records, name: str, count: int, rows: int, aloft: bool) -> Amplitudes:
    has_table = name == "q" or (name == "cw" and records.next_size == 2 * _REAL * count * rows)
    std, *table = records.array(f"standard deviations of {name}", "f4", 1 + has_table, count, rows)
    length = records.array(f"horizontal lengths of {name}", "f4", count, rows)
    vertical = records.array(f"vertical lengths of {name}", "f4", count, rows) if aloft else None
    return Amplitudes(std, length, vertical, next(iter(table), None))


def write_berror(path: PathLike, file: Berror, sigma_record: bool = True) -> None:
    write_records(path, _records(file, sigma_record))


def _records(file: Berror, sigma_record: bool) -> Iterator[bytes]:
    def reals(*arrays: Array | None) -> bytes:
        return packed("f4", *(values for values in arrays if values is not None))

    yield packed("i4", file.levels, file.latitudes, file.longitudes)
    if sigma_record:
        unknown = _PLACEHOLDER * np.arange(file.levels, 0, -1)
        yield reals(file_latitudes(file.latitudes), unknown if file.sigma is None else file.sigma)
    yield reals(file.t_on_sf, file.vp_on_sf, file.ps_on_sf, file.ps_on_t)
    for name, block in file.blocks.items():
        aloft = block.inverse_vertical_length is not None
        yield padded(name, _NAME) + packed("i4", file.levels if aloft else 1)
        yield from (reals(block.std, block.table), reals(block.length))
        if aloft:
            yield reals(block.inverse_vertical_length)
