"""From GSI's file to a `gsi` chain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.ice_saturation import IceSaturation
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.vertical_filter import VerticalFilter
from bstats.covariance.blocks.virtual_temperature import VirtualTemperature
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.covariance.models.gsi import has_balanced_chi
from bstats.geometry.space import Space
from bstats.variables import POTENTIALS, Array

from ..exchange import Imported
from .carried import carry
from .contents import NAMES, PASCALS, Berror, resample

_STATE = ("u", "v", "t", "rh", "ps")
# Of the surface pressure: above it, regional GSI gives ψ and χ one length.
_ONE_LENGTH_SHARE = 0.15


def from_file(
    file: Berror, space: Space, hzscl: Sequence[float], hswgt: Sequence[float], vs: float
) -> Imported:
    """`hzscl`, `hswgt` and `vs` are GSI's settings of those names."""
    space = replace(space, pseudo_rh="q" in file.blocks)

    def ours(values: Array | None) -> Array:
        assert values is not None
        return resample(values[..., ::-1, 1:-1], file.degrees[1:-1], space.geometry.row_latitudes)

    def regression(coefficients: dict[tuple[str, str], Array], column: bool = True) -> Block:
        targets, predictors = zip(*coefficients, strict=True)
        block = Regression(space, targets, predictors[:1], column, "latitude")
        return block.with_coefficients(coefficients)

    parts = {name: file.blocks[NAMES[name]] for name in NAMES if NAMES[name] in file.blocks}
    names, aloft = tuple(parts), tuple(name for name in parts if name != "ps")
    stds = {name: ours(part.std) for name, part in parts.items()}
    lengths = {name: ours(part.length) for name, part in parts.items()}
    stretches = tuple(float(np.sqrt(2) * factor) for factor in hzscl)
    horizontal = HorizontalGaussian(
        space, names, stretches=stretches, weights=tuple(hswgt), polar_patches=not file.is_regional
    )
    chi = ours(file.vp_on_sf).T
    if file.is_regional:
        chi = chi * has_balanced_chi(space)
        if len(hswgt) >= 3:
            halved = (*hswgt[:2], hswgt[2] / 2, *hswgt[3:])
            horizontal = replace(horizontal, potential_weights=halved)
        high = space.mean_pressure() < _ONE_LENGTH_SHARE * space.mean_pressure("ps")
        for name in POTENTIALS:
            lengths[name][high] = lengths[name][high, space.geometry.shape[0] // 2, None]
            stds[name] = stds[name] * potential_share(horizontal) ** 0.5

    moist = "rh" in parts and space.levels.has_pressure
    blocks = [Winds(space), *([VirtualTemperature(space, "rh")] if moist else [])]
    mass = {
        ("t", "psi"): ours(file.t_on_sf[::-1]).T,
        ("ps", "psi"): PASCALS * ours(file.ps_on_sf).T[:, None],
    }
    blocks += [regression({("chi", "psi"): chi}, False), regression(mass)]
    if file.ps_on_t is not None:
        blocks.append(regression({("ps", "t"): PASCALS * ours(file.ps_on_t).T[:, None]}))
    blocks += [
        *([IceSaturation.of(space)] if moist else []),
        StandardDeviation(space, names).with_std(stds | {"ps": PASCALS * stds["ps"]}),
        VerticalFilter(space, aloft, stretch=vs).with_inverse_lengths(
            {name: ours(parts[name].inverse_vertical_length) for name in aloft}
        ),
        horizontal.with_lengths(lengths),
    ]
    chain = Chain(space, tuple(n for n in _STATE if n != "rh" or n in parts), tuple(blocks))
    settings = (
        f"Imported from a GSI file with hzscl = {_listed(hzscl)}, hswgt = {_listed(hswgt)} and "
        f"vs = {vs:g}, without the factors of anavinfo, and with the humidity of qoption = 1."
    )
    return Imported(chain, carry(file, chain), [settings, *_notes(file, space)])


def potential_share(horizontal: HorizontalGaussian) -> float:
    """The share of their variance that GSI's weights leave ψ and χ."""
    return sum(horizontal.potential_weights or horizontal.weights) / sum(horizontal.weights)


def _notes(file: Berror, space: Space) -> list[str]:
    notes = []
    if "q" not in file.blocks:
        notes.append("t is GSI's virtual temperature.")
    elif not space.levels.has_pressure:
        notes.append("t is GSI's virtual temperature, and rh is GSI's, over ice in the cold.")
    elif "t" not in space.mean_state:
        notes.append(
            "GSI's virtual temperature, and its RH over ice, are converted in a standard "
            "atmosphere: in cold air σ of q is 1% off for each K that yours differs. --like gives "
            "B the mean state of a forecast."
        )
    elif "q" not in space.mean_state:
        notes.append("GSI's virtual temperature is turned into T in half-saturated air.")
    if file.is_regional:
        notes.append(
            "As in regional GSI, χ has no balanced part above 0.8 of the surface pressure."
        )
    if others := [name for name in file.blocks if name not in NAMES.values()]:
        notes.append(f"B leaves out {', '.join(others)}, which `bstats export` writes back.")
    return notes


def _listed(numbers: Sequence[float]) -> str:
    return ", ".join(f"{number:.3g}" for number in numbers)
