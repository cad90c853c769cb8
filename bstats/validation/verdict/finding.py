"""One line of the verdict."""

import math
from dataclasses import dataclass
from typing import Literal

Status = Literal["skip", "pass", "warn", "fail"]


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


@dataclass(frozen=True)
class Rule:
    """A bound, and what it means to break it. `wanted` is a format for the bound."""

    name: str
    title: str
    side: Literal["at least", "at most"]
    bound: float
    wanted: str
    advice: str
    severity: Literal["warn", "fail"] = "warn"

    def judge(self, value: float, found: str) -> Finding:
        holds = value >= self.bound if self.side == "at least" else value <= self.bound
        # JSON has no infinity.
        stored = float(value) if math.isfinite(value) else None
        return self._finding("pass" if holds else self.severity, stored, found)

    def skip(self, why: str) -> Finding:
        return self._finding("skip", None, why)

    def _finding(self, status: Status, value: float | None, found: str) -> Finding:
        wanted = self.wanted.format(self.bound).replace(" -", " −")
        return Finding(self.name, self.title, status, value, self.bound, found, wanted, self.advice)
