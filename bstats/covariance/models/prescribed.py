"""The hough model's chain from parameters alone."""

import math
from dataclasses import replace

import numpy as np

from bstats.constants import EARTH_ROTATION, GRAVITY
from bstats.covariance.blocks.hough_balance import HoughBalance
from bstats.covariance.blocks.mass import Mass
from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.matrices import diagonal, divide, scale_both_sides
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Sums
from bstats.covariance.diagnostics import default_draws, describe_implied
from bstats.geometry.space import Space
from bstats.variables import HUMIDITIES, Array, Fields

from . import ModelOptions, hough, state_variables
from .parametric import Correlations

PAPER_GRAVITY_SHARE = 0.1
# Without any σ given: 0.7 K and 80 Pa.
_TYPICAL_T, _LNPS_PER_KELVIN = 0.7, 1.13e-3
# Enough for σ over the globe to about 1%.
_DRAWS = 12
# The root mean square of f over the globe.
_CORIOLIS = 2 * EARTH_ROTATION / math.sqrt(3)


def prescribed_chain(
    space: Space, given: Fields, correlations: Correlations, options: hough.Options
) -> tuple[Chain, Array]:
    """The chain, and the σ of u and v by level that is in balance with its T.

    `given` holds σ over the globe, by level, of any of "wind", "t", "lnps" and a humidity. The
    first three follow from each other by balance where they are not given.
    """
    t = given.get("t", np.full(len(space.levels), _TYPICAL_T))
    stds = {"t": t, "lnps": _LNPS_PER_KELVIN * _geometric_mean(t)[None]} | given
    mass, waves = hough.balance(space, options)
    waves = waves.with_control_share(options.gravity_share or PAPER_GRAVITY_SHARE)
    fitted, columns = _mass_columns(replace(mass, surface="lnps"), stds, correlations)
    spectra = _wave_spectra(waves, columns.pop("mass"), correlations)
    for name in set(HUMIDITIES) & stds.keys():
        shape = correlations.humidity_correlations(space.mean_pressure(name))
        columns[name] = scale_both_sides(shape, stds[name])
    n = np.arange(len(space.geometry.bands), dtype=float)
    for name, column in columns.items():
        spectra[name] = correlations.height_spectrum(n)[:, None, None] * column
    names = tuple(spectra)
    blocks = (
        replace(fitted, surface=mass.surface),
        waves,
        StandardDeviation(space, names, "domain").with_std(
            {name: np.sqrt(diagonal(spectra[name].sum(0)).clip(0))[:, None] for name in names}
        ),
        SpectralCorrelation(space, names).with_covariances(spectra),
    )
    chain = Chain(space, state_variables(space, ModelOptions()), (Winds(space), *blocks))
    return _with_given_stds(chain, stds, given)


def _mass_columns(mass: Mass, stds: Fields, correlations: Correlations) -> tuple[Mass, Fields]:
    """The block fitted to the profile's covariance, and those of its inner variables."""
    space = mass.space
    shape = correlations.profile_correlations(mass.column.pressure, mass.column.surface_pressure)
    covariance = scale_both_sides(shape, np.append(stds["t"], stds["lnps"]))
    parts = {"t": slice(len(space.levels)), "lnps": slice(-1, None)}
    moments = Sums(
        {
            (Product(a, b, column=True), None): covariance[None, parts[a], parts[b]]
            for a in parts
            for b in parts
        },
        {0: 1.0},
    )
    mass = mass.fit(moments)
    return mass, {
        name: mass.derive(Product(name, name, column=True), moments.mean)[0]
        for name in mass.inner_variables
    }


def _wave_spectra(waves: HoughBalance, column: Array, correlations: Correlations) -> Fields:
    """Band covariances of the inner ψ, χ and P, from the covariance of P between levels.

    Wind and mass have the same vertical structure. The gravity waves take a share ε of each, and
    the Rossby waves the rest; their control ψ carries their potential energy too.
    """
    share, modes = float(waves.values("gravity_share")), waves.modes
    wavenumbers, count = waves.space.geometry.wavenumbers, len(waves.split.depths)
    spectrum = correlations.height_spectrum(np.arange(wavenumbers.size, dtype=float))
    in_modes = spectrum[:, None, None] * (modes.projection @ column @ modes.projection.T)

    potential = np.zeros(in_modes.shape[:2])
    speeds = GRAVITY * np.array(waves.split.depths)
    potential[:, :count] = divide(_CORIOLIS**2, np.outer(wavenumbers**2, speeds))
    shares = {
        "psi": (1 - share) * (1 + potential) / _CORIOLIS**2,
        "chi": np.full(modes.depths.size, share / _CORIOLIS**2),
        "mass": np.where(np.arange(modes.depths.size) < count, share, 1.0),
    }
    return {
        name: modes.structures @ scale_both_sides(in_modes, np.sqrt(part)) @ modes.structures.T
        for name, part in shares.items()
    }


def _with_given_stds(chain: Chain, stds: Fields, given: Fields) -> tuple[Chain, Array]:
    """Scale each level to its σ, which the split into waves changes (the paper's section 2.3.2)."""
    space, figures = chain.space, describe_implied(chain, min(default_draws(chain), _DRAWS))
    implied = {name: figures[f"implied_std_{name}"].values for name in chain.variables}
    factors: Fields = {
        name: stds[name] / implied[name] for name in ("t", "lnps") if name in implied
    }
    wind = np.sqrt((implied["u"] ** 2 + implied["v"] ** 2) / 2)
    balanced = wind * _geometric_mean(factors["t"])
    if "wind" in given and "t" not in given:
        size = _geometric_mean(given["wind"] / balanced)
        factors = {name: f if name in given else size * f for name, f in factors.items()}
        balanced = size * balanced
    factors["psi"] = factors["chi"] = stds.get("wind", balanced) / wind
    scaling = StandardDeviation(space, tuple(factors), "domain").with_std(
        {name: factor[:, None] for name, factor in factors.items()}
    )
    for variable in scaling.parameters.values():
        variable.attrs = {"long_name": "factor that gives the prescribed σ", "units": "1"}
    return replace(chain, blocks=(chain.blocks[0], scaling, *chain.blocks[1:])), balanced


def _geometric_mean(values: Array) -> Array:
    return np.exp(np.log(values).mean())
