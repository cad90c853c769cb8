"""B as a SciPy linear operator."""

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator  # noqa: TID253 (a base class)

from .analysis.datasets import on_b_grid
from .covariance.core.chain import Chain, by_columns
from .errors import BstatsError
from .formats.b_file import BLike, read_chain
from .variables import Array


class _Covariance(LinearOperator):
    def __init__(self, chain: Chain) -> None:
        super().__init__(np.dtype(float), (chain.state.size, chain.state.size))
        self._chain = chain
        self.square_root = chain.square_root()

    def _matvec(self, vector: Array) -> Array:
        return self.square_root.matvec(self.square_root.rmatvec(vector))

    def _matmat(self, vectors: Array) -> Array:
        return by_columns(self._matvec, self.shape[0], vectors)

    def _adjoint(self) -> "_Covariance":
        return self

    def to_dataset(self, vector: Array) -> xr.Dataset:
        """A state vector as fields on B's grid."""
        if np.size(vector) != self.shape[0]:
            raise BstatsError(f"A state has {self.shape[0]} values, not {np.size(vector)}.")
        return on_b_grid(self._chain, self._chain.state.split(vector), "increment of")

    def to_vector(self, fields: xr.Dataset) -> Array:
        """The reverse. Variables that B does not have are passed over."""
        pattern, parts = self.to_dataset(np.zeros(self.shape[0])), {}
        for name in self._chain.variables:
            wanted, given = pattern[name], fields.get(name)
            if given is None or dict(given.sizes) != dict(wanted.sizes):
                raise BstatsError(f"The fields need {name} with the sizes {dict(wanted.sizes)}.")
            for dim in set(wanted.indexes) & set(given.indexes):
                if not np.allclose(given[dim], wanted[dim]):
                    raise BstatsError(f"{dim} of {name} is not B's; `to_dataset` shows its order.")
            parts[name] = given.transpose(*wanted.dims).values
        return self._chain.state.flatten(parts).astype(float)


def as_operator(b: BLike) -> _Covariance:
    """B as a `scipy.sparse.linalg.LinearOperator` on vectors of its state.

    Its `square_root` is the operator U of B = U Uᵀ. Its `to_dataset(vector)` and
    `to_vector(dataset)` convert between a state vector and fields on B's grid.
    """
    return _Covariance(read_chain(b))
