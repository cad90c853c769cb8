"""Read the file that WRFDA or GSI uses as a B, for the other commands to work on."""

import argparse

from .degrees import latitude, longitude
from .export import FORMATS

_OPTIONS = ("format", "like", "dx", "lat", "lon", "truncation", "hzscl", "hswgt", "vs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="WRFDA's be.dat, or GSI's berror file")
    parser.add_argument(
        "--format",
        required=True,
        type=str.lower,
        choices=FORMATS,
        help="gsi reads all three of GSI's layouts",
    )
    parser.add_argument("-o", "--output", required=True, metavar="B.nc", help="the B file to write")
    parser.add_argument(
        "--like",
        metavar="SOURCE",
        help="a forecast, an archive or a B file that gives the levels, and a limited area's grid",
    )
    group = parser.add_argument_group("for a limited area, without --like")
    group.add_argument("--dx", metavar="SPACING", help="the grid spacing, such as 30km")
    group.add_argument("--lat", type=latitude, help="latitude of the grid's centre (default: 45)")
    group.add_argument("--lon", type=longitude, help="longitude of the grid's centre (default: 0)")
    group = parser.add_argument_group("for GSI")
    group.add_argument(
        "--truncation", type=int, metavar="T", help="of B (default: the file's grid, up to 255)"
    )
    group.add_argument(
        "--hzscl", type=float, nargs="+", help="as in GSI's namelist (default: 0.707, as estimated)"
    )
    group.add_argument("--hswgt", type=float, nargs="+", help="likewise (default: equal weights)")
    group.add_argument("--vs", type=float, help="likewise (default: 1, as estimated)")


def run(args: argparse.Namespace) -> None:
    from bstats.summary import summarise

    from ..tasks.import_b import import_b
    from .show import headline

    b = import_b(args.file, args.output, **{name: getattr(args, name) for name in _OPTIONS})
    print(f"Wrote {args.output}: {headline(summarise(b))}")
