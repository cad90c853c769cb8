"""Judge a B, and draw it on one self-contained HTML page.

Without -o, only the verdict is worked out and printed.
"""

import argparse
import json
import logging
import textwrap
from typing import Any

from bstats.errors import BstatsError

# Apart from 1 and 2, so that a batch job can tell a bad B from a bad command.
_BAD_VERDICT = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("b", metavar="B.nc", help="a B file")
    parser.add_argument("-o", "--output", metavar="report.html", help="the page to write")
    parser.add_argument("--title", help="the page's title (default: from the file's name)")
    parser.add_argument(
        "--cases",
        metavar="cases.csv",
        help="your own single observations: variable,latitude,longitude,level[,innovation,error]",
    )
    parser.add_argument("--figures", metavar="FOLDER", help="also write each figure here")
    parser.add_argument(
        "--figure-format", choices=("png", "pdf", "svg"), help="for --figures (default: png)"
    )
    parser.add_argument("--json", action="store_true", help="print the verdict as JSON")
    parser.add_argument(
        "--fail-on",
        choices=("warn", "fail"),
        help=f"exit with status {_BAD_VERDICT} if the verdict is this or worse",
    )


def run(args: argparse.Namespace) -> int:
    verdict = _write_page(args) if args.output else _judge(args)
    print(json.dumps(verdict, indent=2) if args.json else as_text(verdict))
    return _BAD_VERDICT if args.fail_on and verdict["status"] in (args.fail_on, "fail") else 0


def _write_page(args: argparse.Namespace) -> dict[str, Any]:
    from bstats.report.page import write_report

    if args.figure_format and not args.figures:
        raise BstatsError("--figure-format needs a folder to write to. Add --figures FOLDER.")
    verdict = write_report(
        args.b,
        args.output,
        title=args.title,
        cases=args.cases,
        figures=args.figures,
        figure_format=args.figure_format or "png",
    )
    logging.getLogger("bstats").info("Wrote %s", args.output)
    return verdict


def _judge(args: argparse.Namespace) -> dict[str, Any]:
    from bstats.validation.verdict.verdict import verdict

    for name in ("title", "cases", "figures", "figure_format"):
        if getattr(args, name):
            raise BstatsError(
                f"--{name.replace('_', '-')} belongs to the page. Add -o report.html."
            )
    return verdict(args.b)


def as_text(verdict: dict[str, Any]) -> str:
    lines = []
    for check in verdict["checks"]:
        lines.append(f"{check['status']:6}{check['title']}: {check['found']}")
        if check["status"] in ("warn", "fail"):
            advice = f"Wanted: {check['wanted']}. {check['advice']}"
            lines += textwrap.wrap(advice, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join([*lines, f"Verdict: {verdict['status']}"])
