"""Estimate background and observation errors from innovations, and rescale B to agree.

The method is Hollingsworth and Lönnberg's. Files that hold O − A also give Desroziers'
diagnostics.
"""

import argparse
import json
from typing import TYPE_CHECKING, Any

from bstats.errors import BstatsError

from .show import aligned

if TYPE_CHECKING:
    from bstats.variables import Table

_COLUMNS = {
    "observations": ("count", "d"),
    "mean_innovation": ("mean O−B", "z.2g"),
    "background_std": ("σb", ".4g"),
    "implied_std": ("σb of B", ".4g"),
    "observation_std": ("σo", ".4g"),
    "peak_std": ("of which peak", ".2g"),
    "length_scale_km": ("L (km)", ".0f"),
    "implied_length_scale_km": ("L of B", ".0f"),
    "desroziers_background_std": ("Desroziers σb", ".4g"),
    "desroziers_observation_std": ("Desroziers σo", ".4g"),
}
_TYPE_COLUMNS = {
    "type": ("type", ""),
    "variable": ("variable", ""),
    "observations": ("count", "d"),
    "mean_innovation": ("mean O−B", "z.4g"),
    "innovation_std": ("σ", ".4g"),
    "innovation_rms": ("RMS", ".5g"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("b", metavar="B.nc", help="a B file")
    parser.add_argument(
        "innovations",
        nargs="+",
        metavar="INNOVATIONS",
        help="CSV tables with the columns variable,latitude,longitude,level,innovation,time "
        "(without time, a file is one time), outputs of `bstats analyse`, WRFDA's "
        "gts_omb_oma, GSI's NetCDF diagnostics, JEDI's IODA files or DART's obs_seq.final",
    )
    parser.add_argument(
        "--box",
        nargs="+",
        action="extend",
        metavar="DEGREES",
        help="only the innovations within south, north, west and east",
    )
    parser.add_argument(
        "--types",
        nargs="+",
        action="extend",
        metavar="TYPE",
        help="only these types of observation in a system's files, such as sound, 120 or "
        "'RADIOSONDE_*'",
    )
    parser.add_argument("-o", "--output", metavar="FILE.nc", help="write the rescaled B")
    parser.add_argument(
        "--uniform",
        action="store_true",
        help="rescale by one factor, which keeps the balance (default: by variable and level)",
    )
    parser.add_argument(
        "--skip-bad", action="store_true", help="leave out the rows that cannot be read"
    )
    parser.add_argument("--plot", metavar="FILE.png", help="draw the estimates (png, pdf or svg)")
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")


def run(args: argparse.Namespace) -> None:
    from bstats.extras import table_of
    from bstats.formats.b_file import open_b
    from bstats.output import check_output, write_netcdf
    from bstats.validation.calibration.calibration import calibrate
    from bstats.validation.calibration.rescaled import rescale
    from bstats.validation.calibration.results import summarise_calibration

    from ..settings.spelling import as_list

    if args.output:
        check_output(args.output, [args.b, *args.innovations])
    elif args.uniform:
        raise BstatsError("--uniform says how to rescale B. Add -o FILE.nc to write it.")
    if args.plot:
        from bstats.report.calibration import plot_calibration
        from bstats.report.figure_files import check_figure_path

        check_figure_path(args.plot)
    b = open_b(args.b)
    box, types = args.box and as_list(args.box), as_list(args.types or [])
    calibration = calibrate(b, args.innovations, skip_bad=args.skip_bad, box=box, types=types)
    summary = summarise_calibration(calibration)
    print(json.dumps(summary, indent=2) if args.json else as_text(summary, table_of(b.attrs)))
    if args.plot:
        plot_calibration(calibration, args.plot)
    if args.output:
        write_netcdf(rescale(b, calibration, uniform=args.uniform), args.output)


def as_text(summary: dict[str, Any], table: "Table") -> str:
    parts = []
    if types := summary["types"]:
        columns = [
            [title, *(_cell(row, key, style) for row in types)]
            for key, (title, style) in _TYPE_COLUMNS.items()
        ]
        parts.append(f"What passed the files' own checks (SI units)\n{aligned(columns)}")
    for name in dict.fromkeys(group["variable"] for group in summary["groups"]):
        groups = [group for group in summary["groups"] if group["variable"] == name]
        row = table[name]
        columns = [["level", *("surface" if row.at_surface else f"{g['level']:g}" for g in groups)]]
        for key, (title, style) in _COLUMNS.items():
            if any(group[key] is not None for group in groups):
                columns.append([title, *(_cell(group, key, style) for group in groups)])
        parts.append(f"{name}: {row.long_name} ({row.units})\n{aligned(columns)}")
    parts.append(
        "σb, σo and L are the background and observation errors and the length scale that the "
        "innovations\nshow, with 90% intervals if there are four times or more."
    )
    return "\n\n".join(parts)


def _cell(group: dict[str, Any], key: str, style: str) -> str:
    value, margin = group[key], group.get(f"{key}_margin")
    if value is None:
        return "-"
    return format(value, style) + (f" ± {margin / value:.0%}" if margin and value else "")
