"""A B as the file that an assimilation system reads."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, cast

import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError, unknown
from bstats.output import PathLike, check_output

from .b_file import BLike, open_b, read_chain, settings_of
from .gsi import advice, exporting
from .gsi.contents import LAYOUTS, SPACINGS, Layout
from .wrfda.advice import obstacles
from .wrfda.exporting import to_file
from .wrfda.file import write_be_dat
from .wrfda.namelist import namelist_text, required

FORMATS = ("wrfda", *LAYOUTS)
_FEWEST_POINTS = 4
_FORMATS_OF = {
    "--size": ("wrfda", "gsi", "gsi-netcdf"),
    "--latitudes": ("gsi", "gsi-netcdf"),
    "--template": LAYOUTS,
    "--no-sigma-record": ("gsi",),
    "--cwoption": ("gsi",),
}


def export_b(
    b: BLike,
    output: PathLike,
    *,
    format: str,
    size: Sequence[int] | None = None,
    template: PathLike | None = None,
    sigma_record: bool = True,
    latitudes: str | None = None,
    cwoption: int | None = None,
) -> dict[str, Any]:
    """Write B for WRFDA, GSI or JEDI, and return the settings that the file is made for.

    `format` is wrfda, gsi, gsi-netcdf or gsi-regional. `size` is the analysis grid's: ni and nj for
    WRFDA, nlon and nlat (with the poles) for GSI, whose `latitudes` are gaussian or even. For GSI,
    `template` is a berror file that supplies the variables that B lacks, `cwoption` is its setting
    of that name, and older versions need `sigma_record` off.
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    dataset, model = open_b(b), format.partition("-")[0]
    if dataset.attrs["model"] != model:
        raise BstatsError(
            f"This B is of the {dataset.attrs['model']} model, which {model.upper()}'s file "
            f"cannot hold. Make one with `bstats estimate SOURCE --model {model}`."
        )
    check_output(output, [b, template])
    given = size, latitudes, template, None if sigma_record else True, cwoption
    for (flag, formats), value in zip(_FORMATS_OF.items(), given, strict=True):
        if value is not None and format not in formats:
            raise BstatsError(
                f"{flag} is for --format {' or '.join(formats)}, and not {format}. Leave it out."
            )
    if latitudes not in (None, *SPACINGS):
        raise unknown("kind of latitudes", str(latitudes), SPACINGS)
    if cwoption not in (None, 0, 1, 2, 3):
        raise BstatsError(f"GSI's cwoption is 0, 1, 2 or 3, and not {cwoption}.")
    grid = _checked_size(size)
    if format in LAYOUTS:
        options: dict[str, Any] = {"latitudes": latitudes, "template": template}
        options |= {"size": grid, "sigma_record": sigma_record, "cwoption": cwoption}
        result = exporting.export(dataset, output, cast(Layout, format), **options)
    else:
        result = _export_wrfda(dataset, output, grid)
    for note in result["notes"]:
        logging.getLogger("bstats").warning("%s", note)
    return result


def _export_wrfda(
    dataset: xr.Dataset, output: PathLike, size: tuple[int, int] | None
) -> dict[str, Any]:
    chain, rim = read_chain(dataset), settings_of(dataset).get("rim", 0)
    be_dat, notes = to_file(chain, dataset, size, rim)
    write_be_dat(output, be_dat)
    text = namelist_text(be_dat, chain, dataset)
    return {"namelist": required(be_dat), "notes": notes, "namelist_text": text}


def export_obstacles(model: str, chain: Chain, settings: Mapping[str, Any]) -> list[str]:
    """Warnings of what would keep a model's chain, once it is fitted, out of its system's file.

    A set of variables that the system can never read is an error.
    """
    if model == "wrfda":
        return obstacles(chain, settings)
    return advice.obstacles(chain) if model == "gsi" else []


def _checked_size(size: Sequence[int] | None) -> tuple[int, int] | None:
    if size is None:
        return None
    if len(size) != 2 or min(size) < _FEWEST_POINTS:
        raise BstatsError(
            f"--size is the grid's points from west to east and from south to north, each "
            f"{_FEWEST_POINTS} or more, not {' '.join(map(str, size))}."
        )
    return int(size[0]), int(size[1])
