"""Products of a regression's residuals, (a − Σ G p)(b − Σ G p)ᵀ, from those of its variables.

They spare the blocks inside a regression a pass over the samples.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bstats.covariance.core.block import Lookup
from bstats.covariance.core.matrices import diagonal
from bstats.covariance.core.sample import Statistic, with_dependants
from bstats.covariance.core.statistics import Product
from bstats.variables import Array

from .design import Design


def precursors(block: Design, product: Product) -> list[Statistic] | None:
    """The outer products that give this inner one; None where there are none."""
    indirect = with_dependants(block.targets) - set(block.targets)
    product = _in_own_bins(block, product)
    if indirect & set(product.variables) or block.bins not in ("domain", product.bins):
        return None
    return [_in_order(term) for term in _terms(block, product)]


def derive(block: Design, wanted: Product, outer: Lookup) -> Array:
    """The inner product, with a leading axis of dates if `outer` gives one."""
    product = _in_own_bins(block, wanted)
    total = sum(
        (_term(block, product, term, outer) for term in _terms(block, product)), np.zeros(())
    )
    if product.bins == wanted.bins:
        return total
    axis = total.ndim - (3 if product.column else 2)
    weights = block.space.row_weights if wanted.weighted else None
    return np.average(total, axis, weights, keepdims=True)


def _in_own_bins(block: Design, product: Product) -> Product:
    by_rows = (product.bins, block.bins) == ("domain", "latitude")
    return replace(product, bins="latitude") if by_rows else product


def _in_order(product: Product) -> Product:
    """Of a product and its transpose, the one that is summed."""
    first, second = sorted(product.variables)
    return replace(product, first=first, second=second)


def _terms(block: Design, product: Product) -> Iterator[Product]:
    def parts(name: str) -> tuple[str, ...]:
        return (name, *block.predictors) if name in block.targets else (name,)

    for first in parts(product.first):
        for second in parts(product.second):
            mixed = block.has_matrices and (first, second) != product.variables
            yield replace(product, first=first, second=second, column=product.column or mixed)


def _term(block: Design, product: Product, term: Product, outer: Lookup) -> Array:
    values = outer(_in_order(term))
    if term.column and term != _in_order(term):
        values = values.mT
    if term.first != product.first:
        factor = -block.coefficients(product.first, term.first)
        if block.has_matrices:
            values = factor @ values
        else:
            values = values * (factor[:, :, None] if term.column else factor)
    if term.second != product.second:
        factor = -block.coefficients(product.second, term.second)
        if block.has_matrices:
            values = values @ factor.mT
        else:
            values = values * (factor[:, None, :] if term.column else factor)
    return diagonal(values) if term.column and not product.column else values
