"""Write a B as the file that WRFDA, GSI or JEDI reads."""

import argparse

FORMATS = ("wrfda", "gsi", "gsi-netcdf", "gsi-regional")
_OPTIONS = ("size", "template", "sigma_record", "latitudes", "cwoption")
_HEADLINE = ("cv_options", "e_we", "e_sn", "e_vert", "nlon", "nlat", "nsig")
_HEADLINE_OF_EXTRAS = ("cloud_cv_options", "use_cv_w", "chem_cv_options")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("b", metavar="B.nc", help="a B of the wrfda or the gsi model")
    parser.add_argument(
        "--format",
        required=True,
        type=str.lower,
        choices=FORMATS,
        help="gsi is GSI's global file, and gsi-netcdf the same for JEDI",
    )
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
        "--latitudes",
        type=str.lower,
        choices=("gaussian", "even"),
        help="of a global grid (default: gaussian, or those of a template or an imported file)",
    )
    group.add_argument(
        "--cwoption", type=int, metavar="N", help="as in GSI's namelist: 2 needs a table for cw"
    )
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

    options = {name: getattr(args, name) for name in _OPTIONS}
    result = export_b(args.b, args.output, format=args.format, **options)
    sizes = (
        f"{name} = {f'.{value}.'.lower() if isinstance(value, bool) else value}"
        for name, value in result["namelist"].items()
        if name in _HEADLINE + _HEADLINE_OF_EXTRAS
    )
    print(
        f"Wrote {args.output}, for {args.format.partition('-')[0].upper()} with {', '.join(sizes)}"
    )
    if text := result.get("namelist_text"):
        print(text)
