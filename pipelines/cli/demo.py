"""Run the whole job on a small synthetic archive."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        default="bstats-demo",
        metavar="FOLDER",
        help="where the archive, B and report go (default: bstats-demo)",
    )


def run(args: argparse.Namespace) -> None:
    from ..tasks.demo import demo

    page = demo(args.folder)
    print(f"Estimated {page.with_name('B.nc')} from synthetic forecasts.")
    print(f"Open the report: {page.absolute()}")
