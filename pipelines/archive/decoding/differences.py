"""Decoding a case into its truncated differences."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bstats.geometry.grids import GlobalGrid, Grid
from bstats.geometry.space import Space
from bstats.geometry.sphere import sphere_of
from bstats.variables import (
    MEAN_STATE_VARIABLES,
    Array,
    Fields,
    describe,
)

from ...settings.spelling import some
from ..readers.records import BadSample
from . import holes, humidity, regridding
from .contents import Case
from .extras import differences_of
from .forecast import SKIP_HINT, Decoder, Holes, OpenFiles, slabs
from .perturbations import Difference, perturbations, single

__all__ = ["BadSample", "Difference", "differences", "extra_differences"]

# Levels are taken together up to this many points: few calls, yet little memory.
_SLAB_POINTS = 2**20
# Chunks that span levels are kept between slabs, unless all forecasts' would take more than this.
_MOST_KEPT_POINTS = 2**27


def differences(case: Case, space: Space, wanted: Collection[str] = ()) -> list[Difference]:
    """One for each of the case's members. Each field that is needed is decoded once.

    The fields are the space's, unless others are `wanted`: pseudo-RH, beside rh or in its place.
    Extra variables are left to `extra_differences`.
    """
    wanted, routes = wanted or space.variables, case.recipe.routes
    routes = replace(routes, scalars=tuple(name for name in routes.scalars if name in wanted))
    case = replace(case, recipe=replace(case.recipe, routes=routes))
    with _decoding(case, space) as decoders:
        results = _Differencer(case, space, decoders, humidity.PSEUDO_RH in wanted).run()
        if routes.core_inputs:
            _refuse_zeros(case, results[0])
            _refuse_copies(case, decoders, routes.core_inputs)
    return results


def extra_differences(case: Case, space: Space, names: Sequence[str]) -> list[list[Difference]]:
    """Those of each of these extra variables."""
    found = []
    cure = " If all forecasts lack them, as over land, cut a --box or leave it out of --extra."
    with _decoding(case, space, cure) as decoders:
        for name in names:
            found.append(differences_of(name, space, decoders, case.method, _slab_size(case)))
            decoders[0].files.forget_chunks()
        # Beside other variables, a field that does not differ is one without rain.
        if not case.recipe.routes.core_inputs and any(own[0].presence[0].any() for own in found):  # type: ignore[index]
            _refuse_copies(case, decoders, tuple(space.describe(name).family for name in names))
    return found


@contextmanager
def _decoding(case: Case, space: Space, more_advice: str = "") -> Iterator[list[Decoder]]:
    window = space.geometry.window(case.recipe.grid)
    # Points outside the window may hold anything.
    with OpenFiles() as files, np.errstate(all="ignore"):
        decoders = [Decoder(one, case.recipe, files, window) for one in case.forecasts]
        try:
            yield decoders
        except Holes as hole:
            raise BadSample(f"{hole} {holes.advice(decoders)}{more_advice}") from None


def _slab_size(case: Case) -> int:
    """A slab of an ensemble holds all its members at once."""
    points = math.prod(case.recipe.grid.shape)
    return max(1, 2 * _SLAB_POINTS // (points * max(2, len(case.forecasts))))


class _Differencer:
    def __init__(self, case: Case, space: Space, decoders: list[Decoder], pseudo_rh: bool) -> None:
        self.pseudo_rh, self.slab = pseudo_rh, _slab_size(case)
        self.method, self.recipe, self.space, self.decoders = (
            case.method,
            case.recipe,
            space,
            decoders,
        )
        self.results = [Difference() for _ in case.members]

    def run(self) -> list[Difference]:
        routes, files = self.recipe.routes, self.decoders[0].files
        points = math.prod(self.recipe.grid.shape)
        keeps_chunks = 3 * points * len(self.recipe.levels) * len(self.decoders) < _MOST_KEPT_POINTS
        if routes.surface:
            self._scalars([one.surface for one in self.decoders], [0])
        steps = [self._winds] * bool(routes.wind)
        steps += [self._thermodynamics] * bool(routes.temperature or routes.humidity)
        for step in steps:
            for indices in slabs(self.recipe, self.slab):
                step(indices)
                if len(self.decoders) > 2 and not keeps_chunks:
                    files.forget_chunks()
            files.forget_chunks()
        return self.results

    def _perturbations(self, states: list[Array]) -> Iterable[Array]:
        return perturbations(states, self.method)

    def _log_perturbations(self, states: list[Array], rows: slice) -> Any:
        floor = humidity.floor_of(states, self.space, self.recipe.grid)
        usable = [state > floor for state in states]
        usable = [usable[0] & usable[1]] if self.method == "nmc" else usable
        for result, ok in zip(self.results, usable, strict=True):
            if result.nonpositive_humidity is None:
                result.nonpositive_humidity = np.zeros(len(self.recipe.humid))
            inside = ok[self.decoders[0].window]
            result.nonpositive_humidity[rows] = [1 - np.count_nonzero(x) / x.size for x in inside]
        if not self.space.humidity_floor:
            return map(single, humidity.log_perturbations_without_floor(states, usable))
        return self._perturbations([humidity.floored_log(state, floor) for state in states])

    def _thermodynamics(self, indices: list[int]) -> None:
        states = [one.thermodynamics(indices) for one in self.decoders]
        self._scalars(states, indices)
        if self.pseudo_rh and indices[0] in self.recipe.humid:
            parts = self._perturbations(humidity.pseudo_rh(self.decoders, states, indices))
            self._truncate(humidity.PSEUDO_RH, "rh", indices, parts)

    def _scalars(self, states: list[Fields], indices: list[int]) -> None:
        geometry, is_full = self.space.geometry, not self.recipe.are_differences
        for name in self.recipe.routes.scalars:
            row = describe(name)
            # The logarithm of what may be zero is taken of the forecasts together.
            source = row.of if is_full and row.is_logarithm and not row.at_surface else name
            if source not in states[0]:
                continue
            rows, values = self._rows(name, indices), [state[source] for state in states]
            is_log = source != name
            parts = self._log_perturbations(values, rows) if is_log else self._perturbations(values)
            self._truncate(name, name, indices, parts)
        for name in MEAN_STATE_VARIABLES:
            if is_full and name in states[0]:
                for result, state in zip(self.results, states[-len(self.results) :], strict=True):
                    means = geometry.archive_row_means(self._grid(name, state[name]), state[name])
                    self._put(
                        result.mean_state, name, name, self._rows(name, indices), means, float
                    )

    def _truncate(self, key: str, name: str, indices: list[int], parts: Iterable[Array]) -> None:
        geometry, rows = self.space.geometry, self._rows(name, indices)
        for result, part in zip(self.results, parts, strict=True):
            grid = self._grid(name, part)
            self._put(result.fields, key, name, rows, geometry.truncate(grid, part))
            square = geometry.archive_mean_square(grid, part)
            self._put(result.mean_square, key, name, rows, square, float)

    def _winds(self, indices: list[int]) -> None:
        names = self.recipe.routes.wind
        states = [one.winds(indices) for one in self.decoders]
        parts = [self._perturbations([state[name] for state in states]) for name in names]
        rows = self._rows("u", indices)
        for result, first, second in zip(self.results, *parts, strict=True):
            fields, square = self._truncated_wind(first, second)
            for name, values in fields.items():
                self._put(result.fields, name, name, rows, values)
            self._put(result.mean_square, "wind", "u", rows, square, float)

    def _truncated_wind(self, first: Array, second: Array) -> tuple[Fields, Array]:
        geometry, names = self.space.geometry, self.recipe.routes.wind
        grid = self._grid(names[0], first)
        if names[0] == "vorticity" and not geometry.is_global:
            assert isinstance(self.recipe.grid, GlobalGrid)
            first, second = regridding.winds_from(names[0], first, second, grid, self.recipe.grid)
            grid, names = self.recipe.grid, ("u", "v")
        if names[0] == "u":
            square = sum(geometry.archive_mean_square(grid, part) for part in (first, second))
            return geometry.truncate_winds(grid, first, second), np.asarray(square)
        psi, chi = regridding.potentials(names[0], first, second, grid, geometry)
        if names[0] == "psi":
            square = geometry.archive_wind_square(grid, first, second)
        else:
            finest = sphere_of(grid)
            whole = regridding.potentials(names[0], first, second, grid, finest)
            square = sum(map(finest.mean_square_gradient, whole))
        return {"psi": psi, "chi": chi}, np.asarray(square)

    def _grid(self, name: str, values: Array) -> Grid:
        return self.recipe.grid_of(name) if np.iscomplexobj(values) else self.recipe.grid

    def _rows(self, name: str, indices: list[int]) -> slice:
        """Where a slab lies among the variable's own levels."""
        row = describe(name)
        first = self.recipe.humid.index(indices[0]) if row.levels == "humid" else indices[0]
        return slice(0, 1) if row.at_surface else slice(first, first + len(indices))

    def _put(
        self, into: Fields, key: str, name: str, rows: slice, values: Array, dtype: Any = np.float32
    ) -> None:
        if key not in into:
            into[key] = np.empty((self.space.count(name), *values.shape[1:]), dtype)
        into[key][rows] = values


def _span(case: Case) -> str:
    return " to ".join(dict.fromkeys(map(str, (case.recipe.levels[0], case.recipe.levels[-1]))))


def _refuse_zeros(case: Case, result: Difference) -> None:
    if case.method == "differences" and not any(s.any() for s in result.mean_square.values()):
        raise BadSample(
            f"{some(case.files)}: {some(case.recipe.routes.core_inputs)} of "
            f"{case.forecasts[0].moment} are zero everywhere ({_span(case)}), as from identical "
            f"forecasts. Remove it, or {SKIP_HINT}."
        )


def _refuse_copies(case: Case, decoders: Sequence[Decoder], read: tuple[str, ...]) -> None:
    """A level or a variable may have no variance; but not all that a file holds."""
    seen: dict[Any, Decoder] = {}
    for decoder in decoders:
        for names in _by_file(decoder, read):
            other = seen.setdefault((names, *(tuple(decoder.samples[n]) for n in names)), decoder)
            if other is not decoder and _are_copies(other, decoder, names, names == read):
                first, second = (
                    f"{one.moment} ({some(one.paths(names), 2)})"
                    for one in (other.forecast, decoder.forecast)
                )
                raise BadSample(
                    f"Two forecasts are identical in {some(names)} on every level ({_span(case)}): "
                    f"{first} and {second}. One is probably a copy of the other. "
                    f"Replace it, or {SKIP_HINT}."
                )


def _by_file(decoder: Decoder, read: tuple[str, ...]) -> list[tuple[str, ...]]:
    """All the quantities, and those of each file where there are several."""
    held: dict[Any, list[str]] = defaultdict(list)
    for name in read:
        held[frozenset(decoder.forecast.paths([name]))].append(name)
    return list(dict.fromkeys([read, *map(tuple, held.values())]))


def _are_copies(first: Decoder, second: Decoder, names: tuple[str, ...], are_all: bool) -> bool:
    # A file of constants, such as the humidity of a dry model, is the same by right.
    varies = are_all
    for name in names:
        for index in first.forecast.places[name]:
            one, other = first.stored(name, [index]), second.stored(name, [index])
            if not np.array_equal(one, other, equal_nan=True):
                return False
            varies = varies or bool((one != one.flat[0]).any())
    return varies
