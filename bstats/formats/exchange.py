"""What the conversions to and from WRFDA's and GSI's files share."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import xarray as xr

from bstats.covariance.balance import regressions_of
from bstats.covariance.blocks import kind_of
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.variables import Array

Kind = TypeVar("Kind", bound=Block)


@dataclass(frozen=True)
class Imported:
    """`carried` is what the file holds and the chain has no use for, kept for the way back."""

    chain: Chain
    carried: dict[str, xr.Variable] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def numbered_levels(count: int) -> Levels:
    """Levels of unknown pressure, numbered from 1 at the ground as WRFDA and GSI do."""
    return Levels("model", tuple(map(float, range(count, 0, -1))))


def check_blocks(chain: Chain, kinds: tuple[type[Block], ...], consumer: str) -> None:
    for block in chain.blocks:
        if not isinstance(block, kinds):
            raise BstatsError(
                f"{consumer}'s file has no place for this B's block '{kind_of(block)}'. Export "
                "the B that `bstats estimate` wrote, or one of `bstats calibrate --uniform`."
            )


def check_variables(chain: Chain, needed: tuple[str, ...], consumer: str) -> None:
    if missing := [name for name in needed if name not in chain.variables]:
        raise BstatsError(
            f"{consumer} needs {', '.join(missing)}, and this B has only "
            f"{', '.join(chain.variables)}. Estimate it from files that hold them all, with no "
            "--variables; extra ones go under --extra."
        )


def only(chain: Chain, kind: type[Kind]) -> Kind:
    (block,) = (block for block in chain.blocks if isinstance(block, kind))
    return block


def placement(space: Space, name: str) -> Array:
    """Ones that take a variable's own levels (columns) to all levels, lowest first (rows)."""
    if space.levels_of(name) is None:
        return np.ones((1, 1))
    return np.eye(len(space.levels))[::-1, space.level_indices(name)]


def balance_matrices(
    chain: Chain, allowed: Collection[tuple[str, str]], consumer: str
) -> dict[tuple[str, str], Array]:
    """By target and predictor: (rows or 1, target's levels, predictor's), all and lowest first.

    Each predictor is wholly unbalanced, as both consumers take it to be, and χ's is diagonal.
    """
    space, blocks = chain.space, regressions_of(chain)
    found: dict[tuple[str, str], Array] = {}
    for index, block in enumerate(blocks):
        later = {target for inner in blocks[index + 1 :] for target in inner.targets}
        for target in block.targets:
            for predictor in block.predictors:
                faults = {
                    "": (target, predictor) not in allowed,
                    " by wavenumber": block.bins == "wavenumber",
                    " over the whole column": target == "chi" and block.column,
                    f" before that of {predictor} itself": predictor in later,
                }
                for fault in filter(faults.get, faults):
                    raise BstatsError(
                        f"{consumer} has no regression of {target} on {predictor}{fault}. Estimate "
                        "B without --balance, or with a balance that it has."
                    )
                values = block.coefficients(target, predictor)
                if not block.has_matrices:
                    values = values[..., None] * np.eye(values.shape[1])
                values = placement(space, target) @ values @ placement(space, predictor).T
                found[target, predictor] = found.get((target, predictor), 0) + values
    return found


def level_notes(space: Space, consumer: str) -> list[str]:
    """What a user must know about the levels of an exported file."""
    notes = []
    if space.levels.kind in ("pressure", "height"):
        notes.append(
            f"B is on {space.levels.kind} levels, but {consumer} takes them for its model levels. "
            "Estimate from model-level files for a B to assimilate with."
        )
    if dry := len(space.levels) - space.count("rh"):
        notes.append(f"B has no humidity on {dry} levels, where it is given next to no variance.")
    return notes
