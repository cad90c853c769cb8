"""The figures that describe the samples, and the same figures for what B implies."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from ..geometry.space import Space
from ..variables import POTENTIALS, WINDS, Array, Fields, describe
from .block import Block, parameter
from .blocks.winds import Winds
from .chain import Chain
from .fitting import Gather, Pass, fit_blocks
from .matrices import divide
from .sample import Sample
from .statistics import MeanSquare, Statistic, variance
from .sums import Moments, Sums

Figures = dict[str, xr.Variable]

# Draws times the size of the state: a large B needs few draws, as each has many independent parts.
_DRAWN_VALUES = 2e7
_FEWEST_DRAWS, _MOST_DRAWS = 4, 200


@dataclass(frozen=True, eq=False)
class Probe(Block):
    """Does nothing to a sample, and keeps the moments found at its place in the chain."""

    statistics: tuple[Statistic, ...]
    by_dates: bool = False
    moments: Moments = Sums()  # noqa: RUF009 (frozen)

    def forward(self, fields: Fields) -> Fields:
        return fields

    def adjoint(self, fields: Fields) -> Fields:
        return fields

    def wants(self) -> list[Statistic]:
        return list(self.statistics)

    @property
    def wants_dates(self) -> bool:
        return self.by_dates

    def fit(self, moments: Moments) -> Self:
        return replace(self, moments=moments)


def fit_and_describe(chain: Chain, gather: Gather) -> tuple[Chain, Figures]:
    """Fit a chain, and in the same passes find the `sample_*` and explained-variance figures."""
    space, blocks = chain.space, list(chain.blocks)
    balance = [index for index, block in enumerate(blocks) if block.explains]
    targets = tuple(dict.fromkeys(name for block in blocks for name in block.explains))
    for index in (balance[-1] + 1, balance[0]) if balance else ():
        blocks.insert(index, Probe(space, tuple(variance(name, "latitude") for name in targets)))
    by_row = _described_by_row(chain)
    blocks.insert(0, Probe(space, tuple(_statistics(space, space.available, by_row))))

    fitted = fit_blocks(blocks, gather)
    outside, *around_balance = (block.moments for block in fitted if isinstance(block, Probe))
    figures = _describe("sample", space, outside, space.available, by_row)
    for name in targets:
        figures |= _explained(space, name, *around_balance)
    real = tuple(block for block in fitted if not isinstance(block, Probe))
    return replace(chain, blocks=real), figures


def default_draws(chain: Chain) -> int:
    return int(np.clip(_DRAWN_VALUES // chain.state.size, _FEWEST_DRAWS, _MOST_DRAWS))


def draw_sample(chain: Chain, seed: int) -> Sample:
    """A state whose products have the expectation B.

    Random signs do that with less noise than normal numbers, being exact for a diagonal B.
    """
    rng = np.random.default_rng(seed)
    shapes = chain.control.shapes
    signs = {name: 2.0 * rng.integers(0, 2, shape, np.int8) - 1 for name, shape in shapes.items()}
    if isinstance(chain.blocks[0], Winds):
        # The sample derives the winds, and so holds ψ and χ without transforming back.
        chain = replace(chain, blocks=chain.blocks[1:])
    return Sample(chain.space, chain.forward(signs))


def implied_pass(chain: Chain) -> Pass:
    """What to measure on each of `draw_sample`'s draws."""
    names = _implied_variables(chain)
    return Pass((), dict.fromkeys(_statistics(chain.space, names, names), False))


def implied_figures(chain: Chain, sums: Sums) -> Figures:
    """The `implied_*` figures from the sums of `implied_pass`."""
    space, names = chain.space, _implied_variables(chain)
    figures = _describe("implied", space, sums, names, names)
    if "lnps" in names and "ps" not in names:
        variances = sums.mean(variance("lnps", "latitude")) * space.mean("ps").T ** 2
        figures |= _standard_deviations("implied", space, "ps", space.row_weights @ variances)
        figures |= _row_standard_deviations("implied", space, "ps", variances)
    for figure in figures.values():
        figure.attrs["draws"] = round(float(sums.dof.sum()))
    return figures


def describe_implied(chain: Chain, draws: int | None = None) -> Figures:
    """The `implied_*` figures, by seeded draws in this process."""
    walk = implied_pass(chain)
    seeds = range(draws or default_draws(chain))
    return implied_figures(chain, sum((walk.measure(draw_sample(chain, s)) for s in seeds), Sums()))


def _implied_variables(chain: Chain) -> tuple[str, ...]:
    return chain.variables + (POTENTIALS if "u" in chain.variables else ())


def _described_by_row(chain: Chain) -> tuple[str, ...]:
    wanted = (*_implied_variables(chain), *WINDS, "ps")
    return tuple(name for name in chain.space.available if name in wanted)


def _has_spectrum(space: Space, name: str) -> bool:
    # On the sphere u and v are no scalar fields: they jump at the poles.
    return name not in WINDS or name in space.geometry.wind_variables


def _statistics(space: Space, names: tuple[str, ...], by_row: tuple[str, ...]) -> list[Statistic]:
    statistics: list[Statistic] = [variance(name, "latitude") for name in by_row]
    for name in names:
        statistics.append(MeanSquare(name))
        if _has_spectrum(space, name):
            statistics += [MeanSquare(name, of_gradient=True), variance(name, "wavenumber")]
    return statistics


def _describe(
    source: str, space: Space, moments: Moments, names: tuple[str, ...], by_row: tuple[str, ...]
) -> Figures:
    figures: Figures = {}
    for name in names:
        level, (long_name, units) = space.level_dim(name), describe(name)
        variances = moments.mean(MeanSquare(name))
        figures |= _standard_deviations(source, space, name, variances)
        if name in by_row:
            rows = moments.mean(variance(name, "latitude"))
            figures |= _row_standard_deviations(source, space, name, rows)
        if _has_spectrum(space, name):
            gradient = moments.mean(MeanSquare(name, of_gradient=True))
            figures[f"{source}_length_scale_{name}"] = parameter(
                (level,),
                np.sqrt(divide(2 * variances, gradient)) / 1e3,
                f"{source} length scale of {long_name}",
                "km",
            )
            figures[f"{source}_spectrum_{name}"] = parameter(
                (level, "band"),
                moments.mean(variance(name, "wavenumber")).T,
                f"{source} variance of {long_name} in each band",
                "1" if units == "1" else f"({units})^2",
            )
    return figures


def _standard_deviations(source: str, space: Space, name: str, variances: Array) -> Figures:
    long_name, units = describe(name)
    title = f"{source} standard deviation of {long_name} over the domain"
    dims = (space.level_dim(name),)
    return {f"{source}_std_{name}": parameter(dims, np.sqrt(variances), title, units)}


def _row_standard_deviations(source: str, space: Space, name: str, variances: Array) -> Figures:
    long_name, units = describe(name)
    title = f"{source} standard deviation of {long_name} along each row"
    dims = (space.level_dim(name), space.geometry.dims[0])
    return {f"{source}_row_std_{name}": parameter(dims, np.sqrt(variances.T), title, units)}


def _explained(space: Space, name: str, before: Moments, after: Moments) -> Figures:
    whole, left = (moments.mean(variance(name, "latitude")).T for moments in (before, after))
    level, weights = space.level_dim(name), space.row_weights
    title = f"share of the variance of {describe(name).long_name} that is balanced"
    return {
        f"explained_variance_{name}": parameter(
            (level,), divide((whole - left) @ weights, whole @ weights), title, "1"
        ),
        f"row_explained_variance_{name}": parameter(
            (level, space.geometry.dims[0]), divide(whole - left, whole), f"{title}, by row", "1"
        ),
    }
