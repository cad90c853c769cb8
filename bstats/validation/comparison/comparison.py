"""Which B is better: take each held-out difference as a background error, and analyse it away."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import astuple, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from bstats.analysis.minimisers import Minimiser, solve
from bstats.covariance.core.block import parameter
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import Pass
from bstats.covariance.core.sample import Sample
from bstats.covariance.core.statistics import MeanSquare
from bstats.covariance.core.sums import FEWEST_BLOCKS, Moments
from bstats.covariance.uncertainty.error_bars import ErrorBars, Recorder
from bstats.covariance.uncertainty.jackknife import CONFIDENCE, standard_errors_of_sum
from bstats.covariance.uncertainty.persistence import Sketch
from bstats.errors import BstatsError
from bstats.extras import table_of
from bstats.geometry.space import Space
from bstats.variables import Array, Fields, form_of

from .network import Network, observed_name
from .restated import restated

FORMAT = "bstats comparison"
FORMAT_VERSION = 1

# The sum of a function over all the samples.
Total = Callable[[Callable[[Sample], Any]], Any]

_USUAL_STATIONS = 300
_POINTS_PER_STATION = 15
_CHECKED_COLUMNS = 1000
# The score has settled to four digits by then.
_MINIMISER = Minimiser(tolerance=1e-3)
_NO_VARIANCE = 1e-12
# Of an extra variable's largest σ. Its traces are not observed, and its weak levels count by their
# variance: a few points hold all of that, so their ratios are wild.
_TRACE, _WEAK = 1e-3, 0.1


@dataclass(frozen=True)
class Design:
    """`stations` soundings a sample, with errors of `error_ratio` times the samples' σ."""

    stations: int | None = None
    error_ratio: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.stations is not None and not 1 <= self.stations <= 20_000:
            raise BstatsError(f"There are {self.stations} stations; give from 1 to 20,000.")
        if not 1e-3 <= self.error_ratio <= 1e3:
            raise BstatsError(f"The error ratio is {self.error_ratio:g}; give from 0.001 to 1000.")
        if self.seed < 0:
            raise BstatsError(f"The seed is {self.seed}; give 0 or more.")


@dataclass(frozen=True, eq=False)
class _Outcome:
    """Sums over samples. `squares` is (blocks of dates, 1 + B's, slots): before, and after each."""

    squares: Array
    samples: Array
    unconverged: Array

    def __add__(self, other: "_Outcome") -> "_Outcome":
        return _Outcome(*map(np.add, astuple(self), astuple(other)))


@dataclass(frozen=True, eq=False)
class _Experiment:
    """`errors` are those of the observations in each slot, and zero where nothing varies."""

    network: Network
    stations: int
    errors: Array
    seed: int
    blocks: int

    def run(self, sample: Sample) -> _Outcome:
        """Every B gets the same observations, and is checked on the same other columns."""
        network, rng = self.network, np.random.default_rng([self.seed, sample.index])
        truth = {name: sample.grid(name) / np.sqrt(sample.dof) for name in network.variables}
        observed, checked = (
            network.draw(count, rng) for count in (self.stations, _CHECKED_COLUMNS)
        )
        errors = self.errors[observed.slots]
        innovations = observed.of_sample.forward(truth) + errors * rng.standard_normal(errors.size)
        errors = np.where(observed.shared * errors > 0, errors, np.inf)
        solutions = map(
            partial(solve, innovations=innovations, errors=errors, minimiser=_MINIMISER),
            network.chains,
            observed.of_each_b,
        )
        misses, unconverged = [checked.of_sample.forward(truth)], []
        for solution, operator in zip(solutions, checked.of_each_b, strict=True):
            misses.append(misses[0] - operator.forward(solution.increment))
            unconverged.append(not solution.converged)
        counted = checked.shared * (self.errors[checked.slots] > 0)
        squares = [np.bincount(checked.slots, counted * miss**2) for miss in misses]
        block = np.eye(self.blocks)[sample.date_block]
        return _Outcome(np.multiply.outer(block, squares), block, np.array(unconverged, float))


def shared_network(chains: Mapping[str, Chain], space: Space) -> Network:
    """Refuses, before any sample is read, B's that cannot be compared on this space."""
    network = Network(space, tuple(restated(*item, space) for item in chains.items()))
    if not network.variables:
        held = "; ".join(f"{name} has {', '.join(c.variables)}" for name, c in chains.items())
        raise BstatsError(
            f"No variable is in every B and in the samples, which have "
            f"{', '.join(space.variables)}: {held}. Compare files that share a variable."
        )
    if taken := {"change", "margin", "change_margin"} & set(network.variables):
        raise BstatsError(
            f"The scores use the name '{taken.pop()}' for something else. Leave that variable out, "
            "by naming the others with --variables."
        )
    is_deep = any(map(space.levels_of, network.variables))
    for label, chain in chains.items() if is_deep else ():
        ours, theirs = space.levels, chain.space.levels
        in_order = len(ours) == len(theirs) or set(theirs.values) <= set(ours.values)
        if not (in_order or (ours.has_pressure and theirs.has_pressure)):
            raise BstatsError(
                f"{label} has {len(theirs)} {theirs.kind} levels and the samples {len(ours)} "
                f"{ours.kind} levels, which cannot be matched without their pressures. Compare on "
                "forecasts with that B's levels."
            )
    if not network.draw(_CHECKED_COLUMNS, np.random.default_rng(0)).shared.any():
        raise BstatsError(
            f"None of the samples' {space.levels} lies within the levels of every B. Compare "
            "files that share some levels."
        )
    return network


def compare_chains(
    chains: Mapping[str, Chain], space: Space, total: Total, design: Design, times: Any = ()
) -> xr.Dataset:
    """The error that each B leaves. docs/trust.md lists the result's variables."""
    network = shared_network(chains, space)
    record = Recorder(lambda walk: total(walk.measure), tuple(map(Sketch, network.variables)))
    sizes = record(Pass((), {MeanSquare(name): False for name in network.variables}))
    usual = min(_USUAL_STATIONS, -(-int(np.count_nonzero(network.areas)) // _POINTS_PER_STATION))
    stations = int(design.stations or usual)
    errors = design.error_ratio * _observed_stds(network, sizes)
    sums = total(_Experiment(network, stations, errors, design.seed, sizes.dof.size).run)
    if not sums.squares.any():
        raise BstatsError("The samples do not vary, so there is no error to analyse away.")

    bars = ErrorBars(space, record, times)
    widening = np.mean([bars.widening(n) for n in network.variables]) if bars.possible else np.nan
    dataset = _to_dataset(network, list(chains), sums, float(widening))
    notes = list(_notes(dict(zip(chains, network.chains, strict=True)), network, sums))
    if not bars.possible:
        notes.append(f"There are no error bars: they need {FEWEST_BLOCKS} dates or more.")
    for note in notes:
        logging.getLogger("bstats").warning("%s", note)
    return dataset.assign_attrs(
        title="The error that each B leaves of held-out differences",
        format=FORMAT,
        format_version=FORMAT_VERSION,
        samples=int(sums.samples.sum()),
        stations=stations,
        error_ratio=float(design.error_ratio),
        seed=int(design.seed),
        notes=json.dumps(notes),
    )


def _observed_stds(network: Network, sizes: Moments) -> Array:
    space, stds = network.space, []
    for name in network.variables:
        std = np.sqrt(sizes.mean(MeanSquare(name)))
        observed = observed_name(name)
        unit = 1 if observed == name else space.mean(observed)[0] @ space.row_weights
        least = _TRACE if name in space.extra_variables else _NO_VARIANCE
        stds.append(unit * np.where(std > least * std.max(), std, 0))
    return np.concatenate(stds)


def _ratios(network: Network, squares: Array) -> Fields:
    """RMS error after the analysis over that before, for each B; and its excess over the first's.

    Levels count alike in a variable's figure, and variables in the score, whatever their units.
    """
    ratios = {}
    shares = squares[1:] / np.where(squares[0] > 0, squares[0], np.nan)
    for name in network.variables:
        slots = [slot[0] == name for slot in network.slots]
        own, before = shares[:, slots], squares[0, slots]
        if np.isfinite(own).any():
            is_extra = name in network.space.extra_variables
            weights = (before / before.max() / _WEAK**2).clip(max=1) if is_extra else before > 0
            mean = np.nansum(weights * own, axis=1) / weights.sum()
            ratios["error_left", observed_name(name)] = np.sqrt(own)
            ratios["score", observed_name(name)] = np.sqrt(mean)
    ratios["score", ""] = np.mean([x for key, x in ratios.items() if key[0] == "score"], axis=0)
    values = {_stored(*key): x for key, x in ratios.items()}
    return values | {
        _stored(what, "change", name): x / x[0] - 1 for (what, name), x in ratios.items()
    }


def _stored(*words: str) -> str:
    """The name of the variable comes last, as in the B file."""
    return "_".join(filter(None, words))


def _to_dataset(network: Network, names: list[str], sums: _Outcome, widening: float) -> xr.Dataset:
    ratios, space = _ratios(network, sums.squares.sum(axis=0)), network.space
    errors = ratios
    if np.isfinite(widening):
        errors = standard_errors_of_sum(partial(_ratios, network), sums.squares, sums.samples)
    dataset = space.to_dataset().assign_coords(b=("b", names, {"long_name": "the B compared"}))
    variables = *map(observed_name, network.variables), ""
    for word, name, quantity in product(("", "change"), variables, ("error_left", "score")):
        if (stored := _stored(quantity, word, name)) not in ratios:
            continue
        dims = ("b", space.level_dim(name)) if quantity == "error_left" else ("b",)
        of = space.describe(name).long_name if name else "all variables"
        title = f"RMS error of {of} after the analysis, over that before"
        if word:
            title = f"relative change from the first B in the {title}"
        dataset[stored] = parameter(dims, ratios[stored], title, "1")
        title = f"half the {CONFIDENCE:.0%} interval of the {title}"
        margins = widening * errors[stored]
        dataset[_stored(quantity, word, "margin", name)] = parameter(dims, margins, title, "1")
    return dataset


def _notes(chains: Mapping[str, Chain], network: Network, sums: _Outcome) -> Iterator[str]:
    for (label, chain), failures in zip(chains.items(), sums.unconverged, strict=True):
        table = chain.space.table
        if left := [name for name in chain.variables if not table.form_of(name, network.variables)]:
            yield f"{', '.join(left)} of {label}: not in the samples or another B, so not compared."
        if chain.scaling != 1:
            yield (
                f"{label} is scaled by {chain.scaling:g}. It is judged against the differences as "
                "they are, so that counts against it."
            )
        if unlike := [
            name
            for name in set(network.space.extra_variables) & set(network.variables)
            if table[name].where_present != network.space.describe(name).where_present
        ]:
            yield (
                f"{', '.join(sorted(unlike))}: only one of {label} and the samples was taken with "
                "--where-present, so their σ differ, and that counts against it."
            )
        if failures:
            yield f"{failures:.0f} analyses with {label} did not converge. Use fewer --stations."
    unseen = [network.slots[index] for index in np.flatnonzero(~sums.squares.any(axis=(0, 1)))]
    for name in dict.fromkeys(name for name, _ in unseen):
        count = sum(slot[0] == name for slot in unseen)
        yield (
            f"{name} is not compared on {count} of its {network.space.count(name)} levels, where "
            "it does not vary or some B does not reach."
        )
    forms = {(form_of("q", chain.variables), chain.space.pseudo_rh) for chain in chains.values()}
    if len(forms - {(None, False)}) > 1:
        yield "The B's hold humidity in different forms, which are linked by the mean of each row."


def summarise_comparison(comparison: xr.Dataset) -> dict[str, Any]:
    """What `bstats compare --json` prints. None stands for what could not be measured."""

    def listed(stored: str, label: str) -> Any:
        figure = comparison[stored].sel(b=label)
        if figure.dims and figure.dims[0] not in ("level", "surface"):
            figure = figure.reindex({figure.dims[0]: comparison["level"].values})
        return np.where(np.isfinite(figure), figure.values.astype(object), np.array(None)).tolist()

    def entry(quantity: str, label: str, name: str = "") -> dict[str, Any]:
        names = (
            _stored(quantity, word, name) for word in ("", "margin", "change", "change_margin")
        )
        keys = "value", "margin", "change", "change_margin"
        return {key: listed(stored, label) for key, stored in zip(keys, names, strict=True)}

    labels = comparison["b"].values.tolist()
    variables = compared_variables(comparison)
    results = {
        label: {
            "score": entry("score", label),
            "by_variable": {name: entry("score", label, name) for name in variables},
            "by_level": {name: entry("error_left", label, name) for name in variables},
        }
        for label in labels
    }
    counts = {
        k: int(comparison.attrs[k]) for k in ("format_version", "samples", "stations", "seed")
    }
    return {
        "format": FORMAT,
        **counts,
        "error_ratio": float(comparison.attrs["error_ratio"]),
        "confidence": CONFIDENCE,
        "levels": comparison["level"].values.tolist(),
        "reference": labels[0],
        "ranking": sorted(labels, key=lambda label: results[label]["score"]["value"]),
        "results": results,
        "notes": json.loads(comparison.attrs["notes"]),
    }


def compared_variables(comparison: xr.Dataset) -> list[str]:
    return [name for name in table_of(comparison.attrs).by_family if f"score_{name}" in comparison]
