"""The memory that fitting a chain takes, from what its blocks want and before anything is read."""

import math
from typing import NamedTuple

from bstats.geometry.space import Space

from .blocks.gen_be_filter import ProductsByDistance
from .blocks.hough_balance import HoughBalance
from .blocks.large_scales.shares import GradientBands, TrendProducts
from .blocks.recursive_filter import LocalSquares
from .blocks.wavebands import Wavebands
from .blocks.wavebands.basis import WavebandProducts, shared_basis
from .core.block import Block
from .core.chain import Chain
from .core.fitting import plan_passes
from .core.sample import Statistic
from .core.statistics import MeanSquare, Product
from .diagnostics import blocks_to_fit
from .diagnostics.distance import LaggedProducts, distances
from .diagnostics.maps import MOST_POINTS, MappedSquares, mapped_levels

_BYTES = 8
# Beside a pass's sums, a fit holds their means, and factors and products of the same size.
_COPIES = 3
# Holding out a block of dates also takes the total, the rest, and a fit to that.
_COPIES_BY_DATES = 6
_TRENDS = 3
_MOMENTS = 5


class Footprint(NamedTuple):
    """In bytes: what one sample gives in the largest pass, and all that the fit holds."""

    of_sample: int
    of_fit: int


def footprint(chain: Chain, date_blocks: int, *, all_by_dates: bool = False) -> Footprint:
    """Probes keep the sums of their passes until the whole chain is fitted, so all are counted."""
    kept = working = of_sample = 0
    for statistics in plan_passes(blocks_to_fit(chain)):
        sizes = {statistic: values_in(statistic, chain.space) for statistic in statistics}
        whole = sum(sizes.values())
        dated = sum(sizes[item] for item in sizes if statistics[item] or all_by_dates)
        kept += whole + (date_blocks - 1) * dated
        working = max(working, _COPIES * whole + _COPIES_BY_DATES * dated)
        of_sample = max(of_sample, whole)
    held = kept + working + sum(map(_values_held, chain.blocks))
    return Footprint(_BYTES * of_sample, _BYTES * held)


def values_in(statistic: Statistic, space: Space) -> int:
    """At most. A new kind needs a case here, or a `size_in`, only if it outgrows the last."""
    if own := getattr(statistic, "size_in", None):
        return int(own(space))
    rows, columns = space.geometry.shape
    bands = len(space.geometry.bands)
    counts = tuple(map(space.count, statistic.variables))
    match statistic:
        case Product(bins=bins, column=column):
            each = math.prod(counts) if column else max(counts)
            return each * {"domain": 1, "latitude": rows, "wavenumber": bands}[bins]
        case MeanSquare():
            return counts[0]
        case LaggedProducts(name=name):
            directions = 2 if space.describe(name).is_component else 1
            return _MOMENTS * directions * counts[0] * distances(space.geometry).size
        case MappedSquares(name=name, halves=halves):
            return halves * len(mapped_levels(space, name)) * min(rows * columns, MOST_POINTS)
        case GradientBands():
            return bands * counts[0] ** 2
        case TrendProducts():
            return _TRENDS * counts[0] ** 2
        case LocalSquares() | ProductsByDistance():
            return 2 * counts[0] * rows * columns
        case WavebandProducts(modes=modes, smoothing=smoothing):
            basis = shared_basis(space.geometry, counts, modes, smoothing)
            return basis.peaks.size * basis.node_rows.size * basis.owners.size**2
    return 1 + sum(count * (count + max(rows, bands)) for count in counts)


def _values_held(block: Block) -> int:
    """Parameters that are given, and tables that are far larger than the block's statistics."""
    given = sum(parameter.size for parameter in block.parameters.values())
    if isinstance(block, Wavebands) and block.smoothing is not None:
        matrices = block.basis.peaks.size * block.space.geometry.shape[0]
        # They are copied once as they are made.
        return given + 2 * matrices * block.basis.owners.size**2
    if isinstance(block, HoughBalance):
        return given + len(block.split.solved_depths) * (block.split.truncation + 1) ** 3 // 2
    return given
