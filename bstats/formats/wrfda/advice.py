"""What a user must know for WRFDA to do with an exported file what B says."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.blocks.gen_be_filter import GenBeFilter
from bstats.covariance.blocks.wrfda_filter import WrfdaFilter
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane, as_plane

from .. import exchange
from ..b_file import settings_of
from . import species
from .file import STATE, BeDat

_UNEVEN_SPACING = 0.05
# A σ further than this factor from the samples' gets a warning.
_FAR = 1.2
# Levels whose σ is below this share of the variable's largest hold only rounding.
_NO_VARIANCE = 1e-6
# An extra variable may fade through every size, and its modes end at 1e-6 of its largest σ.
_FAINT = 1e-5


def limited_area(chain: Chain) -> Plane:
    geometry = chain.space.geometry
    refusal = f"be.dat is for a limited area, and this B is for {geometry}. Estimate with --box."
    return as_plane(geometry, refusal)


def obstacles(chain: Chain, settings: Mapping[str, Any]) -> list[str]:
    """What will keep a chain that is not yet fitted from WRFDA."""
    species.refuse_two_sets(chain, settings)
    found = []
    for check in (
        limited_area,
        lambda chain: exchange.check_variables(chain, STATE, "WRFDA"),
        lambda chain: species.scheme_for(species.held_by(chain)),
    ):
        try:
            check(chain)
        except BstatsError as error:
            found.append(f"`bstats export` will refuse this B. {error}")
    return found + list(_cuts(chain, settings, is_sized=False))


def notes_on(chain: Chain, dataset: xr.Dataset, is_sized: bool) -> list[str]:
    """The warnings of an export. `is_sized` says whether WRFDA's grid was given."""
    settings, plane = settings_of(dataset), limited_area(chain)
    notes = [*_cuts(chain, settings, is_sized), *_faults_of_format_1(chain, settings)]
    if not chain.space.pseudo_rh:
        cure = "Estimate B again from the forecasts, without the option humidity."
        notes.append(
            "B holds relative humidity, at which q follows T. WRFDA takes it as q over the "
            "background's saturation, so its increments of q will not be B's, and under "
            "cv_options 6 it dries too much. "
            + ("Import the file again." if "imported" in settings else cure)
        )
    if abs(np.log(np.divide(*plane.spacing))) > _UNEVEN_SPACING:
        notes.append(
            f"B's points are {plane.spacing[1] / 1e3:.3g} km apart along x and "
            f"{plane.spacing[0] / 1e3:.3g} km along y. WRFDA has one length, in points, for both."
        )
    spans = std_spans(chain, dataset)
    if far := {name: s for name, s in spans.items() if max(s[1], 1 / max(s[0], 1e-9)) > _FAR}:
        notes.append(
            f"By level, WRFDA's σ over the domain is {listed(far)} of the samples'. Its filter "
            "loses variance towards the edges, and each of its modes has one length in every "
            "direction. `bstats show` gives each level."
        )
    return notes


def notes_on_blocks(file: BeDat) -> list[str]:
    """What WRFDA will not do with a file's extra variables."""
    scheme = species.scheme_that_reads(file.extras)
    if file.extras and not scheme:
        return [
            f"WRFDA cannot read a file whose extra variables are {', '.join(file.extras)}. It "
            f"needs just one whole set of {', '.join(s.name for s in species.SCHEMES)}, with or "
            "without w, as `bstats export` writes for a B of `bstats estimate --extra`."
        ]
    if "w" in file.extras and scheme != species.CLOUDS:
        return [
            f"With {scheme}, WRFDA reads w and gives it no increments: it applies these "
            f"statistics only under {species.CLOUDS}."
        ]
    return []


def _cuts(chain: Chain, settings: Mapping[str, Any], is_sized: bool) -> Iterator[str]:
    space = chain.space
    if settings.get("box") and not is_sized:
        rows, columns = np.add(space.geometry.shape, 2 * settings.get("rim", 0))
        yield (
            f"With --box, be.dat is for {columns} × {rows} points, and WRFDA refuses it on a "
            "domain of any other size. Give `bstats export` the domain's as --size NI NJ "
            "(e_we − 1 and e_sn − 1), which needs bins=domain and the same spacing."
        )
    if settings.get("levels") and not _fill_the_column(space.levels):
        yield (
            f"With --levels, be.dat has {len(space.levels)} levels, and WRFDA refuses it unless "
            "they are all of the model's. Estimate without --levels."
        )


def _fill_the_column(levels: Levels) -> bool:
    """Whether these are the middles of layers from η = 1 to η = 0, as all of WRF's are."""
    below = 1.0
    for eta in levels.values[::-1]:
        below = 2 * eta - below
    return levels.kind in ("hybrid", "sigma") and abs(below) < 1e-4


def _faults_of_format_1(chain: Chain, settings: Mapping[str, Any]) -> Iterator[str]:
    last = chain.blocks[-1]
    if not isinstance(last, WrfdaFilter):
        return
    answers = "bstats' own answers for it are not quite WRFDA's, for wind and near the edges."
    again = "Run `bstats estimate SOURCE --model wrfda` again, with the same options"
    if "imported" in settings:
        yield (
            f"An earlier bstats imported this B. The file is right, but {answers} Run "
            "`bstats import` on it again to get WRFDA's."
        )
    elif isinstance(last, GenBeFilter):
        yield (
            f"An earlier bstats estimated this B. The file is gen_be's, but {answers} {again}, to "
            "get WRFDA's."
        )
    else:
        wind = (
            "WRFDA's σ of the wind is about 15% too large, and may be out by a factor of 2 on "
            "single levels. "
        )
        yield (
            "An earlier bstats estimated this B, with lengths that are too short, which makes "
            f"analyses worse. {wind * ('psi' in last.variables)}{again}."
        )


def std_spans(chain: Chain, dataset: xr.Dataset) -> dict[str, tuple[float, float]]:
    """The least and the greatest ratio by level of B's σ, less its scaling, to the samples'."""
    spans = {}
    if isinstance(chain.blocks[-1], WrfdaFilter):
        return {}  # Its figures are not WRFDA's.
    least = dict.fromkeys(("u", "v", "t", "q", "ps"), _NO_VARIANCE)
    least |= {row.name: _FAINT for row in species.extra_rows(chain)}
    for name, share in least.items():
        implied, sample = (dataset.get(f"{source}_std_{name}") for source in ("implied", "sample"))
        if implied is not None and sample is not None and sample.values.any():
            filled = sample.values > share * sample.values.max()
            ratios = implied.values[filled] / sample.values[filled] / chain.scaling**0.5
            spans[name] = ratios.min(), ratios.max()
    return spans


def listed(spans: Mapping[str, tuple[float, float]]) -> str:
    return ", ".join(
        f"{' to '.join(dict.fromkeys(f'{end:.2f}' for end in span))} for {name}"
        for name, span in spans.items()
    )
