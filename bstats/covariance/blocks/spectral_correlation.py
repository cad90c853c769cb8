"""Homogeneous, isotropic correlations with one vertical matrix for each total wavenumber."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bstats.covariance.core.binning import band_sizes
from bstats.covariance.core.block import Block, Shapes, for_each, parameter
from bstats.covariance.core.filters import roughness, roughness_statistics
from bstats.covariance.core.matrices import (
    diagonal,
    divide,
    eofs,
    mix_levels_by_band,
    scale_both_sides,
    symmetric_root,
    to_correlation,
)
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import Product
from bstats.covariance.core.sums import Moments
from bstats.covariance.core.tapers import tapered_bands
from bstats.geometry.base import Synthesis
from bstats.variables import Array, Fields


@dataclass(frozen=True, eq=False)
class SpectralCorrelation(Block):
    """Spectral control fields to grid fields of unit variance, through the root of each C_n.

    The stored eigenvalues are those of a whole band, (2n + 1) C_n on the sphere, so the diagonals
    add to one over the bands. With `separable`, every band has the vertical correlations of the
    whole field. `localisation` damps vertical correlations by a Gaussian of that width in ln p
    (in levels, where their pressure is not known). With `true_distance`, correlations do not
    shrink with the cells of a lat-lon box. `unfolded` says that the block outside hands it spectra
    that are free of the edges' effects. With `tapered`, a band loses the correlations between
    distant levels that are no more than its sampling noise.
    """

    variables: tuple[str, ...]
    separable: bool = False
    localisation: float = 0.0
    true_distance: bool = False
    unfolded: bool = False
    tapered: bool = False

    def forward(self, fields: Fields) -> Fields:
        return self._correlated(fields)

    def forward_signs(self, signs: Fields) -> Fields:
        # On a limited area there are four coefficients for each point.
        precision = self.space.precision
        others = {n: s.astype(precision) for n, s in signs.items() if n not in self.variables}
        return self._correlated(signs | others, precision)

    def _correlated(self, fields: Fields, dtype: type | None = None) -> Fields:
        bands, syntheses, roots = self.space.geometry.bands, self._syntheses, self._roots

        def correlated(name: str, control: Array) -> Array:
            return syntheses[name].to_grid(mix_levels_by_band(roots[name], control, bands, dtype))

        return for_each(roots, correlated, fields)

    def adjoint(self, fields: Fields) -> Fields:
        bands, syntheses, roots = self.space.geometry.bands, self._syntheses, self._roots

        def control(name: str, grid: Array) -> Array:
            return mix_levels_by_band(roots[name], syntheses[name].to_grid_adjoint(grid), bands)

        return for_each(roots, control, fields)

    def inner_shapes(self, outer: Shapes) -> Shapes:
        coefficients = self.space.geometry.bands[-1].stop
        return outer | {name: (outer[name][0], coefficients) for name in self.variables}

    def remove(self, sample: Sample) -> Sample:
        """Whitens a sample, in the modes of each band that have any variance."""
        bands = self.space.geometry.bands
        return sample.replace(
            {
                name: mix_levels_by_band(inverse, sample.spectral(name), bands)
                for name, inverse in self._inverse_roots.items()
            }
        )

    @property
    def changes(self) -> tuple[str, ...]:
        return self.variables

    def wants(self) -> list[Statistic]:
        return [*map(_by_band, self.variables), *roughness_statistics(self.variables)]

    def fit(self, moments: Moments) -> Self:
        return self.with_covariances({name: self._shaped(name, moments) for name in self.variables})

    def with_covariances(self, covariances: Fields) -> Self:
        """The block with given covariances (bands, levels, levels), normalised here."""
        parameters = {}
        for name, bands in covariances.items():
            # Dividing by σ(latitude) moves a little variance beyond the truncation.
            bands = scale_both_sides(bands, divide(1.0, np.sqrt(diagonal(bands).sum(0).clip(0))))
            values, vectors = eofs(bands)
            level = self.space.level_dim(name)
            of = f"of the vertical correlations of {self.space.long_name(name)} in each band"
            parameters[f"band_eigenvalues_{name}"] = parameter(
                ("band", f"{level}_mode"), values, f"eigenvalues {of}", "1"
            )
            parameters[f"band_eofs_{name}"] = parameter(
                ("band", level, f"{level}_mode"), vectors, f"eigenvectors {of}", "1"
            )
        return replace(self, parameters=parameters)

    def covariances(self, name: str) -> Array:
        """Each band's part of the vertical correlation matrix, (bands, levels, levels)."""
        values, vectors = self._eofs(name)
        return (vectors * values[:, None]) @ vectors.mT

    def _shaped(self, name: str, moments: Moments) -> Array:
        bands = moments.mean(_by_band(name))
        unfolded = shown = diagonal(bands).clip(0)
        if not self.unfolded:
            unfolded = self.space.geometry.unfold_spectrum(shown, roughness(moments, name))
        bands = scale_both_sides(bands, np.sqrt(divide(unfolded, shown)))
        if self.separable:
            bands = scale_both_sides(to_correlation(bands.sum(0)), np.sqrt(unfolded))
        elif self.tapered and not self.localisation:
            bands = tapered_bands(self.space, name, bands, moments.dof.sum())
        levels = self.space.levels_of(name)
        if self.localisation and levels:
            known = levels.has_pressure
            height = np.log(self.space.mean_pressure(name)) if known else np.arange(len(levels))
            bands = bands * np.exp(-0.5 * ((height[:, None] - height) / self.localisation) ** 2)
        return bands

    def _eofs(self, name: str) -> tuple[Array, Array]:
        return self.values(f"band_eigenvalues_{name}"), self.values(f"band_eofs_{name}")

    @cached_property
    def _syntheses(self) -> dict[str, Synthesis]:
        geometry = self.space.geometry
        if not self.true_distance:
            return dict.fromkeys(self.variables, geometry)
        return {n: geometry.in_true_distance(diagonal(self.covariances(n))) for n in self.variables}

    @cached_property
    def _roots(self) -> Fields:
        sizes = band_sizes(self.space.geometry)
        return {
            name: symmetric_root(*self._eofs(name)) / np.sqrt(sizes)[:, None, None]
            for name in self.variables
        }

    @cached_property
    def _inverse_roots(self) -> Fields:
        # Weaker modes are the rounding of single-precision samples.
        return {n: np.linalg.pinv(root, 1e-5, hermitian=True) for n, root in self._roots.items()}


def _by_band(name: str) -> Product:
    return Product(name, name, "wavenumber", column=True)
