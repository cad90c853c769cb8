"""Check a B's adjoints, gradient, symmetry and positivity.

Exits with status 1 if a check fails.
"""

import argparse
import json
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("b", metavar="B.nc", help="a B file")
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")


def run(args: argparse.Namespace) -> int:
    from bstats.validation.checks import check

    result = check(args.b)
    print(json.dumps(result, indent=2) if args.json else as_text(result))
    return 0 if result["passed"] else 1


def as_text(result: dict[str, Any]) -> str:
    checks, lines = result["checks"], []
    width = max(len(entry["name"]) for entry in checks)
    for entry in checks:
        lines.append(
            f"{'pass' if entry['passed'] else 'FAIL'}  {entry['name']:{width}}  "
            f"{_number(entry['value'], '.2g'):>8}  (needs {entry['relation']} {entry['bound']:g})"
        )
        if not entry["passed"]:
            lines.append(f"      The figure: {entry['description']}. {entry['advice']}")
    if result["gradient_test"]:
        lines += ["", "Gradient test", "  step α  (J(χ + αg) − J(χ)) / α gᵀg"]
    for row in result["gradient_test"]:
        lines.append(f"{row['step']:8.0e}  {_number(row['ratio'], '.12f')}")
    failed = sum(not entry["passed"] for entry in checks)
    verdict = f"{failed} of {len(checks)} checks failed." if failed else "All checks passed."
    return "\n".join([*lines, "", verdict])


def _number(value: float | None, style: str) -> str:
    return "not finite" if value is None else format(value, style)
