"""The background check, and what the innovations say of a table's units."""

import numpy as np

from bstats.cores import in_batches
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.variables import Array, Fields, Table

from .observations import Observations
from .operators import Operator

FAILED_CHECK = "background check"

# Draws times the size of the state. σ_b is then known to 1 / sqrt(2 draws): 7% to 20%.
_DRAWN_VALUES = 5e7
_FEWEST_DRAWS, _MOST_DRAWS = 12, 100

_FEWEST_FOR_UNITS, _SHARE_IMPOSSIBLE = 3, 0.01


def background_errors(chain: Chain, operator: Operator) -> Array:
    """The root of the diagonal of H B Hᵀ, estimated from seeded draws."""
    rng = np.random.default_rng(0)
    draws = int(np.clip(_DRAWN_VALUES // chain.state.size, _FEWEST_DRAWS, _MOST_DRAWS))

    def observed(control: Fields) -> Array:
        rounded = {name: x.astype(chain.space.precision) for name, x in control.items()}
        return operator.forward(chain.forward(rounded))

    seen = in_batches(observed, (chain.control.noise(rng) for _ in range(draws)), chain.draw_size)
    return np.sqrt(sum(values**2 for values in seen) / draws)


def refuse_other_units(table: Table, observations: Observations, background_values: Array) -> None:
    for name, row in table.items():
        which = (observations.variable == name) & np.isfinite(background_values)
        # The median of a patchy field is zero in any unit.
        if row.known and (sizes := np.abs(observations.value[which])).size:
            count = np.count_nonzero(sizes > row.archived.bounds[1])
            if count >= max(_FEWEST_FOR_UNITS, _SHARE_IMPOSSIBLE * np.count_nonzero(sizes)):
                raise BstatsError(
                    f"{count} observations of {name} exceed {row.archived.bounds[1]:g} "
                    f"{row.units}, which it never does. Give their values and errors in "
                    f"{row.units}, or add a column `units` that says what they are in."
                )
        if not row.mistaken_units or which.sum() < _FEWEST_FOR_UNITS:
            continue
        low, high, theirs, ours = row.mistaken_units
        observed, expected = (np.median(x[which]) for x in (observations.value, background_values))
        if low < observed < high and not low < expected < high:
            raise BstatsError(
                f"The observations of {name} have a median of {observed:.4g}, and the background "
                f"has {expected:.4g} there. They seem to be in {theirs}: give their values and "
                f"errors in {ours}."
            )
