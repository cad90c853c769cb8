"""Covariances between levels and variables that vary with both latitude and horizontal scale."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bstats.covariance.core.block import Block, parameter
from bstats.covariance.core.matrices import (
    divide,
    eofs,
    mix_levels,
    mix_levels_by_row,
    symmetric_root,
)
from bstats.covariance.core.sample import Statistic
from bstats.covariance.core.sums import FEWEST_BLOCKS, Moments
from bstats.variables import Array, Fields

from .basis import WavebandBasis, WavebandProducts, shared_basis

# A mode with less of a waveband's largest variance than this was not in the samples.
_RANK_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Wavebands(Block):
    """χ + Σ_j (V_j(latitude)^½ − I) w_j² χ, on white spectral fields.

    The squares of the windows w_j sum to one, so with every V_j = I this does nothing. V_j couples
    the first `modes` vertical modes of all the variables. It is smoothed over `smoothing` degrees
    of latitude, or with None is one matrix for the domain. `shrinkage` is the share of V_j − I
    that is dropped; without it, that is chosen on held-out dates.
    """

    variables: tuple[str, ...]
    modes: int
    smoothing: float | None
    shrinkage: float | None = None

    def forward(self, fields: Fields) -> Fields:
        geometry, stack = self.space.geometry, self._project(fields)
        if self.smoothing is None:
            return self._add(fields, self._mix_everywhere(stack))
        change = np.zeros((len(stack), *geometry.shape))
        for matrices, share in zip(self._departures, self.basis.shares, strict=True):
            change += mix_levels_by_row(matrices, geometry.to_grid(stack * share))
        return self._add(fields, geometry.to_spectral(change))

    def adjoint(self, fields: Fields) -> Fields:
        geometry, stack = self.space.geometry, self._project(fields)
        if self.smoothing is None:
            return self._add(fields, self._mix_everywhere(stack))
        grid, change = geometry.to_spectral_adjoint(stack), np.zeros(stack.shape)
        for matrices, share in zip(self._departures, self.basis.shares, strict=True):
            change += share * geometry.to_grid_adjoint(mix_levels_by_row(matrices, grid))
        return self._add(fields, change)

    def _mix_everywhere(self, stack: Array) -> Array:
        parts = zip(self._departures, self.basis.shares, strict=True)
        return sum((mix_levels(one, stack) * share for (one,), share in parts), np.zeros(()))

    def _project(self, fields: Fields) -> Array:
        return self.basis.project([fields[name] for name in self.variables])

    def _add(self, fields: Fields, stack: Array) -> Fields:
        changes = zip(self.variables, self.basis.project_adjoint(stack), strict=True)
        return fields | {name: fields[name] + change for name, change in changes}

    @property
    def basis(self) -> WavebandBasis:
        counts = tuple(map(self.space.count, self.variables))
        return shared_basis(self.space.geometry, counts, self.modes, self.smoothing)

    @cached_property
    def _departures(self) -> Array:
        """V^½ − I, (wavebands, rows or 1, modes, modes)."""
        roots = symmetric_root(*eofs(self.values("waveband_covariances")))
        if self.smoothing is not None:
            roots = np.array([np.tensordot(self.basis.interpolation, root, 1) for root in roots])
        return roots - np.eye(roots.shape[-1])

    def wants(self) -> list[Statistic]:
        return [WavebandProducts(self.variables, self.modes, self.smoothing)]

    @property
    def wants_dates(self) -> bool:
        return self.shrinkage is None

    def fit(self, moments: Moments) -> Self:
        (statistic,) = self.wants()
        mean = moments.mean(statistic)
        scaling, identity = self._standardisation(mean)

        def departure(products: Array) -> Array:
            return scaling @ products @ scaling - identity

        whole = departure(mean)
        if self.shrinkage is not None:
            kept = np.full((len(mean), 2), 1 - self.shrinkage)
        elif moments.dof.size < FEWEST_BLOCKS:
            logging.getLogger("bstats").warning(
                "With fewer than %d dates none can be held out, so the wavebands are left out.",
                FEWEST_BLOCKS,
            )
            kept = np.zeros((len(mean), 2))
        else:
            sums, dofs = (np.array_split(x, 2) for x in (moments.by_dates(statistic), moments.dof))
            halves = (departure(s.sum(0) / d.sum()) for s, d in zip(sums, dofs, strict=True))
            kept = self._kept_shares(whole, *halves)
        within, between = kept.T[:, :, None, None, None]
        shrunk = whole * np.where(self._same_variable, within, between)
        return self.with_covariances(shrunk + np.eye(whole.shape[-1]), 1 - kept)

    def with_covariances(self, covariances: Array, shrinkage: Array) -> Self:
        """The block with given V (wavebands, nodes, modes, modes), and a record of shrinkage."""
        basis, nodes = self.basis, "waveband_node"
        latitudes = self.space.geometry.row_latitudes[basis.node_rows]
        parameters = {
            "waveband_covariances": parameter(
                ("waveband", nodes, "waveband_mode", "other_waveband_mode"),
                covariances,
                f"covariances of the vertical modes of whitened {', '.join(self.variables)}",
                "1",
            ),
            "waveband_peaks": parameter(
                ("waveband",), basis.peaks, "total wavenumber at which the waveband peaks", "1"
            ),
            "waveband_latitudes": parameter(
                (nodes,), latitudes, "latitude of the covariances", "degrees_north"
            ),
        }
        for kind, values in zip(("within", "between"), shrinkage.T, strict=True):
            title = f"shrinkage of the covariances {kind} variables"
            parameters[f"waveband_shrinkage_{kind}"] = parameter(("waveband",), values, title, "1")
        return replace(self, parameters=parameters)

    @property
    def _same_variable(self) -> Array:
        return np.equal.outer(self.basis.owners, self.basis.owners)

    def _standardisation(self, products: Array) -> tuple[Array, Array]:
        """What makes each variable's mean over the domain the identity, and that identity.

        Levels without variance, and modes that few samples do not span, are missing from both.
        """
        domain = np.tensordot(self.basis.node_weights, products, (0, 1)) * self._same_variable
        values, vectors = eofs(domain[:, None])
        present = values > _RANK_TOLERANCE * values[..., :1]
        inverse = divide(1.0, values * present)
        return symmetric_root(inverse, vectors), symmetric_root(present * 1.0, vectors)

    def _kept_shares(self, whole: Array, early: Array, late: Array) -> Array:
        """The multiple of V − I that is nearest the truth, within and between variables.

        The two halves of the dates have the truth in common and not the noise, so their product
        estimates that of the whole with the truth.
        """
        masks = np.array([self._same_variable, 1 - self._same_variable], float)

        def product(first: Array, second: Array) -> Array:
            mean = np.tensordot(self.basis.node_weights, first * second, (0, 1))
            return np.tensordot(mean, masks, ((1, 2), (1, 2)))

        within, between = divide(product(early, late), product(whole, whole)).clip(0, 1).T
        # V stays positive only if what links the variables is shrunk at least as much.
        return np.stack([np.maximum(within, between), between], axis=1)
