"""Adjusts a fitted `wrfda` chain to its samples level by level, in numbers that be.dat holds.

WRFDA takes its modes to be independent, and gives each one length. Fitted one by one, they put the
wind's variance on the wrong levels, and give every level one bell-shaped correlation. Fitted
together, long and short modes add up to a level's sharp peak and long tail. The regressions stay
as they were fitted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from bstats.covariance.balance import regressions_of
from bstats.covariance.blocks.vertical_modes import VerticalModes
from bstats.covariance.blocks.wrfda_sweeps import WrfdaSweeps, lengths, stations
from bstats.covariance.blocks.wrfda_sweeps.mixture import FACTORS, Limit, together
from bstats.covariance.blocks.wrfda_sweeps.stations import Range, StationProducts
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.filters import plane_for
from bstats.covariance.core.matrices import diagonal, divide, eofs, scale_both_sides
from bstats.covariance.core.sample import Sample, Statistic
from bstats.covariance.core.statistics import MeanSquare
from bstats.covariance.core.sums import Moments
from bstats.covariance.diagnostics import Probe
from bstats.geometry.base import GradientTerms
from bstats.geometry.plane.axes import like
from bstats.geometry.space import Space
from bstats.pointwise import slabs
from bstats.variables import POTENTIALS, WINDS, Array, Fields

# What changing a mode's scale by a factor of e must gain in the weighted mean square error of the
# correlations of its levels. That of ψ is for plain errors, and the other for relative ones.
_PRICE, _PRICE_FOR_PSI = 0.01, 0.003
# A mode of ψ keeps its gradient's scale, unless it is to carry the peak or the tail. A smaller
# factor would spoil its variance, and take the middle distances from the wind.
_LEAST_STRETCH = 2.5
# No longer scale may give u or v more of the wind's variance than this beyond the samples' share.
_MOST_LEAN = 0.15
# No longer scale may leave less than this share of a level's variance unbalanced.
_LEAST_UNBALANCED = 0.1
# However unequal u and v are, B keeps this share of the sum of their variances.
_LEAST_WIND = 0.9
# Stations refine the scales only of what still has such a correlation at this share of the
# domain's width. The rest hardly feels the edges, and keeps its gradient's or its correlations'.
_FAR, _LEAST_FOR_WIND, _LEAST_FOR_SCALAR = 0.22, 0.15, 0.65
# u's share of the wind's variance lies between a half and the samples', give or take the first, and
# no component's σ over the stations exceeds the samples' by more than the second, but at a cost.
_SLIGHT_LEAN, _MOST_STD = 0.03, 1.2
_COST_OF_LEAN, _COST_OF_VARIANCE, _COST_OF_BALANCE = 30.0, 30.0, 300.0
# A mode with less than this share of the leading one's variance is rounding error.
_NEGLIGIBLE = 1e-12
# A level of an extra variable with less than this share of the largest variance has no say in the
# scales. Its own modes may be among those dropped, and it would bend the leading ones to its noise.
_FAINT = 1e-10


@dataclass(frozen=True)
class GradientProducts:
    """The area mean of ∇a · ∇b, where a and b run over the levels of ψ and then of χ."""

    variables: tuple[str, ...] = POTENTIALS

    def measure(self, sample: Sample) -> Array:
        total = np.zeros(())
        for terms in zip(*(_gradient_terms(sample, name) for name in self.variables), strict=True):
            (sign, *_), parts = zip(*terms, strict=True)
            for some in slabs(parts[0].shape[1], len(parts[0])):
                values = np.concatenate([part[:, some] for part in parts], dtype=float)
                total = total + sign * (values @ values.T)
        return total


def _gradient_terms(sample: Sample, name: str) -> GradientTerms:
    grid, plane = sample.grid(name), plane_for(sample.space.geometry, "wrfda model")
    if (compact := sample.compact(name)) and compact.gradient_terms:
        return compact.gradient_terms(grid, sample.compacted(name, compact))
    root = like(np.sqrt(plane.weights), grid)
    return [(1, np.multiply(x, root, out=x).reshape(len(x), -1)) for x in plane.gradient(grid)]


@dataclass(frozen=True, eq=False)
class Matching(Probe):
    """Keeps the variances and correlations of the samples while the chain is fitted."""

    @classmethod
    def of(cls, space: Space, state: tuple[str, ...], with_potentials: bool) -> "Matching":
        wanted: list[Statistic] = [*map(MeanSquare, state), *lengths.lagged_statistics(state)]
        wanted += [StationProducts((n,)) for n in state if not (with_potentials and n in WINDS)]
        if with_potentials:
            wanted += [GradientProducts(), StationProducts(WINDS)]
        return cls(space, "matching", tuple(wanted))

    def adjust(self, chain: Chain) -> Chain:
        if not _is_like_wrfda_s(chain):
            return chain
        *outer, modes, sweeps = cast(tuple[Any, ...], chain.blocks)
        fit = _Fit(chain, modes, sweeps, self.moments)
        if "psi" in modes.variables:
            fit.match_wind()
        for name in fit.scalars:
            fit.match_variance(name)
            fit.match_correlations(name)
        vectors, variances, steps = (
            dict(zip(fit.modes, part, strict=True))
            for part in zip(*fit.modes.values(), strict=True)
        )
        inner = modes.with_modes(vectors, variances), sweeps.with_steps(steps)
        return replace(chain, blocks=(*outer, *inner))


def _is_like_wrfda_s(chain: Chain) -> bool:
    """Whether the balance joins only values of one place, and ψ and χ follow nothing else."""
    return all(
        block.bins != "wavenumber"
        and "balanced_mass" not in block.predictors
        and (set(block.targets).isdisjoint(POTENTIALS) or set(block.predictors) <= set(POTENTIALS))
        for block in regressions_of(chain)
    )


class _Modes(NamedTuple):
    """`vectors` are (levels, modes), and `steps` the scales in grid lengths."""

    vectors: Array
    variances: Array
    steps: Array


class _Fit:
    def __init__(
        self, chain: Chain, modes: VerticalModes, sweeps: WrfdaSweeps, moments: Moments
    ) -> None:
        self.chain, self.moments = chain, moments
        self.shape, self.spacing = sweeps.plane.shape, sweeps.plane.spacing
        self.modes = {
            name: _Modes(modes.eofs(name), modes.std(name)[:, 0] ** 2, sweeps.steps(name))
            for name in modes.variables
        }
        # Each comes after those that it is regressed on.
        place = {t: i for i, block in enumerate(regressions_of(chain)) for t in block.targets}
        others = (name for name in self.modes if name not in POTENTIALS)
        self.scalars = sorted(others, key=lambda name: place.get(name, -1))

    def sampled(self, *names: str) -> Array:
        return sum((self.moments.mean(MeanSquare(name)) for name in names), np.zeros(()))

    def responses(self, source: str, columns: Array) -> Fields:
        """What the balance makes of columns of one variable: (levels, rows, columns) of each."""
        space = self.chain.space
        shape = self.shape[0], columns.shape[1]
        fields = {name: np.zeros((space.count(name), *shape)) for name in self.modes}
        fields[source] += columns[:, None]
        for block in reversed(regressions_of(self.chain)):
            fields = block.forward(fields)
        return fields

    def squares(self, source: str, *targets: str) -> Array:
        """The variance that a unit of each mode's gives to each level, (levels, modes)."""
        found = self.responses(source, self.modes[source].vectors)
        return self.chain.space.row_weights @ sum(found[name] ** 2 for name in targets)

    def from_others(self, name: str) -> Fields:
        """The balanced variance by level and mode, for each other variable."""
        others = {source: part for source, part in self.modes.items() if source != name}
        return {key: self.squares(key, name) * part.variances for key, part in others.items()}

    def match_wind(self) -> None:
        """ψ and χ take the EOFs of their gradients, in which the wind's modes are independent."""
        gradients = {}
        for name, covariance in self._gradient_covariances().items():
            old = self.modes[name]
            gradients[name], vectors = _leading(covariance)
            variances = (vectors.T @ old.vectors) ** 2 @ old.variances
            roughness = divide(gradients[name], variances)
            steps = lengths.for_roughness(self.shape, self.spacing, roughness)
            # Where the filter cannot be as rough or as smooth as a mode is, the wind comes first.
            self.modes[name] = _Modes(vectors, gradients[name] / self._roughness(steps), steps)
        self._stretch_psi(gradients)
        self._refine_wind(gradients)

    def _gradient_covariances(self) -> Fields:
        """Those of unbalanced ψ and χ between levels, scaled to give the wind its σ."""
        count, weights = len(self.chain.space.levels), self.chain.space.row_weights
        found = {name: self.responses(name, np.eye(count)) for name in POTENTIALS}
        balance = np.block([[weights @ found[source][to] for source in found] for to in found])
        inverse = np.linalg.inv(balance)
        whole = inverse @ self.moments.mean(GradientProducts()) @ inverse.T
        parts = {"psi": whole[:count, :count], "chi": whole[count:, count:]}
        implied = sum(
            np.vecdot(found[source][to] @ parts[source], found[source][to]) @ weights
            for source in POTENTIALS
            for to in POTENTIALS
        )
        # u and v get one σ. The geometric mean of theirs is as far from each as from the other.
        between = 2 * np.sqrt(self.sampled("u") * self.sampled("v"))
        wanted = np.maximum(between, _LEAST_WIND * self.sampled(*WINDS))
        factors = np.sqrt(divide(wanted, np.asarray(implied)))
        return {name: scale_both_sides(part, factors) for name, part in parts.items()}

    def _stretch_psi(self, gradients: Fields) -> None:
        """Each mode keeps its gradient, so a longer scale brings more variance of ψ.

        On a small domain that is right: most of ψ is its mean, which the winds do not show.
        """
        psi, chi = (self.modes[name] for name in POTENTIALS)
        parts = [self.squares(name, *POTENTIALS) * gradients[name] for name in POTENTIALS]
        shares, of_chi = np.hsplit(_shares(np.hstack(parts)), [len(psi.steps)])
        measured = lengths.measured(self.moments, *WINDS)
        left = measured - of_chi @ lengths.modelled(self.shape, chi.steps, of_wind=True)
        tried = self._tried(psi.steps)
        tried[:, np.abs(np.log(FACTORS)) < np.log(_LEAST_STRETCH)] = psi.steps[:, None]
        variances = gradients["psi"][:, None] / self._roughness(tried)
        limits = [*self._limits_of_balance(variances), *self._limits_of_wind(shares, tried)]
        curves = lengths.modelled(self.shape, tried, of_wind=True)
        weights = np.broadcast_to(lengths.octave_weights(self.shape), left.shape)
        chosen = together(shares, curves, left, weights, _PRICE_FOR_PSI, limits)
        self.modes["psi"] = _Modes(psi.vectors, variances[chosen], tried[chosen])

    def _refine_wind(self, gradients: Fields) -> None:
        """The modes of ψ and χ keep their gradients here too."""
        if not (used := self._reach_stations(*WINDS)).any():
            return
        counts = [len(gradients[name]) for name in POTENTIALS]
        parts = [self.squares(name, *POTENTIALS) * gradients[name] for name in POTENTIALS]
        shares, tabulated = _shares(np.hstack(parts)), stations.scales(self.shape)
        kinds, tables = np.repeat([0, 1], counts), stations.of_winds(self.shape, self.spacing)
        lean = lengths.share_along_y(self.shape, self.spacing, tabulated)
        own = divide(self.sampled("u"), self.sampled(*WINDS))
        ends = np.minimum(own, 0.5) - _SLIGHT_LEAN, np.maximum(own, 0.5) + _SLIGHT_LEAN
        ranges = [Range(shares, np.array([lean, 1 - lean])[kinds], *ends, _COST_OF_LEAN)]
        for name, values in zip(WINDS, np.split(diagonal(np.array(tables)), 2, -1), strict=True):
            mixing = shares * divide(self.sampled(*WINDS), self.sampled(name))[:, None]
            ranges.append(Range(mixing, values.mean(-1)[kinds], 0, _MOST_STD**2, _COST_OF_VARIANCE))
        gradient = np.concatenate([gradients[name] for name in POTENTIALS])
        ranges += self._ranges_of_balance(gradient[:, None] / self._roughness(tabulated))
        steps = np.concatenate([self.modes[name].steps for name in POTENTIALS])
        steps = self._refined(WINDS, used, steps, shares, [tables[k] for k in kinds], ranges=ranges)
        for name, part in zip(POTENTIALS, np.split(steps, counts[:1]), strict=True):
            variances = gradients[name] / self._roughness(part)
            self.modes[name] = _Modes(self.modes[name].vectors, variances, part)

    def _ranges_of_balance(self, variances: Array) -> Iterator[Range]:
        for name in self.scalars:
            others, whole = self.from_others(name), self.sampled(name)
            now = sum(others.pop(source).sum(axis=1) for source in POTENTIALS)
            rest = sum(part.sum(axis=1) for part in others.values())
            most = divide(np.maximum((1 - _LEAST_UNBALANCED) * whole - rest, now), whole)
            mixing = np.hstack([self.squares(source, name) for source in POTENTIALS])
            yield Range(divide(mixing, whole[:, None]), variances, 0, most, _COST_OF_BALANCE)

    def _reach_stations(self, *names: str) -> Array:
        """A mask of the levels whose correlations reach far, and from one station to the next."""
        share = max(_FAR, len(stations.places(self.shape)[0]) ** -0.5)
        apart = share * np.sqrt(np.prod(self.shape))
        lags = np.concatenate([lengths.lags(points) for points in self.shape])
        beyond = lengths.measured(self.moments, *names)[:, lags >= apart]
        least = _LEAST_FOR_WIND if names[0] in WINDS else _LEAST_FOR_SCALAR
        return beyond.max(axis=1, initial=0) > least

    def _refined(
        self,
        names: tuple[str, ...],
        used: Array,
        steps: Array,
        shares: Array,
        tables: list[Array],
        free: int | None = None,
        ranges: Sequence[Range] = (),
    ) -> Array:
        products = self.moments.mean(StationProducts(names))[used]
        sampled = products / self.sampled(*names)[used, None, None]
        free = len(steps) if free is None else free
        return stations.refined(self.shape, steps, shares[used], tables, sampled, free, ranges)

    def _limits_of_balance(self, variances: Array) -> Iterator[Limit]:
        for name in self.scalars:
            others = self.from_others(name)
            rest = sum(part.sum(axis=1) for source, part in others.items() if source != "psi")
            most = (1 - _LEAST_UNBALANCED) * self.sampled(name) - rest
            yield Limit(self.squares("psi", name), variances, most)

    def _limits_of_wind(self, shares: Array, tried: Array) -> Iterator[Limit]:
        """On what u, or v, has beyond half of the wind's variance."""
        lean = lengths.share_along_y(self.shape, self.spacing, tried) - 0.5
        for name, sign in zip(WINDS, (1, -1), strict=True):
            own = divide(self.sampled(name), self.sampled(*WINDS))
            yield Limit(shares, sign * lean, (own - 0.5).clip(0) + _MOST_LEAN)

    def _roughness(self, steps: Array) -> Array:
        return lengths.roughness_at(self.shape, self.spacing, steps)

    def match_variance(self, name: str) -> None:
        """The unbalanced part is what the balanced one now leaves of the samples' variance."""
        balanced = sum((part.sum(axis=1) for part in self.from_others(name).values()), np.zeros(()))
        if not balanced.any():
            return
        old, whole = self.modes[name], self.sampled(name)
        covariance = old.vectors * old.variances @ old.vectors.T
        own = diagonal(covariance)
        wanted = np.maximum(whole - balanced, np.minimum(own, _LEAST_UNBALANCED * whole))
        variances, vectors = _leading(scale_both_sides(covariance, np.sqrt(divide(wanted, own))))
        overlaps = _shares((vectors.T @ old.vectors) ** 2)
        self.modes[name] = _Modes(vectors, variances, np.exp(overlaps @ np.log(old.steps)))

    def match_correlations(self, name: str) -> None:
        own, others = self.modes[name], self.from_others(name)
        shares = _shares(np.hstack([own.vectors**2 * own.variances, *others.values()]))
        counted = self._counted(name)
        shares, balanced = np.hsplit(shares * counted[:, None], [len(own.steps)])
        steps = np.concatenate([np.zeros(0), *(self.modes[source].steps for source in others)])
        measured = lengths.measured(self.moments, name)
        left = measured - balanced @ lengths.modelled(self.shape, steps)
        tried = self._tried(own.steps)
        curves = lengths.modelled(self.shape, tried)
        weights = lengths.relative_weights(self.shape, measured)
        chosen = together(shares, curves, left, weights, _PRICE)
        found = tried[chosen]
        if (used := counted & self._reach_stations(name)).any():
            steps, shares = np.r_[found, steps], np.hstack([shares, balanced])
            tables = [stations.of_scalar(self.shape)] * len(steps)
            found = self._refined((name,), used, steps, shares, tables, len(found))[: len(found)]
        self.modes[name] = own._replace(steps=found)

    def _counted(self, name: str) -> Array:
        whole, space = self.sampled(name), self.chain.space
        return whole > (_FAINT * whole.max() if name in space.extra_variables else -np.inf)

    def _tried(self, steps: Array) -> Array:
        return np.outer(steps, FACTORS).clip(*lengths.bounds(self.shape))


def _shares(parts: Array) -> Array:
    return divide(parts, parts.sum(axis=1, keepdims=True))


def _leading(covariance: Array) -> tuple[Array, Array]:
    values, vectors = eofs(covariance)
    count = max(np.count_nonzero(values > _NEGLIGIBLE * values[0]), 1)
    return values[:count], vectors[:, :count]
