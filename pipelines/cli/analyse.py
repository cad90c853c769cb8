"""Analyse observations with a B, by incremental 3D-Var.

The output is the background with the analysis in its variables, beside the increments, each
observation's departures, and the cost function by iteration.
"""

import argparse
import json
from typing import Any

from .show import aligned

_OPTIONS = (
    "time",
    "level_type",
    "minimiser",
    "tolerance",
    "max_iterations",
    "outer_loops",
    "background_check",
    "huber",
    "skip_bad",
    "strict",
    "workers",
)
_DEPARTURES = {
    "count": ("used", "d"),
    "mean_o_minus_b": ("mean O − B", ".3g"),
    "rms_o_minus_b": ("rms O − B", ".3g"),
    "mean_o_minus_a": ("mean O − A", ".3g"),
    "rms_o_minus_a": ("rms O − A", ".3g"),
}
_SHOWN_ITERATIONS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("b", metavar="B.nc", help="a B file")
    add(
        "--background",
        required=True,
        nargs="+",
        metavar="FILE",
        help="one state, in any format that bstats reads, or a manifest",
    )
    add(
        "--observations",
        required=True,
        metavar="obs.csv",
        help="a table of variable,latitude,longitude,level,value,error, in SI units or those of "
        "a column `units`; B's extra variables are in B's units",
    )
    add("-o", "--output", required=True, metavar="analysis.nc", help="the NetCDF file to write")
    add("--time", metavar="DATE", help="the valid time, if the background holds several")
    add("--level-type", metavar="TYPE", help="the kind of level, if the background holds several")
    add("--json", action="store_true", help="print JSON, for programs")
    add("--skip-bad", action="store_true", help="leave out the rows that cannot be read")
    add(
        "--strict",
        action="store_true",
        help="exit with 1, and write nothing, if the analysis has not converged, a row was "
        "skipped, errors seem to be in another unit, or a transformed variable overshoots",
    )
    add("--workers", type=int, metavar="N", help="threads (default: the allocation's cores)")

    add = parser.add_argument_group("quality control").add_argument
    add(
        "--background-check",
        type=float,
        metavar="K",
        help="reject where |O − B| exceeds K of its standard deviations; 0 for none (default: 5)",
    )
    add(
        "--huber",
        type=float,
        metavar="K",
        help="let the cost grow only linearly beyond K observation errors, such as 1.5",
    )

    add = parser.add_argument_group("the minimisation").add_argument
    add("--minimiser", choices=("cg", "lbfgs"), help="conjugate gradients (default) or L-BFGS")
    add("--tolerance", type=float, help="the factor that the gradient must fall by (default: 1e-4)")
    add("--max-iterations", type=int, metavar="N", help="in each outer loop (default: 300)")
    add("--outer-loops", type=int, metavar="N", help="the most that may be run (default: 5)")


def run(args: argparse.Namespace) -> None:
    from bstats.analysis.results import summarise_analysis

    from ..tasks.analyse import analyse

    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    result = analyse(args.b, args.background, args.observations, args.output, **options)
    summary = summarise_analysis(result)
    print(json.dumps(summary, indent=2) if args.json else as_text(summary, args.output))


def as_text(summary: dict[str, Any], output: str) -> str:
    used = summary["observations_used"]
    lines = [f"Wrote {output}, from {used} of {summary['observations']} observations."]
    if not used:
        return f"{lines[0]}\nNOT CONVERGED: the analysis is the background."
    iterations, loops = summary["iterations"], summary["outer_loops"]
    lines += [
        f"J_b = {summary['background_cost']:.6g}, J_o = {summary['observation_cost']:.6g}, "
        f"2J/p = {summary['twice_cost_per_observation']:.3f} (1 ± {(2 / used) ** 0.5:.3f} if B and "
        "the observation errors are right).",
        f"{'Converged' if summary['converged'] else 'NOT CONVERGED'} after {iterations} "
        f"iteration{'s' * (iterations != 1)} in {loops} outer loop{'s' * (loops != 1)}.",
    ]
    return "\n\n".join([_history(summary["history"]), _departures(summary), "\n".join(lines)])


def _history(history: dict[str, list[Any]]) -> str:
    """Every few iterations, and both ends of each outer loop."""
    loops = history["outer_loop"]
    every = -(-len(loops) // _SHOWN_ITERATIONS)
    numbers = [index - loops.index(loop) for index, loop in enumerate(loops)]
    shown = [i for i, n in enumerate(numbers) if n % every == 0 or n == loops.count(loops[i]) - 1]
    columns = {
        "outer loop": (loops, "d"),
        "iteration": (numbers, "d"),
        "J_b": (history["background_cost"], ".6g"),
        "J_o": (history["observation_cost"], ".6g"),
        "gradient": (history["gradient_norm"], ".2e"),
    }
    return aligned(
        [[title, *(format(x[i], style) for i in shown)] for title, (x, style) in columns.items()]
    )


def _departures(summary: dict[str, Any]) -> str:
    rows = summary["departures"]
    columns = [
        [title, *(format(row[key], style) for row in rows.values())]
        for key, (title, style) in _DEPARTURES.items()
    ]
    return aligned([["variable", *rows], *columns])
