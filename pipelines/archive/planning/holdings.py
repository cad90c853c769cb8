"""Where each field of a forecast lies."""

from collections import defaultdict
from typing import NamedTuple

from ..readers.records import Level, Position, Stack
from .pairing import Run


class Place(NamedTuple):
    """Where one field lies."""

    stack: Stack
    position: Position
    level: int


# For each quantity and each level's label (None at the surface), every copy of the field.
Holdings = dict[str, dict[float | None, list[Place]]]


class Held(NamedTuple):
    run: Run
    holdings: Holdings

    def stacks(self, quantity: str) -> list[Stack]:
        copies = self.holdings[quantity].values()
        return list(dict.fromkeys(place.stack for places in copies for place in places))

    def levels(self, quantity: str) -> list[Level]:
        firsts = (places[0] for places in self.holdings[quantity].values())
        return sorted((stack.levels[at] for stack, _, at in firsts), key=lambda one: one.depth)


def holdings_of(run: Run, kind: str) -> Holdings:
    holdings: Holdings = defaultdict(lambda: defaultdict(list))
    for _, stacks, position in run.entries:
        for stack in stacks:
            if not stack.levels:
                holdings[stack.quantity][None].append(Place(stack, position, 0))
            for index, level in enumerate(stack.levels):
                if level.kind == kind:
                    holdings[stack.quantity][level.value].append(Place(stack, position, index))
    return dict(holdings)


def without_faulty(
    held: list[list[Held]], faults: dict[int, str], method: str
) -> tuple[list[list[Held]], list[str]]:
    """The groups that are left, and a line for each forecast that goes. `faults` is by `id`."""
    kept, lines = [], []
    for members in held:
        sound = [one for one in members if id(one) not in faults]
        lines += [f"{one.run} {faults[id(one)]}" for one in members if id(one) in faults]
        if len(sound) == len(members) or (method == "ensemble" and len(sound) > 1):
            kept.append(sound)
        else:
            lines += [f"{one.run} has no complete partner" for one in sound]
    return kept, lines
