"""A B with the standard deviations that a calibration found."""

import json
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from bstats.covariance.blocks.rescaling import Rescaling
from bstats.covariance.core.chain import Chain
from bstats.covariance.diagnostics import describe_implied
from bstats.errors import BstatsError
from bstats.formats.b_file import BLike, notes_of, open_b, read_chain, settings_of, to_dataset
from bstats.geometry.space import Space
from bstats.variables import Array

from .results import FORMAT

# Where T gives more of the variance than this, innovations say too little of humidity's own.
_MOST_FROM_T = 0.75
# Beyond this factor B has next to none of an extra variable there, or the units are not B's.
_MOST_FOR_EXTRAS = 100


def rescale(b: BLike, calibration: xr.Dataset, *, uniform: bool = False) -> xr.Dataset:
    """B with the background errors that `calibrate` found for it. Correlations stay as they are.

    With `uniform`, one factor scales all of B, which keeps its balance too.
    """
    old, chain = open_b(b), read_chain(b)
    if calibration.attrs.get("format") != FORMAT:
        raise BstatsError("The calibration is not what `calibrate` returns. Give that.")
    if Space.from_dataset(calibration).levels != chain.space.levels:
        raise BstatsError("The calibration is of a B with other levels. Calibrate this one.")
    ratios = calibration["background_std"] / calibration["implied_std"]
    found = calibration.assign(ratio=ratios).isel(group=np.isfinite(ratios.values))
    found = _without_wild_extras(chain, found)
    if not found.sizes["group"]:
        raise BstatsError(
            "The innovations gave no background error, so B cannot be rescaled. Give more times, "
            "or a denser network."
        )
    chain, note = _uniformly(chain, found) if uniform else _by_level(chain, found)
    if box := json.loads(calibration.attrs.get("box", "null")):
        note += (
            f" The innovations are from the box {' '.join(f'{edge:g}' for edge in box)}, and the"
        )
        note += " factors apply everywhere."
    logging.getLogger("bstats").info("%s", note)
    new = to_dataset(
        chain,
        describe_implied(chain),
        model=old.attrs["model"],
        settings=settings_of(old),
        notes=[*notes_of(old), note],
    )
    unchanged = old.drop_vars(new.variables, errors="ignore")
    return new.merge(unchanged).assign_attrs(old.attrs | new.attrs)


def _without_wild_extras(chain: Chain, found: xr.Dataset) -> xr.Dataset:
    """Such a factor would spread to the levels around it."""
    names, ratios = found["group_variable"].values, found["ratio"].values
    wild = (ratios > _MOST_FOR_EXTRAS) | (ratios < 1 / _MOST_FOR_EXTRAS)
    wild &= np.isin(names, [row.name for row in chain.space.extras])
    for name, count in Counter(names[wild].tolist()).items():
        logging.getLogger("bstats").warning(
            f"The innovations of {name} on {count} level{'s' * (count > 1)} are over "
            f"{_MOST_FOR_EXTRAS} times from B's σ, and are not used to rescale it. Check that they "
            f"are in {chain.space.describe(name).units}, and that B has variance there."
        )
    return found.isel(group=~wild)


def _mean_ratio(groups: xr.Dataset) -> float:
    logs = np.log(groups["ratio"].values)
    return float(np.exp(np.average(logs, weights=groups["observations"].values)))


def _uniformly(chain: Chain, found: xr.Dataset) -> tuple[Chain, str]:
    factor = _mean_ratio(found) ** 2
    note = f"Calibrated against innovations: every variance is multiplied by {factor:.3g}."
    seen = dict.fromkeys(found["group_variable"].values.tolist())
    others = [name for name in chain.variables if name not in chain.space.extra_variables]
    if others and all(chain.space.describe(name).role == "extra" for name in seen):
        logging.getLogger("bstats").warning(
            f"Only {', '.join(seen)} gave a factor, and --uniform applies it to "
            f"{', '.join(others)} as well."
        )
    return replace(chain, scaling=chain.scaling * factor), note


def _by_level(chain: Chain, found: xr.Dataset) -> tuple[Chain, str]:
    factors = dict(_profiles(chain, found))
    if "t" in chain.variables and "implied_std_from_t" in found:
        factors = dict(_profiles(chain, _beside_t(chain, found, factors.get("t"))))
    block = Rescaling(chain.space, tuple(factors)).with_factors(factors)
    spans = (
        f"{' to '.join(dict.fromkeys(f'{x:.2f}' for x in (f.min(), f.max())))} for {name}"
        for name, f in factors.items()
    )
    note = f"Calibrated against innovations: σ is multiplied by {', '.join(spans)}."
    if left := [name for name in chain.variables if name not in factors]:
        note += f" There was no estimate for {', '.join(left)}, which is unchanged."
    return replace(chain, blocks=(block, *chain.blocks)), note


def _beside_t(chain: Chain, found: xr.Dataset, of_t: Array | None) -> xr.Dataset:
    """With the ratios of humidity for its own error alone: that of RH, say, is partly T's."""
    levels = np.arange(len(chain.space.levels))
    positions = np.nan_to_num(found["group_position"].values)
    factor = 1.0 if of_t is None else np.interp(positions, levels, of_t[:, 0])
    ratio = found["ratio"].values
    share = np.nan_to_num((found["implied_std_from_t"] / found["implied_std"]).values) ** 2
    share = share.clip(max=_MOST_FROM_T)
    own = np.maximum((ratio**2 - factor**2 * share) / (1 - share), (ratio / 2) ** 2)
    return found.assign(ratio=("group", np.sqrt(own)))


def _profiles(chain: Chain, found: xr.Dataset) -> Iterator[tuple[str, Array]]:
    """Factors (levels, 1), interpolated between the observed levels and constant beyond them."""
    observed = found["group_variable"].values.tolist()
    for name in chain.variables:
        # One factor for u and v keeps the wind's share of rotation and divergence.
        family = chain.space.table.families[chain.space.describe(name).family]
        own = found.isel(group=np.isin(observed, family))
        if own.sizes["group"]:
            positions = np.nan_to_num(own["group_position"].values)
            known = np.unique(positions)
            ratios = [_mean_ratio(own.isel(group=positions == position)) for position in known]
            yield name, np.interp(chain.space.level_indices(name) or [0], known, ratios)[:, None]
