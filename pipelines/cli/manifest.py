"""Print a ready-made manifest for a known archive, or list them.

Save it at the top of the archive: bstats manifest gfs-pgrb2 > gfs.yaml
"""

import argparse
from pathlib import Path

from bstats.errors import unknown

# Beside the pipelines, both in the source and when installed.
_FOLDER = Path(__file__).resolve().parents[2] / "data_manifests"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the manifest to print")


def run(args: argparse.Namespace) -> None:
    texts = {path.stem: path.read_text("utf-8") for path in sorted(_FOLDER.glob("*.yaml"))}
    if args.name is None:
        for name, text in texts.items():
            print(f"{name:20}{text.splitlines()[0].strip('# .:')}")
    elif (name := args.name.lower().removesuffix(".yaml")) in texts:
        print(texts[name], end="")
    else:
        raise unknown("manifest", args.name, texts)
