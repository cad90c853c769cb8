"""How much of the wind error is divergent, and how much of each variable is unbalanced."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bstats.formats.b_file import figures_of
from bstats.geometry.space import Space
from bstats.validation.structure import Structure
from bstats.variables import Array, Fields

from . import axes as draw
from . import choice, style
from .style import Plate


def plates(dataset: xr.Dataset, structure: Structure) -> Iterator[Plate]:
    yield from _divergent(dataset, structure)
    yield from _unbalanced(dataset, structure)


def _divergent(dataset: xr.Dataset, structure: Structure) -> Iterator[Plate]:
    space, share = structure.space, structure.divergent_share
    if share is None or np.isnan(share).all():
        return
    sources = {"sample": style.SAMPLE, "implied": style.IMPLIED}
    means = {source: _divergent_mean(dataset, source) for source in sources}
    profiles = {source: mean for source, mean in means.items() if mean.size > 1}
    figure, panels = style.panels(1 + bool(profiles), columns=2, height=2.7)
    draw.by_row(panels[0], space, "u", share, style.from_zero(share), "share of kinetic energy")
    panels[0].set_title("implied by B")
    for source, mean in profiles.items():
        draw.profile(panels[1], space, "u", mean, **sources[source])
    if profiles:
        panels[1].set(xlim=(0, None), xlabel="share of kinetic energy", title="over the domain")
        panels[1].sharey(panels[0])
        panels[1].legend()
    caption = (
        "Divergent wind should matter most in the tropics and near the ground, and be the "
        "smaller part at the jets (Gauthier et al., figure 3). It grows towards convective scales."
    )
    yield Plate("divergent-share", "Divergent share of the wind error", caption, figure)


def _divergent_mean(dataset: xr.Dataset, source: str) -> Array:
    """A potential's kinetic energy is (σ / L)², by the definition of L."""
    stds, lengths = (figures_of(dataset, f"{source}_{what}") for what in ("std", "length_scale"))
    if "chi" not in lengths:
        return np.empty(0)
    rotational, divergent = (
        np.nan_to_num(stds[name].values / draw.with_variance(lengths[name].values)) ** 2
        for name in ("psi", "chi")
    )
    return divergent / draw.with_variance(rotational + divergent)


def _unbalanced(dataset: xr.Dataset, structure: Structure) -> Iterator[Plate]:
    space, explained = structure.space, figures_of(dataset, "row_explained_variance")
    shares: Fields = structure.unbalanced_share
    if explained:
        stds = figures_of(dataset, "sample_row_std")
        shares = {name: 1 - share.values for name, share in explained.items()}
        for name in shares.keys() & stds.keys():
            shares[name] = choice.where_varying(space, name, stds[name].values, shares[name])
    shares = {name: share for name, share in shares.items() if np.isfinite(share).any()}
    if not shares:
        return
    friction = ", and for χ near the ground, where friction acts" * ("chi" in shares)
    caption = (
        "Lighter is where the balance explains more. Expect that for the mass field outside the "
        f"tropics{friction} (Gauthier et al., figures 4 and 5). "
    ) + (
        "The shares are those of the samples; above 1, the balance adds variance."
        if explained
        else "The shares are those that B implies."
    )
    title = "Unbalanced share of the variance"
    for names in choice.groups(space, choice.detailed(space, shares), 6):
        figure = _unbalanced_figure(space, {name: shares[name] for name in names})
        yield Plate("unbalanced-share", choice.titled(title, space, names), caption, figure)


def _unbalanced_figure(space: Space, shares: Fields) -> Figure:
    figure, panels = style.panels(len(shares), columns=3 if len(shares) in (3, 5, 6) else 2)
    for axes, name in zip(panels, sorted(shares, key=space.count, reverse=True), strict=True):
        draw.by_row(
            axes, space, name, shares[name], style.up_to_one(shares[name]), "unbalanced share"
        )
        if space.count(name) == 1:
            axes.set_ylim(top=1.05 * max(1.0, float(np.nanmax(shares[name]))))
        axes.set_title(draw.full_name(space, name))
    return figure
