"""The observation operator H, and its tangent-linear from the variables of B.

H interpolates a state along its two nearest levels, converts the variable on each, and then
interpolates in ln p. The tangent-linear takes an increment by the same road that the analysis
does: from B's levels to the state's, and from those to the observation.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from bstats.atmosphere import pseudo_rh_unit, saturation_humidity
from bstats.cores import in_parallel
from bstats.covariance.core.chain import Chain, Layout
from bstats.geometry.interpolation import Indices, Mask, Stencil, stencil
from bstats.variables import Array, Fields, form_of

from .humidity import humidity_slopes
from .observations import Observations
from .state import Alignment, PointGrid, State, mean_state
from .transforms import Term, tangent_matrix
from .vertical import Bracket, bracket_labels

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Role = Literal["mean", "background", "guess"]

NOT_IN_B = "variable not in B"
NOT_IN_BACKGROUND = "variable not in the background"
OTHER_FORM = "B holds a transform of the variable, and no mean of it"
OUTSIDE = "outside the domain"
ABOVE = "above the top level"
BELOW = "below the lowest level"
UNDERGROUND = "below the ground"
MISSING = "background missing"
DRY = "background humidity not positive"

# Observations at a time, which bounds the memory of each thread; and the values that one takes.
_BATCH, _VALUES_EACH = 10_000, 200
# Each observation of a transformed variable takes a stencil of stencils.
_TRANSFORMED_BATCH = 1_000
_DRIEST = 1e-12


@dataclass(frozen=True, eq=False)
class Operator:
    """H about one state: its `values` there, and one sparse matrix for each variable of B.

    `reasons` says why an observation cannot be used, and is "" where it can. The row of such an
    observation is zero, and its value NaN if the state gives none.
    """

    layout: Layout
    matrices: "dict[str, csr_array]"
    values: Array
    reasons: NDArray[np.object_]

    @property
    def usable(self) -> Mask:
        return self.reasons == ""

    def forward(self, increment: Fields) -> Array:
        def observe(name: str) -> Array:
            return self.matrices[name] @ increment[name].ravel()

        return sum(in_parallel(observe, self.matrices, self._entries), np.zeros(self.values.size))

    def adjoint(self, weights: Array) -> Fields:
        def spread(name: str) -> Array:
            shape, matrix = self.layout.shapes[name], self.matrices.get(name)
            return np.zeros(shape) if matrix is None else (matrix.T @ weights).reshape(shape)

        names = self.layout.shapes
        return dict(zip(names, in_parallel(spread, names, self._entries), strict=True))

    @property
    def _entries(self) -> int:
        return sum(matrix.nnz for matrix in self.matrices.values())


def linearise(chain: Chain, observations: Observations) -> Operator:
    """H about B's own mean state, with the levels held at their mean pressures."""
    state = mean_state(chain)
    return linearise_about(Alignment(chain, state), state, observations, "mean")


def linearise_about(
    alignment: Alignment, state: State, observations: Observations, role: Role = "background"
) -> Operator:
    """H about a state on the background's grid.

    The levels follow ps unless the state is a "mean". Those of a later "guess" may have moved past
    an observation that the background's held, which then takes the value at the outermost level.
    """
    count = len(observations)
    values, reasons = np.full(count, np.nan), np.full(count, "", object)
    batches: list[tuple[str, Indices]] = []
    for name in np.unique(observations.variable).tolist():
        every = np.flatnonzero(observations.variable == name)
        if (form := alignment.form_in_b(name)) is None:
            reasons[every] = NOT_IN_B
        elif alignment.form_in_background(name) is None:
            reasons[every] = NOT_IN_BACKGROUND
        elif alignment.space.describe(name).role == "extra" and name not in state.fields:
            reasons[every] = OTHER_FORM
        else:
            size = _TRANSFORMED_BATCH if alignment.space.describe(form).floor else _BATCH
            batches += [(name, rows) for rows in np.split(every, range(size, every.size, size))]

    def observe(name_and_rows: tuple[str, Indices]) -> "dict[str, csr_array]":
        name, rows = name_and_rows
        batch = _Batch(alignment, state, observations.select(rows), name)
        values[rows], reasons[rows] = batch.observe(role), batch.reasons
        return batch.matrices()

    found = in_parallel(observe, batches, count * _VALUES_EACH)

    def joined(form: str) -> "csr_array":
        rows = [rows for (_, rows), own in zip(batches, found, strict=True) if form in own]
        return _on_rows([own.pop(form) for own in found if form in own], rows, count)

    forms = [form for form in alignment.chain.variables if any(form in own for own in found)]
    matrices = dict(zip(forms, in_parallel(joined, forms, count * _VALUES_EACH), strict=True))
    return Operator(alignment.chain.state, matrices, values, reasons)


def _on_rows(parts: "list[csr_array]", rows: list[Indices], count: int) -> "csr_array":
    """A matrix of `count` rows, with those of each part in their places, and the others empty."""
    from scipy.sparse import csr_array, vstack

    places, stacked = np.concatenate(rows), vstack(parts, format="csr")
    if (np.diff(places) < 0).any():
        stacked, places = stacked[np.argsort(places)], np.sort(places)
    starts = stacked.indptr[np.searchsorted(places, np.arange(count + 1))]
    return csr_array((stacked.data, stacked.indices, starts), shape=(count, stacked.shape[1]))


class _Batch:
    """Observations of one variable. `observe` also collects the terms of the tangent-linear."""

    def __init__(
        self, alignment: Alignment, state: State, observations: Observations, name: str
    ) -> None:
        self.alignment, self.state, self.observations = alignment, state, observations
        self.name, self.variable = name, alignment.space.describe(name)
        self.reasons = np.full(len(observations), "", object)
        # For each variable of B: pairs of its levels and their coefficients, one an observation.
        self.terms: dict[str, list[tuple[Indices, Array]]] = defaultdict(list)
        # The terms of an extra variable that B holds a transform of.
        self.form, self.bent = str(alignment.form_in_b(name)), list[Term]()
        self.is_bent = self.variable.role == "extra" and self.form != name
        self._stencils: dict[tuple[PointGrid, bool], Stencil] = {}

    def observe(self, role: Role) -> Array:
        on_state = self._stencil(self.state.grid, self.name).inside
        self._reject(~(on_state & self._stencil(self.alignment.b_grid, self.name).inside), OUTSIDE)
        values = self._at_surface() if self.variable.at_surface else self._aloft(role)
        values = np.where(on_state, values, np.nan)
        slopes = [slope for terms in self.terms.values() for _, slope in terms]
        self._reject(~np.isfinite(sum(slopes, values)), MISSING)
        return values

    def matrices(self) -> "dict[str, csr_array]":
        """For each variable of B that matters, with a row for each of these observations."""
        from scipy.sparse import csr_array

        usable, matrices = np.flatnonzero(self.reasons == ""), {}
        for form, terms in self.terms.items():
            depth = self.alignment.space.count(form)
            levels, slopes = (
                np.array(part)[:, usable].ravel() for part in zip(*terms, strict=True)
            )
            places = np.tile(usable, len(terms))
            summed = csr_array((slopes, (places, levels)), shape=(self.reasons.size, depth))
            summed.eliminate_zeros()
            if summed.nnz:
                slots = summed.tocoo()
                along = self._stencil(self.alignment.b_grid, form).matrix(
                    slots.row, slots.col, depth
                )
                # An observation's row is those of its levels end to end.
                along.data *= np.repeat(slots.data, np.diff(along.indptr))
                parts = along.data, along.indices, along.indptr[summed.indptr]
                matrices[form] = csr_array(parts, shape=(self.reasons.size, along.shape[1]))
        if self.bent:
            row, on_state = self.alignment.space.describe(self.form), self._stencil(self.state.grid)
            kept = [t._replace(weight=np.where(self.reasons == "", t.weight, 0)) for t in self.bent]
            matrices[self.form] = tangent_matrix(self.alignment, self.state, row, on_state, kept)
        return matrices

    def _stencil(self, grid: PointGrid, name: str = "t") -> Stencil:
        key = grid, self.alignment.space.describe(name).is_component
        if key not in self._stencils:
            places = self.observations.latitude, self.observations.longitude
            self._stencils[key] = stencil(grid, *places, vector=key[1])
        return self._stencils[key]

    def _sample(self, name: str, levels: Indices) -> Array:
        return self._sample_of(self.state.fields[name], levels, name)

    def _sample_of(self, field: Array, levels: Indices, like: str = "t") -> Array:
        along = self._stencil(self.state.grid, like)
        return np.array([along.sample(field, level) for level in levels])

    def _reject(self, which: Mask, reason: str) -> None:
        self.reasons[which & (self.reasons == "")] = reason

    @cached_property
    def _known_ps(self) -> Array:
        field = self.state.fields.get("ps", self.alignment.surface_pressure)
        return self._stencil(self.state.grid, "ps").sample(field)

    @cached_property
    def _ps(self) -> Array:
        """A stand-in keeps the arithmetic quiet where the observation is rejected anyway."""
        return np.where(self._known_ps > 0, self._known_ps, 1e5)

    def _add(self, form: str, term: Term) -> None:
        if self.is_bent:
            self.bent.append(term)
        else:
            self.terms[form].append((term.b_level, term.weight))

    def _add_ps(self, slope: Array) -> None:
        form = form_of("ps", self.alignment.chain.variables)
        if form and "ps" in self.state.fields:
            factor = self._ps if form == "lnps" else 1
            self.terms[form].append((np.zeros(slope.size, int), slope * factor))

    def _at_surface(self) -> Array:
        if self.variable.role != "surface":
            ground = np.zeros(len(self.observations), int)
            self._add(self.form, Term(ground, ground, np.ones(ground.size)))
            return self._sample(self.name, ground[None])[0]
        logarithm = self.variable.is_logarithm
        self._add_ps(1 / self._ps if logarithm else np.ones(self._ps.size))
        return np.log(self._ps) if logarithm else self._known_ps

    def _aloft(self, role: Role) -> Array:
        column, ps = self.alignment.column(self.name), self._ps
        if column.b.any():
            self._reject(np.isnan(self._known_ps), MISSING)
        target, target_slope = self._target(role)
        if role == "guess":
            target = target.clip(*np.log(column.pressure(np.array([[0], [-1]]), ps)))
        where = column.bracket(target, ps)
        if role != "guess":
            for extent in where, self.alignment.b_column(self.name).bracket(target, ps):
                self._reject(extent.above, ABOVE)
                self._reject(extent.below, BELOW)
        pressure = column.pressure(where.levels, ps)
        values, slopes = self._on_levels(where, pressure)
        if "pressure" in slopes:
            self._add_ps(where.blend(slopes.pop("pressure") * column.b[where.levels]))
        if role != "mean":
            shift = (target_slope - column.slope(where, ps)) / where.depth
            # A missing neighbour of no weight does not spoil an observation on a level.
            self._add_ps(np.nan_to_num(values[1] - values[0]) * np.where(where.inside, shift, 0))
        for form, slope in slopes.items():
            weights = np.where(where.weights != 0, where.weights * slope, 0)
            self._add_levels(form, where.levels, pressure, weights)
        return np.where(where.inside & np.isfinite(target_slope), where.blend(values), np.nan)

    def _target(self, role: Role) -> tuple[Array, Array]:
        """ln p of each observation, and its derivative by ps (NaN off B's coordinate)."""
        pressure, column = self.observations.pressure, self.alignment.b_column("t")
        bare = np.isnan(pressure)
        if not bare.all():
            self.alignment.require_pressure("A level given as a pressure")
        where = bracket_labels(self.alignment.space.levels, np.nan_to_num(self.observations.level))
        self._reject(bare & where.above, ABOVE)
        self._reject(bare & where.below, BELOW)
        target = np.where(bare, column.log_pressure(where, self._ps), np.log(pressure))
        slope = np.where(where.inside, column.slope(where, self._ps), np.nan)
        if (
            role == "background"
            and self.state.levels.kind == "pressure"
            and "ps" in self.state.fields
        ):
            self._reject(target > np.log(self._ps), UNDERGROUND)
        return target, np.where(bare, slope, 0)

    def _add_levels(self, form: str, levels: Indices, pressure: Array, slopes: Array) -> None:
        """Terms for an increment on the state's two levels, which comes from B's levels."""
        if form not in self.alignment.chain.variables or not slopes.any():
            return
        column = self.alignment.b_column(form)
        for level, on_level, slope in zip(levels, np.log(pressure), slopes, strict=True):
            where = column.bracket(on_level, self._ps)
            for b_level, weight in zip(where.levels, where.weights * slope, strict=True):
                self._add(form, Term(level, b_level, weight))

    def _on_levels(self, where: Bracket, pressure: Array) -> tuple[Array, Fields]:
        """The observed variable on two levels, and its derivatives by B's variables there."""
        if self.variable.is_component:
            return self._wind(where.levels)
        if self.variable.role == "humidity":
            return self._humidity(where, pressure)
        return self._sample(self.name, where.levels), {self.form: np.ones(1)}

    def _wind(self, levels: Indices) -> tuple[Array, Fields]:
        def shares(grid: PointGrid) -> Fields:
            angle = self.alignment.rotation(
                grid, self.observations.latitude, self.observations.longitude
            )
            cos, sin = np.cos(angle), np.sin(angle)
            return {"u": cos, "v": -sin} if self.variable.axis == "x" else {"u": sin, "v": cos}

        parts = shares(self.state.grid).items()
        values = [share * self._sample(name, levels) for name, share in parts if share.any()]
        return np.sum(values, axis=0), shares(self.alignment.b_grid)

    def _humidity(self, where: Bracket, pressure: Array) -> tuple[Array, Fields]:
        form = str(form_of("q", self.alignment.chain.variables))
        held = str(form_of("q", self.state.fields))
        observed = "rh" if self.name == "rh" else "q"
        is_pseudo = form == "rh" and self.alignment.space.pseudo_rh
        values = self._sample(held, where.levels)
        if self.name == held == form and not (is_pseudo and self.alignment.converts_humidity):
            return values, {form: np.ones(1)}
        saturation = np.ones(1)
        if held == observed == "q" and form != "rh":
            q, slopes = values, {"q": np.ones(1)}
        else:
            self.alignment.require_humidity_conversion()
            t = self._humid_t(self.state, where.levels)
            saturation = saturation_humidity(t, pressure)
            q = values if held == "q" else values * saturation
            follows = form == "rh" and not is_pseudo
            values, slopes = humidity_slopes(observed, q, t, pressure, follows_saturation=follows)
        if form == "lnq":
            by_form = q = (q + self._shortfall(held, where.levels)).clip(0)
        elif is_pseudo:
            by_form = pseudo_rh_unit(self._first_saturation(where.levels))
        else:
            by_form = saturation if form == "rh" else np.ones(1)
        slopes[form] = slopes.pop("q") * by_form
        if self.variable.is_logarithm:
            q = q.clip(_DRIEST)
            by_q = {name: slope / q for name, slope in slopes.items()}
            return np.log(q), {form: np.ones(1)} if form == "lnq" else by_q
        if form == "lnq":
            self._reject(where.blend(slopes[form]) == 0, DRY)
        return values, slopes

    def _humid_t(self, state: State, levels: Indices) -> Array:
        t = self._sample_of(state.fields["t"], np.take(state.level_indices("q"), levels))
        return np.where(t > 0, t, np.nan)

    def _first_saturation(self, levels: Indices) -> Array:
        """The background's, which stays the unit of pseudo-RH through the outer loops."""
        ps = self._stencil(self.state.grid, "ps").sample(self.alignment.surface_pressure)
        pressure = self.alignment.column("q").pressure(levels, np.where(ps > 0, ps, 1e5))
        return saturation_humidity(self._humid_t(self.alignment.background, levels), pressure)

    def _shortfall(self, held: str, levels: Indices) -> Array:
        shortfall = self._sample_of(self.alignment.humidity_shortfall, levels)
        return shortfall if held == "q" else shortfall * self._first_saturation(levels)
