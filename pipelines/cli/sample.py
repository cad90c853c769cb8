"""Draw random fields whose covariance is B."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("b", metavar="B.nc", help="a B file")
    add("-o", "--output", required=True, metavar="draws.nc", help="where to write the draws")
    add("--count", type=int, default=1, help="how many draws (default: 1)")
    add("--seed", type=int, default=0, help="the same seed gives the same draws (default: 0)")


def run(args: argparse.Namespace) -> None:
    from bstats.extras import table_of
    from bstats.output import check_output, write_netcdf
    from bstats.validation.draws import sample

    check_output(args.output, [args.b])
    draws = sample(args.b, args.count, args.seed)
    write_netcdf(draws, args.output)
    names = ", ".join(name for name in table_of(draws.attrs) if name in draws)
    print(f"Wrote {args.count} draw{'s' * (args.count != 1)} of {names} to {args.output}")
