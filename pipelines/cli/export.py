"""Write a B as the file that WRFDA or GSI reads."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("b", metavar="B.nc", help="a B of the model that has the format's name")
    parser.add_argument("--format", required=True, type=str.lower, choices=("wrfda", "gsi"))
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the file to write")
    parser.add_argument(
        "--size",
        nargs=2,
        type=int,
        metavar=("NX", "NY"),
        help="the analysis grid, if it is not B's: for WRFDA e_we - 1 and e_sn - 1, for GSI nlon "
        "and nlat (which counts the poles)",
    )
    group = parser.add_argument_group("for GSI")
    group.add_argument(
        "--template",
        metavar="FILE",
        help="a berror file that gives oz, cw, sst and the default --size",
    )
    group.add_argument(
        "--no-sigma-record",
        dest="sigma_record",
        action="store_false",
        help="leave out the record of latitudes and sigmas, for versions of GSI that lack it",
    )


def run(args: argparse.Namespace) -> None:
    from bstats.formats.export import export_b

    options = {name: getattr(args, name) for name in ("size", "template", "sigma_record")}
    namelist = export_b(args.b, args.output, format=args.format, **options)["namelist"]
    settings = ", ".join(f"{name} = {value}" for name, value in namelist.items())
    print(f"Wrote {args.output}, for {args.format.upper()} with {settings}")
