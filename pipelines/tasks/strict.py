"""What `strict` makes of the warnings that a result is incomplete or wrong."""

from collections.abc import Sequence

from bstats.errors import BstatsError


def refuse(faults: Sequence[str], outcome: str = "nothing was written") -> None:
    if faults:
        more = f" (The first of {len(faults)} such warnings.)" * (len(faults) > 1)
        raise BstatsError(f"--strict was given, and {outcome}: {faults[0]}{more}")
