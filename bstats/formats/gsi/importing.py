"""From GSI's file to a `gsi` chain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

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
from bstats.units import UNKNOWN_UNITS
from bstats.variables import POTENTIALS, WINDS, Array

from ..exchange import Imported
from .carried import carry
from .contents import NAMES, PASCALS, Amplitudes, Berror, resample
from .extras import length_factor
from .extras_advice import overwritten

# Of the surface pressure: above it, regional GSI gives ψ and χ one length.
_ONE_LENGTH_SHARE = 0.15


def from_file(
    file: Berror,
    space: Space,
    extras: Mapping[str, str],
    hzscl: Sequence[float],
    hswgt: Sequence[float],
    vs: float,
) -> Imported:
    """`extras` has the block of each extra variable of the space; the rest are GSI's settings."""
    space = replace(space, pseudo_rh="q" in file.blocks)
    ours = partial(_on_space, file, space)
    held = {name: block for name, block in NAMES.items() if block in file.blocks} | dict(extras)
    parts = {name: file.blocks[block] for name, block in held.items()}
    names, aloft = tuple(parts), tuple(n for n in parts if not space.describe(n).at_surface)
    stds = {name: ours(part.std) * (PASCALS if name == "ps" else 1) for name, part in parts.items()}
    lengths = {n: ours(parts[n].length) * length_factor(held[n], file.layout) for n in parts}
    stretches = tuple(float(np.sqrt(2) * factor) for factor in hzscl)
    horizontal = HorizontalGaussian(
        space, names, stretches=stretches, weights=tuple(hswgt), polar_patches=not file.is_regional
    )
    if file.is_regional and file.has_weather:
        if len(hswgt) >= 3:
            halved = (*hswgt[:2], hswgt[2] / 2, *hswgt[3:])
            horizontal = replace(horizontal, potential_weights=halved)
        high = space.mean_pressure() < _ONE_LENGTH_SHARE * space.mean_pressure("ps")
        for name in POTENTIALS:
            lengths[name][high] = lengths[name][high, space.geometry.shape[0] // 2, None]
            stds[name] = stds[name] * potential_share(horizontal) ** 0.5

    blocks = _weather(file, space) if file.has_weather else []
    blocks.append(StandardDeviation(space, names).with_std(stds))
    if inverse := {name: ours(parts[name].inverse_vertical_length) for name in aloft}:
        blocks.append(VerticalFilter(space, aloft, stretch=vs).with_inverse_lengths(inverse))
    blocks.append(horizontal.with_lengths(lengths))
    winds = dict(zip(POTENTIALS, WINDS, strict=True))
    chain = Chain(space, tuple(winds.get(name, name) for name in names), tuple(blocks))
    settings = (
        f"Imported from a GSI file with hzscl = {_listed(hzscl)}, hswgt = {_listed(hswgt)} and "
        f"vs = {vs:g}, without the factors of anavinfo"
        f"{', and with the humidity of qoption = 1' * file.has_weather}."
    )
    notes = _notes(file, space) if file.has_weather else []
    notes += _notes_on_extras(file, space, extras)
    return Imported(chain, carry(file, chain, extras), [settings, *notes])


def _on_space(file: Berror, space: Space, values: Array | None) -> Array:
    assert values is not None
    return resample(values[..., ::-1, 1:-1], file.degrees[1:-1], space.geometry.row_latitudes)


def _weather(file: Berror, space: Space) -> list[Block]:
    """The blocks outside σ."""
    ours = partial(_on_space, file, space)

    def regression(coefficients: dict[tuple[str, str], Array], column: bool = True) -> Block:
        targets, predictors = zip(*coefficients, strict=True)
        block = Regression(space, targets, predictors[:1], column, "latitude")
        return block.with_coefficients(coefficients)

    chi = ours(file.vp_on_sf).T * (has_balanced_chi(space) if file.is_regional else 1)
    moist = "q" in file.blocks and space.levels.has_pressure
    blocks = [Winds(space), *([VirtualTemperature(space, "rh")] if moist else [])]
    mass = {
        ("t", "psi"): ours(file.t_on_sf[::-1]).T,
        ("ps", "psi"): PASCALS * ours(file.ps_on_sf).T[:, None],
    }
    blocks += [regression({("chi", "psi"): chi}, False), regression(mass)]
    if file.ps_on_t is not None:
        blocks.append(regression({("ps", "t"): PASCALS * ours(file.ps_on_t).T[:, None]}))
    return [*blocks, IceSaturation.of(space)] if moist else blocks


def is_usable(name: str, block: Amplitudes) -> bool:
    """Whether a further block can be a variable of B. One without variance only fills a place."""
    least = [part[:, 1:-1].min() for part in block[:3] if part is not None]
    return bool(name != "sst" and block.std[:, 1:-1].any() and min(least) >= 0 and least[1] > 0)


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
    return notes


def _notes_on_extras(file: Berror, space: Space, extras: Mapping[str, str]) -> list[str]:
    notes = []
    if renamed := [f"{own} is {name}" for name, own in extras.items() if name != own.lower()]:
        notes.append(f"In B, the file's {', '.join(renamed)}.")
    if names := [name for name in extras if space.describe(name).units == UNKNOWN_UNITS]:
        notes.append(
            f"The units of {', '.join(names)} are not known: the file records none. They are those "
            "of the background that it was made for."
        )
    if any(length_factor(block, file.layout) != 1 for block in extras.values()):
        notes.append("As in GSI, ozone has three times the file's horizontal length.")
    if fates := overwritten(list(extras.values()), file.layout):
        notes.append(f"{' '.join(fates)} B has those of the file.")
    if others := [name for name in file.blocks if name not in (*NAMES.values(), *extras.values())]:
        notes.append(
            f"B leaves out {', '.join(others)}, which `bstats export` writes back."
            + " It takes no block without variance, or with a negative value or a length of zero."
            * (others != ["sst"])
        )
    return notes


def _listed(numbers: Sequence[float]) -> str:
    return ", ".join(f"{number:.3g}" for number in numbers)
