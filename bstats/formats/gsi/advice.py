"""What GSI's user must know: what cannot be exported, and the settings that a file is for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.balance import regressions_of
from bstats.covariance.blocks.horizontal_gaussian import HorizontalGaussian
from bstats.covariance.blocks.ice_saturation import IceSaturation
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.vertical_filter import VerticalFilter
from bstats.covariance.blocks.vertical_gaussian import VerticalGaussian
from bstats.covariance.blocks.virtual_temperature import VirtualTemperature
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.chain import Chain
from bstats.covariance.diagnostics import Probe
from bstats.covariance.models.gsi import has_balanced_chi, rows_follow_latitude
from bstats.errors import BstatsError
from bstats.variables import form_of

from .. import exchange
from ..b_file import settings_of
from .binary import SHORT_NAME
from .contents import Berror, Layout, spacing_of
from .extras import Place, check_names, places
from .extras_advice import overwritten

_PAIRS = (("chi", "psi"), ("t", "psi"), ("ps", "psi"))
_BLOCKS = (
    Winds,
    VirtualTemperature,
    Regression,
    IceSaturation,
    StandardDeviation,
    VerticalGaussian,
    HorizontalGaussian,
)
# GSI's default number of horizontal scales.
_PARTS = 3
_GROUPS: dict[str, tuple[str, ...]] = {
    "SETUP": ("qoption", "cwoption"),
    "GRIDOPTS": ("nlon", "nlat", "nsig"),
    "BKGERR": (
        "nhscrf",
        "hzscl",
        "hswgt",
        "vs",
        "fpsproj",
        "fut2ps",
        "fstat",
        "usenewgfsberror",
        "adjustozvar",
        "cwcoveqqcov",
    ),
}
# These are printed only where a file needs them.
_FURTHER_GROUPS = {
    "CHEM": ("berror_chem", "berror_fv3_cmaq_regional"),
    "RADARUSE_DIRECTDA": ("l_use_cvpqx", "cvpqx_pval"),
}


def pairs_of(layout: Layout) -> tuple[tuple[str, str], ...]:
    """The regressions that a layout has, by target and predictor."""
    return (*_PAIRS, ("ps", "t")) if layout == "gsi" else _PAIRS


def check(chain: Chain, layout: Layout) -> None:
    """Refuse a chain, fitted or not, that the layout cannot hold."""
    space = chain.space
    exchange.check_blocks(chain, _BLOCKS, "GSI")
    if _has_weather(chain) or layout == "gsi-netcdf":
        exchange.check_variables(chain, ("u", "v", "t", "ps"), "GSI")
    if len(space.levels) < 2:
        raise BstatsError("GSI needs more than one level. Estimate B on all the model's levels.")
    if layout != "gsi-regional" and not space.geometry.is_global:
        raise BstatsError(
            f"--format {layout} is for the globe, and this B is of {space.geometry}. Give --format "
            "gsi-regional."
        )
    if layout == "gsi-regional" and not space.levels.has_pressure:
        raise BstatsError(
            "Regional GSI places the levels by their pressure, and that of B's is not known. "
            "Estimate it from files that hold the levels' hybrid coefficients."
        )
    if all(block.parameters for block in regressions_of(chain)):
        consumer = "GSI" if layout == "gsi" else f"The {layout} layout"
        exchange.balance_matrices(chain, pairs_of(layout), consumer)


def _has_weather(chain: Chain) -> bool:
    """The binary layouts may hold chemistry alone."""
    return bool(set(chain.variables) - set(chain.space.extra_variables))


def checked_places(
    chain: Chain, layout: Layout, imported: Mapping[str, str]
) -> tuple[dict[str, Place], list[str]]:
    """Those of B's extra variables, and notes of the ones that are left out."""
    if not imported:
        check_names(chain.space)
    found, notes = places(chain.space, layout, imported)
    if not found and not _has_weather(chain):
        raise BstatsError(f"The file would be empty. {' '.join(notes)}")
    return found, notes


def check_rows(chain: Chain, file: Berror) -> None:
    """`file` is still on B's own rows."""
    arrays = [file.t_on_sf, file.vp_on_sf, file.ps_on_sf, *(b.std for b in file.blocks.values())]
    if not rows_follow_latitude(chain.space) and any(np.ptp(a, axis=-1).any() for a in arrays):
        raise BstatsError(
            "GSI's statistics vary with latitude alone. This B's vary by row, and its rows do not "
            "follow latitude. Estimate it, and any balance, with statistics for the whole domain."
        )


def obstacles(chain: Chain) -> list[str]:
    """Why a chain that is yet to be fitted could not be exported, or not all of it."""
    chain = replace(chain, blocks=tuple(b for b in chain.blocks if not isinstance(b, Probe)))
    layout: Layout = "gsi" if chain.space.geometry.is_global else "gsi-regional"
    check_names(chain.space)
    try:
        check(chain, layout)
        found, notes = checked_places(chain, layout, {})
    except BstatsError as error:
        return [f"`bstats export` will refuse this B. {error}"]
    notes = [f"`bstats export` to {note}" for note in notes]
    return _lost_humidity(chain) + notes + overwritten([p.block for p in found.values()], layout)


def _lost_humidity(chain: Chain) -> list[str]:
    if (form := form_of("q", chain.variables)) in (None, "rh"):
        return []
    return [
        f"GSI's humidity is relative, so B's {form} cannot be exported. Estimate B from forecasts "
        "with q, T and the pressure of their levels, and without the option humidity."
    ]


def notes_on(chain: Chain, dataset: xr.Dataset, file: Berror) -> list[str]:
    space = chain.space
    notes = _faults_of_an_old_b(chain, dataset) + _lost_humidity(chain)
    notes += exchange.level_notes(space, "GSI")
    is_imported = "imported" in settings_of(dataset)
    if "rh" in chain.variables and not space.pseudo_rh and not is_imported:
        notes.append(
            "B holds relative humidity, at which q follows T, as in GSI with qoption = 2 alone. "
            "For qoption = 1, estimate B again from the forecasts, without the option humidity."
        )
    if not is_imported:
        notes += _on_saturation(chain)
    notes += _on_regional_gsi(chain, file) if file.is_regional and file.has_weather else []
    if file.ps_on_t is not None:
        notes.append("Set fut2ps = .true., or GSI ignores the regression of ps on unbalanced T.")
    if file.layout == "gsi-netcdf" and file.hectopascals is None:
        notes.append("lev holds level numbers, as their pressure is not known. bump needs hPa.")
    if max(map(len, file.blocks)) > SHORT_NAME:
        notes.append("The names have 10 letters, as for berror_fv3_cmaq_regional = .true.")
    return notes


def _on_regional_gsi(chain: Chain, file: Berror) -> list[str]:
    """Where it does with the file what B does not."""
    notes = [
        f"The file is for these {file.levels} levels. Regional GSI takes others, but its "
        "balanced T and ps then grow or shrink with their number."
    ]
    balance = exchange.balance_matrices(chain, _PAIRS, "GSI").get(("chi", "psi"))
    if balance is not None and balance[:, ~has_balanced_chi(chain.space)[::-1]].any():
        notes.append(
            "Regional GSI drops the regression of χ on ψ above 0.8 of the surface pressure, "
            "and so that part of χ's variance. The gsi model of a limited area has none there."
        )
    horizontal = exchange.only(chain, HorizontalGaussian)
    if any(horizontal.weights[2:3]) and not horizontal.potential_weights:
        notes.append(
            "Regional GSI halves the third of hswgt for ψ and χ, and B does not, so its wind will "
            "be weaker than B's. Import the new file with the same settings to see by how much."
        )
    return notes


def _on_saturation(chain: Chain) -> list[str]:
    if "rh" not in chain.variables or _is_old(chain):
        return []
    if not chain.space.levels.has_pressure:
        return [
            "The pressure of B's levels is not known, so its rh is written as it is. GSI takes it "
            "to be over ice in the cold."
        ]
    if "t" not in chain.space.mean_state:
        return ["B has no mean T, so its rh was turned into GSI's in a standard atmosphere."]
    return []


def _is_old(chain: Chain) -> bool:
    return any(not isinstance(block, VerticalFilter) for block in _vertical(chain))


def _vertical(chain: Chain) -> list[VerticalGaussian]:
    """A B of the surface alone has none."""
    return [block for block in chain.blocks if isinstance(block, VerticalGaussian)]


def _faults_of_an_old_b(chain: Chain, dataset: xr.Dataset) -> list[str]:
    if not _is_old(chain):
        return []
    faults = (
        "Its vertical correlation is a Gaussian that GSI does not have: where levels are far "
        "apart, GSI's is much narrower."
    )
    if "rh" in chain.variables:
        faults += (
            " Its RH is over water, where GSI's is over ice in the cold: at 210 K, GSI gives q "
            "0.55 of B's σ."
        )
    if "imported" in settings_of(dataset):
        cure = "The file has the values that were imported; for a B that answers as GSI does, run "
        cure += "`bstats import` again."
    else:
        cure = "Estimate B again, with `bstats estimate SOURCE --model gsi`."
    return [f"This B was made by an earlier bstats. {faults} {cure}"]


def namelist(chain: Chain, file: Berror, cwoption: int | None) -> dict[str, Any]:
    """The settings with which GSI makes this B of the file."""
    horizontal = exchange.only(chain, HorizontalGaussian)
    hzscl = [round(stretch / 2**0.5, 3) for stretch in horizontal.stretches]
    weights = [weight / sum(horizontal.weights) for weight in horizontal.weights]
    if len(hzscl) == 1:
        hzscl, weights = hzscl * 2, [0.5, 0.5]
    if len(hzscl) < _PARTS:
        # Regional GSI halves the third weight for ψ and χ, so that part is left empty.
        hzscl, weights = [*hzscl, hzscl[-1]], [*weights, 0.0]
    settings: dict[str, Any] = {"nsig": file.levels}
    if file.is_regional:
        settings |= {"fstat": False, "usenewgfsberror": False}
    else:
        settings = {"nlon": file.longitudes, "nlat": file.latitudes} | settings
        settings |= {"fpsproj": True, "fut2ps": file.ps_on_t is not None}
        settings["use_sp_eqspace"] = spacing_of(file.degrees) == "even"
    follows_t = "rh" in chain.variables and not chain.space.pseudo_rh
    return settings | {
        "nhscrf": len(hzscl),
        "hzscl": hzscl,
        "hswgt": [round(weight, 4) for weight in weights],
        "vs": next((float(block.stretch) for block in _vertical(chain)), 1.0),
        "qoption": 2 if follows_t else 1,
        **({} if cwoption is None else {"cwoption": cwoption}),
    }


def namelist_text(settings: dict[str, Any], layout: Layout, anavinfo: Sequence[str]) -> str:
    def spelt(value: Any) -> str:
        if isinstance(value, bool):
            return f".{str(value).lower()}."
        return ", ".join(map(spelt, value)) if isinstance(value, list) else f"{value:g}"

    lines = ["! These give back B, with every factor of anavinfo's control_vector at 1."]
    if anavinfo:
        lines = ["! These give back as much of B as GSI keeps, with anavinfo's other factors at 1."]
    # GSIbec and GSI keep this one in different groups, and each stops at a name out of place.
    home = "GRIDOPTS" if layout == "gsi-netcdf" else "SETUP"
    groups = _GROUPS | {home: (*_GROUPS[home], "use_sp_eqspace")}
    groups |= {group: own for group, own in _FURTHER_GROUPS.items() if settings.keys() & own}
    for group, names in groups.items():
        lines += [
            f"&{group}",
            *(f"  {n} = {spelt(settings[n])}," for n in names if n in settings),
            "/",
        ]
    return "\n".join([*lines, *anavinfo])
