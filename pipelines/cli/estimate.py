"""Estimate B from forecasts, a manifest or a sample store."""

import argparse
from typing import Any

from .compute_options import add_compute_arguments, compute_overrides
from .source_options import add_source_arguments, source_overrides

INCOMPLETE = "samples were skipped or are missing from the store"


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
    add_strict_argument(parser, f"{INCOMPLETE}, or B is far from their σ")
    add_compute_arguments(parser)


def add_strict_argument(parser: argparse.ArgumentParser, when: str = INCOMPLETE) -> None:
    parser.add_argument("--strict", action="store_true", help=f"exit with 1 if {when}")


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
    value = {".true.": "true", ".false.": "false"}.get(value.strip().lower(), value.strip())
    return name.strip(), value if equals else "true"


def run(args: argparse.Namespace) -> None:
    from bstats.summary import summarise

    from ..tasks.estimate import estimate
    from .show import headline

    options = source_overrides(args) | model_overrides(args) | compute_overrides(args)
    options |= {"scaling": args.scaling, "balance": args.balance, "strict": args.strict}
    b = estimate(args.source, args.output, **options)
    print(f"Wrote {args.output}: {headline(summarise(b))}")
