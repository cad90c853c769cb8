"""Small linear algebra on stacks of vertical matrices."""

import numpy as np

from bstats.cores import in_parallel, parts_of
from bstats.variables import Array


def divide(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, and zero where the denominator is not positive: a level without variance."""
    valid = denominator > 0
    return np.where(valid, numerator / np.where(valid, denominator, 1), 0)


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def scale_both_sides(matrices: Array, factors: Array) -> Array:
    return factors[..., :, None] * matrices * factors[..., None, :]


def to_correlation(covariances: Array) -> Array:
    return scale_both_sides(covariances, divide(1.0, np.sqrt(diagonal(covariances).clip(0))))


def eofs(covariances: Array) -> tuple[Array, Array]:
    """Eigenvalues, largest first and none negative, and eigenvectors (..., level, mode).

    Each vector's largest entry is positive, so that files can be compared.
    """
    values, vectors = np.linalg.eigh(covariances)
    values, vectors = values[..., ::-1].clip(0), vectors[..., ::-1]
    peaks = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=-2, keepdims=True), axis=-2)
    return values, vectors * np.sign(peaks)


def symmetric_root(values: Array, vectors: Array) -> Array:
    """The root that depends on neither the signs nor the order of the eigenvectors."""
    return (vectors * np.sqrt(values)[..., None, :]) @ vectors.mT


def mix_levels(matrix: Array, field: Array) -> Array:
    """A matrix (new levels, levels) applied to every column of a field in either form."""
    matrix, flat = matrix.astype(field.dtype, copy=False), field.reshape(len(field), -1)
    result = np.empty((len(matrix), flat.shape[1]), field.dtype)
    parts = parts_of(flat.shape[1], max(matrix.shape))
    in_parallel(lambda part: np.matmul(matrix, flat[:, part], out=result[:, part]), parts)
    return result.reshape(-1, *field.shape[1:])


def mix_levels_by_row(matrices: Array, grid: Array) -> Array:
    """One such matrix for each row of the grid."""
    result = np.empty((matrices.shape[1], *grid.shape[1:]), grid.dtype)
    before, after = grid.swapaxes(0, 1), result.swapaxes(0, 1)
    matrices = np.broadcast_to(matrices.astype(grid.dtype), (len(before), *matrices.shape[1:]))
    parts = parts_of(len(before), before[0].size)
    in_parallel(lambda rows: np.matmul(matrices[rows], before[rows], out=after[rows]), parts)
    return result


def mix_levels_by_band(
    matrices: Array, spectral: Array, bands: tuple[slice, ...], dtype: type | None = None
) -> Array:
    """One such matrix for each band of wavenumbers, in the field's precision or in `dtype`."""
    result = np.empty((matrices.shape[1], spectral.shape[1]), dtype or spectral.dtype)
    pairs = list(zip(matrices.astype(result.dtype, copy=False), bands, strict=True))

    def mix(part: slice) -> None:
        for matrix, band in pairs[part]:
            np.matmul(
                matrix, spectral[:, band].astype(result.dtype, copy=False), out=result[:, band]
            )

    # The later bands are the larger, and a thread that starts with one is not left behind.
    in_parallel(mix, parts_of(len(bands), spectral.size // len(bands))[::-1])
    return result
