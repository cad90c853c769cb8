"""What a reader reports of a file from its headers, and how the values are fetched later."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

from bstats.constants import STANDARD_PRESSURE
from bstats.errors import BstatsError
from bstats.geometry.grids import Grid
from bstats.geometry.levels import LevelKind, Levels
from bstats.variables import Array, Variable

from ...settings.extras import members_of
from ...settings.quantities import WITNESSES
from ...settings.schema import Settings
from ...settings.times import Moment

# Where one forecast lies along the dimensions of a file that holds several.
Position = tuple[tuple[str, int], ...]

Check = Literal["level_order", "grid", "wind_axes", "spectral_winds", "units"]
Outcome = Literal["passed", "corrected", "warning", "refused", "not_run"]


class BadSample(BstatsError):
    """Bad data that spoil some samples and leave the others usable."""


class Unreadable(Exception):
    """A reader's reason why values cannot be had. The caller adds the file, date and variable."""

    def __init__(self, reason: str, index: int | None = None) -> None:
        super().__init__(reason)
        self.index = index


class OwnOutput(Exception):
    """A file that bstats wrote, which users keep beside their forecasts."""


class Finding(NamedTuple):
    """What came of testing a header against the data. `text` is whole sentences."""

    check: Check
    outcome: Outcome
    text: str


class Offer(NamedTuple):
    """A field of a file that could be an extra variable."""

    name: str
    units: str
    long_name: str = ""
    standard_name: str = ""
    grib2: tuple[int, ...] | None = None


class Level(NamedTuple):
    """One level. `depth` grows downwards; `a` and `b` are those of `Levels`."""

    kind: LevelKind
    value: float
    depth: float
    a: float = 0.0
    b: float = 0.0

    def __str__(self) -> str:
        return Levels(self.kind, (self.value,)).label(0)


def level_at(
    kind: LevelKind, value: float, a: float = 0.0, b: float = 0.0, *, upwards: bool = False
) -> Level:
    # Six digits make a label the same in single and in double precision.
    label = float(f"{value:.6g}")
    if kind == "hybrid":
        return Level(kind, label, float(a + b * STANDARD_PRESSURE), float(a), float(b))
    return Level(kind, label, -label if upwards or kind == "height" else label)


def as_levels(levels: Sequence[Level]) -> Levels:
    kind, values = levels[0].kind, tuple(level.value for level in levels)
    if kind != "hybrid":
        return Levels(kind, values)
    return Levels(kind, values, tuple(one.a for one in levels), tuple(one.b for one in levels))


class File(Protocol):
    """A file, a store or a dataset in memory. It is picklable, and holds nothing open."""

    @property
    def path(self) -> str: ...

    def open(self) -> Any:
        """A context manager whose value the locators of this file read from."""

    def identity(self, locator: Any, position: Position) -> str:
        """Text that changes when the values at that place may have changed."""


class Locator(Protocol):
    """Where in its file a stack lies. Its repr covers all that determines the values."""

    def read(self, opened: Any, position: Position, indices: Sequence[int]) -> Array:
        """Those levels in SI units, (levels, *grid.shape), with NaN at missing points."""


@dataclass(frozen=True, eq=False)
class Stack:
    """One quantity in one file. `levels` are in the file's order, and empty at the surface."""

    file: File
    name: str
    quantity: str
    grid: Grid
    levels: tuple[Level, ...]
    locator: Locator
    # For winds on a map: "grid", "earth", or None where the file does not say.
    wind_axes: str | None = None
    # True where the file gives a spacing but no map, so that the grid's map is made up.
    flat: bool = False
    # Levels that are only numbered run as the header suggests, until planning has seen the data.
    # True where the file or its format states their direction; False where it is a guess.
    states_level_order: bool = False
    # Where the format is known to mislabel `wind_axes`, a clause that says how.
    wind_axes_doubt: str = ""
    # The dimension, or GRIB's type of level, that numbered levels lie along.
    level_axis: str = ""
    # The row of an extra variable, as this file describes it.
    extra: Variable | None = None


class Entry(NamedTuple):
    """The stacks that a file holds of one forecast."""

    moment: Moment
    stacks: tuple[Stack, ...]
    position: Position = ()


@dataclass
class Scan:
    """What readers share while they go through an archive's headers."""

    settings: Settings
    notes: dict[str, None] = field(default_factory=dict)
    reads_own_output: bool = False
    # The grids of files that hold nothing of use.
    unused_grids: dict[str, None] = field(default_factory=dict)
    # What such files hold, and which known variables have no horizontal coordinates.
    unused_fields: dict[str, None] = field(default_factory=dict)
    unplaced_fields: dict[str, None] = field(default_factory=dict)
    # The lead of the first time in each file that was assumed to hold one run.
    assumed_runs: dict[str, int] = field(default_factory=dict)
    # The paths of WRF's history files, and the kind of its other files that may be read.
    wrf_histories: set[str] = field(default_factory=set)
    wrf_kind: str | None = None
    # The valid times at which WRF's initial states were left out of the ensembles.
    initial_times: set[str] = field(default_factory=set)
    # For a module to keep what recurs from file to file. No other module reads its entries.
    cache: dict[Any, Any] = field(default_factory=dict)

    # What could be added as an extra variable, by the files' names, if that is looked for. And for
    # an extra variable that was asked for, a field of its name in units that it cannot have.
    offers: dict[str, Offer] = field(default_factory=dict)
    misfits: dict[str, Offer] = field(default_factory=dict)
    lists_offers: bool = False
    extras_are_optional: bool = False

    # Those of the notes that put the result in doubt.
    warnings: dict[str, None] = field(default_factory=dict)
    findings: dict[Finding, None] = field(default_factory=dict)
    # Fields that only the checks read. They make no forecast, so they are kept apart.
    witnesses: dict[Moment, list[Entry]] = field(default_factory=dict)

    @cached_property
    def extras(self) -> dict[str, bool]:
        """Those that are asked for, and whether by their own name rather than by a set's."""
        return members_of(self.settings.extra_names)

    @property
    def looks_for_extras(self) -> bool:
        return self.lists_offers or bool(self.extras)

    def note(self, text: str) -> None:
        self.notes[text] = None

    def warn(self, text: str) -> None:
        self.notes[text] = self.warnings[text] = None

    def report(self, check: Check, outcome: Outcome, text: str) -> None:
        """A correction is also a note, and a warning a warning. Equal texts count once."""
        self.findings[Finding(check, outcome, text)] = None
        if outcome == "warning":
            self.warn(text)
        elif outcome == "corrected":
            self.note(text)

    def without_witnesses(self, entry: Entry) -> Entry | None:
        """Sets the entry's witnesses aside. None if it holds nothing else."""
        aside = tuple(stack for stack in entry.stacks if stack.quantity in WITNESSES)
        if not aside:
            return entry
        self.witnesses.setdefault(entry.moment, []).append(entry._replace(stacks=aside))
        rest = tuple(stack for stack in entry.stacks if stack not in aside)
        return entry._replace(stacks=rest) if rest else None
