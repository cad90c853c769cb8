"""Rank B files by the error that they leave of held-out differences.

Each difference is taken as a background error, observed by a seeded network of soundings, and
analysed with each B. Choose dates that no B was fitted to.
"""

import argparse
import json
from typing import TYPE_CHECKING, Any

from .compute_options import add_compute_arguments, compute_overrides
from .estimate import add_strict_argument
from .show import aligned
from .source_options import add_source_arguments, source_overrides

if TYPE_CHECKING:
    from bstats.variables import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "b", nargs="+", metavar="B.nc", help="two B files or more; changes are from the first"
    )
    add_source_arguments(parser, "--on")
    parser.add_argument("-o", "--output", metavar="FILE.nc", help="write the figures as NetCDF")
    parser.add_argument("--plot", metavar="FILE.png", help="draw them by level (png, pdf or svg)")
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")
    group = parser.add_argument_group("the network")
    group.add_argument(
        "--stations",
        type=int,
        metavar="N",
        help="soundings for each sample (default: 300, or one for 15 points of a smaller grid)",
    )
    group.add_argument(
        "--error-ratio",
        type=float,
        default=1.0,
        metavar="RATIO",
        help="observation error over the differences' σ at that level (default: 1)",
    )
    group.add_argument("--seed", type=int, default=0, help="of the stations and their noise")
    add_strict_argument(parser)
    add_compute_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from bstats.extras import table_of
    from bstats.validation.comparison.comparison import summarise_comparison

    from ..tasks.compare import compare

    if args.plot:
        from bstats.report.comparison import plot_comparison
        from bstats.report.figure_files import check_figure_path

        check_figure_path(args.plot)
    design = {name: getattr(args, name) for name in ("stations", "error_ratio", "seed")}
    options = design | source_overrides(args) | compute_overrides(args)
    result = compare(args.b, args.source, args.output, strict=args.strict, **options)
    summary = summarise_comparison(result)
    print(json.dumps(summary, indent=2) if args.json else as_text(summary, table_of(result.attrs)))
    if args.plot:
        plot_comparison(result, args.plot)


def as_text(summary: dict[str, Any], table: "Table") -> str:
    reference, ranking, results = summary["reference"], summary["ranking"], summary["results"]
    names = list(results[reference]["by_variable"])
    rows = [["", "all", *names]]
    for label in ranking:
        entries = [results[label]["score"], *results[label]["by_variable"].values()]
        rows.append([label, *(_cell(entry, label == reference) for entry in entries)])
    parts = [
        f"RMS error left by {summary['stations']} soundings, over that before, in "
        f"{summary['samples']} samples. The best B is first.\nThe others are given as a change "
        f"from {reference}, with paired 90% intervals.",
        aligned(list(map(list, zip(*rows, strict=True)))),
        *(_by_level(summary, name) for name in names if not table[name].at_surface),
        "\n".join(_verdict(summary, label) for label in ranking if label != reference),
    ]
    return "\n\n".join(parts)


def _cell(entry: dict[str, Any], is_reference: bool) -> str:
    if entry["value"] is None:
        return "-"
    if is_reference:
        return f"{entry['value']:.3f}"
    margin = entry["change_margin"]
    return f"{entry['change']:+z.1%}" + ("" if margin is None else f" ± {100 * margin:.1f}")


def _by_level(summary: dict[str, Any], name: str) -> str:
    columns = [["level", *(f"{level:g}" for level in summary["levels"])]]
    for label, result in summary["results"].items():
        lists = result["by_level"][name]
        entries = (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))
        columns.append([label, *(_cell(entry, label == summary["reference"]) for entry in entries)])
    return f"{name}\n{aligned(columns)}"


def _verdict(summary: dict[str, Any], label: str) -> str:
    score, reference = summary["results"][label]["score"], summary["reference"]
    if score["change_margin"] is not None and abs(score["change"]) <= score["change_margin"]:
        return f"{label} cannot be told from {reference} on these samples."
    if round(score["change"], 3) == 0:
        return f"{label} leaves the same error as {reference}."
    sure = "is" if score["change_margin"] is not None else "seems"
    word, amount = ("better", "less") if score["change"] < 0 else ("worse", "more")
    change = abs(score["change"])
    return f"{label} {sure} {word} than {reference}: it leaves {change:.1%} {amount} error."
