"""Make a global B from parameters alone, with no forecasts.

It is a B of the hough model. Without --std, σ is 0.7 K for T and 80 Pa for surface pressure, and
the wind is in balance with them.
"""

import argparse

from .estimate import name_and_value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="B.nc", help="the B file to write")
    parser.add_argument(
        "--like", metavar="SOURCE", help="a model state or a B file that gives the levels"
    )
    parser.add_argument(
        "--levels", nargs="+", metavar="LEVEL", help="or list them: pressures (500hPa) or sigma"
    )
    parser.add_argument(
        "--truncation", type=_truncation, metavar="T", help="default: that of --like, or else 106"
    )
    for flag, text in {
        "--std": "σ over the globe of wind (m/s), t (K), ps (Pa), and lnq, rh or q: one number, "
        "or one a level with commas between, in the order of --levels or else from the top",
        "--correlation": "the wind spectrum's n0 (default: 15), n1 (2), p0 (2), p1 (3) and floor "
        "(0.1); vertical_scale (0.5 in ln p); t_ps_correlation (-0.3)",
        "--option": "an option of the hough model, as `bstats models` lists them; gravity_share "
        "is 0.1 by default",
    }.items():
        parser.add_argument(
            flag, action="extend", nargs="+", type=name_and_value, metavar="NAME=VALUE", help=text
        )


def _truncation(text: str) -> int:
    if not (number := text.strip().lstrip("Tt")).isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number, such as 106")
    return int(number)


def run(args: argparse.Namespace) -> None:
    from bstats.summary import summarise

    from ..tasks.prescribe import prescribe
    from .show import headline

    b = prescribe(
        args.output,
        like=args.like,
        levels=args.levels,
        truncation=args.truncation,
        std=dict(args.std or ()),
        correlations=dict(args.correlation or ()),
        options=dict(args.option or ()),
    )
    print(f"Wrote {args.output}: {headline(summarise(b))}")
