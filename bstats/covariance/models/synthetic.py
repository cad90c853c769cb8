"""A known B with the structure of real forecast errors, for the demo and for tests."""

import numpy as np

from bstats.constants import DRY_GAS_CONSTANT, STANDARD_PRESSURE
from bstats.covariance.blocks.regression import Regression
from bstats.covariance.blocks.spectral_correlation import SpectralCorrelation
from bstats.covariance.blocks.standard_deviation import StandardDeviation
from bstats.covariance.blocks.winds import Winds
from bstats.covariance.core.binning import band_sizes
from bstats.covariance.core.chain import Chain
from bstats.geometry.space import Space
from bstats.variables import Array

_STATE = ("u", "v", "t", "lnq", "lnps")
_SURFACE_TEMPERATURE = 288.0


def synthetic_chain(space: Space, length_scale: float = 800e3) -> Chain:
    """A `cmc` chain with geostrophic, hydrostatic and Ekman balance.

    The space needs two levels or more, of known pressure. `length_scale`, in metres, is that of
    the Gaussian correlations of ψ; those of the other variables are stated multiples of it.
    """
    sigma = space.mean_pressure() / STANDARD_PRESSURE
    latitude = np.radians(space.geometry.row_latitudes)
    storm_tracks = 0.7 + 0.4 * np.sin(2 * latitude) ** 2 + 0.1 * np.sin(latitude)
    jet = (0.6 + 0.6 * np.exp(-0.5 * (np.log(sigma / 0.3) / 0.6) ** 2))[:, None]
    stds = {
        "psi": 1.5 * length_scale * jet * storm_tracks,
        "chi": 0.5 * length_scale * jet,
        "t": 0.4 + 0.2 * sigma[:, None] * storm_tracks,
        "lnq": 0.1 + 0.05 * np.cos(latitude) ** 2,
        "lnps": 3e-4 * storm_tracks,
    }
    # The horizontal length as a multiple of ψ's, and the vertical one in ln p.
    scales = {"psi": (1, 1.5), "chi": (1, 0.4), "t": (0.7, 0.3), "lnq": (0.6, 0.2), "lnps": (1, 1)}
    covariances = {
        name: _band_covariances(space, name, horizontal * length_scale, vertical)
        for name, (horizontal, vertical) in scales.items()
    }
    # Friction turns the low-level wind towards low pressure, in either hemisphere.
    ekman = -0.35 * np.outer(np.tanh(3 * latitude), np.exp((sigma - 1) / 0.12))
    surface = np.eye(sigma.size)[-1:] / (DRY_GAS_CONSTANT * _SURFACE_TEMPERATURE)
    hydrostatic = (
        np.array(np.gradient(np.eye(sigma.size), -np.log(sigma), axis=0)) / DRY_GAS_CONSTANT
    )
    mass = {("t", "balanced_mass"): hydrostatic[None], ("lnps", "balanced_mass"): surface[None]}
    blocks = (
        Winds(space),
        Regression(space, ("chi",), ("psi",), column=False, bins="latitude").with_coefficients(
            {("chi", "psi"): ekman}
        ),
        Regression(space, ("t", "lnps"), ("balanced_mass",)).with_coefficients(mass),
        StandardDeviation(space, tuple(stds)).with_std(stds),
        SpectralCorrelation(space, tuple(stds)).with_covariances(covariances),
    )
    return Chain(space, _STATE, blocks)


def _band_covariances(space: Space, name: str, length: float, depth: float) -> Array:
    """A Gaussian spectrum whose vertical correlations sharpen towards small scales."""
    geometry = space.geometry
    scaled = geometry.wavenumbers * length
    spectrum = np.exp(-0.5 * scaled**2) * band_sizes(geometry)
    if name in ("psi", "chi"):
        spectrum[scaled == 0] = 0
    height = np.log(space.mean_pressure(name))
    distance = np.abs(height[:, None] - height) * (0.6 + 0.3 * scaled)[:, None, None] / depth
    return spectrum[:, None, None] * (1 + distance) * np.exp(-distance)
