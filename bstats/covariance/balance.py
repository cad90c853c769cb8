"""The balance of a chain: its regressions, and the lists in which users ask for others."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

import pydantic

from bstats.errors import BstatsError, unknown
from bstats.extras import KNOWN
from bstats.geometry.space import Space
from bstats.variables import (
    HUMIDITIES,
    INNER_VARIABLES,
    POTENTIALS,
    SURFACE_PRESSURES,
    WINDS,
)

from .blocks.regression import Regression
from .blocks.winds import Winds
from .core.block import Block
from .core.chain import Chain
from .core.statistics import Bins

_EXAMPLE = "'t,lnps on balanced_mass,chi bins=wavenumber'"


class _Form(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False)

    vertical: Literal["column", "level"] = "column"
    bins: Bins = "domain"
    smoothing: float = pydantic.Field(0.0, ge=0)
    band_width: float = pydantic.Field(0.0, ge=0)
    regularisation: Literal["ridge", "eof", "none"] = "ridge"
    strength: float | None = pydantic.Field(None, ge=0)

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.smoothing or self.band_width) and self.bins != "latitude":
            raise ValueError("smoothing and band_width need bins=latitude")
        if self.strength and self.regularisation == "none":
            raise ValueError("a strength needs regularisation=ridge or eof")
        return self


def parse_regressions(space: Space, lines: Sequence[str]) -> tuple[Regression, ...]:
    """Blocks from lines of the form `TARGETS on PREDICTORS [NAME=VALUE ...]`."""
    blocks: list[Regression] = []
    for line in lines:
        try:
            targets, predictors, form = _parse(line, {name.lower(): name for name in space.table})
            _check_names(space, targets, predictors, blocks)
        except BstatsError as error:
            raise BstatsError(f"In the regression '{line}': {error}") from None
        column, settings = form.vertical == "column", form.model_dump(exclude={"vertical"})
        groups = [targets] if column else [(target,) for target in targets]
        blocks += [Regression(space, group, predictors, column, **settings) for group in groups]
    return tuple(blocks)


def _parse(line: str, spelling: dict[str, str]) -> tuple[tuple[str, ...], tuple[str, ...], _Form]:
    words = re.findall(r"[^\s,;+=]+=[^\s,;]*|[^\s,;+]+", re.sub(r"\s*=\s*", "=", line.lower()))
    names = [spelling.get(word, word) for word in words if "=" not in word]
    if names.count("on") != 1 or "on" in (names[0], names[-1]):
        raise BstatsError(f"Write TARGETS on PREDICTORS and then any settings, as in {_EXAMPLE}.")
    pairs = [word.partition("=") for word in words if "=" in word]
    settings = {key.replace("-", "_"): value for key, _, value in pairs}
    if len(settings) < len(pairs):
        raise BstatsError("A setting is given twice. Keep one.")
    for key in settings.keys() - _Form.model_fields.keys():
        raise unknown("setting", key, _Form.model_fields)
    try:
        form = _Form.model_validate(settings)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        which = f"{problem['loc'][0]}={problem['input']}: " if problem["loc"] else ""
        raise BstatsError(f"{which}{problem['msg'].removeprefix('Value error, ')}.") from None
    split = names.index("on")
    return tuple(names[:split]), tuple(names[split + 1 :]), form


def _check_names(
    space: Space, targets: tuple[str, ...], predictors: tuple[str, ...], earlier: list[Regression]
) -> None:
    for name in targets + predictors:
        if name not in space.table | INNER_VARIABLES:
            more = f" Add --extra {name}." * (name in KNOWN)
            error = unknown("variable", name, [*space.available, "balanced_mass"])
            raise BstatsError(f"{error}{more}")
    if len(set(targets + predictors)) < len(targets + predictors):
        raise BstatsError("A variable is named twice. None can predict itself.")
    if "balanced_mass" in targets or ("psi" in targets and "balanced_mass" in predictors):
        raise BstatsError("balanced_mass follows from psi, so can only predict other variables.")
    for name in set(targets) & {target for block in earlier for target in block.targets}:
        raise BstatsError(f"{name} is already predicted. Give all its predictors in one list.")


def refuse_where_present(chain: Chain, where_present: bool) -> None:
    """That scales a variable, and so would scale its coefficients."""
    named = named_by(regressions_of(chain)) & set(chain.space.extra_variables)
    if where_present and named:
        raise BstatsError(
            f"A regression with {', '.join(sorted(named))} takes all points. Leave out "
            "--where-present."
        )


def named_by(regressions: Sequence[Regression]) -> set[str]:
    """The variables that must be at hand for these regressions."""
    names = {name for block in regressions for name in block.targets + block.predictors}
    return {"psi" if name == "balanced_mass" else name for name in names}


def chain_for(space: Space, regressions: Sequence[Regression]) -> Chain:
    """These regressions as a chain of their own, whose state is just the variables named."""
    names = named_by(regressions)
    for name in sorted(names - set(space.available)):
        raise BstatsError(
            f"The samples have no {name}; they give {', '.join(space.available)}. Leave it out "
            "of the regressions, or read files that hold it."
        )
    if names & set(WINDS) and names & set(POTENTIALS):
        raise BstatsError(
            "The regressions name the wind as u or v and as psi or chi. Use one form."
        )
    for forms in HUMIDITIES, SURFACE_PRESSURES:
        if len(both := sorted(names & set(forms))) > 1:
            raise BstatsError(f"{' and '.join(both)} are forms of one variable. Use one of them.")
    winds = WINDS if names & {*WINDS, *POTENTIALS} else ()
    order = "t", *HUMIDITIES, *SURFACE_PRESSURES, *space.extra_variables
    state = winds + tuple(name for name in order if name in names)
    outer = (Winds(space),) if names & set(POTENTIALS) else ()
    return Chain(space, state, (*outer, *regressions))


def regressions_of(chain: Chain) -> tuple[Regression, ...]:
    return tuple(block for block in chain.blocks if isinstance(block, Regression))


def split_balance(chain: Chain) -> tuple[tuple[Block, ...], tuple[Block, ...]]:
    """The blocks up to the last regression (or the winds, without any), and those inside them."""
    ends = [i + 1 for i, block in enumerate(chain.blocks) if isinstance(block, Regression | Winds)]
    end = max(ends, default=0)
    return chain.blocks[:end], chain.blocks[end:]


def balance_of(chain: Chain) -> Chain:
    """The regressions of a chain, and the blocks outside them that bear on their fit."""
    outer = split_balance(chain)[0]
    blocks = tuple(block for block in outer if block.changes or isinstance(block, Winds))
    return Chain(chain.space, chain.variables, blocks)


def with_regressions(chain: Chain, regressions: Sequence[Regression]) -> Chain:
    """A chain with these regressions in place of its own."""
    outer, inner = split_balance(chain)
    kept = tuple(block for block in outer if not isinstance(block, Regression))
    held = replace(chain, blocks=kept).control.shapes
    if missing := sorted(named_by(regressions) - held.keys()):
        raise BstatsError(
            f"The regressions name {', '.join(missing)}, but the balance of this model is between "
            f"{', '.join(held)}. Fit them with those names, or choose another --model."
        )
    return replace(chain, blocks=(*kept, *regressions, *inner))
