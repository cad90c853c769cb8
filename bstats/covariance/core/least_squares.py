"""Regularised least squares from sums of products, for a stack of independent problems."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bstats.variables import Array

from .matrices import diagonal, divide, scale_both_sides

Regularisation = Literal["ridge", "eof", "none", "gen_be"]

STRENGTHS = np.r_[0, np.logspace(-9, 3, 37)]
# Used where there are no dates to hold out.
FALLBACK_STRENGTH = 1e-4
# Eigenvalues below this share of the largest are rounding.
_RANK_TOLERANCE = 1e-13
# gen_be inverts only the modes that leave at least this share of the trace over.
_GEN_BE_SHARE = 1e-6


@dataclass(frozen=True)
class Products:
    """Predictors with predictors (..., p, p), and targets with predictors (..., t, p)."""

    predictors: Array
    cross: Array


def without(products: Products, predictors: Array) -> Products:
    """The products, changed in place, with these predictors (..., p) given no coefficient."""
    if predictors.any():
        for matrices in products.predictors, products.predictors.mT, products.cross.mT:
            matrices[predictors] = 0
    return products


def solve(products: Products, regularisation: Regularisation, strength: float | Array) -> Array:
    """Coefficients (..., t, p), with one `strength` or one for each problem.

    Predictors are standardised, so a strength has no unit.
    """
    values, basis = _modes(products.predictors, regularisation)
    gains = _gains(values, regularisation, np.asarray(strength)[..., None])
    return (products.cross @ basis * gains[..., None, :]) @ basis.mT


def explained_by_strength(
    training: Products, held_out: Products, weights: Array, regularisation: Regularisation
) -> Array:
    """What a fit to `training` explains of `held_out` at each of `STRENGTHS`, (..., strengths).

    The targets are added up with `weights`, (..., t).
    """
    values, basis = _modes(training.predictors, regularisation)
    loadings = training.cross @ basis
    weighted = loadings * weights[..., None]
    linear = (weighted * (held_out.cross @ basis)).sum(axis=-2)
    quadratic = (weighted.mT @ loadings) * (basis.mT @ held_out.predictors @ basis)
    gains = np.stack([_gains(values, regularisation, value) for value in STRENGTHS], axis=-1)
    return (gains * (2 * linear[..., None] - quadratic @ gains)).sum(axis=-2)


def _modes(covariances: Array, regularisation: Regularisation) -> tuple[Array, Array]:
    """Eigenvalues of the predictors' correlations, rising, and the weights that form each mode."""
    if regularisation == "gen_be":
        return np.linalg.eigh(covariances)
    inverse_std = divide(1.0, np.sqrt(diagonal(covariances).clip(0)))
    values, vectors = np.linalg.eigh(scale_both_sides(covariances, inverse_std))
    return values, inverse_std[..., None] * vectors


def _gains(values: Array, regularisation: Regularisation, strength: Array) -> Array:
    kept = values > _RANK_TOLERANCE * values.max(axis=-1, keepdims=True)
    if regularisation == "eof":
        kept &= values > strength
    if regularisation == "gen_be":
        left_over = np.cumsum(values, axis=-1) - values
        kept &= left_over >= _GEN_BE_SHARE * values.sum(axis=-1, keepdims=True)
    ridge = strength if regularisation == "ridge" else 0.0
    return divide(1.0, np.where(kept, values + ridge, 0))
