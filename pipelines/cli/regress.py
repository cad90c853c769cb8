"""Fit the balance alone, and say how much it explains.

Without --regression it is the balance of --model. `estimate --balance FILE` reuses the result.
"""

import argparse
from typing import TYPE_CHECKING

from bstats.errors import BstatsError

from .compute_options import add_compute_arguments, compute_overrides
from .estimate import add_model_arguments, add_strict_argument, model_overrides
from .show import aligned
from .source_options import add_source_arguments, source_overrides

if TYPE_CHECKING:
    import xarray as xr

    from bstats.covariance.blocks.regression import Regression


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument(
        "-o", "--output", required=True, metavar="balance.nc", help="the balance file to write"
    )
    parser.add_argument("--figures", metavar="FOLDER", help="draw the figures into this folder")
    parser.add_argument(
        "--figure-format", choices=("png", "pdf", "svg"), help="for --figures (default: png)"
    )
    group = parser.add_argument_group("the balance")
    group.add_argument(
        "--regression",
        action="append",
        metavar="'TARGETS on PREDICTORS [NAME=VALUE ...]'",
        help="one step of the balance, such as 't,lnps on balanced_mass,chi bins=wavenumber'; "
        "repeat it, in order. Settings: vertical=column|level, bins=domain|latitude|wavenumber, "
        "smoothing=DEGREES, band_width=DEGREES, regularisation=ridge|eof|none, strength=NUMBER",
    )
    add_model_arguments(group)
    add_strict_argument(parser)
    add_compute_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from ..tasks.regress import regress

    if args.figure_format and not args.figures:
        raise BstatsError("--figure-format needs a folder to write to. Add --figures FOLDER.")
    balance = regress(
        args.source,
        args.output,
        regressions=args.regression,
        figures=args.figures,
        figure_format=args.figure_format or "png",
        strict=args.strict,
        **source_overrides(args) | model_overrides(args) | compute_overrides(args),
    )
    print(as_text(balance))
    print(f"\nWrote {args.output}: the balance of {balance.attrs['samples']} samples")


def as_text(balance: "xr.Dataset") -> str:
    from bstats.covariance.balance import regressions_of
    from bstats.formats.balance_file import read_balance

    blocks = regressions_of(read_balance(balance))
    tables = [_table(balance, block, target) for block in blocks for target in block.targets]
    key = (
        "Shares are of the variance over the domain. A predictor's is what it adds to those before "
        "it.\nheld out: the share of each block of dates that a fit to the others explains."
    )
    return "\n\n".join([*tables, key, _correlations(balance)])


def _table(balance: "xr.Dataset", block: "Regression", target: str) -> str:
    def shares(stored: str) -> list[str]:
        return [f"{share:.1%}" for share in balance[stored].values]

    levels, stored = block.space.levels_of(target), f"explained_variance_{target}"
    columns = [["level", *([f"{value:g}" for value in levels.values] if levels else ["surface"])]]
    columns.append(["explained", *shares(stored)])
    if f"explained_variance_lower_{target}" in balance:
        ends = (shares(f"explained_variance_{end}_{target}") for end in ("lower", "upper"))
        columns.append(["90% interval", *map(" to ".join, zip(*ends, strict=True))])
    titles = {f"held_out_{stored}": "held out"}
    for name in block.predictors if len(block.predictors) > 1 else ():
        titles |= {f"{stored}_by_{name}": f"by {name}", f"held_out_{stored}_by_{name}": "held out"}
    columns += [[title, *shares(key)] for key, title in titles.items() if key in balance]
    return f"{target} on {', '.join(block.predictors)}: {_form(block)}\n{aligned(columns)}"


def _form(block: "Regression") -> str:
    words = ["whole column" if block.column else "level by level"]
    words.append("over the domain" if block.bins == "domain" else f"by {block.bins}")
    if block.strength is not None and block.regularisation in ("ridge", "eof"):
        strengths = block.strength if isinstance(block.strength, tuple) else (block.strength,)
        ends = dict.fromkeys(f"{end:.2g}" for end in (min(strengths), max(strengths)))
        words.append(f"{block.regularisation} of strength {' to '.join(ends)}")
    if block.reach:
        words.append(f"tapered beyond {block.reach:g} in ln p")
    return ", ".join(words)


def _correlations(balance: "xr.Dataset") -> str:
    from bstats.covariance.balance_scores import correlations_left

    left = correlations_left(balance)
    largest = [f"{matrix.flat[abs(matrix).argmax()]:+.2f}" for matrix in left.values()]
    columns = [
        [*(first for first, _ in left)],
        [*(f"with {second}" for _, second in left)],
        largest,
    ]
    return (
        f"Correlation left by the balance, the largest between any two levels\n{aligned(columns)}"
    )
