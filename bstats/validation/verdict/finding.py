"""One line of the verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bstats.covariance.uncertainty.patchiness import has_variance
from bstats.geometry.space import Space
from bstats.variables import Array

Status = Literal["skip", "pass", "warn", "fail"]

NO_SAMPLES = "the file holds no figures of samples"
# A figure must be out by this many of its standard errors.
STANDARD_ERRORS = 3
_MOST_DESCRIBED = 8


@dataclass(frozen=True)
class Finding:
    """`found` puts `value` in words, and `wanted` does the same for `bound`."""

    name: str
    title: str
    status: Status
    value: float | None
    bound: float
    found: str
    wanted: str
    advice: str


class Reading(NamedTuple):
    """A rule's value for a variable at one place, and the same in words that name both."""

    variable: str
    value: float
    found: str


@dataclass(frozen=True)
class Rule:
    """A bound, and what it means to break it. `wanted` is a format for the bound.

    A value that reaches `gross` fails, whatever the `severity`.
    """

    name: str
    title: str
    side: Literal["at least", "at most"]
    bound: float
    wanted: str
    advice: str
    severity: Literal["warn", "fail"] = "warn"
    gross: float | None = None

    def holds(self, value: float) -> bool:
        return self._badness(value) <= self._badness(self.bound)

    def judge(self, value: float, found: str) -> Finding:
        is_gross = self.gross is not None and self._badness(value) >= self._badness(self.gross)
        status: Status = "pass" if self.holds(value) else "fail" if is_gross else self.severity
        # JSON has no infinity.
        return self._finding(status, float(value) if math.isfinite(value) else None, found)

    def judge_each(self, readings: Iterable[Reading], why_none: str, aside: str = "") -> Finding:
        """Names every variable that is out at its worst place, or else the nearest to being so."""
        worst: dict[str, Reading] = {}
        for reading in sorted(readings, key=lambda reading: -self._badness(reading.value)):
            worst.setdefault(reading.variable, reading)
        if not worst:
            return self.skip(why_none)
        first = next(iter(worst.values()))
        out = [reading for reading in worst.values() if not self.holds(reading.value)]
        parts = [reading.found for reading in out[:_MOST_DESCRIBED]]
        if rest := out[_MOST_DESCRIBED:]:
            parts.append(f"and likewise {', '.join(reading.variable for reading in rest)}")
        found = "; ".join(parts) or f"at worst, {first.found}"
        return self.judge(first.value, found + f" ({aside})" * bool(aside))

    def skip(self, why: str) -> Finding:
        return self._finding("skip", None, why)

    def _finding(self, status: Status, value: float | None, found: str) -> Finding:
        wanted = self.wanted.format(self.bound).replace(" -", " −")
        return Finding(self.name, self.title, status, value, self.bound, found, wanted, self.advice)

    def _badness(self, value: float) -> float:
        if math.isnan(value):
            return math.inf
        return -value if self.side == "at least" else value


def filled(space: Space, name: str, std: Array) -> np.ndarray:
    """The levels at which a variable's σ is not negligible."""
    return np.flatnonzero(has_variance(space.describe(name), std))


def where(space: Space, name: str, level: int) -> str:
    levels = space.levels_of(name)
    return name if levels is None else f"{name} at {levels.label(level)}"


def signed(value: float) -> str:
    return f"{value:+z.2f}".replace("-", "−")
