"""B = U Uᵀ, with U a product of blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from bstats.cores import in_batches
from bstats.geometry.space import Space
from bstats.variables import (
    Array,
    Fields,
)

from .block import Block, Shapes

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# The order of the Hadamard matrix behind the signs of dominant controls.
_RUN = 8
# How the name of a variable's second control field starts.
TRENDS_OF = "trends_of_"


@dataclass(frozen=True)
class Layout:
    """How fields lie end to end in a vector."""

    shapes: Shapes

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def flatten(self, fields: Fields) -> Array:
        return np.concatenate([fields[name].ravel() for name in self.shapes])

    def split(self, vector: Array) -> Fields:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(np.ravel(vector), ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def zeros(self) -> Fields:
        return {name: np.zeros(shape) for name, shape in self.shapes.items()}

    def noise(self, rng: np.random.Generator) -> Fields:
        return {name: rng.standard_normal(shape) for name, shape in self.shapes.items()}


@dataclass(frozen=True, eq=False)
class Chain:
    """U, from a control variable of unit covariance to grid fields of `variables`.

    `blocks` run from the outside in. `scaling` multiplies B, and so every variance.
    """

    space: Space
    variables: tuple[str, ...]
    blocks: tuple[Block, ...]
    scaling: float = 1.0

    @property
    def has_winds(self) -> bool:
        return any(self.space.describe(name).is_component for name in self.variables)

    @cached_property
    def layouts(self) -> tuple[Layout, ...]:
        """The fields on the outer side of each block, and last the control variable."""
        shapes: list[Shapes] = [{name: self.space.shape(name) for name in self.variables}]
        for block in self.blocks:
            shapes.append(block.inner_shapes(shapes[-1]))
        return tuple(map(Layout, shapes))

    @property
    def state(self) -> Layout:
        return self.layouts[0]

    @property
    def control(self) -> Layout:
        return self.layouts[-1]

    @property
    def draw_size(self) -> int:
        """The values in the largest form that a draw takes."""
        return max(layout.size for layout in self.layouts)

    def forward(self, control: Fields) -> Fields:
        fields = self._scaled(control)
        for block in reversed(self.blocks):
            fields = block.forward(fields)
        return fields

    def adjoint(self, fields: Fields) -> Fields:
        for block in self.blocks:
            fields = block.adjoint(fields)
        return self._scaled(fields)

    def multiply(self, fields: Fields) -> Fields:
        """B times a state."""
        return self.forward(self.adjoint(fields))

    def draw(self, rng: np.random.Generator) -> Fields:
        """A random state with covariance B."""
        return self.forward(self.control.noise(rng))

    def forward_signs(self, signs: Fields) -> Fields:
        """`forward` of single bytes, in the precision of samples."""
        if not self.blocks:
            return self._scaled({n: s.astype(self.space.precision) for n, s in signs.items()})
        return replace(self, blocks=self.blocks[:-1]).forward(self.blocks[-1].forward_signs(signs))

    def signs(self, seed: int) -> Fields:
        """A control variable of random signs, in single bytes.

        Those of dominant controls are orthogonal over each run of `fewest_draws` seeds, so their
        leading modes leave no noise in a variance.
        """
        rng, shared = np.random.default_rng(seed), np.random.default_rng([seed // _RUN, 1])
        shapes = self.control.shapes
        # Those of extra variables come last, so that adding one changes no other's signs.
        drawn = {name: _signs(rng, shapes[name]) for name in sorted(shapes, key=self._is_extra)}
        signs = {name: drawn[name] for name in shapes}
        for name in sorted(self._dominant_controls, key=self._is_extra):
            *others, modes = signs[name].shape
            columns = np.arange(modes) + shared.integers(_RUN, size=(*others, 1))
            flips = np.bitwise_count(columns & seed % _RUN).astype(np.int8) % 2
            signs[name] = _signs(shared, flips.shape) * (1 - 2 * flips)
        return signs

    def _is_extra(self, control: str) -> bool:
        return control.removeprefix(TRENDS_OF) in self.space.extra_variables

    @property
    def usual_size(self) -> int:
        """That of the state without its extra variables, unless it has no other."""
        usual = {name: x for name, x in self.state.shapes.items() if not self._is_extra(name)}
        return Layout(usual).size or self.state.size

    @property
    def fewest_draws(self) -> int:
        """Of `signs`, for variances that can be trusted however large the state is."""
        return _RUN if self._dominant_controls else 1

    @property
    def _dominant_controls(self) -> list[str]:
        return [name for block in self.blocks for name in block.dominant_controls]

    def square_root(self) -> "LinearOperator":
        """U, between vectors laid out as `control` and `state`."""
        from scipy.sparse.linalg import LinearOperator

        def forward(vector: Array) -> Array:
            return self.state.flatten(self.forward(self.control.split(np.asarray(vector, float))))

        def adjoint(vector: Array) -> Array:
            return self.control.flatten(self.adjoint(self.state.split(np.asarray(vector, float))))

        rows, columns = self.state.size, self.control.size
        return LinearOperator(
            (rows, columns),
            forward,
            adjoint,
            matmat=partial(by_columns, forward, rows),
            rmatmat=partial(by_columns, adjoint, columns),
            dtype=float,
        )

    def _scaled(self, fields: Fields) -> Fields:
        if self.scaling == 1:
            return fields
        return {name: math.sqrt(self.scaling) * field for name, field in fields.items()}


def by_columns(function: Callable[[Array], Array], size: int, matrix: Array) -> Array:
    """The function, which gives `size` values, of each column; several at a time."""
    matrix = np.asarray(matrix)
    result = np.empty((size, matrix.shape[1]), order="F")
    for column, image in enumerate(in_batches(function, matrix.T, max(size, len(matrix)))):
        result[:, column] = image
    return result


def _signs(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """The top bits of random bytes, which come four at a time."""
    count = math.prod(shape)
    words = rng.integers(0, 2**32, -(-count // 4), np.uint32).astype("<u4", copy=False)
    signs = words.view(np.int8)[:count].reshape(shape)
    np.invert(signs, out=signs)
    signs >>= 7
    signs |= 1
    return signs
