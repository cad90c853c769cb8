"""One sample on its way down a chain of blocks, and what a statistic of it is."""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol, TypeVar

from bstats.geometry.base import Compact
from bstats.geometry.space import Space
from bstats.variables import POTENTIALS, WINDS, Array, Fields

Value = TypeVar("Value")

_DEPENDANTS = {
    "psi": {"u", "v", "balanced_mass"},
    "chi": {"u", "v"},
    "u": {"psi", "chi", "balanced_mass"},
    "v": {"psi", "chi", "balanced_mass"},
}


def with_dependants(names: Iterable[str]) -> set[str]:
    """These variables, and those that change when they do."""
    return {other for name in names for other in {name} | _DEPENDANTS.get(name, set())}


class Statistic(Protocol):
    """A hashable name for a float64 array that is quadratic in a sample.

    Blocks that want the same statistic share one sum.
    """

    def __hash__(self) -> int: ...

    @property
    def variables(self) -> tuple[str, ...]: ...

    def measure(self, sample: "Sample") -> Array: ...


class Sample:
    """Fields about their mean, in either form. Whatever is derived from them is derived once.

    `dof` is the sample's share of the degrees of freedom: (K − 1)/K where it is one of K about a
    common mean. `date_block` numbers the run of dates that it belongs to, and `index` is its place
    among all the samples. A field may be given as a function, which is called if it is needed.
    """

    def __init__(
        self,
        space: Space,
        fields: Mapping[str, Array | Callable[[], Array]],
        dof: float = 1.0,
        date_block: int = 0,
        index: int = 0,
    ) -> None:
        self.space = space
        self.dof = dof
        self.date_block = date_block
        self.index = index
        self._fields = dict(fields)
        self._grids: Fields = {}
        self._spectra: Fields = {}
        self._compacted: Fields = {}
        self._measured: dict[Statistic, Array] = {}

    def field(self, name: str) -> Array:
        """A variable in whichever form is at hand."""
        if name not in self._fields:
            self._fields |= self._derive(name)
        if callable(field := self._fields[name]):
            field = self._fields[name] = field()
        return field

    def holds(self, name: str) -> bool:
        """Whether a variable was given, or has been derived."""
        return name in self._fields

    def grid(self, name: str) -> Array:
        if name not in self._grids:
            self._grids[name] = self.space.geometry.to_grid(self.field(name))
        return self._grids[name]

    def spectral(self, name: str) -> Array:
        if name not in self._spectra:
            self._spectra[name] = self.space.geometry.to_spectral(self.field(name))
        return self._spectra[name]

    def compact(self, *names: str) -> Compact | None:
        """The geometry's, if it holds all of the spectra of these variables."""
        compact = self.space.geometry.compact
        return compact if compact and all(self.field(name).ndim == 3 for name in names) else None

    def compacted(self, name: str, compact: Compact | None) -> Array:
        if compact is None:
            return self.spectral(name)
        if name not in self._compacted:
            self._compacted[name] = compact.analysis(self.field(name))
        return self._compacted[name]

    def measure(self, statistic: Statistic) -> Array:
        if statistic not in self._measured:
            self._measured[statistic] = statistic.measure(self)
        return self._measured[statistic]

    def measure_all(self, statistics: Iterable[Statistic]) -> None:
        """A variable at a time, while it is in the cache. Its other forms are then let go."""
        ordered = sorted(statistics, key=lambda statistic: max(statistic.variables, default=""))
        last = {name: statistic for statistic in ordered for name in statistic.variables}
        for statistic in ordered:
            self.measure(statistic)
            for name in (name for name in statistic.variables if last[name] is statistic):
                for forms in self._grids, self._spectra, self._compacted:
                    forms.pop(name, None)

    def replace(self, fields: Fields, without: Iterable[str] = ()) -> "Sample":
        """A sample with these fields changed or added, and those of `without` gone."""
        for pair in WINDS, POTENTIALS:
            if fields.keys() & set(pair):
                # The unchanged half of the pair can be derived only before the other changes.
                fields = {name: self.field(name) for name in pair if name not in fields} | fields
        changed = {name for name in fields if fields[name] is not self._fields.get(name)}
        stale = with_dependants(changed) | set(without)
        result = Sample(
            self.space, _except(self._fields, stale) | fields, self.dof, self.date_block, self.index
        )
        result._grids = _except(self._grids, stale)
        result._spectra = _except(self._spectra, stale)
        result._compacted = _except(self._compacted, stale)
        return result

    def _derive(self, name: str) -> Fields:
        geometry = self.space.geometry
        if name == "balanced_mass":
            return {name: geometry.linear_balance(self.field("psi"))}
        ways = (WINDS, POTENTIALS, geometry.winds), (POTENTIALS, WINDS, geometry.potentials)
        for pair, others, convert in ways:
            if name in pair and all(map(self.holds, others)):
                return dict(zip(pair, convert(*map(self.field, others)), strict=True))
        raise KeyError(name)


def _except(fields: dict[str, Value], names: set[str]) -> dict[str, Value]:
    return {name: field for name, field in fields.items() if name not in names}
