"""The balance file: the blocks of a chain as far as its last regression, stored as B's are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from bstats.covariance.balance import (
    balance_of,
    named_by,
    regressions_of,
    split_balance,
    with_regressions,
)
from bstats.covariance.blocks import kind_of
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.extras.transforms import as_option
from bstats.geometry.space import Space

from . import b_file
from .b_file import BLike

FORMAT = "bstats balance"
FORMAT_VERSION = b_file.FORMAT_VERSION


def to_dataset(
    chain: Chain,
    figures: Mapping[str, xr.Variable],
    *,
    model: str,
    settings: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> xr.Dataset:
    """`model` is empty for a user's own list of regressions."""
    dataset = b_file.to_dataset(chain, figures, model=model, settings=settings, notes=notes)
    del dataset.attrs["scaling"], dataset.attrs["length_scale_definition"]
    for dim in [str(dim) for dim in dataset.dims]:
        own = dim.removeprefix("predictor_").removeprefix("other_")
        if own != dim and own in dataset.coords:
            dataset.coords[dim] = (dim, dataset[own].values, dataset[own].attrs)
    title = "Balance of background errors"
    return dataset.assign_attrs(title=title, format=FORMAT)


def read_balance(balance: BLike) -> Chain:
    """The balance of a balance file, or of a B file."""
    name = _name(balance)
    dataset = balance if isinstance(balance, xr.Dataset) else b_file.load_netcdf(balance)
    if dataset.attrs.get("format") == FORMAT:
        b_file.check_version(name, dataset.attrs, FORMAT_VERSION)
        dataset = dataset.assign_attrs(format=b_file.FORMAT, format_version=1, scaling=1.0)
    elif dataset.attrs.get("format") != b_file.FORMAT:
        raise BstatsError(f"{name} is not a balance file. Make one with `bstats regress`.")
    chain = b_file.read_chain(dataset)
    if not regressions_of(chain):
        raise BstatsError(f"{name} holds no regression. Make a balance with `bstats regress`.")
    return balance_of(chain)


def with_balance(chain: Chain, balance: BLike) -> Chain:
    """A chain with the fitted regressions of a file in place of its own."""
    given, name = read_balance(balance), _name(balance)
    if difference := _difference(given, chain.space):
        raise BstatsError(
            f"{name} is for {difference[0]}, and the samples are on {difference[1]}. Run "
            "`bstats regress` with the --truncation, --levels, --box and --rim of this run"
            f"{', and its --extra and --transform' * bool(given.space.extras)}."
        )
    needed = named_by(regressions_of(given)) & set(given.space.extra_variables)
    if lacking := sorted(needed - set(chain.variables)):
        rows = list(map(given.space.describe, lacking))
        how = "".join(f" {as_option(row)}" for row in rows if row.transform)
        raise BstatsError(
            f"{name} regresses {', '.join(lacking)}, which this B lacks. Add --extra "
            f"{' '.join(row.family for row in rows)}{how}."
        )
    if "rh" in chain.variables and rh_is_pseudo(given) not in (None, chain.space.pseudo_rh):
        raise BstatsError(
            f"{name} was fitted to {given.space.long_name('rh')}, and this B holds "
            f"{chain.space.long_name('rh')}. Give --option "
            f"humidity={'pseudo_' * given.space.pseudo_rh}rh, or run `bstats regress` with the "
            "--model and --option of this run."
        )
    outer, inner = split_balance(chain)
    theirs, ours = _changes_of_variable(given.blocks), _changes_of_variable(outer)
    if list(map(repr, theirs)) != list(map(repr, ours)):
        raise BstatsError(
            f"{name} was fitted with {_listed(theirs)}, and this model has {_listed(ours)}. Run "
            "`bstats regress` with the --model, --option and --variables of this run."
        )
    try:
        with_regressions(chain, regressions_of(given))
    except BstatsError as error:
        raise BstatsError(f"{name} does not fit. {error}") from None
    kept = [block for block in outer if not block.changes]
    # The mean state is that of this run.
    fitted = [replace(b, space=chain.space) for b in given.blocks if b.changes]
    return replace(chain, blocks=(*kept, *fitted, *inner))


def rh_is_pseudo(balance: Chain) -> bool | None:
    """None where no regression names rh."""
    return balance.space.pseudo_rh if "rh" in named_by(regressions_of(balance)) else None


def _name(balance: BLike) -> str:
    return "The balance" if isinstance(balance, xr.Dataset) else str(balance)


def _difference(given: Chain, space: Space) -> tuple[str, str] | None:
    """The first thing in which the file's space and this one differ, in words for each."""
    theirs = given.space
    if theirs.geometry != space.geometry:
        names = str(theirs.geometry), str(space.geometry)
        return (
            names if len(set(names)) > 1 else (str(theirs.geometry.grid), str(space.geometry.grid))
        )
    if theirs.levels != space.levels:
        other = "" if str(theirs.levels) != str(space.levels) else " at other pressures"
        return str(theirs.levels), f"{space.levels}{other}"
    for name in given.variables:
        if name in space.available and theirs.levels_of(name) != space.levels_of(name):
            return f"{name} on {theirs.levels_of(name)}", str(space.levels_of(name))
    for name in named_by(regressions_of(given)) & set(space.extra_variables):
        if (forms := (_form(theirs, name), _form(space, name)))[0] != forms[1]:
            return forms
    return None


def _form(space: Space, name: str) -> str:
    row = space.describe(name)
    how = f", to the power {row.power:g} over a floor of {row.floor:g}" if row.transform else ""
    return f"{row.family} in {space.describe(row.family).units}{how}"


def _changes_of_variable(blocks: Sequence[Block]) -> list[Block]:
    """What, beside the winds, gives the variables of the regressions their meaning."""
    return [block for block in blocks if block.changes and not isinstance(block, Regression)]


def _listed(blocks: list[Block]) -> str:
    kinds = [kind_of(block).replace("_", " ") for block in blocks]
    return " and ".join(kinds) or "no change of variable"
