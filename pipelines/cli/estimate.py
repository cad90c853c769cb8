"""Estimate B from forecasts, a manifest or a sample store."""

import argparse
from typing import Any

from .compute_options import add_compute_arguments, compute_overrides
from .source_options import add_source_arguments, source_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="B.nc", help="the B file to write")
    group = parser.add_argument_group("the model")
    add_model_arguments(group)
    group.add_argument(
        "--scaling", type=float, metavar="FACTOR", help="multiply every variance (default: 1)"
    )
    group.add_argument(
        "--balance", metavar="FILE", help="take the balance from a file of `bstats regress`"
    )
    add_compute_arguments(parser)


def add_model_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--model", help="one of those that `bstats models` lists (default: cmc)")
    group.add_argument(
        "--option",
        action="append",
        type=name_and_value,
        metavar="NAME=VALUE",
        help="an option of the model, as `bstats models` lists them; may be repeated",
    )


def model_overrides(args: argparse.Namespace) -> dict[str, Any]:
    return {"model": args.model, "options": dict(args.option) if args.option else None}


def name_and_value(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    return name.strip(), value.strip() if equals else "true"


def run(args: argparse.Namespace) -> None:
    from bstats.summary import summarise

    from ..tasks.estimate import estimate
    from .show import headline

    options = source_overrides(args) | model_overrides(args) | compute_overrides(args)
    b = estimate(args.source, args.output, scaling=args.scaling, balance=args.balance, **options)
    print(f"Wrote {args.output}: {headline(summarise(b))}")
