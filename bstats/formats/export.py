"""A B as the file that an assimilation system reads."""

import logging
from collections.abc import Sequence
from typing import Any

from bstats.errors import BstatsError, unknown
from bstats.output import PathLike, check_output

from . import gsi, wrfda
from .b_file import BLike, open_b, read_chain, settings_of
from .gsi_file import read_berror, write_berror
from .wrfda_file import write_be_dat

FORMATS = ("wrfda", "gsi")
_FEWEST_POINTS = 4


def export_b(
    b: BLike,
    output: PathLike,
    *,
    format: str,
    size: Sequence[int] | None = None,
    template: PathLike | None = None,
    sigma_record: bool = True,
) -> dict[str, Any]:
    """Write B for WRFDA or GSI, and return the settings that the file is made for.

    `size` is the analysis grid's: ni and nj for WRFDA, nlon and nlat (with the poles) for GSI.
    For GSI, `template` is a berror file that supplies the variables that B lacks, and older
    versions need `sigma_record` off.
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    dataset = open_b(b)
    if dataset.attrs["model"] != format:
        raise BstatsError(
            f"This B is of the {dataset.attrs['model']} model, which {format.upper()}'s file "
            f"cannot hold. Make one with `bstats estimate SOURCE --model {format}`."
        )
    check_output(output, [b, template])
    grid = _checked_size(size)
    if format == "wrfda":
        if template is not None or not sigma_record:
            raise BstatsError("--template and --no-sigma-record are for GSI. Leave them out.")
        rim = settings_of(dataset).get("rim", 0)
        be_dat, notes = wrfda.to_file(read_chain(dataset), dataset, grid, rim)
        write_be_dat(output, be_dat)
        sizes = {"e_we": be_dat.columns, "e_sn": be_dat.rows, "e_vert": be_dat.levels}
        settings = {"cv_options": be_dat.cv_options} | {key: n + 1 for key, n in sizes.items()}
    else:
        given = None if template is None else read_berror(template)
        berror, notes = gsi.to_file(read_chain(dataset), dataset, grid, given)
        if not (sigma_record or berror.t_on_sf.any()):
            raise BstatsError("GSI misreads a B without balance. Leave out --no-sigma-record.")
        write_berror(output, berror, sigma_record)
        settings = {"nlon": berror.longitudes, "nlat": berror.latitudes, "nsig": berror.levels}
    for note in notes:
        logging.getLogger("bstats").warning("%s", note)
    return {"namelist": settings, "notes": notes}


def _checked_size(size: Sequence[int] | None) -> tuple[int, int] | None:
    if size is None:
        return None
    if len(size) != 2 or min(size) < _FEWEST_POINTS:
        raise BstatsError(
            f"--size is the grid's points from west to east and from south to north, each "
            f"{_FEWEST_POINTS} or more, not {' '.join(map(str, size))}."
        )
    return int(size[0]), int(size[1])
