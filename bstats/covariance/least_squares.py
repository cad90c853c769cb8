"""Regularised least squares from sums of products, for a stack of independent problems."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..variables import Array
from .matrices import diagonal, divide, scale_both_sides

Regularisation = Literal["ridge", "eof", "none"]

STRENGTHS = np.logspace(-9, 1, 31)
# Used where there are no dates to hold out.
FALLBACK_STRENGTH = 1e-4
# Eigenvalues below this share of the largest are rounding.
_RANK_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Products:
    """Predictors with predictors (..., p, p), and targets with predictors (..., t, p)."""

    predictors: Array
    cross: Array

    def __sub__(self, other: "Products") -> "Products":
        return Products(self.predictors - other.predictors, self.cross - other.cross)

    def __getitem__(self, index: int) -> "Products":
        return Products(self.predictors[index], self.cross[index])

    def total(self) -> "Products":
        return Products(self.predictors.sum(axis=0), self.cross.sum(axis=0))


def solve(products: Products, regularisation: Regularisation, strength: float) -> Array:
    """Coefficients (..., t, p). Predictors are standardised, so `strength` has no unit."""
    values, basis = _modes(products.predictors)
    gains = _gains(values, regularisation, strength)
    return (products.cross @ basis * gains[..., None, :]) @ basis.mT


def choose_strength(by_dates: Products, weights: Array, regularisation: Regularisation) -> float:
    """The strength that best predicts each block of dates from the others.

    `weights` (..., t) makes the targets' errors comparable.
    """
    folds = len(by_dates.cross)
    if folds < 2:
        return FALLBACK_STRENGTH
    total = by_dates.total()
    errors = np.zeros(STRENGTHS.size)
    for fold in range(folds):
        held_out = by_dates[fold]
        training = total - held_out
        values, basis = _modes(training.predictors)
        loadings = training.cross @ basis
        weighted = loadings * weights[..., None]
        linear = (weighted * (held_out.cross @ basis)).sum(axis=-2)
        quadratic = (weighted.mT @ loadings) * (basis.mT @ held_out.predictors @ basis)
        gains = np.stack([_gains(values, regularisation, value) for value in STRENGTHS], axis=-1)
        error = gains * (quadratic @ gains - 2 * linear[..., None])
        errors += error.reshape(-1, STRENGTHS.size).sum(axis=0)
    return float(STRENGTHS[errors.argmin()])


def _modes(covariances: Array) -> tuple[Array, Array]:
    """Eigenvalues of the predictors' correlations, and the weights that form each mode."""
    inverse_std = divide(1.0, np.sqrt(diagonal(covariances).clip(0)))
    values, vectors = np.linalg.eigh(scale_both_sides(covariances, inverse_std))
    return values, inverse_std[..., None] * vectors


def _gains(values: Array, regularisation: Regularisation, strength: float) -> Array:
    cut = _RANK_TOLERANCE * values.max(axis=-1, keepdims=True)
    if regularisation == "eof":
        cut = np.maximum(cut, strength)
    ridge = strength if regularisation == "ridge" else 0.0
    return divide(1.0, np.where(values > cut, values + ridge, 0))
