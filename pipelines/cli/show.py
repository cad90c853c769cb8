"""Summarise a B by level."""

import argparse
import json
from typing import Any

_COLUMNS = {
    "sample_std": ("sample σ", ".4g"),
    "implied_std": ("implied σ", ".4g"),
    "explained_variance": ("balanced", ".1%"),
    "sample_length_scale_km": ("sample L (km)", ".0f"),
    "implied_length_scale_km": ("implied L (km)", ".0f"),
    "kept_share": ("kept", ".1%"),
}
_INTERVAL_STYLES = {"sample_std": ".3g", "explained_variance": "z.0%"}
# Lengths below this get a decimal.
_SHORT_KILOMETRES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("b", metavar="B.nc", help="a B file")
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")
    parser.add_argument(
        "--accuracy",
        type=float,
        default=0.05,
        metavar="SHARE",
        help="say how many more days would give σ within this share (default 0.05)",
    )


def run(args: argparse.Namespace) -> None:
    from bstats.summary import summarise

    summary = summarise(args.b, accuracy=args.accuracy)
    print(json.dumps(summary, indent=2) if args.json else as_text(summary))


def as_text(summary: dict[str, Any]) -> str:
    from bstats.summary import trust_sentences
    from bstats.variables import INNER_VARIABLES, VARIABLES

    known = [*VARIABLES, *summary["extras"], *INNER_VARIABLES]
    names = [name for name in known if any(name in summary[key] for key in (*_COLUMNS, "extras"))]
    parts = [headline(summary), *(_table(summary, name) for name in names)]
    if summary["extras"]:
        parts.append("-: the variable is not on this level, or has next to no variance there.")
    if summary["kept_share"]:
        parts.append("kept: the share of the differences' mean square that the truncation keeps.")
    if summary["intervals"]:
        parts.append(
            "[ ]: a 90% interval for the true figure. Serial correlation makes the sample's σ too "
            "low, so it can lie outside."
        )
    if sentences := trust_sentences(summary):
        parts.append("\n".join(sentences))
    if summary["notes"]:
        parts.append("\n".join(f"Note: {note}" for note in summary["notes"]))
    # Long names and units are a file's text, which must not steer the terminal.
    return "".join(c if c == "\n" or c.isprintable() else " " for c in "\n\n".join(parts))


def headline(summary: dict[str, Any]) -> str:
    where = (
        f"at T{summary['truncation']}" if summary["geometry"] == "sphere" else "in a limited area"
    )
    source = (
        f"from {summary['samples']} samples (degrees of freedom: {summary['degrees_of_freedom']})"
        if summary["samples"]
        else "not estimated from samples here"
    )
    scaled = f", variances scaled by {summary['scaling']:g}" if summary["scaling"] != 1 else ""
    return (
        f"{summary['model']} B of {', '.join(summary['variables'])} {where} on "
        f"{len(summary['levels'])} {summary['level_kind']} levels, {source}{scaled}"
    )


def _table(summary: dict[str, Any], name: str) -> str:
    heading, at_surface = _heading(summary, name)
    labels = ["surface"] if at_surface else [f"{level:g}" for level in summary["levels"]]
    columns = [["level", *labels]]
    for key, (title, style) in _COLUMNS.items():
        if name in summary[key]:
            values = summary[key][name]
            if key.endswith("_km") and 0 < max(filter(None, values), default=0) < _SHORT_KILOMETRES:
                style = ".1f"
            columns.append([title, *("-" if v is None else format(v, style) for v in values)])
        if bounds := summary["intervals"].get(key, {}).get(name):
            ends = zip(bounds["lower"], bounds["upper"], strict=True)
            style = _INTERVAL_STYLES.get(key, style)
            cells = ("" if a is None else f"[{a:{style}}, {b:{style}}]" for a, b in ends)
            columns.append(["", *cells])
    return f"{heading}\n{aligned(columns)}" if len(columns) > 1 else heading


def _heading(summary: dict[str, Any], name: str) -> tuple[str, bool]:
    """What a variable is, and whether it lies at the surface."""
    from bstats.summary import extra_words
    from bstats.variables import describe

    if extra := summary["extras"].get(name):
        transform, points = extra_words(extra)
        lines = f"{name}: {extra['long_name']} ({extra['units']})"
        lines = " ".join(lines.split()) + f"\ntransform: {transform}; statistics: {points}"
        return lines, extra["at_surface"]
    row, pseudo = describe(name), "pseudo-" * (summary["humidity"] == f"pseudo_{name}")
    return f"{name}: {pseudo}{row.long_name} ({row.units})", row.at_surface


def aligned(columns: list[list[str]]) -> str:
    """Columns of text as lines, each column justified to the right."""
    padded = [[cell.rjust(max(map(len, column)) + 2) for cell in column] for column in columns]
    return "\n".join("".join(row) for row in zip(*padded, strict=True))
