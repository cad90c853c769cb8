"""The options that say what to read, shared by every command that takes a SOURCE."""

import argparse
from typing import Any

# Each option's name is its key in a manifest.
_OPTIONS: dict[str, dict[str, Any]] = {
    "method": {
        "metavar": "nmc|ensemble|differences",
        "help": "pairs of lagged forecasts (the default), members about their mean, or ready-made "
        "perturbations",
    },
    "leads": {
        "nargs": "+",
        "metavar": "LEAD",
        "help": "the two leads of a pair (default: 48h 24h), or an ensemble's (default: all)",
    },
    "truncation": {"metavar": "T", "help": "the highest total wavenumber to keep"},
    "variables": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "of u v t q ps (default: all there are); or an extra one, to have it alone",
    },
    "extra": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "further variables: such as qrain, w, o3, the set hydrometeors, or any of the "
        "archive's by its own name (`bstats inspect` lists them)",
    },
    "transform": {
        "nargs": "+",
        "metavar": "NAME=POWER:FLOOR",
        "help": "transform an extra variable in each forecast: qrain=log:1e-6 or qrain=0.4:1e-6",
    },
    "where_present": {
        "action": argparse.BooleanOptionalAction,
        "help": "take the statistics of extra variables only where they are present",
    },
    "levels": {
        "nargs": "+",
        "metavar": "LEVEL",
        "help": "such as 500hPa 850hPa, or 96, or 60..137 (default: all)",
    },
    "level_type": {
        "metavar": "TYPE",
        "help": "pressure, sigma, hybrid, height or model (default: the one with most fields)",
    },
    "start": {"metavar": "DATE", "help": "the first valid time, such as 2024-01-01 or 2024010112"},
    "end": {"metavar": "DATE", "help": "the last valid time; a date alone means all that day"},
    "months": {"nargs": "+", "metavar": "MONTH", "help": "only these months, such as 12 1 2"},
    "cycles": {"nargs": "+", "metavar": "HOUR", "help": "only samples valid at these hours, UTC"},
    "members": {"nargs": "+", "metavar": "MEMBER", "help": "only these members, such as 1..20"},
    "box": {
        "nargs": "+",
        "metavar": "DEGREES",
        "help": "only the area within south, north, west and east",
    },
    "rim": {"metavar": "POINTS", "help": "points to leave out at each edge of a limited area"},
    "path_template": {
        "metavar": "PATTERN",
        "help": "times and members from paths: '{start:%%Y%%m%%d%%H}/mem{member}/f{lead}.nc'",
    },
    "mean_by_cycle": {
        "action": argparse.BooleanOptionalAction,
        "help": "remove the mean difference separately for each hour of the day",
    },
    "skip_bad": {
        "action": argparse.BooleanOptionalAction,
        "help": "leave out, and list, samples with unreadable files or bad values",
    },
}


def add_source_arguments(parser: argparse.ArgumentParser, flag: str | None = None) -> None:
    """SOURCE is positional, unless it is to follow a `flag`."""
    as_option: dict[str, Any] = {"dest": "source", "required": True} if flag else {}
    parser.add_argument(
        flag or "source",
        **as_option,
        nargs="+",
        metavar="SOURCE",
        help="files, folders, globs or URLs; or one YAML manifest; or a sample store",
    )
    group = parser.add_argument_group("what to read (lists take spaces or commas)")
    for name, options in _OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **options)


def source_overrides(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keys of `Settings`."""
    return {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None}
