"""The share of gravity waves, and the parametric spectrum over a measured one."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.covariance.blocks.hough_balance import HoughBalance, WaveEnergy
from bstats.covariance.diagnostics import draw_sample
from bstats.covariance.models.parametric import Correlations
from bstats.formats.b_file import read_chain
from bstats.geometry.space import Space
from bstats.variables import POTENTIALS, Array

from . import axes as draw
from . import choice, style
from .style import Plate

# Draws times the size of the state.
_DRAWN_VALUES = 4e6
_FEWEST_DRAWS, _MOST_DRAWS = 2, 40
_FEWEST_BANDS = 4
_PEAKS = np.geomspace(1, 300, 400)


def plates(block: HoughBalance, dataset: xr.Dataset) -> Iterator[Plate]:
    energies = {"implied by B": _implied_energies(block, dataset)}
    if "sample_slow_energy" in block.parameters:
        sample = np.array([block.values(f"sample_{kind}_energy") for kind in ("slow", "fast")])
        energies = {"sample": sample} | energies
    figure, (*maps, totals) = style.panels(len(energies) + 1, height=3, sharey=True)
    numbers = np.arange(1.0, len(block.split.depths) + 1)
    for axes, (label, (slow, fast)) in zip(maps, energies.items(), strict=True):
        _share_map(axes, numbers, _share(fast, slow))
        axes.set_title(f"{label}: {_share(fast.sum(), slow.sum()):.0%} in all")
        line = style.SAMPLE if label == "sample" else style.IMPLIED
        totals.plot(_share(fast.sum(axis=1), slow.sum(axis=1)), numbers, marker="o", **line)
    totals.set(title="all wavenumbers", xlabel="gravity share", xlim=(0, 1))
    totals.legend(loc="upper right")
    draw.light_grid(totals)
    _mode_axis(maps[0], block.split.depths)
    style.colour_bar(maps, style.SHARE, "gravity share of the energy")
    caption = (
        "The share of the energy that is in fast waves. It should be small in the deep modes, "
        "whose errors are balanced, and grow towards the shallow ones, where the two kinds of wave "
        "differ little in speed. Heckley et al. assume 10% throughout."
    )
    yield Plate("gravity-share", "Gravity waves by vertical mode and wavenumber", caption, figure)


def _implied_energies(block: HoughBalance, dataset: xr.Dataset) -> Array:
    chain = read_chain(dataset)
    mass = chain.blocks[[type(other) for other in chain.blocks].index(HoughBalance) - 1]
    count = int(np.clip(_DRAWN_VALUES // chain.state.size, _FEWEST_DRAWS, _MOST_DRAWS))
    draws = (mass.remove(draw_sample(chain, seed)) for seed in range(count))
    return sum(map(WaveEnergy(block.split).measure, draws), np.zeros(())) / count


def _share(part: Array, rest: Array) -> Array:
    return part / np.where(part + rest > 0, part + rest, np.nan)


def _share_map(axes: Axes, numbers: Array, shares: Array) -> None:
    edges = np.arange(shares.shape[1]) + 0.5
    axes.set_facecolor(style.NO_VALUE)
    axes.pcolormesh(edges, draw.cell_edges(numbers), shares[:, 1:], **style.SHARE.style)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set_xlabel("total wavenumber n")


def _mode_axis(axes: Axes, depths: tuple[float, ...]) -> None:
    shown = range(1, len(depths) + 1, -(-len(depths) // 10))
    axes.set_yticks(shown, [f"{k} ({float(f'{depths[k - 1]:.2g}'):g} m)" for k in shown])
    axes.set(ylabel="vertical mode (equivalent depth)", ylim=(len(depths) + 0.5, 0.5))


def spectrum_plates(dataset: xr.Dataset, space: Space) -> Iterator[Plate]:
    """For any global B that was estimated from winds."""
    stored = [f"sample_spectrum_{name}" for name in POTENTIALS]
    n = np.arange(float(len(space.geometry.bands)))
    if not space.geometry.is_global or stored[0] not in dataset or n.size < _FEWEST_BANDS:
        return
    spectra = sum(dataset[name].values for name in stored) * space.geometry.wavenumbers**2
    levels = [k for k in choice.typical_levels(space, "u") if spectra[k].any()]
    if not levels:
        return
    figure, panels = style.panels(len(levels), height=2.7, sharey=True)
    for axes, level in zip(panels, levels, strict=True):
        measured = spectra[level] / spectra[level].sum()
        nearest = nearest_spectrum(measured)
        axes.plot(n[1:], measured[1:], **style.SAMPLE)
        axes.plot(n[1:], Correlations().wind_spectrum(n)[1:], label="n0 = 15", **style.series(1))
        axes.plot(n[1:], nearest.wind_spectrum(n)[1:], label="nearest n0", **style.series(2))
        axes.set(yscale="log", title=f"{draw.level_name(space, 'u', level)}: n0 = {nearest.n0:.3g}")
        draw.band_axis(axes, space)
        draw.light_grid(axes)
    low, high = panels[0].get_ylim()
    panels[0].set(ylabel="share of the wind variance", ylim=(max(low, high / 1e4), high))
    style.log_ticks(panels[0].yaxis)
    style.legend(figure)
    caption = (
        "The spectrum of `bstats prescribe` (Heckley et al., appendix C) over the measured one, "
        "with the paper's parameters and with the nearest peak. `--correlation n0=` takes that "
        "peak. Slopes that differ on the left and on the right call for another p1 and p0."
    )
    yield Plate("parametric-spectrum", "The wind spectrum and its parametric form", caption, figure)


def nearest_spectrum(shares: Array) -> Correlations:
    """The paper's spectrum with the n0 under which these shares by wavenumber are likeliest."""
    n = np.arange(float(shares.size))
    candidates = (Correlations(n0=peak) for peak in _PEAKS)
    return max(candidates, key=lambda other: shares[1:] @ np.log(other.wind_spectrum(n)[1:]))
