"""What seeded draws show of a B, whatever blocks it is made of."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bstats.cores import in_batches
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Sample
from bstats.covariance.core.sums import Sums
from bstats.covariance.diagnostics import Figures, default_draws, implied_figures, implied_pass
from bstats.geometry.space import Space
from bstats.variables import (
    POTENTIALS,
    Array,
    Fields,
)

from .couplings import Coupling, Products, coupling_products, couplings_from
from .geostrophy import Geostrophy, GeostrophyMeter

_FEWEST_DRAWS = 8
# All but the implied figures are good enough after this many.
_MOST_DETAILED_DRAWS = 50
# Coefficients behind each vertical correlation at one scale, which is then good to about 0.05.
_VALUES_PER_SCALE = 400
_SCALES = (0.1, 0.3, 0.7)

Parts = dict[tuple[str, str], Array]


@dataclass(frozen=True)
class Structure:
    """`vertical` holds area means of covariances between levels, by variable, and `by_scale` the
    same in each of `scales`, which are runs of bands. The shares are (levels, rows), and NaN where
    there is no variance. `implied` holds the B file's `implied_*` figures, measured afresh.
    """

    space: Space
    implied: Figures
    vertical: Fields
    scales: tuple[range, ...]
    by_scale: Fields
    divergent_share: Array | None
    unbalanced_share: Fields
    couplings: tuple[Coupling, ...]
    geostrophy: Geostrophy


def measure_structure(chain: Chain) -> Structure:
    space, draws = chain.space, max(default_draws(chain), _FEWEST_DRAWS)
    detailed = min(draws, _MOST_DETAILED_DRAWS)
    scales, walk, sums = _scales(space, detailed), implied_pass(chain), Sums()
    totals: Parts = {}
    meter, products, links = GeostrophyMeter(chain), [], []

    def in_detail(seed: int) -> tuple[Sums, Parts, Products, Any]:
        sample, parts = _draw(chain, seed)
        parts |= _covariances(chain, sample, scales) | _energies(chain, sample)
        ties = coupling_products(sample, chain.variables)
        return walk.measure(sample), parts, ties, meter.products(sample)

    for own, parts, ties, link in in_batches(in_detail, range(detailed), chain.draw_size):
        sums += own
        totals = {key: totals.get(key, 0.0) + part / detailed for key, part in parts.items()}
        products.append(ties)
        links.append(link)
    others = range(detailed, draws)
    sums = sum(
        in_batches(lambda s: walk.measure(_draw(chain, s)[0]), others, chain.draw_size), sums
    )

    def kind(wanted: str) -> Fields:
        return {name: total for (found, name), total in totals.items() if found == wanted}

    energy, balanced = kind("energy"), kind("balanced")
    return Structure(
        space,
        implied_figures(chain, sums),
        kind("vertical"),
        scales,
        kind("by_scale"),
        _share(energy["chi"], energy["psi"]) if energy else None,
        {name: _share(left, balanced[name]) for name, left in kind("unbalanced").items()},
        couplings_from(products),
        meter.result(links),
    )


def _draw(chain: Chain, seed: int) -> tuple[Sample, Parts]:
    """A state, and row mean squares of what the balance added to it and of what it found."""
    fields = {name: np.sqrt(chain.scaling) * signs for name, signs in chain.signs(seed).items()}
    unbalanced: Fields = {}
    whole: Fields = {}
    potentials: Fields = {}
    for block in reversed(chain.blocks):
        inner, fields = fields, block.forward(fields)
        for name in set(block.explains) & inner.keys() & fields.keys():
            unbalanced.setdefault(name, inner[name])
            whole[name] = fields[name]
        if "u" in fields and "psi" in inner and "u" not in inner:
            potentials = {name: inner[name] for name in POTENTIALS if name in inner}
        elif fields.get("u") is not inner.get("u"):
            potentials = {}
    parts: Parts = {}
    for name in sorted(whole):
        parts["unbalanced", name] = _row_squares(unbalanced[name])
        parts["balanced", name] = _row_squares(whole[name] - unbalanced[name])
    return Sample(chain.space, potentials | fields, index=seed), parts


def _covariances(chain: Chain, sample: Sample, scales: tuple[range, ...]) -> Parts:
    geometry = chain.space.geometry
    parts: Parts = {}
    names = [name for name in chain.variables if not chain.space.describe(name).at_surface]
    for name in names + list(POTENTIALS if chain.has_winds else ()):
        weighted = (sample.grid(name) * np.sqrt(geometry.weights)).reshape(
            chain.space.count(name), -1
        )
        parts["vertical", name] = weighted @ weighted.T
        if not chain.space.describe(name).is_component and scales:
            spectral, bands = sample.spectral(name), geometry.bands
            runs = [spectral[:, bands[run[0]].start : bands[run[-1]].stop] for run in scales]
            parts["by_scale", name] = np.stack([run @ run.T for run in runs])
    return parts


def _energies(chain: Chain, sample: Sample) -> Parts:
    if not chain.has_winds:
        return {}
    chi = sample.field("chi")
    u, v = chain.space.geometry.winds(np.zeros_like(chi), chi)
    return {
        ("energy", "chi"): _row_squares(u) + _row_squares(v),
        ("energy", "psi"): _row_squares(sample.grid("u") - u) + _row_squares(sample.grid("v") - v),
    }


def _scales(space: Space, draws: int) -> tuple[range, ...]:
    """Long, middling and short waves: single bands, or as many as it takes to quieten the noise."""
    bands, wavenumbers = space.geometry.bands, space.geometry.wavenumbers
    runs: list[range] = []
    for fraction in _SCALES:
        start = int(np.searchsorted(wavenumbers, fraction * wavenumbers[-1] * 0.999))
        start = max(start, runs[-1].stop if runs else 1)
        for last in range(start, len(bands)):
            if (bands[last].stop - bands[start].start) * draws >= _VALUES_PER_SCALE:
                runs.append(range(start, last + 1))
                break
    return tuple(runs)


def _row_squares(grid: Array) -> Array:
    return np.vecdot(grid, grid) / grid.shape[-1]


def _share(part: Array, rest: Array) -> Array:
    return np.where(part + rest > 0, divide(part, part + rest), np.nan)
