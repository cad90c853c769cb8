"""Homogeneous, isotropic horizontal correlations, with one spectrum for each vertical mode."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from bstats.covariance.core.binning import band_sizes
from bstats.covariance.core.block import Block, Shapes, parameter
from bstats.covariance.core.filters import (
    band_shares,
    mode_dim,
    roughness,
    roughness_statistics,
    scale_parameters,
    scales_for,
)
from bstats.covariance.core.matrices import divide
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.statistics import variance
from bstats.covariance.core.sums import Moments
from bstats.geometry.base import Synthesis
from bstats.variables import Array, Fields


@dataclass(frozen=True, eq=False)
class SpectralFilter(Block):
    """Spectral control fields to grid fields of unit variance.

    The spectrum is the measured one, or that of (1 + r/s) exp(−r/s) or exp(−r²/2s²). With
    `true_distance`, correlations do not shrink with the cells of a lat-lon box. `unfolded` says
    that the block outside hands it spectra that are free of the edges' effects.
    """

    variables: tuple[str, ...]
    shape: Literal["measured", "soar", "gaussian"] = "measured"
    true_distance: bool = False
    unfolded: bool = False

    def forward(self, fields: Fields) -> Fields:
        return fields | {
            name: synthesis.to_grid(self._damp(name, fields[name]))
            for name, synthesis in self._syntheses.items()
        }

    def adjoint(self, fields: Fields) -> Fields:
        return fields | {
            name: self._damp(name, synthesis.to_grid_adjoint(fields[name]))
            for name, synthesis in self._syntheses.items()
        }

    @cached_property
    def _syntheses(self) -> dict[str, Synthesis]:
        geometry = self.space.geometry
        if not self.true_distance:
            return dict.fromkeys(self.variables, geometry)
        return {name: geometry.in_true_distance(self.spectra(name)) for name in self.variables}

    def _damp(self, name: str, spectral: Array) -> Array:
        sizes = band_sizes(self.space.geometry)
        factors = np.sqrt(self.spectra(name).T / sizes).astype(spectral.dtype)
        return spectral * np.repeat(factors, sizes.astype(int), axis=1)

    def inner_shapes(self, outer: Shapes) -> Shapes:
        coefficients = self.space.geometry.bands[-1].stop
        return outer | {name: (outer[name][0], coefficients) for name in self.variables}

    def spectra(self, name: str) -> Array:
        """The share of each mode's variance in each band, (bands, modes)."""
        if self.shape == "measured":
            return self.values(f"mode_spectrum_{name}")
        return band_shares(self.space.geometry, self.shape, self.scales(name))

    def scales(self, name: str) -> Array:
        return self.values(f"filter_scale_{name}")

    def wants(self) -> list[Statistic]:
        measured = self.variables if self.shape == "measured" else ()
        return [
            *roughness_statistics(self.variables),
            *(variance(n, "wavenumber") for n in measured),
        ]

    def fit(self, moments: Moments) -> Self:
        geometry, shape = self.space.geometry, self.shape
        rough = {name: roughness(moments, name) for name in self.variables}
        if shape != "measured":
            return self.with_scales({n: scales_for(geometry, shape, rough[n]) for n in rough})
        shown = {name: moments.mean(variance(name, "wavenumber")) for name in rough}
        if self.unfolded:
            return self.with_spectra(shown)
        return self.with_spectra({n: geometry.unfold_spectrum(shown[n], rough[n]) for n in rough})

    def with_spectra(self, spectra: Fields) -> Self:
        """The measured block with given band variances, (bands, modes), normalised here."""
        parameters = {
            f"mode_spectrum_{name}": parameter(
                ("band", mode_dim(name)),
                divide(spectrum, spectrum.sum(axis=0)),
                f"share in each band of the variance of each mode of {self.space.long_name(name)}",
                "1",
            )
            for name, spectrum in spectra.items()
        }
        return replace(self, shape="measured", parameters=parameters)

    def with_scales(self, scales: Fields) -> Self:
        """The SOAR or Gaussian block with given s in metres, (modes,)."""
        return replace(self, parameters=scale_parameters(self.space, scales))
