"""Print a Slurm or PBS script that runs a command; nothing is submitted.

For example: bstats job-script slurm --cores 16 --walltime 2h -- estimate gfs.yaml -o B.nc
"""

import argparse

from .compute_options import add_job_arguments, compute_overrides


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
        build_parser().parse_args(command or [""])
    except SystemExit as stop:
        return int(stop.code or 0)
    print(job_script(command=command, array=args.array, **compute_overrides(args)), end="")
    return 0
