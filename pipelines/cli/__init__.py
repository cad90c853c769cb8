"""The command line. A command is one module here, with `add_arguments` and `run`.

Command modules import the libraries that they need inside `run`, so that `--help` is quick.
"""

import argparse
import difflib
import importlib
import logging
import re
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from bstats.errors import BstatsError

from .process import checked_output, own_the_process, stopped_status

# By what the user is doing, and in the order of the work.
COMMANDS = {
    "make a B": (
        "demo", "manifest", "inspect", "ingest", "regress", "estimate", "models", "prescribe",
        "import", "job-script",
    ),
    "judge it": ("show", "check", "single-obs", "report", "compare", "calibrate"),
    "use it": ("analyse", "sample", "export"),
}  # fmt: skip


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.14, argparse takes -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if "required: SOURCE" in message:
            message += ". Put it before any option that takes a list, such as --variables"
        self.exit(2, f"{self.prog}: error: {message}. See `{self.prog} --help`.\n")

    def refuse(self, unknown: list[str]) -> NoReturn:
        flags = list(self._option_string_actions)
        message = f"unrecognised arguments: {' '.join(unknown)}"
        if nearest := difflib.get_close_matches(unknown[0], flags, n=1, cutoff=0.75):
            message += f". The nearest option is {nearest[0]}"
        elif "--option" in flags and unknown[0].startswith("--"):
            message += ". A model's own options go as --option NAME=VALUE; see `bstats models`"
        self.error(message)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print(f"bstats {version('bstats')}")
        parser.exit()


def build_parser() -> _Parser:
    parser = _Parser(
        prog="bstats",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    # argparse cannot group commands, so they are listed in the description.
    commands = parser.add_subparsers(prog="bstats", metavar="COMMAND", help=argparse.SUPPRESS)
    lines = ["Estimate and validate background-error covariances (B)."]
    for group, names in COMMANDS.items():
        lines += ["", f"{group}:"]
        for name in names:
            module_name = {"import": "import_"}.get(name, name.replace("-", "_"))
            module = importlib.import_module(f"{__name__}.{module_name}")
            text = module.__doc__ or ""
            command = commands.add_parser(name, description=text, allow_abbrev=False)
            module.add_arguments(command)
            command.set_defaults(run=module.run, parser=command)
            lines += _listed(name, text.partition("\n")[0])
    parser.description = "\n".join(lines)
    return parser


def _listed(name: str, summary: str) -> list[str]:
    width, start = max(shutil.get_terminal_size().columns - 2, 40), f"  {name:12}"
    return textwrap.wrap(summary, width, initial_indent=start, subsequent_indent=" " * len(start))


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with checked_output():
            return _run(argv)
    except BstatsError as error:
        print(f"bstats: error: {error}", file=sys.stderr)
    except MemoryError:
        print("bstats: error: out of memory. Lower --workers or --truncation.", file=sys.stderr)
    except BrokenPipeError:
        pass
    except KeyboardInterrupt as stop:
        return stopped_status(stop)
    return 1


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    try:
        args, unknown = parser.parse_known_args(argv)
        if unknown:
            getattr(args, "parser", parser).refuse(unknown)
    except SystemExit as stop:
        return int(stop.code or 0)
    if "run" not in args:
        parser.print_help()
        return 0
    if argv is None:
        own_the_process()
    with _logging_to_stderr():
        return args.run(args) or 0


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("bstats"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
