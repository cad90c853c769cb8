"""Decode forecasts into a sample store, or extend one.

Only what is new, changed or damaged is decoded, so a job that was killed can simply be run again.
"""

import argparse

from .compute_options import add_compute_arguments, compute_overrides
from .estimate import add_strict_argument
from .source_options import add_source_arguments, source_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="STORE", help="the sample store")
    parser.add_argument(
        "--part", metavar="K/N", help="take the Kth of N shares, as one task of a job array"
    )
    add_strict_argument(parser, "a sample was skipped")
    add_compute_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from ..tasks.ingest import ingest

    options = source_overrides(args) | compute_overrides(args)
    done = ingest(args.source, args.output, part=args.part, strict=args.strict, **options)
    print(
        f"{done['store']} holds {done['samples']} samples: {done['decoded']} decoded now, "
        f"{done['reused']} there already, {done['replaced']} replaced, "
        f"{len(done['skipped'])} skipped"
    )
