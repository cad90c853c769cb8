"""List the models and the options that --option sets for each."""

import argparse
import json
from typing import Literal, get_args, get_origin


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="this model alone")


def run(args: argparse.Namespace) -> None:
    from bstats.covariance.models import find_model, model_names

    for name in [args.model] if args.model else model_names():
        model = find_model(name)
        print(f"{name}: {(model.__doc__ or '').splitlines()[0]}")
        for option, field in model.Options.model_fields.items():
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            among = f" ({', '.join(map(str, choices))})" if choices else ""
            default = json.dumps(field.default, default=str).strip('"')
            print(f"  {option}={default}\n      {field.description}{among}")
        print()
