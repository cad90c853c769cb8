"""Random fields whose covariance is B."""

import numpy as np
import psutil
import xarray as xr

from bstats.analysis.datasets import on_b_grid, with_derived
from bstats.errors import BstatsError
from bstats.formats.b_file import BLike, read_chain
from bstats.variables import Fields

FORMAT = "bstats draws"
FORMAT_VERSION = 1


def sample(b: BLike, count: int = 1, seed: int = 0) -> xr.Dataset:
    """`count` draws from B along the dimension `member`, on its grid, in single precision.

    ψ, χ, q and ps are added where they follow from B's own variables about its mean state. A
    member depends on the seed and its number alone, so a larger count keeps the earlier members.
    """
    if count < 1 or not 0 <= seed < 2**63:
        raise BstatsError(
            f"Cannot make {count} draws with seed {seed}. Give a count of 1 or more and a seed "
            "from 0 to 2⁶³ − 1."
        )
    chain = read_chain(b)
    members: Fields = {}
    for member in range(count):
        draw = with_derived(chain, chain.draw(np.random.default_rng([seed, member])))
        members = members or _room_for(draw, count)
        for name, field in draw.items():
            members[name][member] = field
    dataset = on_b_grid(chain, members, "random error of", leading=("member",))
    numbers = {"standard_name": "realization", "long_name": "number of the draw", "units": "1"}
    dataset.coords["member"] = ("member", np.arange(count), numbers)
    title = "Random draws from a background-error covariance"
    header = {"title": title, "format": FORMAT, "format_version": FORMAT_VERSION}
    dataset.attrs = header | dataset.attrs | {"seed": seed}
    return dataset


def _room_for(draw: Fields, count: int) -> Fields:

    each, free = 4 * sum(field.size for field in draw.values()), psutil.virtual_memory().available
    if count * each > free:
        raise BstatsError(
            f"{count} draws need {count * each / 1e9:.3g} GB, and {free / 1e9:.3g} GB of memory is "
            "free. Make several smaller files with different seeds."
        )
    return {name: np.empty((count, *field.shape), np.float32) for name, field in draw.items()}
