"""From any SOURCE to a B."""

import json
import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance import diagnostics
from bstats.covariance.balance import refuse_where_present
from bstats.covariance.core.block import parameter
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import Pass
from bstats.covariance.core.sums import FEWEST_DEGREES_OF_FREEDOM, Sums
from bstats.covariance.models import find_model, parse_options
from bstats.extras import extras_notes
from bstats.formats.b_file import refuse_not_finite, to_dataset
from bstats.formats.balance_file import with_balance
from bstats.formats.export import export_obstacles
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.output import PathLike, write_netcdf
from bstats.validation.verdict.agreement import std_gaps
from bstats.variables import (
    VARIABLES,
    WINDS,
    family_name,
)

from ..settings.schema import Settings
from ..store.samples import SampleSet
from .humidity import note_floor, samples_for_model, space_as_asked
from .job import Job, open_job
from .source import Source

_LITTLE_KEPT = 0.8
_DRAWS = 2, 64
# Levels whose σ is below this share of the variable's largest hold only rounding.
_NO_VARIANCE = 1e-12


def estimate(source: Source, output: PathLike | None = None, **options: Any) -> xr.Dataset:
    """Estimate B, and write it to `output` if that is given.

    `options` are the command's, which are also the keys of a manifest. With `strict=True`, it is
    an error if samples were skipped or are missing, or if B is far from their σ.
    """
    with open_job(source, **options) as job:
        job.check_output(output)
        # Built once before the decoding, so that a model that cannot work here says so at once.
        planned = build_chain(space_as_asked(job.space, job.settings), job.settings)
        job.expect(planned)
        for text in export_obstacles(job.settings.model, planned, recorded_settings(job.settings)):
            job.note(text, logging.WARNING)
        samples = samples_for_model(job, job.settings)
        chain = build_chain(samples.space, job.settings)
        chain, figures = diagnostics.fit_and_describe(
            chain, job.gather, samples.times, samples.members
        )
        chain = replace(chain, scaling=job.settings.scaling)
        figures |= _implied_figures(chain, job) | _kept_figures(samples)
        _add_notes(job, chain, figures)
        settings = recorded_settings(job.settings)
        b = to_dataset(chain, figures, model=job.settings.model, settings=settings)
        refuse_not_finite(
            chain, "The estimate", "Look for gross values with `bstats inspect --check`."
        )
        job.fault(*std_gaps(b, chain.space))
        b = with_dates(b, samples).assign_attrs(notes=json.dumps(job.notes))
    if output is not None:
        write_netcdf(b, output)
    return b


def build_chain(space: Space, settings: Settings) -> Chain:
    chain = find_model(settings.model).build(space, parse_options(settings.model, settings.options))
    if settings.balance is None:
        return chain

    chain = with_balance(chain, settings.balance)
    refuse_where_present(chain, settings.where_present)
    return chain


def recorded_settings(settings: Settings) -> dict[str, Any]:
    """The settings with the model's defaults filled in, as a later version's may differ."""
    options = parse_options(settings.model, settings.options).model_dump(mode="json")
    return settings.model_dump(mode="json") | {"options": options}


def with_dates(dataset: xr.Dataset, samples: SampleSet) -> xr.Dataset:
    """The dataset with a record of the samples that it was made from."""
    time = {"long_name": "valid time of each sample, in the archive's calendar"}
    member = {"long_name": "ensemble member of each sample"}
    return dataset.assign_coords(
        valid_time=("sample", np.array(samples.times), time),
        member=("sample", np.array(samples.members), member),
    ).assign_attrs(samples=len(samples), degrees_of_freedom=samples.dof)


def _implied_figures(chain: Chain, job: Job) -> diagnostics.Figures:
    measure = partial(_measure_draw, chain, diagnostics.implied_pass(chain))
    # A third of the usual number will do for a summary: the report makes its own.
    draws = int(np.clip(diagnostics.default_draws(chain) // 3, *_DRAWS))
    draws = diagnostics.in_whole_rounds(chain, draws)
    sums = job.runner.reduce(measure, range(draws), "Drawing from B")
    return diagnostics.implied_figures(chain, sums)


def _measure_draw(chain: Chain, walk: Pass, seed: int) -> Sums:
    return walk.measure(diagnostics.draw_sample(chain, seed))


def _kept_figures(samples: SampleSet) -> diagnostics.Figures:
    figures = {}
    for name, shares in samples.kept_share.items():
        of = "the wind" if name in WINDS else samples.space.describe(name).long_name
        title = f"share of the differences' mean square of {of} that the truncation keeps"
        dims = (samples.space.level_dim(name),)
        figures[f"kept_share_{name}"] = parameter(dims, shares, title, "1")
    return figures


def _add_notes(job: Job, chain: Chain, figures: diagnostics.Figures) -> None:
    samples = job.samples
    if samples.dof < FEWEST_DEGREES_OF_FREEDOM:
        job.note(
            f"Only {len(samples)} samples (degrees of freedom: {samples.dof}): too few for a B "
            "that can be trusted, which needs 30 or more.",
            logging.WARNING,
        )
    held = {chain.space.describe(name).family for name in chain.variables}
    usual = dict.fromkeys(row.family for row in VARIABLES.values())
    absent = [family_name(family) for family in usual if family not in held]
    if absent:
        univariate = ", and so is univariate" if len(chain.variables) == 1 else ""
        job.note(f"B leaves out {', '.join(absent)}{univariate}.")
    for name in chain.variables:
        if (std := figures.get(f"sample_std_{name}")) is not None:
            _note_flat_levels(job, name, std.values)
    for text in extras_notes(chain.space.extras):
        job.note(text)
    whole = [n for n in chain.space.extra_variables if not chain.space.describe(n).where_present]
    if job.settings.where_present and whole:
        job.note(f"--where-present finds {', '.join(whole)} everywhere, and changes nothing there.")
    if "lnq" in chain.variables:
        note_floor(job)
    lows = {
        "wind" if name in WINDS else name: shares.min()
        for name, shares in samples.kept_share.items()
        if name in chain.variables and shares.min() < _LITTLE_KEPT
    }
    if lows:
        listed = ", ".join(f"{low:.0%} for {name}" for name, low in lows.items())
        job.note(
            f"The truncation keeps as little as {listed} of the differences' mean square, and "
            "drops the rest; `bstats show` gives each level."
        )


def _note_flat_levels(job: Job, name: str, std: Any) -> None:
    levels = job.space.levels_of(name)
    flat = np.flatnonzero(std <= _NO_VARIANCE * std.max())
    if flat.size:
        runs = np.split(flat, np.flatnonzero(np.diff(flat) > 1) + 1)
        where = ", ".join(_span(levels, run) for run in runs) if levels else "the surface"
        job.note(f"{name} has no variance at {where}; B gives it no increment there.")


def _span(levels: Levels, run: Any) -> str:
    if len(run) < 3:
        return ", ".join(map(levels.label, run.tolist()))
    return f"the {len(run)} levels from {levels.label(run[0])} to {levels.label(run[-1])}"
