"""Say what an archive holds, what pairs up, and what is left out; --check tests its headers."""

import argparse
import json
from typing import Any

from bstats.errors import BstatsError

from .estimate import add_model_arguments, model_overrides
from .source_options import add_source_arguments, source_overrides

_LINES_LISTED, _EXTRAS_LISTED = 20, 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    add_model_arguments(parser.add_argument_group("the model whose memory is predicted"))
    parser.add_argument(
        "--check", action="store_true", help="test the headers against the first forecast's data"
    )
    parser.add_argument(
        "--strict", action="store_true", help="as --check, and exit with 1 if there is a warning"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with every list in full")


def run(args: argparse.Namespace) -> None:
    from ..tasks.inspect import inspect

    options = source_overrides(args) | model_overrides(args)
    summary = inspect(args.source, check=args.check or args.strict, **options)
    print(json.dumps(summary, indent=2) if args.json else as_text(summary))
    if summary["problems"]:
        raise BstatsError("\n".join(_first(summary["problems"])))
    if args.strict and summary["warnings"]:
        raise BstatsError("\n".join(_first(summary["warnings"])))


def as_text(summary: dict[str, Any]) -> str:
    from ..compute.resources import size
    from ..settings.spelling import counted, some

    times, needs, levels = summary["times"], summary["needs_bytes"], summary["levels"]
    leads = (" − " if summary["method"] == "nmc" else ", ").join(map(_hours, summary["leads"]))
    unit = {"pressure": " hPa", "height": " m"}.get(summary["level_kind"], "")
    rows = {
        "Samples": f"{summary['samples']} ({summary['method']}{', ' * bool(leads)}{leads})",
        "Times": times and f"{len(times)}, from {times[0]} to {times[-1]}",
        "Files": summary["files"],
        "Leads present": some(map(_hours, summary["leads_present"]), 16),
        "Members": len(summary["members"]) > 1 and some(summary["members"], 12),
        "Grid": summary["grid"],
        "Domain of B": summary["domain"],
        "Levels": levels
        and f"{len(levels)} {summary['level_kind']}: {some((f'{v:g}' for v in levels), 40)}{unit}",
        "Variables": ", ".join(
            f"{name} ({counted(count, 'level')})" for name, count in summary["variables"].items()
        ),
        "Could add": _addable(summary),
        "Memory": needs
        and f"{size(needs['memory_shared'])}, and {size(needs['memory_per_worker'])} a worker",
        "Sample store": needs and size(needs["disk"]),
    }
    parts = ["\n".join(f"{name + ':':<15}{value}" for name, value in rows.items() if value)]
    parts += [summary["why_no_samples"]] if summary["why_no_samples"] else []
    checks = summary["checks"] or []
    shown = {one["text"] for one in checks}
    warnings = [text for text in summary["warnings"] if text not in shown]
    for title, lines in (
        (f"Without a partner ({len(summary['unpaired'])})", summary["unpaired"]),
        ("Notes", [text for text in summary["notes"] if text not in shown | {*warnings}]),
        ("Warnings", warnings),
        ("Checks", [_check_line(**one) for one in checks]),
    ):
        if lines:
            parts.append("\n  ".join([f"{title}:", *_first(lines)]))
    return "\n\n".join(parts)


def _addable(summary: dict[str, Any]) -> str:
    used, extras = summary["variables"].keys(), summary["extras"].items()
    names = [name for name, one in extras if used.isdisjoint((name, one["name_in_files"]))]
    rest = len(names) - _EXTRAS_LISTED
    listed = " ".join(names[:_EXTRAS_LISTED]) + f" and {rest} more, which --json lists" * (rest > 0)
    return listed and f"with --extra: {listed}"


def _check_line(check: str, outcome: str, text: str) -> str:
    return f"{check:<16}{outcome:<11}".replace("_", " ") + text


def _hours(lead: float) -> str:
    return f"{lead:g} h"


def _first(lines: list[str]) -> list[str]:
    rest = len(lines) - _LINES_LISTED
    return lines[:_LINES_LISTED] + [f"and {rest} more, which --json lists"] * (rest > 0)
