"""A sample of format 1 has no checksums, but its attributes must agree with its store."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bstats.geometry.space import Space

_DATED = re.compile(r"_(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)_")


def check_attributes(folder_name: str, attrs: Mapping[str, Any], space: Space) -> None:
    """Raises ValueError or KeyError where they do not."""
    dated = _DATED.search(folder_name)
    if dated and not attrs["time"].endswith("{}-{}-{}T{}:{}:{}".format(*dated.groups())):
        raise ValueError(f"its time, {attrs['time']!a}, is not that of its name")
    counts = {name: space.count(name) for name in space.variables} | {"wind": len(space.levels)}
    squares, shares = attrs["archive_mean_square"], attrs["nonpositive_humidity"]
    if not len(attrs["members"]) == len(squares) == len(shares):
        raise ValueError("its attributes differ on the number of members")
    by_level = [item for member in squares for item in member.items()]
    by_level += [("lnq", member) for member in shares if member is not None]
    for name, values in by_level:
        if name in counts and np.shape(values) != (counts[name],):
            raise ValueError(f"its attributes do not have {counts[name]} levels of {name}")
