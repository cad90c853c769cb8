"""The records of WRFDA's be.dat, in WRFDA's own names, units and order of levels (lowest first)."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bstats.errors import BstatsError
from bstats.output import PathLike
from bstats.variables import Array

from ..fortran import Records, check_sizes, packed, padded, write_records

# The variables of a B that the file stands for.
STATE = ("u", "v", "t", "rh", "ps")
# Predictor and target of each regression, in the order of the file, by cv_options.
PAIRS = {
    5: (("psi", "chi"), ("psi", "ps"), ("psi", "t")),
    6: (
        *(("psi", target) for target in ("chi", "t", "ps", "rh")),
        *(("chi_u", target) for target in ("t", "ps", "rh")),
        ("t_u", "rh"),
        ("ps_u", "rh"),
    ),
    7: (),
}
# The control variables, by cv_options. Any others go before the last.
CONTROLS = {
    5: ("psi", "chi_u", "t_u", "rh", "ps_u"),
    6: ("psi", "chi_u", "t_u", "rh_u", "ps_u"),
    7: ("u", "v", "t", "rh", "ps"),
}
# The length, in grid lengths, of modes that have no variance. WRFDA divides by it.
ANY_SCALE = 1.0
_NAME, _LONG_NAME, _TWO_SIZES = 10, 80, 8
_BY_ROW, _BY_LEVEL = 1, 5  # bin_type
# WRFDA reads these and makes no use of them.
_LATITUDE_BINS, _HEIGHT_BINS = (-90, 90, 10), (0, 20000, 1000)


class Modes(NamedTuple):
    """`vectors` are (modes, levels), and `scales` in grid lengths.

    Those by row have a first axis of all rows, or of one for all.
    """

    vectors: Array
    values: Array
    row_vectors: Array
    row_values: Array
    scales: Array

    @property
    def used(self) -> np.ndarray:
        """A mask of those before the first of no variance, at which WRFDA stops."""
        return np.logical_and.accumulate(self.values > 0)


@dataclass(frozen=True)
class BeDat:
    """A regression is (rows or 1, levels), or (rows or 1, predictor's levels, target's levels)."""

    columns: int
    rows: int
    levels: int
    cv_options: int
    regressions: dict[tuple[str, str], Array]
    modes: dict[str, Modes]

    @property
    def by_row(self) -> bool:
        arrays = [*self.regressions.values(), *(modes.row_values for modes in self.modes.values())]
        return any(len(values) > 1 for values in arrays)

    @property
    def extras(self) -> list[str]:
        return [name for name in self.modes if name not in CONTROLS[self.cv_options]]


def own_name(control: str) -> str:
    """A chain's name for a control variable."""
    return control.removesuffix("_u")


def regression_shape(pair: tuple[str, str], levels: int) -> tuple[int, ...]:
    return (levels,) if {"chi", "ps", "ps_u"} & set(pair) else (levels, levels)


class _Bins(NamedTuple):
    """The 3-D bin of each row and level and the 2-D bin of each row, from zero, and the counts."""

    volumes: np.ndarray
    areas: np.ndarray
    volume_count: int
    area_count: int


def read_be_dat(path: PathLike) -> BeDat:
    _refuse_cv3(path)
    records = Records(path, "WRFDA be.dat of cv_options 5, 6 or 7")
    columns, rows, levels = sizes = records.array("ni, nj, nk", "i4", 3).tolist()
    check_sizes(records, "ni, nj, nk", sizes, (1, 1, 1))
    bins = _read_bins(records, columns, rows, levels)
    cv_options, regressions = _read_regressions(records, bins, levels)
    modes = _read_modes(path, records, bins, levels)
    if missing := [name for name in CONTROLS[cv_options] if name not in modes]:
        raise records.fault(f"it has no {missing[0]}, which cv_options {cv_options} needs")
    if records.next_size is not None:
        raise records.fault("more follows the lengths, as in a wavelet file, which is not read")
    return BeDat(columns, rows, levels, cv_options, regressions, modes)


def _refuse_cv3(path: PathLike) -> None:
    with suppress(OSError), Path(path).open("rb") as file:
        head = file.read(16)
        if head[:4] == head[12:] and head[:4] in (b"\0\0\0\x08", b"\x08\0\0\0"):
            raise BstatsError(
                f"{path} starts with two sizes, as WRFDA's file of cv_options 3 does, which "
                "bstats does not read; it reads cv_options 5, 6 and 7. If it is GSI's regional "
                "file, which starts alike, use --format gsi."
            )


def _read_bins(records: Records, columns: int, rows: int, levels: int) -> _Bins:
    records.array("bin_type", "i4", 1)
    ranges = [records.raw("bin ranges"), records.raw("bin ranges")]
    if records.next_size == len(ranges[1]):
        # The first of the three held the eta values of interpolate_stats.
        records.raw("bin ranges")
    counts = records.array("numbers of bins", "i4", 2).tolist()
    # WRFDA looks at the western column alone.
    volumes = records.array("3-D bins", "i4", levels, rows, columns)[:, :, 0].T - 1
    areas = records.array("2-D bins", "i4", rows, columns)[:, 0] - 1
    if (
        min(volumes.min(), areas.min()) < 0
        or volumes.max() >= counts[0]
        or areas.max() >= counts[1]
    ):
        raise records.fault("a point lies in a bin that does not exist")
    alike = (volumes == volumes[0]).all() and (areas == areas[0]).all()
    return _Bins(volumes[:1], areas[:1], *counts) if alike else _Bins(volumes, areas, *counts)


def _read_regressions(
    records: Records, bins: _Bins, levels: int
) -> tuple[int, dict[tuple[str, str], Array]]:
    def read(pair: tuple[str, str]) -> Array:
        what = _stored_name(pair)
        if pair == ("psi", "chi"):
            return records.array(what, "f8", bins.volume_count)[bins.volumes]
        shape = regression_shape(pair, levels)
        return records.array(what, "f8", bins.area_count, *shape)[bins.areas]

    if records.next_size == _NAME:
        return 7, {}
    if not records.starts_with(b"regcoeff_"):
        return 5, {pair: read(pair) for pair in PAIRS[5]}
    due, regressions = {_stored_name(pair): pair for pair in PAIRS[6]}, {}
    while due:
        name = records.name("name of a regression", _LONG_NAME)
        if name not in due:
            raise records.fault(f"it has {name} where one of {', '.join(due)} is due")
        pair = due.pop(name)
        regressions[pair] = read(pair)
    return 6, regressions


def _read_modes(path: PathLike, records: Records, bins: _Bins, levels: int) -> dict[str, Modes]:
    eofs: dict[str, tuple[Array, Array, Array, Array]] = {}
    while not {"ps", "ps_u"} & eofs.keys():
        name = records.name("name of a variable", _NAME)
        count = 1 if name in ("ps", "ps_u") else levels
        if records.array(f"sizes of {name}", "i4", 2).tolist() != [count, bins.area_count]:
            raise records.fault(f"the EOFs of {name} are not of {count} levels")
        what, shape = f"EOFs of {name}", (bins.area_count, count)
        eofs[name] = (
            records.array(what, "f8", count, count),
            records.array(what, "f8", count),
            records.array(what, "f8", *shape, count)[bins.areas],
            records.array(what, "f8", *shape)[bins.areas],
        )
    scales = {}
    for _ in eofs:
        name = records.name("name of a variable", _NAME)
        if name not in eofs or name in scales:
            raise records.fault(f"the lengths of {name} have no EOFs of their own")
        if records.next_size == _TWO_SIZES and len(eofs[name][1]) > 1:
            raise BstatsError(
                f"{path} has spectra in place of lengths, as WRFDA's global file does, which "
                "bstats does not read. Give the be.dat of a limited area."
            )
        scales[name] = records.array(f"lengths of {name}", "f8", len(eofs[name][1]))
    return {name: Modes(*eofs[name], scales[name]) for name in eofs}


def write_be_dat(path: PathLike, file: BeDat) -> None:
    write_records(path, _records(file))


def _records(file: BeDat) -> Iterator[bytes]:
    count, shape = file.rows if file.by_row else 1, (file.levels, file.rows, file.columns)

    def binned(values: Array) -> Array:
        return np.broadcast_to(values, (count, *values.shape[1:]))

    volumes = np.broadcast_to(1 + np.arange(file.levels * count).reshape(-1, count, 1), shape)
    yield packed("i4", shape[::-1])
    yield packed("i4", _BY_ROW if file.by_row else _BY_LEVEL)
    yield from (packed("f8", _LATITUDE_BINS), packed("f8", _HEIGHT_BINS))
    yield packed("i4", file.levels * count, count)
    yield from (packed("i4", volumes), packed("i4", volumes[0]))
    for pair in PAIRS[file.cv_options]:
        if file.cv_options == 6:
            yield padded(_stored_name(pair), _LONG_NAME)
        values = binned(file.regressions[pair])
        yield packed("f8", values.T if pair == ("psi", "chi") else values)
    for name, modes in file.modes.items():
        yield from (padded(name, _NAME), packed("i4", len(modes.values), count))
        for values in (*modes[:2], binned(modes.row_vectors), binned(modes.row_values)):
            yield packed("f8", values)
    for name, modes in file.modes.items():
        yield from (padded(name, _NAME), packed("f8", modes.scales))


def _stored_name(pair: tuple[str, str]) -> str:
    return "_".join(("regcoeff", *pair))
