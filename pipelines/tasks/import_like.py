"""What an imported file lacks, from `--like` or `--dx`."""

import math
import re

from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.output import PathLike
from bstats.variables import Fields

# A bare number below this is likelier to be kilometres than metres.
_LEAST_BARE_METRES = 200


def whole_means(like: Space) -> Fields:
    """The row means that cover all the levels."""
    return {k: v for k, v in like.mean_state.items() if k != "q" or not like.humidity_levels}


def levels_like(path: PathLike, count: int, like: Space) -> Levels:
    if len(like.levels) != count:
        raise BstatsError(
            f"{path} has {count} levels, and the source of --like has {len(like.levels)}. "
            "Give a forecast on the levels that the file was made for."
        )
    return like.levels


def metres(dx: str | float) -> float:
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?|\.\d+)\s*(km|m|)", str(dx).strip().lower())
    if not found or not 0 < float(found[1]) < math.inf:
        raise BstatsError(f"--dx {dx} is not a grid spacing. Write it as 30km or 30000m.")
    number, unit = float(found[1]), found[2]
    if not unit and number < _LEAST_BARE_METRES:
        raise BstatsError(f"--dx {dx} needs its unit: {number:g}km or {number:g}m.")
    return number * (1e3 if unit == "km" else 1)
