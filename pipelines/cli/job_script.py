"""Print a Slurm or PBS script that runs a command; nothing is submitted.

For example: bstats job-script slurm --cores 16 --walltime 2h -- estimate gfs.yaml -o B.nc
"""

import argparse
import glob
import logging
from pathlib import Path

from bstats.errors import BstatsError

from .compute_options import add_job_arguments, compute_overrides
from .estimate import model_overrides
from .source_options import source_overrides

# The arguments, of any command, that name files to read.
_INPUTS = (
    "source", "balance", "b", "background", "observations", "innovations", "file", "like", "cases",
)  # fmt: skip

logger = logging.getLogger("bstats")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scheduler", choices=("slurm", "pbs"), help="the batch system")
    parser.add_argument("command", nargs="+", metavar="COMMAND", help="after --, a bstats command")
    group = parser.add_argument_group("the job")
    add_job_arguments(group, "the job")
    group.add_argument("--array", type=int, metavar="N", help="split an ingest into N jobs")


def run(args: argparse.Namespace) -> int:
    from ..compute.batch_script import job_script
    from . import build_parser

    command = args.command[1:] if args.command[0] == "bstats" else args.command
    try:
        # A slip is better found now than after hours in the queue.
        inner = build_parser().parse_args(command or [""])
    except SystemExit as stop:
        return int(stop.code or 0)
    script = job_script(command=command, array=args.array, **compute_overrides(args))
    _check_options(inner)
    _warn_of_files(inner)
    print(script, end="")
    return 0


def _check_options(command: argparse.Namespace) -> None:
    """Refuse what the command would refuse before it opens any forecast."""
    from bstats.covariance.models import parse_options

    from ..compute.options import Compute
    from ..settings.schema import resolve_settings

    if "source" not in command:
        return
    Compute(**compute_overrides(command))
    given = source_overrides(command)
    given |= model_overrides(command) if "model" in command else {}
    given |= {"scaling": getattr(command, "scaling", None)}
    sources = command.source
    if any(name.lower().endswith((".yaml", ".yml")) for name in _missing(sources)):
        # The manifest to come may name any method and model, so assume none that forbids more.
        sources, given = [], {"method": "ensemble"} | given
        given |= {} if given.get("model") else {"options": None}
    settings = resolve_settings(sources, given)
    if "model" in command:
        parse_options(settings.model, settings.options)


def _warn_of_files(command: argparse.Namespace) -> None:
    """No refusal, since an earlier job may make them."""
    from bstats.output import check_writable

    for key in _INPUTS:
        value = getattr(command, key, None) or []
        for name in _missing(value if isinstance(value, list) else [value]):
            logger.warning("%s does not exist yet; the job will fail if it starts without.", name)
    # That of `ingest` is a folder.
    if getattr(command, "output", None) and "part" not in command:
        try:
            check_writable(command.output)
        except BstatsError as error:
            logger.warning("as things stand the job will fail. %s", error)


def _missing(names: list[str]) -> list[str]:
    local = [name for name in names if "://" not in name and not glob.has_magic(name)]
    return [name for name in local if not Path(name).expanduser().exists()]
