"""What else must change in a WRF file for the model to start from its analysis.

WRF starts from THM, MU, PH and the mixing ratios. It ignores PSFC, and T where it has THM, and
works the pressure out from the density. So the dry mass follows ps and the vapour, the pressure
follows the weight above it, and each layer's thickness follows the gas law. All are changes to the
background, which so keeps its departures from hydrostatic balance.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bstats.atmosphere import EPSILON
from bstats.constants import DRY_GAS_CONSTANT, DRY_HEAT_CAPACITY
from bstats.variables import Array

_KAPPA = DRY_GAS_CONSTANT / DRY_HEAT_CAPACITY
_BASE_THETA = 300.0
_AXES = "bottom_top", "south_north", "west_east"


class Followers(NamedTuple):
    """The variables that now follow the analysis, and what a user must know of the others."""

    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def is_wrf(dataset: xr.Dataset) -> bool:
    return any(name in dataset and set(_AXES) <= set(dataset[name].dims) for name in ("T", "THM"))


def make_consistent(before: xr.Dataset, after: xr.Dataset) -> Followers:
    """Change `after`, which has the analysed temperature as θ at the background's pressure."""
    own = "T" if "T" in after else "THM"
    file = _File(before, after)
    old_vapour, vapour = (file.read("QVAPOR", one) for one in (before, after))
    moistening = (1 + vapour / EPSILON) / (1 + old_vapour / EPSILON)
    old_theta, theta = (file.read(own, one) + _BASE_THETA for one in (before, after))
    heating = theta / old_theta / (moistening if _is_moist(after, own) else 1)
    moved = file.read("PSFC", after) - file.read("PSFC", before)
    air = _new_air(file, old_vapour, vapour, moved)
    # The analysis is of temperature, so θ answers to the new pressure.
    warming = heating * air.compression**-_KAPPA
    file.add(own, theta * (air.compression**-_KAPPA - 1))
    if own == "T" and file.has("THM"):
        factor = warming * (moistening if _is_moist(after, "THM") else 1)
        file.add("THM", (file.read("THM") + _BASE_THETA) * (factor - 1))
    if file.can_change("PH", "PHB"):
        thickness = np.diff(file.read("PH") + file.read("PHB"), axis=0)
        growth = thickness * (heating * moistening * air.swelling - 1)
        file.add("PH", np.cumsum(np.concatenate([0 * growth[:1], np.nan_to_num(growth)]), axis=0))
    return file.followers(own)


class _File:
    """One state's variables as (levels, rows, columns), lowest first."""

    def __init__(self, before: xr.Dataset, after: xr.Dataset) -> None:
        self.before, self.after = before, after
        self.changed: list[str] = []
        self._lacking: dict[str, list[str]] = {}

    def has(self, *names: str) -> bool:
        return all(name in self.before.variables for name in names)

    def can_change(self, name: str, *needed: str) -> bool:
        if lacking := [other for other in (name, *needed) if not self.has(other)]:
            self._lacking[name] = lacking
        return not lacking

    def read(self, name: str, dataset: xr.Dataset | None = None) -> Array:
        """Of the background by default, and zero if the file lacks it."""
        if not self.has(name):
            return np.zeros((1, 1, 1))
        variable = (self.before if dataset is None else dataset).variables[name]
        dims = _spatial(variable)
        here = variable.isel({dim: 0 for dim in variable.dims if dim not in dims})
        values = here.transpose(*filter(None, dims)).values.astype(float)
        return values[tuple(slice(None) if dim else None for dim in dims)]

    def add(self, name: str, change: Array) -> None:
        variable = self.after.variables[name]
        dims = _spatial(variable)
        change = np.nan_to_num(change)[tuple(slice(None) if dim else 0 for dim in dims)]
        total = variable + xr.Variable(tuple(filter(None, dims)), change)
        variable.data = total.values.astype(np.result_type(variable.dtype, np.float32))
        self.changed.append(name)

    def followers(self, analysed: str) -> Followers:
        names = tuple(name for name in self.changed if name != analysed)
        if not self._lacking:
            return Followers(names)
        lacking = dict.fromkeys(name for needed in self._lacking.values() for name in needed)
        left = " and ".join(filter(self.has, self._lacking))
        stay = f", so {left} could not follow the analysis" if left else ""
        text = (
            f"WRF cannot start from this analysis: the background lacks {', '.join(lacking)}"
            f"{stay}. To run a forecast, analyse a whole wrfinput or wrfout file."
        )
        return Followers(names, warnings=(text,)) if left else Followers(names, notes=(text,))


def _spatial(variable: xr.Variable) -> list[str]:
    """Its dimension along each of the three axes, or an empty name."""
    return [next((str(d) for d in variable.dims if str(d).startswith(axis)), "") for axis in _AXES]


def _is_moist(dataset: xr.Dataset, name: str) -> bool:
    carries_moist = np.ravel(dataset.attrs.get("USE_THETA_M", 0))[0] == 1
    if name == "THM":
        return bool(carries_moist)
    # Only early files of version 4 have a moist T, and they say so.
    description = str(dataset.variables[name].attrs.get("description", "")).lower()
    return "moist" in description and ("dry" not in description or bool(carries_moist))


class _Air(NamedTuple):
    """New over old: the pressure, and a layer's thickness at unchanged virtual temperature."""

    compression: Array
    swelling: Array


def _new_air(file: _File, old_vapour: Array, vapour: Array, moved: Array) -> _Air:
    """Change MU and the pressures, for a change `moved` of ps."""
    eta = _layer_bounds(file)
    needed = "MUB", *(["ZNW"] if eta is None else []), *([] if file.has("P_HYD") else ["P", "PB"])
    if not file.can_change("MU", *needed) or eta is None:
        return _Air(np.ones(()), np.ones(()))
    depth, column = -np.diff(eta, axis=0), file.read("MU") + file.read("MUB")
    hybrid = file.read("C1H").any()
    share = depth * (file.read("C1H") if hybrid else 1)
    dry = share * column + depth * (file.read("C2H") if hybrid else 0)
    # What the layers gain, in vapour and in moist air, adds up to the change of ps.
    wetter, by_mass = (
        np.nan_to_num(dry * (vapour - old_vapour)),
        share * (1 + np.nan_to_num(vapour)),
    )
    gained = (moved - wetter.sum(axis=0)) / by_mass.sum(axis=0)
    weight = wetter + by_mass * gained
    added = np.cumsum(weight[::-1], axis=0)[::-1] - weight / 2
    pressure = file.read("P") + file.read("PB") if file.has("P", "PB") else file.read("P_HYD")
    file.add("MU", gained)
    for name in filter(file.has, ("P", "P_HYD")):
        file.add(name, added)
    compression, heavier = 1 + added / pressure, 1 + share * gained / dry
    if np.ravel(file.before.attrs.get("HYPSOMETRIC_OPT", 1))[0] == 2 and file.has("P_TOP"):
        # WRF then takes a layer's mass to be p times the change of ln p across it, for dry air.
        top = file.read("P_TOP")
        heavier = _by_logarithm(dry + share * gained, top) / _by_logarithm(dry, top)
    return _Air(compression, heavier / compression)


def _by_logarithm(layers: Array, top: Array) -> Array:
    below = top + np.cumsum(layers[::-1], axis=0)[::-1]
    return (below - layers / 2) * np.log(below / (below - layers))


def _layer_bounds(file: _File) -> Array | None:
    """η between the layers. Each level lies half way between two of them."""
    if (eta := file.read("ZNW")).any():
        return eta
    bounds = [np.ones((1, 1))]
    for middle in file.read("ZNU"):
        bounds.append(2 * middle - bounds[-1])
    return np.array(bounds) if abs(bounds[-1].item()) < 1e-4 else None
