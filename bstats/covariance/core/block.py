"""What every block of U has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import xarray as xr

from bstats.cores import in_parallel
from bstats.geometry.space import Space
from bstats.variables import Array, Fields

from .sample import Sample, Statistic, with_dependants
from .sums import Moments

Shapes = dict[str, tuple[int, ...]]
Lookup = Callable[[Statistic], Array]


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """One linear factor of U. Its *outer* side faces the model's state, its *inner* the control.

    A subclass is the only block in its module or folder of `blocks/`, which names its kind.
    Its own dataclass fields are its settings, which must be plain JSON values and tuples of them.
    `parameters` is what `fit` finds, and is stored under those names.

    `forward` and `adjoint` take and give grid fields (or control fields, of any shape), pass on
    the variables that are not theirs, and never write into their input.
    """

    space: Space = field(repr=False)
    parameters: dict[str, xr.Variable] = field(default_factory=dict, kw_only=True, repr=False)

    @abstractmethod
    def forward(self, fields: Fields) -> Fields:
        """From the inner side to the outer."""

    @abstractmethod
    def adjoint(self, fields: Fields) -> Fields:
        """The transpose of `forward`."""

    def forward_signs(self, signs: Fields) -> Fields:
        """`forward` of single bytes. A block with very many may convert a few at a time."""
        return self.forward({name: s.astype(self.space.precision) for name, s in signs.items()})

    def inner_shapes(self, outer: Shapes) -> Shapes:
        """The fields that `forward` takes, given those that it gives."""
        return outer

    @property
    def dominant_controls(self) -> tuple[str, ...]:
        """Control fields whose few values hold much of the variance, the strongest first.

        The size of the domain does not average out their noise in a draw.
        """
        return ()

    def remove(self, sample: Sample) -> Sample:
        """Take the block off a sample, for the blocks inside it to be fitted to."""
        return sample

    @property
    def changes(self) -> tuple[str, ...]:
        """The variables that `remove` alters, adds or drops."""
        return ()

    @property
    def explains(self) -> tuple[str, ...]:
        """The variables that `remove` takes a balanced part from."""
        return ()

    @property
    def reads(self) -> tuple[str, ...]:
        """The variables that it predicts those from."""
        return ()

    def within(self, outer: Sequence["Block"]) -> Self:
        """The block as it is to be fitted inside these."""
        return self

    def wants(self) -> list[Statistic]:
        """What `fit` needs, measured on the outer side."""
        return []

    @property
    def wants_dates(self) -> bool:
        """Whether `fit` needs those sums apart for each block of dates."""
        return False

    def fit(self, moments: Moments) -> Self:
        return self

    def precursors(self, statistic: Statistic) -> list[Statistic] | None:
        """What on the outer side gives a statistic of the inner side; None if that takes a pass."""
        return None if with_dependants(self.changes) & set(statistic.variables) else [statistic]

    def derive(self, statistic: Statistic, outer: Lookup) -> Array:
        """That statistic from its precursors, which may have a leading axis of dates."""
        return outer(statistic)

    def values(self, name: str) -> Array:
        return self.parameters[name].values


def for_each(names: Iterable[str], function: Callable[[str, Array], Array], of: Fields) -> Fields:
    """The fields `of`, with each named one replaced by the function of its name and itself."""
    names = list(names)
    values = sum(of[name].size for name in names)
    changed = in_parallel(lambda name: function(name, of[name]), names, values)
    return of | dict(zip(names, changed, strict=True))


def parameter(dims: tuple[str, ...], values: Array, long_name: str, units: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})
